"""Walkers are pieces of paths on their way through the regions, each with its position and its sums so far.

A form is z - df. Along a path, df telescopes to f at the end less f at the start. So a walker adds f where it starts,
adds z at every step, and subtracts f where it ends. `walk` finds the steps, and this module adds them up.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from ray_hodge.base.arrays import Floats, Ints, Lines, offsets_of, ranges, rows_of
from ray_hodge.base.sparse_rows import SparseRows
from ray_hodge.topology.surface import next_half_edges
from ray_hodge.topology.words import multiply_words, spell_words
from ray_hodge.walking.shard import Links, Patch, Shard, Weights, edge_keys
from ray_hodge.walking.sums import DETOUR, KINDS, MARK, UNCERTAIN_DETOURS, Sums
from ray_hodge.walking.walk import FREE, seek, walk

_TallyEntries = tuple[Any, Any, Any]  # arrays of walkers, columns and amounts, as `SparseRows.summed` takes them


@dataclass(frozen=True)
class Walkers:
    """A batch of pieces of paths that are being walked through the mesh, with how far each has come and its sums."""

    pieces: Ints  # the asker's number for each
    lines: Lines  # the points or nodes that are left to walk, from the start of the current segment
    corners: Ints  # where each stands in its region, or ~i at exit i
    rings: Ints  # the ring by which each has left the free space, or FREE
    arc_lengths: Floats  # how far along that ring it left
    sums: Sums
    signposts: Floats | None = None  # only while they are still on their way from signposts to their first points

    @classmethod
    def stacked(cls, parts: Sequence[Self]) -> Self:
        """Combine several batches of walkers, the pieces of paths that are being summed, into one.

        All must have lines of the same kind, points or nodes, and either all have signposts or none has.
        """
        signposts: list[Any] = [part.signposts for part in parts]
        return cls(
            pieces=np.concatenate([part.pieces for part in parts]),
            lines=Lines.stacked([part.lines for part in parts]),
            corners=np.concatenate([part.corners for part in parts]),
            rings=np.concatenate([part.rings for part in parts]),
            arc_lengths=np.concatenate([part.arc_lengths for part in parts]),
            sums=Sums.stacked([part.sums for part in parts]),
            signposts=None if signposts[0] is None else np.concatenate(signposts),
        )

    def take(self, rows: Ints) -> Self:
        """Select some pieces of paths (walkers) from a batch, by rows that must be distinct and in ascending order."""
        if len(rows) == len(self.pieces):
            return self
        return type(self)(
            pieces=self.pieces[rows],
            lines=self.lines.take(rows),
            corners=self.corners[rows],
            rings=self.rings[rows],
            arc_lengths=self.arc_lengths[rows],
            sums=self.sums.take(rows),
            signposts=None if self.signposts is None else self.signposts[rows],
        )

    def seek_starts(self, shard: Shard) -> Self:
        """Locate each path's first point in the mesh, by moving its walker there from a known point (signpost).

        Returns the moved walkers. One whose way leaves the shard stops at that exit.
        """
        if self.signposts is None:
            return self
        corners = self.corners.copy()
        seek(shard.patch, self.signposts, self.lines.first, corners)
        return replace(self, corners=corners)

    def with_potentials(self, sign: int, shard: Shard, weights: Weights) -> Self:
        """Add the term for a path's start or end to each walker's sums: the potential f at its node, times `sign`.

        The result is a new batch of walkers. A walker inside an obstacle adds nothing, at the end of one piece as at
        the start of the next.
        """
        is_free = self.rings == FREE
        nodes = shard.patch.corners[self.corners[is_free]]
        values = self.sums.values.copy()
        values[is_free] += sign * weights.potentials[nodes]
        return replace(self, sums=replace(self.sums, values=values))

    def advance(self, shard: Shard, weights: Weights, tip_letters: Ints | None) -> Self:
        """Follow each piece of a path to its end or out of this region, adding the edge weights on the way to its sums.

        The result is a new batch of walkers. With `tip_letters`, they also spell out the cuts that they cross.
        """
        current = self.lines.offsets[:-1].copy()  # the index of the point or node that each has reached
        ends = self.lines.offsets[1:]
        corners = self.corners.copy()
        rings = self.rings.copy()
        arc_lengths = self.arc_lengths.copy()

        is_of_points = self.lines.points.ndim == 2
        if is_of_points:
            events = walk(shard.patch, self.lines.points, current, ends, corners, rings, arc_lengths)
        else:
            events = _walk_nodes(shard.links, self.lines, current, corners)

        sums = _add_events(self.sums, events, shard, weights, tip_letters)
        return type(self)(self.pieces, self.lines.slices(current, ends), corners, rings, arc_lengths, sums)


def _walk_nodes(links: Links, paths: Lines, current: Ints, corners: Ints) -> Floats:
    """Follow paths of mesh nodes until they end or leave the region, and list the edges taken, for summing.

    This is to paths of nodes what `walk` is to lines of points. `current` and `corners` are updated in place.
    """
    segments = paths.segments()
    walker = rows_of(paths.offsets)[segments]
    keys = edge_keys(paths.points[segments], paths.points[segments + 1])
    link = np.minimum(np.searchsorted(links.keys, keys), len(links.keys) - 1)

    # A walker leaves at its first segment that is not along one of the region's own edges.
    is_unknown = links.keys[link] != keys
    is_exit = links.half_edges[link] < 0
    foreign_segments = np.flatnonzero(is_unknown | is_exit)
    leaving, first_foreign = np.unique(walker[foreign_segments], return_index=True)
    exit_segments = foreign_segments[first_foreign]

    step_counts = paths.sizes - 1
    first_segments = offsets_of(step_counts)[:-1]
    step_counts[leaving] = exit_segments - first_segments[leaving]
    current += step_counts

    # A walker stands at the far end of its last step, unless it is at an exit.
    has_moved = step_counts > 0
    last_link = link[(first_segments + step_counts - 1)[has_moved]]
    last_half_edge = links.half_edges[last_link]
    corners[has_moved] = np.where(links.forward[last_link], next_half_edges(last_half_edge), last_half_edge)
    corners[leaving] = links.half_edges[link[exit_segments]]

    steps = ranges(first_segments, step_counts)
    directions = np.where(links.forward[link[steps]], 1.0, -1.0)
    return np.column_stack([walker[steps], links.half_edges[link[steps]], directions])


def _add_events(sums: Sums, events: Floats, shard: Shard, weights: Weights, tip_letters: Ints | None) -> Sums:
    """Add to paths' running sums the edges that they took, and the detours that they made round obstacles."""
    walker_count = len(sums)
    values = sums.values
    words = sums.words

    is_step = events[:, 1] >= 0
    walker, z_row, direction = events[is_step].T.astype(np.int64)
    entries = _detour_entries(events[~is_step], shard.patch)

    if weights.dense is not None:
        steps = sparse.csr_array((direction, (walker, z_row)), shape=(walker_count, len(weights.dense)))
        values = values + steps @ weights.dense

    if shard.marks is not None:
        # A step counts -1 at its first mark and +1 at its second. Going against a half-edge swaps the two.
        marks = np.where(direction[:, None] > 0, shard.marks[z_row], shard.marks[z_row, ::-1])
        entries.append((walker, KINDS * marks[:, 0] + MARK, np.full(len(walker), -1)))
        entries.append((walker, KINDS * marks[:, 1] + MARK, np.full(len(walker), 1)))

        if tip_letters is not None:
            old_then_new = Lines.stacked([words, spell_words(marks, tip_letters)])
            owner = np.concatenate([np.arange(walker_count), walker])
            words = multiply_words(old_then_new, owner, walker_count)

    tally = SparseRows.summed(walker_count, sums.tally.entries(), *entries)
    return Sums(tally, values, words)


def _detour_entries(detours: Floats, patch: Patch) -> list[_TallyEntries]:
    """Record how far each path was led round an obstacle that it cut through, and whether that side is a guess.

    A detour of over a third of its ring is uncertain, as the other way round is then less than twice as long.
    """
    walker = detours[:, 0]
    ring = ~detours[:, 1].astype(np.int64)
    distance = detours[:, 2]

    ring_length = patch.ring_length[np.searchsorted(patch.rings, ring)]
    is_uncertain = np.abs(distance) > ring_length / 3 + patch.tolerance
    return [(walker, KINDS * ring + UNCERTAIN_DETOURS, is_uncertain), (walker, KINDS * ring + DETOUR, distance)]
