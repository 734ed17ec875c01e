"""What a region is given: its own faces, and where they meet its neighbours'."""

from dataclasses import dataclass
from typing import NamedTuple

from ray_hodge.arrays import Floats, Ints


class Patch(NamedTuple):
    """Faces as the walk needs them, free ones first. A named tuple, so that numba can read it."""

    points: Floats
    corners: Ints  # the node where each half-edge starts
    across: Ints  # the corner that crossing a half-edge leads to, or ~i for the shard's exit i
    marks: Ints  # the cuts that going along a half-edge crosses; see topology.cuts
    side: Ints  # a half-edge's row in the two tables of outline sides, or -1
    node_side: Ints  # the side that starts at a node, or -1
    side_ring: Ints
    side_span: Floats  # how far along its ring a side starts and ends
    ring_length: Floats
    ring_marks: Ints  # the marks of each ring's seam
    mark_count: int
    tolerance: float


@dataclass(frozen=True)
class Shard:
    """Nodes and corners are numbered within the shard."""

    patch: Patch
    free_faces: int
    exits: Ints  # (exits, 2): a neighbour, and a corner there
    shared: dict[int, Ints]  # the free nodes in common with each neighbour, in the order that it has too
    at_marks: Ints  # (marks, forms): see Cuts.at_marks
