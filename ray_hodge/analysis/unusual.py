"""How unusual each trip is, and why.

A trip is compared with its peers: the trips of its own route, or if those are too few, of its pair of places. It gets a
score for each of four things: a rare side, a detour, a delay, and being far from its route. The last three count the
spreads by which it exceeds its peers' median, so they mean the same on a steady ferry line and in erratic traffic.

Trips between wide zones differ in where they begin and end. So a length is judged for the distance between the trip's
own ends, and a duration for its own length.
"""

from dataclasses import dataclass

import numpy as np

from ray_hodge.analysis.groups import first_of_each, medians, quantiles
from ray_hodge.analysis.trip_table import TripTable
from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.base.units import length_text, time_text

LEAST_PEERS = 5  # trips, with the one that is judged
NOTABLE = 3.0  # a score from which a reason is given

# The least spread of each measure, as a share. Without these, a minute's delay to a punctual ferry would top the list.
_LEAST_LENGTH_SPREAD = 0.05
_LEAST_DURATION_SPREAD = 0.1
_LEAST_DISTANCE_SPREAD = 0.03

_WEIGHTS = 0.5, 1, 1, 0.5  # of the four scores. A rare side and a distance from the route mostly repeat a detour
_PRIOR_TRIPS = 15  # the weight of the whole batch's spread in that of a group
_QUARTILE = 0.6745  # of a normal distribution, in standard deviations
_UNLIKE = 0.15  # the log of a ratio of sizes, from which a trip shows how a measure grows with size
_SPAN_ALLOWANCE = 0.2  # of a pair's median length. It keeps trips that end where they began comparable


@dataclass(frozen=True)
class _Measure:
    """What is usual for each trip in one respect, and the spreads by which the trip exceeds that."""

    usual: Floats
    score: Floats  # never below 0


class Unusual:
    """The scores of a batch's trips, and the reasons of those that stand out."""

    def __init__(self, table: TripTable, is_rare: Bools, central: Ints) -> None:
        """`is_rare` and `central`, its most central trip, have an item for each route."""
        self._table = table
        self._has_own_route = (~is_rare & (table.route_sizes >= LEAST_PEERS))[table.route]
        self._has_pair = (table.pair_sizes >= LEAST_PEERS)[table.pair]

        self._detour = self._against_peers(table.length, _reaches(table), _LEAST_LENGTH_SPREAD)
        self._delay = self._against_peers(table.duration, table.length, _LEAST_DURATION_SPREAD)
        self._distance, self._distance_score = self._distances_from_routes(central)
        self._side_score = self._rarity(is_rare)

        self._parts = np.array([self._side_score, self._detour.score, self._delay.score, self._distance_score])
        self.scores = np.linalg.norm(self._parts.T * _WEIGHTS, axis=1).round(2)

    def reasons(self) -> list[str | None]:
        reasons: list[str | None] = [None] * len(self.scores)
        for trip in np.flatnonzero(self._parts.max(axis=0) >= NOTABLE).tolist():
            reasons[trip] = "; ".join(self._reasons_of(trip))
        return reasons

    def _reasons_of(self, trip: int) -> list[str]:
        table = self._table
        is_rare_side, is_detour, is_delay, is_far = self._parts[:, trip] >= NOTABLE
        reasons = []
        if is_rare_side:
            own = table.route_sizes[table.route[trip]]
            reasons.append(f"rare side: {own:,} of {table.pair_sizes[table.pair[trip]]:,} trips go this way")
        if is_detour:
            usual = length_text(self._detour.usual[trip])
            reasons.append(f"detour: {length_text(table.length[trip])} for the usual {usual}")
        if is_delay:
            usual = time_text(self._delay.usual[trip])
            reasons.append(f"delay: {time_text(table.duration[trip])} for the usual {usual} at that length")
        if is_far:
            route = "its route" if self._has_own_route[trip] else "the busiest route"
            reasons.append(f"far from {route}: about {length_text(self._distance[trip], figures=2)}")
        return reasons

    def _against_peers(self, values: Floats, sizes: Floats, least_spread: float) -> _Measure:
        """Judge each value, for its trip's size, within the narrowest group that has trips enough.

        That is its route, its pair, or its pair both ways. Zones cut the map at will, so theirs can fall back on all.
        """
        table = self._table
        log_values, log_sizes = _logs(values), _logs(sizes)
        growth = _slope(log_sizes, log_values, table.pair) * log_sizes
        rest = log_values - growth

        median, score = _excess(np.where(table.has_zone, rest, np.nan), 0 * table.pair, least_spread)
        is_common_pair = table.pair_sizes[table.pair] >= 2 * LEAST_PEERS
        has_both_ways = np.bincount(table.two_way_pair)[table.two_way_pair] >= LEAST_PEERS
        groups = (table.two_way_pair, has_both_ways), (table.pair, is_common_pair), (table.route, self._has_own_route)
        for group, is_enough in groups:
            median, score = np.where(is_enough, _excess(rest, group, least_spread), (median, score))
        return _Measure(np.exp(median + growth), score)

    def _distances_from_routes(self, central: Ints) -> tuple[Floats, Floats]:
        """The furthest that each trip gets from its own route, or else from its pair's busiest; and its score."""
        table = self._table
        busiest_routes = first_of_each(table.route_pairs, -table.route_sizes)
        route = np.where(self._has_own_route, table.route, busiest_routes[table.pair])
        distances = table.shapes.distances_from(central[route])
        furthest = distances.max(axis=1)

        # A trip in a wide zone may begin or end far from the route, and that is no straying.
        beyond_ends = furthest - distances[:, [0, -1]].max(axis=1)
        route_lengths = table.length[central[route]]
        shares = np.log1p(np.divide(beyond_ends, route_lengths, out=0 * furthest, where=route_lengths > 0))
        by_route = _excess(shares, table.route, _LEAST_DISTANCE_SPREAD)[1]
        by_pair = _excess(shares, table.pair, _LEAST_DISTANCE_SPREAD)[1]
        return furthest, np.where(self._has_own_route, by_route, by_pair)

    def _rarity(self, is_rare: Bools) -> Floats:
        """The surprise at a trip in a rare class: minus the log of the share of its pair's trips in such small ones."""
        table = self._table
        keys = table.pair * (len(table.pair) + 1) + table.route_sizes[table.route]
        ordered = np.sort(keys)
        first_of_pair = np.searchsorted(ordered, table.pair * (len(table.pair) + 1))
        in_small_classes = np.searchsorted(ordered, keys, "right") - first_of_pair
        surprise = np.log(table.pair_sizes[table.pair] / in_small_classes)
        return surprise * (is_rare[table.route] & self._has_pair)


def _reaches(table: TripTable) -> Floats:
    """How far each trip had to go. A round trip had a purpose too, so it is allowed as much as most of its pair."""
    spans = table.shapes.spans
    is_round = np.array([trip.source == trip.target for trip in table.trips])
    spans = np.maximum(spans, is_round * medians(spans, table.pair)[table.pair])
    return spans + _SPAN_ALLOWANCE * medians(table.length, table.pair)[table.pair]


def _logs(values: Floats) -> Floats:
    return np.log(values, out=np.full(len(values), np.nan), where=values > 0)


def _slope(x: Floats, y: Floats, group: Ints) -> float:
    """How y grows with x within groups, from 0 to 1. It is 1 if too few points are far enough from their medians."""
    runs = x - medians(x, group)[group]
    rises = y - medians(y, group)[group]
    tells = (np.abs(runs) > _UNLIKE) & ~np.isnan(rises)
    return float(np.median(rises[tells] / runs[tells]).clip(0, 1)) if tells.sum() >= 4 * LEAST_PEERS else 1.0


def _excess(values: Floats, group: Ints, least_spread: float) -> tuple[Floats, Floats]:
    """The median of each value's group, and the spreads by which the value is above it: 0 if it has too few peers."""
    median, upper_quartile = quantiles(values, group, 0.5, 0.75)
    counts = np.bincount(group, ~np.isnan(values))
    spreads = (upper_quartile - median) / _QUARTILE
    is_judged = (counts >= LEAST_PEERS)[group] & ~np.isnan(values)
    if not is_judged.any():
        return median[group], np.zeros(len(values))

    # A few trips may agree by chance, so a small group's spread leans on that of the others.
    common_spread = np.median(spreads[group][is_judged])
    spreads = np.sqrt((counts * spreads**2 + _PRIOR_TRIPS * common_spread**2) / (counts + _PRIOR_TRIPS))
    score = (values - median[group]) / np.hypot(spreads, least_spread)[group]
    return median[group], np.where(is_judged, np.maximum(score, 0), 0.0)
