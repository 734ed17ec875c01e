"""Recovering the routes behind bare class ids, which a user may give as the allowed routes.

A class id is a hash, and cannot be inverted. So likely routes are hashed until one has the id: first those with few
turns, round the landmarks that are nearest to the direct way.
"""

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

_MAX_GUESSES = 1_000_000  # in all, which takes a few seconds
_MAX_TURNS = 6


def guess_routes(class_ids: Iterable[str], layout: Layout, by: str) -> list[Route]:
    """Find the routes that have the given class ids, by hashing likely routes. An id that none has is left out."""
    wanted = set(class_ids)
    routes = []
    ids = ClassIds(layout.domain)
    pairs: list[Any] = list(product(layout.domain.gates, repeat=2))

    for turn_count, (source, target) in product(range(_MAX_TURNS + 1), pairs):
        if not wanted:
            break
        guesses: Iterable[Word] = [[]]  # the direct way
        if turn_count:
            landmarks = _landmarks_nearest_first(layout, source.anchor, target.anchor)
            guesses = _guess_turns(landmarks, turn_count, by)

        guess_limit = _MAX_GUESSES // (_MAX_TURNS * len(pairs)) + 1
        for turns in islice(guesses, guess_limit):
            winding = dict(turns)
            word = turns if by == "homotopy" else None
            class_id = ids.of(source.name, target.name, winding, word)
            if class_id in wanted:
                wanted.remove(class_id)
                routes.append(Route(class_id, source.name, target.name, winding, word))
    return routes


def _landmarks_nearest_first(layout: Layout, start: Any, stop: Any) -> list[str]:
    """List by name the landmarks that a route may turn round, in the order in which to try them when guessing it.

    They are those that have cuts. On a plan, the nearest to the line between the two gates' anchors is first.
    """
    domain = layout.domain
    numbers = np.intersect1d(layout.landmark_numbers, layout.facts.cut_name)
    if isinstance(domain, Plan):
        shapes = [obstacle.geometry for obstacle in domain.obstacles]
        shapes += [shapely.Point(ladder.feet[0]) for ladder in domain.ladders]
        direct_line = shapely.LineString([start, stop])
        distances = shapely.distance([shapes[number] for number in numbers], direct_line)
        numbers = numbers[np.argsort(distances, kind="stable")]
    return [domain.names[number] for number in numbers]


def _guess_turns(names: Sequence[str], turn_count: int, by: str) -> Iterator[Word]:
    """Yield candidate routes to test against a class id: every way to turn once round `turn_count` different landmarks.

    Each turn may be in either direction.

    All the ways that use only the first names come before any that uses a later one.
    """
    for last in range(turn_count - 1, len(names)):
        for others in combinations(names[:last], turn_count - 1):
            chosen = sorted([*others, names[last]])
            orders = permutations(chosen) if by == "homotopy" else [chosen]
            for order in orders:
                for signs in product((1, -1), repeat=turn_count):
                    yield list(zip(order, signs, strict=True))
