"""An oriented triangulated surface, as half-edges.

Half-edge 3f + k runs from corner k of face f to the next corner, with the face on its left. The same
number names the corner where it starts. Nothing here knows a coordinate.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ray_hodge.base.arrays import Ints, Sparse, offsets_of
from ray_hodge.base.errors import InputError
from ray_hodge.topology.searches import fans_of, order_cycles, pair_up, spread


def following(half_edges: Ints) -> Ints:
    """The next half-edge round the same face."""
    after = half_edges + 1
    return after - np.int8(3) * (after // 3 * 3 == after)  # NumPy divides far faster than it takes remainders


def graph_of(tails: Ints, heads: Ints, size: int) -> Sparse:
    ends = tails.astype(np.int32), heads.astype(np.int32)  # as csgraph wants them
    return sparse.csr_array((np.ones(len(tails)), ends), shape=(size, size))


def components_of(tails: Ints, heads: Ints, size: int) -> Ints:
    return csgraph.connected_components(graph_of(tails, heads, size), directed=False)[1].astype(np.int64)


def find_twins(faces: Ints) -> Ints:
    """The half-edge that runs against each half-edge, or -1 on the boundary."""
    tails, twins = faces.ravel().astype(np.int64, copy=False), np.full(faces.size, -1)
    if (repeated := pair_up(tails, int(tails.max()) + 1, twins)) >= 0:
        raise InputError(
            f"two faces run the same way along the edge from node {tails[repeated]} to node "
            f"{tails[following(np.array(repeated))]}. Give a manifold surface whose faces all turn the same way."
        )
    return twins


@dataclass(frozen=True)
class Rings:
    """The boundary loops. Ring i is half_edges[offsets[i]:offsets[i + 1]], in order of travel."""

    half_edges: Ints
    offsets: Ints

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def seams(self) -> Ints:
        """Each ring's last half-edge: the only one that a cut crosses."""
        return self.half_edges[self.offsets[1:] - 1]


@dataclass(frozen=True)
class Surface:
    faces: Ints
    twins: Ints

    @cached_property
    def node_count(self) -> int:
        return int(self.faces.max()) + 1

    @property
    def tails(self) -> Ints:
        return self.faces.ravel()

    @cached_property
    def heads(self) -> Ints:
        return np.roll(self.faces, -1, axis=1).ravel()

    @property
    def edge_count(self) -> int:
        return (len(self.twins) + len(self.rings.half_edges)) // 2

    @cached_property
    def edges(self) -> Ints:
        """One half-edge for each edge."""
        return np.flatnonzero(self.twins < np.arange(len(self.twins)))

    @cached_property
    def face_component(self) -> Ints:
        return self.patches(len(self.faces))

    def patches(self, size: int) -> Ints:
        """Number the faces, alike within connected patches of up to about this size."""
        return spread(self.twins, np.arange(len(self.faces)), False, size)[0]

    @property
    def first_faces(self) -> Ints:
        """The first face of each component. Components are numbered in that order."""
        return np.flatnonzero(np.diff(np.maximum.accumulate(self.face_component), prepend=-1))

    @cached_property
    def rings(self) -> Rings:
        boundary = np.flatnonzero(self.twins < 0)
        leaving = np.empty(self.node_count, np.int64)
        leaving[self.tails[boundary]] = np.arange(len(boundary))
        successor = leaving[self.tails[following(boundary)]]
        ring = components_of(np.arange(len(boundary)), successor, len(boundary))
        _, lasts, sizes = np.unique(ring, return_index=True, return_counts=True)
        return Rings(boundary[order_cycles(successor, lasts)], offsets_of(sizes))

    def mirrored(self) -> "Surface":
        """The same surface, with every face turning the other way."""
        image = np.arange(len(self.twins)).reshape(-1, 3)[:, [1, 0, 2]].ravel()
        return Surface(self.faces[:, ::-1].copy(), np.where(self.twins < 0, -1, image[self.twins])[image])


def make_surface(faces: Ints, twins: Ints) -> tuple[Surface, Ints]:
    """The surface of these faces, and the node of `faces` that each of its nodes came from.

    Unused nodes go. A node where fans of faces meet at a point becomes one node for each fan.
    """
    fan = fans_of(twins)
    origin = np.empty(fan.max() + 1, np.int64)
    origin[fan] = faces.ravel()
    if len(origin) == origin.max() + 1 and np.bincount(origin).all():  # as usual, each node is one fan
        return Surface(faces, twins), np.arange(len(origin))
    order = np.argsort(origin, kind="stable")
    return Surface(np.argsort(order)[fan].reshape(-1, 3), twins), origin[order]
