"""The mesh: the surface of the free space with its cuts, inside a convex sheet of blocked faces."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from ray_hodge.arrays import Floats, Ints, cross, rows_of
from ray_hodge.domain.plan import Plan
from ray_hodge.domain.triangulate import triangulate
from ray_hodge.notes import listed, log
from ray_hodge.topology.cuts import Cuts, find_cuts
from ray_hodge.topology.surface import Surface, find_twins, make_surface

AREA = -1  # in place of an obstacle's number


@dataclass(frozen=True)
class Mesh:
    """Free nodes come first among the points, and free faces among the faces."""

    points: Floats
    faces: Ints
    twins: Ints
    free_faces: int
    cuts: Cuts
    ring_obstacle: Ints  # the obstacle that each ring of the surface runs along, or AREA

    @cached_property
    def surface(self) -> Surface:
        return Surface(self.faces[: self.free_faces], _twins_among(self.twins, self.free_faces))

    @property
    def cut_obstacle(self) -> Ints:
        return self.ring_obstacle[self.cuts.cut_ring]


def make_mesh(plan: Plan, nodes: int | None, seed: int) -> Mesh:
    points, faces, free = triangulate(plan, nodes, seed)
    faces, free_faces = np.vstack([faces[free], faces[~free]]), int(free.sum())
    twins = find_twins(faces)
    surface, origin = make_surface(faces[:free_faces], _twins_among(twins, free_faces))

    # Blocked faces use the surface's nodes, but get their own where it has none, or several at a pinch.
    own = np.flatnonzero(np.bincount(origin, minlength=len(points)) != 1)
    origin = np.concatenate([origin, own])
    node = np.empty(len(points), np.int64)
    node[origin[: surface.node_count]] = np.arange(surface.node_count)
    node[own] = surface.node_count + np.arange(len(own))
    points, faces = points[origin], np.vstack([surface.faces, node[faces[free_faces:]]])

    outer = _outer_rings(surface, points)
    ring_obstacle = _obstacles_along(plan, surface, outer, points[faces[twins[surface.rings.half_edges] // 3]])
    mesh = Mesh(points, faces, twins, free_faces, find_cuts(surface, outer), ring_obstacle)
    if len(lost := np.setdiff1d(np.arange(len(plan.obstacles)), mesh.cut_obstacle)):
        names = listed([plan.obstacles[number].name for number in lost])
        log.warning(f"no trip can go round an obstacle on or beyond the area's edge, so these only block: {names}")
    return mesh


def _twins_among(twins: Ints, faces: int) -> Ints:
    return np.where(twins[: 3 * faces] < 3 * faces, twins[: 3 * faces], -1)


def _best_of_each(labels: Ints, scores: Floats) -> Ints:
    order = np.lexsort([-scores, labels])
    return order[np.unique(labels[order], return_index=True)[1]]


def _outer_rings(surface: Surface, points: Floats) -> Ints:
    """In each component, the one ring that turns counter-clockwise."""
    rings = surface.rings
    ring = rows_of(rings.offsets)
    origins = points[surface.tails[rings.seams]][ring]
    swept = cross(points[surface.tails[rings.half_edges]] - origins, points[surface.heads[rings.half_edges]] - origins)
    return _best_of_each(surface.face_component[rings.seams // 3], np.add.reduceat(swept, rings.offsets[:-1]))


def _obstacles_along(plan: Plan, surface: Surface, outer: Ints, behind: Floats) -> Ints:
    """`behind` holds the corners of the blocked face behind each half-edge of the rings."""
    found = np.full(len(surface.rings), AREA)
    if plan.solids:
        sizes = cross(behind[:, 1] - behind[:, 0], behind[:, 2] - behind[:, 0])
        inside = shapely.points(behind[_best_of_each(rows_of(surface.rings.offsets), sizes)].mean(axis=1))
        tree = shapely.STRtree(plan.solids)
        ring, obstacle = tree.query(inside, "intersects")
        found[ring] = obstacle
        slivers = np.setdiff1d(np.flatnonzero(found == AREA), outer)  # so thin that the centre rounds out of them
        found[slivers] = tree.nearest(inside[slivers])
        # An outer ring is an obstacle's only round a lake. Elsewhere it is the area's, whatever juts in.
        found[outer[~np.isin(found[outer], np.delete(found, outer))]] = AREA
    return found
