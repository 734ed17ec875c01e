"""Array types, and helpers for ragged data: rows of any length, stored end to end with their offsets."""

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
BLOCK = 250_000


def offsets_of(lengths: ArrayLike) -> Ints:
    sizes = np.asarray(lengths)
    offsets = np.zeros(sizes.size + 1, np.int64)
    sizes.cumsum(dtype=np.int64, out=offsets[1:])
    return offsets


def rows_of(offsets: Ints) -> Ints:
    """The row of each item."""
    return np.arange(len(offsets) - 1).repeat(offsets[1:] - offsets[:-1])


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """range(start, start + length) for each pair, end to end."""
    offsets = offsets_of(lengths)
    items = np.arange(offsets[-1])
    items += (starts - offsets[:-1]).repeat(lengths)
    return items


def blocks_of(offsets: Ints, size: int = BLOCK) -> list[slice]:
    """Runs of rows with about so many items. Work on one at a time needs little memory, and stays in the cache."""
    firsts = np.unique(offsets[:-1] // size, return_index=True)[1].tolist()
    return [slice(first, stop) for first, stop in pairwise([*firsts, len(offsets) - 1])]


def groups_of(labels: Ints, count: int) -> list[Ints]:
    """The ascending indices that bear each label below `count`."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(1, count)))[:count]


def indices_in(items: NDArray[Any], among: NDArray[Any]) -> Ints:
    """The index of each item among distinct, unsorted values. One that is not there gets some other's."""
    order = np.argsort(among)
    return order[np.minimum(np.searchsorted(among[order], items), len(among) - 1)]


def best_of_each(labels: Ints, scores: Floats) -> Ints:
    """The index of the highest score of each label that occurs."""
    order = np.lexsort([-scores, labels])
    return order[np.unique(labels[order], return_index=True)[1]]


def cross(first: Floats, second: Floats) -> Floats:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


@dataclass(frozen=True)
class Lines:
    """Sequences of points, of nodes or of letters. Line i is points[offsets[i]:offsets[i + 1]]."""

    points: NDArray[Any]
    offsets: Ints

    @classmethod
    def pairs(cls, first: NDArray[Any], last: NDArray[Any]) -> Self:
        return cls(first[:0], np.zeros(len(first) + 1, np.int64)).between(first, last)

    @classmethod
    def stacked(cls, parts: Sequence[Self]) -> Self:
        sizes = np.concatenate([part.sizes for part in parts])
        return cls(np.concatenate([part.points for part in parts]), offsets_of(sizes))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def sizes(self) -> Ints:
        return self.offsets[1:] - self.offsets[:-1]

    @property
    def first(self) -> NDArray[Any]:
        return self.points[self.offsets[:-1]]

    @property
    def last(self) -> NDArray[Any]:
        return self.points[self.offsets[1:] - 1]

    def boxes(self) -> tuple[Floats, Floats]:
        """The low and the high corner of each line's bounding box."""
        starts = self.offsets[:-1]
        return np.minimum.reduceat(self.points, starts), np.maximum.reduceat(self.points, starts)

    def segments(self) -> Ints:
        """The index of each segment's first point."""
        return np.delete(np.arange(len(self.points)), self.offsets[1:][self.sizes > 0] - 1)

    def moves(self) -> Ints:
        """The segments that go to another node, in lines of nodes."""
        segments = self.segments()
        return segments[self.points[segments] != self.points[segments + 1]]

    def split_by(self, labels: NDArray[Any]) -> tuple[Self, Ints]:
        """The stretches whose points have one label, and the line of each."""
        offsets = np.union1d(self.offsets, np.flatnonzero(labels[1:] != labels[:-1]) + 1)
        return type(self)(self.points, offsets), np.searchsorted(self.offsets, offsets[:-1], "right") - 1

    def reversed(self) -> Self:
        backwards = type(self)(self.points[::-1], self.offsets[-1] - self.offsets[::-1])
        return backwards.take(np.arange(len(self))[::-1])

    def slices(self, starts: Ints, stops: Ints) -> Self:
        return type(self)(self.points.take(ranges(starts, stops - starts), axis=0), offsets_of(stops - starts))

    def take(self, rows: Ints) -> Self:
        return self.slices(self.offsets[rows], self.offsets[rows + 1])

    def between(self, first: NDArray[Any], last: NDArray[Any]) -> Self:
        """Each line with one more point before it and one after it."""
        offsets = offsets_of(self.sizes + 2)
        if len(self.points):
            points = self.points.take(ranges(self.offsets[:-1] - 1, self.sizes + 2), axis=0, mode="clip")
        else:
            points = np.empty((offsets[-1], *self.points.shape[1:]), self.points.dtype)
        points[offsets[:-1]], points[offsets[1:] - 1] = first, last
        return type(self)(points, offsets)
