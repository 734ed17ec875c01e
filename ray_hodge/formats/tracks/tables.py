"""Tracks in tables and data frames: one row a fix, or one row a line."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl
import shapely
from numpy.typing import NDArray

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import listed
from ray_hodge.domain.frame import could_be_degrees, crs_named
from ray_hodge.formats.decisions import Decision
from ray_hodge.formats.sources import Source
from ray_hodge.formats.tables.numbers import numbers_in
from ray_hodge.formats.tables.opening import open_table
from ray_hodge.formats.tables.parquet import geometry_of, is_parquet
from ray_hodge.formats.tables.remarks import without_remarks
from ray_hodge.formats.tables.table import Table
from ray_hodge.formats.tables.times import holds_times_of_day, times_in
from ray_hodge.formats.tracks.columns import ColumnMatcher, known_names
from ray_hodge.formats.tracks.recordings import Recording, rows_of_recordings
from ray_hodge.formats.tracks.rows import CARRIED, ID_COLUMNS, Rows
from ray_hodge.formats.tracks.shapes import are_lines, holds_shapes, points_of, shapes_in
from ray_hodge.formats.tracks.unnamed import with_names
from ray_hodge.trips.tracks import ReadContext

_NO_ID = "NaN", "nan", "NULL", "null", "N/A", "n/a", "#N/A", "<NA>", "\\N"  # but NA, Nan or None may be a name


def read_table_tracks(source: Source, reading: ReadContext) -> Rows:
    table = open_table(source, known_names(reading.hints), reading.hints)
    table = table if table.has_header else with_names(table, reading)
    geometry = geometry_of(source) if is_parquet(source) else None
    if geometry and geometry[0] in table.header and not names_axes(reading):
        shapes, _ = shapes_in(table, table.header.index(geometry[0]))
        return rows_of_shapes(table, shapes, geometry[1], source, reading)
    return _rows(table, source, reading)


def rows_of_frame(frame: pl.DataFrame, source: Source, reading: ReadContext, place: pl.DataFrame | None = None) -> Rows:
    """The rows of a data frame. `place` has the coordinates, if a geometry gave them."""
    if place is None:
        return _rows(Table.of_frame(source.name, frame), source, reading)
    return _at(place, {}, Table.of_frame(source.name, frame, len(place)), source, reading)


def rows_of_shapes(table: Table, shapes: NDArray[Any], crs: str | None, source: Source, reading: ReadContext) -> Rows:
    """The rows of a table that has a point or a line in each."""
    if are_lines(shapes, source.name):
        rows = _of_lines(table, shapes, source, reading)
    else:
        place = points_of(shapes, ("x", "y", "z") if reading.dimensions == 3 else ("x", "y"))
        rows = _at(place, {}, table, source, reading)
    return replace(rows, crs=crs) if crs else _in_likely_axes(rows, reading)


def names_axes(reading: ReadContext) -> bool:
    return bool({"x_column", "y_column"} & reading.hints.keys())


def _rows(table: Table, source: Source, reading: ReadContext) -> Rows:
    columns = ColumnMatcher(table, reading)
    axes = columns.axes()
    if not axes:
        shape = next((at for at in (*columns.all("shape"), *range(len(table.header))) if holds_shapes(table, at)), None)
        if shape is None:
            raise columns.no_axes_error()
        table, dropped = without_remarks(table, [shape], [])
        shapes, crs = shapes_in(table, shape)
        rows = rows_of_shapes(table, shapes, crs and crs_named(crs, source.name), source, reading)
        return replace(rows, dropped=dropped)

    numeric = [] if axes.keys() & ID_COLUMNS else list(axes.values())
    time = _time_columns(table, columns)[0]
    table, dropped = without_remarks(table, [*axes.values(), *([] if time is None else [time])], numeric)
    values = numbers_in(table, numeric, "lon" in axes) if numeric else [table.labels(at) for at in axes.values()]
    place = pl.DataFrame(dict(zip(axes, values, strict=True)))
    rows = replace(_at(place, axes, table, source, reading), dropped=dropped)
    return _in_likely_axes(rows, reading) if "first" in axes else rows


def _at(place: pl.DataFrame, axes: Mapping[str, int], table: Table, source: Source, reading: ReadContext) -> Rows:
    if not len(table):
        raise InputError(f"{table.name} has a header but no rows. Add one for each fix.")
    columns = ColumnMatcher(table, reading)
    ids, (time, date), floor = columns.track(), _time_columns(table, columns), _floor_column(table, reading)
    axis_columns = {axis: [at] for axis, at in axes.items()}
    _record_roles(table, {"track": ids, "time": [date, time], "floor": [floor], **axis_columns})

    if ids:
        *mover, track = (_ids(table, at) for at in ids)
        place = place.with_columns(mover=mover[0]) if mover else place
    else:
        table.guess("one track", "no column names the tracks, so took all rows for one. If not, give --track-column")
        track = pl.repeat(source.stem, len(table), eager=True)
    if time is None:
        times = pl.repeat(None, len(table), dtype=pl.Float64, eager=True)
    else:
        whose = place["mover"].fill_null("") + "/" + track if ids[1:] else track
        times = times_in(table, time, date, whose, reading.hints)
    fixes = place.with_columns(track=track, time=times, **({} if floor is None else {"floor": table.labels(floor)}))
    fixes = fixes.with_columns(table.labels(at).alias(CARRIED + name) for name, at in columns.carried().items())
    named = tuple(axis for axis in place.columns if axis != "mover")
    return Rows(source.name, fixes, named, has_ids=bool(ids), decisions=tuple(table.decisions))


def _time_columns(table: Table, columns: ColumnMatcher) -> tuple[int | None, int | None]:
    """The column of times, and that of dates if the times are times of day."""
    time = columns.one("time")
    if time is None:
        return (None if columns.is_flagged("time") else columns.one("date")), None
    dates = [at for at in columns.all("date") if at != time]
    return time, columns.one("date") if dates and holds_times_of_day(
        table, time, dates[0], columns.is_flagged("time")
    ) else None


def _floor_column(table: Table, reading: ReadContext) -> int | None:
    floor = ColumnMatcher(table, reading).one("floor") if reading.floors else None
    if floor is None and reading.floors > 1:
        raise table.lacks("floor", "A building needs it: name it so, or give --floor-column.")
    return floor


def _ids(table: Table, column: int) -> pl.Series:
    ids = table.labels(column)
    distinct = ids.unique(maintain_order=True)
    if distinct.is_in(_NO_ID).any():
        ids = ids.set(ids.is_in(_NO_ID).fill_null(False), None)
    if rounded := distinct.filter(distinct.str.contains(r"^\d[.,]\d+[eE]\+?\d\d$")).first():
        table.guess("rounded ids", f"the id {rounded!s} was rounded, which may join tracks. Save ids as text")
    if (distinct == "NA").any():
        table.guess("NA is a name", "took NA for the name of a track. Leave the cell empty if there is none")
    return ids


def _record_roles(table: Table, roles: Mapping[str, Sequence[int | None]]) -> None:
    names = {role: " with ".join(table.header[at] for at in found if at is not None) for role, found in roles.items()}
    said = {"first": "x", "second": "y"}
    if taken := [
        f"{name} for {said.get(role, role)}" for role, name in names.items() if name.lower() not in (role, "")
    ]:
        table.decide("columns", f"took {listed(taken, 6)}")


def _of_lines(table: Table, lines: NDArray[Any], source: Source, reading: ReadContext) -> Rows:
    if reading.dimensions == 3:
        raise InputError(f"{source.name} holds lines, but a surface needs a row for each fix, with x, y and z.")
    names, floors = (
        [None] * len(table) if column is None else table.labels(column).to_list()
        for column in (ColumnMatcher(table, reading).line_names(), _floor_column(table, reading))
    )
    carried = {name: table.labels(at).to_list() for name, at in ColumnMatcher(table, reading).carried().items()}
    recordings = [
        Recording(names[row], x, y, [None] * len(x), floors[row], {name: each[row] for name, each in carried.items()})
        for row, line in enumerate(lines)
        for x, y in [shapely.get_coordinates(line).T.tolist()]
    ]
    return rows_of_recordings(source, recordings)


def _in_likely_axes(rows: Rows, reading: ReadContext) -> Rows:
    """Name the axes of coordinates that say neither what they are, nor in what system."""
    if len(rows.axes) != 2:
        return rows
    middle = rows.table[list(rows.axes)].median().fill_null(0).to_numpy()
    axes = (
        ("lon", "lat")
        if could_be_degrees(middle) and (reading.dimensions is None or not reading.holds_origin)
        else ("x", "y")
    )
    if axes[0] == "lon" and "tracks_crs" not in reading.hints:
        note = "took the coordinates for degrees. If they are not, give --tracks-crs local"
        rows = rows.deciding(Decision("degrees", rows.origin, note))
    return replace(rows, table=rows.table.rename(dict(zip(rows.axes, axes, strict=True))), axes=axes)
