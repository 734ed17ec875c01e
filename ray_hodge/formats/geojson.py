"""Writing features as GeoJSON, and the `crs` member that its readers share."""

import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from shapely.geometry import mapping

from ray_hodge.base.errors import InputError
from ray_hodge.domain.coordinates.frame import DEGREES, LOCAL, crs_named
from ray_hodge.domain.networks.relevance import pairs_text
from ray_hodge.domain.plans.features import Feature
from ray_hodge.formats.writing import check_file_writable, replacing

GEOJSON_SUFFIXES = (".geojson",)
CLEANING_FIELDS = (
    "tracks_max_speed",
    "tracks_max_gap",
    "tracks_max_error",
)  # a gate's own max_speed may be a speed limit
# GDAL takes a file with no system, or with one that it does not know, to be in degrees.
_LOCAL_SYSTEM = 'LOCAL_CS["local",UNIT["metre",1],AXIS["x",EAST],AXIS["y",NORTH]]'


def system_named(crs: str) -> str:
    """A coordinate system as other programs know it."""
    return _LOCAL_SYSTEM if crs == LOCAL else crs


def collection_lines(features: Iterable[str], crs: str) -> Iterator[str]:
    """The text of a FeatureCollection, with one feature a line, to be easy to edit."""
    system = {"type": "name", "properties": {"name": system_named(crs)}}
    declared = "" if crs == DEGREES else f'"crs": {json.dumps(system)}, '
    yield f'{{"type": "FeatureCollection", {declared}"features": [\n'
    for number, feature in enumerate(features):
        yield f",\n{feature}" if number else feature
    yield "\n]}\n"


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
    check_file_writable(path, *GEOJSON_SUFFIXES)
    lines = []
    for feature in features:
        properties: dict[str, Any] = {"role": feature.role, "name": feature.name, "radius": feature.radius}
        properties |= {"floors": feature.floors} if feature.floors[1:] else {"floor": (*feature.floors, None)[0]}
        properties |= {"gate_key": feature.key, "min_stop": feature.min_stop}
        properties["counts_for"] = None if feature.counts_for is None else pairs_text(feature.counts_for)
        properties |= {"found_id": feature.identity, "is_zone": feature.is_zone or None}
        properties |= {"stop_radius": feature.stop_radius, "min_trip_radius": feature.min_trip_radius}
        properties |= zip(("anchor_x", "anchor_y"), feature.anchor or (), strict=False)
        properties |= zip(CLEANING_FIELDS, feature.cleaning or (), strict=False)
        given = {key: value for key, value in properties.items() if value is not None}
        item = {"type": "Feature", "properties": given, "geometry": mapping(feature.geometry)}
        lines.append(json.dumps(item, ensure_ascii=False))
    with replacing(path) as temporary:
        temporary.write_text("".join(collection_lines(lines, crs)), "utf-8")
