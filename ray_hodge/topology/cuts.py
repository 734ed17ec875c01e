"""Cuts: an integer basis of the closed 1-forms, from a tree-cotree split.

A tree of faces grows from one edge of each component's outer ring (or from any face, if it has no
boundary). A spanning tree of the edges that it does not cross leaves some over: the seam of each other
ring, and two edges for each handle. Each left-over edge gives a cut, which runs from there through the
tree of faces to its root.

Cuts run side by side in bundles. A tour of the tree of faces meets the left-over half-edges, the
*tips*, in an order in which every bundle is a range. So what a half-edge crosses is two *marks* (i, j):
the tips from i up to j, or down and reversed if j < i. A path is summed by counting +1 at each j and -1
at each i, at a cost that does not depend on the number of cuts.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ray_hodge.base.arrays import Bools, Ints, ranges, rows_of
from ray_hodge.base.sparse_rows import SparseRows
from ray_hodge.topology.searches import crossed_by, spread, tour_tree
from ray_hodge.topology.surface import Surface, following


@dataclass(frozen=True)
class Cuts:
    marks: Ints  # (half-edges, 2)
    tip_cut: Ints
    tip_sign: Ints
    # The ring of each cut, or -1 for a handle's. A cut counts +1 for a turn with its ring on the left.
    cut_ring: Ints

    def __len__(self) -> int:
        return len(self.cut_ring)

    def at_marks(self, chosen: Ints) -> Ints:
        """A (marks, chosen cuts) table whose row j minus row i is what the marks (i, j) cross."""
        steps = self.tip_sign[:, None] * (self.tip_cut[:, None] == chosen)
        return np.vstack([np.zeros((1, len(chosen)), np.int64), steps.cumsum(axis=0)])

    def crossed(self, counts: SparseRows) -> SparseRows:
        """Convert counts by mark to net crossings by cut, never through a dense array."""
        level = -counts.amounts.cumsum()  # each row sums to 0, so rows do not mix
        runs = np.flatnonzero(level)
        lengths = counts.columns[runs + 1] - counts.columns[runs]
        tips, rows = ranges(counts.columns[runs], lengths), rows_of(counts.offsets)[runs].repeat(lengths)
        return SparseRows.summed(
            len(counts), (rows, self.tip_cut[tips], level[runs].repeat(lengths) * self.tip_sign[tips])
        )


def find_cuts(surface: Surface, outer_rings: Ints) -> Cuts:
    """Find a cut for each hole and two for each handle. `outer_rings` has one ring of each bounded component."""
    seams = surface.rings.seams
    holes = np.setdiff1d(np.arange(len(seams)), outer_rings)
    roots = 3 * surface.first_faces
    roots[surface.face_component[seams[outer_rings] // 3]] = seams[outer_rings]

    in_tree = crossed_by(surface.twins, spread(surface.twins, np.sort(roots // 3), True, len(surface.faces))[1])
    handles = _handle_edges(surface, in_tree)
    tips = np.concatenate([seams[holes], handles, surface.twins[handles]])
    is_tip = np.zeros(len(in_tree), bool)
    marks: Any = np.zeros((len(in_tree), 2), np.int32)  # as they are the largest array of a mesh
    is_tip[tips] = True
    tour_tree(surface.twins, in_tree, is_tip, roots, marks)
    marks[seams[outer_rings], 1] = marks[following(seams[outer_rings]), 0]
    before = marks[tips, 0]
    marks *= (marks[:, 0] != marks[:, 1])[:, None]

    handle_cuts = len(holes) + np.arange(len(handles))
    tip_cut = np.concatenate([np.arange(len(holes)), handle_cuts, handle_cuts])
    tip_sign = np.repeat([-1, 1, -1], [len(holes), len(handles), len(handles)])
    order = np.argsort(before)
    return Cuts(marks, tip_cut[order], tip_sign[order], np.concatenate([holes, np.full(len(handles), -1)]))


def _handle_edges(surface: Surface, in_tree: Bools) -> Ints:
    """The inner edges left over by a spanning forest that avoids the tree of faces.

    Each ring counts as one node, so that the forest holds all of it but its seam.
    """
    rings, size = surface.rings, surface.node_count
    if size - surface.edge_count + len(surface.faces) + len(rings) == 2 * (surface.face_component.max() + 1):
        return np.empty(0, np.int64)  # by Euler's formula
    node = np.arange(size)
    node[surface.tails[rings.half_edges]] = surface.tails[rings.seams][rows_of(rings.offsets)]
    spare = surface.edges[(surface.twins[surface.edges] >= 0) & ~in_tree[surface.edges]]
    low, high = np.sort([node[surface.tails[spare]], node[surface.heads[spare]]], axis=0)
    single = np.unique(low * size + high, return_index=True)[1]
    # An edge's weight is its number plus 1, to know it again in the result.
    graph = sparse.csr_array((single + 1.0, np.array([low[single], high[single]], np.int32)), shape=(size, size))
    return np.delete(spare, csgraph.minimum_spanning_tree(graph).data.astype(np.int64) - 1)
