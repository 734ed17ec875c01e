"""Allowed routes, and the two alerts: for a trip that took another route, and for a mover that strays from them all."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from ray_hodge.base.notes import join_with_and
from ray_hodge.trips.records import Trip, Word, iso, time_from_seconds

# An alert mentions a gap between fixes that is longer than both of these.
_SILENCE_SECONDS = 300
_SILENCE_SHARE = 0.1  # of its trip's duration

_TRIP_KEYS = "track", "trip", "source", "target", "start", "end", "class", "label"  # that an alert copies from its trip
_HOUR = 3600


@dataclass(frozen=True)
class Route:
    """An allowed route: a class of trips between two gates that raises no alert."""

    class_id: str
    source: str
    target: str
    winding: dict[str, int]
    word: Word | None
    label: str = ""


class RouteWatch:
    """Checks finished trips against the allowed routes between their gates, and words an alert for any other route."""

    def __init__(self, routes: Iterable[Route]) -> None:
        self._allowed: dict[tuple[str, str], dict[str, Route]] = defaultdict(dict)  # by gates, and then by class id
        for route in routes:
            self._allowed[route.source, route.target][route.class_id] = route

    def alert(self, trip: Trip) -> dict[str, Any] | None:
        """Make the alert for a trip that took no allowed route, naming how it differs from the nearest allowed one.

        Gives None if the trip's route is allowed, or if no routes were set between its gates.
        """
        allowed = self._allowed.get((trip.source, trip.target))
        if not allowed or trip.class_id in allowed:
            return None

        expected = min(allowed.values(), key=lambda route: (len(_other_sides(trip, route)), route.class_id))
        obstacles = _other_sides(trip, expected)
        if obstacles:
            fault = "on the wrong side"
        else:
            letters = [*(trip.word or []), *(expected.word or [])]
            obstacles = sorted({name for name, _ in letters})
            fault = "in the wrong order"

        record = trip.record()
        alert = {key: record[key] for key in _TRIP_KEYS}
        alert["expected"] = expected.class_id
        alert["obstacles"] = obstacles
        alert["uncertain"] = trip.uncertain
        alert["message"] = (
            f"{trip.track} passed {join_with_and(obstacles)} {fault}, from {trip.source} to {trip.target}"
        )
        return _with_silence(alert, trip.longest_gap or 0, trip.duration or 0)


def straying_alert(track: str, source: str, start: float, fix: dict[str, Any], longest_gap: float) -> dict[str, Any]:
    """Make the alert for a mover that is still under way, and has left every known route from its gate at some fix."""
    alert = {"track": track, "source": source, "start": iso(time_from_seconds(start)), **fix}
    alert["message"] = f"{track} has left every known route from {source}"
    duration = datetime.fromisoformat(fix["time"]).timestamp() - start
    return _with_silence(alert, longest_gap, duration)


def _with_silence(alert: dict[str, Any], gap: float, duration: float) -> dict[str, Any]:
    """Add a caveat to an alert if its trip had a long gap between fixes, across which the way is only a guess."""
    is_long = gap > max(_SILENCE_SECONDS, _SILENCE_SHARE * duration)
    if not is_long:
        return alert
    gap_text = f"{gap / _HOUR:.1f} h" if gap >= 2 * _HOUR else f"{gap / 60:.0f} min"
    message = f"{alert['message']}. This rests on a straight line across a silence of {gap_text}"
    return alert | {"message": message, "silence": gap}


def _other_sides(trip: Trip, route: Route) -> list[str]:
    """List the landmarks about which a trip's winding differs from a route's."""
    differences = trip.winding.items() ^ route.winding.items()
    return sorted({name for name, _ in differences})
