"""A light sparse matrix. SciPy's matrices do the same, at a cost for each call that a small batch cannot bear."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Floats, Ints, offsets_of, ranges, rows_of

# An entry's sort key is one integer, with its row in the high bits and its column in the low ones.
_COLUMN_BITS = 32
_COLUMN_MASK = 2**_COLUMN_BITS - 1


@dataclass(frozen=True)
class SparseRows:
    """A sparse matrix in compressed row form. Within a row the columns ascend, and no stored amount is 0."""

    offsets: Ints  # row i has the entries from offsets[i] up to offsets[i + 1]
    columns: Ints
    amounts: Floats

    @classmethod
    def zero(cls, count: int) -> Self:
        """Make a matrix of `count` rows with no entries."""
        return cls(np.zeros(count + 1, np.int64), np.empty(0, np.int64), np.empty(0))

    @classmethod
    def summed(cls, count: int, *entries: tuple[Ints, Ints, Floats]) -> Self:
        """Make a matrix of `count` rows by adding up entries, given as rows, columns and amounts in any order."""
        rows, columns, amounts = map(np.concatenate, zip(*entries, strict=True))
        if not len(rows):
            return cls.zero(count)

        keys = (rows.astype(np.int64) << _COLUMN_BITS) | columns
        if (keys[1:] < keys[:-1]).any():
            order = keys.argsort(kind="stable")
            keys = keys[order]
            amounts = amounts[order]

        is_new_key = np.concatenate([[True], keys[1:] != keys[:-1]])
        key_starts = is_new_key.nonzero()[0]
        totals = np.add.reduceat(amounts.astype(float), key_starts)

        is_nonzero = totals != 0
        keys = keys[key_starts[is_nonzero]]
        offsets = keys.searchsorted(np.arange(count + 1) << _COLUMN_BITS)
        return cls(offsets, keys & _COLUMN_MASK, totals[is_nonzero])

    @classmethod
    def stacked(cls, parts: Sequence[Self]) -> Self:
        """Concatenate the rows of several sparse matrices into one matrix."""
        sizes = np.concatenate([part.sizes for part in parts])
        columns = np.concatenate([part.columns for part in parts])
        amounts = np.concatenate([part.amounts for part in parts])
        return cls(offsets_of(sizes), columns, amounts)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __sub__(self, other: Self) -> Self:
        rows, columns, amounts = other.entries()
        return self.summed(len(self), self.entries(), (rows, columns, -amounts))

    @property
    def sizes(self) -> Ints:
        """The number of entries in each row."""
        return self.offsets[1:] - self.offsets[:-1]

    def entries(self) -> tuple[Ints, Ints, Floats]:
        """List the matrix's entries as three arrays: their rows, their columns and their amounts."""
        return rows_of(self.offsets), self.columns, self.amounts

    def take(self, rows: Ints) -> Self:
        sizes = self.offsets[rows + 1] - self.offsets[rows]
        entries = ranges(self.offsets[rows], sizes)
        return type(self)(offsets_of(sizes), self.columns[entries], self.amounts[entries])

    def move_columns(self, columns: Ints) -> Self:
        """Move each entry of the matrix to a new column of its row, or leave it out if that column is negative.

        Entries that land in the same column are added up.
        """
        is_kept = columns >= 0
        rows = rows_of(self.offsets)[is_kept]
        return self.summed(len(self), (rows, columns[is_kept], self.amounts[is_kept]))

    def dicts(self, keys: NDArray[Any] | None = None, kind: type = float) -> list[dict[Any, Any]]:
        """Convert each row to a dict of its amounts, by column number or else by the column's item in `keys`."""
        entry_keys = self.columns if keys is None else keys[self.columns]
        entries = zip(entry_keys.tolist(), self.amounts.astype(kind).tolist(), strict=True)
        return [dict(islice(entries, size)) for size in self.sizes.tolist()]
