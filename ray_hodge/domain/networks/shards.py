"""Cutting a partitioned mesh into the shards that its regions are given, and putting their results together."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ray_hodge.base.arrays import Floats, Ints, offsets_of
from ray_hodge.domain.meshes.sides import Sides
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.topology.surface import following
from ray_hodge.walking.shard import Boundary, Links, Patch, Shard, Weights, edge_keys


class Sharding:
    """How the mesh's numbers translate to each region's own."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._mesh, self._face_region = layout, layout.mesh, layout.face_region
        mesh, self.count = layout.mesh, layout.regions
        self._faces, self._addresses = layout.meshing.faces, layout.meshing.addresses
        self._free_faces = [faces[faces < mesh.free_faces] for faces in self._faces]
        self._free_nodes = [_distinct(mesh.faces.take(faces, axis=0)) for faces in self._free_faces]
        self._sides = Sides(mesh)

    def free_half_edges(self, region: int) -> Ints:
        return _half_edges(self._free_faces[region])

    def shard(self, region: int, weights: Weights | None) -> tuple[Shard, Weights | None]:
        """A region's shard, and its part of the weights."""
        layout, mesh = self._layout, self._mesh
        with_cuts, domain = layout.method.basis == "cuts", layout.domain
        half_edges = _half_edges(self._faces[region])
        free = half_edges[: 3 * len(self._free_faces[region])]
        across = self._across(half_edges)
        leaving = np.flatnonzero(self._face_region[across // 3] != region)
        exits, links = self._addresses(across[leaving]), None
        across = layout.meshing.local_corners(across)
        across[leaving] = ~np.arange(len(leaving))
        if not isinstance(domain, Plan) or domain.floors:
            links, exits = self._links(region, exits)
        marks, patch = self._patch(region, half_edges, across.astype(np.int32))
        beyond, (shared, shared_faces) = self._beyond(region), self._shared
        shard = Shard(
            patch=patch,
            free_faces=len(free) // 3,
            node_ids=self._free_nodes[region],
            exits=exits,
            shared=shared[region],
            beyond=_numbered(beyond, self._with_halo[region]),
            shared_faces=shared_faces[region],
            boundary=self._boundary(free),
            links_away=links,
            marks=marks,
            at_marks=mesh.cuts.at_marks(layout.form_cuts) if with_cuts else None,
        )
        dense = None if not weights or weights.dense is None else self._rows(weights.dense, half_edges, patch.rings)
        return shard, weights and Weights(weights.potentials[shard.node_ids], dense)

    def _across(self, half_edges: Ints) -> Ints:
        twins = self._mesh.twins[half_edges]
        across, is_blocked = (
            following(twins),
            self._sides.of_half_edge[half_edges] >= len(self._sides.ring) - len(self._sides.blocked),
        )
        across[twins < 0] = half_edges[twins < 0]
        across[is_blocked] = twins[is_blocked]  # come back to a side's tail, as it is left
        return across

    @cached_property
    def _with_halo(self) -> list[Ints]:
        return [
            np.concatenate([own, np.unique(far[(far >= 0) & (self._face_region[far] != region)])])
            for region, (own, far) in enumerate(
                zip(self._free_faces, map(self._beyond, range(self.count)), strict=True)
            )
        ]

    def _beyond(self, region: int) -> Ints:
        return self._mesh.surface.twins.reshape(-1, 3).take(self._free_faces[region], axis=0).ravel() // 3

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
        for half_edges, part in zip(map(self.free_half_edges, range(self.count)), parts, strict=True):
            whole[half_edges] = part[: len(half_edges)]
        return whole

    def _patch(self, region: int, half_edges: Ints, across: Ints) -> tuple[Ints | None, Patch]:
        mesh, sides, layout = self._mesh, self._sides, self._layout
        corners = mesh.faces.ravel()[half_edges]
        free, blocked = self._free_nodes[region], _distinct(corners[3 * len(self._free_faces[region]) :])
        nodes = np.concatenate([free, blocked[~np.isin(blocked, free)]])
        used = np.concatenate([np.full(1, -1, np.int32), sides.of_half_edge[half_edges], sides.of_node[nodes]]) + 1
        distinct = _distinct(used)
        side, kept = _numbered(used, distinct), distinct - 1
        rings = np.unique(sides.ring[kept[1:]])
        marks = self._rows(mesh.cuts.marks, half_edges, rings) if layout.method.basis == "cuts" else None
        return marks, Patch(
            points=mesh.points.take(nodes, axis=0),
            corners=_numbered(corners, nodes),
            across=across,
            weighted=half_edges >= 0 if marks is None else np.not_equal(*marks[: len(half_edges)].T),
            side=side[1 : 1 + len(half_edges)] - 1,
            node_side=side[1 + len(half_edges) :] - 1,
            side_ring=sides.ring[kept[1:]],
            side_span=sides.span[kept[1:]],
            rings=rings,
            ring_length=sides.ring_length[rings],
            tolerance=layout.domain.tolerance,
        )

    def _rows(self, table: np.ndarray, half_edges: Ints, rings: Ints) -> np.ndarray:
        """A region's rows of z. The table has rows for free half-edges only, and the others get zeros."""
        rows = np.concatenate([half_edges, self._mesh.floor_surface.rings.seams[rings]])
        taken = table.take(rows, axis=0, mode="clip")
        taken[rows >= len(table)] = 0
        return taken

    def _boundary(self, free: Ints) -> Boundary:
        side = self._sides.of_half_edge[free]
        own = np.flatnonzero(side >= 0)
        own = own[np.argsort(side[own])]
        ring = self._sides.ring[side[own]]
        return Boundary(own, ring, side[own].astype(np.int64), np.isin(ring, self._mesh.cuts.cut_ring))

    @cached_property
    def _from_borders(self) -> tuple[Ints, Ints, Ints]:
        """The directed edges from shared nodes: each one's key, a half-edge along or against it, and its corner."""
        surface, is_shared = self._mesh.surface, np.bincount(np.concatenate(self._free_nodes)) > 1
        along, against = np.flatnonzero(is_shared[surface.tails]), surface.rings.half_edges
        against = against[is_shared[surface.tails[following(against)]]]
        half_edges, corners = np.concatenate([along, against]), np.concatenate([along, following(against)])
        keys = edge_keys(surface.tails[corners], surface.tails[np.append(following(along), against)])
        return keys, half_edges, corners

    def _links(self, region: int, exits: Ints) -> tuple[Links, Ints]:
        keys, half_edges, corners = self._from_borders
        away = np.flatnonzero(self._face_region[half_edges // 3] != region)
        away = away[np.isin(keys[away] >> 32, self._free_nodes[region])]
        links = Links(keys[away], ~(len(exits) + np.arange(len(away))), half_edges[away] == corners[away])
        return links, np.vstack([exits, self._addresses(corners[away])])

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


def _distinct(numbers: Ints) -> Ints:
    """The distinct numbers, sorted. It is quicker than `np.unique` as they are no larger than the mesh."""
    is_there = np.zeros(numbers.max(initial=0) + 1, bool)
    is_there[numbers] = True
    return np.flatnonzero(is_there)


def _numbered(numbers: Ints, among: Ints) -> Ints:
    """The index of each number among distinct ones, by a table, as they are no larger than the mesh. -1 stays -1."""
    place = np.full(among.max(initial=0) + 2, -1, np.int32)
    place[among] = np.arange(len(among))
    return place[numbers]


def _in_common(held: list[Ints]) -> list[dict[int, Ints]]:
    """Where each region's list has the items that each other region holds too, by ascending item."""
    is_shared = np.bincount(np.concatenate(held)) > 1
    places = [np.flatnonzero(is_shared[own]) for own in held]
    places = [rows[np.argsort(own[rows])] for own, rows in zip(held, places, strict=True)]
    shared_items = np.concatenate([own[rows] for own, rows in zip(held, places, strict=True)])
    items = np.unique(shared_items, return_inverse=True)[1]
    offsets = offsets_of([len(rows) for rows in places])
    holders = sparse.csr_array((np.ones(len(items)), items, offsets), shape=(len(held), len(items))).T.tocsr()
    result = []
    for region, own in enumerate(places):
        common = holders[items[offsets[region] : offsets[region + 1]]].T.tocsr()
        others = np.flatnonzero(np.diff(common.indptr)).tolist()
        rows = {other: own[common.indices[common.indptr[other] : common.indptr[other + 1]]] for other in others}
        result.append({other: shared for other, shared in rows.items() if other != region})
    return result
