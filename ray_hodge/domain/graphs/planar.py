"""A planar subgraph of a graph that is laid out in the plane, and its faces."""

import numpy as np
import shapely

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, offsets_of
from ray_hodge.domain.meshes.delaunay import mesher_of, triangles_of
from ray_hodge.topology.searches import order_cycles
from ray_hodge.topology.surface import components_of


def edges_in_range(points: Floats, reach: float) -> Ints:
    """The Delaunay edges that are radio links. They do not cross, and they connect whatever the links connect."""
    faces = triangles_of(mesher_of(points))
    edges = np.unique(np.sort(np.column_stack([faces.ravel(), np.roll(faces, 1, axis=1).ravel()])), axis=0)
    edges = edges[edges[:, 0] >= 0]
    return edges[np.hypot(*(points[edges[:, 0]] - points[edges[:, 1]]).T) <= reach]


def uncrossed(points: Floats, edges: Ints) -> Bools:
    """Which edges to keep so that none cross or overlap: each in turn, the shortest first."""
    lines = shapely.linestrings(points[edges])
    rank = np.argsort(np.argsort(shapely.length(lines), kind="stable"))
    shorter, longer = shapely.STRtree(lines).query(lines, "intersects")
    shorter, longer = shorter[rank[shorter] < rank[longer]], longer[rank[shorter] < rank[longer]]
    clash = ~(edges[shorter, :, None] == edges[longer, None, :]).any(axis=(1, 2))
    clash[~clash] = shapely.covers(lines[longer[~clash]], lines[shorter[~clash]])
    shorter, longer = shorter[clash], longer[clash]

    kept = np.ones(len(edges), bool)
    while len(shorter):  # each pass settles the edges that no undecided shorter edge crosses
        kept[longer[~np.isin(shorter, longer)]] = False
        undecided = kept[shorter] & kept[longer]
        shorter, longer = shorter[undecided], longer[undecided]
    return kept


def faces_of(points: Floats, edges: Ints) -> Lines:
    """The nodes round each face, with the face on the left. A node may come more than once."""
    tails, heads = np.vstack([edges, edges[:, ::-1]]).T
    run = points[heads] - points[tails]
    order = np.lexsort([np.arctan2(run[:, 1], run[:, 0]), tails])
    starts = offsets_of(np.bincount(tails, minlength=len(points)))
    place = np.argsort(order)[np.roll(np.arange(len(tails)), len(edges))]  # of each edge's reverse, round its head
    successor = order[np.where(place == starts[heads], starts[heads + 1], place) - 1]
    face = components_of(np.arange(len(tails)), successor, len(tails))
    _, lasts, sizes = np.unique(face, return_index=True, return_counts=True)
    return Lines(tails[order_cycles(successor, lasts)], offsets_of(sizes))
