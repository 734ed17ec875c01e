"""Reads shapes and their properties from GeoJSON, in a file or in Python objects."""

from collections.abc import Mapping
from typing import Any

import shapely
from shapely.geometry import shape

from ray_hodge.base.errors import InputError
from ray_hodge.formats.documents import json_values
from ray_hodge.formats.domains.records import LayerOptions, Record, Records, check_count
from ray_hodge.formats.geojson import declared_crs
from ray_hodge.formats.sources import Source

_GEOMETRY_TYPES = (
    "Point",
    "MultiPoint",
    "LineString",
    "MultiLineString",
    "Polygon",
    "MultiPolygon",
    "GeometryCollection",
)
_SHAPE_ERRORS = shapely.errors.ShapelyError, ArithmeticError, AttributeError, LookupError, TypeError, ValueError


def read_geojson(source: Source, options: LayerOptions) -> Records:
    """Read the shapes of a GeoJSON file, which may also be a sequence of features with no collection round them."""
    values = json_values(source, "Give a GeoJSON file; the domain comes before the tracks.")
    document = values[0] if len(values) == 1 else {"type": "FeatureCollection", "features": values}
    return records_from_geojson(document, source.name, options)


def records_from_geojson(document: Any, origin: str, options: LayerOptions) -> Records:
    """Read the shapes and properties of a parsed GeoJSON document: a collection, one feature or a bare geometry."""
    kind = document.get("type") if isinstance(document, Mapping) else None
    if kind == "FeatureCollection" and isinstance(document.get("features"), list | tuple):
        items = document["features"]
    elif kind == "Feature":
        items = [document]
    elif kind in _GEOMETRY_TYPES:
        items = [{"geometry": document}]
    else:
        raise InputError(f'{origin} is not GeoJSON. It needs "type": "FeatureCollection" and a list of "features".')

    check_count(len(items), origin)
    records = [_read_feature(item, f"{origin}, feature {number}") for number, item in enumerate(items, 1)]
    unclosed = sum(_is_unclosed(item["geometry"]) for item in items)
    return Records(origin, records, options.crs or declared_crs(document, origin), unclosed)


def _read_feature(item: Any, where: str) -> Record:
    """Convert one GeoJSON feature to a shape with its properties, or raise an error that says which feature is bad."""
    if not (isinstance(item, Mapping) and "geometry" in item and isinstance(item.get("properties") or {}, Mapping)):
        raise InputError(f'{where} is no GeoJSON feature. It needs a "geometry", and an object for "properties".')
    properties = item.get("properties") or {}

    try:
        geometry = None if item["geometry"] is None else _make_shape(item["geometry"])
    except (*_SHAPE_ERRORS, RecursionError) as error:
        name = properties.get("name")
        if isinstance(name, str):
            escaped_name = ascii(name)[1:-1]  # without the quotation marks
            where += f" ({escaped_name})"
        raise InputError(f"{where}: the geometry cannot be read ({error}). Correct its type and coordinates.") from None
    return Record(where, geometry, properties)


def _make_shape(geometry: Any) -> shapely.Geometry:
    """Convert a GeoJSON geometry to a Shapely one. If that fails, try again with only x and y of each position."""
    try:
        return shape(geometry)
    except _SHAPE_ERRORS:
        if not isinstance(geometry, Mapping) or not isinstance(geometry.get("coordinates"), list | tuple):
            raise
        return shape({**geometry, "coordinates": _keep_xy(geometry["coordinates"])})


def _keep_xy(coordinates: Any) -> Any:
    """Keep only x and y in nested GeoJSON coordinates, as some positions may have a height or a fourth number."""
    if isinstance(coordinates[0], list | tuple):
        return [_keep_xy(part) for part in coordinates]
    return coordinates[:2]


def _is_unclosed(geometry: Any) -> bool:
    """Tell whether a GeoJSON geometry has a polygon outline that is not closed, so that its repair can be reported."""
    match geometry:
        case {"type": "Polygon", "coordinates": [*rings]}:
            return any(map(_is_open_ring, rings))
        case {"type": "MultiPolygon", "coordinates": [*polygons]}:
            return any(_is_unclosed({"type": "Polygon", "coordinates": rings}) for rings in polygons)
        case {"geometries": [*parts]}:
            return any(map(_is_unclosed, parts))
    return False


def _is_open_ring(ring: Any) -> bool:
    return isinstance(ring, list | tuple) and len(ring) > 0 and list(ring[0]) != list(ring[-1])
