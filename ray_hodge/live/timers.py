"""The gateway's timers, which run on a clock that may be simulated. `futures` says why they are not asyncio's."""

import heapq
import math
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

from ray_hodge.live.futures import Future


class _Timer(NamedTuple):
    """A callback and the time at which it is due."""

    due: float
    serial: int  # so that timers that are due together fire in the order in which they were set
    callback: Callable[[], None]


class Timers:
    """Schedules callbacks on a given clock. They run only when the owner calls `fire`, and cannot be cancelled."""

    def __init__(self, now: Callable[[], float]) -> None:
        self.now = now
        self._serials = count()
        self._heap: list[_Timer] = []

    def call_later(self, seconds: float, callback: Callable[[], None]) -> None:
        heapq.heappush(self._heap, _Timer(self.now() + seconds, next(self._serials), callback))

    def sleep(self, seconds: float) -> Future[None]:
        """Return a future that resolves after some seconds. Resolving it sooner ends the sleep."""
        future: Future[None] = Future()
        self.call_later(seconds, lambda: future.resolve(None))
        return future

    @property
    def seconds_until_next(self) -> float:
        """The time until the next timer is due, which is infinite if no timer is set."""
        if not self._heap:
            return math.inf
        return max(0.0, self._heap[0].due - self.now())

    def fire(self) -> None:
        """Run the callbacks of all timers that are due, the earliest first."""
        now = self.now()
        while self._heap and self._heap[0].due <= now:
            timer = heapq.heappop(self._heap)
            timer.callback()
