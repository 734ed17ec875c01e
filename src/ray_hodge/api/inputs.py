"""Paths, shapely geometries and arrays, as layers and tracks."""

import os
from collections.abc import Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import shapely

from ray_hodge.arrays import Floats, offsets_of, rows_of
from ray_hodge.domain.features import Feature, Layer
from ray_hodge.errors import InputError
from ray_hodge.files.geojson import layer_from, read_geojson
from ray_hodge.files.track_csv import read_tracks
from ray_hodge.trips.tracks import TIME_RANGE, Tracks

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
    several = isinstance(given, list | tuple) and all(is_path(item) or isinstance(item, Mapping) for item in given)
    return [as_layer(item, origin) for item in (given if several else [given])]


def as_tracks(given: Any) -> Tracks:
    if not (is_path(given) or isinstance(given, Mapping | np.ndarray)) and isinstance(given, Iterable):
        given = list(given)
    paths = given if isinstance(given, list) else [given]
    if paths and all(is_path(path) for path in paths):
        return read_tracks([Path(path) for path in paths])

    items = _items(given, "tracks")
    names = [str(number) if name is None else name for number, (name, _, _) in enumerate(items)]
    if not names or len(set(names)) < len(names):
        raise InputError("tracks: give at least one track, and each a name of its own.")
    tables = [_fixes(value, place) for _, value, place in items]
    fixes, track = np.vstack(tables), rows_of(offsets_of([len(table) for table in tables]))
    return Tracks.in_order("tracks", names, track, fixes[:, 2].copy(), fixes[:, :2].copy(), None)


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
    match (numbers := _array(value)).shape:
        case (3,):
            return Feature(place, shapely.Point(numbers[:2]), name, radius=float(numbers[2]))
        case (corners, 2) if corners >= 3 and np.isfinite(numbers).all():
            return Feature(place, shapely.Polygon(numbers), name)
    raise InputError(f"{place} is no shape. Give a shapely geometry, an (n, 2) array of corners, or (x, y, radius).")


def _fixes(value: Any, place: str) -> Floats:
    """Rows of x, y and time."""
    fixes = shapely.get_coordinates(value) if isinstance(value, shapely.LineString | shapely.Point) else _array(value)
    if fixes.ndim != 2 or fixes.shape[1] not in (2, 3) or not len(fixes):
        raise InputError(f"{place} is no track. Give a LineString, or an array with rows of x, y or of x, y, time.")
    if fixes.shape[1] == 2:
        fixes = np.column_stack([fixes, np.arange(len(fixes))])
    usable = np.isfinite(fixes).all(axis=1) & (fixes[:, 2] >= TIME_RANGE[0]) & (fixes[:, 2] <= TIME_RANGE[1])
    if not usable.all():
        row = usable.argmin()
        raise InputError(f"{place}, row {row}: {fixes[row]} is no fix. Give numbers, with times in seconds since 1970.")
    return fixes
