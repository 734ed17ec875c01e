"""Array types, and helpers for ragged data: rows of any length, stored end to end with their offsets.

The rows [a, b], [] and [c] are stored as the items [a, b, c] with the offsets [0, 2, 2, 3]. Row i runs from offsets[i]
up to offsets[i + 1], so there is one more offset than there are rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any  # scipy.sparse.csr_array, which has no stubs

BLOCK = 250_000  # the items that are worked on at a time, where a whole array's temporaries would be too large


def offsets_of(lengths: ArrayLike) -> Ints:
    """Turn the lengths of rows into their offsets: [2, 0, 1] gives [0, 2, 2, 3].

    Given a mask, it counts the true items before each index. So `offsets_of(kept)[offsets]` gives the offsets of the
    same rows once only the kept items are left.
    """
    sizes = np.asarray(lengths)
    offsets = np.zeros(sizes.size + 1, np.int64)
    sizes.cumsum(dtype=np.int64, out=offsets[1:])
    return offsets


def rows_of(offsets: Ints) -> Ints:
    """Find the row that each item of ragged data is in: the offsets [0, 2, 2, 3] give [0, 0, 2]."""
    sizes = offsets[1:] - offsets[:-1]
    return np.arange(len(offsets) - 1).repeat(sizes)


def rows_at(offsets: Ints, items: Ints) -> Ints:
    """Find the rows of ragged data that hold the items with the given indices."""
    return np.searchsorted(offsets, items, "right") - 1


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """Concatenate range(start, start + length) for each start and its length."""
    offsets = offsets_of(lengths)
    items = np.arange(offsets[-1])
    items += (starts - offsets[:-1]).repeat(lengths)
    return items


def indices_within_rows(lengths: Ints) -> Ints:
    """Number the items of each ragged row from 0: the lengths [2, 0, 3] give [0, 1, 0, 1, 2]."""
    return ranges(np.zeros_like(lengths), lengths)


def blocks_of(offsets: Ints, size: int = BLOCK) -> list[slice]:
    """Divide ragged rows into runs of whole rows, with about `size` items in each run.

    Work on one run at a time needs little memory, and stays in the cache.
    """
    _, first_rows = np.unique(offsets[:-1] // size, return_index=True)
    bounds = [*first_rows.tolist(), len(offsets) - 1]
    return [slice(first, stop) for first, stop in pairwise(bounds)]


def groups_of(labels: Ints, count: int) -> list[Ints]:
    """Group the indices of an array of labels: for each label below `count`, the ascending indices that bear it."""
    order = np.argsort(labels, kind="stable")
    group_starts = np.searchsorted(labels[order], np.arange(1, count))
    return np.split(order, group_starts)[:count]


def indices_in(items: NDArray[Any], among: NDArray[Any]) -> Ints:
    """Find the index of each item in an array of distinct values, which need not be sorted.

    An item that is missing gets the index of some other value.
    """
    order = np.argsort(among)
    ranks = np.searchsorted(among[order], items)
    return order[np.minimum(ranks, len(among) - 1)]


def best_of_each(labels: Ints, scores: Floats) -> Ints:
    """Find, for each label that occurs, the index of the item that has the highest score with that label."""
    order = np.lexsort([-scores, labels])
    _, first_of_label = np.unique(labels[order], return_index=True)
    return order[first_of_label]


def cross(first: Floats, second: Floats) -> Floats:
    """Compute the cross product of vectors in the plane. It is positive where the second points left of the first."""
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def row_norms(vectors: Floats) -> Floats:
    """Compute the Euclidean length of each row of a matrix, faster than `np.linalg.norm` does."""
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


@dataclass(frozen=True)
class Lines:
    """Many sequences, such as polylines, paths of nodes or strings of symbols, stored end to end in one array.

    Line i is points[offsets[i]:offsets[i + 1]]. A segment is the step from one point of a line to the next, and is
    known by the index of its first point.
    """

    points: NDArray[Any]
    offsets: Ints

    @classmethod
    def pairs(cls, first: NDArray[Any], last: NDArray[Any]) -> Self:
        """Make straight polylines of two points each, from an array of first points and an array of last points."""
        empty_lines = cls(first[:0], np.zeros(len(first) + 1, np.int64))
        return empty_lines.between(first, last)

    @classmethod
    def stacked(cls, parts: Sequence[Self]) -> Self:
        """Concatenate several collections of polylines into one."""
        sizes = np.concatenate([part.sizes for part in parts])
        points = np.concatenate([part.points for part in parts])
        return cls(points, offsets_of(sizes))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def sizes(self) -> Ints:
        """The number of points in each polyline."""
        return self.offsets[1:] - self.offsets[:-1]

    @property
    def first(self) -> NDArray[Any]:
        """The first point of each polyline."""
        return self.points[self.offsets[:-1]]

    @property
    def last(self) -> NDArray[Any]:
        """The last point of each polyline."""
        return self.points[self.offsets[1:] - 1]

    def boxes(self) -> tuple[Floats, Floats]:
        """Find the low and the high corner of each polyline's bounding box."""
        starts = self.offsets[:-1]
        low = np.minimum.reduceat(self.points, starts)
        high = np.maximum.reduceat(self.points, starts)
        return low, high

    def segments(self) -> Ints:
        """List the steps from one point to the next in all polylines, each as the index of its first point."""
        last_points = self.offsets[1:][self.sizes > 0] - 1
        return np.delete(np.arange(len(self.points)), last_points)

    def moves(self) -> Ints:
        """List the steps, in paths of nodes, that go to another node and do not stay at the same one."""
        segments = self.segments()
        return segments[self.points[segments] != self.points[segments + 1]]

    def split_by(self, labels: NDArray[Any]) -> tuple[Self, Ints]:
        """Split polylines wherever a label of their points, such as the floor, changes.

        Returns the parts, and the line that each came from.
        """
        changes = np.flatnonzero(labels[1:] != labels[:-1]) + 1
        offsets = np.union1d(self.offsets, changes)
        return type(self)(self.points, offsets), rows_at(self.offsets, offsets[:-1])

    def reversed(self) -> Self:
        """Reverse the points within each polyline, and keep the polylines in their order."""
        backwards = type(self)(self.points[::-1], self.offsets[-1] - self.offsets[::-1])
        return backwards.take(np.arange(len(self))[::-1])

    def slices(self, starts: Ints, stops: Ints) -> Self:
        """Cut out a new polyline of points[start:stop] for each start and its stop."""
        sizes = stops - starts
        points = self.points.take(ranges(starts, sizes), axis=0)
        return type(self)(points, offsets_of(sizes))

    def take(self, rows: Ints) -> Self:
        return self.slices(self.offsets[rows], self.offsets[rows + 1])

    def between(self, first: NDArray[Any], last: NDArray[Any]) -> Self:
        """Extend each polyline by one given point before its start, and one after its end."""
        sizes = self.sizes + 2
        offsets = offsets_of(sizes)
        if len(self.points):
            # Each line is copied with a neighbour on either side, which only holds room for the new point.
            points = self.points.take(ranges(self.offsets[:-1] - 1, sizes), axis=0, mode="clip")
        else:
            points = np.empty((offsets[-1], *self.points.shape[1:]), self.points.dtype)

        points[offsets[:-1]] = first
        points[offsets[1:] - 1] = last
        return type(self)(points, offsets)
