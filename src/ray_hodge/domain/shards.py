"""Cutting a partitioned mesh into the shards that its regions are given, and putting their results together."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ray_hodge.arrays import Floats, Ints, groups_of, offsets_of, places_of, ranges
from ray_hodge.domain.layout import Layout
from ray_hodge.domain.plan import Plan
from ray_hodge.domain.sides import Sides
from ray_hodge.region.shard import Boundary, Links, Patch, Shard, Weights, edge_keys
from ray_hodge.topology.surface import following


class Sharding:
    """How the mesh's numbers translate to each region's own."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._mesh, self._face_region = layout, layout.mesh, layout.face_region
        mesh, self.count = layout.mesh, layout.regions
        self._faces = groups_of(layout.face_region, self.count)
        self._local_face = np.empty(len(mesh.faces), np.int64)
        self._local_face[np.concatenate(self._faces)] = np.concatenate([np.arange(len(f)) for f in self._faces])
        self._free_faces = [faces[faces < mesh.free_faces] for faces in self._faces]
        self._free_nodes = [np.unique(mesh.faces[faces]) for faces in self._free_faces]
        self.free_half_edges = [_half_edges(faces) for faces in self._free_faces]
        self._sides = Sides(mesh)

    def addresses(self, corners: Ints) -> Ints:
        """The region that has each of the mesh's corners, and the corner's number there."""
        return np.column_stack([self._face_region[corners // 3], 3 * self._local_face[corners // 3] + corners % 3])

    def shard(self, region: int, weights: Weights | None) -> tuple[Shard, Weights | None]:
        """A region's shard, and its part of the weights."""
        layout, mesh = self._layout, self._mesh
        with_cuts, domain = layout.method.basis == "cuts", layout.domain
        half_edges, free = _half_edges(self._faces[region]), self.free_half_edges[region]
        targets = self.addresses(self._across[half_edges])
        leaving = targets[:, 0] != region
        exits, links = targets[leaving], None
        if not isinstance(domain, Plan) or domain.floors:
            links, exits = self._links(region, exits)
        patch = self._patch(region, half_edges, np.where(leaving, -np.cumsum(leaving), targets[:, 1]))
        rows = np.concatenate([half_edges, mesh.sheet.rings.seams[patch.rings]])
        beyond, (shared, shared_faces) = self._beyond[region], self._shared
        shard = Shard(
            patch=patch,
            free_faces=len(free) // 3,
            node_ids=self._free_nodes[region],
            exits=exits,
            shared=shared[region],
            beyond=np.where(beyond < 0, -1, places_of(beyond, self._with_halo[region])),
            shared_faces=shared_faces[region],
            boundary=self._boundary(free),
            links=links,
            marks=_rows_or_zero(mesh.cuts.marks, rows) if with_cuts else None,
            at_marks=mesh.cuts.at_marks(layout.form_cuts) if with_cuts else None,
        )
        dense = None if not weights or weights.dense is None else _rows_or_zero(weights.dense, rows)
        return shard, weights and Weights(weights.potentials[shard.node_ids], dense)

    @cached_property
    def _across(self) -> Ints:
        twins, blocked = self._mesh.twins, self._sides.blocked
        across = np.where(twins < 0, np.arange(len(twins)), following(twins))
        across[blocked] = twins[blocked]  # come back to a side's tail, as it is left
        return across

    @cached_property
    def _beyond(self) -> list[Ints]:
        return [self._mesh.surface.twins[half_edges] // 3 for half_edges in self.free_half_edges]

    @cached_property
    def _with_halo(self) -> list[Ints]:
        return [
            np.concatenate([own, np.setdiff1d(far[far >= 0], own)])
            for own, far in zip(self._free_faces, self._beyond, strict=True)
        ]

    @cached_property
    def _shared(self) -> tuple[list[dict[int, Ints]], list[dict[int, Ints]]]:
        """Nodes, and faces."""
        nodes, faces, none = _in_common(self._free_nodes), _in_common(self._with_halo), np.empty(0, np.int64)
        for one, other in [] if self._layout.method.basis == "cuts" else self._bridges(nodes):
            nodes[one][other] = nodes[other][one] = faces[one][other] = faces[other][one] = none
        return nodes, faces

    def assembled(self, parts: Sequence[Weights]) -> Weights:
        potentials = np.empty((self._mesh.surface.node_count, parts[0].potentials.shape[1]))
        for nodes, part in zip(self._free_nodes, parts, strict=True):
            potentials[nodes] = part.potentials
        dense = [part.dense for part in parts if part.dense is not None]
        return Weights(potentials, self.on_half_edges(dense) if dense else None)

    def on_half_edges(self, parts: Sequence[Floats]) -> Floats:
        whole = np.empty((3 * self._mesh.free_faces, parts[0].shape[1]))
        for half_edges, part in zip(self.free_half_edges, parts, strict=True):
            whole[half_edges] = part[: len(half_edges)]
        return whole

    def _patch(self, region: int, half_edges: Ints, across: Ints) -> Patch:
        mesh, sides, layout = self._mesh, self._sides, self._layout
        corners = mesh.faces.ravel()[half_edges]
        nodes = np.concatenate([self._free_nodes[region], np.setdiff1d(corners, self._free_nodes[region])])
        used = np.concatenate([[-1], sides.of_half_edge[half_edges], sides.of_node[nodes]])
        kept, side = np.unique(used, return_inverse=True)
        rings = np.unique(sides.ring[kept[1:]])
        with_cuts = layout.method.basis == "cuts"
        return Patch(
            points=mesh.points[nodes],
            corners=places_of(corners, nodes),
            across=across,
            weighted=_rows_or_zero(mesh.cuts.marks, half_edges).sum(axis=1) > 0 if with_cuts else half_edges >= 0,
            side=side[1 : 1 + len(half_edges)] - 1,
            node_side=side[1 + len(half_edges) :] - 1,
            side_ring=sides.ring[kept[1:]],
            side_span=sides.span[kept[1:]],
            rings=rings,
            ring_length=sides.ring_length[rings],
            tolerance=layout.domain.tolerance if isinstance(layout.domain, Plan) else 0.0,
        )

    def _boundary(self, free: Ints) -> Boundary:
        side = self._sides.of_half_edge[free]
        own = np.flatnonzero(side >= 0)
        own = own[np.argsort(side[own])]
        ring = self._sides.ring[side[own]]
        return Boundary(own, ring, side[own], np.isin(ring, self._mesh.cuts.cut_ring))

    @cached_property
    def _directed(self) -> tuple[Ints, Ints, Ints]:
        """Each directed edge's key, a half-edge along it or else against it, and its first corner."""
        surface = self._mesh.surface
        along, against = np.arange(len(surface.twins)), np.flatnonzero(surface.twins < 0)
        half_edges, corners = np.concatenate([along, against]), np.concatenate([along, following(against)])
        keys = edge_keys(surface.tails[corners], np.concatenate([surface.heads, surface.tails[against]]))
        order = np.argsort(keys)
        return keys[order], half_edges[order], corners[order]

    def _links(self, region: int, exits: Ints) -> tuple[Links, Ints]:
        keys, half_edges, corners = self._directed
        first, stop = (
            np.searchsorted(keys, edge_keys(self._free_nodes[region] + step, keys[:1] * 0)) for step in (0, 1)
        )
        rows = ranges(first, stop - first)
        owner, local = self.addresses(half_edges[rows]).T
        away = owner != region
        links = Links(
            keys[rows], np.where(away, -len(exits) - np.cumsum(away), local), half_edges[rows] == corners[rows]
        )
        return links, np.vstack([exits, self.addresses(corners[rows[away]])])

    def _bridges(self, shared: list[dict[int, Ints]]) -> list[tuple[int, int]]:
        """Pairs of regions that join the region graph into one, so that one rank test counts all holes.

        They meet across blocked faces if they can. Only the pieces of a mesh that do not meet at all are chained.
        """
        cost = 3 * np.eye(self.count, k=1)
        inner = np.flatnonzero(self._mesh.twins >= 0)
        cost[self._face_region[inner // 3], self._face_region[self._mesh.twins[inner] // 3]] = 2
        for region, others in enumerate(shared):
            cost[region, list(others)] = 1
        tree = csgraph.minimum_spanning_tree(np.triu(cost, 1)).tocoo()
        return list(zip(tree.row[tree.data > 1].tolist(), tree.col[tree.data > 1].tolist(), strict=True))


def _half_edges(faces: Ints) -> Ints:
    return (3 * faces[:, None] + np.arange(3)).ravel()


def _rows_or_zero(table: np.ndarray, rows: Ints) -> np.ndarray:
    """Tables have rows for free half-edges only."""
    return table[np.minimum(rows, len(table) - 1)] * (rows < len(table))[:, None]


def _in_common(held: list[Ints]) -> list[dict[int, Ints]]:
    """For each region, the places in its list of the items that each other region holds too, by ascending item."""
    items = np.concatenate(held)
    holders = sparse.csr_array((np.ones(len(items)), items, offsets_of([len(each) for each in held]))).T.tocsr()
    result = []
    for region, own in enumerate(held):
        order = np.argsort(own)
        common = holders[own[order]].T.tocsr()
        places = np.split(order[common.indices], common.indptr[1:-1])
        result.append({other: rows for other, rows in enumerate(places) if len(rows) and other != region})
    return result
