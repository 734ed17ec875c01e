"""Parses a table's column of times into seconds since 1970.

A time may be a count since 1970, a day number of Excel, a run of digits such as 20240514123000, or a date and a time
of day in text. One cell may fit several of these, so the whole column decides.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.formats.tables.dates import DAY, PACKED, parse_date_times
from ray_hodge.formats.tables.header import column_key
from ray_hodge.formats.tables.table import Table, without_missing
from ray_hodge.formats.tables.zones import local_to_utc, note_clock_change
from ray_hodge.trips.fixes.tracks import TIME_RANGE

_ADVICE = "Write it as ISO 8601 (2020-12-01T11:31:39Z) or as seconds since 1970."
_SAMPLE_SIZE = 100  # cells that are tried before a whole column is

# Text that starts with a date, and text that is only a time of day.
DATE = r"^(\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}|\d\d? \p{L}{3,9},? \d{4}|\p{L}{3,9} \d\d?,? \d{4})"
CLOCK = r"(?i)^\d\d?:\d\d(:[\d.,]+)?\s*([ap]\.?m\.?)?\s*(z|utc|[-+][\d:]+)?$"

# Times of day with no colons, which may have lost their leading zeros.
_HHMMSS = r"^((([01]?\d|2[0-3])[0-5]\d|[0-5]?\d)[0-5]\d|[0-5]?\d)(\.\d+)?$"
_HHMM = r"^(([01]?\d|2[0-3])[0-5]\d|[0-5]?\d)$"

# Dates with no marks: YYYYMMDD with an optional time of day, and YYMMDDhhmmss.
_COMPACT = r"^(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])[0-5]\d([0-5]\d(\d{3}|\.\d+)?)?)?$"
_SHORT_COMPACT = r"^[1-4]\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-3])[0-5]\d[0-5]\d$"

_ISO_FORMATS = [
    f"%Y-%m-%d{separator}%H:%M:%S{ending}" for separator in "T " for ending in ("", "Z", "%.f", "%.fZ", "%.f%#z")
]

# From a pattern for a unit in a column's name to the seconds in that unit.
_UNIT_SECONDS = {
    "ms|msec|millis(econds?)?": 1e-3,
    "[u\u00b5\u03bc]s|micros(econds?)?": 1e-6,
    "ns|nanos(econds?)?": 1e-9,
    "min(ute)?s?": 60.0,
    "h|hrs?|hours?": 3600.0,
}

# Between these, a number can only be seconds since 1970.
_RECENT = 3e8
_FAR_OFF = 1e10

# From these sizes on, a count since 1970 is of milliseconds, of microseconds and of nanoseconds.
_FINER_UNITS_FROM = (1e11, 1e14, 1e17)

# Excel's day numbers for the start of 1970, and for about 1980 to 2100.
_EXCEL_1970 = 25_569
_EXCEL_DAYS = (29_000, 73_000)


class _ParsedTimes(NamedTuple):
    """A column of times that is parsed into seconds, but not yet checked or converted from local time to UTC."""

    seconds: pl.Series  # since 1970; null where a cell is empty or is no time
    is_local: pl.Series  # where a time is on a local clock, as it has no offset
    cells: pl.Series  # what was parsed; null where a time is missing, which is no fault


def read_time_column(
    table: Table, column: int, date: int | None, track: pl.Series, hints: Mapping[str, Any]
) -> pl.Series:
    """Read a table's column of times as seconds since 1970, with null where a cell is empty.

    `date` is the column with the days, if `column` has only times of day. `track` has each row's track id.
    """
    cells = table.column(column)
    if date is None and cells.dtype == pl.String and not _unit_in(table.header[column]):
        numbers = cells.cast(pl.Float64, strict=False)
        if numbers.is_between(_RECENT, _FAR_OFF).sum() == len(cells):
            return numbers
    if isinstance(cells.dtype, pl.Duration):
        return cells.dt.total_microseconds() / 1e6

    if isinstance(cells.dtype, pl.Datetime):
        has_no_zone = cells.dtype.time_zone is None
        times = _ParsedTimes(cells.dt.epoch("us") / 1e6, cells.is_not_null() & has_no_zone, cells)
    elif date is None:
        times = _parse_single_column(table, column, track, hints.get("dates"))
    else:
        times = _parse_date_and_clock(table, date, column, track, hints.get("dates"))

    is_in_range = times.seconds.is_between(*TIME_RANGE).fill_null(False)
    table.refuse_bad_cells(column, times.cells.is_not_null() & ~is_in_range, "is no time", _ADVICE)
    if not times.is_local.any():
        return times.seconds

    local = times.seconds.set(~times.is_local, None)
    zone = hints.get("timezone")
    if zone:
        return local_to_utc(table, column, local, track, zone).fill_null(times.seconds)
    note_clock_change(table, local, track)
    return times.seconds


def holds_times_of_day(table: Table, column: int, date: int, is_chosen: bool) -> bool:
    """Tell whether a column has times of day, which belong with the days in the column `date`.

    Numbers as small as 235959 beside several dates are no count from 1970. So they are refused if they are not plainly
    times of day, unless the user chose the column.
    """
    texts = table.texts(column).drop_nulls()
    if texts.head(_SAMPLE_SIZE).str.contains(CLOCK).any():
        return True
    if not len(texts) or not texts.str.contains(r"^\d{1,6}(\.\d+)?$").all():
        return False
    # A leading zero shows that digits are a clock, and so does an hour from 09 on.
    if texts.str.contains(_HHMMSS).all() and texts.str.contains(r"^0\d{5}|^(09|[12]\d)\d{4}").any():
        return True
    if _are_hours_and_minutes(texts):
        return True

    if not is_chosen and table.texts(date).drop_nulls().n_unique() > 1:
        raise InputError(
            f"{table.locate(-1)}: {table.header[column]} has numbers such as {texts[0]}, and {table.header[date]} has "
            "several days. Write times of day as 14:27:40, or leave the days out with --time-column."
        )
    return False


def _parse_single_column(table: Table, column: int, track: pl.Series, order: str | None) -> _ParsedTimes:
    """Parse a column of times that has no column of dates to go with it."""
    texts = table.texts(column)
    if _are_clocks_without_colons(texts, track):
        texts = _add_colons(texts)
    return _parse_uniform_iso(texts) or _parse_any_form(table, column, texts, track, order)


def _parse_date_and_clock(
    table: Table, date_column: int, clock_column: int, track: pl.Series, order: str | None
) -> _ParsedTimes:
    """Parse times that are split between a column of dates and a column of times of day."""
    clocks = _add_colons(without_missing(table.texts(clock_column)))
    dates = _parse_any_form(table, date_column, _date_texts(table, date_column), track, order)
    is_whole_day = (dates.seconds % DAY == 0).fill_null(False)
    table.refuse_bad_cells(
        date_column, dates.cells.is_not_null() & ~is_whole_day, "is no date", "Write it as 2020-12-01."
    )

    parts = parse_date_times(table, clock_column, clocks, None)
    seconds = dates.seconds + parts["clock"] - parts["offset"].fill_null(0)
    has_own_date = parts["day"].is_not_null()
    return _ParsedTimes(
        seconds=seconds.set(has_own_date, None),
        is_local=parts["offset"].is_null(),
        cells=clocks.set(dates.cells.is_null(), None),
    )


def _date_texts(table: Table, column: int) -> pl.Series:
    """Prepare a column of dates for parsing, as text with no time of midnight and with separators put into 240514."""
    texts = without_missing(table.texts(column)).str.replace(r"[T ]00:00(:00(\.0+)?)?$", "")
    if not table.sample_matches(column, r"^\d{5,6}$"):
        return texts
    are_excel_days = texts.cast(pl.Float64, strict=False).is_between(*_EXCEL_DAYS).all()
    if are_excel_days:
        return texts
    return texts.str.zfill(6).str.replace(r"^(\d\d)(\d\d)(\d\d)$", f"$1{PACKED}$2{PACKED}$3")


def _add_colons(clocks: pl.Series) -> pl.Series:
    """Put colons into times of day written as HHMM, or as HHMMSS, which a spreadsheet robs of leading zeros."""
    if _are_hours_and_minutes(clocks.drop_nulls()):
        clocks = clocks + "00"
    with_colons = ("00000" + clocks).str.replace(r"^0*(\d\d)(\d\d)(\d\d(\.\d+)?)$", "$1:$2:$3")
    is_digits = clocks.str.contains(_HHMMSS).fill_null(False)
    return with_colons.zip_with(is_digits, clocks)


def _are_hours_and_minutes(texts: pl.Series) -> bool:
    """Tell whether texts are times of day as HHMM: all of them fit, and one has a leading zero or the hour 23."""
    return bool(texts.str.contains(_HHMM).all() and texts.str.contains(r"^(0\d|23)\d\d$").any())


def _are_clocks_without_colons(texts: pl.Series, track: pl.Series) -> bool:
    """Tell whether numbers are times of day with no colons, as they have leading zeros or fall from 23 o'clock to 0."""
    all_fit = texts.head(_SAMPLE_SIZE).str.contains(_HHMMSS).all() and texts.str.contains(_HHMMSS).all()
    if not all_fit or not texts.count():
        return False
    if _are_hours_and_minutes(texts.drop_nulls()):
        return bool((texts.str.len_bytes() == 4).all() and texts.str.starts_with("0").any())
    if texts.str.contains(r"^0\d{5}").any():
        return True

    clock = pl.col("clock")
    passes_midnight = (clock < 1_00_00) & (clock.shift() >= 23_00_00)
    rows = pl.DataFrame({"clock": texts.cast(pl.Float64), "track": track})
    return bool(rows.select(passes_midnight.over("track").any()).item())


def _parse_uniform_iso(texts: pl.Series) -> _ParsedTimes | None:
    """Quickly parse a column of times that are all in one form of ISO 8601. Return None for any other column."""
    sample = texts.drop_nulls().head(_SAMPLE_SIZE)
    for time_format in _ISO_FORMATS:
        if sample.str.to_datetime(time_format, strict=False).null_count():
            continue
        seconds = texts.str.to_datetime(time_format, time_unit="us", strict=False).dt.epoch("us") / 1e6
        if seconds.is_between(*TIME_RANGE).sum() == texts.count():
            has_no_zone = not time_format.endswith(("Z", "z"))
            return _ParsedTimes(seconds, texts.is_not_null() & has_no_zone, texts)
    return None


def _parse_any_form(table: Table, column: int, texts: pl.Series, track: pl.Series, order: str | None) -> _ParsedTimes:
    """Parse a column of times in any supported form, in which counts and written dates may be mixed."""
    name = table.header[column]
    numbers = texts.cast(pl.Float64, strict=False).fill_nan(None)
    if numbers.count() < texts.count():
        texts = without_missing(texts)
        numbers = _parse_numbers_with_marks(texts)

    if _are_short_compact_dates(texts):
        table.guess("short year", f"took numbers in {name} for dates and times, as in YYMMDDhhmmss")
        texts = "20" + texts

    # From here, each filled cell is either among the numbers or among the written times.
    numbers = numbers.set(_is_compact_date(texts, numbers), None)
    written = texts.set(numbers.is_not_null(), None)

    seconds, are_excel_days = _numbers_to_seconds(table, name, numbers, track, has_written=written.count() > 0)
    is_local = numbers.is_not_null() & are_excel_days

    # Among recent times, a 0 comes from a clock that was not set yet.
    is_zero = (seconds == 0).fill_null(False)
    if is_zero.any() and (seconds.filter(seconds != 0) > _RECENT).mean() == 1:
        seconds = seconds.set(is_zero, None)
        texts = texts.set(is_zero, None)
    if not written.count():
        return _ParsedTimes(seconds, is_local, texts)

    parts = parse_date_times(table, column, written, order)
    day = parts["day"]
    if not day.count() and not numbers.count() and parts["clock"].count():
        table.guess("no dates", f"{name} has times of day but no dates, so took each track to begin on 1970-01-01")
        day = _infer_days(parts, track)
    written_seconds = day + parts["clock"] - parts["offset"].fill_null(0)
    is_local |= written_seconds.is_not_null() & parts["offset"].is_null()
    return _ParsedTimes(seconds.fill_null(written_seconds), is_local, texts)


def _are_short_compact_dates(texts: pl.Series) -> bool:
    """Tell whether a column has at least three times, all as YYMMDDhhmmss, that cannot all start with a full year."""
    return (
        texts.head(_SAMPLE_SIZE).str.contains(_SHORT_COMPACT).all()
        and not texts.str.contains(_COMPACT).all()
        and texts.count() > 2
        and texts.str.contains(_SHORT_COMPACT).all()
    )


def _is_compact_date(texts: pl.Series, numbers: pl.Series) -> pl.Series:
    """Mark the numbers in a column of times that are dates with no separators, such as 20240514, and not elapsed time.

    Eight or twelve digits may also be a count, so they are dates only if all the numbers can be.
    """
    is_compact = texts.str.contains(_COMPACT).fill_null(False)
    if is_compact.sum() < numbers.count():
        is_compact &= texts.str.len_bytes() >= len("YYYYMMDDhhmmss")
    return is_compact


def _numbers_to_seconds(
    table: Table, name: str, numbers: pl.Series, track: pl.Series, has_written: bool
) -> tuple[pl.Series, bool]:
    """Convert the numbers in a column of times to seconds, and tell whether they were Excel's day numbers.

    The unit is the one in the column's name, or Excel's days, or else what each number's size suggests. `has_written`
    says whether the column also has times in text.
    """
    unit = _unit_in(name)
    if unit:
        if numbers.count() and numbers.is_between(_RECENT, _FAR_OFF).all():
            table.guess("unit", f"took {name} in its unit, though it looks like seconds. If it is, rename it time")
        # Dividing by a whole number avoids the rounding error in a unit such as 0.001.
        seconds = numbers * unit if unit > 1 else numbers / round(1 / unit)
        return seconds, False

    if _are_excel_days(numbers, track, are_dates=has_written or "date" in column_key(name)):
        table.guess("Excel days", f"took numbers in {name}, such as {numbers.drop_nulls()[0]}, for Excel's dates")
        return ((numbers - _EXCEL_1970) * DAY).round(3), True

    powers_of_1000 = sum((numbers.abs() >= size).cast(pl.Int32) for size in _FINER_UNITS_FROM)
    return numbers / 1000.0**powers_of_1000, False


def _infer_days(parts: pl.DataFrame, track: pl.Series) -> pl.Series:
    """For times of day with no dates, count the midnights that each track has passed, and return them as seconds."""
    step = pl.col("clock").forward_fill().diff().fill_null(0)
    passes_midnight = step < -DAY / 2
    goes_back_over_midnight = step > DAY * 0.9
    day_change = passes_midnight.cast(pl.Int64) - goes_back_over_midnight.cast(pl.Int64)
    days = day_change.cum_sum().over("track")
    return parts.with_columns(track=track).select(days * float(DAY)).to_series()


def _unit_in(name: str) -> float | None:
    """Return the seconds in the unit of time that a column's name ends with, as "time (ms)" does, or else None."""
    for unit, seconds in _UNIT_SECONDS.items():
        if re.search(rf"(?i)[\s_(\[]({unit})[)\]]?$", name):
            return seconds
    return None


def _parse_numbers_with_marks(texts: pl.Series) -> pl.Series:
    """Parse numeric timestamps that are written with a decimal comma, or with unmistakable thousands separators."""
    has_several_groups = texts.str.contains(r"^\d{1,3}([,.\s']\d{3}){2,}$")
    has_mixed_marks = texts.str.contains(r",.*\.|\..*,|[\s'].*[.,]")
    is_grouped = (has_several_groups & ~has_mixed_marks).fill_null(False)
    plain = texts.str.replace_all(r"[,.\s']", "").zip_with(is_grouped, texts)
    plain = plain.str.replace(r"^(\d{1,3}),(\d{3}),(\d{3}),(\d{3})\.", "$1$2$3$4.")  # as in 1,715,689,800.5

    # A number such as 1,500 is read only if another cell shows that the comma is a decimal mark.
    is_ambiguous = plain.str.contains(r"^[1-9]\d{0,2},\d{3}$").fill_null(False)
    has_decimal_comma = (plain.str.contains(r"^-?\d+,\d+$") & ~is_ambiguous).any()
    if not has_decimal_comma:
        plain = plain.set(is_ambiguous, None)
    return plain.str.replace(",", ".").cast(pl.Float64, strict=False)


def _are_excel_days(numbers: pl.Series, track: pl.Series, are_dates: bool) -> bool:
    """Tell whether the numbers in a column of times are Excel's day numbers, rather than seconds.

    They must be in the range of such days. Unless the column is known to hold dates, they must also be implausible
    as seconds: that would be hundreds of fixes a second, or too fine a clock.
    """
    if not numbers.count() or not numbers.is_between(*_EXCEL_DAYS).all():
        return False

    step = pl.col("number").sort().diff().over("track")
    rows = pl.DataFrame({"number": numbers, "track": track})
    usual_step = rows.select(step.filter(step > 0).median()).item()
    has_over_three_decimals = ((numbers - numbers.round(3)).abs() > 1e-7).any()
    min_step_of_seconds = 0.05 if has_over_three_decimals else 0.002
    return are_dates or (usual_step is not None and usual_step < min_step_of_seconds)
