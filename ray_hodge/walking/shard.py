"""A shard is the part of the mesh that one region is given: its own faces, and where they meet its neighbours'.

Nodes, faces and half-edges are numbered within the shard. *Free* faces are in the free space, and come first. The
others lie in obstacles, and are there so that a walk can follow a line through one. An *exit* is a way out of the
shard, and ~i (that is, -1 - i) stands for exit i wherever a corner or a half-edge is expected.

A form is z - df, with the potential f on the nodes. z has a row for each half-edge, and then one for the seam of each
ring that passes through the region. With cuts, z is given by marks. Without them, the regions find it, and it is dense.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.topology.surface import next_half_edges


class Patch(NamedTuple):
    """The geometry of a region's triangles, for following tracks through them. It is a named tuple for numba's sake.

    A *side* is an edge of an outline, between the free space and what is not free.
    """

    points: Floats  # the position of each node
    corners: Ints  # the node where each half-edge starts
    across: Ints  # the corner that crossing each half-edge leads to, or ~i for the shard's exit i
    weighted: Bools  # whether z may be other than 0 on each half-edge
    side: Ints  # the side that each half-edge lies on, or -1
    node_side: Ints  # the side that starts at each node, or -1
    side_ring: Ints  # the ring of each side
    side_span: Floats  # (sides, 2): the arc lengths along its ring at which each side starts and ends
    rings: Ints  # the rings that pass through the region, in ascending order
    ring_length: Floats  # the whole length of each of those rings
    tolerance: float  # a line that comes this near to a ring touches it


@dataclass(frozen=True)
class Boundary:
    """A region's half-edges that lie on the outlines of obstacles or of the map, in order along each outline."""

    half_edges: Ints
    ring: Ints
    rank: Ints  # a numbering common to all regions, which counts up along each ring to its seam
    of_hole: Bools  # whether the ring goes round a hole, and not round the outside


@dataclass(frozen=True)
class Links:
    """A table of the directed edges that leave a region's nodes, for walking paths that are given as nodes."""

    keys: Ints  # see `edge_keys`
    half_edges: Ints  # the region's half-edge that runs along or against each, or ~i for exit i
    forward: Bools  # whether the half-edge runs along it


@dataclass(frozen=True)
class Shard:
    """The part of a mesh that one region holds, with all it needs to solve for edge weights and sum along paths."""

    patch: Patch
    free_faces: int  # how many there are
    node_ids: Ints  # the mesh's number for each free node
    exits: Ints  # (exits, 2): a neighbour, and a corner there
    shared: dict[int, Ints]  # the free nodes in common with each neighbour, in the order that it has too
    # The face beyond each free half-edge, or -1. The numbers from `free_faces` up are the halo: neighbours' faces.
    beyond: Ints
    shared_faces: dict[int, Ints]  # like `shared`, for the free faces and the halo
    boundary: Boundary
    links_away: Links | None  # the edges that lead into other regions' faces
    marks: Ints | None  # the cuts that each row of z crosses: see topology.cuts
    at_marks: Ints | None  # (marks, forms): see Cuts.at_marks

    @cached_property
    def links(self) -> Links:
        """All the directed edges that leave the shard's nodes, sorted by key so that they can be looked up."""
        away = self.links_away
        assert away

        # A half-edge with no twin also serves for the opposite direction.
        along = np.arange(len(self.beyond))
        against = np.flatnonzero(self.beyond < 0)
        tails = self.node_ids[self.patch.corners[along]]
        heads = tails[next_half_edges(along)]

        keys = np.concatenate([edge_keys(tails, heads), edge_keys(heads[against], tails[against]), away.keys])
        order = np.argsort(keys)
        return Links(
            keys=keys[order],
            half_edges=np.concatenate([along, against, away.half_edges])[order],
            forward=np.concatenate([np.ones(len(along), bool), np.zeros(len(against), bool), away.forward])[order],
        )

    def node_before(self, ring: int, arc_length: float) -> tuple[float, int] | None:
        """Find this region's last mesh node before some distance (arc length) along a boundary loop (ring).

        Returns the node's own arc length, and the node. The node at which the ring starts always counts as before. If
        the shard has no such node, the result is None.
        """
        half_edges = self.boundary.half_edges[self.boundary.ring == ring]
        starts = self.patch.side_span[self.patch.side[half_edges], 0]
        is_before = (starts < arc_length) | (starts == 0)
        if not is_before.any():
            return None

        last = np.count_nonzero(is_before) - 1
        return float(starts[last]), int(self.patch.corners[half_edges[last]])


@dataclass(frozen=True)
class Weights:
    """The solved edge weights, whose sums along a path tell its route, for one region or for a whole mesh.

    They are stored as the forms z - df. Where there are cuts, the marks give z.
    """

    potentials: Floats  # f, as (free nodes, forms)
    dense: Floats | None  # z, if there are no cuts to give it


@dataclass(frozen=True)
class Method:
    """The settings by which the regions solve for the edge weights: which basis, which solver, and their parameters."""

    basis: Literal["cuts", "random"] = "cuts"
    solver: Literal["condensed", "gossip"] = "condensed"
    epsilon: float = 1e-8  # gossip stops when no value changes by this much
    damping: float = 0.9  # the fraction of each Jacobi step that gossip takes
    seed: int = 0  # of the random basis


def edge_keys(tails: Ints, heads: Ints) -> Ints:
    """Pack the two nodes of each directed edge into one integer, by which edges can be sorted and looked up."""
    return (tails << 32) | heads
