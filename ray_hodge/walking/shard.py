"""What a region is given: its own faces, and where they meet its neighbours'. Nodes and corners are numbered within it.

A form is z - df, with f on the nodes. z has a row for each half-edge, then one for the seam of each ring that passes
through the region. With cuts, z is given by marks. Without, the regions find it, and it is dense.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.topology.surface import following


class Patch(NamedTuple):
    """Faces as the walk needs them, free ones first. A named tuple, so that numba can read it."""

    points: Floats
    corners: Ints  # the node where each half-edge starts
    across: Ints  # the corner that crossing a half-edge leads to, or ~i for the shard's exit i
    weighted: Bools  # whether z may be other than 0 on a half-edge
    side: Ints  # a half-edge's row in the two tables of outline sides, or -1
    node_side: Ints  # the side that starts at a node, or -1
    side_ring: Ints
    side_span: Floats  # how far along its ring a side starts and ends
    rings: Ints  # those that pass through, in ascending order
    ring_length: Floats
    tolerance: float


@dataclass(frozen=True)
class Boundary:
    """The boundary marks: the region's half-edges along rings, in order of travel."""

    half_edges: Ints
    ring: Ints
    rank: Ints  # counts up along each ring, to its seam
    of_hole: Bools


@dataclass(frozen=True)
class Links:
    """Edges from the region's nodes, for paths that are given as nodes."""

    keys: Ints  # see `edge_keys`
    half_edges: Ints  # the region's half-edge that runs along or against each, or ~i for exit i
    forward: Bools


@dataclass(frozen=True)
class Shard:
    patch: Patch
    free_faces: int
    node_ids: Ints  # the mesh's number for each free node
    exits: Ints  # (exits, 2): a neighbour, and a corner there
    shared: dict[int, Ints]  # the free nodes in common with each neighbour, in the order that it has too
    beyond: Ints  # the face beyond each free half-edge, or -1. From free_faces up, these are the halo
    shared_faces: dict[int, Ints]
    boundary: Boundary
    links_away: Links | None  # those that lead into other regions' faces
    marks: Ints | None  # the cuts that each row of z crosses: see topology.cuts
    at_marks: Ints | None  # (marks, forms): see Cuts.at_marks

    @cached_property
    def links(self) -> Links:
        """The shard's directed edges, in order of their keys."""
        away, along = self.links_away, np.arange(len(self.beyond))
        assert away
        against, tails = np.flatnonzero(self.beyond < 0), self.node_ids[self.patch.corners[along]]
        heads = tails[following(along)]
        keys = np.concatenate([edge_keys(tails, heads), edge_keys(heads[against], tails[against]), away.keys])
        forward, order = np.concatenate([along >= 0, against < 0, away.forward]), np.argsort(keys)
        return Links(keys[order], np.concatenate([along, against, away.half_edges])[order], forward[order])

    def node_before(self, ring: int, arc_length: float) -> tuple[float, int] | None:
        """The last of the shard's nodes that a ring passes before a place on it, and how far along the ring it is."""
        half_edges = self.boundary.half_edges[self.boundary.ring == ring]
        starts = self.patch.side_span[self.patch.side[half_edges], 0]
        if not (count := int(((starts < arc_length) | (starts == 0)).sum())):
            return None
        return float(starts[count - 1]), int(self.patch.corners[half_edges[count - 1]])


@dataclass(frozen=True)
class Weights:
    """A region's part of the solution. With the marks, if there are any, it gives the edge weights."""

    potentials: Floats  # f: (free nodes, forms)
    dense: Floats | None  # z, where there are no cuts


@dataclass(frozen=True)
class Method:
    basis: Literal["cuts", "random"] = "cuts"
    solver: Literal["condensed", "gossip"] = "condensed"
    epsilon: float = 1e-8  # gossip stops when no value changes by this much
    damping: float = 0.9
    seed: int = 0


def edge_keys(tails: Ints, heads: Ints) -> Ints:
    return tails << 32 | heads
