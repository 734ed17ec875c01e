"""Holds a mesh together with its partition into regions, and sums it up for code that does not hold the mesh."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ray_hodge.base.arrays import Floats, Ints, best_of_each, cross, groups_of
from ray_hodge.domain.meshes.locating import Locator
from ray_hodge.domain.meshes.mesh import Mesh
from ray_hodge.topology.cuts import Cuts
from ray_hodge.topology.surface import Surface

_MAX_SIGNPOSTS = 2048  # on each floor

# A signpost is in the largest of so many faces, as a sliver may not hold its own centre.
_CANDIDATES_PER_SIGNPOST = 4


@dataclass(frozen=True)
class MeshFacts:
    """A summary of a mesh, with what classifying and serving need. It grows with the obstacles, not with the nodes."""

    nodes: int  # this and the next three count the free surface only
    real_nodes: int
    edges: int
    faces: int
    regions: int
    is_closed: bool  # whether some component has no boundary
    box: Floats  # its low and its high corner
    centre: Floats
    cuts: Cuts  # without their marks
    cut_name: Ints  # this and the next two are as in `Mesh` and its `Bands`
    ring_name: Ints
    spare_cuts: Ints
    ring_places: Floats  # the x, y and floor of a node on each ring
    signposts: Floats  # the same for the centres of some faces, from which a walk finds any other point
    signpost_addresses: Ints  # the region of each signpost, and a corner of its face there

    @property
    def betti(self) -> int:
        """The number of independent loops round the mesh's obstacles and handles, and so of its harmonic forms."""
        return len(self.cuts) - len(self.spare_cuts)


@dataclass(frozen=True)
class Meshing:
    """A mesh together with the region that each of its faces belongs to."""

    mesh: Mesh
    face_region: Ints

    @property
    def regions(self) -> int:
        return int(self.face_region.max()) + 1

    @cached_property
    def faces(self) -> list[Ints]:
        """The mesh's numbers of the faces of each region, in ascending order."""
        return groups_of(self.face_region, self.regions)

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.mesh)

    def addresses(self, corners: Ints) -> Ints:
        """Give the address of each corner of the mesh: the region that has it, and its number within that region."""
        return np.column_stack([self.face_region[corners // 3], self.local_corners(corners)])

    def local_corners(self, corners: Ints) -> Ints:
        """Convert the mesh's numbers for corners to the numbers that they have within their regions."""
        return corners + self._corner_shifts[corners // 3]

    def facts(self) -> MeshFacts:
        """Sum up the mesh and its partition, for code that does not hold them."""
        mesh = self.mesh
        surface = mesh.surface
        signpost_faces = self._choose_signpost_faces()
        signpost_nodes = mesh.faces[signpost_faces]
        signpost_centres = mesh.points[signpost_nodes, :2].mean(axis=1)
        ring_nodes = mesh.floor_surface.tails[mesh.floor_surface.rings.seams]

        return MeshFacts(
            nodes=surface.node_count,
            real_nodes=mesh.real_nodes,
            edges=surface.edge_count,
            faces=len(surface.faces),
            regions=self.regions,
            is_closed=_has_closed_component(surface),
            box=np.array([mesh.points.min(axis=0), mesh.points.max(axis=0)]),
            centre=mesh.points.mean(axis=0),
            cuts=replace(mesh.cuts, marks=mesh.cuts.marks[:0].copy()),
            cut_name=mesh.cut_name,
            ring_name=mesh.ring_name,
            spare_cuts=mesh.bands.spare_cuts,
            ring_places=np.column_stack([mesh.points[ring_nodes, :2], mesh.floor[ring_nodes]]),
            signposts=np.column_stack([signpost_centres, mesh.floor[signpost_nodes[:, 0]]]),
            signpost_addresses=self.addresses(3 * signpost_faces),
        )

    @cached_property
    def _corner_shifts(self) -> Ints:
        """For each face, what to add to its corners' numbers in the mesh to get their numbers in its region."""
        shifts = np.empty(len(self.face_region), np.int64)
        for faces in self.faces:
            shifts[faces] = 3 * (np.arange(len(faces)) - faces)
        return shifts

    def _choose_signpost_faces(self) -> Ints:
        """Choose a sample of each floor's faces as signposts, from whose centres a search of the mesh finds a point."""
        mesh = self.mesh
        band_faces = slice(len(mesh.floor_surface.faces), mesh.free_faces)
        floor_faces = np.delete(np.arange(len(mesh.faces)), band_faces)
        floors = mesh.floor[mesh.faces[floor_faces, 0]]

        chosen = []
        for rows in groups_of(floors, floors.max() + 1):
            stride = 1 + len(rows) // (_MAX_SIGNPOSTS * _CANDIDATES_PER_SIGNPOST)
            candidates = floor_faces[rows[::stride]]
            first, second, third = mesh.points[mesh.faces[candidates].T, :2]
            sizes = cross(second - first, third - first)
            signpost = np.arange(len(candidates)) // _CANDIDATES_PER_SIGNPOST
            chosen.append(candidates[best_of_each(signpost, sizes)])
        return np.concatenate(chosen)


def _has_closed_component(surface: Surface) -> bool:
    """Tell whether some connected component of a surface has no boundary, as a sphere or a torus has none."""
    boundary_faces = np.flatnonzero(surface.twins < 0) // 3
    bounded_count = len(np.unique(surface.face_component[boundary_faces]))
    component_count = int(surface.face_component.max()) + 1
    return bounded_count < component_count
