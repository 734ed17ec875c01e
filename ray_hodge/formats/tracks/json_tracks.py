"""Tracks in JSON: GeoJSON points or lines, OGC Moving Features, and plain records."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted, listed, log
from ray_hodge.domain.coordinates.frame import could_be_degrees
from ray_hodge.domain.plans.features import floor_name
from ray_hodge.formats.decisions import Decision
from ray_hodge.formats.documents import json_values
from ray_hodge.formats.geojson import declared_crs
from ray_hodge.formats.iso_times import seconds_of
from ray_hodge.formats.sense.parts import joined
from ray_hodge.formats.sources import Source
from ray_hodge.formats.tables.header import key_of
from ray_hodge.formats.tracks.nested import frame_of, unnested
from ray_hodge.formats.tracks.recordings import Recording, rows_of_recordings
from ray_hodge.formats.tracks.rows import DOMAIN_ROLES, NoTracksError, Rows
from ray_hodge.formats.tracks.tables import rows_of_frame
from ray_hodge.formats.tracks.timeline import is_timeline, timeline_fixes
from ray_hodge.formats.tracks.timing import LINE_STARTS
from ray_hodge.trips.fixes.tracks import ReadContext

_NAMES = "track", "track_id", "traj_id", "trajectory_id", "trip_id", "mmsi", "vehicle_id", "name", "id"
_TIMES = "datetimes", "coordtimes", "times", "timestamps", "time"
_LINES = {"LineString", "MultiLineString", "MovingPoint"}


def read_json_tracks(source: Source, reading: ReadContext) -> Rows:
    values = json_values(source, "Correct it, or export it again.", reading.hints.get("encoding"))
    return rows_of_json(source, values[0] if len(values) == 1 else values, reading)


def rows_of_json(source: Source, document: Any, reading: ReadContext) -> Rows:
    if is_timeline(document):
        return rows_of_frame(frame_of(timeline_fixes(document, source.name)), source, reading)
    items = _items(document)
    if not items or not all(isinstance(item, dict) for item in items):
        raise InputError(
            f"{source.name} holds no tracks. Give GeoJSON, MF-JSON, or a list with an object for each fix."
        )
    if not any("geometry" in item or "temporalGeometry" in item for item in items):
        return rows_of_frame(unnested(items, reading), source, reading)

    if any(_properties(item).get("role") in DOMAIN_ROLES for item in items):
        raise NoTracksError(f"{source.name} holds gates or obstacles. Give tracks; the domain comes before them.")
    shapes = [item.get("temporalGeometry") or item.get("geometry") for item in items]
    kinds = [str(shape.get("type")) if isinstance(shape, dict) else None for shape in shapes]
    wanted = _LINES if _LINES & set(kinds) else {"Point", None}
    others = Counter(kind or "empty" for kind in kinds if kind not in wanted)
    if wanted is not _LINES and "Point" not in kinds:
        raise NoTracksError(
            f"{source.name} holds no lines and no points, only {listed([kind or 'empty' for kind in set(kinds)])} "
            "features. Give tracks; the domain comes before them."
        )
    if others:
        log.warning(
            f"{source.name}: passed over {listed([counted(n, f'{kind} feature') for kind, n in others.items()])}"
        )
    chosen = [(number, items[number], shapes[number]) for number, kind in enumerate(kinds) if kind in wanted]
    rows = _of_lines(source, chosen, reading) if wanted is _LINES else _of_points(source, chosen, reading)
    crs = declared_crs(document, source.name) if isinstance(document, dict) else None
    if crs or could_be_degrees(rows.table[list(rows.axes)].median().fill_null(0).to_numpy()):
        return replace(rows, crs=crs)
    return replace(rows, table=rows.table.rename({"lon": "x", "lat": "y"}), axes=("x", "y"))


def _items(document: Any) -> list[Any]:
    match document:
        case list():
            return document
        case {"features": list(features)}:
            return features
        case {"coordinates": _, "type": _}:
            return [{"geometry": document}]
        case dict() if not {"geometry", "temporalGeometry"} & document.keys():
            lists = [value for value in document.values() if isinstance(value, list) and value]
            return lists[0] if len(lists) == 1 and isinstance(lists[0][0], dict) else [document]
    return [document]


def _properties(feature: dict[str, Any]) -> dict[str, Any]:
    return feature["properties"] if isinstance(feature.get("properties"), dict) else {}


def _of_points(source: Source, features: list[tuple[int, Any, Any]], reading: ReadContext) -> Rows:
    points = [_points(source, number, [(shape or {}).get("coordinates") or []])[0] for number, _, shape in features]
    place = frame_of([{"lon": x, "lat": y} for x, y in points]).cast(pl.Float64, strict=False)
    return rows_of_frame(frame_of([_properties(feature) for _, feature, _ in features]), source, reading, place)


def _of_lines(source: Source, features: list[tuple[int, Any, Any]], reading: ReadContext) -> Rows:
    recordings, decisions = [], list[Decision]()
    names, times_keys = (
        [given.lower()] if (given := reading.hints.get(option)) else usual
        for option, usual in (("track_column", _NAMES), ("time_column", _TIMES))
    )
    for number, feature, shape in features:
        about = {"id": feature.get("id")} | {str(key).lower(): value for key, value in _properties(feature).items()}
        nested = about.get("coordinateproperties")
        about |= (nested if isinstance(nested, dict) else {}) | (
            {"datetimes": shape["datetimes"]} if "datetimes" in shape else {}
        )
        places = shape.get("coordinates")
        times = next((about[key] for key in times_keys if isinstance(about.get(key), list)), None)
        if shape["type"] == "MultiLineString":
            with suppress(IndexError, TypeError, ValueError):  # such faults are named below
                if times is None and all(len(place) < 4 for part in places for place in part):
                    parts = [np.array([place[:2] for place in part], float).reshape(-1, 2) for part in places]
                    places = [joined(parts, source.name, decisions).tolist()]
            places, times = _flattened(places), times and _flattened(times)
        points = _points(source, number, places)
        if times is None:  # kepler.gl's trips have it as a fourth coordinate
            times = [place[3] if len(place) == 4 else None for place in places]
        if len(times) != len(points):
            raise InputError(
                f"{source.name}, feature {number + 1}: it has {counted(len(times), 'time')} for "
                f"{counted(len(points), 'point')}. Give each point one."
            )
        name = next((str(about[key]) for key in names if about.get(key) is not None), None)
        floor = None if about.get("floor") is None else floor_name(about["floor"])
        carried = {
            key: str(about[key.lower()]) for key in reading.hints.get("carry", ()) if about.get(key.lower()) is not None
        }
        x, y = [x for x, _ in points], [y for _, y in points]
        start = _line_start(about, reading.hints.get("time_column"), f"{source.name}, feature {number + 1}")
        recordings.append(Recording(name, x, y, times, floor=floor, start=start, carried=carried))
    if not any(each.x for each in recordings):
        raise InputError(f"{source.name} holds only empty lines. Export it again.")
    return replace(rows_of_recordings(source, recordings), decisions=tuple(decisions))


def _line_start(about: dict[str, Any], time_column: str | None, where: str) -> float | None:
    """The time of a line as a whole, from the property that --time-column names or that has a usual name."""
    keys = (
        [time_column.lower()]
        if time_column
        else [key for key in about if key_of(key) in (*LINE_STARTS, "time", "timestamp")]
    )
    values = [about[key] for key in keys if isinstance(about.get(key), str | int | float)]
    if not values:
        return None
    start = seconds_of(pl.Series([str(values[0]).strip()]))[0]
    if start is None and time_column:
        raise InputError(f"{where}: {str(values[0])[:40]!r} is no time. Write it as ISO 8601 (2020-12-01T11:31:39Z).")
    return start


def _flattened(parts: Any) -> Any:
    is_nested = isinstance(parts, list | tuple) and all(isinstance(part, list | tuple) for part in parts)
    return [item for part in parts for item in part] if is_nested else parts


def _points(source: Source, number: int, places: Any) -> list[list[Any]]:
    if not isinstance(places, list | tuple) or not all(isinstance(place, list | tuple) for place in places):
        raise InputError(f"{source.name}, feature {number + 1}: its coordinates are no points. Correct them.")
    return [[*place, None, None][:2] for place in places]
