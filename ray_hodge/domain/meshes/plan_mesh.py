"""Builds the mesh of a drawn map (plan): on each floor, the free space inside a convex border of blocked faces."""

import numpy as np
import shapely

from ray_hodge.base.arrays import Floats, Ints, best_of_each, cross, offsets_of, rows_of
from ray_hodge.base.notes import join_with_and, log
from ray_hodge.domain.meshes.bands import with_bands
from ray_hodge.domain.meshes.mesh import AREA, Mesh, outer_rings, ring_areas, twins_among
from ray_hodge.domain.meshes.triangulate import Triangulation, triangulate
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.topology.cuts import find_cuts
from ray_hodge.topology.surface import Surface, find_twins, make_surface


def mesh_of_plan(plan: Plan, nodes: int | None, seed: int) -> Mesh:
    """Build the mesh of a drawn map (plan), with about so many nodes, and with its floors joined by their stairways.

    Each obstacle gets a cut, a line whose crossings count a path's turns about it.
    """
    (points, faces, is_free), floor = _triangulate_floors(plan, nodes, seed)
    free_faces = int(is_free.sum())
    faces = np.vstack([faces[is_free], faces[~is_free]])
    twins = find_twins(faces)

    surface, surface_origin = make_surface(faces[:free_faces], twins_among(twins, free_faces))
    origin, blocked_faces = _renumber_blocked_faces(faces[free_faces:], surface_origin, len(points))
    points = points[origin]
    floor = floor[origin]
    faces = np.vstack([surface.faces, blocked_faces])

    outer = outer_rings(surface, ring_areas(surface, points))
    faces_behind = twins[surface.rings.half_edges] // 3
    ring_floor = floor[surface.tails[surface.rings.seams]]
    ring_name = _obstacles_along(plan, surface, outer, points[faces[faces_behind]], ring_floor)

    cuts = find_cuts(surface, outer)
    cut_name = ring_name[cuts.cut_ring]
    without_cut = np.setdiff1d(np.arange(len(plan.obstacles)), cut_name)
    if len(without_cut):
        names = join_with_and([plan.obstacles[number].name for number in without_cut])
        log.warning(f"no trip can go round an obstacle on or beyond the area's edge, so these only block: {names}")

    mesh = Mesh(points, floor, faces, twins, free_faces, surface.node_count, cuts, cut_name, ring_name)
    return with_bands(mesh, plan) if plan.ladders else mesh


def _triangulate_floors(plan: Plan, nodes: int | None, seed: int) -> tuple[Triangulation, Ints]:
    """Triangulate each floor of a plan, and return all floors as one triangulation, with the floor of each point."""
    nodes_per_floor = nodes
    if nodes:
        nodes_per_floor = (nodes + len(plan.storeys) - 1) // len(plan.storeys)  # rounded up
    parts = [
        triangulate(storey, _required_points(plan, floor), nodes_per_floor, seed)
        for floor, storey in enumerate(plan.storeys)
    ]

    offsets = offsets_of([len(part.points) for part in parts])
    whole = Triangulation(
        points=np.vstack([part.points for part in parts]),
        faces=np.vstack([part.faces + offset for part, offset in zip(parts, offsets[:-1], strict=True)]),
        is_free=np.concatenate([part.is_free for part in parts]),
    )
    return whole, rows_of(offsets)


def _required_points(plan: Plan, floor: int) -> Floats:
    """List the points of a floor that must be mesh nodes: where trips end in each gate, and where stairways stand."""
    points = [gate.anchor for gate in plan.storeys[floor].gates]
    for ladder in plan.ladders:
        for foot_floor, foot in zip(ladder.floors, ladder.feet, strict=True):
            if foot_floor == floor:
                points.append(foot)
    return np.reshape(points, (-1, 2))


def _renumber_blocked_faces(blocked_faces: Ints, surface_origin: Ints, point_count: int) -> tuple[Ints, Ints]:
    """Renumber the nodes of the triangles outside the free space, so that they fit into one mesh with the free ones.

    These blocked faces use the free surface's node numbers, with more nodes after those.

    A point gets a node of its own where the surface has none, or where it has several, at a pinch. `surface_origin` has
    the point that each node of the surface came from. Returns the same for all nodes, and the renumbered faces.
    """
    extra_points = np.flatnonzero(np.bincount(surface_origin, minlength=point_count) != 1)
    node_of_point = np.empty(point_count, np.int64)
    node_of_point[surface_origin] = np.arange(len(surface_origin))
    node_of_point[extra_points] = len(surface_origin) + np.arange(len(extra_points))
    return np.concatenate([surface_origin, extra_points]), node_of_point[blocked_faces]


def _obstacles_along(plan: Plan, surface: Surface, outer: Ints, behind: Floats, ring_floor: Ints) -> Ints:
    """Find the number of the obstacle that each boundary loop (ring) of a mesh runs along, or AREA for the map's edge.

    `behind` has the three corners of the blocked face behind each half-edge of the rings.
    """
    # The centre of the largest face behind a ring is a point in its obstacle.
    face_sizes = cross(behind[:, 1] - behind[:, 0], behind[:, 2] - behind[:, 0])
    largest = best_of_each(rows_of(surface.rings.offsets), face_sizes)
    centres = shapely.points(behind[largest].mean(axis=1))

    ring_name = np.full(len(surface.rings), AREA)
    for floor, storey in enumerate(plan.storeys):
        obstacle_numbers = np.flatnonzero([obstacle.floor == floor for obstacle in plan.obstacles])
        if not len(obstacle_numbers):
            continue
        rings = np.flatnonzero(ring_floor == floor)
        tree = shapely.STRtree(storey.solids)
        ring, obstacle = tree.query(centres[rings], "intersects")
        ring_name[rings[ring]] = obstacle_numbers[obstacle]

        # An obstacle may be so thin that the centre rounds out of it.
        slivers = np.setdiff1d(rings[ring_name[rings] == AREA], outer)
        ring_name[slivers] = obstacle_numbers[tree.nearest(centres[slivers])]

    # An outer ring is an obstacle's only round a lake. Elsewhere it is the area's, whatever juts in.
    is_lake = np.isin(ring_name[outer], np.delete(ring_name, outer))
    ring_name[outer[~is_lake]] = AREA
    return ring_name
