"""Tracks in tables and data frames: one row a fix, or one row a line."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
import shapely
from numpy.typing import NDArray

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import listed
from ray_hodge.domain.coordinates.frame import crs_named
from ray_hodge.formats.decisions import Decision
from ray_hodge.formats.sense.movers import SAMPLE_ROWS, best_parting
from ray_hodge.formats.sense.parts import joined
from ray_hodge.formats.sources import Source
from ray_hodge.formats.tables.header import words_of
from ray_hodge.formats.tables.numbers import numbers_in
from ray_hodge.formats.tables.opening import open_table
from ray_hodge.formats.tables.parquet import geometry_of, is_parquet
from ray_hodge.formats.tables.remarks import without_remarks
from ray_hodge.formats.tables.table import Table
from ray_hodge.formats.tracks.columns import ColumnMatcher, known_names
from ray_hodge.formats.tracks.degrees import in_degrees, in_likely_axes, unless_too_fast, with_plain_degrees
from ray_hodge.formats.tracks.quality import quality_of
from ray_hodge.formats.tracks.recordings import distinct_names
from ray_hodge.formats.tracks.rows import CARRIED, ID_COLUMNS, LINE_START, NO_BUILDING, Rows
from ray_hodge.formats.tracks.shapes import are_lines, holds_shapes, points_of, shapes_in
from ray_hodge.formats.tracks.timing import line_starts, sequence_in, times_of, without_agreeing_times
from ray_hodge.formats.tracks.unnamed import with_names
from ray_hodge.trips.fixes.tracks import ReadContext

_NO_ID = "NaN", "nan", "NULL", "null", "N/A", "n/a", "#N/A", "<NA>", "\\N"  # but NA, Nan or None may be a name


def read_table_tracks(source: Source, reading: ReadContext) -> Rows:
    table = open_table(source, known_names(reading.hints), reading.hints)
    table = table if table.has_header else with_names(table, reading)
    geometry = geometry_of(source) if is_parquet(source) else None
    if geometry and geometry[0] in table.header and not names_axes(reading):
        shapes, _ = shapes_in(table, table.header.index(geometry[0]), reading)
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
    return replace(rows, crs=crs) if crs else in_likely_axes(rows, reading)


def names_axes(reading: ReadContext) -> bool:
    return bool({"x_column", "y_column"} & reading.hints.keys())


def _rows(table: Table, source: Source, reading: ReadContext) -> Rows:
    columns = ColumnMatcher(table, reading)
    axes = columns.axes()
    shape = None if axes else _shape_column(table, columns)
    if shape is not None:
        table, dropped = without_remarks(table, [shape], [])
        shapes, crs = shapes_in(table, shape, reading)
        rows = rows_of_shapes(table, shapes, crs and crs_named(crs, source.name), source, reading)
        return replace(rows, dropped=dropped)

    axes = axes or columns.paired_axes()
    if not axes:
        raise columns.no_axes_error()
    numeric = [] if axes.keys() & ID_COLUMNS else list(axes.values())
    time = next(iter(columns.all("time") + columns.all("date")), None)
    time = columns.one("time") if columns.is_flagged("time") else time
    table, dropped = without_remarks(table, [*axes.values(), *([] if time is None else [time])], numeric)
    values = numbers_in(table, numeric, "lon" in axes) if numeric else [table.labels(at) for at in axes.values()]
    place = pl.DataFrame(dict(zip(axes, values, strict=True)))
    place = in_degrees(place, axes, table, reading) if "lon" in axes else place
    rows = replace(_at(place, axes, table, source, reading), dropped=dropped)
    if "first" in axes:
        return in_likely_axes(rows, reading)
    if "lon" in axes and not table.has_header:
        return unless_too_fast(rows, reading)
    return with_plain_degrees(rows, reading)


def _shape_column(table: Table, columns: ColumnMatcher) -> int | None:
    """The column of points or lines. One that is named for a single axis has none, though 1,200.5 looks like a pair."""
    words = [set(words_of(name)) for name in table.header]
    others = [at for at, own in enumerate(words) if len(own & {"x", "y"}) != 1 or own & {"geometry", "geom", "wkt"}]
    return next((at for at in (*columns.all("shape"), *others) if holds_shapes(table, at)), None)


def _at(place: pl.DataFrame, axes: Mapping[str, int], table: Table, source: Source, reading: ReadContext) -> Rows:
    if not len(table):
        raise InputError(f"{table.name} has a header but no rows. Add one for each fix.")
    columns = ColumnMatcher(table, reading)
    ids, floor = columns.track(), _floor_column(table, reading)
    if ids:
        *mover, track = (_ids(table, at) for at in ids)
        place = place.with_columns(mover=mover[0]) if mover else place
    else:
        table.guess("one track", "no column names the tracks, so took all rows for one. If not, give --track-column")
        track = pl.repeat(source.stem, len(table), eager=True)
    full_name = place["mover"].fill_null("") + "/" + track if ids[1:] else track
    with_one_time = without_agreeing_times(table, columns, full_name, reading.hints)
    times, time_names = times_of(with_one_time, ColumnMatcher(with_one_time, reading), full_name, reading.hints)
    _record_roles(table, {"track": ids, "floor": [floor], **{axis: [at] for axis, at in axes.items()}}, time_names)
    fixes = place.with_columns(track=track, time=times, **({} if floor is None else {"floor": table.labels(floor)}))
    fixes = fixes.with_columns(table.labels(at).alias(CARRIED + name) for name, at in columns.carried().items())
    fixes = fixes.with_columns(**quality_of(table, columns, reading))
    if not time_names and (order := sequence_in(table, columns, track)) is not None:
        fixes, table = fixes[order], replace(table, cells=table.cells[order])
    named = tuple(axis for axis in place.columns if axis != "mover")
    rows = Rows(source.name, fixes, named, has_ids=bool(ids), decisions=tuple(table.decisions))
    rows = replace(rows, id_type=_number_type(table, ids[-1] if ids else None))
    has_names = any(words_of(table.header[at])[-1:] == ["name"] for at in ids)
    rows = replace(rows, has_mere_names=has_names and not columns.is_flagged("track"))
    is_settled = columns.is_flagged("track") or named[0] in ID_COLUMNS
    return rows if is_settled else _parted(rows, table, [*ids, *axes.values(), *columns.all("time")])


def _floor_column(table: Table, reading: ReadContext) -> int | None:
    floor = ColumnMatcher(table, reading).one("floor") if reading.floors else None
    if floor is None and reading.floors > 1:
        raise table.lacks("floor", f"A building needs it: name it so, or give --floor-column. {NO_BUILDING}")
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


def _number_type(table: Table, column: int | None) -> str:
    """The name of a column's type, if the table has types and that is one of numbers."""
    if column is None or not table.is_typed:
        return ""
    dtype = table.cells.dtypes[column]
    return str(dtype) if dtype.is_integer() or dtype.is_float() else ""


def _parted(rows: Rows, table: Table, used: Collection[int]) -> Rows:
    """Name the tracks by another column, if they jump to and fro and that column stops it."""
    sample = replace(table, cells=table.cells.head(SAMPLE_ROWS))
    free = [at for at in range(len(table.header)) if at not in used and len(sample.sample(at))]
    if (column := best_parting(rows.table, rows.axes, ((at, sample.labels(at)) for at in free))) is None:
        return rows
    labels, track = pl.lit(table.labels(column)), pl.col("track")
    named = pl.concat_str(track, labels, separator="/") if rows.has_ids else labels
    note = f"its tracks jump to and fro, as several movers would, so told them apart by {table.header[column]}"
    parted = replace(rows, table=rows.table.with_columns(track=named), has_ids=True, id_type="")
    return parted.deciding(Decision("parted", rows.origin, f"{note}. --track-column overrides that", is_guess=True))


def _record_roles(table: Table, roles: Mapping[str, Sequence[int | None]], time: str) -> None:
    names = {role: " with ".join(table.header[at] for at in found if at is not None) for role, found in roles.items()}
    names, said = {"track": names["track"], "time": time} | names, {"first": "x", "second": "y"}
    if taken := [
        f"{name} for {said.get(role, role)}" for role, name in names.items() if name.lower() not in (role, "")
    ]:
        table.decide("columns", f"took {listed(taken, 6)}{_other_track_column(table, roles['track'])}")


def _other_track_column(table: Table, track_columns: Sequence[int | None]) -> str:
    """Name the cure for a trip's id that changes before its mover has arrived."""
    names = [table.header[at] for at in track_columns if at is not None]
    return f". --track-column {names[0]} follows each mover from one {names[1]} to the next" if names[1:] else ""


def _of_lines(table: Table, lines: NDArray[Any], source: Source, reading: ReadContext) -> Rows:
    if reading.dimensions == 3:
        raise InputError(f"{source.name} holds lines, but a surface needs a row for each fix, with x, y and z.")
    columns, lines = ColumnMatcher(table, reading), lines.copy()
    name, floor = columns.line_names(), _floor_column(table, reading)
    names = distinct_names(source.stem, [None] * len(table) if name is None else table.labels(name).to_list())
    for row in np.flatnonzero(shapely.get_num_geometries(lines) > 1).tolist():
        parts = list(map(shapely.get_coordinates, lines[row].geoms))
        lines[row] = shapely.LineString(joined(parts, source.name, table.decisions))
    points, row = shapely.get_coordinates(lines, return_index=True)
    about = {"track": pl.Series(names, dtype=pl.Categorical)} | (
        {} if floor is None else {"floor": table.labels(floor)}
    )
    about |= {LINE_START: line_starts(table, columns, reading.hints)}
    about |= {CARRIED + name: table.labels(at) for name, at in columns.carried().items()}
    place = pl.DataFrame(np.where(np.isfinite(points), points, np.nan), ["lon", "lat"], orient="row").fill_nan(None)
    fixes = pl.DataFrame(about)[row].with_columns(*place, time=pl.lit(None, pl.Float64))
    rows = Rows(source.name, fixes, ("lon", "lat"), has_ids=False, decisions=tuple(table.decisions))
    return replace(rows, id_type=_number_type(table, name))
