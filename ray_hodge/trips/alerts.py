"""Allowed routes, and the alert for a trip that took another between the same gates."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, islice, permutations, product
from typing import Any

import numpy as np
import shapely

from ray_hodge.base.notes import listed
from ray_hodge.domain.layout import Layout
from ray_hodge.domain.plan import Plan
from ray_hodge.trips.records import Trip, Word, class_id

_GUESSES = 1_000_000  # at the route behind a class id: a few seconds
_MOST_TURNS = 6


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
        self.class_ids = sorted(key for routes in self._allowed.values() for key in routes)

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


def routes_behind(class_ids: Iterable[str], layout: Layout, by: str) -> list[Route]:
    """An id is a hash, so this tries routes: first those with few turns, round the landmarks nearest the direct way."""
    wanted, found = set(class_ids), []
    pairs: list[Any] = list(product(layout.domain.gates, repeat=2))
    for size, (source, target) in product(range(_MOST_TURNS + 1), pairs):
        if not wanted:
            break
        turns = _turns(_nearest_first(layout, source.anchor, target.anchor), size, by) if size else iter([[]])
        for word in islice(turns, _GUESSES // (_MOST_TURNS * len(pairs)) + 1):
            key = class_id(source.name, target.name, {"word": word} if word and by == "homotopy" else word)
            if key in wanted:
                wanted.remove(key)
                found.append(Route(key, source.name, target.name, dict(word), word if by == "homotopy" else None))
    return found


def _nearest_first(layout: Layout, start: Any, stop: Any) -> list[str]:
    domain, numbers = layout.domain, np.intersect1d(layout.landmark_numbers, layout.mesh.cut_name)
    if isinstance(domain, Plan):
        shapes = [each.geometry for each in domain.obstacles] + [shapely.Point(each.feet[0]) for each in domain.ladders]
        distances = shapely.distance([shapes[number] for number in numbers], shapely.LineString([start, stop]))
        numbers = numbers[np.argsort(distances, kind="stable")]
    return [domain.names[number] for number in numbers]


def _turns(names: Sequence[str], size: int, by: str) -> Iterator[Word]:
    """One turn round each of `size` names. All that use only the first names come before any that use a later one."""
    for last in range(size - 1, len(names)):
        for others in combinations(names[:last], size - 1):
            chosen = sorted([*others, names[last]])
            for order, signs in product(permutations(chosen) if by == "homotopy" else [chosen], _signs(size)):
                yield list(zip(order, signs, strict=True))


def _signs(size: int) -> Iterator[tuple[int, ...]]:
    return product((1, -1), repeat=size)
