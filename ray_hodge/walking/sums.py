"""The quantities that are summed along paths, to tell on which side each path passed each obstacle.

They are crossings of cuts, the forms, detours round obstacles, and words.

The sums of a path follow from those of its parts. So a path can be cut into pieces, and a region can forward a sum for
the next region to add to.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, offsets_of
from ray_hodge.base.sparse_rows import SparseRows
from ray_hodge.topology.words import empty_words, multiply_words

# A tally interleaves three kinds of column. That of mark or ring number n is KINDS * n + its kind.
MARK = 0  # the count at a mark: see topology.cuts
UNCERTAIN_DETOURS = 1  # how many detours along a ring were so long that their side is uncertain
DETOUR = 2  # the distance gone along a ring with the obstacle on the left
KINDS = 3


@dataclass(frozen=True)
class Sums:
    """The totals along each of some paths, from which it is worked out on which side each passed each obstacle."""

    tally: SparseRows  # a row for each path, with the kinds of column above
    values: Floats  # (paths, forms): the sum of z - df, without the part of z that the marks give
    words: Lines  # the reduced word of each path, which is empty unless words are being spelt

    @classmethod
    def zero(cls, count: int, forms: int) -> Self:
        """Make all-zero totals for `count` paths along which nothing has been summed yet."""
        return cls(SparseRows.zero(count), np.zeros((count, forms)), empty_words(count))

    @classmethod
    def stacked(cls, parts: Sequence[Self]) -> Self:
        """Put the sums of several sets of paths into one set, one after another."""
        tally = SparseRows.stacked([part.tally for part in parts])
        values = np.vstack([part.values for part in parts])
        words = Lines.stacked([part.words for part in parts])
        return cls(tally, values, words)

    def __len__(self) -> int:
        return len(self.values)

    def with_uncertain(self, is_uncertain: Bools) -> Self:
        """Flag some paths as having passed an obstacle on an uncertain side, in sums that are still all zero.

        The flag is counted under the first ring.
        """
        count = int(is_uncertain.sum())
        tally = SparseRows(offsets_of(is_uncertain), np.full(count, UNCERTAIN_DETOURS), np.ones(count))
        return replace(self, tally=tally)

    def take(self, rows: Ints) -> Self:
        """Select the sums of the paths in some rows."""
        return type(self)(self.tally.take(rows), self.values.take(rows, axis=0), self.words.take(rows))

    def join_pieces(self, path: Ints, count: int) -> Self:
        """Add up the sums of pieces into those of `count` whole paths, given the path of each piece.

        The pieces of a path must be in order of travel, as that is the order in which their words are joined.
        """
        pieces, columns, amounts = self.tally.entries()
        tally = SparseRows.summed(count, (path[pieces], columns, amounts))

        piece_count = len(path)
        column_starts = np.arange(piece_count + 1)
        membership = sparse.csc_array((np.ones(piece_count), path, column_starts), shape=(count, piece_count))
        return type(self)(tally, membership @ self.values, multiply_words(self.words, path, count))

    def of_kind(self, kind: int) -> SparseRows:
        """Extract one kind of count from each path's totals: crossings, uncertain detours, or detours' lengths.

        There is a column for each mark or for each ring.
        """
        numbers, kinds = np.divmod(self.tally.columns, KINDS)
        return self.tally.move_columns(np.where(kinds == kind, numbers, -1))
