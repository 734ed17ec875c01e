"""The half-edges along a mesh's rings, and how far along its ring each is."""

import numpy as np

from ray_hodge.base.arrays import rows_of
from ray_hodge.domain.meshes.mesh import Mesh, ring_lengths


class Sides:
    """First those with the free space on their left, in order of travel; then their twins in blocked faces."""

    def __init__(self, mesh: Mesh) -> None:
        floor_surface, rings = mesh.floor_surface, mesh.floor_surface.rings
        free, ring = rings.half_edges, rows_of(rings.offsets)
        self.ring_length, lengths = ring_lengths(floor_surface, mesh.points)
        # Starting each ring from 0 keeps a tiny ring's places exact beside a long one's.
        steps = lengths.copy()
        steps[rings.offsets[1:] - 1] -= self.ring_length
        starts = np.cumsum(steps) - steps
        starts -= starts[rings.offsets[:-1]][ring]
        span = np.column_stack([starts, starts + lengths])

        backed = mesh.twins[free] >= 0
        self.blocked = mesh.twins[free][backed]
        self.ring, self.span = np.concatenate([ring, ring[backed]]), np.vstack([span, span[backed, ::-1]])
        self.of_half_edge = np.full(len(mesh.twins), -1, np.int32)
        self.of_half_edge[np.concatenate([free, self.blocked])] = np.arange(len(self.ring))
        self.of_node = np.full(len(mesh.points), -1, np.int32)
        self.of_node[floor_surface.tails[free]] = np.arange(len(free))
