"""Reads tracks that have no named columns: arrays of coordinates, shapely lines, or lists of node ids."""

from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from ray_hodge.api.inputs.shapes import array_of, is_path, items_of
from ray_hodge.base.arrays import Floats, offsets_of, rows_of
from ray_hodge.base.errors import InputError
from ray_hodge.domain.coordinates.frame import DEGREES, LOCAL, convert
from ray_hodge.trips.fixes.tracks import TIME_RANGE, ReadContext, Tracks


class _TrackFixes(NamedTuple):
    """The fixes of one track, as arrays."""

    points: NDArray[Any]  # rows of coordinates, or the ids of nodes as text
    times: Floats
    floors: NDArray[np.str_]  # empty unless the domain has several floors


def tracks_of_arrays(tracks: Any, context: ReadContext) -> Tracks:
    """Convert one track, a sequence of tracks or tracks by name, each being an array, a line or a list of node ids."""
    if context.nodes:
        tracks = _number_graph_tracks(tracks)
    items = items_of(tracks, "tracks")
    names = [str(number) if item.name is None else item.name for number, item in enumerate(items)]
    if not names or len(set(names)) < len(names):
        raise InputError("tracks: give at least one track, and each a name of its own.")

    fixes_by_track = [_read_track(item.value, item.where, context) for item in items]
    if len({fixes.points.ndim for fixes in fixes_by_track}) > 1:
        raise InputError("tracks: some are ids, and some are points. Give all as one or the other.")
    points = np.concatenate([fixes.points for fixes in fixes_by_track])
    times = np.concatenate([fixes.times for fixes in fixes_by_track])
    floors = np.concatenate([fixes.floors for fixes in fixes_by_track])
    track_by_fix = rows_of(offsets_of([len(fixes.points) for fixes in fixes_by_track]))

    axes = None
    crs = context.hints.get("tracks_crs")
    if crs and crs != LOCAL and points.shape[1:] == (2,):
        axes = "lon, lat"
        points = convert(points, crs, DEGREES)
    return Tracks.from_unsorted("tracks", names, track_by_fix, times, points, axes, floors if len(floors) else None)


def _number_graph_tracks(tracks: Any) -> Any:
    """Key unnamed tracks on a graph by number, so that several lists of node ids are not misread as one track."""
    if isinstance(tracks, np.ndarray) and tracks.ndim == 2:
        return {0: tracks}
    if not isinstance(tracks, list) or not tracks:
        return tracks
    if all(map(is_path, tracks)):  # texts that name no files are the ids along one track
        return {0: tracks}
    if isinstance(tracks[0], list | np.ndarray):
        return dict(enumerate(tracks))
    return tracks


def _read_track(track: Any, where: str, context: ReadContext) -> _TrackFixes:
    """Read one track's positions or node ids, its times, and its floors."""
    floors = np.empty(0, str)
    if context.nodes and _is_list_of_ids(track):
        ids = np.array([str(node) for node in track])
        return _TrackFixes(ids, np.arange(len(track), dtype=float), floors)

    dimensions = context.dimensions or 2
    needs_floors = context.floors > 1
    if isinstance(track, shapely.LineString | shapely.Point):
        track = shapely.get_coordinates(track, include_z=dimensions == 3 or needs_floors)
    if needs_floors and isinstance(track, list | tuple | np.ndarray):
        cells = np.array(track, object)
        if cells.ndim == 2:
            floor_column = slice(2, 3)  # which is empty if the rows are too short
            floors = cells[:, floor_column].ravel().astype(str)
            track = np.delete(cells, floor_column, axis=1)

    rows = array_of(track)
    has_right_shape = rows.ndim == 2 and len(rows) > 0 and rows.shape[1] in (dimensions, dimensions + 1)
    if not has_right_shape or (needs_floors and not len(floors)):
        row = _describe_row(dimensions, needs_floors)
        raise InputError(f"{where} is no track. Give a LineString, or an array with rows of {row} or of {row}, time.")

    has_times = rows.shape[1] > dimensions
    interval = context.hints.get("interval", 1.0)
    times = rows[:, dimensions] if has_times else interval * np.arange(len(rows))
    _check_fixes(rows, times, where)
    return _TrackFixes(rows[:, :dimensions], times, floors)


def _is_list_of_ids(track: Any) -> bool:
    """Say whether a track on a graph is a sequence of node ids: a list, tuple or flat array that is not empty."""
    return isinstance(track, list | tuple | np.ndarray) and len(track) > 0 and getattr(track, "ndim", 1) == 1


def _describe_row(dimensions: int, needs_floors: bool) -> str:
    """Name the columns that each row of a track must have before its time, for an error message."""
    if needs_floors:
        return "x, y, floor"
    return "x, y, z" if dimensions == 3 else "x, y"


def _check_fixes(rows: Floats, times: Floats, where: str) -> None:
    """Raise InputError for the first row of a track that is not finite, or whose time is out of range."""
    earliest, latest = TIME_RANGE
    is_usable = np.isfinite(rows).all(axis=1) & (times >= earliest) & (times <= latest)
    if not is_usable.all():
        bad = is_usable.argmin()
        raise InputError(f"{where}, row {bad}: {rows[bad]} is no fix. Give numbers, with times in seconds since 1970.")
