"""Compact places: the discs in which journeys begin and end far more often than they do round about."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.discovery.evidence import surprise
from ray_hodge.discovery.journeys import Journeys
from ray_hodge.discovery.pace import usual

MOST_DISCS = 100
LEAST_TRIPS = 3  # that begin or end in a disc
NOWHERE = -1
_SMALLEST = 0.025  # radius, as a share of the usual journey's size
_WIDEST = 0.2  # radius, as a share of the size of the journeys that end there
_SMALL_JOURNEY = 0.5  # of the usual size. The ends of smaller ones are judged at their own scale
_STEP = 2**0.5  # from one radius to the next
_ROUND_ABOUT = 3  # times the radius. Ends that lie evenly along a road put a third of those within this in the disc
_MOST_TRIALS = 3000


@dataclass(frozen=True)
class Disc:
    centre: Floats
    radius: float


def busy_discs(journeys: Journeys, is_free: Callable[[Disc], bool], at_least: int = 0) -> list[Disc]:
    """Discs that do not overlap, the busiest first. With `at_least`, so many are given even on thin evidence."""
    if not len(journeys):
        return []
    ends = journeys.ends
    sizes = journeys.sizes.repeat(2)
    usual_size = usual(journeys.sizes)
    least_radii = _SMALLEST * np.minimum(usual_size, sizes / _SMALL_JOURNEY)
    least_radii = np.maximum(least_radii, min(journeys.rule.radius, _SMALLEST * usual_size))
    discs = _scan(ends, sizes, least_radii, is_free)

    while len(discs) < at_least:
        disc = _densest(ends, 2 * _SMALLEST * usual_size, discs, is_free)
        if not disc:
            break
        discs.append(disc)
    counts = np.bincount(disc_of(ends, discs) + 1, minlength=len(discs) + 1)[1:]
    return [discs[number] for number in np.argsort(-counts, kind="stable")[:MOST_DISCS]]


def disc_of(points: Floats, discs: list[Disc], margin: float = 1.0) -> Ints:
    """The disc that holds each point within `margin` times its radius, or NOWHERE."""
    found = np.full(len(points), NOWHERE)
    for number, disc in enumerate(discs):
        found[np.linalg.norm(points - disc.centre, axis=1) <= margin * disc.radius] = number
    return found


def are_clear(centres: Floats, radius: float, discs: list[Disc]) -> Bools:
    """Whether a disc about each centre would keep its distance from all of some others."""
    if not discs:
        return np.ones(len(centres), bool)
    apart = np.linalg.norm(centres[:, None] - [disc.centre for disc in discs], axis=2)
    return (apart > 1.1 * (radius + np.array([disc.radius for disc in discs]))).all(axis=1)


def _scan(ends: Floats, sizes: Floats, least_radii: Floats, is_free: Callable[[Disc], bool]) -> list[Disc]:
    """Try ever wider discs. Each is judged against its own surroundings, so far places count as near ones do."""
    discs: list[Disc] = []
    needed = 2.5 + 0.75 * np.log(len(ends))  # more ends give more chances of a fluke
    radius = least_radii.max() / _STEP ** np.floor(np.log(least_radii.max() / least_radii.min()) / np.log(_STEP))
    while np.count_nonzero(_WIDEST * sizes >= radius) >= LEAST_TRIPS:
        is_at_this_scale = (_WIDEST * sizes >= radius) & (least_radii < _STEP * radius)
        tree = KDTree(ends[is_at_this_scale])
        trials = _thinned(tree.data[are_clear(tree.data, radius, discs)])
        inside = tree.query_ball_point(trials, radius, return_length=True)
        about = tree.query_ball_point(trials, _ROUND_ABOUT * radius, return_length=True)
        scores = surprise(inside, about, 1 / _ROUND_ABOUT) * (inside > about / _ROUND_ABOUT)

        while len(trials) and scores.max() >= needed and len(discs) < 3 * MOST_DISCS:
            trial = trials[scores.argmax()]
            disc = _grown(Disc(trial, radius), tree, sizes[is_at_this_scale], discs)
            if are_clear(disc.centre[None], disc.radius, discs)[0] and is_free(disc):
                discs.append(disc)
            is_left = are_clear(trials, radius, [disc, Disc(trial, 0)])
            trials = trials[is_left]
            scores = scores[is_left]
        radius *= _STEP
    return discs


def _grown(disc: Disc, tree: KDTree, sizes: Floats, others: list[Disc]) -> Disc:
    """Centre a disc on its ends, and widen it for as long as the ends just outside seem to belong to it."""
    while True:
        held = tree.query_ball_point(disc.centre, disc.radius)
        centre = tree.data[held].mean(axis=0)
        if are_clear(centre[None], disc.radius, others)[0]:
            disc = Disc(centre, disc.radius)
        wider = Disc(disc.centre, disc.radius * _STEP**0.5)
        core, near, far = (tree.query_ball_point(centre, by * disc.radius, return_length=True) for by in (0.8, 2, 4))
        # The outer ring has three and a half times the area of the inner one.
        spills = near - core > max(0.002 * core, far - near)
        fits = wider.radius <= _WIDEST * np.median(sizes[held]) and are_clear(centre[None], wider.radius, others)[0]
        if not (spills and fits):
            return disc
        disc = wider


def _densest(ends: Floats, radius: float, discs: list[Disc], is_free: Callable[[Disc], bool]) -> Disc | None:
    trials = _thinned(ends[are_clear(ends, radius, discs)])
    counts = KDTree(ends).query_ball_point(trials, radius, return_length=True)
    return next(filter(is_free, (Disc(trials[row], radius) for row in np.argsort(-counts, kind="stable"))), None)


def _thinned(trials: Floats) -> Floats:
    """At most so many trials. The stride is odd, as starts and ends take turns."""
    return trials[:: 1 + 2 * (len(trials) // (2 * _MOST_TRIALS))]
