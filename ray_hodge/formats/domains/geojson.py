"""GeoJSON, from a file or from memory."""

from collections.abc import Mapping
from typing import Any

import shapely
from shapely.geometry import shape

from ray_hodge.base.errors import InputError
from ray_hodge.formats.documents import json_values
from ray_hodge.formats.domains.records import LayerOptions, Record, Records, check_count
from ray_hodge.formats.geojson import declared_crs
from ray_hodge.formats.sources import Source

_GEOMETRIES = "Point MultiPoint LineString MultiLineString Polygon MultiPolygon GeometryCollection".split()  # noqa: SIM905
_FAULTS = shapely.errors.ShapelyError, ArithmeticError, AttributeError, LookupError, TypeError, ValueError


def read_geojson(source: Source, choice: LayerOptions) -> Records:
    values = json_values(source, "Give a GeoJSON file; the domain comes before the tracks.")
    document = values[0] if len(values) == 1 else {"type": "FeatureCollection", "features": values}
    return records_in(document, source.name, choice)


def records_in(document: Any, origin: str, choice: LayerOptions) -> Records:
    kind = document.get("type") if isinstance(document, Mapping) else None
    if kind == "FeatureCollection" and isinstance(document.get("features"), list | tuple):
        items = document["features"]
    elif kind == "Feature":
        items = [document]
    elif kind in _GEOMETRIES:
        items = [{"geometry": document}]
    else:
        raise InputError(f'{origin} is not GeoJSON. It needs "type": "FeatureCollection" and a list of "features".')
    check_count(len(items), origin)
    records = [_record(item, f"{origin}, feature {number}") for number, item in enumerate(items, 1)]
    unclosed = sum(_is_unclosed(item["geometry"]) for item in items)
    return Records(origin, records, choice.crs or declared_crs(document, origin), unclosed)


def _record(item: Any, place: str) -> Record:
    if not (isinstance(item, Mapping) and "geometry" in item and isinstance(item.get("properties") or {}, Mapping)):
        raise InputError(f'{place} is no GeoJSON feature. It needs a "geometry", and an object for "properties".')
    properties = item.get("properties") or {}
    try:
        return Record(place, None if item["geometry"] is None else _shape(item["geometry"]), properties)
    except (*_FAULTS, RecursionError) as error:
        place += f" ({ascii(properties['name'])[1:-1]})" if isinstance(properties.get("name"), str) else ""
        raise InputError(f"{place}: the geometry cannot be read ({error}). Correct its type and coordinates.") from None


def _shape(geometry: Any) -> shapely.Geometry:
    try:
        return shape(geometry)
    except _FAULTS:
        if not isinstance(geometry, Mapping) or not isinstance(geometry.get("coordinates"), list | tuple):
            raise
        return shape({**geometry, "coordinates": _flat(geometry["coordinates"])})


def _flat(coordinates: Any) -> Any:
    """Keep x and y alone, as some positions of a shape may have a height or a fourth number."""
    return [_flat(each) for each in coordinates] if isinstance(coordinates[0], list | tuple) else coordinates[:2]


def _is_unclosed(geometry: Any) -> bool:
    match geometry:
        case {"type": "Polygon", "coordinates": [*rings]}:
            return any(
                len(ring) and list(ring[0]) != list(ring[-1]) for ring in rings if isinstance(ring, list | tuple)
            )
        case {"type": "MultiPolygon", "coordinates": [*polygons]}:
            return any(_is_unclosed({"type": "Polygon", "coordinates": rings}) for rings in polygons)
        case {"geometries": [*parts]}:
            return any(map(_is_unclosed, parts))
    return False
