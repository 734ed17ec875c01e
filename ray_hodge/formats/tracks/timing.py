"""When each row of a table was recorded: by a time, by its parts in several columns, or by a sequence number."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.formats.tables.header import key_of, words_of
from ray_hodge.formats.tables.table import Table, without_missing
from ray_hodge.formats.tables.times import CLOCK, DATE, holds_times_of_day, times_in
from ray_hodge.formats.tracks.columns import ColumnMatcher

_HALF = r"(?i)^[ap]\.?m\.?$"
_AFTER_MIDNIGHT = r"\d:\d\d"
_MIDNIGHT = r"[T ]0?0:00(:00(\.0+)?)?$"
LINE_STARTS = "start", "starttime", "starttimestamp", "startedat", "departure", "departuretime"
_YEAR = 365 * 86_400
_LEAP_YEAR = "2000"  # for dates with no year


class TimeColumns(NamedTuple):
    time: int | None
    date: int | None  # if the times are times of day


def _named(table: Table, columns: ColumnMatcher) -> TimeColumns:
    """The columns that a flag or a usual name points to."""
    time = columns.one("time")
    if time is None:
        return TimeColumns(None if columns.is_flagged("time") else columns.one("date"), None)
    dates = [at for at in columns.all("date") if at != time]
    has_date = dates and holds_times_of_day(table, time, dates[0], columns.is_flagged("time"))
    return TimeColumns(time, columns.one("date") if has_date else None)


def times_of(table: Table, columns: ColumnMatcher, track: pl.Series, hints: Mapping[str, Any]) -> tuple[pl.Series, str]:
    """Each row's seconds since 1970, or null; and the names of the columns that gave them."""

    def read(table: Table, found: TimeColumns) -> tuple[pl.Series, str]:
        if found.time is None:
            return pl.repeat(None, len(table), dtype=pl.Float64, eager=True), ""
        names = " with ".join(table.header[at] for at in (found.date, found.time) if at is not None)
        return times_in(table, found.time, found.date, track, hints), names

    whole, found = _completed(table, columns)
    if not (found.time is None or found == _named_or_none(table, columns)):
        trial = replace(whole, decisions=[])
        try:
            times = read(trial, found)
            table.decisions.extend(trial.decisions)
            return times
        except InputError as error:
            if whole is not table:
                raise
            table.guess("unread times", f"passed over a column that may hold times, as {str(error).rstrip('.')}")
    return read(table, _named(table, columns))


def without_agreeing_times(table: Table, columns: ColumnMatcher, track: pl.Series, hints: Mapping[str, Any]) -> Table:
    """Leave a name to only one of several columns of time, if they agree. A count from the start agrees with a date."""
    rivals = columns.rivals("time")
    if len(rivals) < 2:
        return table
    try:
        times = {at: times_in(replace(table, decisions=[]), at, None, track, hints) for at in rivals}
    except InputError:
        return table

    def is_dated(at: int) -> bool:
        return bool((times[at].abs() > _YEAR).any())

    best = max(rivals, key=lambda at: (is_dated(at), times[at].count(), times[at].n_unique()))
    for at in rivals:
        offset = pl.col("offset")
        offsets = pl.DataFrame({"offset": times[at] - times[best], "track": track})
        misfit = offset if is_dated(at) else offset - offset.median().over("track")
        if offsets.select((misfit.abs() >= 1).any()).item():
            return table
    return replace(table, header=["" if at in rivals and at != best else name for at, name in enumerate(table.header)])


def line_starts(table: Table, columns: ColumnMatcher, hints: Mapping[str, Any]) -> pl.Series:
    """When the line in each row starts, or null. Without --time-column, a column that is in doubt is passed over."""
    rows = pl.int_range(len(table), eager=True).cast(pl.String)  # each is a track
    starts = [at for at, name in enumerate(table.header) if key_of(name) in LINE_STARTS]
    try:
        if starts and not columns.is_flagged("time"):
            times = times_in(table, starts[0], None, rows, hints)
            names = table.header[starts[0]]
        else:
            times, names = times_of(table, columns, rows, hints)
    except InputError as error:
        if columns.is_flagged("time"):
            raise
        table.guess("unread times", f"passed over a column that may hold times, as {str(error).rstrip('.')}")
        return pl.repeat(None, len(table), dtype=pl.Float64, eager=True)
    if names:
        table.decide("line starts", f"took {names} for the time at which each line starts")
    return times


def sequence_in(table: Table, columns: ColumnMatcher, track: pl.Series) -> pl.Series | None:
    """The order of the rows by a column that numbers each track's fixes, such as a video's frames."""
    for column in () if columns.is_flagged("time") else columns.all("sequence"):
        rows = pl.DataFrame({"track": track, "number": table.texts(column).cast(pl.Float64, strict=False)})
        if not rows["number"].null_count() and rows.n_unique() > 0.9 * len(rows):
            table.guess("sequence", f"it has no times, so took the fixes in the order of {table.header[column]}")
            first_row = pl.int_range(pl.len()).alias("row")
            rows = rows.with_columns(first_row).with_columns(pl.col("row").min().over("track"))
            return rows.select(pl.arg_sort_by("row", "number", maintain_order=True)).to_series()
    return None


def _named_or_none(table: Table, columns: ColumnMatcher) -> TimeColumns | None:
    with suppress(InputError):
        return _named(table, columns)
    return None


def _completed(table: Table, columns: ColumnMatcher) -> tuple[Table, TimeColumns]:
    """Find what the named columns lack: in parts, which become a new column, or under any name."""
    time = columns.one("time")
    if time is None and columns.is_flagged("time"):
        return table, TimeColumns(None, None)
    if time is not None and not _may_be_clock(table, time):
        return table, TimeColumns(time, None)
    table, date = _date(table, columns, time)
    if time is None:
        if date is not None and table.sample(date).str.replace(_MIDNIGHT, "").str.contains(_AFTER_MIDNIGHT).any():
            return table, TimeColumns(date, None)
        table, time = _clock(table, columns, date is not None)
        if time is None:
            return table, TimeColumns(next(iter(columns.all("seconds")), date), None)
    if (half := _first_like(table, _HALF)) is not None and table.holds(time, r"^[\d:.]+$"):
        name = f"{table.header[time]} with {table.header[half]}"
        table, time = table.adding(name, table.texts(time) + " " + table.texts(half)), len(table.header)
    may_pass_over = columns.is_flagged("time") or date not in columns.all("date")
    has_date = date is not None and holds_times_of_day(table, time, date, may_pass_over)
    return table, TimeColumns(time, date if has_date else None)


def _date(table: Table, columns: ColumnMatcher, time: int | None) -> tuple[Table, int | None]:
    year, month, day, ordinal = (next(iter(columns.all(part)), None) for part in ("year", "month", "day", "yearday"))
    named = [at for at in columns.all("date") if at not in (time, day)]
    if not named and ((month is not None and day is not None) or (year is not None and ordinal is not None)):
        years = pl.lit(_LEAP_YEAR) if year is None else _part(table, year).str.replace(r"^(\d\d)$", "20$1")
        if year is None:
            table.guess("no year", f"its dates have no year, so took them to be in {_LEAP_YEAR}")
        if month is None or day is None:
            assert ordinal is not None
            text = pl.format("{} {}", years, _part(table, ordinal))
            used, dates = [year, ordinal], pl.coalesce(text.str.to_date("%Y %j", strict=False).cast(pl.String), text)
        else:
            used, dates = [year, month, day], pl.format("{}-{}-{}", years, _part(table, month), _part(table, day))
        return _joined(table, used, dates)
    if named[1:] or (named and time is None):
        return table, columns.one("date")
    likely = [at for at in range(len(table.header)) if at != time and _looks_like_dates(table, at, time is None)]
    words = set() if time is None else set(words_of(table.header[time]))
    likely.sort(key=lambda at: (not words & set(words_of(table.header[at])), -table.sample(at).n_unique()))
    return table, next(iter([*named, *likely, *(at for at in columns.all("date") if at != time)]), None)


def _clock(table: Table, columns: ColumnMatcher, has_date: bool) -> tuple[Table, int | None]:
    hour, minute, second = (next(iter(columns.all(part)), None) for part in ("hour", "minute", "second"))
    if hour is None or not table.holds(hour, r"^\d\d?(\.0)?$") or (minute is None and not has_date):
        return table, _first_like(table, CLOCK) if has_date else None
    minutes, seconds = (
        pl.lit("00") if at is None else _part(table, at).str.replace(r"^(\d)\b", "0$1") for at in (minute, second)
    )
    return _joined(table, [hour, minute, second], pl.format("{}:{}:{}", _part(table, hour), minutes, seconds))


def _joined(table: Table, parts: list[int | None], whole: pl.Expr) -> tuple[Table, int]:
    name = ", ".join(table.header[at] for at in parts if at is not None)
    return table.adding(name, pl.select(whole).to_series()), len(table.header)


def _part(table: Table, column: int) -> pl.Expr:
    return pl.lit(without_missing(table.texts(column)).str.strip_suffix(".0"))


def _may_be_clock(table: Table, column: int) -> bool:
    cells = table.sample(column)
    return bool((cells.str.contains(CLOCK) | cells.str.contains(r"^\d{1,6}(\.\d+)?$")).any())


def _looks_like_dates(table: Table, column: int, needs_clock: bool) -> bool:
    """Whether a column is named for dates and has them, or has whole times that differ from row to row."""
    is_named = bool({"date", "datum", "fecha", "day"} & set(words_of(table.header[column])))
    if not needs_clock:
        return table.holds(column, DATE + r"([T ]00:00\S*)?$") or (is_named and table.holds(column, r"^\d{5,8}$"))
    cells = table.sample(column)
    if not table.holds(column, DATE):
        return False
    return is_named or (table.holds(column, _AFTER_MIDNIGHT) and cells.n_unique() > min(2, len(cells) / 2))


def _first_like(table: Table, pattern: str) -> int | None:
    return next((at for at in range(len(table.header)) if table.holds(at, pattern)), None)
