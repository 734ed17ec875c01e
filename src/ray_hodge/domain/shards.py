"""Cutting a partitioned mesh into the shards that its regions are given."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ray_hodge.arrays import Floats, Ints, groups_of, offsets_of, rows_of
from ray_hodge.domain.mesh import Mesh
from ray_hodge.region.shard import Patch, Shard
from ray_hodge.topology.surface import following


class Sides:
    """The half-edges along the outlines: first those with the free space on their left, then their twins."""

    def __init__(self, mesh: Mesh) -> None:
        surface, rings = mesh.surface, mesh.surface.rings
        free, ring = rings.half_edges, rows_of(rings.offsets)
        lengths = np.hypot(*(mesh.points[surface.heads[free]] - mesh.points[surface.tails[free]]).T)
        self.ring_length = np.add.reduceat(lengths, rings.offsets[:-1])
        # Starting each ring from 0 keeps a tiny ring's places exact beside a long one's.
        steps = lengths.copy()
        steps[rings.offsets[1:] - 1] -= self.ring_length
        starts = np.cumsum(steps) - steps
        starts -= starts[rings.offsets[:-1]][ring]
        span = np.column_stack([starts, starts + lengths])

        self.blocked = mesh.twins[free]
        self.ring, self.span = np.tile(ring, 2), np.vstack([span, span[:, ::-1]])
        self.of_half_edge = np.full(len(mesh.twins), -1)
        self.of_half_edge[np.concatenate([free, self.blocked])] = np.arange(2 * len(free))
        self.of_node = np.full(len(mesh.points), -1)
        self.of_node[surface.tails[free]] = np.arange(len(free))


class Sharding:
    """How the mesh's numbers translate to each region's own."""

    def __init__(self, mesh: Mesh, face_region: Ints) -> None:
        self.mesh, self.face_region = mesh, face_region
        self.count = int(face_region.max()) + 1
        self._faces = groups_of(face_region, self.count)
        self._local_face = np.empty(len(face_region), np.int64)
        self._local_face[np.concatenate(self._faces)] = np.concatenate([np.arange(len(f)) for f in self._faces])
        self.free_nodes = [np.unique(mesh.faces[faces[faces < mesh.free_faces]]) for faces in self._faces]

    def addresses(self, corners: Ints) -> Ints:
        """The region that has each of the mesh's corners, and the corner's number there."""
        return np.column_stack([self.face_region[corners // 3], 3 * self._local_face[corners // 3] + corners % 3])

    def shards(self, at_marks: Ints, tolerance: float) -> Iterator[Shard]:
        sides = Sides(self.mesh)
        across = following(self.mesh.twins)
        across[sides.blocked] = self.mesh.twins[sides.blocked]  # come back to a side's tail, as it is left
        unreachable = np.flatnonzero(self.mesh.twins < 0)
        across[unreachable] = unreachable
        nodes = np.concatenate(self.free_nodes)
        holders = sparse.csr_array((np.ones(len(nodes)), nodes, offsets_of([len(n) for n in self.free_nodes])))
        holders = holders.T.tocsr()

        for region, faces in enumerate(self._faces):
            half_edges = (3 * faces[:, None] + np.arange(3)).ravel()
            targets = self.addresses(across[half_edges])
            leaving = targets[:, 0] != region
            local_across = np.where(leaving, -np.cumsum(leaving), targets[:, 1])
            patch = self._patch(region, half_edges, local_across, sides, tolerance)
            held = holders[self.free_nodes[region]].T.tocsr()
            shared = {
                other: held.indices[held.indptr[other] : held.indptr[other + 1]].astype(np.int64)
                for other in np.flatnonzero(np.diff(held.indptr)).tolist()
                if other != region
            }
            yield Shard(patch, int((faces < self.mesh.free_faces).sum()), targets[leaving], shared, at_marks)

    def _patch(self, region: int, half_edges: Ints, across: Ints, sides: Sides, tolerance: float) -> Patch:
        mesh, cuts = self.mesh, self.mesh.cuts
        corners = mesh.faces.ravel()[half_edges]
        nodes = np.concatenate([self.free_nodes[region], np.setdiff1d(corners, self.free_nodes[region])])
        order = np.argsort(nodes)
        free = half_edges < len(cuts.marks)
        marks = np.zeros((len(half_edges), 2), np.int64)
        marks[free] = cuts.marks[half_edges[free]]
        used = np.concatenate([[-1], sides.of_half_edge[half_edges], sides.of_node[nodes]])
        kept, side = np.unique(used, return_inverse=True)
        return Patch(
            points=mesh.points[nodes],
            corners=order[np.searchsorted(nodes[order], corners)],
            across=across,
            marks=marks,
            side=side[1 : 1 + len(half_edges)] - 1,
            node_side=side[1 + len(half_edges) :] - 1,
            side_ring=sides.ring[kept[1:]],
            side_span=sides.span[kept[1:]],
            ring_length=sides.ring_length,
            ring_marks=cuts.marks[mesh.surface.rings.seams],
            mark_count=cuts.mark_count,
            tolerance=tolerance,
        )

    def assembled(self, parts: list[Floats]) -> Floats:
        """Values on the whole surface, from those on each region's free nodes."""
        whole = np.empty((self.mesh.surface.node_count, parts[0].shape[1]))
        for nodes, part in zip(self.free_nodes, parts, strict=True):
            whole[nodes] = part
        return whole
