"""Scores how unusual each trip is, and says why.

A trip is compared with its peers: the trips of its own route, or if those are too few, of its pair of places. It gets a
score for each of four things: a rare side, a detour, a delay, and being far from its route. Its whole score is the
length of the vector of all four, in which the first and the last count half.

The last three count the *spreads* by which the trip exceeds its peers' median, so they mean the same on a steady ferry
line and in erratic traffic. A spread is like a standard deviation, but comes from the upper quartile, so outliers do
not widen it. Values are compared by their logarithms, so a spread is about a share of the usual value.

Trips between wide zones differ in where they begin and end. So a length is judged for the distance between the trip's
own ends, and a duration for its own length.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ray_hodge.analysis.groups import first_of_each, medians, quantiles
from ray_hodge.analysis.trip_table import TripTable
from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.base.units import length_text, time_text

_MIN_PEERS = 5  # trips, with the one that is judged
_NOTABLE_SCORE = 3.0  # from which a reason is given
_WEIGHTS = 0.5, 1, 1, 0.5  # of the four scores. A rare side and a distance from the route mostly repeat a detour

# The least spread of each measure, as a share. Without these, a minute's delay to a punctual ferry would top the list.
_MIN_LENGTH_SPREAD = 0.05
_MIN_DURATION_SPREAD = 0.1
_MIN_DISTANCE_SPREAD = 0.03

_PRIOR_TRIPS = 15  # the weight of the whole batch's spread in that of a group
_NORMAL_QUARTILE = 0.6745  # in standard deviations
_SPAN_ALLOWANCE = 0.2  # of a pair's median length. It keeps trips that end where they began comparable

# Only trips whose size is unlike their pair's median show how a measure grows with size.
_UNLIKE_LOG_RATIO = 0.15
_MIN_UNLIKE_TRIPS = 4 * _MIN_PEERS


@dataclass(frozen=True)
class _Measure:
    """The length or duration that would be usual for each trip, and a score for how far the trip exceeds that."""

    usual: Floats
    score: Floats  # never below 0


class _Excess(NamedTuple):
    """The median of each value's group, and an outlier score: how many robust standard deviations it is above that."""

    median: Floats
    score: Floats  # never below 0


class Unusual:
    """Scores how unusual each trip of a batch is, and gives reasons for those that stand out."""

    def __init__(self, table: TripTable, is_rare: Bools, central: Ints) -> None:
        """Score all trips. `is_rare` has an item for each route, and `central` has each route's most central trip."""
        self._table = table
        is_big_route = ~is_rare & (table.route_sizes >= _MIN_PEERS)
        self._has_route_peers = is_big_route[table.route]
        self._has_pair_peers = (table.pair_sizes >= _MIN_PEERS)[table.pair]

        self._detour = self._compare_with_peers(table.length, _distances_to_go(table), _MIN_LENGTH_SPREAD)
        self._delay = self._compare_with_peers(table.duration, table.length, _MIN_DURATION_SPREAD)
        self._distance, distance_score = self._distances_from_routes(central)
        side_score = self._rarity_scores(is_rare)

        self._four_scores = np.array([side_score, self._detour.score, self._delay.score, distance_score])
        self.scores = np.linalg.norm(self._four_scores.T * _WEIGHTS, axis=1).round(2)

    def reasons(self) -> list[str | None]:
        """Say in words why each trip is unusual, or give None for a trip that does not stand out."""
        reasons: list[str | None] = [None] * len(self.scores)
        is_notable = self._four_scores.max(axis=0) >= _NOTABLE_SCORE
        for trip in np.flatnonzero(is_notable).tolist():
            reasons[trip] = "; ".join(self._reasons_of(trip))
        return reasons

    def _reasons_of(self, trip: int) -> list[str]:
        """Word each respect in which one trip stands out from its peers."""
        table = self._table
        is_rare_side, is_detour, is_delay, is_far = self._four_scores[:, trip] >= _NOTABLE_SCORE

        reasons = []
        if is_rare_side:
            route_size = table.route_sizes[table.route[trip]]
            pair_size = table.pair_sizes[table.pair[trip]]
            reasons.append(f"rare side: {route_size:,} of {pair_size:,} trips go this way")
        if is_detour:
            usual = length_text(self._detour.usual[trip])
            reasons.append(f"detour: {length_text(table.length[trip])} for the usual {usual}")
        if is_delay:
            usual = time_text(self._delay.usual[trip])
            reasons.append(f"delay: {time_text(table.duration[trip])} for the usual {usual} at that length")
        if is_far:
            route = "its route" if self._has_route_peers[trip] else "the busiest route"
            reasons.append(f"far from {route}: about {length_text(self._distance[trip], figures=2)}")
        return reasons

    def _compare_with_peers(self, values: Floats, sizes: Floats, min_spread: float) -> _Measure:
        """Score how unusually long or slow each trip is for its size, in the narrowest big enough group of peers.

        That is its route, its pair, or its pair both ways. Zones cut the map at will, so a trip to or from a zone can
        fall back on all such trips.
        """
        table = self._table
        log_values = _logs(values)
        log_sizes = _logs(sizes)
        explained_by_size = _slope(log_sizes, log_values, table.pair) * log_sizes
        residuals = log_values - explained_by_size

        zone_residuals = np.where(table.has_zone, residuals, np.nan)
        one_group = np.zeros_like(table.pair)
        median, score = _excess(zone_residuals, one_group, min_spread)

        # From the widest grouping to the narrowest, each overrules the last wherever it has trips enough.
        has_two_way_peers = np.bincount(table.two_way_pair)[table.two_way_pair] >= _MIN_PEERS
        is_in_busy_pair = table.pair_sizes[table.pair] >= 2 * _MIN_PEERS
        groupings = [
            (table.two_way_pair, has_two_way_peers),
            (table.pair, is_in_busy_pair),
            (table.route, self._has_route_peers),
        ]
        for group, has_peers in groupings:
            narrower = _excess(residuals, group, min_spread)
            median = np.where(has_peers, narrower.median, median)
            score = np.where(has_peers, narrower.score, score)
        return _Measure(np.exp(median + explained_by_size), score)

    def _distances_from_routes(self, central: Ints) -> tuple[Floats, Floats]:
        """Measure and score how far each trip strays from its route's central trip, as one sign of being unusual.

        If its route has too few trips, the busiest route between the same gates is used.
        """
        table = self._table
        busiest_routes = first_of_each(table.route_pairs, -table.route_sizes)
        route = np.where(self._has_route_peers, table.route, busiest_routes[table.pair])
        distances = table.shapes.distances_from(central[route])
        furthest = distances.max(axis=1)

        # A trip in a wide zone may begin or end far from the route, and that is no straying.
        beyond_ends = furthest - distances[:, [0, -1]].max(axis=1)
        route_lengths = table.length[central[route]]
        shares = np.divide(beyond_ends, route_lengths, out=0 * furthest, where=route_lengths > 0)
        log_shares = np.log1p(shares)

        by_route = _excess(log_shares, table.route, _MIN_DISTANCE_SPREAD)
        by_pair = _excess(log_shares, table.pair, _MIN_DISTANCE_SPREAD)
        return furthest, np.where(self._has_route_peers, by_route.score, by_pair.score)

    def _rarity_scores(self, is_rare: Bools) -> Floats:
        """Score how unusual each trip on a rare route is, by how few trips between its gates take routes as rare.

        The score is minus the logarithm of their share, so it is 3 for one trip in 20.
        """
        table = self._table

        # These keys sort trips by their pair, and then by the size of their class.
        pair_keys = table.pair * (len(table.pair) + 1)
        keys = pair_keys + table.route_sizes[table.route]
        ordered = np.sort(keys)
        first_of_pair = np.searchsorted(ordered, pair_keys)
        in_small_classes = np.searchsorted(ordered, keys, "right") - first_of_pair

        scores = np.log(table.pair_sizes[table.pair] / in_small_classes)
        is_scored = is_rare[table.route] & self._has_pair_peers
        return np.where(is_scored, scores, 0.0)


def _distances_to_go(table: TripTable) -> Floats:
    """Estimate how far each trip had to go, from the straight distance between its ends, as a yardstick for detours.

    A round trip had a purpose too, so it is allowed at least the median distance of its pair.
    """
    spans = table.shapes.spans
    is_round_trip = np.array([trip.source == trip.target for trip in table.trips])
    median_spans = medians(spans, table.pair)[table.pair]
    spans = np.maximum(spans, is_round_trip * median_spans)

    median_lengths = medians(table.length, table.pair)[table.pair]
    return spans + _SPAN_ALLOWANCE * median_lengths


def _logs(values: Floats) -> Floats:
    """Take the logarithm of each value, or NaN if the value is not positive."""
    return np.log(values, out=np.full(len(values), np.nan), where=values > 0)


def _slope(x: Floats, y: Floats, group: Ints) -> float:
    """Estimate how y grows with x within groups, as the median slope from each group's medians, between 0 and 1.

    It is 1 if too few points are far enough from their medians to tell.
    """
    runs = x - medians(x, group)[group]
    rises = y - medians(y, group)[group]
    is_telling = (np.abs(runs) > _UNLIKE_LOG_RATIO) & ~np.isnan(rises)
    if is_telling.sum() < _MIN_UNLIKE_TRIPS:
        return 1.0
    slopes = rises[is_telling] / runs[is_telling]
    return float(np.median(slopes).clip(0, 1))


def _excess(values: Floats, group: Ints, min_spread: float) -> _Excess:
    """Score each value as an outlier, by the robust standard deviations (spreads) that it is above its group's median.

    The score is 0 if it has too few peers.
    """
    median, upper_quartile = quantiles(values, group, 0.5, 0.75)
    spreads = (upper_quartile - median) / _NORMAL_QUARTILE
    is_known = ~np.isnan(values)
    counts = np.bincount(group, is_known)
    is_judged = is_known & (counts >= _MIN_PEERS)[group]
    if not is_judged.any():
        return _Excess(median[group], np.zeros(len(values)))

    # A few trips may agree by chance, so a small group's spread leans on that of the others.
    common_spread = np.median(spreads[group][is_judged])
    variances = (counts * spreads**2 + _PRIOR_TRIPS * common_spread**2) / (counts + _PRIOR_TRIPS)
    spreads = np.hypot(np.sqrt(variances), min_spread)

    score = (values - median[group]) / spreads[group]
    return _Excess(median[group], np.where(is_judged, np.maximum(score, 0), 0.0))
