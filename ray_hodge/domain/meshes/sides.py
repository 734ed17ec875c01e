"""Numbers the half-edges along a mesh's boundary loops (rings), and measures how far round its loop each one is."""

import numpy as np

from ray_hodge.base.arrays import Floats, Ints, rows_of
from ray_hodge.domain.meshes.mesh import Mesh, ring_lengths


class Sides:
    """A table of the half-edges (sides) along a mesh's boundary loops (rings), for following an obstacle's outline.

    First come the sides with the free space on their left, ring by ring in order of travel. Then come their twins in
    blocked faces.

    Attributes:
        ring: The ring of each side.
        span: The arc lengths along its ring at which each side starts and ends.
        ring_length: The length of each ring.
        first_blocked: The number of the first side that is in a blocked face.
        of_half_edge: The side that each of the mesh's half-edges is, or -1.
        of_node: The free side that starts at each of the mesh's nodes, or -1.
    """

    def __init__(self, mesh: Mesh) -> None:
        surface = mesh.floor_surface
        free = surface.rings.half_edges
        ring = rows_of(surface.rings.offsets)
        self.ring_length, lengths = ring_lengths(surface, mesh.points)
        span = _spans(lengths, self.ring_length, surface.rings.offsets)

        has_twin = mesh.twins[free] >= 0
        blocked = mesh.twins[free][has_twin]
        self.first_blocked = len(free)
        self.ring = np.concatenate([ring, ring[has_twin]])
        self.span = np.vstack([span, span[has_twin, ::-1]])

        self.of_half_edge: np.ndarray = np.full(len(mesh.twins), -1, np.int32)
        self.of_half_edge[np.concatenate([free, blocked])] = np.arange(len(self.ring))
        self.of_node: np.ndarray = np.full(len(mesh.points), -1, np.int32)
        self.of_node[surface.tails[free]] = np.arange(len(free))


def _spans(lengths: Floats, ring_length: Floats, ring_offsets: Ints) -> Floats:
    """Find how far round its boundary loop of the mesh each edge (side) starts and ends, by adding up lengths."""
    # The running sum goes back to 0 after each ring. That keeps a tiny ring's arc lengths exact beside a long one's.
    steps = lengths.copy()
    steps[ring_offsets[1:] - 1] -= ring_length
    starts = np.cumsum(steps) - steps

    rounding_errors = starts[ring_offsets[:-1]]
    starts -= rounding_errors[rows_of(ring_offsets)]
    return np.column_stack([starts, starts + lengths])
