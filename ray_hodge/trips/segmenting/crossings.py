"""Where the lines of tracks cross the gates of a plan."""

from typing import Any

import numpy as np
import shapely

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, cross
from ray_hodge.base.notes import listed, log
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.rule import Crossings


class Outline:
    """The outline of a gate, to test tracks against. Points are x, y and floor."""

    def __init__(self, shape: shapely.Geometry, floor: int, min_stop: float) -> None:
        self._shape, self._floor, self.min_stop = shape, floor, min_stop
        corners, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(shape)), return_index=True)
        sides = np.flatnonzero(ring[1:] == ring[:-1])
        self._sides = corners[np.column_stack([sides, sides + 1])]
        self._tree = shapely.STRtree(shapely.linestrings(self._sides))

    def holds(self, points: Floats) -> Bools:
        return shapely.contains_xy(self._shape, points[:, :2]) & (points[:, 2] == self._floor)

    def is_near(self, low: Floats, high: Floats) -> Bools:
        """Whether each box meets the gate's. The corners have a row for each axis."""
        x0, y0, x1, y1 = self._shape.bounds
        near = (low[0] <= x1) & (high[0] >= x0) & (low[1] <= y1) & (high[1] >= y0)
        return near & (low[2] == self._floor) & (high[2] == self._floor)

    def crossings(self, points: Floats, segments: Ints) -> tuple[Ints, Floats, Bools]:
        """Each segment that crosses the outline, the share of it that lies before, and whether it enters."""
        points = points[:, :2]
        segment, side = self._tree.query(shapely.linestrings(points[np.column_stack([segments, segments + 1])]))
        start, stop = points[segments[segment]], points[segments[segment] + 1]
        tail, head = self._sides[side, 0], self._sides[side, 1]
        before, after = cross(head - tail, start - tail), cross(head - tail, stop - tail)
        between = (cross(stop - start, tail - start) > 0) != (cross(stop - start, head - start) > 0)
        hit = between & ((before > 0) != (after > 0))
        return segments[segment[hit]], before[hit] / (before - after)[hit], after[hit] > 0


def outlines_of(plan: Plan) -> list[Outline]:
    """The gates grown by a hair, so that a fix on an edge is inside. Where they overlap, the smaller counts."""
    shapes = [gate.geometry for gate in plan.gates]
    hair = 4 * max(plan.tolerance, 1e-14 * np.abs(shapely.bounds(shapes)).max(initial=0))
    grown, wider = (shapely.buffer(shapes, by * hair, join_style="mitre") for by in (1, 2))
    rank = np.argsort(np.argsort(shapely.area(shapes), kind="stable"))
    overlaps = []
    for gate, other in shapely.STRtree(wider).query(grown, "intersects").T:
        if rank[other] < rank[gate] and plan.gates[gate].floor == plan.gates[other].floor:
            grown[gate] = grown[gate].difference(wider[other])
            overlaps.append(f"{plan.gates[other].name} with {plan.gates[gate].name}")
    if overlaps:
        log.warning(f"where gates overlap, the smaller counts: {listed(overlaps)}")
    grown = shapely.orient_polygons(grown)
    return [Outline(shape, gate.floor, gate.min_stop) for shape, gate in zip(grown, plan.gates, strict=True)]


def with_floors(tracks: Tracks) -> Lines:
    assert tracks.floors is not None
    return Lines(np.column_stack([tracks.lines.points, tracks.floors]), tracks.lines.offsets)


def crossings_of(outlines: list[Outline], tracks: Lines) -> Crossings:
    points, columns = tracks.points, tracks.points.T.copy()
    low, high = np.minimum(columns[:, :-1], columns[:, 1:]), np.maximum(columns[:, :-1], columns[:, 1:])
    is_segment = np.ones(len(points) + 1, bool)
    is_segment[tracks.offsets] = False
    is_segment = is_segment[1:-1]
    climbs = np.flatnonzero(is_segment & (low[2] != high[2]))
    found: list[tuple[Any, ...]] = []
    for gate, outline in enumerate(outlines):
        found.append((*outline.crossings(points, np.flatnonzero(is_segment & outline.is_near(low, high))), gate))
        for end in (0, 1) if len(climbs) else ():  # a ladder that starts or ends in the gate
            found.append((climbs[outline.holds(points[climbs + end])], end, end, gate))
    return _in_order(found, tracks)


def stays_in(found: Crossings, times: Floats) -> tuple[Ints, Floats]:
    """Each crossing that enters a gate, and the stay: the seconds from the first fix inside to the first outside.

    It is 0 if no fix is inside, and infinite if the track ends there. Counted so, a live target that is silent in
    a gate for long enough has stopped, wherever its next fix may be.
    """
    entries = np.flatnonzero(found.entering)
    leaves = np.append(found.track[1:] == found.track[:-1], False)[entries]
    stays = np.full(len(entries), np.inf)
    stays[leaves] = times[found.segment[entries[leaves] + 1] + 1] - times[found.segment[entries[leaves]] + 1]
    return entries, stays


def _in_order(parts: list[tuple[Any, ...]], tracks: Lines) -> Crossings:
    """Sort parts that each have segments, shares, whether they enter, and gates."""
    table = np.vstack([np.empty((0, 4)), *(np.column_stack(np.broadcast_arrays(*part)) for part in parts)])
    table = table[np.lexsort([table[:, 1], table[:, 0]])]
    segment, entering, gate = table[:, [0, 2, 3]].T.astype(np.int64)
    track = np.searchsorted(tracks.offsets, segment, "right") - 1
    return Crossings(track, segment.copy(), table[:, 1].copy(), entering > 0, gate.copy())
