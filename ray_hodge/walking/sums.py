"""What is summed along paths. Sums add up when paths are joined, so they can be forwarded and cut into pieces."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, offsets_of
from ray_hodge.base.sparse_rows import SparseRows
from ray_hodge.topology.words import empty_words, products

# A tally has three kinds of column, in turn: a count at each mark; each ring's doubtful detours; and the distance gone
# along each ring with the obstacle on the left.
MARK, DOUBT, DETOUR, KINDS = range(4)


@dataclass(frozen=True)
class Sums:
    tally: SparseRows
    values: Floats  # (paths, forms): z - df, but for what the marks cross
    words: Lines

    @classmethod
    def zero(cls, count: int, forms: int) -> Self:
        return cls(SparseRows.zero(count), np.zeros((count, forms)), empty_words(count))

    @classmethod
    def stacked(cls, parts: Sequence[Self]) -> Self:
        tally = SparseRows.stacked([part.tally for part in parts])
        return cls(tally, np.vstack([part.values for part in parts]), Lines.stacked([part.words for part in parts]))

    def __len__(self) -> int:
        return len(self.values)

    def doubted(self, is_doubtful: Bools) -> Self:
        """Start some of these sums, which are all zero, with a doubt. It is filed under the first ring."""
        count = int(is_doubtful.sum())
        return replace(self, tally=SparseRows(offsets_of(is_doubtful), np.full(count, DOUBT), np.ones(count)))

    def take(self, rows: Ints) -> Self:
        return type(self)(self.tally.take(rows), self.values.take(rows, axis=0), self.words.take(rows))

    def joined(self, path: Ints, count: int) -> Self:
        """The sums of `count` paths, each made of its rows here, in their order."""
        rows, columns, amounts = self.tally.entries()
        join = sparse.csc_array((np.ones(len(path)), path, np.arange(len(path) + 1)), shape=(count, len(path)))
        return type(self)(
            SparseRows.summed(count, (path[rows], columns, amounts)),
            join @ self.values,
            products(self.words, path, count),
        )

    def of_kind(self, kind: int) -> SparseRows:
        """The columns of one kind, by mark or by ring."""
        number, kinds = np.divmod(self.tally.columns, KINDS)
        return self.tally.moved(np.where(kinds == kind, number, -1))
