"""The cuts of a surface, whose crossings tell on which side a path passed each hole.

Draw a curve from a hole to the outside, and count how often a path crosses it: +1 in one direction, and -1 in the
other. Round a loop, the count is the number of turns about that hole. Such a curve is a *cut*. A surface needs one for
each hole and two for each handle, and their counts are an integer basis of its closed 1-forms, up to gradients.

The cuts come from a tree-cotree split. A spanning tree of the faces grows from one edge of each component's outer ring,
or from any face if there is no boundary. Then a spanning tree of the nodes is made of the edges that the tree of faces
does not cross. Some edges are in neither tree: the seam (the last edge) of each inner ring, and two edges for each
handle. Their half-edges are the *tips*. A cut runs from each of its tips through the tree of faces to the root. A
hole's cut has one tip, and a handle's has two, one on each side of its edge.

So cuts run side by side in bundles, and an edge near the root may cross thousands. To keep that cheap, the tips are
numbered in the order in which a tour round the tree of faces meets them. Every bundle is then a range of tips, and a
half-edge stores only two *marks* that bound its range:

    marks (2, 5)    crosses the cuts of tips 2, 3 and 4
    marks (5, 2)    crosses those of tips 4, 3 and 2, each backwards
    marks (0, 0)    crosses nothing

A path is summed by counting -1 at the first mark of each half-edge and +1 at the second, at a cost that does not depend
on the number of cuts. `Cuts.net_crossings` turns the counts into crossings at the end.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ray_hodge.base.arrays import Bools, Ints, ranges, rows_of
from ray_hodge.base.sparse_rows import SparseRows
from ray_hodge.topology.searches import fill_marks, search_faces, tree_crossings
from ray_hodge.topology.surface import Surface, next_half_edges


@dataclass(frozen=True)
class Cuts:
    """Curves across the mesh (cuts) whose crossings tell on which side a path passed each hole.

    They are stored as the range of them that each half-edge crosses.
    """

    marks: Ints  # (half-edges, 2): the bounds of each half-edge's range of tips
    tip_cut: Ints  # the cut of each tip, in the order of the tour
    tip_sign: Ints  # +1 or -1: what a forward crossing at each tip adds to the count of its cut
    # The ring of each cut, or -1 for a handle's. A cut counts +1 for a turn with its ring on the left.
    cut_ring: Ints

    def __len__(self) -> int:
        return len(self.cut_ring)

    def at_marks(self, chosen: Ints) -> Ints:
        """Build a table for looking up how often any mesh edge crosses some chosen cuts, the curves drawn from holes.

        It holds the running count of each over the tips, as (marks, chosen cuts). Row j minus row i is how often a
        half-edge with the marks (i, j) crosses each chosen cut.
        """
        steps = np.where(self.tip_cut[:, None] == chosen, self.tip_sign[:, None], 0)
        first_row = np.zeros((1, len(chosen)), np.int64)
        return np.vstack([first_row, steps.cumsum(axis=0)])

    def net_crossings(self, counts: SparseRows) -> SparseRows:
        """Work out each path's net crossings of each cut (a curve from a hole), from its compact counts at the marks.

        No dense array is made.
        """
        # From one mark with a count up to the next, all tips were crossed equally often: that is one run.
        # Each row sums to 0, so one running sum serves all rows.
        crossings = -counts.amounts.cumsum()
        runs = np.flatnonzero(crossings)
        first_tips = counts.columns[runs]
        lengths = counts.columns[runs + 1] - first_tips

        tips = ranges(first_tips, lengths)
        paths = rows_of(counts.offsets)[runs].repeat(lengths)
        amounts = crossings[runs].repeat(lengths) * self.tip_sign[tips]
        return SparseRows.summed(len(counts), (paths, self.tip_cut[tips], amounts))


def find_cuts(surface: Surface, outer_rings: Ints) -> Cuts:
    """Find the curves (cuts) whose crossings tell a mesh's routes apart: one for each hole, and two for each handle.

    `outer_rings` names one ring of each component that has a boundary. All other rings are holes.
    """
    seams = surface.rings.seams
    outer_seams = seams[outer_rings]
    holes = np.setdiff1d(np.arange(len(seams)), outer_rings)

    # Each component's tree of faces has its root at a half-edge: the seam of the outer ring, if there is one.
    roots = 3 * surface.first_faces
    roots[surface.face_component[outer_seams // 3]] = outer_seams
    in_tree = _tree_of_faces(surface, roots)

    handles = _handle_edges(surface, in_tree)
    tips = np.concatenate([seams[holes], handles, surface.twins[handles]])
    is_tip = np.zeros(len(in_tree), bool)
    is_tip[tips] = True

    marks: Any = np.zeros((len(in_tree), 2), np.int32)  # 32 bits, as this is the largest array of a mesh
    fill_marks(surface.twins, in_tree, is_tip, roots, marks)
    # All the cuts of a component leave it by the outer seam, whose range reaches back to where the tour began.
    marks[outer_seams, 1] = marks[next_half_edges(outer_seams), 0]
    tour_order = np.argsort(marks[tips, 0])
    crosses_nothing = marks[:, 0] == marks[:, 1]
    np.copyto(marks, 0, where=crosses_nothing[:, None])

    handle_cuts = len(holes) + np.arange(len(handles))
    tip_cut = np.concatenate([np.arange(len(holes)), handle_cuts, handle_cuts])
    tip_sign = np.repeat([-1, 1, -1], [len(holes), len(handles), len(handles)])
    cut_ring = np.concatenate([holes, np.full(len(handles), -1)])
    return Cuts(marks, tip_cut[tour_order], tip_sign[tour_order], cut_ring)


def _tree_of_faces(surface: Surface, roots: Ints) -> Bools:
    """Grow a spanning tree of faces from the face of each root half-edge, and flag the half-edges that it crosses."""
    root_faces = np.sort(roots // 3)
    parent = search_faces(surface.twins, root_faces, True, len(surface.faces))[1]
    return tree_crossings(surface.twins, parent)


def _handle_edges(surface: Surface, in_tree: Bools) -> Ints:
    """Find two edges for each handle of a surface, such as a bridge, from which to draw the cuts that it needs.

    They are the inner edges that are in neither the tree of faces nor the tree of nodes. Each ring counts as one node,
    so that the tree of nodes holds all of the ring but its seam.
    """
    rings = surface.rings
    node_count = surface.node_count

    # With its rings filled in, a component with no handle is a sphere, whose Euler characteristic is 2.
    euler_characteristic = node_count - surface.edge_count + len(surface.faces) + len(rings)
    component_count = surface.face_component.max() + 1
    if euler_characteristic == 2 * component_count:
        return np.empty(0, np.int64)

    merged_node = np.arange(node_count)
    merged_node[surface.tails[rings.half_edges]] = surface.tails[rings.seams][rows_of(rings.offsets)]

    is_inner = surface.twins[surface.edges] >= 0
    candidates = surface.edges[is_inner & ~in_tree[surface.edges]]
    low, high = np.sort([merged_node[surface.tails[candidates]], merged_node[surface.heads[candidates]]], axis=0)
    _, distinct = np.unique(low * node_count + high, return_index=True)

    # An edge's weight is its index plus 1, by which it is recognised in the spanning tree.
    ends = np.array([low[distinct], high[distinct]], np.int32)
    graph = sparse.csr_array((distinct + 1.0, ends), shape=(node_count, node_count))
    in_node_tree = csgraph.minimum_spanning_tree(graph).data.astype(np.int64) - 1
    return np.delete(candidates, in_node_tree)
