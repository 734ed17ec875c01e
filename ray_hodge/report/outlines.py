"""Outlines for drawing: of shapes and of patches of faces, and thinned to a number of points."""

from collections.abc import Sequence

import numpy as np
import shapely

from ray_hodge.base.arrays import Floats, Ints, Lines, offsets_of, rows_of
from ray_hodge.topology.searches import order_cycles
from ray_hodge.topology.surface import Surface, components_of

_LEAST_POINTS = 5  # that a line may count on: a closed square


def points_of(lines: Sequence[shapely.Geometry]) -> Lines:
    return Lines(shapely.get_coordinates(lines), offsets_of(shapely.get_num_coordinates(lines)))


def rings_of_shapes(shapes: Sequence[shapely.Geometry]) -> tuple[Lines, Ints]:
    """Closed rings with the inside on their left, and the shape of each. A point has none."""
    parts, shape = shapely.get_parts(shapely.orient_polygons(np.array(shapes, object)), return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    return points_of(rings), shape[part]


def rings_of_patches(surface: Surface, patch: Ints) -> tuple[Lines, Ints]:
    """The closed rings of nodes round faces that have the same patch number, and the patch of each."""
    own = np.repeat(patch, 3)
    sides = np.flatnonzero((surface.twins < 0) | (own != own[surface.twins]))
    if not len(sides):
        return Lines(sides, np.zeros(1, np.int64)), sides
    tails, heads, own = surface.tails[sides], surface.heads[sides], own[sides]
    # As many sides of a patch leave a node as reach it, and every way of pairing them encloses the same faces.
    successor = np.empty(len(sides), np.int64)
    successor[np.lexsort([heads, own])] = np.lexsort([tails, own])
    ring = components_of(np.arange(len(sides)), successor, len(sides))
    _, lasts, sizes = np.unique(ring, return_index=True, return_counts=True)
    return closed(Lines(tails[order_cycles(successor, lasts)], offsets_of(sizes))), own[lasts]


def closed(rings: Lines) -> Lines:
    """Each with its first point again at its end."""
    return Lines(np.insert(rings.points, rings.offsets[1:], rings.first, axis=0), offsets_of(rings.sizes + 1))


def joined(segments: Floats) -> Lines:
    """Pairs of points, as the longest lines that do not branch."""
    return points_of(shapely.get_parts(shapely.line_merge(shapely.multilinestrings(shapely.linestrings(segments)))))


def thinned(lines: Lines, most_points: int, tolerance: float) -> tuple[Lines, Ints]:
    """The lines within the tolerance, or as much coarser as it takes; and which are kept, if only the longest fit."""
    if not len(lines):
        return lines, np.empty(0, np.int64)
    shapes = shapely.linestrings(lines.points, indices=rows_of(lines.offsets))
    kept = np.sort(np.argsort(-shapely.length(shapes), kind="stable")[: most_points // _LEAST_POINTS])
    shapes = shapely.simplify(shapes[kept], tolerance, preserve_topology=False)
    while shapely.get_num_coordinates(shapes).sum() > most_points:
        tolerance *= 2
        shapes = shapely.simplify(shapes, tolerance, preserve_topology=False)
    return points_of(shapes), kept
