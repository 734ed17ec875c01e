"""Domains, areas and gates in GeoJSON."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args

import shapely
from shapely.geometry import mapping, shape

from ray_hodge.domain.features import Feature, Layer, Role, floor_name
from ray_hodge.domain.frame import DEGREES, crs_named
from ray_hodge.errors import InputError
from ray_hodge.files.documents import json_values
from ray_hodge.files.sources import read_source
from ray_hodge.files.writing import check_file_writable, replacing
from ray_hodge.notes import counted, log

GEOJSON_SUFFIXES = (".geojson",)
_GEOMETRIES = "Point MultiPoint LineString MultiLineString Polygon MultiPolygon GeometryCollection".split()  # noqa: SIM905


def read_geojson(path: Path) -> Layer:
    values = json_values(read_source(path), "Give a GeoJSON file; the domain comes before the tracks.")
    return layer_from(values[0] if len(values) == 1 else {"type": "FeatureCollection", "features": values}, str(path))


def layer_from(document: Any, origin: str) -> Layer:
    kind = document.get("type") if isinstance(document, dict) else None
    if kind == "FeatureCollection" and isinstance(document.get("features"), list):
        items = document["features"]
    elif kind == "Feature":
        items = [document]
    elif kind in _GEOMETRIES:
        items = [{"geometry": document}]
    else:
        raise InputError(f'{origin} is not GeoJSON. It needs "type": "FeatureCollection" and a list of "features".')
    features = [_feature(item, f"{origin}, feature {number}") for number, item in enumerate(items, 1)]
    if None in features:
        log.warning(f"{origin}: left out {counted(features.count(None), 'feature')} with no geometry")
    return Layer(origin, [feature for feature in features if feature], declared_crs(document, origin))


def declared_crs(document: dict[str, Any], origin: str) -> str | None:
    match document.get("crs"):
        case None:
            return None
        case str(name) | {"properties": {"name": str(name)}}:
            return crs_named(name, origin)
        case {"properties": {"code": int(code)}}:
            return crs_named(f"EPSG:{code}", origin)
    raise InputError(f'{origin}: its "crs" has no name. Remove it, and name the coordinate system with --crs.')


def _feature(item: Any, place: str) -> Feature | None:
    if not isinstance(item, dict) or "geometry" not in item or not isinstance(item.get("properties") or {}, dict):
        raise InputError(f'{place} is no GeoJSON feature. It needs a "geometry", and an object for "properties".')
    if item["geometry"] is None:
        return None
    given = {str(key).strip().lower(): value for key, value in (item.get("properties") or {}).items()}
    name, role, radius = (_text(given.get(key)) for key in ("name", "role", "radius"))
    place += f" ({name})" if name else ""
    try:
        geometry = shape(item["geometry"])
    except (shapely.errors.ShapelyError, ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{place}: the geometry cannot be read ({error}). Correct its type and coordinates.") from None
    known: dict[str, Any] = {each: each for each in get_args(Role)} | {"stairs": "ladder", "lift": "ladder"}
    if role and role.lower() not in known:
        raise InputError(f"{place}: the role {role!r} is unknown. Use obstacle, area, gate, stairs or ladder.")
    try:
        metres = float(radius) if radius and shapely.get_dimensions(geometry) == 0 else None
    except ValueError:
        raise InputError(f"{place}: the radius {radius!r} is no number. Give plain metres, such as 250.") from None
    kind = known.get((role or "").lower())
    return Feature(place, geometry, name, kind, metres, _floors(given, kind))


def _floors(given: dict[str, Any], role: Role | None) -> tuple[str, ...]:
    floors = given.get("floors")
    if floors is None or not (role == "ladder" or isinstance(floors, list)):  # a city block's `floors` is its height
        floors = given.get("floor")
    floors = floors if isinstance(floors, list) else (_text(floors) or "").split(",")
    return tuple(floor_name(text) for floor in floors if (text := _text(floor)))


def _text(value: Any) -> str | None:
    # JSON can spell half a surrogate pair, which no output could hold.
    return None if value is None else str(value).strip().encode(errors="replace").decode() or None


def write_geojson(path: Path, features: Sequence[Feature], crs: str) -> None:
    """One feature a line, to be easy to edit."""
    check_file_writable(path, *GEOJSON_SUFFIXES)
    lines = []
    for feature in features:
        properties: dict[str, Any] = {"role": feature.role, "name": feature.name, "radius": feature.radius}
        properties |= {"floors": feature.floors} if feature.floors[1:] else {"floor": (*feature.floors, None)[0]}
        given = {key: value for key, value in properties.items() if value is not None}
        item = {"type": "Feature", "properties": given, "geometry": mapping(feature.geometry)}
        lines.append(json.dumps(item, ensure_ascii=False))
    declared = "" if crs == DEGREES else f'"crs": {json.dumps({"type": "name", "properties": {"name": crs}})}, '
    body = ",\n".join(lines)
    with replacing(path) as temporary:
        temporary.write_text(f'{{"type": "FeatureCollection", {declared}"features": [\n{body}\n]}}\n', "utf-8")
