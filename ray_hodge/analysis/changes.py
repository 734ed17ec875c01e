"""Which routes are new, gone or shifted between periods, beyond chance.

Each route's share of its pair's trips in one period is tested against its share in the others, by Fisher's exact test.
A pair with no trip at all in a period has no shares there, so it is tested by its share of all trips.

Two things keep chance from being reported as a change. The threshold allows for the number of tests, but leaves out
those with too few trips ever to pass (Tarone's method). And where tracks have habits, their trips count for fewer
independent ones (the design effect of Rao and Scott), or one boat's holiday would look like a change in the traffic.
"""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import gammaln, softmax

from ray_hodge.analysis.trip_table import TripTable
from ray_hodge.base.arrays import Bools, Floats, Ints

Change: TypeAlias = Literal["new", "gone", "shifted"]

# The chance of reporting any change where there is none. Together they make 5%.
_RISK_AMONG_ROUTES = 0.04
_RISK_AMONG_PAIRS = 0.01
_FEW_TRACKS = 10


class Changes:
    """The trips of each route by period, and the verdict on it. Trips with no times are in no period."""

    def __init__(self, table: TripTable, splits: Sequence[float]) -> None:
        timed = np.flatnonzero(table.is_timed)
        period = np.searchsorted(splits, table.start[timed], "right")
        track, route, pair = table.track[timed], table.route[timed], table.pair[timed]
        route_count, pair_count, period_count = len(table.route_sizes), len(table.pair_sizes), len(splits) + 1

        routes = _Parts(route, table.route_pairs, track, period, (route_count, period_count))
        pairs = _Parts(pair, np.zeros(pair_count, np.int64), track, period, (pair_count, period_count))
        self.counts = routes.counts  # by route and by period
        self.pair_counts = routes.totals

        # Where a pair has two routes, their tests are one and the same.
        is_one_of_two = (np.bincount(table.route_pairs) == 2)[table.route_pairs]
        has_shifted = routes.differ(_RISK_AMONG_ROUTES, np.where(is_one_of_two, 0.5, 1)).any(axis=1)
        has_shifted |= is_one_of_two & np.isin(table.route_pairs, table.route_pairs[has_shifted])
        is_absent = pairs.differ(_RISK_AMONG_PAIRS, np.ones(pair_count)) & (pairs.counts == 0)
        is_largest = table.route_sizes == _largest_of_pair(table)
        self._is_changed = has_shifted | (is_absent.any(axis=1)[table.route_pairs] & is_largest)
        self._periods_with_trips = np.flatnonzero(self.counts.sum(axis=0))

    def verdict(self, route: int) -> Change | None:
        if not self._is_changed[route]:
            return None
        first, *_, last = self.counts[route, self._periods_with_trips]
        if bool(first) == bool(last):
            return "shifted"
        return "new" if last else "gone"


class _Parts:
    """Trips that are counted by part and by period, where each part belongs to a whole: a route to its pair, say."""

    def __init__(self, part: Ints, whole_of: Ints, track: Ints, period: Ints, shape: tuple[int, int]) -> None:
        self.counts = _tally(part, period, shape)
        self.totals = _tally(whole_of[part], period, shape)[whole_of]
        self._design_effects = self._habits(part, whole_of, track, period)

    def differ(self, risk: float, weights: Floats) -> Bools:
        """Whether each part's share in each period differs from that in the others. Each counts for `weights` tests."""
        effects = self._design_effects[:, None]
        inside = np.rint(self.counts / effects)
        outside = np.rint((self.counts.sum(axis=1, keepdims=True) - self.counts) / effects)
        period_size = np.rint(self.totals / effects)
        others_size = np.rint((self.totals.sum(axis=1, keepdims=True) - self.totals) / effects)
        tables = np.stack([inside, inside + outside, period_size, period_size + others_size], axis=2)

        distinct, which = np.unique(tables.reshape(-1, 4).astype(np.int64), axis=0, return_inverse=True)
        results = np.array([_fisher(*table) for table in distinct.tolist()])[which.ravel()]
        p_values, least_p_values = results.T

        # With two periods, the test of each against the other is one and the same.
        period_count = self.counts.shape[1]
        test_weights = weights.repeat(period_count) / (2 if period_count == 2 else 1)
        return (p_values <= _threshold(least_p_values, test_weights, risk)).reshape(self.counts.shape)

    def _habits(self, part: Ints, whole_of: Ints, track: Ints, period: Ints) -> Floats:
        """For each part, how many trips are worth one independent trip: 1 if tracks choose afresh each time.

        It is the variance of the share between the tracks of a period, over the variance that chance would give.
        """
        shape = self.counts.shape
        shares = self.counts / np.maximum(self.totals, 1)
        track_period = track * shape[1] + period
        key_count = int(track_period.max(initial=0)) + 1
        in_whole = _occurrences(whole_of[part] * key_count + track_period)  # the trips of each trip's track there
        in_part = _occurrences(part * key_count + track_period)

        # Over tracks, the sum of (in part - share * in whole) squared, with each term summed trip by trip.
        part_squares = _tally(part, period, shape, in_part)
        products = _tally(part, period, shape, in_whole)
        whole_squares = _tally(whole_of[part], period, shape, in_whole)[whole_of]
        observed = (part_squares - 2 * shares * products + shares**2 * whole_squares).sum(axis=1)
        by_chance = (self.totals * shares * (1 - shares)).sum(axis=1)
        excess = np.maximum(np.divide(observed, by_chance, out=np.ones(shape[0]), where=by_chance > 0) - 1, 0)

        # From few tracks the excess may come out too low by luck. This allows for that, much as Student's t does.
        track_counts = np.bincount(whole_of[part], 1 / in_whole, shape[0])[whole_of]
        return 1 + excess * (1 + _FEW_TRACKS / np.maximum(track_counts - shape[1], 1))


def _tally(row: Ints, column: Ints, shape: tuple[int, int], weights: Ints | None = None) -> Ints:
    return np.bincount(row * shape[1] + column, weights, shape[0] * shape[1]).astype(np.int64).reshape(shape)


def _occurrences(keys: Ints) -> Ints:
    """How often each item's key occurs."""
    _, which, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return counts[which]


def _largest_of_pair(table: TripTable) -> Ints:
    """For each route, the size of the largest of its pair."""
    largest = np.zeros(len(table.pair_sizes), np.int64)
    np.maximum.at(largest, table.route_pairs, table.route_sizes)
    return largest[table.route_pairs]


def _fisher(found: int, marked: int, drawn: int, total: int) -> tuple[float, float]:
    """The two-sided p-value of finding so many marked items among those drawn, and the least that any count has."""
    possible = np.arange(max(0, marked + drawn - total), min(marked, drawn) + 1)
    if len(possible) < 2:
        return 1.0, 1.0
    cells = np.array([possible, marked - possible, drawn - possible, total - marked - drawn + possible])
    chances = softmax(-gammaln(cells + 1).sum(axis=0))  # the hypergeometric distribution

    def p_value(chance: float) -> float:
        return float(chances[chances <= chance * (1 + 1e-7)].sum())

    return p_value(chances[found - possible[0]]), p_value(chances.min())


def _threshold(least_p_values: Floats, weights: Floats, risk: float) -> float:
    """The risk over the least number of tests, k, such that no more than k tests could pass at that threshold."""
    order = np.argsort(least_p_values)
    tests_within = np.append(0, weights[order].cumsum())
    counts = np.arange(1, np.ceil(weights.sum()) + 2)
    could_pass = tests_within[np.searchsorted(least_p_values[order], risk / counts, "right")]
    return float(risk / counts[could_pass <= counts][0])
