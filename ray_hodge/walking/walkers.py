"""Pieces of paths on their way through the network, a batch at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from ray_hodge.base.arrays import Floats, Ints, Lines, offsets_of, ranges, rows_of
from ray_hodge.base.sparse_rows import SparseRows
from ray_hodge.topology.surface import following
from ray_hodge.topology.words import products, spelt
from ray_hodge.walking.shard import Links, Shard, Weights, edge_keys
from ray_hodge.walking.sums import DETOUR, DOUBT, KINDS, MARK, Sums
from ray_hodge.walking.walk import FREE, seek, walk


@dataclass(frozen=True)
class Walkers:
    pieces: Ints  # the asker's number for each
    lines: Lines  # the points or nodes that are left to walk, from the start of the current segment
    corners: Ints
    rings: Ints  # the ring by which each has left the free space, or FREE
    arc_lengths: Floats  # how far along that ring
    sums: Sums
    signposts: Floats | None = None  # while they are still on their way from these to their first points

    @classmethod
    def stacked(cls, parts: Sequence[Self]) -> Self:
        """Several batches as one. They are of one kind, and all have signposts or none."""

        def joined(name: str) -> Any:
            return None if getattr(parts[0], name) is None else np.concatenate([getattr(part, name) for part in parts])

        lines, sums = Lines.stacked([part.lines for part in parts]), Sums.stacked([part.sums for part in parts])
        state = joined("corners"), joined("rings"), joined("arc_lengths")
        return cls(joined("pieces"), lines, *state, sums, joined("signposts"))

    def take(self, rows: Ints) -> Self:
        """Some of these, by ascending rows."""
        if len(rows) == len(self.pieces):
            return self
        state = self.corners[rows], self.rings[rows], self.arc_lengths[rows]
        signposts = None if self.signposts is None else self.signposts[rows]
        return type(self)(self.pieces[rows], self.lines.take(rows), *state, self.sums.take(rows), signposts)

    def placed(self, shard: Shard) -> Self:
        """These walkers, each at its first point or at an exit of the shard."""
        if self.signposts is None:
            return self
        seek(shard.patch, self.signposts, self.lines.first, corners := self.corners.copy())
        return replace(self, corners=corners)

    def with_potentials(self, sign: int, shard: Shard, weights: Weights) -> Self:
        """Add f where each stands. A blocked one has none, at the end of one piece as at the start of the next."""
        free, values = self.rings == FREE, self.sums.values.copy()
        values[free] += sign * weights.potentials[shard.patch.corners[self.corners[free]]]
        return replace(self, sums=replace(self.sums, values=values))

    def walked(self, shard: Shard, weights: Weights, tip_letters: Ints | None) -> Self:
        """These walkers, each at its end or at an exit of the shard. With letters, they spell words too."""
        at, ends = self.lines.offsets[:-1].copy(), self.lines.offsets[1:]
        corners, rings, arc_lengths = self.corners.copy(), self.rings.copy(), self.arc_lengths.copy()
        if self.lines.points.ndim == 2:
            events = walk(shard.patch, self.lines.points, at, ends, corners, rings, arc_lengths)
        else:
            events = _follow(shard.links, self.lines, at, corners)
        sums = _added(self.sums, events, shard, weights, tip_letters)
        return type(self)(self.pieces, self.lines.slices(at, ends), corners, rings, arc_lengths, sums)


def _follow(links: Links, paths: Lines, at: Ints, corners: Ints) -> Floats:
    """What `walk` does, for paths of nodes."""
    segments = paths.segments()
    walker, keys = rows_of(paths.offsets)[segments], edge_keys(paths.points[segments], paths.points[segments + 1])
    link = np.minimum(np.searchsorted(links.keys, keys), len(links.keys) - 1)
    elsewhere = np.flatnonzero((links.keys[link] != keys) | (links.half_edges[link] < 0))
    leaving, first = np.unique(walker[elsewhere], return_index=True)

    starts, counts = offsets_of(paths.sizes - 1)[:-1], paths.sizes - 1
    counts[leaving] = elsewhere[first] - starts[leaving]
    at += counts
    last = link[(starts + counts - 1)[counts > 0]]
    corners[counts > 0] = np.where(links.forward[last], following(links.half_edges[last]), links.half_edges[last])
    corners[leaving] = links.half_edges[link[elsewhere[first]]]
    taken = ranges(starts, counts)
    return np.column_stack([walker[taken], links.half_edges[link[taken]], 2.0 * links.forward[link[taken]] - 1])


def _added(sums: Sums, events: Floats, shard: Shard, weights: Weights, tip_letters: Ints | None) -> Sums:
    patch, values, words = shard.patch, sums.values, sums.words
    is_step = events[:, 1] >= 0
    walker, row, times = events[is_step].T.astype(np.int64)
    detoured, ring, way = events[~is_step, 0], ~events[~is_step, 1].astype(np.int64), events[~is_step, 2]
    doubtful = np.abs(way) > patch.ring_length[np.searchsorted(patch.rings, ring)] / 3 + patch.tolerance
    entries: list[Any] = [(detoured, KINDS * ring + DOUBT, doubtful), (detoured, KINDS * ring + DETOUR, way)]

    if weights.dense is not None:
        values = (
            values + sparse.csr_array((times, (walker, row)), shape=(len(sums), len(weights.dense))) @ weights.dense
        )
    if shard.marks is not None:
        marks = np.where(times[:, None] > 0, shard.marks[row], shard.marks[row, ::-1])
        entries += [(walker, KINDS * marks[:, end] + MARK, np.full(len(row), 2 * end - 1)) for end in (0, 1)]
        if tip_letters is not None:
            owner = np.concatenate([np.arange(len(sums)), walker])
            words = products(Lines.stacked([words, spelt(marks, tip_letters)]), owner, len(sums))
    return Sums(SparseRows.summed(len(sums), sums.tally.entries(), *entries), values, words)
