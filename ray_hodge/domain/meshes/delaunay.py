"""Wraps the library that makes constrained Delaunay triangulations. No other module imports it."""

from typing import Any

import numpy as np
import pythoncdt

from ray_hodge.base.arrays import Floats, Ints

# The library numbers the corners of its own enclosing triangle before our nodes.
_SUPER_TRIANGLE_NODES = 3


def mesher_of(points: Floats) -> Any:
    """Start a Delaunay triangulation of points. Edges that it must have can be inserted afterwards."""
    mesher = pythoncdt.Triangulation(
        pythoncdt.VertexInsertionOrder.AUTO, pythoncdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0
    )
    mesher.insert_vertices(np.ascontiguousarray(points))
    return mesher


def triangles_of(mesher: Any) -> Ints:
    """Return the three nodes of each triangle of a triangulation. Nodes below 0 are the library's own, far outside."""
    return mesher.triangles_array()["vertices"].astype(np.int64) - _SUPER_TRIANGLE_NODES
