"""A query asks the regions to sum the edge weights along some paths, which it holds cut into separate pieces.

Batches and live feeds send the same queries.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines


@dataclass(frozen=True)
class Pieces:
    """Pieces of paths for the regions to sum along, each with where in the mesh it starts.

    Either all are lines of points, or all are lines of nodes.
    """

    numbers: Ints  # of each piece in its query
    lines: Lines
    addresses: Ints  # (pieces, 2): the region and the corner there at which each starts, or those of its signpost
    signposts: Floats | None  # only for lines of points. The way from a signpost to the start counts for nothing
    rings: Ints  # for a piece that starts inside an obstacle, the ring by which its path went in; or else FREE
    arc_lengths: Floats  # how far along that ring it went in
    is_uncertain: Bools  # whether the piece is uncertain before it is walked


@dataclass(frozen=True)
class Query:
    """A set of paths along which the regions are to sum the edge weights (forms), cut into numbered pieces."""

    count: int  # of paths
    path: Ints  # of each piece. Pieces are numbered in order of travel, path by path
    parts: Sequence[Pieces]

    @classmethod
    def stacked(cls, first: Self, second: Self) -> Self:
        """Combine two requests for sums along paths into one, with the second's paths after those of the first."""
        renumbered = [replace(part, numbers=part.numbers + len(first.path)) for part in second.parts]
        path = np.append(first.path, second.path + first.count)
        return cls(first.count + second.count, path, [*first.parts, *renumbered])

    def join_paths(self, order: Ints, path: Ints, count: int) -> Self:
        """Join the paths that are to be summed end to end into `count` longer ones, and number their pieces anew.

        `order` lists the present paths in order of travel, and path[i] is the longer path that order[i] goes into.
        """
        path_rank = np.argsort(order)[self.path]  # where each piece's path stands in `order`
        pieces_in_order = np.argsort(path_rank, kind="stable")
        new_number = np.argsort(pieces_in_order)
        parts = [replace(part, numbers=new_number[part.numbers]) for part in self.parts]
        return type(self)(count, path[np.sort(path_rank)], parts)
