"""Finding when each row of a table was recorded: by a time, by its parts in several columns, or by a sequence number.

The column that a flag or a usual name points to may hold only a part of the time, or there may be no such column. So
the rest is looked for too: a date beside a time of day, columns for year, month and day or for hour, minute and second,
and a column of AM and PM. Parts are assembled into a new column of the table, which is then parsed like any other.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.formats.tables.header import column_key, column_words
from ray_hodge.formats.tables.table import Table, without_missing
from ray_hodge.formats.tables.times import CLOCK, DATE, holds_times_of_day, read_time_column
from ray_hodge.formats.tracks.columns import ColumnMatcher

# The names of a column or a property that holds the time at which a whole line starts.
LINE_START_NAMES = "start", "starttime", "starttimestamp", "startedat", "departure", "departuretime"

_AM_OR_PM = r"(?i)^[ap]\.?m\.?$"
_HAS_TIME_OF_DAY = r"\d:\d\d"
_MIDNIGHT = r"[T ]0?0:00(:00(\.0+)?)?$"
_DATE_WORDS = {"date", "datum", "fecha", "day"}
_YEAR_SECONDS = 365 * 86_400
_LEAP_YEAR = "2000"  # for dates with no year


class TimeColumns(NamedTuple):
    """The numbers of the columns that give a table's times, with None for one that it lacks."""

    time: int | None
    date: int | None  # only if the times are times of day


def read_times(
    table: Table, matcher: ColumnMatcher, track: pl.Series, hints: Mapping[str, Any]
) -> tuple[pl.Series, str]:
    """Read each row's time in seconds since 1970, or null. Also returns the names of the columns that gave it."""
    extended, inferred = _infer_time_columns(table, matcher)
    if inferred.time is not None and inferred != _named_time_columns_if_clear(table, matcher):
        # The decisions of this reading count only if it succeeds.
        trial = replace(extended, decisions=[])
        try:
            times, names = _parse_time_columns(trial, inferred, track, hints)
        except InputError as error:
            if extended is not table:  # parts such as year and hour are surely meant as the time
                raise
            _note_unread_times(table, error)
        else:
            table.decisions.extend(trial.decisions)
            return times, names
    return _parse_time_columns(table, _named_time_columns(table, matcher), track, hints)


def hide_redundant_times(table: Table, matcher: ColumnMatcher, track: pl.Series, hints: Mapping[str, Any]) -> Table:
    """Keep one of several columns of times that agree to within a second, so that the user is not asked to choose.

    The names of all but the best are blanked.

    A count of seconds from each track's start agrees with a date, if their difference is constant along the track.
    """
    candidates = matcher.candidates("time")
    if len(candidates) < 2:
        return table
    try:
        times = {
            column: read_time_column(replace(table, decisions=[]), column, None, track, hints) for column in candidates
        }
    except InputError:
        return table

    def has_dates(column: int) -> bool:
        return bool((times[column].abs() > _YEAR_SECONDS).any())

    best = max(candidates, key=lambda column: (has_dates(column), times[column].count(), times[column].n_unique()))
    offset = pl.col("offset")
    for column in candidates:
        offsets = pl.DataFrame({"offset": times[column] - times[best], "track": track})
        misfit = offset if has_dates(column) else offset - offset.median().over("track")
        if offsets.select((misfit.abs() >= 1).any()).item():
            return table

    redundant = set(candidates) - {best}
    return replace(table, header=["" if column in redundant else name for column, name in enumerate(table.header)])


def read_line_starts(table: Table, matcher: ColumnMatcher, hints: Mapping[str, Any]) -> pl.Series:
    """Read each track's start time, or null, from a table that has a whole track as a line in each row.

    A column that cannot be read is passed over, unless --time-column names it.
    """
    track = pl.int_range(len(table), eager=True).cast(pl.String)  # each row is a track
    start_columns = [column for column, name in enumerate(table.header) if column_key(name) in LINE_START_NAMES]
    try:
        if start_columns and not matcher.is_flagged("time"):
            times = read_time_column(table, start_columns[0], None, track, hints)
            names = table.header[start_columns[0]]
        else:
            times, names = read_times(table, matcher, track, hints)
    except InputError as error:
        if matcher.is_flagged("time"):
            raise
        _note_unread_times(table, error)
        return _null_times(table)

    if names:
        table.decide("line starts", f"took {names} for the time at which each line starts")
    return times


def order_by_sequence(table: Table, matcher: ColumnMatcher, track: pl.Series) -> pl.Series | None:
    """Find the order of a table's rows by a column that numbers each track's fixes, such as a video's frames.

    Tracks stay in the order in which they first appear. Returns None if there is no such column.
    """
    if matcher.is_flagged("time"):
        return None
    for column in matcher.find_all("sequence"):
        rows = pl.DataFrame({"track": track, "number": table.texts(column).cast(pl.Float64, strict=False)})
        if not rows["number"].null_count() and rows.n_unique() > 0.9 * len(rows):
            table.guess("sequence", f"it has no times, so took the fixes in the order of {table.header[column]}")
            rows = rows.with_columns(row=pl.int_range(pl.len()))
            rows = rows.with_columns(first_row=pl.col("row").min().over("track"))
            return rows.select(pl.arg_sort_by("first_row", "number", maintain_order=True)).to_series()
    return None


def _parse_time_columns(
    table: Table, columns: TimeColumns, track: pl.Series, hints: Mapping[str, Any]
) -> tuple[pl.Series, str]:
    """Parse the chosen columns of a table as seconds since 1970, and name those columns for the user."""
    if columns.time is None:
        return _null_times(table), ""
    names = " with ".join(table.header[column] for column in (columns.date, columns.time) if column is not None)
    return read_time_column(table, columns.time, columns.date, track, hints), names


def _null_times(table: Table) -> pl.Series:
    return pl.repeat(None, len(table), dtype=pl.Float64, eager=True)


def _note_unread_times(table: Table, error: InputError) -> None:
    table.guess("unread times", f"passed over a column that may hold times, as {str(error).rstrip('.')}")


def _named_time_columns(table: Table, matcher: ColumnMatcher) -> TimeColumns:
    """Find the columns of time and date that a flag or a usual name points to."""
    time = matcher.find("time")
    is_flagged = matcher.is_flagged("time")
    if time is None:
        return TimeColumns(None if is_flagged else matcher.find("date"), None)

    dates = [column for column in matcher.find_all("date") if column != time]
    if dates and holds_times_of_day(table, time, dates[0], is_flagged):
        return TimeColumns(time, matcher.find("date"))
    return TimeColumns(time, None)


def _named_time_columns_if_clear(table: Table, matcher: ColumnMatcher) -> TimeColumns | None:
    try:
        return _named_time_columns(table, matcher)
    except InputError:
        return None


def _infer_time_columns(table: Table, matcher: ColumnMatcher) -> tuple[Table, TimeColumns]:
    """Find the columns of time and date by their content as well as their names.

    The table that is returned has a new column for each date or time that was assembled from parts.
    """
    time = matcher.find("time")
    if time is None and matcher.is_flagged("time"):
        return table, TimeColumns(None, None)
    if time is not None and not _may_hold_times_of_day(table, time):
        return table, TimeColumns(time, None)

    table, date = _find_date(table, matcher, time)
    if time is None:
        if date is not None and _has_times_after_midnight(table, date):
            return table, TimeColumns(date, None)
        table, time = _find_time_of_day(table, matcher, has_date=date is not None)
        if time is None:
            seconds = matcher.find_first("seconds")
            return table, TimeColumns(date if seconds is None else seconds, None)

    am_or_pm = _first_column_like(table, _AM_OR_PM)
    if am_or_pm is not None and table.sample_matches(time, r"^[\d:.]+$"):
        name = f"{table.header[time]} with {table.header[am_or_pm]}"
        table, time = _add_column(table, name, table.texts(time) + " " + table.texts(am_or_pm))

    may_pass_over_date = matcher.is_flagged("time") or date not in matcher.find_all("date")
    needs_date = date is not None and holds_times_of_day(table, time, date, may_pass_over_date)
    return table, TimeColumns(time, date if needs_date else None)


def _find_date(table: Table, matcher: ColumnMatcher, time: int | None) -> tuple[Table, int | None]:
    """Find a table's column of dates: by its name, by assembling it from parts, or else by its content."""
    day = matcher.find_first("day")
    date_columns = [column for column in matcher.find_all("date") if column != time]
    named = [column for column in date_columns if column != day]
    if not named:
        assembled = _assemble_date(table, matcher)
        if assembled is not None:
            return assembled
    elif len(named) > 1 or time is None:
        return table, matcher.find("date")

    # Prefer a column whose name shares a word with the time's, and then one with more different dates.
    time_words = set() if time is None else set(column_words(table.header[time]))

    def rank(column: int) -> tuple[bool, int]:
        return time_words.isdisjoint(column_words(table.header[column])), -table.sample(column).n_unique()

    others = [column for column in range(len(table.header)) if column != time]
    likely = sorted((column for column in others if _looks_like_dates(table, column, time is not None)), key=rank)
    choices = [*named, *likely, *date_columns]
    return table, choices[0] if choices else None


def _assemble_date(table: Table, matcher: ColumnMatcher) -> tuple[Table, int] | None:
    """Add a column of dates that is made of a month and a day, or of a year and a day of the year, if there are any."""
    year = matcher.find_first("year")
    month = matcher.find_first("month")
    day = matcher.find_first("day")
    day_of_year = matcher.find_first("yearday")

    if month is not None and day is not None:
        dates = pl.format("{}-{}-{}", _years(table, year), _part(table, month), _part(table, day))
        return _add_assembled(table, [year, month, day], dates)
    if year is not None and day_of_year is not None:
        # A text that is no date is kept, to be refused with its row.
        texts = pl.format("{} {}", _years(table, year), _part(table, day_of_year))
        dates = pl.coalesce(texts.str.to_date("%Y %j", strict=False).cast(pl.String), texts)
        return _add_assembled(table, [year, day_of_year], dates)
    return None


def _years(table: Table, column: int | None) -> pl.Expr:
    """Read a column of years as text with four digits, or guess a leap year if the table has no such column."""
    if column is None:
        table.guess("no year", f"its dates have no year, so took them to be in {_LEAP_YEAR}")
        return pl.lit(_LEAP_YEAR)
    return _part(table, column).str.replace(r"^(\d\d)$", "20$1")


def _find_time_of_day(table: Table, matcher: ColumnMatcher, has_date: bool) -> tuple[Table, int | None]:
    """Assemble a column of times of day from hours, minutes and seconds, or else find one by its content."""
    hour = matcher.find_first("hour")
    minute = matcher.find_first("minute")
    second = matcher.find_first("second")
    if hour is None or not table.sample_matches(hour, r"^\d\d?(\.0)?$") or (minute is None and not has_date):
        return table, _first_column_like(table, CLOCK) if has_date else None

    def two_digits(column: int | None) -> pl.Expr:
        return pl.lit("00") if column is None else _part(table, column).str.replace(r"^(\d)\b", "0$1")

    minutes = two_digits(minute)
    seconds = two_digits(second)
    return _add_assembled(table, [hour, minute, second], pl.format("{}:{}:{}", _part(table, hour), minutes, seconds))


def _part(table: Table, column: int) -> pl.Expr:
    """Read a column that holds one part of a date or a time, such as the month, as text without a trailing ".0"."""
    return pl.lit(without_missing(table.texts(column)).str.strip_suffix(".0"))


def _add_assembled(table: Table, parts: list[int | None], assembled: pl.Expr) -> tuple[Table, int]:
    """Add a column of dates or times that is assembled from others, such as month and day, and return its number too.

    It is named after those columns.
    """
    name = ", ".join(table.header[column] for column in parts if column is not None)
    return _add_column(table, name, pl.select(assembled).to_series())


def _add_column(table: Table, name: str, cells: pl.Series) -> tuple[Table, int]:
    return table.with_column(name, cells), len(table.header)


def _may_hold_times_of_day(table: Table, column: int) -> bool:
    """Tell whether any of a column's first cells looks like 12:30, or like a time of day in digits such as 123000."""
    cells = table.sample(column)
    return bool((cells.str.contains(CLOCK) | cells.str.contains(r"^\d{1,6}(\.\d+)?$")).any())


def _has_times_after_midnight(table: Table, column: int) -> bool:
    """Tell whether any of the first dates in a column comes with a time of day other than 00:00."""
    return table.sample(column).str.replace(_MIDNIGHT, "").str.contains(_HAS_TIME_OF_DAY).any()


def _looks_like_dates(table: Table, column: int, has_time_column: bool) -> bool:
    """Tell whether a column could give the dates of a table's rows.

    Beside a column of times, bare dates do. Without one, it must be named for dates, or have whole times that vary.
    """
    is_named = not _DATE_WORDS.isdisjoint(column_words(table.header[column]))
    if has_time_column:
        return table.sample_matches(column, DATE + r"([T ]00:00\S*)?$") or (
            is_named and table.sample_matches(column, r"^\d{5,8}$")
        )

    if not table.sample_matches(column, DATE):
        return False
    cells = table.sample(column)
    varies = cells.n_unique() > min(2, len(cells) / 2)
    return is_named or (table.sample_matches(column, _HAS_TIME_OF_DAY) and varies)


def _first_column_like(table: Table, pattern: str) -> int | None:
    return next((column for column in range(len(table.header)) if table.sample_matches(column, pattern)), None)
