"""Where the lines of tracks cross the gates of a plan."""

import numpy as np
import shapely

from ray_hodge.arrays import Bools, Floats, Ints, Lines, cross
from ray_hodge.domain.plan import Plan
from ray_hodge.notes import listed, log
from ray_hodge.trips.legs import Legs


def legs_between_gates(plan: Plan, tracks: Lines, times: Floats) -> tuple[Legs, Ints]:
    """The legs, and each visit of a track to a gate as a pair. Points are x, y and floor."""
    points, segments = tracks.points, tracks.segments()
    starts, stops = points[segments], points[segments + 1]
    low, high = np.minimum(starts, stops), np.maximum(starts, stops)
    climbs = segments[low[:, 2] != high[:, 2]]
    found, visits = [np.empty((0, 4))], [np.empty((0, 2), np.int64)]
    for gate, outline in enumerate(_outlines(plan)):
        floor = plan.gates[gate].floor

        def inside(fixes: Ints, outline: shapely.Geometry = outline, floor: int = floor) -> Bools:
            return shapely.contains_xy(outline, points[fixes, :2]) & (points[fixes, 2] == floor)

        x0, y0, x1, y1 = outline.bounds
        near = (low[:, 0] <= x1) & (high[:, 0] >= x0) & (low[:, 1] <= y1) & (high[:, 1] >= y0)
        near &= (low[:, 2] == floor) & (high[:, 2] == floor)
        crossings = _crossings(outline, points[:, :2], segments[near])
        found.append(np.column_stack([*crossings, np.full(len(crossings[0]), gate)]))
        for end in (0, 1):  # a ladder that starts or ends in the gate
            by_ladder = climbs[inside(climbs + end)]
            found.append(np.column_stack([by_ladder, np.tile([end, end, gate], (len(by_ladder), 1))]))
        from_here = np.flatnonzero(inside(tracks.offsets[:-1]))
        visits.append(np.column_stack([from_here, np.full(len(from_here), gate)]))
    table = np.vstack(found)
    table = table[np.lexsort([table[:, 1], table[:, 0]])]
    share, (segment, entering, gates) = table[:, 1], table[:, [0, 2, 3]].T.astype(np.int64)
    track = np.searchsorted(tracks.offsets, segment, "right") - 1

    leave = np.flatnonzero((entering[:-1] < entering[1:]) & (track[:-1] == track[1:]))
    enter = leave + 1
    places = points[segment] + share[:, None] * (points[segment + 1] - points[segment])
    places[share == 1] = points[segment[share == 1] + 1]
    when = times[segment] + share * (times[segment + 1] - times[segment])
    lines = tracks.slices(segment[leave] + 1, segment[enter] + 1).between(places[leave], places[enter])
    legs = Legs(track[leave], gates[leave], gates[enter], when[leave], when[enter], lines)
    return legs, np.vstack([*visits, np.column_stack([track, gates])])


def _outlines(plan: Plan) -> list[shapely.Geometry]:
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
    return list(shapely.orient_polygons(grown))


def _crossings(outline: shapely.Geometry, points: Floats, segments: Ints) -> tuple[Ints, Floats, Bools]:
    """Each segment that crosses the outline, the share of it that lies before, and whether it enters."""
    corners, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(outline)), return_index=True)
    sides = np.flatnonzero(ring[1:] == ring[:-1])
    tree = shapely.STRtree(shapely.linestrings(corners[np.column_stack([sides, sides + 1])]))
    segment, side = tree.query(shapely.linestrings(points[np.column_stack([segments, segments + 1])]))
    start, stop = points[segments[segment]], points[segments[segment] + 1]
    tail, head = corners[sides[side]], corners[sides[side] + 1]
    before, after = cross(head - tail, start - tail), cross(head - tail, stop - tail)
    between = (cross(stop - start, tail - start) > 0) != (cross(stop - start, head - start) > 0)
    hit = between & ((before > 0) != (after > 0))
    return segments[segment[hit]], before[hit] / (before - after)[hit], after[hit] > 0
