"""Cutting trips into short pieces that regions sum along in parallel, and finding where in the mesh each piece starts.

A walk is sequential, as it follows a line from one face to the next. So a long path is cut into pieces of about
PIECE_FIXES fixes, which regions can walk at the same time. Each piece ends on the first point of the next, and so the
pieces' sums add up to the path's. A path of 300 points has the pieces 0 to 128, 128 to 256, and 256 to 299.

A walk must begin in the face that holds its first point, but whoever cuts a line on a plan has no mesh in which to find
that face. It has only the signposts: a sample of faces, each with its centre and its address in a region. A piece is
sent to the nearest signpost. It walks from there to its first point, and that part of the way counts for nothing. A
path of nodes needs no signpost, as it is cut with the mesh at hand.

A line may run through an obstacle, and its walk must then remember where it left the free space. A new piece would not
know that. So a line is cut only at points that are well inside its room, which is the connected part of the free space
in which it began. Elsewhere the cut is left out, and the piece is longer.
"""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, indices_within_rows, offsets_of, rows_at, rows_of
from ray_hodge.domain.meshes.locating import with_floor_coordinate
from ray_hodge.domain.meshes.meshing import Meshing
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.domain.plans.rooms import Rooms
from ray_hodge.trips.segmenting.legs import OpenLegs
from ray_hodge.walking.queries import Pieces, Query
from ray_hodge.walking.walk import FREE

PIECE_FIXES = 128


class LineCutter:
    """Cuts the paths of trips into short pieces for the regions to sum along in parallel, without needing the mesh.

    Points are rows of x, y and floor.
    """

    def __init__(self, plan: Plan, layout: Layout) -> None:
        self._plan = plan
        self._facts = layout.facts

    def rooms_at(self, points: Floats, rings: Ints | None = None) -> Ints:
        """Find the room, or connected part of the free space, that each point is in or nearest to.

        Where `rings` says that a walk has left the free space by a ring, the room is the one that this ring bounds.
        """
        if rings is not None:
            is_free = rings == FREE
            points = np.where(is_free[:, None], points, self._facts.ring_places[rings])
        return self._rooms.at(points)

    def query(self, lines: Lines, before: OpenLegs) -> Query:
        """Make the request for regions to sum edge weights along single-floor paths, in pieces cut clear of obstacles.

        A line that resumes an open leg may start inside an obstacle.
        """
        flat_lines = Lines(lines.points[:, :2].copy(), lines.offsets)
        paths = clamp_to_box(flat_lines, self._plan.reach)
        path, starts = _piece_starts(paths)

        can_start = starts == paths.offsets[path]
        later_pieces = np.flatnonzero(~can_start)
        if len(later_pieces):
            rooms = self.rooms_at(lines.first, before.rings)[path[later_pieces]]
            can_start[later_pieces] = self._rooms.are_well_inside(rooms, paths.points[starts[later_pieces]])
        path = path[can_start]
        starts = starts[can_start]

        floors = lines.first[path, 2]
        _, signpost = self._signpost_tree.query(with_floor_coordinate(paths.points[starts], floors))
        is_first_piece = starts == paths.offsets[path]
        rings = np.where(is_first_piece, before.rings[path], FREE)
        pieces = Pieces(
            numbers=np.arange(len(path)),
            lines=_piece_lines(paths, path, starts),
            addresses=self._facts.signpost_addresses[signpost],
            signposts=self._facts.signposts[signpost, :2],
            rings=rings,
            arc_lengths=before.arc_lengths[path],
            is_uncertain=np.zeros(len(path), bool),
        )
        return Query(len(paths), path, [pieces])

    def is_free(self, lines: Lines, before: OpenLegs, points: Ints) -> Bools:
        """Tell whether a path can be split for summing at each given point, as it is well clear of obstacles there.

        Points are given by index. Each must be well inside the room that its line began in.
        """
        line = rows_at(lines.offsets, points)
        rooms = self.rooms_at(lines.first, before.rings)[line]
        positions = np.clip(lines.points[points, :2], *self._plan.reach)
        return self._rooms.are_well_inside(rooms, positions)

    @cached_property
    def _rooms(self) -> Rooms:
        return Rooms(self._plan)

    @cached_property
    def _signpost_tree(self) -> KDTree:
        signposts = self._facts.signposts
        return KDTree(with_floor_coordinate(signposts[:, :2], signposts[:, 2]))


def query_of_nodes(meshing: Meshing, paths: Lines, is_uncertain: Bools | None = None) -> Query:
    """Make the request for regions to sum edge weights along paths of the mesh's nodes.

    Each node must repeat the one before it, or be its neighbour.
    """
    is_kept = np.diff(paths.points, prepend=-1) != 0  # a repeated node adds nothing
    is_kept[paths.offsets[:-1]] = True
    paths = Lines(paths.points[is_kept], offsets_of(is_kept)[paths.offsets])

    path, starts = _piece_starts(paths)
    count = len(path)
    start_corners = meshing.locator.corner[paths.points[starts]]
    pieces = Pieces(
        numbers=np.arange(count),
        lines=_piece_lines(paths, path, starts),
        addresses=meshing.addresses(start_corners),
        signposts=None,
        rings=np.full(count, FREE),
        arc_lengths=np.zeros(count),
        is_uncertain=np.zeros(count, bool) if is_uncertain is None else is_uncertain[path],
    )
    return Query(len(paths), path, [pieces])


def _piece_starts(paths: Lines) -> tuple[Ints, Ints]:
    """Choose where to cut long paths into short pieces that regions can sum along in parallel.

    Returns each piece's path, and the index of its first point.
    """
    # No piece begins at the last point of a longer path, and every path has at least one piece.
    last_start = np.maximum(paths.sizes - 2, 0)
    piece_counts = last_start // PIECE_FIXES + 1
    path = rows_of(offsets_of(piece_counts))
    starts = paths.offsets[path] + PIECE_FIXES * indices_within_rows(piece_counts)
    return path, starts


def _piece_lines(paths: Lines, path: Ints, starts: Ints) -> Lines:
    """Copy out the points of each short piece of a path that a region is to sum along.

    A piece runs up to the first point of the next piece, or to its path's end.
    """
    after_next_start = np.append(starts[1:] + 1, len(paths.points))
    stops = np.minimum(after_next_start, paths.offsets[path + 1])
    return paths.slices(starts, stops)


def clamp_to_box(lines: Lines, box: Floats) -> Lines:
    """Confine polylines to a box, such as the mesh's extent, by moving whatever is outside to the box's nearest point.

    The box is given by its low and its high corner. What is inside does not move.
    """
    x, y = lines.points.T
    low, high = box
    is_outside = (x < low[0]) | (x > high[0])
    is_outside |= (y < low[1]) | (y > high[1])
    if not is_outside.any():
        return lines

    segments = lines.segments()
    segments = segments[is_outside[segments] | is_outside[segments + 1]]
    starts = lines.points[segments]
    directions = lines.points[segments + 1] - starts

    # A clamped segment bends wherever it meets the line through one of the box's four sides, so it needs a point there.
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = (box - starts[:, None]) / directions[:, None]
        shares = np.sort(shares.reshape(-1, 4), axis=1)
    row, column = np.nonzero((shares > 0) & (shares < 1))
    bends = starts[row] + shares[row, column, None] * directions[row]

    points = np.insert(lines.points, segments[row] + 1, bends, axis=0)
    offsets = lines.offsets + np.searchsorted(segments[row], lines.offsets)
    return Lines(np.clip(points, low, high), offsets)
