"""Timers for many movers, by which a home finds those whose time has come without looking at all the others."""

import heapq
from itertools import count
from typing import NamedTuple

import numpy as np

from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.region.homes.state.columns import Part, transient


class _Run(NamedTuple):
    """Movers' timers that were set together, sorted by time.

    Such runs compare by their earliest times, so they can form a heap.
    """

    earliest: float
    serial: int  # breaks ties, so that the arrays are never compared
    times: Floats
    rows: Ints


class Alarms(Part):
    """A priority queue of timers, with at most one for each mover.

    An alarm may ring too early, but never too late. Its owner checks the mover then, and sets it again if need be.
    """

    # The time of the mover's alarm, or infinity if it has none. Every alarm that is set is also in one of the runs.
    due: Floats = transient(np.inf)

    def __init__(self) -> None:
        super().__init__()
        self._runs: list[_Run] = []  # a heap. A time in a run that differs from its mover's `due` has been cancelled
        self._serials = count()

    def set(self, rows: Ints, times: Floats) -> None:
        """Set an alarm for each of some distinct movers, unless it has an earlier one."""
        is_earlier = times < self.due[rows]
        rows = rows[is_earlier]
        times = times[is_earlier]
        self.due[rows] = times

        order = np.argsort(times)
        self._push(times[order], rows[order])

    def pop_due(self, now: float) -> Ints:
        """Return the movers whose alarms are due by a given time, and remove those alarms."""
        all_ringing = [np.empty(0, np.int64)]
        while self._runs and self._runs[0].earliest <= now:
            run = heapq.heappop(self._runs)
            due_count = np.searchsorted(run.times, now, "right")
            rows = run.rows[:due_count]
            is_still_set = self.due[rows] == run.times[:due_count]

            ringing = rows[is_still_set]
            self.due[ringing] = np.inf
            all_ringing.append(ringing)
            self._push(run.times[due_count:], run.rows[due_count:])
        return np.concatenate(all_ringing)

    def waiting(self) -> Ints:
        """Return the movers that have an alarm set, in ascending order."""
        still_set = [run.rows[self.due[run.rows] == run.times] for run in self._runs]
        return np.unique(np.concatenate([np.empty(0, np.int64), *still_set]))

    def _push(self, times: Floats, rows: Ints) -> None:
        if len(rows):
            heapq.heappush(self._runs, _Run(float(times[0]), next(self._serials), times, rows))
