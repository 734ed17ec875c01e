"""Sparse rows of amounts. SciPy's matrices do the same, at a cost for each call that a small batch cannot bear."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Floats, Ints, offsets_of, ranges, rows_of


@dataclass(frozen=True)
class SparseRows:
    """Within a row the columns ascend, and no amount is 0."""

    offsets: Ints
    columns: Ints
    amounts: Floats

    @classmethod
    def zero(cls, count: int) -> Self:
        return cls(np.zeros(count + 1, np.int64), np.empty(0, np.int64), np.empty(0))

    @classmethod
    def summed(cls, count: int, *entries: tuple[Ints, Ints, Floats]) -> Self:
        """Add up entries given as rows, columns and amounts, in any order."""
        rows, columns, amounts = map(np.concatenate, zip(*entries, strict=True))
        if not len(rows):
            return cls.zero(count)
        keys = rows.astype(np.int64) << 32 | columns
        if (keys[1:] < keys[:-1]).any():
            order = keys.argsort(kind="stable")
            keys, amounts = keys[order], amounts[order]
        firsts = np.concatenate([[True], keys[1:] != keys[:-1]]).nonzero()[0]
        totals = np.add.reduceat(amounts.astype(float), firsts)
        keys = keys[firsts[totals != 0]]
        return cls(keys.searchsorted(np.arange(count + 1) << 32), keys & 0xFFFFFFFF, totals[totals != 0])

    @classmethod
    def stacked(cls, parts: Sequence[Self]) -> Self:
        sizes, columns, amounts = zip(*((part.sizes, part.columns, part.amounts) for part in parts), strict=True)
        return cls(offsets_of(np.concatenate(sizes)), np.concatenate(columns), np.concatenate(amounts))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __sub__(self, other: Self) -> Self:
        return self.summed(len(self), self.entries(), (rows_of(other.offsets), other.columns, -other.amounts))

    @property
    def sizes(self) -> Ints:
        return self.offsets[1:] - self.offsets[:-1]

    def entries(self) -> tuple[Ints, Ints, Floats]:
        return rows_of(self.offsets), self.columns, self.amounts

    def take(self, rows: Ints) -> Self:
        sizes = self.offsets[rows + 1] - self.offsets[rows]
        kept = ranges(self.offsets[rows], sizes)
        return type(self)(offsets_of(sizes), self.columns[kept], self.amounts[kept])

    def moved(self, columns: Ints) -> Self:
        """Move each entry to a new column, or leave it out where that is negative."""
        kept = columns >= 0
        return self.summed(len(self), (rows_of(self.offsets)[kept], columns[kept], self.amounts[kept]))

    def dicts(self, keys: NDArray[Any] | None = None, kind: type = float) -> list[dict[Any, Any]]:
        """Each row as a dict of amounts by column, or by the key that each column has."""
        columns = (self.columns if keys is None else keys[self.columns]).tolist()
        entries = zip(columns, self.amounts.astype(kind).tolist(), strict=True)
        return [dict(islice(entries, size)) for size in self.sizes.tolist()]
