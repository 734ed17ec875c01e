"""Getting paths ready for the regions: inside the mesh, and in short pieces with a known first face."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ray_hodge.arrays import Floats, Ints, Lines, offsets_of, ranges, rows_of
from ray_hodge.domain.mesh import Mesh
from ray_hodge.region.walk import locate

PIECE_FIXES = 128


def pressed_into(lines: Lines, box: Floats) -> Lines:
    """Each point of each line moved to the nearest point of a box. What is inside does not move."""
    outside = ((lines.points < box[0]) | (lines.points > box[1])).any(axis=1)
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


@dataclass(frozen=True)
class Pieces:
    path: Ints
    lines: Lines
    corners: Ints  # of the mesh, where each starts


class Locator:
    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        nodes, corners = np.unique(mesh.faces, return_index=True)
        self._tree, self._near = KDTree(mesh.points[nodes], balanced_tree=False), corners // 3
        self._component = np.full(len(mesh.faces), -1)
        self._component[: mesh.free_faces] = mesh.surface.face_component

    def corners(self, points: Floats) -> Ints:
        """The nearest corner of the face that holds each point."""
        mesh, near = self._mesh, self._near[self._tree.query(points)[1]]
        return locate(mesh.points, mesh.faces.ravel(), mesh.twins, np.ascontiguousarray(points), near)

    def components(self, corners: Ints) -> Ints:
        """The piece of the free space that each corner is in, or -1."""
        return self._component[corners // 3]

    def pieces(self, paths: Lines) -> Pieces:
        """Paths start in the free space. They are cut only where they are in that same piece of it."""
        counts = (paths.sizes - 2) // PIECE_FIXES + 1
        offsets = offsets_of(counts)
        path = rows_of(offsets)
        starts = paths.offsets[path] + PIECE_FIXES * ranges(np.zeros_like(counts), counts)
        corners = self.corners(paths.points[starts])
        components = self.components(corners)
        usable = components == components[offsets[:-1]][path]
        path, starts = path[usable], starts[usable]
        stops = np.minimum(np.append(starts[1:] + 1, len(paths.points)), paths.offsets[path + 1])
        return Pieces(path, paths.slices(starts, stops), corners[usable])
