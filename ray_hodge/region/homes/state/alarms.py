"""Alarms, by which a home finds the movers whose time has come without looking at all the others."""

import heapq
from itertools import count

import numpy as np

from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.region.homes.state.columns import Part, transient


class Alarms(Part):
    """At most one alarm for each mover.

    An alarm may ring too early, but never too late. Its owner checks the mover then, and sets it again if need be.
    """

    due: Floats = transient(np.inf)  # infinite if no alarm is set. Any other is in one of the runs

    def __init__(self) -> None:
        super().__init__()
        self._runs: list[tuple[float, int, Floats, Ints]] = []  # a heap of sorted times with their rows
        self._order = count()

    def set(self, rows: Ints, times: Floats) -> None:
        """Set an alarm for each of some distinct movers, unless it has an earlier one."""
        is_earlier = times < self.due[rows]
        rows = rows[is_earlier]
        times = times[is_earlier]
        self.due[rows] = times
        order = np.argsort(times)
        self._push(times[order], rows[order])

    def pop_due(self, now: float) -> Ints:
        """The movers whose alarms ring by now. They then have none."""
        ringing = [np.empty(0, np.int64)]
        while self._runs and self._runs[0][0] <= now:
            _, _, times, rows = heapq.heappop(self._runs)
            stop = np.searchsorted(times, now, "right")
            is_still_set = self.due[rows[:stop]] == times[:stop]
            ringing.append(rows[:stop][is_still_set])
            self.due[ringing[-1]] = np.inf
            self._push(times[stop:], rows[stop:])
        return np.concatenate(ringing)

    def waiting(self) -> Ints:
        """The movers that have an alarm."""
        rows = [rows[self.due[rows] == times] for _, _, times, rows in self._runs]
        return np.unique(np.concatenate([np.empty(0, np.int64), *rows]))

    def _push(self, times: Floats, rows: Ints) -> None:
        if len(rows):
            heapq.heappush(self._runs, (float(times[0]), next(self._order), times, rows))
