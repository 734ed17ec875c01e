"""Reading Google Timeline's exports from a phone, which list paths and raw positions among what Google has inferred."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import log

_SEGMENT_KINDS = {"timelinePath", "visit", "activity"}
_SAMPLE_SEGMENTS = 10


def is_timeline(document: Any) -> bool:
    """Tell whether a JSON document is a Google Timeline export.

    Android exports an object of segments and signals, and iOS a list of segments.
    """
    if isinstance(document, dict):
        return "semanticSegments" in document or "rawSignals" in document
    segments = _objects_in(document)[:_SAMPLE_SEGMENTS]
    return any(_SEGMENT_KINDS & segment.keys() and "startTime" in segment for segment in segments)


def timeline_fixes(document: Any, origin: str) -> list[dict[str, Any]]:
    """Make a record of each point of a path, and of each raw position, in a Google Timeline export."""
    sections = document if isinstance(document, dict) else {"semanticSegments": document}
    fixes = [fix for segment in _objects_in(sections.get("semanticSegments")) for fix in _path_fixes(segment)]

    signals = _objects_in(sections.get("rawSignals"))
    for raw in _objects_in([signal.get("position") for signal in signals]):
        fixes.append(
            {"time": raw.get("timestamp"), "lat_lon": raw.get("LatLng"), "accuracy": raw.get("accuracyMeters")}
        )

    if not fixes:
        raise InputError(f"{origin} is a Google Timeline export with no paths or positions. Export it on the phone.")
    log.info(f"{origin}: took the paths and positions of a Google Timeline export, and not its visits and activities")
    return fixes


def _path_fixes(segment: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield a record for each point of a Timeline segment's path, timed by itself or from the segment's start."""
    for point in _objects_in(segment.get("timelinePath")):
        time = point.get("time")
        with suppress(KeyError, OverflowError, TypeError, ValueError):
            offset = timedelta(minutes=float(point["durationMinutesOffsetFromStartTime"]))
            time = (datetime.fromisoformat(segment["startTime"]) + offset).isoformat()
        yield {"time": time, "lat_lon": point.get("point")}


def _objects_in(values: Any) -> list[dict[str, Any]]:
    """Pick the objects out of a JSON list. A value that is no list has none."""
    if not isinstance(values, list):
        return []
    return [value for value in values if isinstance(value, dict)]
