"""Whatever was given as tracks: files, data frames, shapely lines or arrays."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from ray_hodge.api.inputs import array_of, is_path, items_of
from ray_hodge.api.options import hints_of
from ray_hodge.api.prepare import Opened
from ray_hodge.arrays import Floats, offsets_of, rows_of
from ray_hodge.client.forms import Built
from ray_hodge.domain.features import Layer
from ray_hodge.domain.frame import near_origin
from ray_hodge.domain.plan import Plan
from ray_hodge.errors import InputError
from ray_hodge.files.tracks.reading import read_tracks
from ray_hodge.trips.tracks import TIME_RANGE, Reading, Tracks


def reading_for(opened: Opened, options: Mapping[str, Any]) -> Reading:
    hints = hints_of(options)
    if isinstance(opened, Layer):
        return Reading(floors=len(opened.floors), holds_origin=near_origin(opened.points), hints=hints)
    domain, mesh = (opened.layout.domain, opened.layout.mesh) if isinstance(opened, Built) else opened
    holds_origin = domain.frame.holds_origin(mesh.points)
    if isinstance(domain, Plan):
        return Reading(floors=len(domain.floors), holds_origin=holds_origin, hints=hints)
    return Reading(nodes=True, dimensions=mesh.points.shape[1], holds_origin=holds_origin, hints=hints)


def as_tracks(given: Any, reading: Reading) -> Tracks:
    if not (is_path(given) or isinstance(given, Mapping | np.ndarray)) and isinstance(given, Iterable):
        given = list(given)
    paths = given if isinstance(given, list) else [given]
    if paths and all(is_path(path) for path in paths):
        files = [Path(path) for path in paths]
        if not (reading.nodes and files[1:]) or any(file.suffix or file.exists() for file in files):
            return read_tracks(files, reading)
        given = [given]  # ids as text
    if reading.nodes and isinstance(given, np.ndarray) and given.ndim == 2:
        given = [given]
    if reading.nodes and isinstance(given, list) and given and isinstance(given[0], list | np.ndarray):
        given = dict(enumerate(given))  # several tracks of ids look like one of points
    items = items_of(given, "tracks")
    names = [str(number) if name is None else name for number, (name, _, _) in enumerate(items)]
    if not names or len(set(names)) < len(names):
        raise InputError("tracks: give at least one track, and each a name of its own.")
    fixes = [_fixes(value, place, reading) for _, value, place in items]
    if len({points.ndim for points, _, _ in fixes}) > 1:
        raise InputError("tracks: some are ids, and some are points. Give all as one or the other.")
    points, times, floors = (np.concatenate(column) for column in zip(*fixes, strict=True))
    track = rows_of(offsets_of([len(each) for each, _, _ in fixes]))
    return Tracks.in_order("tracks", names, track, times, points, None, floors if len(floors) else None)


def _fixes(value: Any, place: str, reading: Reading) -> tuple[NDArray[Any], Floats, NDArray[np.str_]]:
    """Points or ids, times, and floors."""
    size, floors, has_floors = reading.dimensions or 2, np.empty(0, str), reading.floors > 1
    if reading.nodes and isinstance(value, list | tuple | np.ndarray) and len(value) and getattr(value, "ndim", 1) == 1:
        return np.array([str(each) for each in value]), np.arange(len(value), dtype=float), floors
    if isinstance(value, shapely.LineString | shapely.Point):
        value = shapely.get_coordinates(value, include_z=size == 3 or has_floors)
    if has_floors and isinstance(value, list | tuple | np.ndarray) and (table := np.array(value, object)).ndim == 2:
        value, floors = np.delete(table, np.s_[2:3], axis=1), table[:, 2:3].ravel().astype(str)
    fixes = array_of(value)
    if fixes.ndim != 2 or fixes.shape[1] - size not in (0, 1) or not len(fixes) or has_floors > len(floors):
        row = "x, y, floor" if has_floors else "x, y, z" if size == 3 else "x, y"
        raise InputError(f"{place} is no track. Give a LineString, or an array with rows of {row} or of {row}, time.")
    times = fixes[:, size] if fixes.shape[1] > size else np.arange(len(fixes), dtype=float)
    usable = np.isfinite(fixes).all(axis=1) & (times >= TIME_RANGE[0]) & (times <= TIME_RANGE[1])
    if not usable.all():
        bad = usable.argmin()
        raise InputError(f"{place}, row {bad}: {fixes[bad]} is no fix. Give numbers, with times in seconds since 1970.")
    return fixes[:, :size], times, floors
