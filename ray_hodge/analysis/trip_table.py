"""A batch's trips as columns, which every step of the analysis shares."""

from collections.abc import Sequence

import numpy as np

from ray_hodge.analysis.groups import numbered
from ray_hodge.analysis.shapes import Shapes
from ray_hodge.domain.kinds import Domain
from ray_hodge.trips.records import Trip

_SILENCE_SECONDS = 1800


class TripTable:
    """One or more trips. Each array has an item for each trip, but for those whose names say otherwise."""

    def __init__(self, trips: Sequence[Trip], domain: Domain) -> None:
        self.trips = trips
        self.track = numbered(trip.track for trip in trips)
        self.route = numbered(trip.class_id for trip in trips)
        self.pair = numbered((trip.source, trip.target) for trip in trips)
        self.two_way_pair = numbered(frozenset((trip.source, trip.target)) for trip in trips)
        self.length = np.array([trip.length for trip in trips], float)
        self.duration = np.array([trip.duration for trip in trips], float)  # NaN if its track has no times
        self.start = np.array([trip.start.timestamp() for trip in trips])
        self.is_timed = ~np.isnan(self.duration)
        self.is_uncertain = np.array([bool(trip.uncertain) for trip in trips])
        self.is_silent = np.array([is_mostly_silence(trip) for trip in trips])

        zones = {gate.name for gate in domain.gates if gate.is_zone}
        self.has_zone = np.array([trip.source in zones or trip.target in zones for trip in trips])
        self.shapes = Shapes(trips)

        self.route_sizes = np.bincount(self.route)
        self.pair_sizes = np.bincount(self.pair)
        self.route_pairs = np.zeros(len(self.route_sizes), np.int64)
        self.route_pairs[self.route] = self.pair


def is_mostly_silence(trip: Trip) -> bool:
    """Whether a trip is mostly one long silence. Its way is then a guess, so it does not make a route a main one."""
    return (trip.longest_gap or 0) > max(_SILENCE_SECONDS, (trip.duration or 0) / 2)
