"""Google Timeline's exports from a phone, which list paths and raw positions among what Google has inferred."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import log

_SEGMENT_KINDS = {"timelinePath", "visit", "activity"}


def is_timeline(document: Any) -> bool:
    """Android exports an object of segments and signals, and iOS a list of segments."""
    if isinstance(document, dict):
        return bool(document.keys() & {"semanticSegments", "rawSignals"})
    return any(_SEGMENT_KINDS & each.keys() and "startTime" in each for each in _objects(document)[:10])


def timeline_fixes(document: Any, origin: str) -> list[dict[str, Any]]:
    """A record for each point of a path, and for each raw position."""
    parts = document if isinstance(document, dict) else {"semanticSegments": document}
    fixes = [fix for segment in _objects(parts.get("semanticSegments")) for fix in _path_fixes(segment)]
    for position in _objects([signal.get("position") for signal in _objects(parts.get("rawSignals"))]):
        place = position.get("LatLng")
        fixes.append({"time": position.get("timestamp"), "lat_lon": place, "accuracy": position.get("accuracyMeters")})
    if not fixes:
        raise InputError(f"{origin} is a Google Timeline export with no paths or positions. Export it on the phone.")
    log.info(f"{origin}: took the paths and positions of a Google Timeline export, and not its visits and activities")
    return fixes


def _path_fixes(segment: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for point in _objects(segment.get("timelinePath")):
        time = point.get("time")
        with suppress(KeyError, OverflowError, TypeError, ValueError):
            offset = timedelta(minutes=float(point["durationMinutesOffsetFromStartTime"]))
            time = (datetime.fromisoformat(segment["startTime"]) + offset).isoformat()
        yield {"time": time, "lat_lon": point.get("point")}


def _objects(values: Any) -> list[dict[str, Any]]:
    return [each for each in values if isinstance(each, dict)] if isinstance(values, list) else []
