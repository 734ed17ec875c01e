"""Finds compact places: the discs in which journeys begin and end far more often than they do round about.

Discs are tried at the journeys' ends, from the smallest radius up. Each is compared with the disc of three times its
radius. Ends that lie evenly along a road would put a third of the wider disc's ends in the narrower, and ends that
cover an area would put fewer. So a disc is busy if it holds significantly more than a third, by the test in `evidence`.

As each disc is judged against its own surroundings, a quiet, far place counts as well as a crowded one. An end takes
part only at radii that are small beside its own journey, so that a whole town is no place for trips within it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.discovery.evidence import log_likelihood_ratio
from ray_hodge.discovery.journeys import Journeys
from ray_hodge.discovery.pace import usual_size_of

MIN_DISC_ENDS = 3  # that begin or end in a disc
NO_DISC = -1

_MAX_DISCS = 100
_MAX_SCANNED_DISCS = 3 * _MAX_DISCS  # from which the busiest are kept
_MAX_TRIALS = 3000  # roughly: the centres that are tried at one radius

_MIN_RADIUS_SHARE = 0.025  # of the usual journey's size
_MAX_RADIUS_SHARE = 0.2  # of the size of the journeys that end in the disc
_SMALL_JOURNEY_SHARE = 0.5  # of the usual size. The ends of smaller journeys are judged at their own scale
_RADIUS_STEP = 2**0.5  # the factor from one radius to the next
_SURROUNDING_RADII = 3  # times a disc's radius: the wider disc with which it is compared
_CLEARANCE = 1.1  # times the sum of their radii, by which the centres of two discs must lie apart
_MIN_SPILL_SHARE = 0.002  # of the ends in a disc's core. No more than this outside it is no reason to widen it


@dataclass(frozen=True)
class Disc:
    """A circular patch of ground that may become a gate.

    In a building, its centre has a third coordinate for the floor.
    """

    centre: Floats
    radius: float


def find_busy_discs(journeys: Journeys, is_free: Callable[[Disc], bool], at_least: int = 0) -> list[Disc]:
    """Find discs that do not overlap and in which many journeys begin or end, the busiest first.

    `is_free` says where a disc is allowed. With `at_least`, so many are given even on thin evidence.
    """
    if not len(journeys):
        return []
    ends = journeys.ends
    sizes = journeys.sizes.repeat(2)
    usual_size = usual_size_of(journeys.sizes)

    min_radii = _MIN_RADIUS_SHARE * np.minimum(usual_size, sizes / _SMALL_JOURNEY_SHARE)
    stop_radius = min(journeys.rule.radius, _MIN_RADIUS_SHARE * usual_size)
    min_radii = np.maximum(min_radii, stop_radius)
    discs = _scan(ends, sizes, min_radii, is_free)

    while len(discs) < at_least:
        disc = _densest_disc(ends, 2 * _MIN_RADIUS_SHARE * usual_size, discs, is_free)
        if not disc:
            break
        discs.append(disc)

    disc_of_end = disc_of(ends, discs)
    counts = np.bincount(disc_of_end[disc_of_end != NO_DISC], minlength=len(discs))
    busiest = np.argsort(-counts, kind="stable")[:_MAX_DISCS]
    return [discs[number] for number in busiest]


def disc_of(points: Floats, discs: list[Disc], margin: float = 1.0) -> Ints:
    """Find which possible site of a gate (disc) holds each point within `margin` times its radius, or NO_DISC."""
    numbers = np.full(len(points), NO_DISC)
    for number, disc in enumerate(discs):
        distances = np.linalg.norm(points - disc.centre, axis=1)
        numbers[distances <= margin * disc.radius] = number
    return numbers


def is_clear(disc: Disc, others: list[Disc]) -> bool:
    """Say whether a disc, the possible site of a gate, is far enough from some other discs not to overlap any."""
    return bool(_are_clear(disc.centre[None], disc.radius, others)[0])


def _are_clear(centres: Floats, radius: float, others: list[Disc]) -> Bools:
    """Say for each of some centres whether a round gate there would be far enough from all of some other discs."""
    if not others:
        return np.ones(len(centres), bool)
    other_centres = np.array([disc.centre for disc in others])
    other_radii = np.array([disc.radius for disc in others])
    distances = np.linalg.norm(centres[:, None] - other_centres, axis=2)
    return (distances > _CLEARANCE * (radius + other_radii)).all(axis=1)


def _scan(ends: Floats, sizes: Floats, min_radii: Floats, is_free: Callable[[Disc], bool]) -> list[Disc]:
    """Find sites for gates: discs that hold far more of journeys' end points than their surroundings, narrowest first.

    `sizes` has the size of each end's journey, and `min_radii` the radius from which each end takes part.
    """
    min_score = 2.5 + 0.75 * np.log(len(ends))  # more ends give more chances of a fluke

    # The first radius is a whole number of steps below the largest of the least radii, so that one is tried exactly.
    ratio = min_radii.max() / min_radii.min()
    step_count = np.floor(np.log(ratio) / np.log(_RADIUS_STEP))
    radius = min_radii.max() / _RADIUS_STEP**step_count
    max_radii = _MAX_RADIUS_SHARE * sizes

    discs: list[Disc] = []
    while np.count_nonzero(max_radii >= radius) >= MIN_DISC_ENDS:
        is_at_this_scale = (max_radii >= radius) & (min_radii < _RADIUS_STEP * radius)
        tree = KDTree(ends[is_at_this_scale])
        trials = _thin(tree.data[_are_clear(tree.data, radius, discs)])
        scores = _crowding_scores(tree, trials, radius)

        while len(trials) and scores.max() >= min_score and len(discs) < _MAX_SCANNED_DISCS:
            trial = trials[scores.argmax()]
            disc = _grow(Disc(trial, radius), tree, sizes[is_at_this_scale], discs)
            if is_clear(disc, discs) and is_free(disc):
                discs.append(disc)

            # The disc may have moved off its trial, which must not be taken again.
            is_left = _are_clear(trials, radius, [disc, Disc(trial, 0)])
            trials = trials[is_left]
            scores = scores[is_left]
        radius *= _RADIUS_STEP
    return discs


def _crowding_scores(tree: KDTree, centres: Floats, radius: float) -> Floats:
    """Score each possible site of a gate by the evidence that more journeys end in it than its surroundings explain.

    A disc in which fewer do scores 0.
    """
    inside = tree.query_ball_point(centres, radius, return_length=True)
    round_about = tree.query_ball_point(centres, _SURROUNDING_RADII * radius, return_length=True)
    is_crowded = inside > round_about / _SURROUNDING_RADII
    return log_likelihood_ratio(inside, round_about, 1 / _SURROUNDING_RADII) * is_crowded


def _grow(disc: Disc, tree: KDTree, sizes: Floats, others: list[Disc]) -> Disc:
    """Fit a possible gate's disc to the journeys' end points: centre it, and widen it while more lie just outside."""
    while True:
        held = tree.query_ball_point(disc.centre, disc.radius)
        centre = tree.data[held].mean(axis=0)
        centred = Disc(centre, disc.radius)
        if is_clear(centred, others):
            disc = centred

        wider_radius = disc.radius * _RADIUS_STEP**0.5
        max_radius = _MAX_RADIUS_SHARE * np.median(sizes[held])
        has_room = wider_radius <= max_radius and is_clear(Disc(centre, wider_radius), others)
        if not (has_room and _spills_over(centred, tree)):
            return disc
        disc = Disc(disc.centre, wider_radius)


def _spills_over(disc: Disc, tree: KDTree) -> bool:
    """Say whether a possible gate's disc is too small, as more journeys end at its rim than in a wide band beyond."""
    core = tree.query_ball_point(disc.centre, 0.8 * disc.radius, return_length=True)
    near = tree.query_ball_point(disc.centre, 2 * disc.radius, return_length=True)
    far = tree.query_ball_point(disc.centre, 4 * disc.radius, return_length=True)

    in_inner_ring = near - core
    in_outer_ring = far - near  # it has three and a half times the area of the inner one
    return in_inner_ring > max(_MIN_SPILL_SHARE * core, in_outer_ring)


def _densest_disc(ends: Floats, radius: float, others: list[Disc], is_free: Callable[[Disc], bool]) -> Disc | None:
    """Find a fallback site for a gate: the allowed disc of a given radius, clear of others, where most journeys end."""
    trials = _thin(ends[_are_clear(ends, radius, others)])
    counts = KDTree(ends).query_ball_point(trials, radius, return_length=True)
    for row in np.argsort(-counts, kind="stable"):
        disc = Disc(trials[row], radius)
        if is_free(disc):
            return disc
    return None


def _thin(ends: Floats) -> Floats:
    """Take every nth of some journeys' end points, to limit how many are tried as the centres of gates."""
    stride = 1 + 2 * (len(ends) // (2 * _MAX_TRIALS))  # odd, as starts and ends take turns
    return ends[::stride]
