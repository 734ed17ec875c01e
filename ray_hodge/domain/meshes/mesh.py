"""The triangle mesh over which tracks are traced, with the cuts whose crossings count their turns about obstacles.

The *free* faces make up the surface on which movers travel. A plan's mesh also has *blocked* faces, which fill its
obstacles and a border round it, so that a walk can follow a line that leaves the free space. A *ring* is one closed
part of the boundary of the free faces. `topology/surface.py` explains how half-edges and corners are numbered.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ray_hodge.base.arrays import Floats, Ints, Lines, best_of_each, cross, rows_of
from ray_hodge.topology.cuts import Cuts
from ray_hodge.topology.forms import edge_ends
from ray_hodge.topology.shortest_paths import Router
from ray_hodge.topology.surface import Surface, next_half_edges

# Stands in place of a name's number, for a ring that runs along the edge of the area.
AREA = -1


def _no_lines() -> Lines:
    return Lines(np.empty(0, np.int64), np.zeros(1, np.int64))


@dataclass(frozen=True)
class Bands:
    """The stairways (ladders) that join a mesh's floors.

    Each is a band of two faces, sewn to an outline on both floors.
    """

    # The pairs of half-edges that the bands make twins.
    seams: Ints = field(default_factory=lambda: np.empty((0, 2), np.int64))
    # The nodes along each ladder, from its lower foot to its upper one.
    climbs: Lines = field(default_factory=_no_lines)
    # The cuts of the ladders that close no loop, and so have no form.
    spare_cuts: Ints = field(default_factory=lambda: np.empty(0, np.int64))


@dataclass(frozen=True)
class Mesh:
    """The triangles that cover a domain, with the cuts that count a path's turns about each hole.

    The faces come in this order: the free faces of the floors, those of the bands, which are free too, and then any
    blocked ones. Free nodes come first too.
    """

    points: Floats
    floor: Ints  # of each point
    faces: Ints
    twins: Ints  # the half-edge that runs against each one within a floor, or -1
    free_faces: int
    real_nodes: int  # paths use only the first so many nodes; any other free ones fill faces that are no triangles
    cuts: Cuts
    cut_name: Ints  # the number, among the domain's names, of each cut's hole, handle or ladder
    ring_name: Ints  # the same for what each ring runs along, or AREA
    bands: Bands = field(default_factory=Bands)

    @cached_property
    def floor_surface(self) -> Surface:
        """The mesh's free space without the stairways between floors, so its boundary loops are the map's outlines."""
        face_count = self.free_faces - 2 * len(self.bands.climbs)
        return Surface(self.faces[:face_count], twins_among(self.twins, face_count))

    @cached_property
    def surface(self) -> Surface:
        """The whole surface on which movers travel: the mesh's free faces, with the floors joined by stairways."""
        if not len(self.bands.seams):
            return self.floor_surface
        twins = twins_among(self.twins, self.free_faces)
        twins[self.bands.seams] = self.bands.seams[:, ::-1]
        return Surface(self.faces[: self.free_faces], twins)

    @cached_property
    def router(self) -> Router:
        """The finder of shortest ways along the mesh's edges, which avoids the virtual nodes that only fill faces."""
        edges = edge_ends(self.surface)
        is_real = edges.max(axis=1) < self.real_nodes
        return Router(self.points[: self.real_nodes], edges[is_real])


def twins_among(twins: Ints, face_count: int) -> Ints:
    """Restrict a mesh's adjacency, its table of twin half-edges, to the first so many faces. Twins beyond become -1."""
    half_edge_count = 3 * face_count
    kept = twins[:half_edge_count]
    return np.where(kept < half_edge_count, kept, -1)


def ring_areas(surface: Surface, points: Floats) -> Floats:
    """Compute twice the area inside each boundary loop (ring) of a mesh: positive if it turns counter-clockwise."""
    rings = surface.rings
    ring = rows_of(rings.offsets)

    # Measuring from a point of the ring itself keeps the area of a tiny ring exact.
    origins = points[surface.tails[rings.seams]][ring]
    tails = points[surface.tails[rings.half_edges]] - origins
    heads = points[surface.tails[next_half_edges(rings.half_edges)]] - origins
    return np.bincount(ring, cross(tails, heads)).astype(float)


def ring_lengths(surface: Surface, points: Floats) -> tuple[Floats, Floats]:
    """Measure the length of each boundary loop (ring) of a mesh's surface, and of each half-edge along those loops."""
    half_edges = surface.rings.half_edges
    tails = points[surface.tails[half_edges]]
    heads = points[surface.tails[next_half_edges(half_edges)]]
    lengths = np.linalg.norm(heads - tails, axis=1)
    return np.bincount(rows_of(surface.rings.offsets), lengths).astype(float), lengths


def outer_rings(surface: Surface, scores: Floats) -> Ints:
    """Choose which boundary loop (ring) is the outer edge of each connected part of a mesh, and so is no hole.

    It is the one with the highest score, such as its area.
    """
    ring_component = surface.face_component[surface.rings.seams // 3]
    return best_of_each(ring_component, scores)
