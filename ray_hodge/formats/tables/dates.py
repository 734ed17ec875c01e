"""Dates and times of day in text, taken apart."""

import time

import numpy as np
import polars as pl

from ray_hodge.formats.tables.table import Table

DAY = 86_400
PACKED = "//"  # put between the parts of a date that had no marks, such as 240514
_MONTH_NAMES = (
    "jan january januar janv janvier ene enero",
    "feb february februar févr février febrero",
    "mar march mär märz mrz mars marzo",
    "apr april avr avril abr abril",
    "may mai mayo",
    "jun june juni juin junio",
    "jul july juli juil juillet julio",
    "aug august août ago agosto",
    "sep sept september septembre septiembre",
    "oct october okt oktober octobre octubre",
    "nov november novembre noviembre",
    "dec december dez dezember déc décembre dic diciembre",
)
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
# In hours. CST, IST and BST are left out, as each names several zones.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
_ZONES |= {"edt": -4, "est": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8}
_REWRITES = {
    r"^'|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ": "",
    r"([-+]\d\d:?\d\d) ?(\(.*\)|\[.*\]|[a-z]{3,4})$": "$1",
    r"(\d)(st|nd|rd|th)\b": "$1",
    r"^(\d{14})(\d{3})$": "$1.$2",
    r"^(\d{4})(\d\d)(\d\d)[t _-]?(\d\d)(\d\d)(\d\d)": "$1-$2-$3 $4:$5:$6",
    r"^(\d{4})(\d\d)(\d\d)[t _-]?(\d\d)(\d\d)\b": "$1-$2-$3 $4:$5",
    r"^(\d{4})(\d\d)(\d\d)($|[t ])": "$1-$2-$3$4",
    r"^(\d\d?)([a-z]{3})(\d)": "$1 $2 $3",
    r"^([a-z]{3} \d\d?) (\d+:[\d:.]+(?: \S+)?) (\d{4})$": "$1 $3 $2",
    r"^(\d+:[\d:.]+(?: ?[ap]m)?),? (\d+[-/.]\w+[-/.]\d+)$": "$2 $1",
    r"(\d[t ]\d\d?)\.(\d\d)\.(\d\d)": "$1:$2:$3",
    r"(\d{4} \d\d?)\.(\d\d)$": "$1:$2",
}
_PARTS = (
    r"^(?:(?<a>\d{4}|\d\d?|\p{L}{3,})(?<mark>[-/., ]+)(?<b>\d\d?|\p{L}{3,})[-/., ]+(?<c>\d{4}|\d\d?)\.?)?"
    r"(?:(?:^|t|[ ,:_-]+(?:at )?)(?<hour>\d\d?)(?::(?<minute>[0-5]\d)(?::(?<second>(?:[0-5]\d|60)(?:[.,]\d+)?))?)?"
    r" ?(?:(?<half>[ap])\.? ?m\.?)? ?(?<zone>[a-z]{1,4})? ?(?:(?<sign>[-+])(?<hours>[01]?\d):?(?<minutes>[0-5]\d)?)?)?$"
)


def parts_of(table: Table, column: int, texts: pl.Series, order: str | None) -> pl.DataFrame:
    """Part times into seconds: `day` since 1970, `clock` since midnight, and `offset` from UTC.

    `clock` is null where the text is no time. The others are null where it does not give them.
    """
    text = pl.first().str.to_lowercase().str.replace_all(r"\s+", " ")
    for pattern, plain in _REWRITES.items():
        text = text.str.replace(pattern, plain)
    parts = texts.to_frame().select(text.str.extract_groups(_PARTS)).to_series().struct.unnest()

    def number(name: str) -> pl.Expr:
        return pl.col(name).str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)

    hour, half, has_date = number("hour"), pl.col("half"), pl.col("a").is_not_null()
    hour_of_day = pl.when(half.is_null()).then(hour).when(hour <= 12).then(hour % 12 + 12 * (half == "p"))
    clock = 3600 * hour_of_day + 60 * number("minute").fill_null(0) + number("second").fill_null(0)
    clock = pl.when(hour.is_null() & has_date).then(0.0).when(pl.coalesce("minute", "half").is_not_null()).then(clock)
    zone = 3600 * pl.col("zone").replace_strict(_ZONES, default=None, return_dtype=pl.Float64)
    shift = (3600 * number("hours") + 60 * number("minutes").fill_null(0)) * (1 - 2 * (pl.col("sign") == "-"))
    if (order := order or _order_of_short_dates(table, column, parts)) == "year-first":
        parts = _year_last(parts)
    is_day_first = _is_day_first(table, column, parts, order)
    table.decide("day first" if is_day_first else "month first")
    parts = parts.with_columns(day=_day(is_day_first))
    is_sound = (has_date == pl.col("day").is_not_null()) & (pl.col("zone").is_null() == zone.is_null())
    return parts.select("day", clock=pl.when(is_sound & (clock <= DAY)).then(clock), offset=pl.coalesce(shift, zone))


def _whole(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.Int32, strict=False)


def _day(is_day_first: bool) -> pl.Expr:
    a, b, c = map(_whole, "abc")
    named_a, named_b = (pl.col(name).replace_strict(_MONTHS, default=None, return_dtype=pl.Int32) for name in "ab")
    year = pl.when(pl.col("c").str.len_bytes() == 2).then(c + 1900 + 100 * (c < 70)).otherwise(c)
    date = (
        pl.when(a >= 100)
        .then(pl.format("{}-{}-{}", a, pl.coalesce(b, named_b), c))
        .when(a.is_not_null() & (b.is_null() | is_day_first))
        .then(pl.format("{}-{}-{}", year, pl.coalesce(b, named_b), a))
        .otherwise(pl.format("{}-{}-{}", year, pl.coalesce(a, named_a), b))
    )
    return date.str.to_date("%Y-%m-%d", strict=False).cast(pl.Float64) * DAY


def _is_short() -> pl.Expr:
    return (_whole("a") < 100) & _whole("b").is_not_null() & (pl.col("c").str.len_bytes() < 4)


def _year_last(parts: pl.DataFrame) -> pl.DataFrame:
    a, c = (pl.when(_is_short()).then(one).otherwise(other) for one, other in ("ca", "ac"))
    return parts.with_columns(a=a, c=c)


def _order_of_short_dates(table: Table, column: int, parts: pl.DataFrame) -> str | None:
    """With years of two digits, the order that keeps the dates closest together; unless the usual rules will do."""
    if (short := parts.filter(_is_short()).select("a", "b", "c", "mark").unique()).is_empty():
        return None
    readings = {"year-first": _year_last(short), "day-first": short, "month-first": short}
    days = {order: each.select(_day(order != "month-first")).to_numpy() for order, each in readings.items()}
    sound = {order: each for order, each in days.items() if not np.isnan(each).any()}
    spans = {order: (each.max() > time.time() + DAY, np.ptp(each)) for order, each in sound.items()}
    if (best := min(spans, key=spans.__getitem__, default=None)) is None:
        return None
    is_clear = all(span > 10 * spans[best][1] for order, (_, span) in spans.items() if order != best)
    if (short["mark"] == PACKED).any() or (is_clear and (best == "year-first" or (short["mark"] == "-").any())):
        table.guess("short dates", f"took the dates in {table.header[column]} to be {best}. If not, give --dates")
        return best
    return None


def _is_day_first(table: Table, column: int, parts: pl.DataFrame, order: str | None) -> bool:
    if order:
        return order != "month-first"
    a, b = _whole("a"), _whole("b")
    is_open = (a < 100) & b.is_not_null()
    signs = parts.select(
        day=is_open & a.is_between(13, 31) & (b <= 12),
        month=is_open & b.is_between(13, 31) & (a <= 12),
        either=is_open & (a != b) & (a <= 12) & (b <= 12),
        short=is_open & (pl.col("mark") == "-") & (pl.col("c").str.len_bytes() < 4),
    ).fill_null(False)
    cure = "Write the year in full, or give --dates year-first, day-first or month-first."
    table.refuse(column, signs["short"], "may begin or end with its year", cure)
    cure = "Give --dates day-first or --dates month-first."
    day_first, month_first = signs["day"].any(), signs["month"].any()
    if day_first and month_first:
        other = table.where(int(signs["day"].arg_true()[0])).rpartition(", ")[2]
        table.refuse(column, signs["month"], f"has its month first, but {other} its day", "Write all dates one way.")
    if not (day_first or month_first):
        table.refuse(column, signs["either"], "may have its day or its month first", cure)
    elif signs["either"].any():
        table.decide("date order", f"took dates to be {'day' if day_first else 'month'}-first, as some can only be")
    return day_first
