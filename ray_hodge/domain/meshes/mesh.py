"""The mesh: a surface with its cuts, and whatever else a path needs to find its way over it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ray_hodge.base.arrays import Floats, Ints, Lines, best_of_each, cross, rows_of
from ray_hodge.topology.cuts import Cuts
from ray_hodge.topology.forms import edge_ends
from ray_hodge.topology.routes import Router
from ray_hodge.topology.surface import Surface, following

AREA = -1  # in place of a name's number


def _none(*shape: int) -> Ints:
    return np.empty((0, *shape), np.int64)


@dataclass(frozen=True)
class Bands:
    """Each ladder is a band of two faces, sewn to a side of the outline on each of its floors."""

    seams: Ints = field(default_factory=lambda: _none(2))  # pairs of half-edges that it makes twins
    climbs: Lines = field(default_factory=lambda: Lines(_none(), np.zeros(1, np.int64)))  # nodes from foot to foot
    spare_cuts: Ints = field(default_factory=_none)  # of ladders that close no loop, and so have no form


@dataclass(frozen=True)
class Mesh:
    """The faces are the free ones, those of bands last; then any blocked ones. Free nodes come first too."""

    points: Floats
    floor: Ints  # of each point
    faces: Ints
    twins: Ints  # within a floor
    free_faces: int
    real_nodes: int  # paths use only these; any others fill faces that are no triangles
    cuts: Cuts
    cut_name: Ints  # the number, among the domain's names, of each cut's hole, handle or ladder
    ring_name: Ints  # the same for what each ring runs along, or AREA
    bands: Bands = field(default_factory=Bands)

    @cached_property
    def floor_surface(self) -> Surface:
        """The surface without bands. Its rings are the outlines."""
        count = self.free_faces - 2 * len(self.bands.climbs)
        return Surface(self.faces[:count], twins_among(self.twins, count))

    @cached_property
    def surface(self) -> Surface:
        if not len(self.bands.seams):
            return self.floor_surface
        twins = twins_among(self.twins, self.free_faces)
        twins[self.bands.seams] = self.bands.seams[:, ::-1]
        return Surface(self.faces[: self.free_faces], twins)

    @cached_property
    def router(self) -> Router:
        edges, points = edge_ends(self.surface), self.points[: self.real_nodes]
        return Router(points, edges[edges.max(axis=1) < self.real_nodes])


def twins_among(twins: Ints, faces: int) -> Ints:
    return np.where(twins[: 3 * faces] < 3 * faces, twins[: 3 * faces], -1)


def ring_areas(surface: Surface, points: Floats) -> Floats:
    """Twice the area that each ring encloses in the plane: positive if it turns counter-clockwise."""
    rings = surface.rings
    ring = rows_of(rings.offsets)
    origins = points[surface.tails[rings.seams]][ring]
    tails, heads = (points[surface.tails[ends]] - origins for ends in (rings.half_edges, following(rings.half_edges)))
    return np.bincount(ring, cross(tails, heads)).astype(float)


def ring_lengths(surface: Surface, points: Floats) -> tuple[Floats, Floats]:
    """The length of each ring, and of each half-edge along them."""
    sides = surface.rings.half_edges
    lengths = np.linalg.norm(points[surface.tails[following(sides)]] - points[surface.tails[sides]], axis=1)
    return np.bincount(rows_of(surface.rings.offsets), lengths).astype(float), lengths


def outer_rings(surface: Surface, scores: Floats) -> Ints:
    """The ring with the highest score in each component."""
    return best_of_each(surface.face_component[surface.rings.seams // 3], scores)
