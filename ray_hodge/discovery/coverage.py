"""Measures how much of the movement between stops is explained by trips."""

from collections.abc import Sequence

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, rows_of
from ray_hodge.discovery.journeys import Journeys
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.records import Trip


class Coverage:
    """Measures how much of the movement in some tracks the trips account for, by stop-to-stop journeys and by distance.

    All journeys are laid end to end along one axis of distance, on which any trip is an interval.
    """

    def __init__(self, tracks: Tracks, journeys: Journeys, is_sample: bool = False) -> None:
        """Lay the journeys from stop to stop along one axis of distance, to measure how much of them the trips cover.

        `tracks` are the cleaned ones in which the journeys were found.
        """
        assert tracks.owner is not None
        self.is_sample = is_sample  # whether the tracks are a sample. The trips of the others then count for nothing
        self._track_numbers = {name: number for number, name in enumerate(tracks.names)}

        # Tracks are laid end to end in time too, so that one interpolation serves all.
        track = tracks.owner[rows_of(tracks.lines.offsets)]
        first_fixes = np.searchsorted(track, np.arange(len(tracks.names) + 1))
        first_times, last_times = Lines(tracks.times, first_fixes).boxes()
        durations = last_times - first_times + 1
        self._time_shifts = durations.cumsum() - durations - first_times
        self._fix_times = tracks.times + self._time_shifts[track]

        # Only the steps within a journey add to the distance.
        starts_and_stops = np.zeros(len(track), np.int8)
        starts_and_stops[journeys.fixes[:, 0]] += 1
        starts_and_stops[journeys.fixes[:, 1]] -= 1
        is_under_way = starts_and_stops.cumsum(dtype=np.int8)[:-1] > 0
        self._fix_distances = _distance_within(journeys.travelled, is_under_way)
        self._journey_bounds = self._fix_distances[journeys.fixes]

    def shares(self, trips: Sequence[Trip]) -> tuple[float, float]:
        """Measure how much movement some trips cover: the fraction of journeys mostly in them, and of all distance."""
        trips = [trip for trip in trips if trip.track in self._track_numbers]
        if not trips or not self.journey_count:
            return 0.0, 0.0

        tracks: Ints = np.array([self._track_numbers[trip.track] for trip in trips])
        times = np.array([(trip.start.timestamp(), trip.end.timestamp()) for trip in trips])
        shifted_times = times + self._time_shifts[tracks, None]
        trip_bounds = np.sort(np.interp(shifted_times, self._fix_times, self._fix_distances), axis=None)

        # Trips do not overlap, so every other interval between their bounds is a trip.
        is_in_trip = np.arange(len(trip_bounds) - 1) % 2 == 0
        covered = _distance_within(trip_bounds, is_in_trip)

        covered_by_journey = np.diff(np.interp(self._journey_bounds, trip_bounds, covered), axis=1)
        is_mostly_covered = 2 * covered_by_journey > np.diff(self._journey_bounds, axis=1)
        return float(is_mostly_covered.mean()), float(covered[-1] / self._fix_distances[-1])

    @property
    def journey_count(self) -> int:
        return len(self._journey_bounds)


def _distance_within(bounds: Floats, is_counted: Bools) -> Floats:
    """Sum the lengths of the chosen intervals between ascending bounds, and give the total up to each bound."""
    return np.append(0, (np.diff(bounds) * is_counted).cumsum())
