"""The constrained triangulation of a plan: its free space, and what blocks it, out to a box."""

import math

import numpy as np
import shapely
from scipy.spatial import KDTree

from ray_hodge.base.arrays import Bools, Floats, Ints, offsets_of, ranges, rows_of
from ray_hodge.base.notes import log
from ray_hodge.domain.meshes.delaunay import mesher_of, triangles_of
from ray_hodge.domain.plans.plan import Plan

_INNER_NODES = 5000  # by default, beyond the outlines' own vertices
_ROW_HEIGHT = math.sqrt(3) / 2


class Outlines:
    """The sides of the free space."""

    def __init__(self, plan: Plan) -> None:
        rings = shapely.get_rings(shapely.get_parts(plan.free))
        points, ring = shapely.get_coordinates(rings, return_index=True)
        self.vertices, vertex = np.unique(points, axis=0, return_inverse=True)
        starts = np.flatnonzero((ring[1:] == ring[:-1]) & (vertex[1:] != vertex[:-1]))
        self.sides = np.column_stack([vertex[starts], vertex[starts + 1]])
        self.tails, self.heads = self.vertices[self.sides.T]
        self.lengths = np.hypot(*(self.heads - self.tails).T)
        # Under a third of its ring, so that a track along one side is no doubtful detour.
        self._longest = shapely.length(rings)[ring[starts]] / 3.5
        self._tight = self._tight_sides(100 * plan.tolerance)

    def _tight_sides(self, gap: float) -> Bools:
        """Sides so near to another that the rounding of a node put on them could make them cross."""
        lines = shapely.linestrings(self.vertices[self.sides])
        side, vertex = shapely.STRtree(shapely.points(self.vertices)).query(lines, "dwithin", gap)
        foreign = (self.sides[side] != vertex[:, None]).all(axis=1)
        tight = np.isin(self.sides[:, 0], vertex[foreign]) | np.isin(self.sides[:, 1], vertex[foreign])
        tight[side[foreign]] = True
        return tight

    def divided(self, spacing: float) -> tuple[Floats, Ints]:
        """Nodes along the outlines, the vertices first, and the edges between them."""
        parts = np.ceil(self.lengths / np.minimum(self._longest, spacing)).astype(np.int64)
        parts[self._tight] = 1
        offsets = offsets_of(parts)
        side, step = rows_of(offsets), ranges(np.zeros_like(parts), parts)
        new = step > 0
        points = self.tails[side] + (step / parts[side])[:, None] * (self.heads - self.tails)[side]
        tails = np.where(new, len(self.vertices) + np.cumsum(new) - 1, self.sides[side, 0])
        heads = np.roll(tails, -1)
        heads[offsets[1:] - 1] = self.sides[:, 1]
        return np.vstack([self.vertices, points[new]]), np.column_stack([tails, heads])

    def lattice(self, spacing: float) -> Floats:
        """The points of a triangular lattice that are in the free space, found row by row."""
        origin = self.vertices.min(axis=0) - 0.5 * spacing
        scale = spacing * np.array([1, _ROW_HEIGHT])
        tails, heads = (self.tails - origin) / scale, (self.heads - origin) / scale
        first, stop = np.ceil(np.sort([tails[:, 1], heads[:, 1]], axis=0)).astype(np.int64)
        side, row = rows_of(offsets_of(stop - first)), ranges(first, stop - first)
        run = (heads - tails)[side]
        x = tails[side, 0] + (row - tails[side, 1]) * run[:, 0] / run[:, 1] - row % 2 / 2
        order = np.lexsort([x, row])
        enter, leave = np.ceil(x[order]).astype(np.int64).reshape(-1, 2).T
        rows = np.repeat(row[order][::2], leave - enter)
        return origin + scale * np.column_stack([ranges(enter, leave - enter) + rows % 2 / 2, rows])


def triangulate(plan: Plan, anchors: Floats, nodes: int | None, seed: int) -> tuple[Floats, Ints, Bools]:
    """Points, counter-clockwise faces, and which faces are free. About `nodes` are free, with the anchors."""
    outlines = Outlines(plan)
    anchors = np.unique(anchors[shapely.contains_xy(plan.free, anchors)], axis=0)
    points, edges = _scatter(outlines, anchors, plan.free.area, nodes, seed)

    corners = shapely.get_coordinates(shapely.box(*plan.box(0.2).ravel()))[:4]
    sides = len(points) + np.array([[0, 1], [1, 2], [2, 3], [3, 0]])
    points = np.vstack([points, corners])
    mesher = mesher_of(points)
    mesher.insert_edges(np.vstack([edges, sides]).astype(np.uintc))
    depth = np.array(mesher.calculate_triangle_depths())  # how many outlines, and the box, lie outside a face
    faces = triangles_of(mesher)
    return points, faces[depth > 0], depth[depth > 0] % 2 == 0


def _scatter(outlines: Outlines, anchors: Floats, area: float, nodes: int | None, seed: int) -> tuple[Floats, Ints]:
    points, edges = outlines.divided(math.inf)
    points = np.vstack([points, anchors])
    least = len(points)
    wanted = _INNER_NODES if nodes is None else nodes - least
    if wanted <= 0:
        if wanted < 0:
            log.warning(f"the outlines alone need {least:,} nodes, so the mesh has more than {nodes:,}")
        return points, edges

    length = outlines.lengths.sum()
    spacing = (length + math.sqrt(length**2 + 4 * wanted * area / _ROW_HEIGHT)) / (2 * wanted)
    for _ in range(8):
        fixed, edges = outlines.divided(spacing)
        fixed = np.vstack([fixed, anchors])
        inner = outlines.lattice(spacing)
        inner += np.random.default_rng(seed).uniform(-0.2, 0.2, inner.shape) * spacing
        crowded = np.isfinite(KDTree(fixed).query(inner, distance_upper_bound=0.6 * spacing)[0])
        points = np.vstack([fixed, inner[~crowded]])
        added = len(points) - least
        if abs(added - wanted) <= 0.01 * (least + wanted):
            break
        spacing *= math.sqrt(max(added / wanted, 0.25))
    return points, edges
