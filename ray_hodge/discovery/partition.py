"""Groups the trips between two places by how they pass inferred obstacles (holes), and scores what one more would add.

Two trips are in one group if they have the same turns about every hole so far. The *gain* of a further hole is the
count of trips that it would part from the majority of their group. If a group of 10 passes it as 7 on one side and 3 on
the other, that is a gain of 3. A hole that only repeats an earlier one gains nothing.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Bools, Ints, groups_of
from ray_hodge.base.kernels import compiled

# Turns are tallied from -4 to 4, in a bin for each. More turns than that share the outermost bins.
MAX_TURNS = 4
TURN_BINS = 2 * MAX_TURNS + 1
_INT8_VALUES = 256


class Partition:
    """The trips between two places, grouped by the side on which they pass each obstacle (hole) picked so far."""

    def __init__(self, trip_count: int, is_loop: bool) -> None:
        self._trip_count = trip_count
        # Staying at home is one more way to make a round trip, which a loop must be told from. So round trips are
        # followed by as many imagined ones, which turn about nothing and enter no hole.
        self._stay_at_home_count = trip_count if is_loop else 0
        self._group = np.zeros(trip_count + self._stay_at_home_count, np.int64)
        # Whether each trip has kept out of all holes so far. The sides of the others are chance, and gain nothing.
        self._is_clear = np.ones(len(self._group), bool)

    @property
    def groups(self) -> list[Ints]:
        """The numbers of the trips in each group."""
        group = self._group[: self._trip_count]
        return groups_of(group, int(group.max()) + 1)

    def split(self, turns: NDArray[Any], keeps_out: Bools | None = None) -> None:
        """Split the groups of trips by the side on which each trip passes one more inferred obstacle (hole)."""
        all_turns = np.pad(turns, (0, self._stay_at_home_count))
        _, self._group = np.unique(_INT8_VALUES * self._group + all_turns, return_inverse=True)
        if keeps_out is not None:
            self._is_clear[: self._trip_count] &= keeps_out

    def gains(self, turns: NDArray[np.int8], keeps_out: Bools) -> Ints:
        """Score each possible obstacle (hole) by how many trips it would split from most of their group.

        A hole has a row.
        """
        if self._stay_at_home_count:
            padding = ((0, 0), (0, self._stay_at_home_count))
            turns = np.pad(turns, padding)
            keeps_out = np.pad(keeps_out, padding, constant_values=True)

        clear_trips = np.flatnonzero(self._is_clear)
        by_group = clear_trips[np.argsort(self._group[clear_trips], kind="stable")]
        return _count_parted(np.ascontiguousarray(turns), np.ascontiguousarray(keeps_out), by_group, self._group)


@compiled
def _count_parted(turns: Any, keeps_out: Any, trips: Ints, group: Ints) -> Ints:
    """Score each possible obstacle (hole) by the trips that keep out of it, and pass it unlike most of their group.

    `trips` are in order of their groups.
    """
    gains = np.zeros(len(turns), np.int64)
    tally = np.zeros(TURN_BINS, np.int64)
    for hole in range(len(turns)):
        for index, trip in enumerate(trips):
            turn = min(max(turns[hole, trip], -MAX_TURNS), MAX_TURNS)
            tally[turn + MAX_TURNS] += keeps_out[hole, trip]

            is_last_of_group = index + 1 == len(trips) or group[trips[index + 1]] != group[trip]
            if is_last_of_group:
                gains[hole] += tally.sum() - tally.max()
                tally[:] = 0
    return gains
