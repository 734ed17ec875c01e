"""Triangulates one floor of a plan: its free space, and all that blocks it, out to a box round both.

The outlines are divided into short edges, and the free space is filled with the points of a slightly shaken triangular
lattice. A constrained Delaunay triangulation then joins all these points, and keeps the outlines' edges.
"""

import math
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from ray_hodge.base.arrays import Bools, Floats, Ints, offsets_of, ranges, rows_of
from ray_hodge.base.notes import log
from ray_hodge.domain.meshes.delaunay import mesher_of, triangles_of
from ray_hodge.domain.plans.plan import Plan

_DEFAULT_ADDED_NODES = 5000  # beyond those that the outlines need
_BORDER_MARGIN = 0.2  # how far the mesh reaches beyond the plan's extent, as a share of its size

# Every edge is under a third of its ring, so that a track along one edge is no uncertain detour.
_MIN_EDGES_PER_RING = 3.5

# A side with another's vertex within so many of the plan's tolerances is not divided.
_TIGHT_GAP = 100

# Lengths in the lattice, as shares of its spacing.
_ROW_HEIGHT = math.sqrt(3) / 2
_JITTER = 0.2  # the most by which a point is moved along each axis
_MIN_DISTANCE = 0.6  # from an anchor, or from a node on an outline

# The spacing is adjusted until the count of nodes is right to within a share, or for so many attempts.
_NODE_COUNT_TOLERANCE = 0.01
_MAX_ATTEMPTS = 8


class Triangulation(NamedTuple):
    """Points and the triangles between them, each of which is either in the free space or blocked."""

    points: Floats
    faces: Ints  # counter-clockwise
    is_free: Bools  # of each face


class Outlines:
    """The outlines of a floor's free space, as vertices and the straight sides between them."""

    def __init__(self, plan: Plan) -> None:
        rings = shapely.get_rings(shapely.get_parts(plan.free))
        points, ring = shapely.get_coordinates(rings, return_index=True)
        self.vertices, vertex = np.unique(points, axis=0, return_inverse=True)

        starts_a_side = (ring[1:] == ring[:-1]) & (vertex[1:] != vertex[:-1])
        starts = np.flatnonzero(starts_a_side)
        self.sides = np.column_stack([vertex[starts], vertex[starts + 1]])
        self.tails, self.heads = self.vertices[self.sides.T]
        self.lengths = np.hypot(*(self.heads - self.tails).T)

        # How each side may be divided into edges.
        self._max_edge_length = shapely.length(rings)[ring[starts]] / _MIN_EDGES_PER_RING
        self._is_tight = self._find_tight_sides(_TIGHT_GAP * plan.tolerance)

    def _find_tight_sides(self, gap: float) -> Bools:
        """Tell which sides of outlines must stay undivided, as a new node's rounding could make them cross another."""
        lines = shapely.linestrings(self.vertices[self.sides])
        side, vertex = shapely.STRtree(shapely.points(self.vertices)).query(lines, "dwithin", gap)
        is_of_other_side = (self.sides[side] != vertex[:, None]).all(axis=1)

        close_vertices = vertex[is_of_other_side]
        is_tight = np.isin(self.sides[:, 0], close_vertices) | np.isin(self.sides[:, 1], close_vertices)
        is_tight[side[is_of_other_side]] = True
        return is_tight

    def divide(self, spacing: float) -> tuple[Floats, Ints]:
        """Divide the outlines into edges of up to a given length. Returns the nodes, vertices first, and the edges."""
        edge_counts = np.ceil(self.lengths / np.minimum(self._max_edge_length, spacing)).astype(np.int64)
        edge_counts[self._is_tight] = 1
        offsets = offsets_of(edge_counts)

        # Each edge is one step along a side. A side's first edge starts at a vertex, and each other at a new node.
        side = rows_of(offsets)
        step = ranges(np.zeros_like(edge_counts), edge_counts)
        is_new = step > 0
        fractions = step / edge_counts[side]
        start_points = self.tails[side] + fractions[:, None] * (self.heads - self.tails)[side]

        tails = np.where(is_new, len(self.vertices) + np.cumsum(is_new) - 1, self.sides[side, 0])
        heads = np.roll(tails, -1)
        heads[offsets[1:] - 1] = self.sides[:, 1]
        return np.vstack([self.vertices, start_points[is_new]]), np.column_stack([tails, heads])

    def lattice(self, spacing: float) -> Floats:
        """List evenly spaced points in the free space, to become mesh nodes, from a triangular lattice."""
        # In the lattice's own units, rows are at whole y, and points at whole x. Odd rows are shifted by a half.
        origin = self.vertices.min(axis=0) - 0.5 * spacing
        scale = spacing * np.array([1, _ROW_HEIGHT])
        tails = (self.tails - origin) / scale
        heads = (self.heads - origin) / scale

        # Find where each side crosses each row.
        first_row, stop_row = np.ceil(np.sort([tails[:, 1], heads[:, 1]], axis=0)).astype(np.int64)
        row_counts = stop_row - first_row
        side = rows_of(offsets_of(row_counts))
        row = ranges(first_row, row_counts)
        direction = (heads - tails)[side]
        rise = row - tails[side, 1]
        row_shift = row % 2 / 2
        x = tails[side, 0] + rise * direction[:, 0] / direction[:, 1] - row_shift

        # Along a row, the crossings enter and leave the free space in turn.
        order = np.lexsort([x, row])
        enter, leave = np.ceil(x[order]).astype(np.int64).reshape(-1, 2).T
        point_counts = leave - enter
        rows = np.repeat(row[order][::2], point_counts)
        return origin + scale * np.column_stack([ranges(enter, point_counts) + rows % 2 / 2, rows])


def triangulate(plan: Plan, anchors: Floats, nodes: int | None, seed: int) -> Triangulation:
    """Triangulate one floor of a map, with about so many nodes in its free space, the given `anchors` among them."""
    outlines = Outlines(plan)
    anchors = np.unique(anchors[shapely.contains_xy(plan.free, anchors)], axis=0)
    points, outline_edges = _scatter_nodes(outlines, anchors, plan.free.area, nodes, seed)

    border = shapely.box(*plan.box(_BORDER_MARGIN).ravel())
    border_edges = len(points) + np.array([[0, 1], [1, 2], [2, 3], [3, 0]])
    points = np.vstack([points, shapely.get_coordinates(border)[:4]])
    mesher = mesher_of(points)
    mesher.insert_edges(np.vstack([outline_edges, border_edges]).astype(np.uintc))

    # A face's depth counts the outlines round it, and the border. Free and blocked faces alternate with depth.
    depth = np.array(mesher.calculate_triangle_depths())
    is_inside_border = depth > 0
    faces = triangles_of(mesher)[is_inside_border]
    return Triangulation(points, faces, is_free=depth[is_inside_border] % 2 == 0)


def _scatter_nodes(
    outlines: Outlines, anchors: Floats, area: float, nodes: int | None, seed: int
) -> tuple[Floats, Ints]:
    """Spread about so many nodes along the outlines and over the free space. Returns them, and the outlines' edges."""
    points, edges = outlines.divide(math.inf)
    points = np.vstack([points, anchors])
    required = len(points)
    wanted = _DEFAULT_ADDED_NODES if nodes is None else nodes - required
    if wanted < 0:
        log.warning(f"the outlines alone need {required:,} nodes, so the mesh has more than {nodes:,}")
    if wanted <= 0:
        return points, edges

    # The first guess solves: wanted = length / spacing + area / (row height * spacing²).
    length = outlines.lengths.sum()
    spacing = (length + math.sqrt(length**2 + 4 * wanted * area / _ROW_HEIGHT)) / (2 * wanted)
    for _ in range(_MAX_ATTEMPTS):
        points, edges = _nodes_with_spacing(outlines, anchors, spacing, seed)
        added = len(points) - required
        if abs(added - wanted) <= _NODE_COUNT_TOLERANCE * (required + wanted):
            break
        spacing *= math.sqrt(max(added / wanted, 0.25))  # at most halved
    return points, edges


def _nodes_with_spacing(outlines: Outlines, anchors: Floats, spacing: float, seed: int) -> tuple[Floats, Ints]:
    """Put nodes a given distance apart on the outlines and in the free space. Returns them, and the outlines' edges."""
    on_outlines, edges = outlines.divide(spacing)
    fixed = np.vstack([on_outlines, anchors])

    inner = outlines.lattice(spacing)
    inner += np.random.default_rng(seed).uniform(-_JITTER, _JITTER, inner.shape) * spacing
    distances = KDTree(fixed).query(inner, distance_upper_bound=_MIN_DISTANCE * spacing)[0]
    is_crowded = np.isfinite(distances)
    return np.vstack([fixed, inner[~is_crowded]]), edges
