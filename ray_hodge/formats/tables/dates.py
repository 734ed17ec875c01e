"""Parses dates and times of day that are written as text, in the many ways that people write them.

Each text is first rewritten towards a usual form, and then split into parts by one pattern. The three fields of a date
are called `first`, `middle` and `last`, as the text alone may not say which is the day: 03/04/2020 is in March or in
April. The whole column settles that, or the user does with --dates.
"""

import time

import numpy as np
import polars as pl

from ray_hodge.formats.tables.table import Table

DAY = 86_400  # seconds
PACKED = "//"  # put between the parts of a date that had no marks, such as 240514
_CENTURY_PIVOT = 70  # a year of two digits below this is in the 2000s
_CLEAR_SPAN_RATIO = 10  # an order of dates is clearly right if every other spreads them over so many times as long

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

# Offsets from UTC. CST, IST and BST are left out, as each names several zones.
_ZONE_HOURS = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "cet": 1,
    "cest": 2,
    "eet": 2,
    "eest": 3,
    "jst": 9,
    "edt": -4,
    "est": -5,
    "mdt": -6,
    "mst": -7,
    "pdt": -7,
    "pst": -8,
}

# Patterns and their replacements, which are applied in this order to text in lower case.
_REWRITES = {
    # A spreadsheet's apostrophe, or the day of the week.
    r"^'|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ": "",
    # A zone's name after an offset, as in "+01:00 (cet)".
    r"([-+]\d\d:?\d\d) ?(\(.*\)|\[.*\]|[a-z]{3,4})$": "$1",
    # "14th"
    r"(\d)(st|nd|rd|th)\b": "$1",
    # Digits with no marks: down to milliseconds, to seconds, to minutes, and the date alone.
    r"^(\d{14})(\d{3})$": "$1.$2",
    r"^(\d{4})(\d\d)(\d\d)[t _-]?(\d\d)(\d\d)(\d\d)": "$1-$2-$3 $4:$5:$6",
    r"^(\d{4})(\d\d)(\d\d)[t _-]?(\d\d)(\d\d)\b": "$1-$2-$3 $4:$5",
    r"^(\d{4})(\d\d)(\d\d)($|[t ])": "$1-$2-$3$4",
    # "14may2024"
    r"^(\d\d?)([a-z]{3})(\d)": "$1 $2 $3",
    # The year after the time, as in "may 14 12:30:00 2024".
    r"^([a-z]{3} \d\d?) (\d+:[\d:.]+(?: \S+)?) (\d{4})$": "$1 $3 $2",
    # The time before the date.
    r"^(\d+:[\d:.]+(?: ?[ap]m)?),? (\d+[-/.]\w+[-/.]\d+)$": "$2 $1",
    # Points for colons, as in "12.30.00" and "12.30".
    r"(\d[t ]\d\d?)\.(\d\d)\.(\d\d)": "$1:$2:$3",
    r"(\d{4} \d\d?)\.(\d\d)$": "$1:$2",
}

# An optional date, and then an optional time of day with its half of the day, its zone's name and its offset.
_PARTS = (
    r"^(?:(?<first>\d{4}|\d\d?|\p{L}{3,})(?<mark>[-/., ]+)(?<middle>\d\d?|\p{L}{3,})[-/., ]+(?<last>\d{4}|\d\d?)\.?)?"
    r"(?:(?:^|t|[ ,:_-]+(?:at )?)(?<hour>\d\d?)(?::(?<minute>[0-5]\d)(?::(?<second>(?:[0-5]\d|60)(?:[.,]\d+)?))?)?"
    r" ?(?:(?<half>[ap])\.? ?m\.?)? ?(?<zone>[a-z]{1,4})?"
    r" ?(?:(?<sign>[-+])(?<offset_hours>[01]?\d):?(?<offset_minutes>[0-5]\d)?)?)?$"
)


def parse_date_times(table: Table, column: int, texts: pl.Series, order: str | None) -> pl.DataFrame:
    """Parse texts into three columns of seconds: `day` since 1970, `clock` since midnight, and `offset` from UTC.

    `clock` is null where the text is no time. The others are null where it does not give them. `order` is the order
    of a date's fields, if the user gave it.
    """
    parts = _split_into_parts(texts)

    order = order or _guess_order_of_short_dates(table, column, parts)
    if order == "year-first":
        parts = _move_short_year_last(parts)
    is_day_first = order != "month-first" if order else _infer_day_first(table, column, parts)
    table.decide("day first" if is_day_first else "month first")
    parts = parts.with_columns(day=_day_seconds(is_day_first))

    clock = _clock_seconds()
    zone_offset = 3600 * pl.col("zone").replace_strict(_ZONE_HOURS, default=None, return_dtype=pl.Float64)
    is_date_valid = pl.col("first").is_not_null() == pl.col("day").is_not_null()
    is_zone_valid = pl.col("zone").is_null() == zone_offset.is_null()
    return parts.select(
        "day",
        clock=pl.when(is_date_valid & is_zone_valid & (clock <= DAY)).then(clock),
        offset=pl.coalesce(_written_offset(), zone_offset),
    )


def _split_into_parts(texts: pl.Series) -> pl.DataFrame:
    """Split dates and times into a column of text for each of their parts, with null where a part is missing."""
    text = pl.first().str.to_lowercase().str.replace_all(r"\s+", " ")
    for pattern, replacement in _REWRITES.items():
        text = text.str.replace(pattern, replacement)
    return texts.to_frame().select(text.str.extract_groups(_PARTS)).to_series().struct.unnest()


def _integer(part: str) -> pl.Expr:
    return pl.col(part).cast(pl.Int32, strict=False)


def _decimal(part: str) -> pl.Expr:
    return pl.col(part).str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)


def _named_month(part: str) -> pl.Expr:
    return pl.col(part).replace_strict(_MONTHS, default=None, return_dtype=pl.Int32)


def _clock_seconds() -> pl.Expr:
    """Build the expression for a parsed time's seconds since midnight.

    A date with no time is at midnight. An hour is no time unless minutes, "am" or "pm" follow it.
    """
    hour = _decimal("hour")
    half = pl.col("half")
    hours_before_half = pl.when(half == "p").then(12).otherwise(0)
    hour_of_day = pl.when(half.is_null()).then(hour).when(hour <= 12).then(hour % 12 + hours_before_half)
    seconds = 3600 * hour_of_day + 60 * _decimal("minute").fill_null(0) + _decimal("second").fill_null(0)

    is_date_only = hour.is_null() & pl.col("first").is_not_null()
    is_time = pl.coalesce("minute", "half").is_not_null()
    return pl.when(is_date_only).then(0.0).when(is_time).then(seconds)


def _written_offset() -> pl.Expr:
    """Build the expression for the seconds in a UTC offset that is written in digits, such as -05:00."""
    size = 3600 * _decimal("offset_hours") + 60 * _decimal("offset_minutes").fill_null(0)
    return pl.when(pl.col("sign") == "-").then(-size).otherwise(size)


def _day_seconds(is_day_first: bool) -> pl.Expr:
    """Build the expression for the seconds from 1970 to the start of a parsed date, or null if there is no such date.

    `is_day_first` matters only for a date that starts with two small numbers.
    """
    first = _integer("first")
    middle = _integer("middle")
    last = _integer("last")
    month_in_first = pl.coalesce(first, _named_month("first"))
    month_in_middle = pl.coalesce(middle, _named_month("middle"))
    century = pl.when(last < _CENTURY_PIVOT).then(2000).otherwise(1900)
    year_in_last = pl.when(pl.col("last").str.len_bytes() == 2).then(last + century).otherwise(last)

    starts_with_year = first >= 100
    starts_with_day = first.is_not_null() & (middle.is_null() | is_day_first)
    iso_date = (
        pl.when(starts_with_year)
        .then(pl.format("{}-{}-{}", first, month_in_middle, last))
        .when(starts_with_day)
        .then(pl.format("{}-{}-{}", year_in_last, month_in_middle, first))
        .otherwise(pl.format("{}-{}-{}", year_in_last, month_in_first, middle))
    )
    return iso_date.str.to_date("%Y-%m-%d", strict=False).cast(pl.Float64) * DAY


def _is_short_date() -> pl.Expr:
    """Build the test for a date of three small numbers, such as 24-05-14, whose year could be at either end."""
    return (_integer("first") < 100) & _integer("middle").is_not_null() & (pl.col("last").str.len_bytes() < 4)


def _move_short_year_last(parts: pl.DataFrame) -> pl.DataFrame:
    """Swap the first and last fields of dates with two-digit years, so that year-first dates become day-first."""
    is_short = _is_short_date()
    return parts.with_columns(
        first=pl.when(is_short).then("last").otherwise("first"),
        last=pl.when(is_short).then("first").otherwise("last"),
    )


def _guess_order_of_short_dates(table: Table, column: int, parts: pl.DataFrame) -> str | None:
    """Guess the order of the fields in dates with two-digit years, as the one that keeps the dates closest together.

    An order that puts no date in the future is preferred. Returns None to leave the choice to the usual rules.
    """
    short_dates = parts.filter(_is_short_date()).select("first", "middle", "last", "mark").unique()
    if short_dates.is_empty():
        return None

    readings = {"year-first": _move_short_year_last(short_dates), "day-first": short_dates, "month-first": short_dates}
    spans = {}  # for each order in which all the dates exist
    reaches_future = {}
    for order, dates in readings.items():
        days = dates.select(_day_seconds(is_day_first=order != "month-first")).to_numpy()
        if not np.isnan(days).any():
            spans[order] = np.ptp(days)
            reaches_future[order] = days.max() > time.time() + DAY
    if not spans:
        return None

    best = min(spans, key=lambda order: (reaches_future[order], spans[order]))
    is_clear = all(span > _CLEAR_SPAN_RATIO * spans[best] for order, span in spans.items() if order != best)
    had_no_marks = (short_dates["mark"] == PACKED).any()
    # The usual rules never put a short year first, and they refuse short dates with dashes.
    usual_rules_fail = best == "year-first" or (short_dates["mark"] == "-").any()
    if had_no_marks or (is_clear and usual_rules_fail):
        table.guess("short dates", f"took the dates in {table.header[column]} to be {best}. If not, give --dates")
        return best
    return None


def _infer_day_first(table: Table, column: int, parts: pl.DataFrame) -> bool:
    """Tell whether a column's dates have the day before the month, from those in which one number is over 12.

    Raises an error if the dates disagree, or if the order matters and no date shows it.
    """
    first = _integer("first")
    middle = _integer("middle")
    starts_with_small_numbers = (first < 100) & middle.is_not_null()
    evidence = parts.select(
        day_first=starts_with_small_numbers & first.is_between(13, 31) & (middle <= 12),
        month_first=starts_with_small_numbers & middle.is_between(13, 31) & (first <= 12),
        ambiguous=starts_with_small_numbers & (first != middle) & (first <= 12) & (middle <= 12),
        short_with_dashes=starts_with_small_numbers & (pl.col("mark") == "-") & (pl.col("last").str.len_bytes() < 4),
    ).fill_null(False)

    advice = "Write the year in full, or give --dates year-first, day-first or month-first."
    table.refuse_bad_cells(column, evidence["short_with_dashes"], "may begin or end with its year", advice)

    is_day_first = evidence["day_first"].any()
    is_month_first = evidence["month_first"].any()
    if is_day_first and is_month_first:
        day_first_row = int(evidence["day_first"].arg_true()[0])
        day_first_line = table.where(day_first_row).rpartition(", ")[2]
        fault = f"has its month first, but {day_first_line} its day"
        table.refuse_bad_cells(column, evidence["month_first"], fault, "Write all dates one way.")

    if not (is_day_first or is_month_first):
        advice = "Give --dates day-first or --dates month-first."
        table.refuse_bad_cells(column, evidence["ambiguous"], "may have its day or its month first", advice)
    elif evidence["ambiguous"].any():
        table.decide("date order", f"took dates to be {'day' if is_day_first else 'month'}-first, as some can only be")
    return is_day_first
