"""Allowed routes, and the alert for a trip that took another between the same gates."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from ray_hodge.base.notes import listed
from ray_hodge.trips.records import Trip, Word


@dataclass(frozen=True)
class Route:
    class_id: str
    source: str
    target: str
    winding: dict[str, int]
    word: Word | None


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
        return {key: record[key] for key in ("track", "trip", "source", "target", "start", "end", "class", "label")} | {
            "expected": expected,
            "obstacles": obstacles,
            "uncertain": trip.uncertain,
            "message": f"{trip.track} {fault}, from {trip.source} to {trip.target}",
        }


def _other_sides(trip: Trip, route: Route) -> list[str]:
    return sorted({name for name, _ in trip.winding.items() ^ route.winding.items()})


def _by_count(choice: tuple[list[str], str]) -> tuple[int, str]:
    return len(choice[0]), choice[1]
