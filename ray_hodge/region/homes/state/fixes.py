"""Fixes as a home holds them, with the row of its mover in place of each one's name."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class MoverFixes:
    """Some fixes of any movers. A position is x, y and floor on a plan, and one node's number on a graph."""

    row: Ints
    time: Floats
    position: Floats

    @classmethod
    def none(cls, width: int) -> Self:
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
        return self.where(~np.isin(self.row, rows))

    def with_rows(self, rows: Ints) -> Self:
        return replace(self, row=rows)

    def distinct(self) -> Self:
        """The fixes by mover and time. Of those that share both, only the first is kept."""
        ordered = self.take(np.lexsort([self.time, self.row]))
        is_first = np.ones(len(self), bool)
        is_first[1:] = (np.diff(ordered.row) != 0) | (np.diff(ordered.time) != 0)
        return ordered.where(is_first)
