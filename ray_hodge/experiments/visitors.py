"""Provides the live demo's feed, in which visitors keep walking through the museum for as long as the demo runs."""

import asyncio
import time
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from ray_hodge.base.arrays import Floats
from ray_hodge.experiments import museum
from ray_hodge.formats.feeds.decoded import Decoded
from ray_hodge.live.feeds.backlog import FeedBacklog
from ray_hodge.live.feeds.base import Feed

_SPEED_UP = 6  # times as fast as people walk
_ARRIVAL_SECONDS = 0.7  # between one visitor and the next
_FIX_SECONDS = 0.3
_DISTINCT_VISITORS = 400  # after so many, the same walks come again under new names
_BYTES_PER_RECORD = 100  # roughly, for the backlog's limit

# Arrivals are made up for at most so long in the past. The feed starts that far back, so the museum is full at once.
_CATCH_UP_SECONDS = 60


class _Walk(NamedTuple):
    """The track of a visitor who is in the museum, with its times on the real clock."""

    times: Floats
    points: Floats


class Visitors(Feed):
    """A live feed of generated fixes, from visitors who arrive at the museum one after another and walk through it."""

    def __init__(self, seed: int) -> None:
        super().__init__("museum visitors")
        self._visitors = museum.visitors(_DISTINCT_VISITORS, seed)

    async def _receive(self, backlog: FeedBacklog) -> None:
        """Feed the live demo without end, by queueing all simulated visitors' new fixes several times a second."""
        self._note_connected()
        sent_until = time.time() - _CATCH_UP_SECONDS
        next_arrival = sent_until
        numbers = count(1)
        walks: dict[str, _Walk] = {}

        while True:
            await backlog.wait_for_room()
            now = time.time()
            while next_arrival < now:
                number = next(numbers)
                walks[f"visitor {number}"] = self._start_walk(number, next_arrival)
                next_arrival = max(next_arrival + _ARRIVAL_SECONDS, now - _CATCH_UP_SECONDS)

            records = []
            for name, walk in walks.items():
                records += _fixes_between(name, walk, sent_until, now)
            backlog.add(Decoded(records), _BYTES_PER_RECORD * len(records))

            sent_until = now
            walks = {name: walk for name, walk in walks.items() if walk.times[-1] > now}
            await asyncio.sleep(_FIX_SECONDS)

    def _start_walk(self, number: int, arrival: float) -> _Walk:
        visitor = self._visitors[number % _DISTINCT_VISITORS]
        return _Walk(arrival + (visitor.times - visitor.times[0]) / _SPEED_UP, visitor.points)


def _fixes_between(name: str, walk: _Walk, start: float, end: float) -> list[dict[str, Any]]:
    """Make the records of a visitor's fixes between two times, and one of where the visitor is at the later time.

    Every corner of the walk is among them, so that nobody cuts through a wall.
    """
    is_due = (walk.times >= start) & (walk.times < end)
    times = np.append(walk.times[is_due], end)
    xs = np.interp(times, walk.times, walk.points[:, 0])
    ys = np.interp(times, walk.times, walk.points[:, 1])
    fixes = zip(times.tolist(), xs.tolist(), ys.tolist(), strict=True)
    return [{"track": name, "time": moment, "x": x, "y": y} for moment, x, y in fixes]
