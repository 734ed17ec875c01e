"""Writing features as GeoJSON, and the `crs` member that its readers share."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from shapely.geometry import mapping

from ray_hodge.base.errors import InputError
from ray_hodge.domain.features import Feature
from ray_hodge.domain.frame import DEGREES, crs_named
from ray_hodge.formats.writing import check_file_writable, replacing

GEOJSON_SUFFIXES = (".geojson",)


def declared_crs(document: dict[str, Any], origin: str) -> str | None:
    match document.get("crs"):
        case None:
            return None
        case str(name) | {"properties": {"name": str(name)}}:
            return crs_named(name, origin)
        case {"properties": {"code": int(code)}}:
            return crs_named(f"EPSG:{code}", origin)
    raise InputError(f'{origin}: its "crs" has no name. Remove it, and name the coordinate system with --crs.')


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
