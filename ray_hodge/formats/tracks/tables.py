"""Reading tracks from tables and data frames, which have either one fix or one whole line in each row."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
import shapely
from numpy.typing import NDArray

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import join_with_and
from ray_hodge.domain.coordinates.frame import parse_crs
from ray_hodge.formats.decisions import Decision
from ray_hodge.formats.sense.line_parts import join_parts
from ray_hodge.formats.sense.movers import SAMPLE_ROWS, find_separating_column
from ray_hodge.formats.sources import Source
from ray_hodge.formats.tables.header import column_words
from ray_hodge.formats.tables.numbers import read_number_columns
from ray_hodge.formats.tables.opening import open_table
from ray_hodge.formats.tables.parquet import find_geometry_column, is_parquet
from ray_hodge.formats.tables.remarks import drop_non_data_rows
from ray_hodge.formats.tables.table import Table
from ray_hodge.formats.tracks.columns import ColumnMatcher, known_column_names
from ray_hodge.formats.tracks.degrees import guess_axes, to_plain_degrees, use_degrees_if_likely, use_metres_if_too_fast
from ray_hodge.formats.tracks.headerless import name_columns
from ray_hodge.formats.tracks.quality import read_quality
from ray_hodge.formats.tracks.recordings import distinct_names
from ray_hodge.formats.tracks.rows import CARRIED_PREFIX, LINE_START, NO_BUILDING_ADVICE, NODE_AXES, Rows
from ray_hodge.formats.tracks.shapes import are_lines, coordinates_of_points, holds_shapes, read_shapes
from ray_hodge.formats.tracks.timing import hide_redundant_times, order_by_sequence, read_line_starts, read_times
from ray_hodge.trips.fixes.tracks import ReadContext

_MISSING_IDS = "NaN", "nan", "NULL", "null", "N/A", "n/a", "#N/A", "<NA>", "\\N"  # but NA, Nan or None may be a name
_ROUNDED_ID = r"^\d[.,]\d+[eE]\+?\d\d$"  # as a spreadsheet writes a long number
_SHOWN_AXES = {"first": "x", "second": "y"}


def read_table_tracks(source: Source, context: ReadContext) -> Rows:
    """Read the fixes in a file that is a table, such as CSV, a workbook or Parquet."""
    table = open_table(source, known_column_names(context.hints), context.hints)
    if not table.has_header:
        table = name_columns(table, context)

    geometry = find_geometry_column(source) if is_parquet(source) else None
    if geometry:
        name, crs = geometry
        if name in table.header and not has_axis_flags(context):
            shapes, _ = read_shapes(table, table.header.index(name), context)
            return rows_of_shapes(table, shapes, crs, source, context)
    return _rows_of_table(table, source, context)


def rows_of_frame(
    frame: pl.DataFrame, source: Source, context: ReadContext, positions: pl.DataFrame | None = None
) -> Rows:
    """Read the fixes in a data frame. `positions` has their coordinates, if a geometry gave those."""
    if positions is None:
        return _rows_of_table(Table.of_frame(source.name, frame), source, context)
    table = Table.of_frame(source.name, frame, len(positions))
    return _rows_of_fixes(table, positions, {}, source, context)


def rows_of_shapes(table: Table, shapes: NDArray[Any], crs: str | None, source: Source, context: ReadContext) -> Rows:
    """Read the fixes in a table that comes with a point or a line for each row."""
    if are_lines(shapes, source.name):
        rows = _rows_of_lines(table, shapes, source, context)
    else:
        axes = ("x", "y", "z") if context.dimensions == 3 else ("x", "y")
        rows = _rows_of_fixes(table, coordinates_of_points(shapes, axes), {}, source, context)
    return replace(rows, crs=crs) if crs else guess_axes(rows, context)


def has_axis_flags(context: ReadContext) -> bool:
    """Tell whether the user has chosen a column of the position, with --x-column or --y-column."""
    return "x_column" in context.hints or "y_column" in context.hints


def _rows_of_table(table: Table, source: Source, context: ReadContext) -> Rows:
    """Find a table's positions, in a column for each axis or in one column of shapes, and read its fixes."""
    matcher = ColumnMatcher(table, context)
    axes = matcher.axes()
    if not axes:
        shape_column = _find_shape_column(table, matcher)
        if shape_column is not None:
            return _rows_of_shape_column(table, shape_column, source, context)
        axes = matcher.paired_axes()
    if not axes:
        raise matcher.no_axes_error()

    has_node_ids = any(axis in NODE_AXES for axis in axes)
    numeric_columns = [] if has_node_ids else list(axes.values())
    table, dropped = drop_non_data_rows(table, [*axes.values(), *_likely_time_column(matcher)], numeric_columns)

    if has_node_ids:
        values = [table.labels(column) for column in axes.values()]
    else:
        values = read_number_columns(table, numeric_columns, "lon" in axes)
    positions = pl.DataFrame(dict(zip(axes, values, strict=True)))
    if "lon" in axes:
        positions = to_plain_degrees(positions, axes, table, context)
    rows = replace(_rows_of_fixes(table, positions, axes, source, context), dropped=dropped)

    if "first" in axes:
        return guess_axes(rows, context)
    if "lon" in axes and not table.has_header:
        return use_metres_if_too_fast(rows, context)
    return use_degrees_if_likely(rows, context)


def _likely_time_column(matcher: ColumnMatcher) -> list[int]:
    """Find the column that most likely holds the time, as a list that is empty if there is none."""
    if matcher.is_flagged("time"):
        column = matcher.find("time")
        return [] if column is None else [column]
    return (matcher.find_all("time") + matcher.find_all("date"))[:1]


def _find_shape_column(table: Table, matcher: ColumnMatcher) -> int | None:
    """Find the column of a table that holds points or lines, trying those with a usual name first."""
    candidates = matcher.find_all("shape")
    for column, name in enumerate(table.header):
        words = set(column_words(name))
        # A column that is named for a single axis holds no shapes, though 1,200.5 looks like a pair.
        is_one_axis = len(words & {"x", "y"}) == 1 and words.isdisjoint({"geometry", "geom", "wkt"})
        if not is_one_axis:
            candidates.append(column)
    return next((column for column in candidates if holds_shapes(table, column)), None)


def _rows_of_shape_column(table: Table, column: int, source: Source, context: ReadContext) -> Rows:
    table, dropped = drop_non_data_rows(table, [column], [])
    shapes, crs_name = read_shapes(table, column, context)
    crs = parse_crs(crs_name, source.name) if crs_name else None
    return replace(rows_of_shapes(table, shapes, crs, source, context), dropped=dropped)


def _rows_of_fixes(
    table: Table, positions: pl.DataFrame, axis_columns: Mapping[str, int], source: Source, context: ReadContext
) -> Rows:
    """Read the track, time and other values of a table with one fix in each row, whose positions are already read.

    `axis_columns` says where in the table the positions were, and is empty if they came from shapes.
    """
    if not len(table):
        raise InputError(f"{table.name} has a header but no rows. Add one for each fix.")
    matcher = ColumnMatcher(table, context)
    id_columns = matcher.track_columns()
    floor_column = _find_floor_column(table, context)

    mover, track = _read_movers_and_tracks(table, id_columns, source)
    full_name = track if mover is None else mover.fill_null("") + "/" + track
    time_table = hide_redundant_times(table, matcher, full_name, context.hints)
    times, time_names = read_times(time_table, ColumnMatcher(time_table, context), full_name, context.hints)
    _record_roles(table, id_columns, time_names, floor_column, axis_columns)

    columns = {} if mover is None else {"mover": mover}
    columns |= {"track": track, "time": times}
    if floor_column is not None:
        columns["floor"] = table.labels(floor_column)
    columns |= _read_carried(table, matcher)
    columns |= read_quality(table, matcher, context)
    fixes = positions.with_columns(**columns)

    order = None if time_names else order_by_sequence(table, matcher, track)
    if order is not None:
        fixes = fixes[order]
        table = replace(table, cells=table.cells[order])

    has_name_column = any(column_words(table.header[column])[-1:] == ["name"] for column in id_columns)
    rows = Rows(
        source.name,
        fixes,
        axes=tuple(positions.columns),
        has_ids=bool(id_columns),
        ids_are_names=has_name_column and not matcher.is_flagged("track"),
        decisions=tuple(table.decisions),
        id_type=_numeric_type_name(table, id_columns[-1] if id_columns else None),
    )
    if matcher.is_flagged("track") or rows.axes[0] in NODE_AXES:
        return rows
    return _separate_movers(rows, table, [*id_columns, *axis_columns.values(), *matcher.find_all("time")])


def _find_floor_column(table: Table, context: ReadContext) -> int | None:
    """Find the column that says which floor each fix is on, if the map has floors. A building's table must have it."""
    column = ColumnMatcher(table, context).find("floor") if context.floors else None
    if column is None and context.floors > 1:
        raise table.missing_column_error(
            "floor", f"A building needs it: name it so, or give --floor-column. {NO_BUILDING_ADVICE}"
        )
    return column


def _read_movers_and_tracks(
    table: Table, id_columns: Sequence[int], source: Source
) -> tuple[pl.Series | None, pl.Series]:
    """Read each row's mover, if that has a column of its own, and its track. With no ids, all rows are one track."""
    if not id_columns:
        table.guess("one track", "no column names the tracks, so took all rows for one. If not, give --track-column")
        return None, pl.repeat(source.stem, len(table), eager=True)
    mover = _read_ids(table, id_columns[0]) if len(id_columns) > 1 else None
    return mover, _read_ids(table, id_columns[-1])


def _read_ids(table: Table, column: int) -> pl.Series:
    """Read a column of ids as text, with null for a missing one, and note any that a program may have spoilt."""
    ids = table.labels(column)
    distinct = ids.unique(maintain_order=True)
    if distinct.is_in(_MISSING_IDS).any():
        ids = ids.set(ids.is_in(_MISSING_IDS).fill_null(False), None)

    rounded = distinct.filter(distinct.str.contains(_ROUNDED_ID)).first()
    if rounded:
        table.guess("rounded ids", f"the id {rounded!s} was rounded, which may join tracks. Save ids as text")
    if (distinct == "NA").any():
        table.guess("NA is a name", "took NA for the name of a track. Leave the cell empty if there is none")
    return ids


def _read_carried(table: Table, matcher: ColumnMatcher) -> dict[str, pl.Series]:
    return {CARRIED_PREFIX + name: table.labels(column) for name, column in matcher.carried().items()}


def _numeric_type_name(table: Table, column: int | None) -> str:
    """Name the numeric type of a column of track ids, so that results can give the ids that type again.

    Returns an empty string if the table has no types, or the column is not numeric.
    """
    if column is None or not table.is_typed:
        return ""
    dtype = table.cells.dtypes[column]
    return str(dtype) if dtype.is_integer() or dtype.is_float() else ""


def _separate_movers(rows: Rows, table: Table, used_columns: Collection[int]) -> Rows:
    """Tell apart movers that share a track id by a further column, if the tracks jump to and fro and it stops that."""
    head = replace(table, cells=table.cells.head(SAMPLE_ROWS))
    free = [column for column in range(len(table.header)) if column not in used_columns and len(head.sample(column))]
    column = find_separating_column(rows.table, rows.axes, ((column, head.labels(column)) for column in free))
    if column is None:
        return rows

    labels = pl.lit(table.labels(column))
    names = pl.concat_str(pl.col("track"), labels, separator="/") if rows.has_ids else labels
    separated = replace(rows.with_columns(track=names), has_ids=True, id_type="")
    note = (
        f"its tracks jump to and fro, as several movers would, so told them apart by {table.header[column]}. "
        "--track-column overrides that"
    )
    return separated.with_decision(Decision("parted", rows.origin, note, is_guess=True))


def _record_roles(
    table: Table, id_columns: Sequence[int], time_names: str, floor_column: int | None, axis_columns: Mapping[str, int]
) -> None:
    """Record for the user which columns were taken for the track id, time, floor and position, unless named just so."""
    id_names = [table.header[column] for column in id_columns]
    name_by_role = {"track": " with ".join(id_names), "time": time_names}
    if floor_column is not None:
        name_by_role["floor"] = table.header[floor_column]
    name_by_role |= {axis: table.header[column] for axis, column in axis_columns.items()}

    choices = [
        f"{name} for {_SHOWN_AXES.get(role, role)}"
        for role, name in name_by_role.items()
        if name.lower() not in (role, "")
    ]
    if not choices:
        return
    note = f"took {join_with_and(choices, 6)}"
    if len(id_names) > 1:
        # A trip's id may change before its mover has arrived.
        mover_name, trip_name = id_names
        note += f". --track-column {mover_name} follows each mover from one {trip_name} to the next"
    table.decide("columns", note)


def _rows_of_lines(table: Table, lines: NDArray[Any], source: Source, context: ReadContext) -> Rows:
    """Read a table with a whole line for each row, making a track of each line and an untimed fix of each point."""
    if context.dimensions == 3:
        raise InputError(f"{source.name} holds lines, but a surface needs a row for each fix, with x, y and z.")
    matcher = ColumnMatcher(table, context)
    name_column = matcher.line_names()
    floor_column = _find_floor_column(table, context)
    written_names = [None] * len(table) if name_column is None else table.labels(name_column).to_list()
    names = distinct_names(source.stem, written_names)

    lines = lines.copy()
    for row in np.flatnonzero(shapely.get_num_geometries(lines) > 1).tolist():
        parts = [shapely.get_coordinates(part) for part in lines[row].geoms]
        lines[row] = shapely.LineString(join_parts(parts, source.name, table.decisions))
    points, line_of_point = shapely.get_coordinates(lines, return_index=True)

    line_values = {"track": pl.Series(names, dtype=pl.Categorical)}
    if floor_column is not None:
        line_values["floor"] = table.labels(floor_column)
    line_values[LINE_START] = read_line_starts(table, matcher, context.hints)
    line_values |= _read_carried(table, matcher)

    positions = pl.DataFrame(np.where(np.isfinite(points), points, np.nan), ["lon", "lat"], orient="row").fill_nan(None)
    fixes = pl.DataFrame(line_values)[line_of_point].with_columns(*positions, time=pl.lit(None, pl.Float64))
    return Rows(
        source.name,
        fixes,
        axes=("lon", "lat"),
        has_ids=False,
        decisions=tuple(table.decisions),
        id_type=_numeric_type_name(table, name_column),
    )
