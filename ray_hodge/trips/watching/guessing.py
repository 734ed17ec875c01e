"""Finding the routes behind bare class ids."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, islice, permutations, product
from typing import Any

import numpy as np
import shapely

from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.trips.classifying.class_ids import ClassIds
from ray_hodge.trips.records import Word
from ray_hodge.trips.watching.alerts import Route

_GUESSES = 1_000_000  # at the route behind a class id: a few seconds
_MOST_TURNS = 6


def routes_behind(class_ids: Iterable[str], layout: Layout, by: str) -> list[Route]:
    """An id is a hash, so this tries routes: first those with few turns, round the landmarks nearest the direct way."""
    wanted, found = set(class_ids), []
    ids = ClassIds(layout.domain)
    pairs: list[Any] = list(product(layout.domain.gates, repeat=2))
    for size, (source, target) in product(range(_MOST_TURNS + 1), pairs):
        if not wanted:
            break
        turns = _turns(_nearest_first(layout, source.anchor, target.anchor), size, by) if size else iter([[]])
        for word in islice(turns, _GUESSES // (_MOST_TURNS * len(pairs)) + 1):
            key = ids.of(source.name, target.name, dict(word), word if by == "homotopy" else None)
            if key in wanted:
                wanted.remove(key)
                found.append(Route(key, source.name, target.name, dict(word), word if by == "homotopy" else None))
    return found


def _nearest_first(layout: Layout, start: Any, stop: Any) -> list[str]:
    domain, numbers = layout.domain, np.intersect1d(layout.landmark_numbers, layout.facts.cut_name)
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
