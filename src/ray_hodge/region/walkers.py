"""Pieces of paths on their way through the network, a batch at a time."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from ray_hodge.arrays import Floats, Ints, Lines, Sparse
from ray_hodge.region.shard import Patch
from ray_hodge.region.walk import FREE, walk


@dataclass(frozen=True)
class Sums:
    """Sums of the forms z - df along paths. They add up when paths are joined."""

    tally: Sparse  # the z part, with the detours; `walk` gives the columns
    drop: Floats  # the -df part: (paths, forms) of f at the start less f at the end

    def take(self, rows: Ints) -> Self:
        return type(self)(self.tally[rows], self.drop[rows])


@dataclass(frozen=True)
class Walkers:
    pieces: Ints  # the client's number for each
    lines: Lines  # what is left to walk, from the start of the current segment
    corners: Ints
    rings: Ints  # the ring by which each has left the free space, or FREE
    places: Floats  # how far along that ring
    sums: Sums

    @classmethod
    def starting(cls, pieces: Ints, lines: Lines, corners: Ints, columns: int, forms: int) -> Self:
        count = len(pieces)
        sums = Sums(sparse.csr_array((count, columns)), np.zeros((count, forms)))
        return cls(pieces, lines, corners, np.full(count, FREE), np.zeros(count), sums)

    def take(self, rows: Ints) -> Self:
        state = self.corners[rows], self.rings[rows], self.places[rows]
        return type(self)(self.pieces[rows], self.lines.take(rows), *state, self.sums.take(rows))

    def walked(self, patch: Patch) -> Self:
        """These walkers, each at its end or at an exit of the patch."""
        at, ends = self.lines.offsets[:-1].copy(), self.lines.offsets[1:]
        state = self.corners.copy(), self.rings.copy(), self.places.copy()
        rows, columns, amounts = walk(patch, self.lines.points, at, ends, *state).T
        cells = rows.astype(np.int64), columns.astype(np.int64)
        tally = self.sums.tally + sparse.csr_array((amounts, cells), shape=self.sums.tally.shape)
        return type(self)(self.pieces, self.lines.slices(at, ends), *state, Sums(tally, self.sums.drop))
