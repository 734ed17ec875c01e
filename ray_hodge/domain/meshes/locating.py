"""Finding points in a mesh, for those who hold it whole."""

from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.domain.coordinates.frame import FLOORS_APART
from ray_hodge.domain.meshes.mesh import Mesh
from ray_hodge.walking.walk import locate

_ROUGHLY = 2  # a search may start from a node that is up to three times as far as the nearest


class Locator:
    """Finds points of a plan in its mesh, and nodes among the corners."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._nodes, corners = np.unique(mesh.faces, return_index=True)
        self.corner = np.zeros(len(mesh.points), np.int64)  # one at each node
        self.corner[self._nodes] = corners
        self._component = np.full(len(mesh.faces), -1)
        self._component[: len(mesh.floor_surface.faces)] = mesh.floor_surface.face_component

    @cached_property
    def _all(self) -> KDTree:
        return KDTree(lifted(self._mesh.points[self._nodes], self._mesh.floor[self._nodes]), balanced_tree=False)

    @cached_property
    def _real(self) -> KDTree:
        return KDTree(lifted(self._mesh.points, self._mesh.floor)[: self._mesh.real_nodes], balanced_tree=False)

    def nearest_nodes(self, points: Floats, floors: Ints) -> Ints:
        """The node nearest each point, among those that a path can use."""
        return self._real.query(lifted(points, floors))[1]

    @cached_property
    def _edges(self) -> tuple[Ints, shapely.STRtree]:
        edges = self._mesh.router.edges
        return edges, shapely.STRtree(shapely.linestrings(self._mesh.points[edges]))

    def nodes_at(self, points: Floats, has_given_edges: bool) -> Ints:
        """The node that each fix counts as. Given edges may be long roads, so there it is an end of the nearest."""
        if not has_given_edges:
            return self.nearest_nodes(points, np.zeros(len(points), np.int64))
        (edges, tree), nodes = self._edges, np.empty(len(points), np.int64)
        fix, edge = tree.query_nearest(shapely.points(points), all_matches=False)
        distances = np.linalg.norm(self._mesh.points[edges[edge]] - points[fix, None], axis=2)
        nodes[fix] = edges[edge, distances.argmin(axis=1)]
        return nodes

    def beside(self, nodes: Ints) -> Floats:
        """A point inside a free face, for which each of these nodes is the nearest corner."""
        mesh = self._mesh
        centres = mesh.points[mesh.faces[self.corner[nodes] // 3]].mean(axis=1)
        return mesh.points[nodes] + 1e-4 * (centres - mesh.points[nodes])

    def corners(self, points: Floats, floors: Ints) -> Ints:
        """The nearest corner of the face that holds each point."""
        mesh, nodes = self._mesh, self._all.query(lifted(points, floors), eps=_ROUGHLY)[1]
        near = self.corner[self._nodes[nodes]] // 3
        return locate(mesh.points, mesh.faces.ravel(), mesh.twins, np.ascontiguousarray(points), near)

    def components(self, corners: Ints) -> Ints:
        """The piece of a floor's free space that each corner is in, or -1."""
        return self._component[corners // 3]


def lifted(points: Floats, floors: Ints | Floats) -> Floats:
    """Points with a third coordinate that keeps floors apart."""
    return np.column_stack([points, FLOORS_APART * floors])
