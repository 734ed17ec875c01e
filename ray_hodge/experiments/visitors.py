"""The live demo's feed: visitors who walk through the museum, for as long as it runs."""

import asyncio
import time
from itertools import count

import numpy as np

from ray_hodge.experiments import museum
from ray_hodge.formats.feeds.decoded import Decoded
from ray_hodge.live.feeds.backlog import Backlog
from ray_hodge.live.feeds.base import Feed

_HASTE = 6  # times as fast as people walk
_ARRIVAL_SECONDS, _FIX_SECONDS = 0.7, 0.3
_CAST = 400


class Visitors(Feed):
    def __init__(self, seed: int) -> None:
        super().__init__("museum visitors")
        self._cast = museum.visitors(_CAST, seed)

    async def _receive(self, backlog: Backlog) -> None:
        """Send the visitors' fixes, from a full house on. Every corner is sent, so nobody cuts through a wall."""
        self._note_connected()
        opening, walking = time.time() - 60, {}
        told, numbers = opening, count(1)
        arrival = opening
        while True:
            await backlog.room()
            now, records = time.time(), []
            while arrival < now:
                visitor = self._cast[(number := next(numbers)) % _CAST]
                walking[f"visitor {number}"] = arrival + (visitor.times - visitor.times[0]) / _HASTE, visitor.points
                arrival = max(arrival + _ARRIVAL_SECONDS, now - 60)
            for name, (times, points) in walking.items():
                moments = np.append(times[(times >= told) & (times < now)], now)
                places = zip(
                    moments.tolist(), *(np.interp(moments, times, axis).tolist() for axis in points.T), strict=True
                )
                records += [{"track": name, "time": moment, "x": x, "y": y} for moment, x, y in places]
            backlog.add(Decoded(records), 100 * len(records))
            told, walking = now, {name: walk for name, walk in walking.items() if walk[0][-1] > now}
            await asyncio.sleep(_FIX_SECONDS)
