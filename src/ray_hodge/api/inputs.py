"""Paths, shapely geometries and arrays, as layers."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import shapely

from ray_hodge.arrays import Floats
from ray_hodge.domain.features import Feature, Layer, floor_name
from ray_hodge.domain.node_gates import NodeIds
from ray_hodge.errors import InputError
from ray_hodge.files.geojson import layer_from, read_geojson

PathLike: TypeAlias = str | os.PathLike[str]
Given: TypeAlias = PathLike | shapely.Geometry | Mapping[Any, Any] | Iterable[Any]


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def as_layer(given: Any, origin: str) -> Layer:
    if is_path(given):
        return read_geojson(Path(given))
    if isinstance(given, Mapping) and isinstance(given.get("type"), str):
        return layer_from(dict(given), origin)
    return Layer(origin, [_feature(value, name, place) for name, value, place in items_of(given, origin)])


def as_layers(given: Any, origin: str) -> list[Layer]:
    return [as_layer(item, origin) for item in _sources(given)]


def as_node_gates(given: Any) -> list[Feature | NodeIds]:
    """On a graph, a gate may also be a node's id, or a list or set of ids."""
    gates: list[Feature | NodeIds] = []
    for item in _sources(given):
        if not isinstance(item, Mapping) or isinstance(item.get("type"), str):
            gates += as_layer(item, "gates").only("gate").features
            continue
        for name, value, place in items_of(item, "gates"):
            if not isinstance(value, tuple | shapely.Geometry):
                gates.append(
                    NodeIds(place, str(name), list(value) if isinstance(value, list | set | np.ndarray) else [value])
                )
            elif isinstance(value, tuple) and (numbers := array_of(value)).shape == (4,):
                gates.append(Feature(place, shapely.Point(numbers[:3]), name, radius=float(numbers[3])))
            else:
                gates.append(_feature(value, name, place))
    return gates


def _sources(given: Any) -> list[Any]:
    """Several files or mappings, or the one thing given."""
    several = isinstance(given, list | tuple) and all(is_path(item) or isinstance(item, Mapping) for item in given)
    return list(given) if several else [given]


def items_of(given: Any, origin: str) -> list[tuple[str | None, Any, str]]:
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


def array_of(value: Any) -> Floats:
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        return np.empty(0)


def _feature(value: Any, name: str | None, place: str) -> Feature:
    if isinstance(value, shapely.Geometry):
        return Feature(place, value, name)
    if isinstance(value, tuple) and len(value) == 4 and all(np.isscalar(each) for each in value):
        return replace(_feature((*value[:2], value[3]), name, place), floors=(floor_name(value[2]),))
    match (numbers := array_of(value)).shape:
        case (3,):
            return Feature(place, shapely.Point(numbers[:2]), name, radius=float(numbers[2]))
        case (corners, 2) if corners >= 3 and np.isfinite(numbers).all():
            return Feature(place, shapely.Polygon(numbers), name)
    raise InputError(f"{place} is no shape. Give a shapely geometry, an (n, 2) array of corners, or (x, y, radius).")
