"""How much of the movement between stops lies in some trips."""

from collections.abc import Sequence

import numpy as np

from ray_hodge.base.arrays import Floats, Ints, Lines, rows_of
from ray_hodge.discovery.journeys import Journeys
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.records import Trip


class Coverage:
    """Lays all journeys end to end along one axis of distance, on which any trip is an interval."""

    def __init__(self, tracks: Tracks, journeys: Journeys, is_sample: bool = False) -> None:
        """`tracks` are the cleaned ones in which the journeys were found."""
        assert tracks.owner is not None
        self.is_sample = is_sample  # of the tracks. The trips of the others then count for nothing
        self._track_numbers = {name: number for number, name in enumerate(tracks.names)}
        track = tracks.owner[rows_of(tracks.lines.offsets)]
        first_fixes = np.searchsorted(track, np.arange(len(tracks.names) + 1))
        first_times, last_times = Lines(tracks.times, first_fixes).boxes()

        # Tracks are laid end to end in time too, so that one interpolation serves all.
        lengths_in_time = last_times - first_times + 1
        self._time_shifts = lengths_in_time.cumsum() - lengths_in_time - first_times
        self._clock = tracks.times + self._time_shifts[track]

        changes = np.zeros(len(track), np.int8)
        changes[journeys.fixes[:, 0]] += 1
        changes[journeys.fixes[:, 1]] -= 1
        is_under_way = changes.cumsum(dtype=np.int8)[:-1] > 0
        self._distance = np.append(0, (np.diff(journeys.travelled) * is_under_way).cumsum())
        self._journeys = self._distance[journeys.fixes]

    def shares(self, trips: Sequence[Trip]) -> tuple[float, float]:
        """The share of the journeys that lie mostly in these trips, and the share of the distance that lies in them."""
        trips = [trip for trip in trips if trip.track in self._track_numbers]
        if not trips or not len(self._journeys):
            return 0.0, 0.0
        tracks: Ints = np.array([self._track_numbers[trip.track] for trip in trips])
        times = np.array([(trip.start.timestamp(), trip.end.timestamp()) for trip in trips])
        bounds = np.sort(np.interp(times + self._time_shifts[tracks, None], self._clock, self._distance), axis=None)

        is_in_trip = np.arange(len(bounds) - 1) % 2 == 0
        covered: Floats = np.append(0, (np.diff(bounds) * is_in_trip).cumsum())
        of_each_journey = np.diff(np.interp(self._journeys, bounds, covered), axis=1)
        is_mostly_covered = 2 * of_each_journey > np.diff(self._journeys, axis=1)
        return float(is_mostly_covered.mean()), float(covered[-1] / self._distance[-1])

    @property
    def journey_count(self) -> int:
        return len(self._journeys)
