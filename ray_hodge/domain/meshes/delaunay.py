"""The one way into the triangulation library."""

from typing import Any

import numpy as np
import pythoncdt

from ray_hodge.base.arrays import Floats, Ints

_SUPER_TRIANGLE = 3  # nodes that the library puts before ours


def mesher_of(points: Floats) -> Any:
    mesher = pythoncdt.Triangulation(
        pythoncdt.VertexInsertionOrder.AUTO, pythoncdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0
    )
    mesher.insert_vertices(np.ascontiguousarray(points))
    return mesher


def triangles_of(mesher: Any) -> Ints:
    """Nodes below 0 are the library's own, far outside."""
    return mesher.triangles_array()["vertices"].astype(np.int64) - _SUPER_TRIANGLE
