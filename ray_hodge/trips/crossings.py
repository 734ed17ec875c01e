"""Where the lines of tracks cross the gates of a plan."""

import numpy as np
import shapely

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, cross
from ray_hodge.base.notes import listed, log
from ray_hodge.domain.plan import Plan
from ray_hodge.region.homes.visits import NO_GATE, Carried
from ray_hodge.trips.legs import Legs, legs_of

_BEFORE = -1  # in place of a share: the track had left this gate before its first fix


class Outline:
    """The outline of a gate, to test tracks against. Points are x, y and floor."""

    def __init__(self, shape: shapely.Geometry, floor: int) -> None:
        self._shape, self._floor = shape, floor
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
    return [Outline(shape, gate.floor) for shape, gate in zip(shapely.orient_polygons(grown), plan.gates, strict=True)]


def legs_between_gates(
    outlines: list[Outline], tracks: Lines, times: Floats, carried: Carried | None
) -> tuple[Legs, Ints]:
    """The legs, and each visit of a track to a gate as a pair."""
    points, columns = tracks.points, tracks.points.T.copy()
    low, high = np.minimum(columns[:, :-1], columns[:, 1:]), np.maximum(columns[:, :-1], columns[:, 1:])
    is_segment = np.ones(len(points) + 1, bool)
    is_segment[tracks.offsets] = False
    is_segment = is_segment[1:-1]
    climbs = np.flatnonzero(is_segment & (low[2] != high[2]))
    found, visits = [np.empty((0, 4))], [np.empty((0, 2), np.int64)]

    def note(segment: Ints, share: Floats | int, entering: Bools | int, gate: Ints | int) -> None:
        found.append(np.column_stack(np.broadcast_arrays(segment, share, entering, gate)))

    for gate, outline in enumerate(outlines):
        note(*outline.crossings(points, np.flatnonzero(is_segment & outline.is_near(low, high))), gate)
        for end in (0, 1) if len(climbs) else ():  # a ladder that starts or ends in the gate
            note(climbs[outline.holds(points[climbs + end])], end, end, gate)
        if not carried:
            from_here = np.flatnonzero(outline.holds(tracks.first))
            visits.append(np.column_stack([from_here, np.full(len(from_here), gate)]))
    if carried:
        under_way = carried.source != NO_GATE
        note(tracks.offsets[:-1][under_way], _BEFORE, 0, carried.source[under_way])
        note(tracks.offsets[1:] - 1, 0, 1, NO_GATE)
    table = np.vstack(found)
    table = table[np.lexsort([table[:, 1], table[:, 0]])]
    share, (segment, entering, gates) = np.maximum(table[:, 1], 0), table[:, [0, 2, 3]].T.astype(np.int64)
    track, following = np.searchsorted(tracks.offsets, segment, "right") - 1, segment + (share > 0)

    leave = np.flatnonzero((entering[:-1] < entering[1:]) & (track[:-1] == track[1:]))
    enter = leave + 1
    places = points[segment] + share[:, None] * (points[following] - points[segment])
    places[share == 1] = points[following[share == 1]]
    when = times[segment] + share * (times[following] - times[segment])
    lines = tracks.slices(segment[leave] + 1, segment[enter] + 1).between(places[leave], places[enter])
    ends = np.array([leave, enter])
    legs = legs_of(track[leave], gates[ends], when[ends], lines, table[leave, 1] == _BEFORE, carried)
    return legs, np.vstack([*visits, np.column_stack([track, gates])])
