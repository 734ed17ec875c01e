"""What is summed along paths. Sums add up when paths are joined, so they can be forwarded and cut into pieces."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from ray_hodge.arrays import Floats, Ints, Lines, Sparse
from ray_hodge.topology.words import empty_words, products

# A tally has three kinds of column, in turn: a count at each mark; each ring's doubtful detours; and the distance gone
# along each ring with the obstacle on the left.
MARK, DOUBT, DETOUR, KINDS = range(4)


@dataclass(frozen=True)
class Sums:
    tally: Sparse
    values: Floats  # (paths, forms): z - df, but for what the marks cross
    words: Lines

    @classmethod
    def zero(cls, count: int, columns: int, forms: int) -> Self:
        return cls(sparse.csr_array((count, columns)), np.zeros((count, forms)), empty_words(count))

    @classmethod
    def stacked(cls, parts: Sequence[Self]) -> Self:
        tally = sparse.vstack([part.tally for part in parts], "csr")
        return cls(tally, np.vstack([part.values for part in parts]), Lines.stacked([part.words for part in parts]))

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Ints) -> Self:
        return type(self)(self.tally[rows], self.values[rows], self.words.take(rows))

    def joined(self, path: Ints, count: int) -> Self:
        """The sums of `count` paths, each made of its rows here, in their order."""
        join = sparse.csr_array((np.ones(len(path)), (path, np.arange(len(path)))), shape=(count, len(path)))
        return type(self)(join @ self.tally, join @ self.values, products(self.words, path, count))
