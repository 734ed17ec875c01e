"""Legs: the stretches of tracks from where they leave a gate to where they next enter one."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import shapely

from ray_hodge.arrays import Bools, Floats, Ints, Lines, cross
from ray_hodge.domain.plan import Plan
from ray_hodge.trips.tracks import Tracks


@dataclass(frozen=True)
class Legs:
    """In order of track, then time."""

    track: Ints
    source: Ints
    target: Ints
    start: Floats
    end: Floats
    lines: Lines

    def take(self, rows: Ints) -> Self:
        ends = self.source[rows], self.target[rows], self.start[rows], self.end[rows]
        return type(self)(self.track[rows], *ends, self.lines.take(rows))


def find_legs(plan: Plan, tracks: Tracks) -> tuple[Legs, Bools]:
    """The legs, and whether each track is ever at a gate."""
    points, offsets = tracks.lines.points, tracks.lines.offsets
    segments = tracks.lines.segments()
    low, high = (np.minimum(points[segments], points[segments + 1]), np.maximum(points[segments], points[segments + 1]))
    at_gate = np.zeros(len(tracks.lines), bool)
    found = [np.empty((0, 4))]
    for gate, outline in enumerate(_outlines(plan)):
        at_gate |= shapely.contains_xy(outline, tracks.lines.first)
        x0, y0, x1, y1 = outline.bounds
        near = (low[:, 0] <= x1) & (high[:, 0] >= x0) & (low[:, 1] <= y1) & (high[:, 1] >= y0)
        crossings = _crossings(outline, points, segments[near])
        found.append(np.column_stack([*crossings, np.full(len(crossings[0]), gate)]))
    table = np.vstack(found)
    table = table[np.lexsort([table[:, 1], table[:, 0]])]
    share, (segment, entering, gates) = table[:, 1], table[:, [0, 2, 3]].T.astype(np.int64)
    track = np.searchsorted(offsets, segment, "right") - 1
    at_gate[track] = True

    leave = np.flatnonzero((entering[:-1] < entering[1:]) & (track[:-1] == track[1:]))
    enter = leave + 1
    places = points[segment] + share[:, None] * (points[segment + 1] - points[segment])
    times = tracks.times[segment] + share * (tracks.times[segment + 1] - tracks.times[segment])
    lines = tracks.lines.slices(segment[leave] + 1, segment[enter] + 1).between(places[leave], places[enter])
    return Legs(track[leave], gates[leave], gates[enter], times[leave], times[enter], lines), at_gate


def _outlines(plan: Plan) -> list[shapely.Geometry]:
    """The gates grown by a hair, so that a fix on an edge is inside. Where they overlap, the smaller counts."""
    shapes = [gate.geometry for gate in plan.gates]
    hair = 4 * max(plan.tolerance, 1e-14 * np.abs(shapely.bounds(shapes)).max(initial=0))
    grown, wider = (shapely.buffer(shapes, by * hair, join_style="mitre") for by in (1, 2))
    rank = np.argsort(np.argsort(shapely.area(shapes), kind="stable"))
    for gate, other in shapely.STRtree(wider).query(grown, "intersects").T:
        if rank[other] < rank[gate]:
            grown[gate] = grown[gate].difference(wider[other])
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
