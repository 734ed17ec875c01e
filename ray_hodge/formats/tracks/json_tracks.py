"""Reading tracks from JSON: GeoJSON points or lines, OGC Moving Features, and plain records."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import count_with_noun, join_with_and, log
from ray_hodge.domain.coordinates.frame import could_be_degrees
from ray_hodge.domain.plans.features import floor_name
from ray_hodge.formats.decisions import Decision
from ray_hodge.formats.documents import json_values
from ray_hodge.formats.geojson import declared_crs
from ray_hodge.formats.iso_times import parse_iso_or_epoch
from ray_hodge.formats.sense.line_parts import join_parts
from ray_hodge.formats.sources import Source
from ray_hodge.formats.tables.header import column_key
from ray_hodge.formats.tracks.degrees import median_position
from ray_hodge.formats.tracks.nested import flatten_records, frame_of_records
from ray_hodge.formats.tracks.recordings import Recording, rows_of_recordings
from ray_hodge.formats.tracks.rows import DOMAIN_ROLES, NoTracksError, Rows
from ray_hodge.formats.tracks.tables import rows_of_frame
from ray_hodge.formats.tracks.timeline import is_timeline, timeline_fixes
from ray_hodge.formats.tracks.timing import LINE_START_NAMES
from ray_hodge.trips.fixes.tracks import ReadContext

# The properties that usually hold a line's name, the times of its points, and the time of the line as a whole.
_NAME_KEYS = "track", "track_id", "traj_id", "trajectory_id", "trip_id", "mmsi", "vehicle_id", "name", "id"
_TIMES_KEYS = "datetimes", "coordtimes", "times", "timestamps", "time"
_START_KEYS = (*LINE_START_NAMES, "time", "timestamp")

_LINE_TYPES = {"LineString", "MultiLineString", "MovingPoint"}
_POINT_TYPES = {"Point", None}  # a feature with no geometry is a fix with no position


class _Feature(NamedTuple):
    """One feature of a GeoJSON or Moving Features file, as it was parsed and not yet checked."""

    number: int  # from 1, for messages
    item: dict[str, Any]
    geometry: Any

    @property
    def geometry_type(self) -> str | None:
        return str(self.geometry.get("type")) if isinstance(self.geometry, dict) else None


def read_json_tracks(source: Source, context: ReadContext) -> Rows:
    """Read the fixes in a file that holds one JSON value, or a sequence of them."""
    values = json_values(source, "Correct it, or export it again.", context.hints.get("encoding"))
    return rows_of_json(source, values[0] if len(values) == 1 else values, context)


def rows_of_json(source: Source, document: Any, context: ReadContext) -> Rows:
    """Read the fixes in a parsed JSON document: a Google Timeline export, a list of records, or features."""
    if is_timeline(document):
        return rows_of_frame(frame_of_records(timeline_fixes(document, source.name)), source, context)

    items = _items_in(document)
    if not items or not all(isinstance(item, dict) for item in items):
        raise InputError(
            f"{source.name} holds no tracks. Give GeoJSON, MF-JSON, or a list with an object for each fix."
        )
    if not any(map(_is_feature, items)):
        return rows_of_frame(flatten_records(items, context), source, context)

    rows = _rows_of_features(source, items, context)
    crs = declared_crs(document, source.name) if isinstance(document, dict) else None
    if crs or could_be_degrees(median_position(rows)):
        return replace(rows, crs=crs)
    return replace(rows, table=rows.table.rename({"lon": "x", "lat": "y"}), axes=("x", "y"))


def _items_in(document: Any) -> list[Any]:
    """Find the list of features or records in a JSON document, which may also be a single one or a bare geometry."""
    match document:
        case list():
            return document
        case {"features": list(features)}:
            return features
        case {"coordinates": _, "type": _}:
            return [{"geometry": document}]
        case dict() if not _is_feature(document):
            lists = [value for value in document.values() if isinstance(value, list) and value]
            is_wrapper = len(lists) == 1 and isinstance(lists[0][0], dict)
            return lists[0] if is_wrapper else [document]
    return [document]


def _is_feature(item: dict[str, Any]) -> bool:
    return "geometry" in item or "temporalGeometry" in item


def _properties(item: dict[str, Any]) -> dict[str, Any]:
    return item["properties"] if isinstance(item.get("properties"), dict) else {}


def _rows_of_features(source: Source, items: list[dict[str, Any]], context: ReadContext) -> Rows:
    """Read the features that are lines, or if there are none, those that are points. Warns of the others."""
    if any(_properties(item).get("role") in DOMAIN_ROLES for item in items):
        raise NoTracksError(f"{source.name} holds gates or obstacles. Give tracks; the domain comes before them.")

    features = [
        _Feature(number, item, item.get("temporalGeometry") or item.get("geometry"))
        for number, item in enumerate(items, 1)
    ]
    types = [feature.geometry_type for feature in features]
    has_lines = not _LINE_TYPES.isdisjoint(types)
    if not has_lines and "Point" not in types:
        raise NoTracksError(
            f"{source.name} holds no lines and no points, "
            f"only {join_with_and([kind or 'empty' for kind in set(types)])} "
            "features. Give tracks; the domain comes before them."
        )

    wanted = _LINE_TYPES if has_lines else _POINT_TYPES
    unwanted_counts = Counter(kind or "empty" for kind in types if kind not in wanted)
    if unwanted_counts:
        unwanted = [count_with_noun(count, f"{kind} feature") for kind, count in unwanted_counts.items()]
        log.warning(f"{source.name}: passed over {join_with_and(unwanted)}")

    chosen = [feature for feature, kind in zip(features, types, strict=True) if kind in wanted]
    return _rows_of_lines(source, chosen, context) if has_lines else _rows_of_points(source, chosen, context)


def _rows_of_points(source: Source, features: list[_Feature], context: ReadContext) -> Rows:
    """Read point features as a table with a fix in each row, and a column for each property."""
    points = []
    for feature in features:
        geometry = feature.geometry or {}
        if not isinstance(geometry, dict):
            raise InputError(f"{source.name}, feature {feature.number}: its geometry is no object. Correct it.")
        coordinates = geometry.get("coordinates") or []
        ((x, y),) = _xy_pairs([coordinates], source, feature)
        points.append({"lon": x, "lat": y})

    positions = frame_of_records(points).cast(pl.Float64, strict=False)
    properties = frame_of_records([_properties(feature.item) for feature in features])
    return rows_of_frame(properties, source, context, positions)


def _rows_of_lines(source: Source, features: list[_Feature], context: ReadContext) -> Rows:
    decisions: list[Decision] = []
    recordings = [_read_line(source, feature, context.hints, decisions) for feature in features]
    if not any(recording.x for recording in recordings):
        raise InputError(f"{source.name} holds only empty lines. Export it again.")
    return replace(rows_of_recordings(source, recordings), decisions=tuple(decisions))


def _read_line(source: Source, feature: _Feature, hints: Mapping[str, Any], decisions: list[Decision]) -> Recording:
    """Read one GeoJSON line feature as a track, and add any guesses about the order of its parts to `decisions`."""
    properties = _line_properties(feature)
    times_keys = _keys_to_try(hints.get("time_column"), _TIMES_KEYS)
    times = next((properties[key] for key in times_keys if isinstance(properties.get(key), list)), None)

    coordinates = feature.geometry.get("coordinates")
    if feature.geometry["type"] == "MultiLineString":
        if times is None:
            coordinates = _join_untimed_parts(coordinates, source.name, decisions)
        coordinates = _concatenate(coordinates)
        times = _concatenate(times)

    points = _xy_pairs(coordinates, source, feature)
    if times is None:  # kepler.gl's trips have the time as a fourth coordinate
        times = [point[3] if len(point) == 4 else None for point in coordinates]
    where = f"{source.name}, feature {feature.number}"
    if len(times) != len(points):
        raise InputError(
            f"{where}: it has {count_with_noun(len(times), 'time')} for {count_with_noun(len(points), 'point')}. "
            "Give each point one."
        )

    name_keys = _keys_to_try(hints.get("track_column"), _NAME_KEYS)
    floor = properties.get("floor")
    carried = {name: properties.get(name.lower()) for name in hints.get("carry", ())}
    return Recording(
        name=next((str(properties[key]) for key in name_keys if properties.get(key) is not None), None),
        x=[x for x, _ in points],
        y=[y for _, y in points],
        times=times,
        floor=None if floor is None else floor_name(floor),
        start=_read_line_start(properties, hints.get("time_column"), where),
        carried={name: str(value) for name, value in carried.items() if value is not None},
    )


def _line_properties(feature: _Feature) -> dict[str, Any]:
    """Gather a GeoJSON line's id, properties and lists for each point, among which to find its track's name and times.

    The properties' keys are put in lower case.
    """
    properties = {"id": feature.item.get("id")}
    properties |= {str(key).lower(): value for key, value in _properties(feature.item).items()}

    point_properties = properties.get("coordinateproperties")
    if isinstance(point_properties, dict):
        properties |= point_properties
    if "datetimes" in feature.geometry:
        properties["datetimes"] = feature.geometry["datetimes"]
    return properties


def _keys_to_try(flagged_key: str | None, usual_keys: Sequence[str]) -> Sequence[str]:
    return [flagged_key.lower()] if flagged_key else usual_keys


def _join_untimed_parts(parts: Any, origin: str, decisions: list[Decision]) -> Any:
    """Join a MultiLineString's parts into one, in the order in which they meet, unless its points carry times."""
    with suppress(IndexError, TypeError, ValueError):  # such faults are reported when the points are read
        if all(len(point) < 4 for part in parts for point in part):
            arrays = [np.array([point[:2] for point in part], float).reshape(-1, 2) for part in parts]
            return [join_parts(arrays, origin, decisions).tolist()]
    return parts


def _read_line_start(properties: dict[str, Any], time_column: str | None, where: str) -> float | None:
    """Read the start time of a track that is a GeoJSON line, from --time-column or a property with a usual name."""
    keys = [time_column.lower()] if time_column else [key for key in properties if column_key(key) in _START_KEYS]
    values = [properties[key] for key in keys if isinstance(properties.get(key), str | int | float)]
    if not values:
        return None

    text = str(values[0])
    start = parse_iso_or_epoch(pl.Series([text.strip()]))[0]
    if start is None and time_column:
        raise InputError(f"{where}: {text[:40]!r} is no time. Write it as ISO 8601 (2020-12-01T11:31:39Z).")
    return start


def _is_list_of_lists(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(item, list | tuple) for item in value)


def _concatenate(parts: Any) -> Any:
    """Merge the coordinates or times of a MultiLineString's parts into one list. Any other value is left as it is."""
    return [item for part in parts for item in part] if _is_list_of_lists(parts) else parts


def _xy_pairs(coordinates: Any, source: Source, feature: _Feature) -> list[list[Any]]:
    """Take the first two coordinates of each of a feature's points, with None for any that is missing."""
    if not _is_list_of_lists(coordinates):
        raise InputError(f"{source.name}, feature {feature.number}: its coordinates are no points. Correct them.")
    return [[*point, None, None][:2] for point in coordinates]
