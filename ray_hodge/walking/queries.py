"""A query: paths, cut into the pieces that regions walk. Batch and live feeds send the same ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines


@dataclass(frozen=True)
class Pieces:
    """Pieces of paths of one kind: lines of points, or lines of nodes."""

    numbers: Ints
    lines: Lines
    addresses: Ints  # a region, and the corner there at which each starts; or that of its signpost
    signposts: Floats | None  # for lines of points: the way from these to their starts counts for nothing
    rings: Ints  # see Walkers
    arc_lengths: Floats
    is_doubtful: Bools  # from the start


@dataclass(frozen=True)
class Query:
    """Paths to be summed along."""

    count: int
    path: Ints  # of each piece. They are numbered in order of travel, path by path
    parts: Sequence[Pieces]

    @classmethod
    def stacked(cls, first: Self, second: Self) -> Self:
        later = [replace(part, numbers=part.numbers + len(first.path)) for part in second.parts]
        return cls(first.count + second.count, np.append(first.path, second.path + first.count), [*first.parts, *later])

    def joined(self, order: Ints, path: Ints, count: int) -> Self:
        """Join the paths into `count` longer ones. Taken in `order`, each belongs to the one that `path` gives."""
        rank = np.argsort(order)[self.path]
        number = np.argsort(np.argsort(rank, kind="stable"))
        parts = [replace(part, numbers=number[part.numbers]) for part in self.parts]
        return type(self)(count, path[np.sort(rank)], parts)
