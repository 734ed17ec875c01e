"""Writes features as GeoJSON, and parses the `crs` member for the GeoJSON readers of domains and of tracks."""

import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from shapely.geometry import mapping

from ray_hodge.base.errors import InputError
from ray_hodge.domain.coordinates.frame import DEGREES, LOCAL, parse_crs
from ray_hodge.domain.networks.relevance import format_gate_pairs
from ray_hodge.domain.plans.features import Feature
from ray_hodge.formats.writing import atomic_write, check_file_writable

GEOJSON_SUFFIXES = (".geojson",)

# The properties that store the limits for cleaning tracks. They have a prefix, as a gate's own max_speed may be a
# speed limit.
CLEANING_FIELDS = ("tracks_max_speed", "tracks_max_gap", "tracks_max_error")

# GDAL takes a file with no system, or with one that it does not know, to be in degrees.
_LOCAL_SYSTEM = 'LOCAL_CS["local",UNIT["metre",1],AXIS["x",EAST],AXIS["y",NORTH]]'


def crs_for_export(crs: str) -> str:
    """Return the text by which other programs know a coordinate system, which for local coordinates is WKT."""
    return _LOCAL_SYSTEM if crs == LOCAL else crs


def collection_lines(features: Iterable[str], crs: str) -> Iterator[str]:
    """Yield the text of a GeoJSON FeatureCollection, with one feature a line so that it is easy to edit."""
    system = {"type": "name", "properties": {"name": crs_for_export(crs)}}
    declared = "" if crs == DEGREES else f'"crs": {json.dumps(system)}, '
    yield f'{{"type": "FeatureCollection", {declared}"features": [\n'
    for number, feature in enumerate(features):
        yield f",\n{feature}" if number else feature
    yield "\n]}\n"


def declared_crs(document: dict[str, Any], origin: str) -> str | None:
    """Return the coordinate system that a GeoJSON document names in its `crs` member, or None if it has none."""
    match document.get("crs"):
        case None:
            return None
        case str(name) | {"properties": {"name": str(name)}}:
            return parse_crs(name, origin)
        case {"properties": {"code": int(code)}}:
            return parse_crs(f"EPSG:{code}", origin)
    raise InputError(f'{origin}: its "crs" has no name. Remove it, and name the coordinate system with --crs.')


def write_geojson(path: Path, features: Sequence[Feature], crs: str) -> None:
    """Write a domain's features, such as obstacles and gates, to a GeoJSON file."""
    check_file_writable(path, *GEOJSON_SUFFIXES)
    lines = []
    for feature in features:
        item = {"type": "Feature", "properties": _properties_of(feature), "geometry": mapping(feature.geometry)}
        lines.append(json.dumps(item, ensure_ascii=False))

    with atomic_write(path) as temporary:
        temporary.write_text("".join(collection_lines(lines, crs)), "utf-8")


def _properties_of(feature: Feature) -> dict[str, Any]:
    """Build the GeoJSON properties of a domain's feature, leaving out those that have no value."""
    properties: dict[str, Any] = {"role": feature.role, "name": feature.name, "radius": feature.radius}
    if len(feature.floors) > 1:
        properties["floors"] = feature.floors
    elif feature.floors:
        properties["floor"] = feature.floors[0]

    properties |= {
        "gate_key": feature.key,
        "min_stop": feature.min_stop,
        "counts_for": None if feature.counts_for is None else format_gate_pairs(feature.counts_for),
        "found_id": feature.identity,
        "is_zone": feature.is_zone or None,
        "stop_radius": feature.stop_radius,
        "min_trip_radius": feature.min_trip_radius,
    }
    if feature.anchor:
        properties.update(zip(("anchor_x", "anchor_y"), feature.anchor, strict=False))
    if feature.cleaning:
        properties.update(zip(CLEANING_FIELDS, feature.cleaning, strict=False))
    return {key: value for key, value in properties.items() if value is not None}
