"""A mesh with its partition, and the few facts about it that serve those who do not hold it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ray_hodge.base.arrays import Floats, Ints, best_of_each, cross, groups_of
from ray_hodge.domain.meshes.locating import Locator
from ray_hodge.domain.meshes.mesh import Mesh
from ray_hodge.topology.cuts import Cuts

_SIGNPOSTS = 2048  # on each floor, at most
_CANDIDATES = 4  # faces for each, of which the largest is taken, as a sliver may not hold its own centre


@dataclass(frozen=True)
class MeshFacts:
    """What classifying and serving need to know of a mesh. It grows with the obstacles, and not with the nodes."""

    nodes: int
    real_nodes: int
    edges: int
    faces: int
    regions: int
    is_closed: bool  # whether some component has no boundary
    box: Floats  # its low and its high corner
    centre: Floats
    cuts: Cuts  # without their marks
    cut_name: Ints  # this and the next two are as in `Mesh`
    ring_name: Ints
    spare_cuts: Ints
    ring_places: Floats  # the x, y and floor of a node on each ring
    signposts: Floats  # the same for the centres of some faces, from which a walk finds any other point
    signpost_addresses: Ints

    @property
    def betti(self) -> int:
        return len(self.cuts) - len(self.spare_cuts)


@dataclass(frozen=True)
class Meshing:
    mesh: Mesh
    face_region: Ints

    @property
    def regions(self) -> int:
        return int(self.face_region.max()) + 1

    @cached_property
    def faces(self) -> list[Ints]:
        """The faces of each region."""
        return groups_of(self.face_region, self.regions)

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.mesh)

    def addresses(self, corners: Ints) -> Ints:
        """The region that has each of the mesh's corners, and the corner's number there."""
        return np.column_stack([self.face_region[corners // 3], self.local_corners(corners)])

    def local_corners(self, corners: Ints) -> Ints:
        return corners + self._shifts[corners // 3]

    def facts(self) -> MeshFacts:
        mesh, surface, signed = self.mesh, self.mesh.surface, self._signed_faces()
        component = surface.face_component
        on_rings = mesh.floor_surface.tails[mesh.floor_surface.rings.seams]
        return MeshFacts(
            nodes=surface.node_count,
            real_nodes=mesh.real_nodes,
            edges=surface.edge_count,
            faces=len(surface.faces),
            regions=self.regions,
            is_closed=len(np.unique(component[np.flatnonzero(surface.twins < 0) // 3])) <= int(component.max()),
            box=np.array([mesh.points.min(axis=0), mesh.points.max(axis=0)]),
            centre=mesh.points.mean(axis=0),
            cuts=replace(mesh.cuts, marks=mesh.cuts.marks[:0].copy()),
            cut_name=mesh.cut_name,
            ring_name=mesh.ring_name,
            spare_cuts=mesh.bands.spare_cuts,
            ring_places=np.column_stack([mesh.points[on_rings, :2], mesh.floor[on_rings]]),
            signposts=np.column_stack(
                [mesh.points[mesh.faces[signed], :2].mean(axis=1), mesh.floor[mesh.faces[signed, 0]]]
            ),
            signpost_addresses=self.addresses(3 * signed),
        )

    @cached_property
    def _shifts(self) -> Ints:
        """For each face, the shift from its corners' numbers in the mesh to those in its region."""
        local = np.empty(len(self.face_region), np.int64)
        for faces in self.faces:
            local[faces] = 3 * (np.arange(len(faces)) - faces)
        return local

    def _signed_faces(self) -> Ints:
        mesh, chosen = self.mesh, []
        flat = np.delete(np.arange(len(mesh.faces)), slice(len(mesh.floor_surface.faces), mesh.free_faces))
        for rows in groups_of(floors := mesh.floor[mesh.faces[flat, 0]], floors.max() + 1):
            faces = flat[rows[:: 1 + len(rows) // (_SIGNPOSTS * _CANDIDATES)]]
            first, second, third = mesh.points[mesh.faces[faces].T, :2]
            chosen.append(
                faces[best_of_each(np.arange(len(faces)) // _CANDIDATES, cross(second - first, third - first))]
            )
        return np.concatenate(chosen)
