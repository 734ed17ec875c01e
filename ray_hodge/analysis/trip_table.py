"""Holds a batch's trips as columns, which every step of the analysis shares."""

from collections.abc import Sequence

import numpy as np

from ray_hodge.analysis.groups import group_numbers
from ray_hodge.analysis.shapes import Shapes
from ray_hodge.domain.kinds import Domain
from ray_hodge.trips.records import Trip

_LONG_SILENCE_SECONDS = 1800


class TripTable:
    """Trips as arrays for computing statistics, with their tracks, routes and pairs of end places numbered from 0."""

    def __init__(self, trips: Sequence[Trip], domain: Domain) -> None:
        self.trips = trips

        # The number of each trip's group.
        self.track = group_numbers(trip.track for trip in trips)
        self.route = group_numbers(trip.class_id for trip in trips)
        self.pair = group_numbers((trip.source, trip.target) for trip in trips)
        self.two_way_pair = group_numbers(frozenset((trip.source, trip.target)) for trip in trips)

        # An item for each trip.
        self.length = np.array([trip.length for trip in trips], float)
        self.duration = np.array([trip.duration for trip in trips], float)  # NaN if its track has no times
        self.start = np.array([trip.start.timestamp() for trip in trips])
        self.is_timed = ~np.isnan(self.duration)
        self.is_uncertain = np.array([bool(trip.uncertain) for trip in trips])
        self.is_silent = np.array([is_mostly_silence(trip) for trip in trips])
        zones = {gate.name for gate in domain.gates if gate.is_zone}
        self.has_zone = np.array([trip.source in zones or trip.target in zones for trip in trips])
        self.shapes = Shapes(trips)

        # An item for each route, or for each pair. A size is a count of trips.
        self.route_sizes = np.bincount(self.route)
        self.pair_sizes = np.bincount(self.pair)
        self.route_pairs = np.zeros(len(self.route_sizes), np.int64)  # the pair to which each route belongs
        self.route_pairs[self.route] = self.pair


def is_mostly_silence(trip: Trip) -> bool:
    """Say whether a trip is mostly one long gap between fixes. Its way is then a guess, and makes no main route."""
    longest_gap = trip.longest_gap or 0
    half_duration = (trip.duration or 0) / 2
    return longest_gap > max(_LONG_SILENCE_SECONDS, half_duration)
