"""Picks a few landmarks to classify all trips by, from the patches (holes) that traffic between each two places avoids.

A hole counts for every pair that passes it cleanly, even one with too few trips to have shown it. It does not count for
a pair in whose stream it lies.

Holes are picked greedily. A candidate's score in one pair is the count of trips that it would newly part, times the
root of its width, and its score is the sum of that over all pairs. After each pick the scores are taken again, so a
candidate that only repeats a picked hole scores nothing.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.discovery.forks import MIN_SIDE_TRIPS
from ray_hodge.discovery.grid import sides_and_distances
from ray_hodge.discovery.holes import MIN_FORK_SHARE, Kind
from ray_hodge.discovery.pairs import PairTraffic
from ray_hodge.discovery.partition import Partition

# Beyond so many holes, only a strong one is picked: one that parts both so many trips of a pair, and such a share.
_MAX_SHARED = 15
_STRONG_TRIPS = 20
_STRONG_SHARE = 0.1

# A pair passes a hole cleanly if few of the trips that come near it enter its core.
_CORE_SHARE = 0.5  # of a hole's radius
_NEAR_CORES = 4  # times the core's radius
_MAX_ENTERING_SHARE = 0.1  # of the trips that come near. Of an even stream, a quarter would enter

_MAX_WIDTH_SHARE = 0.25  # of a pair's size. A wider hole counts as only so wide


@dataclass(frozen=True)
class Candidate:
    """A possible landmark: a patch (hole) that trips between two places go round, or the mapped obstacle there."""

    point: Floats
    radius: float
    kind: Kind
    obstacle: int | None  # its number in the map


@dataclass(frozen=True)
class SharedHole:
    """An obstacle picked as a landmark, with the numbers of the pairs of places whose trips it helps to classify."""

    candidate: int
    counts_for: Ints
    choice_for: Ints  # those of the pairs in which it parts enough trips to show a choice of route


class _Scores(NamedTuple):
    """How well each possible landmark would tell trips apart, beyond the landmarks that have been picked already."""

    total: Floats  # over all pairs
    is_useful: Bools  # whether it still parts enough of some one pair's trips
    is_strong: Bools  # whether it parts many of them


class _PairView:
    """How the trips between two places pass each possible landmark, to judge which best tell their routes apart."""

    def __init__(self, traffic: PairTraffic, candidates: list[Candidate], fixed_points: Floats) -> None:
        points = np.array([candidate.point for candidate in candidates])
        radii = np.array([candidate.radius for candidate in candidates])
        is_solid = np.array([candidate.obstacle is not None for candidate in candidates])

        low, high = traffic.box
        reach = radii[:, None]
        touches_box = ((points >= low - reach) & (points <= high + reach)).all(axis=1)
        is_at_an_end = shapely.intersects_xy(traffic.end_ground, points)
        near = np.flatnonzero(touches_box & ~is_at_an_end)

        turns, distances = sides_and_distances(points[near], traffic.trips)
        cores = _CORE_SHARE * radii[near, None]
        entering = (distances < cores).sum(axis=1)
        coming_near = (distances < _NEAR_CORES * cores).sum(axis=1)
        max_entering = np.maximum(1, _MAX_ENTERING_SHARE * coming_near)
        is_clean = is_solid[near] | (entering <= max_entering)

        # The numbers of the candidates that could count, ascending. Each array below has a row for each of them.
        self.passed = near[is_clean]
        self._turns = turns[is_clean]
        self._keeps_out = (distances >= cores)[is_clean]
        self.sample_size = len(traffic.trips)
        widths = np.minimum(radii[self.passed] / traffic.size, _MAX_WIDTH_SHARE)
        self.weights = np.sqrt(widths) * traffic.count / self.sample_size

        self._partition = Partition(len(traffic.trips), traffic.is_loop)
        all_fixed_turns, _ = sides_and_distances(fixed_points, traffic.trips)
        for fixed_turns in all_fixed_turns:
            self._partition.split(fixed_turns)
        self.gains = self._partition.gains(self._turns, self._keeps_out)

    def split_by(self, candidate: int) -> None:
        """Split the trips between two places by a newly picked landmark, and update what the others would add."""
        row = self._row_of(candidate)
        self._partition.split(self._turns[row], self._keeps_out[row])
        self.gains = self._partition.gains(self._turns, self._keeps_out)

    def gain_of(self, candidate: int) -> int:
        return int(self.gains[self._row_of(candidate)])

    def _row_of(self, candidate: int) -> int:
        return int(np.searchsorted(self.passed, candidate))


def pick_shared_holes(
    traffic: list[PairTraffic], candidates: list[Candidate], fixed_points: Floats
) -> list[SharedHole]:
    """Pick the inferred obstacles (holes) that classify trips by default, the best first.

    The `fixed_points` are landmarks that already count between all places.
    """
    if not candidates:
        return []
    pairs = [_PairView(pair, candidates, fixed_points) for pair in traffic]
    is_fork = np.array([candidate.kind is Kind.FORK for candidate in candidates])
    is_left = np.ones(len(candidates), bool)

    picked: list[SharedHole] = []
    while True:
        scores = _score_candidates(pairs, is_fork)
        is_good_enough = scores.is_useful if len(picked) < _MAX_SHARED else scores.is_strong
        is_wanted = is_left & is_good_enough
        # Only traffic that keeps to routes can have strays, so the forks come first.
        if (is_wanted & is_fork).any():
            is_wanted &= is_fork
        if not is_wanted.any():
            return picked

        best = int(np.where(is_wanted, scores.total, -1).argmax())
        counts_for = [number for number, pair in enumerate(pairs) if best in pair.passed]
        choice_for = [number for number in counts_for if pairs[number].gain_of(best) >= MIN_SIDE_TRIPS]
        picked.append(SharedHole(best, np.array(counts_for, np.int64), np.array(choice_for, np.int64)))

        is_left[best] = False
        for number in counts_for:
            pairs[number].split_by(best)


def _score_candidates(pairs: list[_PairView], is_fork: Bools) -> _Scores:
    """Score each possible landmark by the trips that it would newly tell apart, over all pairs of places together."""
    total = np.zeros(len(is_fork))
    is_useful = np.zeros(len(is_fork), bool)
    is_strong = np.zeros(len(is_fork), bool)
    for pair in pairs:
        total[pair.passed] += pair.weights * pair.gains

        min_fork_gain = max(MIN_SIDE_TRIPS, MIN_FORK_SHARE * pair.sample_size)
        min_gains = np.where(is_fork[pair.passed], min_fork_gain, MIN_SIDE_TRIPS)
        is_useful[pair.passed] |= pair.gains >= min_gains

        min_strong_gain = max(_STRONG_TRIPS, _STRONG_SHARE * pair.sample_size)
        is_strong[pair.passed] |= pair.gains >= min_strong_gain
    return _Scores(total, is_useful, is_strong)
