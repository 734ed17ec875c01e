"""Finding where the lines of tracks enter and leave the gates of a plan."""

from typing import NamedTuple

import numpy as np
import shapely

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, cross, rows_at
from ray_hodge.base.notes import join_with_and, log
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.rule import Crossings

_MARGIN_TOLERANCES = 4  # by which gates are grown
_RELATIVE_ROUNDING = 1e-14  # of the largest coordinate. It stands in for a tolerance that is smaller


class _GateCrossings(NamedTuple):
    """Some places where tracks enter or leave one gate, in no order. A field with a single value holds for all."""

    segment: Ints
    share: Floats | float
    entering: Bools | bool
    gate: int


class Outline:
    """The outline of one gate, against which tracks are tested. Points are rows of x, y and floor.

    The shape must be oriented so that its inside lies to the left of each side.
    """

    def __init__(self, shape: shapely.Geometry, floor: int) -> None:
        self._shape = shape
        self._floor = floor

        rings = shapely.get_rings(shapely.get_parts(shape))
        corners, ring = shapely.get_coordinates(rings, return_index=True)
        side_starts = np.flatnonzero(ring[1:] == ring[:-1])
        self._sides = corners[np.column_stack([side_starts, side_starts + 1])]
        self._side_tree = shapely.STRtree(shapely.linestrings(self._sides))

    def contains(self, points: Floats) -> Bools:
        """Tell whether each point is inside the gate, and on its floor."""
        return shapely.contains_xy(self._shape, points[:, :2]) & (points[:, 2] == self._floor)

    def is_near(self, low: Floats, high: Floats) -> Bools:
        """Tell which bounding boxes of track steps meet the gate's and lie wholly on its floor, so may cross the gate.

        The corners `low` and `high` have a row for each axis, and a column for each box.
        """
        west, south, east, north = self._shape.bounds
        overlaps = (low[0] <= east) & (high[0] >= west)
        overlaps &= (low[1] <= north) & (high[1] >= south)
        return overlaps & (low[2] == self._floor) & (high[2] == self._floor)

    def crossings(self, points: Floats, segments: Ints) -> tuple[Ints, Floats, Bools]:
        """Find where the given segments of tracks cross the gate's outline.

        For each crossing, returns the segment, the share of the segment that lies before it, and whether it enters.
        """
        points = points[:, :2]
        segment_ends = np.column_stack([segments, segments + 1])
        candidate, side = self._side_tree.query(shapely.linestrings(points[segment_ends]))
        segment = segments[candidate]

        start = points[segment]
        stop = points[segment + 1]
        tail = self._sides[side, 0]
        head = self._sides[side, 1]

        # A segment and a side cross if each has its two ends on opposite sides of the other.
        start_depth = cross(head - tail, start - tail)  # positive on the gate's inner side
        stop_depth = cross(head - tail, stop - tail)
        is_tail_left = cross(stop - start, tail - start) > 0
        is_head_left = cross(stop - start, head - start) > 0
        crosses = (is_tail_left != is_head_left) & ((start_depth > 0) != (stop_depth > 0))

        shares = start_depth[crosses] / (start_depth - stop_depth)[crosses]
        return segment[crosses], shares, stop_depth[crosses] > 0


def outlines_of(plan: Plan) -> list[Outline]:
    """Make the outline of each of a plan's gates, grown by a tiny margin so that a fix on its edge is inside.

    Where gates overlap, the smaller one counts, and is cut out of the larger.
    """
    gates = plan.gates
    shapes = [gate.geometry for gate in gates]
    max_coordinate = np.abs(shapely.bounds(shapes)).max(initial=0)
    margin = _MARGIN_TOLERANCES * max(plan.tolerance, _RELATIVE_ROUNDING * max_coordinate)
    grown = shapely.buffer(shapes, margin, join_style="mitre")
    cutouts = shapely.buffer(shapes, 2 * margin, join_style="mitre")  # wider, so that no two outlines touch

    by_area = np.argsort(shapely.area(shapes), kind="stable")
    area_rank = np.argsort(by_area)
    overlaps = []
    for number, other in shapely.STRtree(cutouts).query(grown, "intersects").T:
        is_other_smaller = area_rank[other] < area_rank[number]
        if is_other_smaller and gates[number].floor == gates[other].floor:
            grown[number] = grown[number].difference(cutouts[other])
            overlaps.append(f"{gates[other].name} with {gates[number].name}")
    if overlaps:
        log.warning(f"where gates overlap, the smaller counts: {join_with_and(overlaps)}")

    grown = shapely.orient_polygons(grown)
    return [Outline(shape, gate.floor) for shape, gate in zip(grown, gates, strict=True)]


def lines_with_floors(tracks: Tracks) -> Lines:
    """Give the paths of tracks on a drawn map (a plan), with each point as a row of x, y and floor."""
    assert tracks.floors is not None
    return Lines(np.column_stack([tracks.lines.points, tracks.floors]), tracks.lines.offsets)


def crossings_of(outlines: list[Outline], tracks: Lines) -> Crossings:
    """Find every position at which a track enters or leaves a gate. Gates are numbered as their outlines are."""
    points = tracks.points
    axes = points.T.copy()
    low = np.minimum(axes[:, :-1], axes[:, 1:])
    high = np.maximum(axes[:, :-1], axes[:, 1:])

    # Each point and the next make a segment, unless the next begins another track.
    continues_track = np.ones(len(points) + 1, bool)
    continues_track[tracks.offsets] = False
    is_segment = continues_track[1:-1]
    climbs = np.flatnonzero(is_segment & (low[2] != high[2]))

    parts = []
    for gate, outline in enumerate(outlines):
        nearby = np.flatnonzero(is_segment & outline.is_near(low, high))
        segments, shares, entering = outline.crossings(points, nearby)
        parts.append(_GateCrossings(segments, shares, entering, gate))

        if len(climbs):  # a ladder that starts in the gate leaves it, and one that ends there enters it
            climbs_out = climbs[outline.contains(points[climbs])]
            climbs_in = climbs[outline.contains(points[climbs + 1])]
            parts.append(_GateCrossings(climbs_out, share=0, entering=False, gate=gate))
            parts.append(_GateCrossings(climbs_in, share=1, entering=True, gate=gate))
    return _merge_in_order(parts, tracks)


def _merge_in_order(parts: list[_GateCrossings], tracks: Lines) -> Crossings:
    """Merge the crossings of several gates into one table, sorted by their position along the tracks."""
    no_rows = np.empty((0, len(_GateCrossings._fields)))
    table = np.vstack([no_rows, *map(_as_rows, parts)])
    segment, share, entering, gate = table.T

    order = np.lexsort([share, segment])
    segment = segment[order].astype(np.int64)
    return Crossings(
        track=rows_at(tracks.offsets, segment),
        segment=segment,
        share=share[order],
        entering=entering[order] > 0,
        gate=gate[order].astype(np.int64),
    )


def _as_rows(crossings: _GateCrossings) -> Floats:
    return np.column_stack(np.broadcast_arrays(*crossings))
