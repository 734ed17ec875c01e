"""Measures how long each route takes, as percentiles of all its trips, and by the hour and weekday of their starts."""

from collections import defaultdict
from typing import TypeAlias

import numpy as np

from ray_hodge.analysis.groups import quantiles
from ray_hodge.analysis.trip_table import TripTable
from ray_hodge.base.arrays import Ints
from ray_hodge.base.clock import WEEKDAYS, Clock, hours_of, weekdays_of

Percentiles: TypeAlias = dict[str, float]  # "trips", and then "p10" to "p90" in seconds
PERCENTS = 10, 25, 50, 75, 90
_MIN_SLOT_TRIPS = 5  # in one hour or on one weekday


class Durations:
    """The percentiles of the trips' durations, by the number of each route. A route with no timed trips has none."""

    def __init__(self, table: TripTable, clock: Clock) -> None:
        self._route = table.route[table.is_timed]
        self._seconds = table.duration[table.is_timed]
        starts = clock.local_seconds(table.start[table.is_timed])

        in_one_slot = self._percentiles_by_slot(np.zeros_like(self._route), min_trips=1)
        self.overall = {route: slots[0] for route, slots in in_one_slot.items()}
        self.by_hour = self._percentiles_by_slot(hours_of(starts), _MIN_SLOT_TRIPS)

        by_day_number = self._percentiles_by_slot(weekdays_of(starts), _MIN_SLOT_TRIPS)
        self.by_weekday: dict[int, dict[str, Percentiles]] = {}
        for route, days in by_day_number.items():
            self.by_weekday[route] = {WEEKDAYS[day]: percentiles for day, percentiles in days.items()}

    def _percentiles_by_slot(self, slot: Ints, min_trips: int) -> dict[int, dict[int, Percentiles]]:
        """Take percentiles of trips' durations for each route and time slot, such as an hour, that has enough trips.

        They come in order of route, and then of slot.
        """
        slot_count = int(slot.max(initial=0)) + 1
        keys, group, counts = np.unique(self._route * slot_count + slot, return_inverse=True, return_counts=True)
        shares = [percent / 100 for percent in PERCENTS]
        figures = np.column_stack(quantiles(self._seconds, group, *shares)).round(3)

        is_enough = counts >= min_trips
        rows = zip(keys[is_enough].tolist(), counts[is_enough].tolist(), figures[is_enough].tolist(), strict=True)
        names = ["trips", *(f"p{percent}" for percent in PERCENTS)]
        by_route: dict[int, dict[int, Percentiles]] = defaultdict(dict)
        for key, count, seconds in rows:
            route, slot_number = divmod(key, slot_count)
            by_route[route][slot_number] = dict(zip(names, [count, *seconds], strict=True))
        return dict(by_route)
