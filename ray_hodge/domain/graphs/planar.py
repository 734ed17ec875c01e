"""Finds a planar subgraph of a sensor network, and the faces of that subgraph.

The links between sensors may cross, so they do not divide the plane into faces, and without faces there are no holes.
A *planar subgraph* keeps only some of the links, so that no two of them cross. There are two ways to get one:

- If sensors hear each other within a range, keep the edges of their Delaunay triangulation that are within it.
- If the links are listed, go through them from the shortest up, and keep each that crosses none that was kept.

For example, four sensors at the corners of a square may all hear each other. The subgraph keeps the four sides and one
diagonal. It has three faces: two triangles, and the outside.
"""

import numpy as np
import shapely

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, offsets_of
from ray_hodge.domain.meshes.delaunay import mesher_of, triangles_of
from ray_hodge.topology.searches import order_cycles
from ray_hodge.topology.surface import components_of


def edges_in_range(points: Floats, reach: float) -> Ints:
    """List the edges of the sensors' Delaunay triangulation that are short enough to be radio links.

    They do not cross, and they connect whatever all the radio links connect.
    """
    faces = triangles_of(mesher_of(points))
    half_edges = np.column_stack([faces.ravel(), np.roll(faces, 1, axis=1).ravel()])
    edges = np.unique(np.sort(half_edges), axis=0)
    edges = edges[edges[:, 0] >= 0]  # the others end at the triangulation's own outer nodes

    lengths = np.hypot(*(points[edges[:, 0]] - points[edges[:, 1]]).T)
    return edges[lengths <= reach]


def choose_uncrossed(points: Floats, edges: Ints) -> Bools:
    """Choose which links between sensors to keep so that none cross or overlap, taking them from the shortest up."""
    shorter, longer = _conflicting_pairs(points, edges)
    is_kept = np.ones(len(edges), bool)
    while len(shorter):
        # An edge that no undecided shorter edge crosses is sure to stay, so the longer edges that it crosses go.
        is_sure = ~np.isin(shorter, longer)
        is_kept[longer[is_sure]] = False

        is_undecided = is_kept[shorter] & is_kept[longer]
        shorter = shorter[is_undecided]
        longer = longer[is_undecided]
    return is_kept


def _conflicting_pairs(points: Floats, edges: Ints) -> tuple[Ints, Ints]:
    """Find the pairs of edges that cross or overlap, and return the shorter and the longer edge of each pair."""
    lines = shapely.linestrings(points[edges])
    rank = np.argsort(np.argsort(shapely.length(lines), kind="stable"))
    shorter, longer = shapely.STRtree(lines).query(lines, "intersects")
    is_in_order = rank[shorter] < rank[longer]
    shorter = shorter[is_in_order]
    longer = longer[is_in_order]

    # Edges with a node in common meet there, and conflict only if one lies along the other.
    share_a_node = (edges[shorter, :, None] == edges[longer, None, :]).any(axis=(1, 2))
    is_conflict = ~share_a_node
    is_conflict[share_a_node] = shapely.covers(lines[longer[share_a_node]], lines[shorter[share_a_node]])
    return shorter[is_conflict], longer[is_conflict]


def faces_of(points: Floats, edges: Ints) -> Lines:
    """Trace the faces of a planar graph, and return the nodes round each, with the face on the left.

    A node may come more than once in a face. The outside of each connected component is a face too.
    """
    tails, heads = np.vstack([edges, edges[:, ::-1]]).T
    half_edges = np.arange(len(tails))
    reverse = np.roll(half_edges, len(edges))

    # Sort the half-edges that leave each node counter-clockwise. A half-edge's slot is its index in that order.
    directions = points[heads] - points[tails]
    by_slot = np.lexsort([np.arctan2(directions[:, 1], directions[:, 0]), tails])
    slot = np.argsort(by_slot)
    first_slot = offsets_of(np.bincount(tails, minlength=len(points)))  # of each node

    # Round a face, a half-edge is followed by the one that leaves its head next clockwise from its reverse.
    reverse_slot = slot[reverse]
    wraps_round = reverse_slot == first_slot[heads]
    successor = by_slot[np.where(wraps_round, first_slot[heads + 1], reverse_slot) - 1]

    face = components_of(half_edges, successor, len(tails))
    _, last_half_edges, sizes = np.unique(face, return_index=True, return_counts=True)
    return Lines(tails[order_cycles(successor, last_half_edges)], offsets_of(sizes))
