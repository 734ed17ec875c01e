"""Finds the nodes and faces at given points, for code that holds a whole mesh."""

from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.domain.coordinates.frame import FLOORS_APART
from ray_hodge.domain.meshes.mesh import Mesh
from ray_hodge.walking.walk import locate

# A search for a face may start from a node that is up to 1 + this many times as far as the nearest.
_SEARCH_SLACK = 2

# A point beside a node is this share of the way from the node to the centre of a face.
_NUDGE = 1e-4


class Locator:
    """Finds the nodes, faces and corners of a mesh that are at or near given points."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._used_nodes, first_corners = np.unique(mesh.faces, return_index=True)

        # One corner at each node. It is in a free face if the node has one, as those come first.
        self.corner = np.zeros(len(mesh.points), np.int64)
        self.corner[self._used_nodes] = first_corners

        # The connected part of a floor's free space that each face is in, or -1 for bands and blocked faces.
        self._face_component = np.full(len(mesh.faces), -1)
        self._face_component[: len(mesh.floor_surface.faces)] = mesh.floor_surface.face_component

    @cached_property
    def _used_node_tree(self) -> KDTree:
        nodes = self._used_nodes
        return KDTree(with_floor_coordinate(self._mesh.points[nodes], self._mesh.floor[nodes]), balanced_tree=False)

    @cached_property
    def _real_node_tree(self) -> KDTree:
        mesh = self._mesh
        return KDTree(with_floor_coordinate(mesh.points, mesh.floor)[: mesh.real_nodes], balanced_tree=False)

    @cached_property
    def _edge_tree(self) -> shapely.STRtree:
        return shapely.STRtree(shapely.linestrings(self._mesh.points[self._edges]))

    @cached_property
    def _edges(self) -> Ints:
        return self._mesh.router.edges

    def nearest_nodes(self, points: Floats, floors: Ints) -> Ints:
        """Find the node nearest to each point on its floor, among the nodes that a path can use."""
        return self._real_node_tree.query(with_floor_coordinate(points, floors))[1]

    def nodes_at(self, points: Floats, has_given_edges: bool) -> Ints:
        """Find the node of a graph that each fix counts as, which is usually the nearest node.

        Edges that the user gave may be long roads, so with those it is the nearer end of the nearest edge.
        """
        if not has_given_edges:
            return self.nearest_nodes(points, np.zeros(len(points), np.int64))

        fix, edge = self._edge_tree.query_nearest(shapely.points(points), all_matches=False)
        distances_to_ends = np.linalg.norm(self._mesh.points[self._edges[edge]] - points[fix, None], axis=2)
        nodes = np.empty(len(points), np.int64)
        nodes[fix] = self._edges[edge, distances_to_ends.argmin(axis=1)]
        return nodes

    def points_beside(self, nodes: Ints) -> Floats:
        """Give a point that stands for each mesh node: right beside it, in a free face whose nearest corner it is."""
        mesh = self._mesh
        faces = mesh.faces[self.corner[nodes] // 3]
        centres = mesh.points[faces].mean(axis=1)
        return mesh.points[nodes] + _NUDGE * (centres - mesh.points[nodes])

    def corners(self, points: Floats, floors: Ints) -> Ints:
        """Find the face that holds each point, and return that face's corner which is nearest to the point."""
        mesh = self._mesh
        near = self._used_node_tree.query(with_floor_coordinate(points, floors), eps=_SEARCH_SLACK)[1]
        start_faces = self.corner[self._used_nodes[near]] // 3
        return locate(mesh.points, mesh.faces.ravel(), mesh.twins, np.ascontiguousarray(points), start_faces)

    def components(self, corners: Ints) -> Ints:
        """Tell which connected part of a floor's free space each corner is in, or -1 if it is in none."""
        return self._face_component[corners // 3]


def with_floor_coordinate(points: Floats, floors: Ints | Floats) -> Floats:
    """Add a coordinate to points that puts floors far apart, so that a search for the nearest stays on one floor."""
    return np.column_stack([points, FLOORS_APART * floors])
