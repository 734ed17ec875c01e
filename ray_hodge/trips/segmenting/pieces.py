"""Cutting paths into the pieces that regions walk, each with a face from which to start."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, offsets_of, ranges, rows_of
from ray_hodge.domain.meshes.locating import lifted
from ray_hodge.domain.meshes.meshing import Meshing
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.domain.plans.rooms import Rooms
from ray_hodge.trips.segmenting.legs import OpenLegs
from ray_hodge.walking.queries import Pieces, Query
from ray_hodge.walking.walk import FREE

PIECE_FIXES = 128


class LineCutter:
    """Makes queries of lines on a plan, with no mesh. Their points are x, y and floor."""

    def __init__(self, plan: Plan, layout: Layout) -> None:
        self._plan, self._facts = plan, layout.facts

    def rooms_at(self, points: Floats, rings: Ints | None = None) -> Ints:
        """The room of each point; or the one that a walker left by a ring."""
        if rings is not None:
            points = np.where((rings == FREE)[:, None], points, self._facts.ring_places[rings])
        return self._rooms.at(points)

    def query(self, lines: Lines, before: OpenLegs) -> Query:
        """A query for lines on one floor each, which are cut only where they are free. One may start blocked."""
        paths = pressed_into(Lines(lines.points[:, :2].copy(), lines.offsets), self._plan.reach)
        path, starts = _in_pieces(paths)
        is_usable = starts == paths.offsets[path]
        if len(later := np.flatnonzero(~is_usable)):
            rooms = self.rooms_at(lines.first, before.rings)[path[later]]
            is_usable[later] = self._rooms.hold(rooms, paths.points[starts[later]])
        path, starts = path[is_usable], starts[is_usable]
        post = self._posts.query(lifted(paths.points[starts], lines.first[path, 2]))[1]
        rings = np.where(starts == paths.offsets[path], before.rings[path], FREE)
        start = self._facts.signpost_addresses[post], self._facts.signposts[post, :2], rings, before.arc_lengths[path]
        pieces = Pieces(np.arange(len(path)), _cut(paths, path, starts), *start, np.zeros(len(path), bool))
        return Query(len(paths), path, [pieces])

    def is_free(self, lines: Lines, before: OpenLegs, points: Ints) -> Bools:
        """Whether each of some of the lines' points is well inside the room that its line is walked in."""
        rooms = self.rooms_at(lines.first, before.rings)[np.searchsorted(lines.offsets, points, "right") - 1]
        return self._rooms.hold(rooms, np.clip(lines.points[points, :2], *self._plan.reach))

    @cached_property
    def _rooms(self) -> Rooms:
        return Rooms(self._plan)

    @cached_property
    def _posts(self) -> KDTree:
        return KDTree(lifted(self._facts.signposts[:, :2], self._facts.signposts[:, 2]))


def query_of_nodes(meshing: Meshing, paths: Lines, is_doubtful: Bools | None = None) -> Query:
    """A query for paths of nodes, each of which is the one before it or a neighbour of that."""
    moved = np.diff(paths.points, prepend=-1) != 0
    moved[paths.offsets[:-1]] = True
    paths = Lines(paths.points[moved], offsets_of(moved)[paths.offsets])
    path, starts = _in_pieces(paths)
    addresses = meshing.addresses(meshing.locator.corner[paths.points[starts]])
    start = addresses, None, np.full(len(path), FREE), np.zeros(len(path))
    is_doubtful = np.zeros(len(path), bool) if is_doubtful is None else is_doubtful[path]
    return Query(len(paths), path, [Pieces(np.arange(len(path)), _cut(paths, path, starts), *start, is_doubtful)])


def _cut(paths: Lines, path: Ints, starts: Ints) -> Lines:
    return paths.slices(starts, np.minimum(np.append(starts[1:] + 1, len(paths.points)), paths.offsets[path + 1]))


def _in_pieces(paths: Lines) -> tuple[Ints, Ints]:
    """The path of each piece, and the index of its first point."""
    counts = np.maximum(paths.sizes - 2, 0) // PIECE_FIXES + 1
    path = rows_of(offsets_of(counts))
    return path, paths.offsets[path] + PIECE_FIXES * ranges(np.zeros_like(counts), counts)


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
