"""Paths, shapely geometries and arrays, as layers and tracks."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import shapely
from numpy.typing import NDArray

from ray_hodge.arrays import Floats, offsets_of, rows_of
from ray_hodge.domain.features import Feature, Layer, floor_name
from ray_hodge.domain.node_gates import NodeIds
from ray_hodge.errors import InputError
from ray_hodge.files.geojson import layer_from, read_geojson
from ray_hodge.files.track_csv import read_tracks
from ray_hodge.trips.tracks import TIME_RANGE, Reading, Tracks

PathLike: TypeAlias = str | os.PathLike[str]
Given: TypeAlias = PathLike | shapely.Geometry | Mapping[Any, Any] | Iterable[Any]


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def as_layer(given: Any, origin: str) -> Layer:
    if is_path(given):
        return read_geojson(Path(given))
    if isinstance(given, Mapping) and isinstance(given.get("type"), str):
        return layer_from(dict(given), origin)
    return Layer(origin, [_feature(value, name, place) for name, value, place in _items(given, origin)])


def as_layers(given: Any, origin: str) -> list[Layer]:
    return [as_layer(item, origin) for item in _sources(given)]


def as_node_gates(given: Any) -> list[Feature | NodeIds]:
    """On a graph, a gate may also be a node's id, or a list or set of ids."""
    gates: list[Feature | NodeIds] = []
    for item in _sources(given):
        if not isinstance(item, Mapping) or isinstance(item.get("type"), str):
            gates += as_layer(item, "gates").only("gate").features
            continue
        for name, value, place in _items(item, "gates"):
            if not isinstance(value, tuple | shapely.Geometry):
                gates.append(
                    NodeIds(place, str(name), list(value) if isinstance(value, list | set | np.ndarray) else [value])
                )
            elif isinstance(value, tuple) and (numbers := _array(value)).shape == (4,):
                gates.append(Feature(place, shapely.Point(numbers[:3]), name, radius=float(numbers[3])))
            else:
                gates.append(_feature(value, name, place))
    return gates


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
    items = _items(given, "tracks")
    names = [str(number) if name is None else name for number, (name, _, _) in enumerate(items)]
    if not names or len(set(names)) < len(names):
        raise InputError("tracks: give at least one track, and each a name of its own.")
    fixes = [_fixes(value, place, reading) for _, value, place in items]
    if len({points.ndim for points, _, _ in fixes}) > 1:
        raise InputError("tracks: some are ids, and some are points. Give all as one or the other.")
    points, times, floors = (np.concatenate(column) for column in zip(*fixes, strict=True))
    track = rows_of(offsets_of([len(each) for each, _, _ in fixes]))
    return Tracks.in_order("tracks", names, track, times, points, None, floors if len(floors) else None)


def _sources(given: Any) -> list[Any]:
    """Several files or mappings, or the one thing given."""
    several = isinstance(given, list | tuple) and all(is_path(item) or isinstance(item, Mapping) for item in given)
    return list(given) if several else [given]


def _items(given: Any, origin: str) -> list[tuple[str | None, Any, str]]:
    """The name, value and place of one thing, of each in a sequence, or of each in a mapping."""
    if isinstance(given, Mapping):
        return [(str(name), value, f"{origin}[{name!r}]") for name, value in given.items()]
    if not isinstance(given, Iterable):
        return [(None, given, origin)]
    values = list(given)
    if values and _holds_numbers(values[0]):
        return [(None, values, origin)]
    return [(None, value, f"{origin}[{number}]") for number, value in enumerate(values)]


def _holds_numbers(first: Any) -> bool:
    """Whether this is a coordinate or a point, and not yet a whole shape."""
    return isinstance(first, Real) or (
        isinstance(first, list | tuple | np.ndarray) and len(first) > 0 and isinstance(first[0], Real)
    )


def _array(value: Any) -> Floats:
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        return np.empty(0)


def _feature(value: Any, name: str | None, place: str) -> Feature:
    if isinstance(value, shapely.Geometry):
        return Feature(place, value, name)
    if isinstance(value, tuple) and len(value) == 4 and all(np.isscalar(each) for each in value):
        return replace(_feature((*value[:2], value[3]), name, place), floors=(floor_name(value[2]),))
    match (numbers := _array(value)).shape:
        case (3,):
            return Feature(place, shapely.Point(numbers[:2]), name, radius=float(numbers[2]))
        case (corners, 2) if corners >= 3 and np.isfinite(numbers).all():
            return Feature(place, shapely.Polygon(numbers), name)
    raise InputError(f"{place} is no shape. Give a shapely geometry, an (n, 2) array of corners, or (x, y, radius).")


def _fixes(value: Any, place: str, reading: Reading) -> tuple[NDArray[Any], Floats, NDArray[np.str_]]:
    """Points or ids, times, and floors."""
    size, floors, has_floors = reading.dimensions or 2, np.empty(0, str), reading.floors > 1
    if reading.nodes and isinstance(value, list | tuple | np.ndarray) and len(value) and getattr(value, "ndim", 1) == 1:
        return np.array([str(each) for each in value]), np.arange(len(value), dtype=float), floors
    if isinstance(value, shapely.LineString | shapely.Point):
        value = shapely.get_coordinates(value, include_z=size == 3 or has_floors)
    if has_floors and isinstance(value, list | tuple | np.ndarray) and (table := np.array(value, object)).ndim == 2:
        value, floors = np.delete(table, np.s_[2:3], axis=1), table[:, 2:3].ravel().astype(str)
    fixes = _array(value)
    if fixes.ndim != 2 or fixes.shape[1] - size not in (0, 1) or not len(fixes) or has_floors > len(floors):
        row = "x, y, floor" if has_floors else "x, y, z" if size == 3 else "x, y"
        raise InputError(f"{place} is no track. Give a LineString, or an array with rows of {row} or of {row}, time.")
    times = fixes[:, size] if fixes.shape[1] > size else np.arange(len(fixes), dtype=float)
    usable = np.isfinite(fixes).all(axis=1) & (times >= TIME_RANGE[0]) & (times <= TIME_RANGE[1])
    if not usable.all():
        bad = usable.argmin()
        raise InputError(f"{place}, row {bad}: {fixes[bad]} is no fix. Give numbers, with times in seconds since 1970.")
    return fixes[:, :size], times, floors
