"""The places where journeys begin and end far more often than they do round about."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.discovery.evidence import surprise
from ray_hodge.discovery.journeys import Journeys, usual

MOST_PLACES = 100
LEAST_TRIPS = 3  # between two places, for either to be kept
NOWHERE = -1
_SMALLEST, _WIDEST = 0.025, 0.2  # radii: of the usual journey's size, and of the size of those that end there
_STEP = 2**0.5  # from one radius to the next
_ROUND_ABOUT = 3  # times the radius. Ends that lie evenly along a road put a third of those within this in the disc
_ENOUGH = 0.7  # of the most journeys that any size of zone serves, for the smallest to be chosen
_MOST_TRIALS = 3000


@dataclass(frozen=True)
class Place:
    centre: Floats
    radius: float


def busy_places(journeys: Journeys, is_free: Callable[[Place], bool], at_least: int = 0) -> list[Place]:
    """Discs that do not overlap, the busiest first. With `at_least`, so many are given even on thin evidence.

    They are the clusters of ends; or zones round those, if the clusters alone serve far fewer journeys.
    """
    if not len(journeys):
        return []
    ends, sizes = journeys.places.reshape(2 * len(journeys), -1), journeys.sizes.repeat(2)
    smallest = _SMALLEST * usual(journeys.sizes)
    clusters, tree = _clusters(ends, sizes, smallest, is_free), KDTree(ends)
    radii = smallest * _STEP ** np.arange(1, np.log(_WIDEST * np.quantile(sizes, 0.9) / smallest) / np.log(_STEP) + 1)
    choices = [clusters, *(_zones(clusters, radius, tree, sizes, is_free) for radius in radii if clusters)]
    choices = [_in_busy_pairs(journeys, places) for places in choices]
    served = np.array([_served(journeys, places) for places in choices])
    places = choices[(served >= _ENOUGH * served.max()).argmax()]
    while len(places) < at_least and (place := _densest(ends, 2 * smallest, places, is_free)):
        places.append(place)
    counts = np.bincount(place_of(ends, places) + 1, minlength=len(places) + 1)[1:]
    return [places[number] for number in np.argsort(-counts, kind="stable")[:MOST_PLACES]]


def place_of(points: Floats, places: list[Place], margin: float = 1.0) -> Ints:
    """The place that holds each point within `margin` times its radius, or NOWHERE."""
    found = np.full(len(points), NOWHERE)
    for number, place in enumerate(places):
        found[np.linalg.norm(points - place.centre, axis=1) <= margin * place.radius] = number
    return found


def _clusters(ends: Floats, sizes: Floats, radius: float, is_free: Callable[[Place], bool]) -> list[Place]:
    """Scan with ever wider discs. Each is judged against its own surroundings, so far places count as near ones do."""
    places: list[Place] = []
    needed = 2.5 + 0.75 * np.log(len(ends))  # more ends give more chances of a fluke
    while len(long := np.flatnonzero(_WIDEST * sizes >= radius)) >= LEAST_TRIPS:
        tree = KDTree(ends[long])
        trials = ends[long[_are_clear(ends[long], radius, places)]]
        trials = trials[:: 1 + len(trials) // _MOST_TRIALS]
        inside, about = (tree.query_ball_point(trials, r, return_length=True) for r in (radius, _ROUND_ABOUT * radius))
        scores = surprise(inside, about, 1 / _ROUND_ABOUT) * (inside > about / _ROUND_ABOUT)
        while len(trials) and scores.max() >= needed and len(places) < 3 * MOST_PLACES:
            trial = trials[scores.argmax()]
            place = _grown(Place(trial, radius), tree, sizes[long], places)
            if _are_clear(place.centre[None], place.radius, places)[0] and is_free(place):
                places.append(place)
            left = _are_clear(trials, radius, [place, Place(trial, 0)])
            trials, scores = trials[left], scores[left]
        radius *= _STEP
    return places


def _grown(place: Place, tree: KDTree, sizes: Floats, others: list[Place]) -> Place:
    """Centre a disc on its ends, and widen it for as long as the ends just outside seem to belong to it."""
    while True:
        held = tree.query_ball_point(place.centre, place.radius)
        centre = tree.data[held].mean(axis=0)
        if _are_clear(centre[None], place.radius, others)[0]:
            place = Place(centre, place.radius)
        wider = Place(place.centre, place.radius * _STEP**0.5)
        core, near, far = (tree.query_ball_point(centre, by * place.radius, return_length=True) for by in (0.8, 2, 4))
        # The outer ring has three and a half times the area of the inner one.
        spills = near - core > max(0.002 * core, far - near)
        fits = wider.radius <= _WIDEST * np.median(sizes[held]) and _are_clear(centre[None], wider.radius, others)[0]
        if not (spills and fits):
            return place
        place = wider


def _zones(
    clusters: list[Place], radius: float, tree: KDTree, sizes: Floats, is_free: Callable[[Place], bool]
) -> list[Place]:
    """Widen the busiest clusters to a radius, if their journeys are long enough. Others stay if there is room."""
    wide = []
    for cluster in clusters:
        held = tree.query_ball_point(cluster.centre, cluster.radius)
        centre, own = cluster.centre, min(radius, _WIDEST * np.median(sizes[held]))
        for _ in range(3 if own > cluster.radius else 0):
            centre = tree.data[held := tree.query_ball_point(centre, own)].mean(axis=0)
        wide.append((len(held), Place(centre, max(own, cluster.radius))))
    zones: list[Place] = []
    for place in [zone for _, zone in sorted(wide, key=lambda each: -each[0])] + clusters:
        if _are_clear(place.centre[None], place.radius, zones)[0] and is_free(place):
            zones.append(place)
    return zones


def _are_clear(centres: Floats, radius: float, places: list[Place]) -> Bools:
    """Whether a disc about each centre would keep its distance from all the places."""
    if not places:
        return np.ones(len(centres), bool)
    apart = np.linalg.norm(centres[:, None] - [place.centre for place in places], axis=2)
    return (apart > 1.1 * (radius + np.array([place.radius for place in places]))).all(axis=1)


def _in_busy_pairs(journeys: Journeys, places: list[Place]) -> list[Place]:
    """Keep the places that have enough trips to or from some one place."""
    while True:
        pairs, counts = _trips_between(journeys, places)
        if len(used := np.unique(pairs[counts >= LEAST_TRIPS])) == len(places):
            return places
        places = [places[number] for number in used]


def _served(journeys: Journeys, places: list[Place]) -> int:
    """Count the trips between two places that have enough of them to show a choice."""
    pairs, counts = _trips_between(journeys, places)
    return int(counts[(counts >= 2 * LEAST_TRIPS) & (pairs[:, 0] != pairs[:, 1])].sum())


def _trips_between(journeys: Journeys, places: list[Place]) -> tuple[Ints, Ints]:
    """The pairs of places that trips join, and the count for each. A stop elsewhere does not end a trip."""
    at = place_of(journeys.places.reshape(2 * len(journeys), -1), places)
    ends = np.flatnonzero(at != NOWHERE)
    leaves, arrives = ends[:-1], ends[1:]
    is_trip = (journeys.track[leaves // 2] == journeys.track[arrives // 2]) & (leaves % 2 < arrives % 2)
    return np.unique(at[np.column_stack([leaves, arrives])[is_trip]], axis=0, return_counts=True)


def _densest(ends: Floats, radius: float, places: list[Place], is_free: Callable[[Place], bool]) -> Place | None:
    trials = ends[_are_clear(ends, radius, places)]
    trials = trials[:: 1 + len(trials) // _MOST_TRIALS]
    counts = KDTree(ends).query_ball_point(trials, radius, return_length=True)
    return next(filter(is_free, (Place(trials[row], radius) for row in np.argsort(-counts, kind="stable"))), None)
