"""Joining the rows that were read from all files into tracks.

The rows come in *parts*: one `Rows` for each file, or for each piece of a large file. Rows with the same name are one
track, whichever parts they are in, so most of the work is to make the names and the times right first:

1. Bring all parts into the same axes.
2. Give each mover one name, and different movers different names (`track_names`).
3. Correct the times that disagree with the order of the rows (`sense.order`).
4. Drop the unusable rows, and make up the missing times (`missing_times`).
5. Sort the fixes into tracks, drop copied journeys, and join split ones (`sense.journeys`).

Every row becomes a fix, or is counted in the audit under the reason for which it was left out. The input may be large,
so the later steps empty the lists of tables that they are given, and it is never held twice.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ray_hodge.base.arrays import Floats, Ints, offsets_of
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import count_with_noun, join_with_and, log
from ray_hodge.domain.coordinates.frame import DEGREES, LOCAL, MAX_COORDINATE, convert, could_be_degrees, is_geographic
from ray_hodge.formats.decisions import Decision, log_decisions
from ray_hodge.formats.feeds.reasons import INACCURATE, MARKED_INVALID, NO_ID, NO_POSITION
from ray_hodge.formats.sense.journeys import drop_copies, join_continuations
from ray_hodge.formats.sense.movers import warn_of_jumping
from ray_hodge.formats.sense.names import split_reused_names
from ray_hodge.formats.sense.order import find_corrections
from ray_hodge.formats.tracks.missing_times import fill_missing_times
from ray_hodge.formats.tracks.rows import (
    ACCURACY,
    CARRIED_PREFIX,
    FILE,
    INVALID,
    LINE_START,
    NO_BUILDING_ADVICE,
    NODE_AXES,
    Rows,
)
from ray_hodge.formats.tracks.track_names import (
    distrust_restarting_ids,
    file_numbers,
    merge_lookalikes,
    names_in,
    prefix_with_files,
    prefix_with_movers,
)
from ray_hodge.trips.fixes.audit import FixAudit
from ray_hodge.trips.fixes.tracks import TIME_RANGE, ReadContext, Tracks

T = TypeVar("T")

_OPTIONAL_COLUMN_TYPES = {INVALID: pl.Boolean, ACCURACY: pl.Float64, LINE_START: pl.Float64}

# What AIS sends for a position that is not available.
_NO_LONGITUDE = 181
_NO_LATITUDE = 91

_TRACK = pl.col("track")
_TIME = pl.col("time")


def join_into_tracks(all_rows: Iterable[Rows], context: ReadContext) -> Tracks:
    """Join the rows of all files into tracks, and tell the user how they were read and what was left out."""
    parts = [convert_to_known_axes(part.compact(), context) for part in all_rows]
    log_decisions(decision for part in parts for decision in part.decisions)
    id_types = {part.id_type for part in parts}
    origin = describe_origins(parts)

    parts = prefix_with_movers(parts)
    parts = merge_lookalikes(parts, origin)
    axes = _common_axes(parts)
    coordinate_axes = [] if axes[0] in NODE_AXES else axes
    has_floors = _check_floors(parts, origin, context)
    parts = distrust_restarting_ids(parts, coordinate_axes, origin)
    parts = prefix_with_files(parts)
    file_by_track = {name: part.origin for part in parts if not part.has_ids for name in part.table["track"].unique()}

    faults = _fault_tests(parts, axes, origin, context)
    optional_columns = [name for name in _OPTIONAL_COLUMN_TYPES if any(name in part.table.columns for part in parts)]
    parts = [_add_empty_columns(part, optional_columns) for part in parts]
    parts = _correct_tracks_and_times(parts, ~pl.any_horizontal(faults.values()), origin, context)

    carried = {name: _carried_changes(name, parts, origin) for name in context.hints.get("carry", ())}
    if context.keeps_accuracy and ACCURACY in optional_columns:
        carried[ACCURACY] = pl.concat(part.table.select(_TRACK.cast(pl.String), "time", ACCURACY) for part in parts)

    dropped = sum((Counter(part.dropped) for part in parts), Counter[str]())
    floor_columns = ["floor"] if has_floors else []
    tables = [part.table.select("track", "time", *axes, *floor_columns, *optional_columns) for part in _drain(parts)]
    audit = FixAudit(_row_count(tables) + dropped.total(), dict(dropped))
    all_names = names_in(tables)

    tables, audit = _drop_faulty_rows(tables, faults, audit)
    tables, audit = fill_missing_times(tables, audit, origin, context)
    _report_dropped_rows(audit, _row_count(tables), origin)

    names = names_in(tables)
    audit = replace(audit, emptied=all_names.filter(~all_names.is_in(names.implode())).to_list())
    floors = _floors_in(tables) if has_floors else None
    track, times, positions = _to_arrays(tables, names, axes)
    tracks = Tracks.from_unsorted(origin, names.to_list(), track, times, positions, ", ".join(axes), floors, audit)

    if coordinate_axes:
        tracks = drop_copies(tracks, file_by_track)
        tracks = join_continuations(tracks, coordinate_axes, file_by_track)
        warn_of_jumping(tracks, coordinate_axes)
    id_type = id_types.pop() if len(id_types) == 1 else ""
    return replace(tracks, columns=carried, id_type=id_type)


def describe_origins(parts: Sequence[Rows]) -> str:
    """Name the files that some rows came from, for messages: the first file, and how many more there are."""
    more_count = len({part.origin for part in parts}) - 1
    more = f" and {count_with_noun(more_count, 'more file')}" if more_count else ""
    return parts[0].origin + more


def convert_to_known_axes(part: Rows, context: ReadContext) -> Rows:
    """Convert rows in a named coordinate system to longitudes and latitudes, which every domain with a CRS takes.

    In the local system, the axes only become x and y.
    """
    crs = context.hints.get("tracks_crs") or part.crs
    if not crs or len(part.axes) != 2:
        return part
    axes = ("x", "y") if crs == LOCAL else ("lon", "lat")
    original = part.table[list(part.axes)].to_numpy(writable=True)  # as `convert` may hand it back
    has_position = np.isfinite(original).all(axis=1)

    is_named_degrees = part.axes == ("lon", "lat") and crs != LOCAL
    if is_named_degrees and not is_geographic(crs) and could_be_degrees(_median_point(original[has_position])):
        note = f"it has longitudes and latitudes, so took them for WGS 84, and not for {crs[:40]}"
        return part.with_decision(Decision("degrees", part.origin, note, is_guess=True))

    points = convert(original, crs, DEGREES)
    is_outside = has_position & ~np.isfinite(points).all(axis=1)
    if is_outside.sum() > has_position.sum() / 2:
        x, y = original[is_outside.argmax()]
        raise InputError(f"{part.origin}: the fix at ({x:.7g}, {y:.7g}) lies outside {crs}. Check --tracks-crs.")
    points[is_outside] = MAX_COORDINATE  # to be counted as a bad position

    columns = [
        pl.Series(axis, values).set(pl.Series(~np.isfinite(values)), None)
        for axis, values in zip(axes, points.T, strict=True)
    ]
    return replace(part, table=part.table.drop(part.axes).with_columns(columns), axes=axes)


def _median_point(points: Floats) -> Floats:
    return np.median(points, axis=0) if len(points) else points


def _common_axes(parts: list[Rows]) -> list[str]:
    """Return the axes that the rows of all files have, or raise an error if two files differ."""
    first = parts[0]
    for part in parts:
        if part.axes != first.axes:
            raise InputError(
                f"{part.origin} has {', '.join(part.axes)}, but {first.origin} has {', '.join(first.axes)}. "
                "Classify them apart, or give --tracks-crs."
            )
    return list(first.axes)


def _check_floors(parts: list[Rows], origin: str, context: ReadContext) -> bool:
    """Tell whether the map has floors and all track files say which floor each fix is on.

    Raises an error if the map is a building of several floors and they do not.
    """
    has_floors = bool(context.floors) and all("floor" in part.table.columns for part in parts)
    if context.floors > 1 and not has_floors:
        raise InputError(
            f"{origin} names no floors, which a building needs. Give a table with a floor column. {NO_BUILDING_ADVICE}"
        )
    return has_floors


def _fault_tests(parts: list[Rows], axes: list[str], origin: str, context: ReadContext) -> dict[str, pl.Expr]:
    """Build a test for each reason to drop a fix, such as having no position. The first reason that fits counts."""
    faults = {NO_ID: _TRACK.is_null(), NO_POSITION: _has_no_position(axes, context)}
    if any(INVALID in part.table.columns for part in parts):
        faults[MARKED_INVALID] = pl.col(INVALID).fill_null(False)
    if "max_error" in context.hints:
        _check_accuracy_is_reported(parts, origin)
        faults[INACCURATE] = (pl.col(ACCURACY) > context.hints["max_error"]).fill_null(False)
    if context.floors > 1:
        faults["no floor"] = pl.col("floor").is_null()
    return faults


def _has_no_position(axes: list[str], context: ReadContext) -> pl.Expr:
    """Build the test for a row whose position is empty, or is a value that receivers write when they have none."""
    is_empty = pl.any_horizontal(pl.col(axes).is_null())
    if axes != ["lon", "lat"]:
        return is_empty
    lon = pl.col("lon")
    lat = pl.col("lat")
    is_unset = (lon == 0) & (lat == 0) & (not context.holds_origin)  # what receivers write before their first fix
    return is_empty | (lon == _NO_LONGITUDE) | (lat == _NO_LATITUDE) | is_unset


def _check_accuracy_is_reported(parts: list[Rows], origin: str) -> None:
    """Refuse --max-error if no file reports the accuracy of its fixes, and warn if only some do."""
    if not any(ACCURACY in part.table.columns for part in parts):
        raise InputError(f"{origin} reports no accuracy. Name a column of metres accuracy, or leave --max-error out.")
    lacking = _files_without(ACCURACY, parts)
    if lacking:
        log.warning(f"{join_with_and(lacking)}: no accuracy is reported, so --max-error drops nothing")


def _files_without(column: str, parts: list[Rows]) -> list[str]:
    return list(dict.fromkeys(part.origin for part in parts if column not in part.table.columns))


def _add_empty_columns(part: Rows, names: list[str]) -> Rows:
    """Fill with nulls the optional columns that one file's rows lack, so that all files' tables can be stacked."""
    missing = {name: pl.lit(None, _OPTIONAL_COLUMN_TYPES[name]) for name in names if name not in part.table}
    return part.with_columns(**missing)


def _correct_tracks_and_times(parts: list[Rows], is_usable: pl.Expr, origin: str, context: ReadContext) -> list[Rows]:
    """Correct the times or track ids of fixes, where sorting by those in the files would give implausible tracks."""
    rows = _stack_for_judging(parts, is_usable)
    fixes = rows.filter(pl.col("is_usable") & _TIME.is_not_null())
    if fixes.is_empty():
        return parts

    axes = parts[0].axes
    coordinate_axes = [] if axes[0] in NODE_AXES else axes
    changes = find_corrections(fixes, coordinate_axes, origin, context.hints)
    if coordinate_axes and changes.is_empty() and all(part.ids_are_names for part in parts):
        renamed = split_reused_names(fixes, coordinate_axes, origin)
        if renamed is not None:
            changes = renamed
    if changes.is_empty():
        return parts

    # A row that was not judged, as it is unusable or has no time, follows the row before it in its old track.
    new_names = pl.repeat(None, len(rows), dtype=pl.String, eager=True).scatter(changes["row"], changes["track"])
    name = pl.coalesce(pl.col("new_name").forward_fill().over("track"), _TRACK.cast(pl.String)).cast(pl.Categorical)
    times = rows["time"].clone().scatter(changes["row"], changes["time"])
    corrected = rows.with_columns(new_name=new_names).select(track=name, time=times)

    offsets = offsets_of([len(part.table) for part in parts]).tolist()
    return [
        part.with_columns(corrected[start:stop]) for part, (start, stop) in zip(parts, pairwise(offsets), strict=True)
    ]


def _stack_for_judging(parts: list[Rows], is_usable: pl.Expr) -> pl.DataFrame:
    """Stack the rows of all files into one numbered table, with the columns that the checks of their order need."""
    axes = parts[0].axes
    position = pl.col(axes[0]).alias("node") if axes[0] in NODE_AXES else pl.col(axes)
    number_by_file = file_numbers(parts)

    tables = []
    for part in parts:
        file = pl.col(FILE) if FILE in part.table.columns else pl.lit(number_by_file[part.origin])
        has_id = pl.lit(part.has_ids)
        tables.append(part.table.select("track", "time", position, file=file, has_id=has_id, is_usable=is_usable))
    return pl.concat(tables).with_row_index("row")


def _carried_changes(name: str, parts: list[Rows], origin: str) -> pl.DataFrame:
    """List each change along a track in a column that is copied onto trips (--carry), as its track, time and new value.

    An empty cell changes nothing.
    """
    column = CARRIED_PREFIX + name
    tables = [part.table.select("track", "time", value=column) for part in parts if column in part.table.columns]
    if not tables:
        raise InputError(f"{origin} has no column {name!r}. Check --carry.")
    if len(tables) < len(parts):
        log.warning(f"{join_with_and(_files_without(column, parts))}: there is no column {name!r} to carry")

    earliest_time = TIME_RANGE[0]
    rows = pl.concat(tables).drop_nulls(["track", "value"]).with_columns(_TIME.fill_null(earliest_time))
    rows = rows.sort(_TRACK.to_physical(), "time", maintain_order=True)

    value = pl.col("value")
    changes = rows.filter(_TRACK.ne_missing(_TRACK.shift()) | value.ne_missing(value.shift()))
    return changes.with_columns(pl.col("track", "value").cast(pl.String))


def _drain(items: list[T]) -> Iterator[T]:
    """Take the items out of a list one by one, so that a large input is never held twice."""
    items.reverse()
    while items:
        yield items.pop()


def _row_count(tables: list[pl.DataFrame]) -> int:
    return sum(map(len, tables))


def _drop_faulty_rows(
    tables: list[pl.DataFrame], faults: Mapping[str, pl.Expr], audit: FixAudit
) -> tuple[list[pl.DataFrame], FixAudit]:
    """Drop the rows that are unusable as fixes, and count them in the audit by reason. This empties `tables`."""
    for reason, is_faulty in faults.items():
        count_before = _row_count(tables)
        tables = [table.filter(~is_faulty) for table in _drain(tables)]
        audit = audit.with_dropped(reason, count_before - _row_count(tables))
    return tables, audit


def _report_dropped_rows(audit: FixAudit, kept_count: int, origin: str) -> None:
    """Warn of the rows that were left out, by reason, or raise an error if no row was kept."""
    if not audit.dropped:
        return
    reasons = join_with_and([f"{count:,} ({reason})" for reason, count in audit.dropped.items()], 12)
    if not kept_count:
        raise InputError(f"{origin} has no usable fix. Of its rows, left out {reasons}. Check the file.")
    log.warning(f"{origin}: of {count_with_noun(audit.read, 'row')}, left out {reasons}")


def _floors_in(tables: list[pl.DataFrame]) -> NDArray[np.str_]:
    return pl.concat([table["floor"] for table in tables]).fill_null("").to_numpy().astype(str)


class _FixArrays(NamedTuple):
    """The track, time and position of every fix, as NumPy arrays in the order of the rows."""

    track: Ints
    times: Floats
    positions: NDArray[Any]  # coordinates; or on a graph, the ids of nodes as text


def _to_arrays(tables: list[pl.DataFrame], names: pl.Series, axes: list[str]) -> _FixArrays:
    """Copy tables of fixes into arrays, numbering the tracks in the order of `names`. This empties the list."""
    codes = names.to_physical().to_numpy()
    track_by_code = np.zeros(codes.max(initial=0) + 1, np.int64)
    track_by_code[codes] = np.arange(len(names))

    offsets = offsets_of([len(table) for table in tables])
    fix_count = offsets[-1]
    track = np.empty(fix_count, np.int64)
    times = np.empty(fix_count)
    has_coordinates = axes[0] not in NODE_AXES
    if has_coordinates:
        positions = np.empty((fix_count, len(axes)))
    else:
        positions = pl.concat([table[axes[0]] for table in tables]).to_numpy().astype(str)

    for table, (start, stop) in zip(_drain(tables), pairwise(offsets), strict=True):
        track[start:stop] = track_by_code[table["track"].to_physical().to_numpy()]
        times[start:stop] = table["time"].to_numpy()
        if has_coordinates:
            for column, axis in enumerate(axes):
                positions[start:stop, column] = table[axis].to_numpy()
    return _FixArrays(track, times, positions)
