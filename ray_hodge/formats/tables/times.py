"""A column of times, as seconds since 1970. The whole column decides what one cell cannot."""

import re
from collections.abc import Mapping
from typing import Any

import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.formats.tables.dates import DAY, PACKED, parts_of
from ray_hodge.formats.tables.header import key_of
from ray_hodge.formats.tables.table import Table, without_missing
from ray_hodge.formats.tables.zones import in_utc, note_clock_change
from ray_hodge.trips.fixes.tracks import TIME_RANGE

_CURE = "Write it as ISO 8601 (2020-12-01T11:31:39Z) or as seconds since 1970."
DATE = r"^(\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}|\d\d? \p{L}{3,9},? \d{4}|\p{L}{3,9} \d\d?,? \d{4})"
CLOCK = r"(?i)^\d\d?:\d\d(:[\d.,]+)?\s*([ap]\.?m\.?)?\s*(z|utc|[-+][\d:]+)?$"
_DIGITS_CLOCK = r"^((([01]?\d|2[0-3])[0-5]\d|[0-5]?\d)[0-5]\d|[0-5]?\d)(\.\d+)?$"
_UNITS = {"ms|msec|millis(econds?)?": 1e-3, "[u\u00b5\u03bc]s|micros(econds?)?": 1e-6, "ns|nanos(econds?)?": 1e-9}
_UNITS |= {"min(ute)?s?": 60.0, "h|hrs?|hours?": 3600.0}
_COMPACT = r"^(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])[0-5]\d([0-5]\d(\d{3}|\.\d+)?)?)?$"
_SHORT_COMPACT = r"^[1-4]\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-3])[0-5]\d[0-5]\d$"
_HOURS_AND_MINUTES = r"^(([01]?\d|2[0-3])[0-5]\d|[0-5]?\d)$"
_RECENT, _FAR_OFF = 3e8, 1e10  # between these, a number can only be seconds since 1970
_EXCEL_1970, _EXCEL_DAYS = 25_569, (29_000, 73_000)  # about 1980 to 2100


def times_in(table: Table, column: int, date: int | None, track: pl.Series, hints: Mapping[str, Any]) -> pl.Series:
    """Read a column of times, with null where a cell is empty. `date` has the days, if `column` has times of day."""
    given = table.column(column)
    if date is None and given.dtype == pl.String and not _unit_in(table.header[column]):
        counted = given.cast(pl.Float64, strict=False)
        if counted.is_between(_RECENT, _FAR_OFF).sum() == len(given):
            return counted
    if isinstance(given.dtype, pl.Duration):
        return given.dt.total_microseconds() / 1e6
    if isinstance(given.dtype, pl.Datetime):
        seconds, is_local = given.dt.epoch("us") / 1e6, given.is_not_null() & (given.dtype.time_zone is None)
    elif date is None:
        given = table.texts(column)
        given = _with_colons(given) if _passes_midnight(given, track) else given
        seconds, is_local, given = _plain(given) or _spelt(table, column, given, track, hints.get("dates"))
    else:
        given = _with_colons(without_missing(table.texts(column)))
        days = without_missing(table.texts(date)).str.replace(r"[T ]00:00(:00(\.0+)?)?$", "")
        if table.holds(date, r"^\d{5,6}$") and not days.cast(pl.Float64, strict=False).is_between(*_EXCEL_DAYS).all():
            days = days.str.zfill(6).str.replace(r"^(\d\d)(\d\d)(\d\d)$", f"$1{PACKED}$2{PACKED}$3")
        day, _, days = _spelt(table, date, days, track, hints.get("dates"))
        table.refuse(
            date, days.is_not_null() & ~(day % DAY == 0).fill_null(False), "is no date", "Write it as 2020-12-01."
        )
        parts = parts_of(table, column, given, None)
        seconds = (day + parts["clock"] - parts["offset"].fill_null(0)).set(parts["day"].is_not_null(), None)
        is_local, given = parts["offset"].is_null(), given.set(days.is_null(), None)
    table.refuse(column, given.is_not_null() & ~seconds.is_between(*TIME_RANGE).fill_null(False), "is no time", _CURE)
    if not is_local.any():
        return seconds
    local = seconds.set(~is_local, None)
    if zone := hints.get("timezone"):
        return in_utc(table, column, local, track, zone).fill_null(seconds)
    note_clock_change(table, local, track)
    return seconds


def holds_times_of_day(table: Table, column: int, date: int, is_chosen: bool) -> bool:
    """Whether a column has times of day. Numbers as small as 235959 beside several dates are no count from 1970."""
    texts = table.texts(column).drop_nulls()
    if texts.head(100).str.contains(CLOCK).any():
        return True
    if not len(texts) or not texts.str.contains(r"^\d{1,6}(\.\d+)?$").all():
        return False
    if texts.str.contains(_DIGITS_CLOCK).all() and texts.str.contains(r"^0\d{5}|^(09|[12]\d)\d{4}").any():
        return True
    if _are_hours_and_minutes(texts):
        return True
    if not is_chosen and table.texts(date).drop_nulls().n_unique() > 1:
        raise InputError(
            f"{table.locate(-1)}: {table.header[column]} has numbers such as {texts[0]}, and {table.header[date]} has "
            "several days. Write times of day as 14:27:40, or leave the days out with --time-column."
        )
    return False


def _with_colons(clocks: pl.Series) -> pl.Series:
    """Put colons into HHMMSS, which a spreadsheet robs of its leading zeros, or into HHMM."""
    clocks = clocks + "00" if _are_hours_and_minutes(clocks.drop_nulls()) else clocks
    padded = ("00000" + clocks).str.replace(r"^0*(\d\d)(\d\d)(\d\d(\.\d+)?)$", "$1:$2:$3")
    return padded.zip_with(clocks.str.contains(_DIGITS_CLOCK).fill_null(False), clocks)


def _are_hours_and_minutes(texts: pl.Series) -> bool:
    return bool(texts.str.contains(_HOURS_AND_MINUTES).all() and texts.str.contains(r"^(0\d|23)\d\d$").any())


def _passes_midnight(texts: pl.Series, track: pl.Series) -> bool:
    """Whether numbers are clocks with no colons, as they have leading zeros or fall from 23 o'clock to 0."""
    if not all(each.str.contains(_DIGITS_CLOCK).all() for each in (texts.head(100), texts)) or not texts.count():
        return False
    if _are_hours_and_minutes(texts.drop_nulls()):
        return bool((texts.str.len_bytes() == 4).all() and texts.str.starts_with("0").any())
    if texts.str.contains(r"^0\d{5}").any():
        return True
    number = pl.col("number")
    rows = pl.DataFrame({"number": texts.cast(pl.Float64), "track": track})
    return bool(rows.select(((number < 10_000) & (number.shift() >= 230_000)).over("track").any()).item())


def _plain(texts: pl.Series) -> tuple[pl.Series, pl.Series, pl.Series] | None:
    """Read quickly a column that is all in one form of ISO 8601."""
    for form in (f"%Y-%m-%d{mark}%H:%M:%S{end}" for mark in "T " for end in ("", "Z", "%.f", "%.fZ", "%.f%#z")):
        if texts.drop_nulls().head(100).str.to_datetime(form, strict=False).null_count() == 0:
            seconds = texts.str.to_datetime(form, time_unit="us", strict=False).dt.epoch("us") / 1e6
            if seconds.is_between(*TIME_RANGE).sum() == texts.count():
                return seconds, texts.is_not_null() & (form[-1] not in "Zz"), texts
    return None


def _spelt(
    table: Table, column: int, texts: pl.Series, track: pl.Series, order: str | None
) -> tuple[pl.Series, pl.Series, pl.Series]:
    """Seconds, which of them are on a local clock, and the texts that are not missing."""
    numbers = texts.cast(pl.Float64, strict=False).fill_nan(None)
    if numbers.count() < texts.count():
        texts = without_missing(texts)
        numbers = _number(texts)
    is_short = texts.head(100).str.contains(_SHORT_COMPACT).all() and not texts.str.contains(_COMPACT).all()
    if is_short and texts.count() > 2 and texts.str.contains(_SHORT_COMPACT).all():
        table.guess("short year", f"took numbers in {table.header[column]} for dates and times, as in YYMMDDhhmmss")
        texts = "20" + texts
    # Eight or twelve digits may also be a count, so they are dates only if all the numbers can be.
    is_compact = texts.str.contains(_COMPACT).fill_null(False)
    if is_compact.sum() < numbers.count():
        is_compact &= texts.str.len_bytes() >= 14
    numbers, name = numbers.set(is_compact, None), table.header[column]
    words = texts.set(numbers.is_not_null(), None)

    unit = _unit_in(name)
    is_excel = not unit and _are_excel_days(numbers, track, bool(words.count()) or "date" in key_of(name))
    if unit:
        if numbers.count() and numbers.is_between(_RECENT, _FAR_OFF).all():
            table.guess("unit", f"took {name} in its unit, though it looks like seconds. If it is, rename it time")
        seconds = numbers * unit if unit > 1 else numbers / round(1 / unit)
    elif is_excel:
        table.guess("Excel days", f"took numbers in {name}, such as {numbers.drop_nulls()[0]}, for Excel's dates")
        seconds = ((numbers - _EXCEL_1970) * DAY).round(3)
    else:
        seconds = numbers / 1000.0 ** sum((numbers.abs() >= least).cast(pl.Int32) for least in (1e11, 1e14, 1e17))
    if (seconds == 0).any() and (seconds.filter(seconds != 0) > _RECENT).mean() == 1:  # a clock that was not set yet
        seconds, texts = seconds.set(unset := (seconds == 0).fill_null(False), None), texts.set(unset, None)
    is_local = numbers.is_not_null() & is_excel
    if not words.count():
        return seconds, is_local, texts

    parts = parts_of(table, column, words, order)
    day = parts["day"]
    if not day.count() and not numbers.count() and parts["clock"].count():
        table.guess("no dates", f"{name} has times of day but no dates, so took each track to begin on 1970-01-01")
        step = pl.col("clock").forward_fill().diff().fill_null(0)
        midnights = ((step < -DAY / 2).cast(pl.Int64) - (step > DAY * 0.9).cast(pl.Int64)).cum_sum().over("track")
        day = parts.with_columns(track=track).select(midnights * float(DAY)).to_series()
    spelt = day + parts["clock"] - parts["offset"].fill_null(0)
    return seconds.fill_null(spelt), is_local | (spelt.is_not_null() & parts["offset"].is_null()), texts


def _unit_in(name: str) -> float | None:
    """The seconds in the unit that a column's name ends with, if any."""
    return next((size for units, size in _UNITS.items() if re.search(rf"(?i)[\s_(\[]({units})[)\]]?$", name)), None)


def _number(texts: pl.Series) -> pl.Series:
    """Read numbers with a decimal comma, or with marks that are too many to part anything but thousands."""
    is_grouped = texts.str.contains(r"^\d{1,3}([,.\s']\d{3}){2,}$") & ~texts.str.contains(r",.*\.|\..*,|[\s'].*[.,]")
    plain = texts.str.replace_all(r"[,.\s']", "").zip_with(is_grouped.fill_null(False), texts)
    plain = plain.str.replace(r"^(\d{1,3}),(\d{3}),(\d{3}),(\d{3})\.", "$1$2$3$4.")
    is_either = plain.str.contains(r"^[1-9]\d{0,2},\d{3}$").fill_null(False)
    is_settled = (plain.str.contains(r"^-?\d+,\d+$") & ~is_either).any()
    return plain.set(is_either & (not is_settled), None).str.replace(",", ".").cast(pl.Float64, strict=False)


def _are_excel_days(numbers: pl.Series, track: pl.Series, are_dates: bool) -> bool:
    """Whether numbers are Excel's days. As seconds, they would be hundreds of fixes a second, or too fine a clock."""
    if not numbers.count() or not numbers.is_between(*_EXCEL_DAYS).all():
        return False
    step = pl.col("number").sort().diff().over("track")
    usual = pl.DataFrame({"number": numbers, "track": track}).select(step.filter(step > 0).median()).item()
    is_fine = ((numbers - numbers.round(3)).abs() > 1e-7).any()
    return are_dates or (usual is not None and usual < (0.05 if is_fine else 0.002))
