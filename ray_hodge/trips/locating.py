"""Getting paths ready for the regions: inside the mesh, and in short pieces with a known first face."""

from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, offsets_of, ranges, rows_of
from ray_hodge.domain.frame import FLOORS_APART
from ray_hodge.domain.graph import Graph
from ray_hodge.domain.mesh import Mesh
from ray_hodge.walking.queries import Pieces, Query
from ray_hodge.walking.walk import FREE, locate

PIECE_FIXES = 128
_ROUGHLY = 2  # a search may start from a node that is up to three times as far as the nearest


def pressed_into(lines: Lines, box: Floats) -> Lines:
    """Each point of each line moved to the nearest point of a box. What is inside does not move."""
    (x, y), (low, high) = lines.points.T, box
    outside = (x < low[0]) | (x > high[0]) | (y < low[1]) | (y > high[1])
    if not outside.any():
        return lines
    segments = lines.segments()
    segments = segments[outside[segments] | outside[segments + 1]]
    starts, runs = lines.points[segments], lines.points[segments + 1] - lines.points[segments]
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.sort(((box - starts[:, None]) / runs[:, None]).reshape(-1, 4), axis=1)
    row, column = np.nonzero((shares > 0) & (shares < 1))  # a segment's image bends where it meets a side's line
    bends = starts[row] + shares[row, column, None] * runs[row]
    points = np.insert(lines.points, segments[row] + 1, bends, axis=0)
    return Lines(np.clip(points, box[0], box[1]), lines.offsets + np.searchsorted(segments[row], lines.offsets))


def _in_pieces(paths: Lines) -> tuple[Ints, Ints]:
    """The path of each piece, and the index of its first point."""
    counts = np.maximum(paths.sizes - 2, 0) // PIECE_FIXES + 1
    path = rows_of(offsets_of(counts))
    return path, paths.offsets[path] + PIECE_FIXES * ranges(np.zeros_like(counts), counts)


def _query(
    paths: Lines, path: Ints, starts: Ints, corners: Ints, rings: Ints, arc_lengths: Floats, is_doubtful: Bools
) -> Query:
    stops = np.minimum(np.append(starts[1:] + 1, len(paths.points)), paths.offsets[path + 1])
    rings = np.where(starts == paths.offsets[path], rings[path], FREE)
    return Query(
        len(paths),
        path,
        [
            Pieces(
                np.arange(len(path)), paths.slices(starts, stops), corners, rings, arc_lengths[path], is_doubtful[path]
            )
        ],
    )


class Locator:
    """Finds points of a plan in its mesh, and nodes among the corners."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._nodes, corners = np.unique(mesh.faces, return_index=True)
        self._corner = np.zeros(len(mesh.points), np.int64)
        self._corner[self._nodes] = corners
        self._component = np.full(len(mesh.faces), -1)
        self._component[: len(mesh.floor_surface.faces)] = mesh.floor_surface.face_component

    @cached_property
    def _all(self) -> KDTree:
        return KDTree(_lifted(self._mesh.points[self._nodes], self._mesh.floor[self._nodes]), balanced_tree=False)

    @cached_property
    def _real(self) -> KDTree:
        return KDTree(_lifted(self._mesh.points, self._mesh.floor)[: self._mesh.real_nodes], balanced_tree=False)

    def nearest_nodes(self, points: Floats, floors: Ints) -> Ints:
        """The node nearest each point, among those that a path can use."""
        return self._real.query(_lifted(points, floors))[1]

    @cached_property
    def _edges(self) -> tuple[Ints, shapely.STRtree]:
        edges = self._mesh.router.edges
        return edges, shapely.STRtree(shapely.linestrings(self._mesh.points[edges]))

    def nodes_at(self, points: Floats, graph: Graph) -> Ints:
        """The node that each fix counts as. Given edges may be long roads, so there it is an end of the nearest."""
        if not graph.radio or graph.radio.reach:
            return self.nearest_nodes(points, np.zeros(len(points), np.int64))
        (edges, tree), nodes = self._edges, np.empty(len(points), np.int64)
        fix, edge = tree.query_nearest(shapely.points(points), all_matches=False)
        distances = np.linalg.norm(self._mesh.points[edges[edge]] - points[fix, None], axis=2)
        nodes[fix] = edges[edge, distances.argmin(axis=1)]
        return nodes

    def beside(self, nodes: Ints) -> Floats:
        """A point inside a free face, for which each of these nodes is the nearest corner."""
        mesh = self._mesh
        centres = mesh.points[mesh.faces[self._corner[nodes] // 3]].mean(axis=1)
        return mesh.points[nodes] + 1e-4 * (centres - mesh.points[nodes])

    def corners(self, points: Floats, floors: Ints) -> Ints:
        """The nearest corner of the face that holds each point."""
        mesh, nodes = self._mesh, self._all.query(_lifted(points, floors), eps=_ROUGHLY)[1]
        near = self._corner[self._nodes[nodes]] // 3
        return locate(mesh.points, mesh.faces.ravel(), mesh.twins, np.ascontiguousarray(points), near)

    def components(self, corners: Ints, rings: Ints | None = None) -> Ints:
        """The piece of a floor's free space that each corner is in, or -1; or that a walker left by a ring."""
        if rings is not None:
            corners = np.where(rings == FREE, corners, self._mesh.floor_surface.rings.seams[rings])
        return self._component[corners // 3]

    def query_of_lines(self, paths: Lines, floors: Ints, rings: Ints, arc_lengths: Floats) -> Query:
        """A query for paths of points, cut only where they are free. One may start blocked, some way along a ring."""
        path, starts = _in_pieces(paths)
        corners = self.corners(paths.points[starts], floors[path])
        first = starts == paths.offsets[path]
        usable = first | (self.components(corners) == self.components(corners[first], rings)[path])
        return _query(
            paths, path[usable], starts[usable], corners[usable], rings, arc_lengths, np.zeros(len(paths), bool)
        )

    def query_of_nodes(self, paths: Lines, is_doubtful: Bools | None = None) -> Query:
        """A query for paths of nodes, each of which is the one before it or a neighbour of that."""
        moved = np.diff(paths.points, prepend=-1) != 0
        moved[paths.offsets[:-1]] = True
        paths = Lines(paths.points[moved], offsets_of(moved)[paths.offsets])
        path, starts = _in_pieces(paths)
        free = np.full(len(paths), FREE), np.zeros(len(paths))
        is_doubtful = np.zeros(len(paths), bool) if is_doubtful is None else is_doubtful
        return _query(paths, path, starts, self._corner[paths.points[starts]], *free, is_doubtful)


def _lifted(points: Floats, floors: Ints) -> Floats:
    return np.column_stack([points, FLOORS_APART * floors])
