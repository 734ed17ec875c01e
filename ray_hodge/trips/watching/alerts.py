"""Allowed routes, and the alerts for a trip that took another between the same gates, or has left them all."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from ray_hodge.base.notes import listed
from ray_hodge.trips.records import Trip, Word, iso, moment

_SILENCE_SECONDS, _SILENCE_SHARE = 300, 0.1  # of its trip. A gap beyond both is a long silence


@dataclass(frozen=True)
class Route:
    class_id: str
    source: str
    target: str
    winding: dict[str, int]
    word: Word | None
    label: str = ""


class RouteWatch:
    def __init__(self, routes: Iterable[Route]) -> None:
        self._allowed: dict[tuple[str, str], dict[str, Route]] = defaultdict(dict)
        for route in routes:
            self._allowed[route.source, route.target][route.class_id] = route

    def alert(self, trip: Trip) -> dict[str, Any] | None:
        """The alert for a trip off its route, with the obstacles by which it differs from the nearest allowed one."""
        allowed = self._allowed.get((trip.source, trip.target))
        if not allowed or trip.class_id in allowed:
            return None
        sides, expected = min(((_other_sides(trip, route), key) for key, route in allowed.items()), key=_by_count)
        obstacles = sides or sorted({name for name, _ in [*(trip.word or []), *(allowed[expected].word or [])]})
        fault = f"passed {listed(obstacles)} {'on the wrong side' if sides else 'in the wrong order'}"
        record = trip.record()
        alert = {
            key: record[key] for key in ("track", "trip", "source", "target", "start", "end", "class", "label")
        } | {
            "expected": expected,
            "obstacles": obstacles,
            "uncertain": trip.uncertain,
            "message": f"{trip.track} {fault}, from {trip.source} to {trip.target}",
        }
        return _with_silence(alert, trip.longest_gap or 0, trip.duration or 0)


def straying_alert(track: str, source: str, start: float, fix: dict[str, Any], longest_gap: float) -> dict[str, Any]:
    alert = {"track": track, "source": source, "start": iso(moment(start)), **fix}
    alert["message"] = f"{track} has left every known route from {source}"
    return _with_silence(alert, longest_gap, datetime.fromisoformat(fix["time"]).timestamp() - start)


def _with_silence(alert: dict[str, Any], gap: float, duration: float) -> dict[str, Any]:
    if not gap > max(_SILENCE_SECONDS, _SILENCE_SHARE * duration):
        return alert
    length = f"{gap / 3600:.1f} h" if gap >= 7200 else f"{gap / 60:.0f} min"
    message = f"{alert['message']}. This rests on a straight line across a silence of {length}"
    return alert | {"message": message, "silence": gap}


def _other_sides(trip: Trip, route: Route) -> list[str]:
    return sorted({name for name, _ in trip.winding.items() ^ route.winding.items()})


def _by_count(choice: tuple[list[str], str]) -> tuple[int, str]:
    return len(choice[0]), choice[1]
