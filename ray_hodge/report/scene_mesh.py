"""Works out how a mesh looks from above, for a map: which faces show, and the outlines and borders of its regions."""

import math
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, best_of_each, cross, groups_of, rows_of
from ray_hodge.domain.meshes.mesh import Mesh
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.report.outlines import join_segments, rings_of_patches
from ray_hodge.report.scene_writer import FlatLine, SceneWriter

_LABEL_CANDIDATES = 20_000  # about how many faces are tried for the regions' labels


def upper_faces(mesh: Mesh) -> Bools:
    """Mark the faces of a mesh that a map shows: all of a flat mesh, and of a 3D surface those that face upwards."""
    faces = mesh.floor_surface.faces
    if mesh.points.shape[1] == 2:
        return np.ones(len(faces), bool)

    first, second, third = (mesh.points[corners] for corners in faces.T)
    signed_areas = cross(second - first, third - first)
    heights = (first + second + third)[:, 2]

    # Over a closed surface this sum is its volume, whose sign tells which way the faces on top turn.
    volume = signed_areas @ (heights - heights.min() + 1)
    upper_sign = np.sign(volume) or 1
    return signed_areas * upper_sign >= 0


def are_edges_visible(mesh: Mesh, is_upper: Bools, half_edges: Ints) -> Bools:
    """Mark the edges that a map shows, which have an upward face on either side or lie on the mesh's boundary."""
    twins = mesh.floor_surface.twins[half_edges]
    return (twins < 0) | is_upper[half_edges // 3] | is_upper[twins // 3]


def patch_outlines(mesh: Mesh, face_patch: Ints, is_upper: Bools) -> tuple[Lines, Ints]:
    """Trace the outline of each patch (group of mesh faces) from above, for a map, and give each loop's patch."""
    # Each patch is traced as two halves: an odd number for its upper faces, and an even one for its underside.
    face_half = 2 * face_patch + is_upper.astype(np.int64)
    rings, ring_half = rings_of_patches(mesh.floor_surface, face_half)
    above = np.flatnonzero(ring_half % 2 == 1)
    below = np.flatnonzero(ring_half % 2 == 0)

    # An underside's rings turn the other way, and would cancel those above them.
    rings = Lines.stacked([rings.take(above), rings.take(below).reversed()])
    ring_patch = ring_half[np.concatenate([above, below])] // 2
    return Lines(mesh.points[rings.points, :2], rings.offsets), ring_patch


def region_borders(
    layout: Layout, is_upper: Bools, floor_count: int, writer: SceneWriter, max_points: int
) -> list[list[FlatLine]]:
    """Trace the borders between the regions of a mesh, and give a list of lines for each floor."""
    mesh = layout.mesh
    surface = mesh.floor_surface
    face_region = layout.face_region

    edges = surface.edges[surface.twins[surface.edges] >= 0]
    is_border = face_region[edges // 3] != face_region[surface.twins[edges] // 3]
    edges = edges[is_border & are_edges_visible(mesh, is_upper, edges)]
    ends = np.column_stack([surface.tails[edges], surface.heads[edges]])

    rows_by_floor = groups_of(mesh.floor[ends[:, 0]], floor_count)
    lines_by_floor = [join_segments(mesh.points[ends[rows], :2]) for rows in rows_by_floor]
    line_floor = np.repeat(np.arange(floor_count), [len(lines) for lines in lines_by_floor])
    return writer.grouped_lines(Lines.stacked(lines_by_floor), line_floor, floor_count, max_points)


def region_outlines(
    layout: Layout, is_upper: Bools, floor_count: int, writer: SceneWriter, max_points: int
) -> list[dict[str, Any]]:
    """Describe each region for a map, by its outline and its label's position, once for each floor that it is on."""
    mesh = layout.mesh
    faces = mesh.floor_surface.faces

    # A patch is the faces of one region on one floor.
    patch_keys, first_faces, face_patch = np.unique(
        layout.face_region[: len(faces)] * floor_count + mesh.floor[faces[:, 0]], return_index=True, return_inverse=True
    )
    outlines, ring_patch = patch_outlines(mesh, face_patch, is_upper)

    # A label goes on the upper face that is furthest from its patch's outline, among a sample of the faces.
    step = math.ceil(len(faces) / _LABEL_CANDIDATES)
    candidates = np.union1d(first_faces, np.arange(0, len(faces), step))
    centres = mesh.points[faces[candidates], :2].mean(axis=1)
    clearance = _distances_to_outline(centres, face_patch[candidates], outlines, ring_patch, writer.size)
    scores = np.where(is_upper[candidates], clearance, 0)
    label_positions = centres[best_of_each(face_patch[candidates], scores)]

    rings_by_patch = writer.grouped_lines(outlines, ring_patch, len(patch_keys), max_points)
    return [
        {"id": key // floor_count, "floor": key % floor_count, "place": writer.flatten(position), "rings": rings}
        for key, position, rings in zip(patch_keys.tolist(), label_positions, rings_by_patch, strict=True)
    ]


def _distances_to_outline(
    points: Floats, point_patch: Ints, outlines: Lines, ring_patch: Ints, map_size: float
) -> Floats:
    """Measure how far each point is from the outline of its own patch of mesh faces, to place labels well inside.

    The distance is to the outline's nearest node.
    """
    # A third coordinate keeps the patches far apart, so that one tree serves them all.
    separation = 10 * map_size
    tree = KDTree(np.column_stack([outlines.points, separation * ring_patch[rows_of(outlines.offsets)]]))
    distances, _ = tree.query(np.column_stack([points, separation * point_patch]))
    return distances
