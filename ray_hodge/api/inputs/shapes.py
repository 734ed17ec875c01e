"""Paths, shapely geometries and arrays, as layers."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np
import shapely

from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import InputError
from ray_hodge.domain.coordinates.frame import crs_named
from ray_hodge.domain.graphs.node_gates import NodeIds
from ray_hodge.domain.plans.features import Feature, Layer, Role, floor_name
from ray_hodge.formats.domains.geojson import records_in
from ray_hodge.formats.domains.reading import read_layer
from ray_hodge.formats.domains.records import LayerOptions, layer_of
from ray_hodge.formats.sources import PathLike


class HasGeoInterface(Protocol):
    @property
    def __geo_interface__(self) -> Any: ...


Given: TypeAlias = PathLike | HasGeoInterface | shapely.Geometry | Mapping[Any, Any] | Iterable[Any]


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def layer_options_of(options: Mapping[str, Any], role: Role | None = None) -> LayerOptions:
    """The options for reading the domain; or with a role, for reading a file of gates or areas."""
    layer, names, roles = (
        str(options[key]) if key in options else None for key in ("layer", "name_field", "role_field")
    )
    crs = crs_named(str(options["crs"]), "--crs") if "crs" in options and not role else None
    return LayerOptions(layer, names, roles, crs, role)


def as_layer(given: Any, origin: str, choice: LayerOptions) -> Layer:
    if is_path(given):
        return read_layer(Path(given), choice)
    if choice.layer and not choice.role:
        raise InputError(f"{origin} is no file, and has no use for --layer. Leave it out.")
    if _is_foreign(given):
        if not choice.crs and (crs := getattr(given, "crs", None)):
            choice = replace(choice, crs=crs_named(crs.to_wkt() if hasattr(crs, "to_wkt") else str(crs), origin))
        return layer_of(records_in(given.__geo_interface__, origin, choice), choice)
    if isinstance(given, Mapping) and isinstance(given.get("type"), str):
        return layer_of(records_in(given, origin, choice), choice)
    if (
        not isinstance(given, Mapping)
        and isinstance(given, Iterable)
        and (given := list(given))
        and _are_features(given)
    ):
        features = [getattr(item, "__geo_interface__", item) for item in given]
        return as_layer({"type": "FeatureCollection", "features": features}, origin, choice)
    return Layer(origin, [_feature(value, name, where) for name, value, where in items_of(given, origin)])


def as_layers(given: Any, origin: str, choice: LayerOptions) -> list[Layer]:
    return [as_layer(item, origin, choice) for item in _sources(given)]


def _is_foreign(given: Any) -> bool:
    """Whether another library's object has a geo interface. A GeoDataFrame would build all of it for `hasattr`."""
    return not isinstance(given, shapely.Geometry) and "__geo_interface__" in dir(given)


def _are_features(items: list[Any]) -> bool:
    documents = (item.__geo_interface__ if _is_foreign(item) else item for item in items)
    return all(isinstance(each, Mapping) and each.get("type") == "Feature" for each in documents)


def as_node_gates(given: Any) -> list[Feature | NodeIds]:
    """Gates on a graph, where one may also be a node's id, or a list or set of ids."""
    gates: list[Feature | NodeIds] = []
    for item in _sources(given):
        if not isinstance(item, Mapping) or isinstance(item.get("type"), str):
            gates += as_layer(item, "gates", LayerOptions(role="gate")).only("gate").features
            continue
        for name, value, where in items_of(item, "gates"):
            if not isinstance(value, tuple | shapely.Geometry):
                gates.append(
                    NodeIds(where, str(name), list(value) if isinstance(value, list | set | np.ndarray) else [value])
                )
            elif isinstance(value, tuple) and (numbers := array_of(value)).shape == (4,):
                gates.append(Feature(where, shapely.Point(numbers[:3]), name, radius=float(numbers[3])))
            else:
                gates.append(_feature(value, name, where))
    return gates


def _sources(given: Any) -> list[Any]:
    """Several files or mappings, or the one thing given."""
    several = isinstance(given, list | tuple) and all(
        is_path(item) or isinstance(item, Mapping) or _is_foreign(item) for item in given
    )
    return list(given) if several else [given]


def items_of(given: Any, origin: str) -> list[tuple[str | None, Any, str]]:
    """The name, value and description of one thing, of each in a sequence, or of each in a mapping."""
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


def _feature(value: Any, name: str | None, where: str) -> Feature:
    if isinstance(value, shapely.Geometry):
        return Feature(where, value, name)
    if _is_foreign(value):
        shapes = [item.geometry for item in records_in(value.__geo_interface__, where, LayerOptions()).items]
        if getattr(value, "crs", None):
            raise InputError(f"{where} has a coordinate system of its own. Give it alone, and not among other shapes.")
        return Feature(where, shapes[0] if len(shapes) == 1 and shapes[0] else shapely.GeometryCollection(shapes), name)
    if isinstance(value, tuple) and len(value) == 4 and all(np.isscalar(each) for each in value):
        return replace(_feature((*value[:2], value[3]), name, where), floors=(floor_name(value[2]),))
    match (numbers := array_of(value)).shape:
        case (3,):
            return Feature(where, shapely.Point(numbers[:2]), name, radius=float(numbers[2]))
        case (2, 2) if np.isfinite(numbers).all() and where.startswith(("gates", "add_gate")):
            return Feature(where, shapely.LineString(numbers), name)
        case (corners, 2) if corners >= 3 and np.isfinite(numbers).all():
            return Feature(where, shapely.Polygon(numbers), name)
    raise InputError(f"{where} is no shape. Give a shapely geometry, an (n, 2) array of corners, or (x, y, radius).")
