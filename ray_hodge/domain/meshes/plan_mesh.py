"""The mesh of a plan: on each floor, the surface of the free space inside a convex border of blocked faces."""

import numpy as np
import shapely

from ray_hodge.base.arrays import Floats, Ints, best_of_each, cross, offsets_of, rows_of
from ray_hodge.base.notes import listed, log
from ray_hodge.domain.meshes.bands import with_bands
from ray_hodge.domain.meshes.mesh import AREA, Mesh, outer_rings, ring_areas, twins_among
from ray_hodge.domain.meshes.triangulate import triangulate
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.topology.cuts import find_cuts
from ray_hodge.topology.surface import Surface, find_twins, make_surface


def mesh_of_plan(plan: Plan, nodes: int | None, seed: int) -> Mesh:
    triangulations = []
    for floor, storey in enumerate(plan.storeys):
        feet = [
            foot for ladder in plan.ladders for on, foot in zip(ladder.floors, ladder.feet, strict=True) if on == floor
        ]
        anchors = np.reshape([*(gate.anchor for gate in storey.gates), *feet], (-1, 2))
        triangulations.append(triangulate(storey, anchors, nodes and -(-nodes // len(plan.storeys)), seed))
    starts = offsets_of([len(points) for points, _, _ in triangulations])
    points, free = (
        np.vstack([triangulation[0] for triangulation in triangulations]),
        np.concatenate([triangulation[2] for triangulation in triangulations]),
    )
    faces = np.vstack([triangulation[1] + start for triangulation, start in zip(triangulations, starts, strict=False)])

    faces, free_faces = np.vstack([faces[free], faces[~free]]), int(free.sum())
    twins = find_twins(faces)
    surface, origin = make_surface(faces[:free_faces], twins_among(twins, free_faces))

    # Blocked faces use the surface's nodes, but get their own where it has none, or several at a pinch.
    own = np.flatnonzero(np.bincount(origin, minlength=len(points)) != 1)
    origin = np.concatenate([origin, own])
    node = np.empty(len(points), np.int64)
    node[origin[: surface.node_count]] = np.arange(surface.node_count)
    node[own] = surface.node_count + np.arange(len(own))
    points, floor_of = points[origin], rows_of(starts)[origin]
    faces = np.vstack([surface.faces, node[faces[free_faces:]]])

    outer = outer_rings(surface, ring_areas(surface, points))
    behind = points[faces[twins[surface.rings.half_edges] // 3]]
    ring_name = _obstacles_along(plan, surface, outer, behind, floor_of[surface.tails[surface.rings.seams]])
    cuts = find_cuts(surface, outer)
    cut_name = ring_name[cuts.cut_ring]
    if len(lost := np.setdiff1d(np.arange(len(plan.obstacles)), cut_name)):
        names = listed([plan.obstacles[number].name for number in lost])
        log.warning(f"no trip can go round an obstacle on or beyond the area's edge, so these only block: {names}")
    mesh = Mesh(points, floor_of, faces, twins, free_faces, surface.node_count, cuts, cut_name, ring_name)
    return with_bands(mesh, plan) if plan.ladders else mesh


def _obstacles_along(plan: Plan, surface: Surface, outer: Ints, behind: Floats, ring_floor: Ints) -> Ints:
    """Match the rings with obstacles. `behind` has the corners of the blocked face behind each half-edge of a ring."""
    found = np.full(len(surface.rings), AREA)
    sizes = cross(behind[:, 1] - behind[:, 0], behind[:, 2] - behind[:, 0])
    inside = shapely.points(behind[best_of_each(rows_of(surface.rings.offsets), sizes)].mean(axis=1))
    for floor, storey in enumerate(plan.storeys):
        numbers = np.flatnonzero([obstacle.floor == floor for obstacle in plan.obstacles])
        if len(numbers):
            rings, tree = np.flatnonzero(ring_floor == floor), shapely.STRtree(storey.solids)
            ring, obstacle = tree.query(inside[rings], "intersects")
            found[rings[ring]] = numbers[obstacle]
            slivers = np.setdiff1d(rings[found[rings] == AREA], outer)  # so thin that the centre rounds out of them
            found[slivers] = numbers[tree.nearest(inside[slivers])]
    # An outer ring is an obstacle's only round a lake. Elsewhere it is the area's, whatever juts in.
    found[outer[~np.isin(found[outer], np.delete(found, outer))]] = AREA
    return found
