"""Traces the outlines of shapes and of patches of a mesh for drawing, and simplifies lines to fit a point budget."""

from collections.abc import Sequence

import numpy as np
import shapely

from ray_hodge.base.arrays import Floats, Ints, Lines, offsets_of, rows_of
from ray_hodge.topology.searches import order_cycles
from ray_hodge.topology.surface import Surface, components_of

_MIN_POINTS_PER_LINE = 5  # the share of a budget that every kept line can count on: enough for a closed square


def points_of(lines: Sequence[shapely.Geometry]) -> Lines:
    """Convert Shapely's lines to one array of points with offsets."""
    return Lines(shapely.get_coordinates(lines), offsets_of(shapely.get_num_coordinates(lines)))


def rings_of_shapes(shapes: Sequence[shapely.Geometry]) -> tuple[Lines, Ints]:
    """Trace the outlines of some shapes as closed loops (rings), and give the index of each ring's shape.

    The inside is on a ring's left. A point has no ring.
    """
    oriented = shapely.orient_polygons(np.array(shapes, object))
    parts, part_shape = shapely.get_parts(oriented, return_index=True)
    rings, ring_part = shapely.get_rings(parts, return_index=True)
    return points_of(rings), part_shape[ring_part]


def rings_of_patches(surface: Surface, face_patch: Ints) -> tuple[Lines, Ints]:
    """Trace the outline of each patch (group of mesh faces) as closed loops of nodes, and give each loop's patch."""
    half_edge_patch = np.repeat(face_patch, 3)
    is_on_outline = (surface.twins < 0) | (half_edge_patch != half_edge_patch[surface.twins])
    sides = np.flatnonzero(is_on_outline)
    if not len(sides):
        return Lines(sides, np.zeros(1, np.int64)), sides

    tails = surface.tails[sides]
    heads = surface.heads[sides]
    side_patch = half_edge_patch[sides]
    del half_edge_patch, is_on_outline  # as large as the mesh

    # As many sides of a patch leave a node as reach it, and every way of pairing them encloses the same faces.
    successor = np.empty(len(sides), np.int64)
    successor[np.lexsort([heads, side_patch])] = np.lexsort([tails, side_patch])

    side_ring = components_of(np.arange(len(sides)), successor, len(sides))
    _, last_sides, sizes = np.unique(side_ring, return_index=True, return_counts=True)
    rings = Lines(tails[order_cycles(successor, last_sides)], offsets_of(sizes))
    return close_rings(rings), side_patch[last_sides]


def close_rings(rings: Lines) -> Lines:
    """Close each of some polylines into a loop, by repeating its first point at its end."""
    points = np.insert(rings.points, rings.offsets[1:], rings.first, axis=0)
    return Lines(points, offsets_of(rings.sizes + 1))


def join_segments(segments: Floats) -> Lines:
    """Join straight line segments, each given by its two end points, into the longest polylines that do not branch."""
    merged = shapely.line_merge(shapely.multilinestrings(shapely.linestrings(segments)))
    return points_of(shapely.get_parts(merged))


def simplify_to_budget(lines: Lines, max_points: int, tolerance: float) -> tuple[Lines, Ints]:
    """Simplify lines to within a tolerance, or as much more coarsely as it takes to fit a number of points.

    If there are too many lines, only the longest are kept. The second result has the indices of those that are kept.
    """
    if not len(lines):
        return lines, np.empty(0, np.int64)

    shapes = shapely.linestrings(lines.points, indices=rows_of(lines.offsets))
    longest_first = np.argsort(-shapely.length(shapes), kind="stable")
    kept = np.sort(longest_first[: max_points // _MIN_POINTS_PER_LINE])

    shapes = shapely.simplify(shapes[kept], tolerance, preserve_topology=False)
    while shapely.get_num_coordinates(shapes).sum() > max_points:
        tolerance *= 2
        shapes = shapely.simplify(shapes, tolerance, preserve_topology=False)
    return points_of(shapes), kept
