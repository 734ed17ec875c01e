"""Fixes as a home holds them in memory, where each names its mover by its row in the home's tables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class MoverFixes:
    """A batch of fixes as arrays, with the mover's row, the time and the position of each.

    A position is x, y and floor on a plan, and one node's number on a graph.
    """

    row: Ints
    time: Floats
    position: Floats

    @classmethod
    def none(cls, width: int) -> Self:
        """Make an empty batch of fixes, whose positions have `width` coordinates."""
        return cls(np.empty(0, np.int64), np.empty(0), np.empty((0, width)))

    @classmethod
    def stacked(cls, parts: Sequence[Self]) -> Self:
        return cls(
            np.concatenate([part.row for part in parts]),
            np.concatenate([part.time for part in parts]),
            np.concatenate([part.position for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.row)

    def take(self, indices: Ints) -> Self:
        return type(self)(self.row[indices], self.time[indices], self.position.take(indices, axis=0))

    def where(self, is_kept: Bools) -> Self:
        return self.take(np.flatnonzero(is_kept))

    def without(self, rows: Ints) -> Self:
        """Return the batch without any fix of the given movers."""
        return self.where(~np.isin(self.row, rows))

    def with_rows(self, rows: Ints) -> Self:
        """Return the same fixes with other row numbers for their movers, as when they pass to movers' copies."""
        return replace(self, row=rows)

    def distinct(self) -> Self:
        """Sort the fixes by mover and time, keeping only the first of any that share both."""
        ordered = self.take(np.lexsort([self.time, self.row]))
        is_other_mover = np.diff(ordered.row) != 0
        is_other_time = np.diff(ordered.time) != 0
        is_first = np.ones(len(self), bool)
        is_first[1:] = is_other_mover | is_other_time
        return ordered.where(is_first)
