"""Picking a few holes for all pairs, from those that single pairs have shown.

A hole counts for every pair that passes it cleanly, even one with too few trips to have shown it. Holes are picked one
by one, by their width times the trips that they newly part, summed over all those pairs.
"""

from dataclasses import dataclass

import numpy as np
import shapely

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.discovery.grid import sides_and_distances
from ray_hodge.discovery.holes import LEAST_SIDE, MAIN_SHARE, Kind, Partition
from ray_hodge.discovery.pairs import PairTraffic

MOST_SHARED = 15
_STRONG_TRIPS = 20  # a hole that parts so many trips of one pair, and also the next share of them, is always picked
_STRONG_SHARE = 0.1
_CORE = 0.5  # of a hole's radius. A trip that comes nearer has entered it
_NEAR_CORES = 4
_ENTERING = 0.1  # of the trips that come within so many cores. An even stream would have a quarter enter
_WIDEST = 0.25  # of a pair's size. A wider hole counts as only so wide


@dataclass(frozen=True)
class Candidate:
    """A hole that one pair has shown, or the obstacle that stands for it."""

    point: Floats
    radius: float
    kind: Kind
    obstacle: int | None  # of the map


@dataclass(frozen=True)
class Shared:
    """A candidate that was picked."""

    candidate: int
    counts_for: Ints  # pairs
    parts: Ints  # those of them in which it parts enough trips to show a choice


class _Passing:
    """How one pair's trips pass each candidate."""

    def __init__(self, traffic: PairTraffic, candidates: list[Candidate], fixed: Floats) -> None:
        points = np.array([each.point for each in candidates])
        radii = np.array([each.radius for each in candidates])
        is_solid = np.array([each.obstacle is not None for each in candidates])
        low, high = traffic.box
        is_about = ((points >= low - radii[:, None]) & (points <= high + radii[:, None])).all(axis=1)
        self.near = np.flatnonzero(is_about & ~shapely.intersects_xy(traffic.own_ground, points))

        turns, distances = sides_and_distances(points[self.near], traffic.trips)
        cores = _CORE * radii[self.near, None]
        entering = (distances < cores).sum(axis=1)
        passing_near = (distances < _NEAR_CORES * cores).sum(axis=1)
        is_clean = is_solid[self.near] | (entering <= np.maximum(1, _ENTERING * passing_near))
        self.near = self.near[is_clean]
        self._turns = turns[is_clean]
        self._keeps_out = (distances >= cores)[is_clean]

        self.partition = Partition(len(traffic.trips), traffic.is_loop)
        for fixed_turns in sides_and_distances(fixed, traffic.trips)[0]:
            self.partition.part(fixed_turns)
        self.sampled = len(traffic.trips)
        widths = np.minimum(radii[self.near] / traffic.size, _WIDEST)
        self.weights = np.sqrt(widths) * traffic.count / self.sampled
        self.gains = self.partition.gains(self._turns, self._keeps_out)

    def take(self, candidate: int) -> None:
        at = int(np.searchsorted(self.near, candidate))
        self.partition.part(self._turns[at], self._keeps_out[at])
        self.gains = self.partition.gains(self._turns, self._keeps_out)

    def gain_of(self, candidate: int) -> int:
        return int(self.gains[np.searchsorted(self.near, candidate)])


def shared_holes(traffic: list[PairTraffic], candidates: list[Candidate], fixed: Floats) -> list[Shared]:
    """Pick the holes that count by default, the best first. The `fixed` points count for every pair already."""
    if not candidates:
        return []
    pairs = [_Passing(each, candidates, fixed) for each in traffic]
    is_fork = np.array([each.kind is Kind.FORK for each in candidates])
    picked: list[Shared] = []
    is_left = np.ones(len(candidates), bool)
    while True:
        scores, is_proven, is_strong = _scores(pairs, is_fork)
        is_wanted = is_left & (is_proven if len(picked) < MOST_SHARED else is_strong)
        # Only traffic that keeps to routes can have strays, so the forks come first.
        if (is_wanted & is_fork).any():
            is_wanted &= is_fork
        if not is_wanted.any():
            return picked

        best = int(np.where(is_wanted, scores, -1).argmax())
        counts_for = [number for number, pair in enumerate(pairs) if best in pair.near]
        parts = [number for number in counts_for if pairs[number].gain_of(best) >= LEAST_SIDE]
        picked.append(Shared(best, np.array(counts_for, np.int64), np.array(parts, np.int64)))
        is_left[best] = False
        for number in counts_for:
            pairs[number].take(best)


def _scores(pairs: list[_Passing], is_fork: Bools) -> tuple[Floats, Bools, Bools]:
    """Each candidate's score; whether it still parts enough of some one pair's trips; and whether it parts many."""
    scores = np.zeros(len(is_fork))
    is_proven = np.zeros(len(is_fork), bool)
    is_strong = np.zeros(len(is_fork), bool)
    for pair in pairs:
        scores[pair.near] += pair.weights * pair.gains
        needed = np.maximum(LEAST_SIDE, MAIN_SHARE * pair.sampled * is_fork[pair.near])
        is_proven[pair.near] |= pair.gains >= needed
        is_strong[pair.near] |= pair.gains >= max(_STRONG_TRIPS, _STRONG_SHARE * pair.sampled)
    return scores, is_proven, is_strong
