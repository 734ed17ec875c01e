"""How long each route takes: percentiles of all its trips, and by the hour and the weekday on which they start."""

from collections import defaultdict
from typing import TypeAlias

import numpy as np

from ray_hodge.analysis.groups import quantiles
from ray_hodge.analysis.trip_table import TripTable
from ray_hodge.base.arrays import Ints
from ray_hodge.base.clock import WEEKDAYS, Clock, hours_of, weekdays_of

Percentiles: TypeAlias = dict[str, float]  # "trips", and then "p10" to "p90" in seconds
PERCENTS = 10, 25, 50, 75, 90
LEAST_TRIPS = 5  # in one hour or on one weekday


class Durations:
    """The percentiles of a batch's routes, by the number of each. A route with no timed trips has none."""

    def __init__(self, table: TripTable, clock: Clock) -> None:
        self._route = table.route[table.is_timed]
        self._seconds = table.duration[table.is_timed]
        starts = clock.local_seconds(table.start[table.is_timed])

        self.overall = {route: slots[0] for route, slots in self._by_slot(0 * self._route, 1).items()}
        self.by_hour = self._by_slot(hours_of(starts), LEAST_TRIPS)
        self.by_weekday = {
            route: {WEEKDAYS[day]: figures for day, figures in days.items()}
            for route, days in self._by_slot(weekdays_of(starts), LEAST_TRIPS).items()
        }

    def _by_slot(self, slot: Ints, least_trips: int) -> dict[int, dict[int, Percentiles]]:
        """Percentiles by route and then by hour or day, in order."""
        slot_count = int(slot.max(initial=0)) + 1
        keys, group, counts = np.unique(self._route * slot_count + slot, return_inverse=True, return_counts=True)
        figures = np.column_stack(quantiles(self._seconds, group, *(percent / 100 for percent in PERCENTS))).round(3)

        names = ["trips", *(f"p{percent}" for percent in PERCENTS)]
        is_enough = counts >= least_trips
        found: dict[int, dict[int, Percentiles]] = defaultdict(dict)
        for key, count, row in zip(*(each[is_enough].tolist() for each in (keys, counts, figures)), strict=True):
            route, own_slot = divmod(key, slot_count)
            found[route][own_slot] = dict(zip(names, [count, *row], strict=True))
        return dict(found)
