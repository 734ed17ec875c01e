"""Converts the shapes that a caller gives to layers, whether they are files, GeoJSON, shapely geometries or arrays."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
import shapely

from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import InputError
from ray_hodge.domain.coordinates.frame import parse_crs
from ray_hodge.domain.graphs.node_gates import NodeIds
from ray_hodge.domain.plans.features import Feature, Layer, Role, floor_name
from ray_hodge.formats.domains.geojson import records_from_geojson
from ray_hodge.formats.domains.reading import read_layer
from ray_hodge.formats.domains.records import LayerOptions, layer_from_records
from ray_hodge.formats.sources import PathLike

# The largest size that a longitude and a latitude can have. Longitudes may be written from 0 to 360.
MAX_DEGREES = 360, 90


class HasGeoInterface(Protocol):
    """An object that can describe itself as GeoJSON, such as a GeoDataFrame."""

    @property
    def __geo_interface__(self) -> Any: ...


# Anything that a caller may give as shapes or as tracks.
Given: TypeAlias = PathLike | HasGeoInterface | shapely.Geometry | Mapping[Any, Any] | Iterable[Any]


class InputItem(NamedTuple):
    """One shape or track from a caller's input, before it is converted."""

    name: str | None  # its key, if it came in a mapping
    value: Any
    where: str  # how messages refer to it, such as "gates['West']"


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def is_geojson(value: Any) -> bool:
    """Say whether a value is a GeoJSON object, as opposed to a mapping of things by their names or anything else."""
    return isinstance(value, Mapping) and isinstance(value.get("type"), str)


def layer_options_of(options: Mapping[str, Any], role: Role | None = None) -> LayerOptions:
    """Return the options for reading the domain's file, or with a `role`, for reading a file of gates or areas."""

    def text_of(name: str) -> str | None:
        return str(options[name]) if name in options else None

    crs = parse_crs(str(options["crs"]), "--crs") if "crs" in options and not role else None
    return LayerOptions(text_of("layer"), text_of("name_field"), text_of("role_field"), crs, role)


def as_layer(shapes: Any, origin: str, layer_options: LayerOptions) -> Layer:
    """Read a file, GeoJSON, another library's object, or plain shapes as one layer of map features.

    `origin` is how messages refer to an input that is not a file.
    """
    if is_path(shapes):
        return read_layer(Path(shapes), layer_options)
    if layer_options.layer and not layer_options.role:
        raise InputError(f"{origin} is no file, and has no use for --layer. Leave it out.")

    if _is_geo_object(shapes):
        layer_options = _with_crs_of(shapes, origin, layer_options)
        return layer_from_records(records_from_geojson(shapes.__geo_interface__, origin, layer_options), layer_options)
    if is_geojson(shapes):
        return layer_from_records(records_from_geojson(shapes, origin, layer_options), layer_options)

    if isinstance(shapes, Iterable) and not isinstance(shapes, Mapping):
        shapes = list(shapes)  # an iterator could be read only once
        if shapes and _are_geojson_features(shapes):
            features = [getattr(item, "__geo_interface__", item) for item in shapes]
            return as_layer({"type": "FeatureCollection", "features": features}, origin, layer_options)
    return Layer(origin, [_as_feature(value, name, where) for name, value, where in items_of(shapes, origin)])


def as_layers(shapes: Any, origin: str, layer_options: LayerOptions) -> list[Layer]:
    """Read one source of shapes, or a list of files and other sources, as a layer of map features for each source."""
    return [as_layer(source, origin, layer_options) for source in _list_sources(shapes)]


def as_node_gates(gates: Any) -> list[Feature | NodeIds]:
    """Convert the gates that a caller gives for a graph, where a gate may also be a node's id or several ids."""
    converted: list[Feature | NodeIds] = []
    for source in _list_sources(gates):
        if isinstance(source, Mapping) and not is_geojson(source):
            converted += [_as_node_gate(item) for item in items_of(source, "gates")]
        else:
            converted += as_layer(source, "gates", LayerOptions(role="gate")).narrow_to_role("gate").features
    return converted


def items_of(things: Any, origin: str) -> list[InputItem]:
    """List the shapes or tracks in a caller's input, which is a mapping by name, a sequence, or a single one."""
    if isinstance(things, Mapping):
        return [InputItem(str(name), value, f"{origin}[{name!r}]") for name, value in things.items()]
    if not isinstance(things, Iterable):
        return [InputItem(None, things, origin)]

    values = list(things)
    if values and _is_number_or_point(values[0]):  # so the whole sequence is one shape or track
        return [InputItem(None, values, origin)]
    return [InputItem(None, value, f"{origin}[{number}]") for number, value in enumerate(values)]


def array_of(value: Any) -> Floats:
    """Convert a value to an array of floats, or return an empty array if it cannot be converted."""
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        return np.empty(0)


def _is_geo_object(value: Any) -> bool:
    """Say whether a value has a geo interface and comes from another library than shapely."""
    # For `hasattr`, a GeoDataFrame would build the whole of its GeoJSON.
    return not isinstance(value, shapely.Geometry) and "__geo_interface__" in dir(value)


def _with_crs_of(geo_object: Any, origin: str, layer_options: LayerOptions) -> LayerOptions:
    """Add an object's own coordinate system to the options for reading it, unless the user has named one."""
    if layer_options.crs:
        return layer_options
    crs = getattr(geo_object, "crs", None)
    if not crs:
        return layer_options
    text = crs.to_wkt() if hasattr(crs, "to_wkt") else str(crs)
    return replace(layer_options, crs=parse_crs(text, origin))


def _are_geojson_features(items: list[Any]) -> bool:
    documents = (item.__geo_interface__ if _is_geo_object(item) else item for item in items)
    return all(isinstance(document, Mapping) and document.get("type") == "Feature" for document in documents)


def _list_sources(shapes: Any) -> list[Any]:
    """List the separate sources of shapes in a caller's input: each file, mapping or geo object, or else the whole."""
    is_several = isinstance(shapes, list | tuple) and all(
        is_path(item) or isinstance(item, Mapping) or _is_geo_object(item) for item in shapes
    )
    return list(shapes) if is_several else [shapes]


def _is_number_or_point(value: Any) -> bool:
    """Say whether a value is one coordinate or one point, as opposed to a whole shape or track."""
    if isinstance(value, Real):
        return True
    return isinstance(value, list | tuple | np.ndarray) and len(value) > 0 and isinstance(value[0], Real)


def _as_node_gate(item: InputItem) -> Feature | NodeIds:
    """Convert one named gate on a graph. A tuple or a geometry is a shape, and anything else is the ids of nodes."""
    name, value, where = item
    if not isinstance(value, tuple | shapely.Geometry):
        ids = list(value) if isinstance(value, list | set | np.ndarray) else [value]
        return NodeIds(where, str(name), ids)

    if isinstance(value, tuple):
        numbers = array_of(value)
        if numbers.shape == (4,):  # x, y, z and radius
            return Feature(where, shapely.Point(numbers[:3]), name, radius=float(numbers[3]))
    return _as_feature(value, name, where)


def _as_feature(value: Any, name: str | None, where: str) -> Feature:
    """Convert one shape to a feature: a geometry, a geo object, a disc, the two ends of a gate, or some corners."""
    if isinstance(value, shapely.Geometry):
        return Feature(where, value, name)
    if _is_geo_object(value):
        return Feature(where, _geometry_of_geo_object(value, where), name)

    is_disc_on_floor = isinstance(value, tuple) and len(value) == 4 and all(map(np.isscalar, value))
    if is_disc_on_floor:
        x, y, floor, radius = value
        disc = _as_feature((x, y, radius), name, where)
        return replace(disc, floors=(floor_name(floor),))

    numbers = array_of(value)
    match numbers.shape:
        case (3,):  # x, y and radius
            return Feature(where, shapely.Point(numbers[:2]), name, radius=float(numbers[2]))
        case (2, 2) if np.isfinite(numbers).all() and where.startswith(("gates", "add_gate")):
            return Feature(where, shapely.LineString(numbers), name)
        case (corners, 2) if corners >= 3 and np.isfinite(numbers).all():
            return Feature(where, shapely.Polygon(numbers), name)
    raise InputError(f"{where} is no shape. Give a shapely geometry, an (n, 2) array of corners, or (x, y, radius).")


def _geometry_of_geo_object(geo_object: Any, where: str) -> shapely.Geometry:
    """Return all the shapes of another library's object as one geometry, for an object given among other shapes."""
    records = records_from_geojson(geo_object.__geo_interface__, where, LayerOptions())
    shapes = [record.geometry for record in records.items]
    if getattr(geo_object, "crs", None):
        raise InputError(f"{where} has a coordinate system of its own. Give it alone, and not among other shapes.")
    if len(shapes) == 1 and shapes[0]:
        return shapes[0]
    return shapely.GeometryCollection(shapes)
