"""Cuts a partitioned mesh into one shard for each region, and puts the regions' results together again.

The partition gives each face to one region. A region never sees the whole mesh. It gets a *shard*: its own faces, with
their nodes and corners numbered from 0, and a description of its border. If region 0 has the mesh's faces 4 and 9, they
are its faces 0 and 1, and the mesh's corner 28 (the second of face 9) is its corner 4.

The border is described in several ways, each for one kind of work:

- To walk a track, a region needs its *exits*. An exit is a half-edge with another region's face beyond it. It has the
  *address* at which the walk goes on: that region, and a corner in that region's own numbers.
- To solve for forms, it needs the *shared* nodes, which other regions have too. Two regions list the nodes that they
  share in the same order, so that they can exchange values without saying which nodes those are for.
- For values on faces, it needs its *halo*: the free faces of other regions that lie next to its own. Faces that two
  regions hold, as their own or in their halos, are listed in the same way as shared nodes.
- To follow a path that is given as nodes, it needs *links*: the edges that start at its nodes but are in other regions'
  faces. Each of them is one more exit.

`walking/shard.py` has the fields of a shard. Here, numbers are the whole mesh's unless they are called local.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ray_hodge.base.arrays import Floats, Ints, offsets_of
from ray_hodge.domain.meshes.sides import Sides
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.topology.surface import next_half_edges
from ray_hodge.walking.shard import Boundary, Links, Patch, Shard, Weights, edge_keys

# The costs of joining two regions in a spanning tree of all regions. The cheapest that applies counts.
_COST_IF_SHARING_NODES = 1
_COST_IF_FACES_MEET = 2
_COST_IF_NEXT_BY_NUMBER = 3


class _Shared(NamedTuple):
    """The mesh nodes and faces that regions hold in common, and so exchange values for while they solve.

    Item [a][b] has region a's local numbers for what it shares with region b.
    """

    nodes: list[dict[int, Ints]]
    faces: list[dict[int, Ints]]


class _BorderEdges(NamedTuple):
    """The directed mesh edges that start at a node which several regions share, by which a path may change regions."""

    keys: Ints  # see `edge_keys`
    half_edges: Ints  # one that runs along each edge, or else against it
    corners: Ints  # the corner of that half-edge's face at which the edge starts


class Sharding:
    """Makes each region's shard of a mesh, and translates between the mesh's numbers and each region's local ones."""

    def __init__(self, layout: Layout) -> None:
        mesh = layout.mesh
        self.count = layout.regions
        self._layout = layout
        self._mesh = mesh
        self._face_region = layout.face_region
        self._has_cuts = layout.method.basis == "cuts"

        # These have an ascending array for each region. An item's index in that array is its local number.
        self._faces = layout.meshing.faces  # free ones first, as in the mesh
        self._free_faces = [faces[faces < mesh.free_faces] for faces in self._faces]
        self._free_nodes = [_distinct(mesh.faces.take(faces, axis=0)) for faces in self._free_faces]

        self._sides = Sides(mesh)

    def free_half_edges(self, region: int) -> Ints:
        """List the mesh's numbers for the half-edges of a region's free faces, in the region's own order."""
        return _half_edges(self._free_faces[region])

    def shard(self, region: int, weights: Weights | None) -> tuple[Shard, Weights | None]:
        """Make a region's shard of the mesh, and its part of the weights if those have been solved for already."""
        layout = self._layout
        half_edges = _half_edges(self._faces[region])
        free_face_count = len(self._free_faces[region])

        across, exits = self._across_and_exits(region, half_edges)
        links = None
        if not isinstance(layout.domain, Plan) or layout.domain.floors:
            links, exits = self._links_and_exits(region, exits)
        marks, patch = self._marks_and_patch(region, half_edges, across)

        shard = Shard(
            patch=patch,
            free_faces=free_face_count,
            node_ids=self._free_nodes[region],
            exits=exits,
            shared=self._shared.nodes[region],
            beyond=_local_numbers(self._faces_beyond(region), self._faces_with_halo[region]),
            shared_faces=self._shared.faces[region],
            boundary=self._boundary(half_edges[: 3 * free_face_count]),
            links_away=links,
            marks=marks,
            at_marks=self._mesh.cuts.at_marks(layout.form_cuts) if self._has_cuts else None,
        )
        if weights is None:
            return shard, None

        dense = None if weights.dense is None else self._rows_of_z(weights.dense, half_edges, patch.rings)
        return shard, Weights(weights.potentials[shard.node_ids], dense)

    def assemble_weights(self, parts: Sequence[Weights]) -> Weights:
        """Put the edge weights that each region has solved for together into the weights of the whole mesh."""
        form_count = parts[0].potentials.shape[1]
        potentials = np.empty((self._mesh.surface.node_count, form_count))
        for nodes, part in zip(self._free_nodes, parts, strict=True):
            potentials[nodes] = part.potentials

        dense_parts = [part.dense for part in parts if part.dense is not None]
        dense = self.on_half_edges(dense_parts) if dense_parts else None
        return Weights(potentials, dense)

    def on_half_edges(self, parts: Sequence[Floats]) -> Floats:
        """Put each region's values on its free half-edges together into one table for the whole mesh."""
        whole = np.empty((3 * self._mesh.free_faces, parts[0].shape[1]))
        for region, part in zip(range(self.count), parts, strict=True):
            half_edges = self.free_half_edges(region)
            whole[half_edges] = part[: len(half_edges)]
        return whole

    # What a region needs to walk.

    def _across_and_exits(self, region: int, half_edges: Ints) -> tuple[Ints, Ints]:
        """Find where a track gets to by crossing each half-edge of a region's mesh, and where it enters other regions.

        A crossing leads to a local corner, or else to ~i for exit i.
        """
        meshing = self._layout.meshing
        across = self._corners_across(half_edges)
        leaving = np.flatnonzero(self._face_region[across // 3] != region)
        exits = meshing.addresses(across[leaving])

        across = meshing.local_corners(across)
        across[leaving] = ~np.arange(len(leaving))
        return across.astype(np.int32), exits

    def _corners_across(self, half_edges: Ints) -> Ints:
        """Find the triangle's corner at which a track goes on through the mesh after crossing each half-edge.

        As a rule, that is the corner at the half-edge's tail in the face beyond. With no face there, the walk stays.
        """
        twins = self._mesh.twins[half_edges]
        across = next_half_edges(twins)
        across[twins < 0] = half_edges[twins < 0]

        # A walk leaves the free space at the tail of a free side, so it comes back at such a tail too.
        is_blocked_side = self._sides.of_half_edge[half_edges] >= self._sides.first_blocked
        across[is_blocked_side] = twins[is_blocked_side]
        return across

    def _marks_and_patch(self, region: int, half_edges: Ints, across: Ints) -> tuple[Ints | None, Patch]:
        """Make the patch of the mesh through which a region traces tracks, and the marks that tell the cuts they cross.

        A cut is a line whose crossings count turns about an obstacle. The marks are None if the basis has no cuts.
        """
        mesh = self._mesh
        sides = self._sides

        # The free nodes come first, and then those that only blocked faces have.
        corner_nodes = mesh.faces.ravel()[half_edges]
        free_nodes = self._free_nodes[region]
        blocked_nodes = _distinct(corner_nodes[3 * len(self._free_faces[region]) :])
        nodes = np.concatenate([free_nodes, blocked_nodes[~np.isin(blocked_nodes, free_nodes)]])

        # The region gets the sides of outlines that are its half-edges, or that start at its nodes.
        half_edge_sides = sides.of_half_edge[half_edges]
        node_sides = sides.of_node[nodes]
        kept_sides = _distinct(np.concatenate([half_edge_sides[half_edge_sides >= 0], node_sides[node_sides >= 0]]))
        rings = np.unique(sides.ring[kept_sides])

        if self._has_cuts:
            marks = self._rows_of_z(mesh.cuts.marks, half_edges, rings)
            is_weighted = marks[: len(half_edges), 0] != marks[: len(half_edges), 1]
        else:
            marks = None
            is_weighted = np.ones(len(half_edges), bool)

        patch = Patch(
            points=mesh.points.take(nodes, axis=0),
            corners=_local_numbers(corner_nodes, nodes),
            across=across,
            weighted=is_weighted,
            side=_local_numbers(half_edge_sides, kept_sides),
            node_side=_local_numbers(node_sides, kept_sides),
            side_ring=sides.ring[kept_sides],
            side_span=sides.span[kept_sides],
            rings=rings,
            ring_length=sides.ring_length[rings],
            tolerance=self._layout.domain.tolerance,
        )
        return marks, patch

    def _rows_of_z(self, table: np.ndarray, half_edges: Ints, rings: Ints) -> np.ndarray:
        """Take one region's rows from a table of the whole mesh's edge weights (the form z).

        It gets a row for each half-edge, and then one for the seam of each boundary loop, the one half-edge of it that
        a cut crosses.

        The table has rows for free half-edges only, so the others get zeros.
        """
        rows = np.concatenate([half_edges, self._mesh.floor_surface.rings.seams[rings]])
        taken = table.take(rows, axis=0, mode="clip")
        taken[rows >= len(table)] = 0
        return taken

    # What a region needs to follow paths that are given as nodes.

    def _links_and_exits(self, region: int, exits: Ints) -> tuple[Links, Ints]:
        """Find the edges by which a path of nodes can leave a region for another's faces, and add an exit for each."""
        keys, half_edges, corners = self._border_edges
        away = np.flatnonzero(self._face_region[half_edges // 3] != region)
        tails = keys[away] >> 32
        away = away[np.isin(tails, self._free_nodes[region])]

        exit_numbers = len(exits) + np.arange(len(away))
        links = Links(keys[away], half_edges=~exit_numbers, forward=half_edges[away] == corners[away])
        return links, np.vstack([exits, self._layout.meshing.addresses(corners[away])])

    @cached_property
    def _border_edges(self) -> _BorderEdges:
        """All directed mesh edges from a node that several regions share, by which a path may change regions."""
        surface = self._mesh.surface
        is_shared = np.bincount(np.concatenate(self._free_nodes)) > 1
        along = np.flatnonzero(is_shared[surface.tails])

        # An edge of the boundary has only one half-edge, which must serve for the other direction too.
        boundary = surface.rings.half_edges
        against = boundary[is_shared[surface.tails[next_half_edges(boundary)]]]

        start_corners = np.concatenate([along, next_half_edges(against)])
        end_corners = np.concatenate([next_half_edges(along), against])
        keys = edge_keys(surface.tails[start_corners], surface.tails[end_corners])
        return _BorderEdges(keys, np.concatenate([along, against]), start_corners)

    # What a region needs to solve.

    def _faces_beyond(self, region: int) -> Ints:
        """Find the neighbouring mesh triangle across each half-edge of a region's free space, or -1 on the boundary."""
        twins_by_face = self._mesh.surface.twins.reshape(-1, 3)
        return twins_by_face.take(self._free_faces[region], axis=0).ravel() // 3

    @cached_property
    def _faces_with_halo(self) -> list[Ints]:
        """For each region, its own free faces, followed by the free faces of other regions that lie next to them."""
        faces_by_region = []
        for region, faces in enumerate(self._free_faces):
            beyond = self._faces_beyond(region)
            is_in_halo = (beyond >= 0) & (self._face_region[beyond] != region)
            faces_by_region.append(np.concatenate([faces, np.unique(beyond[is_in_halo])]))
        return faces_by_region

    @cached_property
    def _shared(self) -> _Shared:
        """The mesh nodes and faces that each region shares with each neighbour, and exchanges solver values for."""
        nodes = _items_in_common(self._free_nodes)
        faces = _items_in_common(self._faces_with_halo)
        if self._has_cuts:
            return _Shared(nodes, faces)

        # An empty entry makes two regions neighbours, though they share nothing.
        nothing = np.empty(0, np.int64)
        for one, other in self._extra_neighbours(nodes):
            for table in (nodes, faces):
                table[one][other] = nothing
                table[other][one] = nothing
        return _Shared(nodes, faces)

    def _extra_neighbours(self, shared_nodes: list[dict[int, Ints]]) -> list[tuple[int, int]]:
        """Choose extra pairs of regions to exchange solver messages, though they share no node, to connect them all.

        The random basis needs that, so that one rank test counts all holes. The pairs meet across blocked faces if they
        can. Only the parts of a mesh that do not meet at all are chained by number.
        """
        twins = self._mesh.twins
        inner = np.flatnonzero(twins >= 0)
        cost = _COST_IF_NEXT_BY_NUMBER * np.eye(self.count, k=1)
        cost[self._face_region[inner // 3], self._face_region[twins[inner] // 3]] = _COST_IF_FACES_MEET
        for region, neighbours in enumerate(shared_nodes):
            cost[region, list(neighbours)] = _COST_IF_SHARING_NODES

        tree = csgraph.minimum_spanning_tree(np.triu(cost, 1)).tocoo()
        is_extra = tree.data > _COST_IF_SHARING_NODES
        return list(zip(tree.row[is_extra].tolist(), tree.col[is_extra].tolist(), strict=True))

    def _boundary(self, free_half_edges: Ints) -> Boundary:
        """List a region's half-edges that run along the mesh's boundary loops (rings), in order round each loop."""
        side = self._sides.of_half_edge[free_half_edges]
        on_rings = np.flatnonzero(side >= 0)
        on_rings = on_rings[np.argsort(side[on_rings])]
        ring = self._sides.ring[side[on_rings]]
        return Boundary(
            half_edges=on_rings,
            ring=ring,
            rank=side[on_rings].astype(np.int64),
            of_hole=np.isin(ring, self._mesh.cuts.cut_ring),
        )


def _half_edges(faces: Ints) -> Ints:
    """List the three half-edges of each face, face by face."""
    return (3 * faces[:, None] + np.arange(3)).ravel()


def _distinct(numbers: Ints) -> Ints:
    """Sort some numbers of mesh nodes or edges, and drop repeats.

    A table of flags does that faster than `np.unique`.
    """
    is_present = np.zeros(numbers.max(initial=0) + 1, bool)
    is_present[numbers] = True
    return np.flatnonzero(is_present)


def _local_numbers(numbers: Ints, held: Ints) -> Ints:
    """Convert the mesh's numbers for nodes, faces or sides to their indices among those a region holds. -1 stays -1."""
    # A table serves, as the numbers are no larger than the mesh. Its one spare item at the end is what -1 looks up.
    local_number = np.full(held.max(initial=0) + 2, -1, np.int32)
    local_number[held] = np.arange(len(held))
    return local_number[numbers]


def _items_in_common(held: list[Ints]) -> list[dict[int, Ints]]:
    """Find the nodes or faces that each pair of regions both hold, given the list that each region holds.

    Item [a][b] of the result has the indices in a's list of what b holds too, in ascending order of the items.
    """
    is_shared = np.bincount(np.concatenate(held)) > 1
    shared_indices = []
    shared_items = []
    for items in held:
        indices = np.flatnonzero(is_shared[items])
        indices = indices[np.argsort(items[indices])]
        shared_indices.append(indices)
        shared_items.append(items[indices])

    # Number the shared items from 0, and make a sparse table of the regions that hold each.
    item_numbers = np.unique(np.concatenate(shared_items), return_inverse=True)[1]
    offsets = offsets_of([len(indices) for indices in shared_indices])
    entries = np.ones(len(item_numbers)), item_numbers, offsets
    regions_by_item = sparse.csr_array(entries, shape=(len(held), len(item_numbers))).T.tocsr()

    result = []
    for region, indices in enumerate(shared_indices):
        # Row b of this table says which of the region's shared items region b holds.
        items_by_region = regions_by_item[item_numbers[offsets[region] : offsets[region + 1]]].T.tocsr()
        starts = items_by_region.indptr
        in_common = {}
        for other in np.flatnonzero(np.diff(starts)).tolist():
            if other != region:
                in_common[other] = indices[items_by_region.indices[starts[other] : starts[other + 1]]]
        result.append(in_common)
    return result
