"""Tests which routes are new, gone or shifted between periods, beyond chance.

Say that a route has 20 of its pair's 31 trips in one period, and 25 of 26 in the others. Fisher's exact test gives the
chance of so uneven a split if the period made no difference. A pair with no trip at all in a period has no shares
there, so it is tested by its share of all trips.

Two corrections keep chance from being reported as a change.

- Many tests give many chances of a fluke, so the allowed risk is divided among them. But a route with very few trips
  could not pass whatever they did, and need not be counted. That is Tarone's method.
- The test takes trips to be independent, but tracks have habits: one boat's holiday would look like a change in the
  traffic. So all counts are first divided by the number of trips that are worth one independent trip. That is the
  design effect of Rao and Scott.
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

_FEW_TRACKS = 10  # degrees of freedom, at which the measured effect of habits is doubled to be safe
_TIE_TOLERANCE = 1e-7  # two chances that differ by this share are equal but for rounding


class Changes:
    """Counts each route's trips by period, and says whether the route changed. Trips with no times are left out."""

    def __init__(self, table: TripTable, splits: Sequence[float]) -> None:
        timed = np.flatnonzero(table.is_timed)
        track = table.track[timed]
        period = np.searchsorted(splits, table.start[timed], "right")
        period_count = len(splits) + 1
        pair_count = len(table.pair_sizes)

        routes = _ShareTest(table.route[timed], table.route_pairs, track, period, period_count)
        one_whole = np.zeros(pair_count, np.int64)
        pairs = _ShareTest(table.pair[timed], one_whole, track, period, period_count)
        self.counts = routes.counts  # by route and by period
        self.pair_counts = routes.totals  # likewise, the trips of each route's pair

        # Where a pair has two routes, their tests are one and the same. Each counts half, and they share a result.
        is_one_of_two = (np.bincount(table.route_pairs) == 2)[table.route_pairs]
        test_weights = np.where(is_one_of_two, 0.5, 1)
        has_shifted = routes.differs(_RISK_AMONG_ROUTES, test_weights).any(axis=1)
        has_shifted |= is_one_of_two & np.isin(table.route_pairs, table.route_pairs[has_shifted])

        # If a whole pair is absent from a period beyond chance, the verdict goes to its largest route.
        is_absent = pairs.differs(_RISK_AMONG_PAIRS, np.ones(pair_count)) & (pairs.counts == 0)
        pair_was_absent = is_absent.any(axis=1)[table.route_pairs]
        is_largest = table.route_sizes == _largest_of_pair(table)

        self._is_changed = has_shifted | (pair_was_absent & is_largest)
        self._periods_with_trips = np.flatnonzero(self.counts.sum(axis=0))

    def verdict(self, route: int) -> Change | None:
        """Say whether a route is new, gone or shifted, or return None if it has not changed beyond chance."""
        if not self._is_changed[route]:
            return None
        first, *_, last = self.counts[route, self._periods_with_trips]
        if last and not first:
            return "new"
        if first and not last:
            return "gone"
        return "shifted"


class _ShareTest:
    """Tests whether a subgroup's fraction of a group of trips differs between periods, beyond chance.

    The subgroup is called a part, and the group its whole: a route, say, and all trips between the same two gates.
    """

    def __init__(self, part: Ints, whole_of: Ints, track: Ints, period: Ints, period_count: int) -> None:
        """Count the trips of each subgroup (`part`) and of its group in each period, to test for changes in traffic.

        `part`, `track` and `period` have an item for each trip, and `whole_of` has the group of each part.
        """
        shape = (len(whole_of), period_count)
        self.counts = _tally(part, period, shape)  # by part and by period
        self.totals = _tally(whole_of[part], period, shape)[whole_of]  # likewise, the trips of each part's whole
        self._design_effects = self._measure_design_effects(part, whole_of, track, period)

    def differs(self, risk: float, weights: Floats) -> Bools:
        """Say for each route, or other subgroup of trips, in which periods its share of traffic differs beyond chance.

        `risk` is the chance of any false result, and `weights` says for how many tests each part counts.
        """
        part_inside, part_outside = self._effective_counts(self.counts)
        whole_inside, whole_outside = self._effective_counts(self.totals)
        tables = np.stack([part_inside, part_inside + part_outside, whole_inside, whole_inside + whole_outside], axis=2)

        # Many tables are alike, and each is tested only once.
        distinct, which = np.unique(tables.reshape(-1, 4).astype(np.int64), axis=0, return_inverse=True)
        results = np.array([_fisher(*table) for table in distinct.tolist()])
        p_values, min_p_values = results[which.ravel()].T

        period_count = self.counts.shape[1]
        test_weights = weights.repeat(period_count)
        if period_count == 2:  # the test of each against the other is one and the same
            test_weights = test_weights / 2
        threshold = _tarone_threshold(min_p_values, test_weights, risk)
        return (p_values <= threshold).reshape(self.counts.shape)

    def _effective_counts(self, counts: Ints) -> tuple[Floats, Floats]:
        """Discount counts of trips for movers' habits, to the independent trips that a test of significance may assume.

        Returns the counts inside each period, and those outside it.
        """
        effects = self._design_effects[:, None]
        outside = counts.sum(axis=1, keepdims=True) - counts
        return np.rint(counts / effects), np.rint(outside / effects)

    def _measure_design_effects(self, part: Ints, whole_of: Ints, track: Ints, period: Ints) -> Floats:
        """Estimate how far movers' habits inflate the evidence for a change in each route's share of traffic.

        For each part, it is how many trips are worth one independent trip: 1 if tracks choose afresh each time.

        That is the variance of the part's share between the tracks of a period, over the variance that chance gives.
        """
        shape = self.counts.shape
        part_count, period_count = shape
        shares = self.counts / np.maximum(self.totals, 1)
        whole = whole_of[part]

        # For each trip: how many trips its track has in that period, in the same whole and in the same part.
        track_period = track * period_count + period
        key_count = int(track_period.max(initial=0)) + 1
        in_whole = _occurrences(whole * key_count + track_period)
        in_part = _occurrences(part * key_count + track_period)

        # The sum over tracks of (in_part - share * in_whole) squared. It is multiplied out, so that each of the three
        # terms can be summed trip by trip.
        part_squares = _tally(part, period, shape, in_part)
        products = _tally(part, period, shape, in_whole)
        whole_squares = _tally(whole, period, shape, in_whole)[whole_of]
        observed = (part_squares - 2 * shares * products + shares**2 * whole_squares).sum(axis=1)

        by_chance = (self.totals * shares * (1 - shares)).sum(axis=1)
        ratios = np.divide(observed, by_chance, out=np.ones(part_count), where=by_chance > 0)
        excess = np.maximum(ratios - 1, 0)

        # From few tracks the excess may come out too low by luck. This allows for that, much as Student's t does.
        track_counts = np.bincount(whole, 1 / in_whole, part_count)[whole_of]
        degrees_of_freedom = np.maximum(track_counts - period_count, 1)
        return 1 + excess * (1 + _FEW_TRACKS / degrees_of_freedom)


def _tally(row: Ints, column: Ints, shape: tuple[int, int], weights: Ints | None = None) -> Ints:
    """Count the items in each cell of a table, or sum their weights, from each item's row and column."""
    rows, columns = shape
    totals = np.bincount(row * columns + column, weights, rows * columns)
    return totals.astype(np.int64).reshape(shape)


def _occurrences(keys: Ints) -> Ints:
    """Count for each item of an array how often its value occurs in the array."""
    _, which, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return counts[which]


def _largest_of_pair(table: TripTable) -> Ints:
    """Find for each route the count of trips on the largest route between the same places."""
    largest = np.zeros(len(table.pair_sizes), np.int64)
    np.maximum.at(largest, table.route_pairs, table.route_sizes)
    return largest[table.route_pairs]


def _fisher(hits: int, marked: int, drawn: int, total: int) -> tuple[float, float]:
    """Run Fisher's exact test, and return its two-sided p-value with the least p-value that any outcome could have.

    Of `total` items, some are `marked`. Some are `drawn` at random, and `hits` of those are marked.
    """
    possible = np.arange(max(0, marked + drawn - total), min(marked, drawn) + 1)
    if len(possible) < 2:
        return 1.0, 1.0

    # The hypergeometric distribution: a table's chance is in inverse proportion to the factorials of its four cells.
    cells = np.array([possible, marked - possible, drawn - possible, total - marked - drawn + possible])
    log_factorials = gammaln(cells + 1)
    chances = softmax(-log_factorials.sum(axis=0))

    def p_value(chance: float) -> float:
        is_as_extreme = chances <= chance * (1 + _TIE_TOLERANCE)
        return float(chances[is_as_extreme].sum())

    return p_value(chances[hits - possible[0]]), p_value(chances.min())


def _tarone_threshold(min_p_values: Floats, weights: Floats, risk: float) -> float:
    """Find the p-value that each of many tests must reach, so that the chance of any false result is at most `risk`.

    It is risk / k, for the least k such that no more than k of the tests could ever reach it.
    """
    order = np.argsort(min_p_values)
    running_weights = np.append(0, weights[order].cumsum())
    divisors = np.arange(1, np.ceil(weights.sum()) + 2)
    could_pass = running_weights[np.searchsorted(min_p_values[order], risk / divisors, "right")]
    least_divisor = divisors[could_pass <= divisors][0]
    return float(risk / least_divisor)
