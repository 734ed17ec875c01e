"""An oriented triangulated surface, stored as half-edges and with no coordinates.

Each face has three *half-edges*. Half-edge 3f + k runs from corner k of face f to the next corner, with the face on its
left. The same number names the corner where it starts. It runs from its *tail* node to its *head* node, and its *twin*
runs the other way, in the neighbouring face. A half-edge on the boundary has no twin, and such half-edges join up into
closed *rings*.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ray_hodge.base.arrays import Ints, Sparse, offsets_of
from ray_hodge.base.errors import InputError
from ray_hodge.topology.searches import fill_twins, number_fans, order_cycles, search_faces


def next_half_edges(half_edges: Ints) -> Ints:
    """Give, for each half-edge, the next one round the same face."""
    after = half_edges + 1
    is_in_next_face = after // 3 * 3 == after  # NumPy divides far faster than it takes remainders
    return after - np.int8(3) * is_in_next_face


def graph_of(tails: Ints, heads: Ints, size: int) -> Sparse:
    """Build the adjacency matrix of a directed graph, with the 32-bit indices that SciPy's graph routines want."""
    ends = (tails.astype(np.int32), heads.astype(np.int32))
    return sparse.csr_array((np.ones(len(tails)), ends), shape=(size, size))


def components_of(tails: Ints, heads: Ints, size: int) -> Ints:
    """Label each of the `size` nodes of an undirected graph with the number of its connected component."""
    _, component = csgraph.connected_components(graph_of(tails, heads, size), directed=False)
    return component.astype(np.int64)


def find_twins(faces: Ints) -> Ints:
    """Find the half-edge that runs against each half-edge of some triangles, or -1 on the boundary.

    Raises InputError if two half-edges run the same way between the same nodes.
    """
    tails = faces.ravel().astype(np.int64, copy=False)
    twins = np.full(faces.size, -1)
    repeated = fill_twins(tails, int(tails.max()) + 1, twins)
    if repeated >= 0:
        raise InputError(
            f"two faces run the same way along the edge from node {tails[repeated]} to node "
            f"{tails[next_half_edges(np.array(repeated))]}. Give a manifold surface whose faces all turn the same way."
        )
    return twins


@dataclass(frozen=True)
class Rings:
    """The closed loops of a surface's boundary. Ring i is half_edges[offsets[i]:offsets[i + 1]], in order of travel."""

    half_edges: Ints
    offsets: Ints

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def seams(self) -> Ints:
        """The seam of each boundary loop: its last half-edge, where turns round the loop are counted.

        It is the only half-edge of the ring that a cut crosses.
        """
        return self.half_edges[self.offsets[1:] - 1]


@dataclass(frozen=True)
class Surface:
    """A mesh of triangles that all turn the same way, and how they join, without coordinates."""

    faces: Ints  # (faces, 3): the node at each corner
    twins: Ints  # the half-edge that runs against each half-edge, or -1 on the boundary

    @cached_property
    def node_count(self) -> int:
        return int(self.faces.max()) + 1

    @property
    def tails(self) -> Ints:
        """The node at which each half-edge starts."""
        return self.faces.ravel()

    @cached_property
    def heads(self) -> Ints:
        """The node at which each half-edge ends."""
        return np.roll(self.faces, -1, axis=1).ravel()

    @property
    def edge_count(self) -> int:
        return (len(self.twins) + len(self.rings.half_edges)) // 2

    @cached_property
    def edges(self) -> Ints:
        """The half-edge that stands for each edge of the mesh: the higher of two twins, or the only one."""
        return np.flatnonzero(self.twins < np.arange(len(self.twins)))

    @cached_property
    def face_component(self) -> Ints:
        """The number of the connected component that each face is in."""
        return self.patches(len(self.faces))

    def patches(self, size: int) -> Ints:
        """Group the faces into connected patches of up to about `size` faces, and give each face its patch's number."""
        every_face = np.arange(len(self.faces))
        patch, _ = search_faces(self.twins, every_face, False, size)
        return patch

    @property
    def first_faces(self) -> Ints:
        """The first face of each connected component. Components are numbered in the order of their first faces."""
        highest_so_far = np.maximum.accumulate(self.face_component)
        return np.flatnonzero(np.diff(highest_so_far, prepend=-1))

    @cached_property
    def rings(self) -> Rings:
        """The closed loops that make up the boundary of the surface."""
        boundary = np.flatnonzero(self.twins < 0)
        indices = np.arange(len(boundary))

        # A boundary half-edge is followed by the one that leaves its head.
        leaving_node = np.empty(self.node_count, np.int64)
        leaving_node[self.tails[boundary]] = indices
        successor = leaving_node[self.tails[next_half_edges(boundary)]]

        # Each ring ends with its lowest half-edge, which is thus its seam.
        ring = components_of(indices, successor, len(boundary))
        _, lasts, sizes = np.unique(ring, return_index=True, return_counts=True)
        return Rings(boundary[order_cycles(successor, lasts)], offsets_of(sizes))

    def mirrored(self) -> "Surface":
        """Make a copy of the surface in which every face turns the other way."""
        # Reversing a face's corners swaps its first two half-edges.
        image = np.arange(len(self.twins)).reshape(-1, 3)[:, [1, 0, 2]].ravel()
        twins = np.where(self.twins < 0, -1, image[self.twins])[image]
        return Surface(self.faces[:, ::-1].copy(), twins)


def make_surface(faces: Ints, twins: Ints) -> tuple[Surface, Ints]:
    """Make a manifold surface of some triangles. Returns it, and the node of `faces` that each of its nodes came from.

    Unused nodes are dropped. A node where fans of faces meet at a point becomes one node for each fan.
    """
    fan = number_fans(twins)
    fan_node = np.empty(fan.max() + 1, np.int64)
    fan_node[fan] = faces.ravel()

    has_one_fan_per_node = len(fan_node) == fan_node.max() + 1 and np.bincount(fan_node).all()
    if has_one_fan_per_node:  # the usual case
        return Surface(faces, twins), np.arange(len(fan_node))

    order = np.argsort(fan_node, kind="stable")
    new_node = np.argsort(order)
    return Surface(new_node[fan].reshape(-1, 3), twins), fan_node[order]
