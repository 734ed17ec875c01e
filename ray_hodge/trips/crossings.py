"""Where the lines of tracks cross the gates of a plan."""

from typing import Any, NamedTuple

import numpy as np
import shapely

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, cross
from ray_hodge.base.notes import listed, log
from ray_hodge.domain.plan import Plan
from ray_hodge.trips.legs import NO_GATE, Carried, Legs, legs_of, longest
from ray_hodge.trips.tracks import Tracks

_BEFORE = -1  # in place of a share: the track had left this gate before its first fix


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


class Crossings(NamedTuple):
    """Where tracks enter and leave gates, in order of track and time."""

    track: Ints
    segment: Ints
    share: Floats  # of the segment, that lies before
    entering: Bools
    gate: Ints

    def take(self, rows: Ints | Bools) -> "Crossings":
        return Crossings(self.track[rows], self.segment[rows], self.share[rows], self.entering[rows], self.gate[rows])


def legs_between_gates(outlines: list[Outline], tracks: Tracks, carried: Carried | None) -> tuple[Legs, Ints]:
    """The legs, and each visit of a track to a gate as a pair."""
    lines, times = with_floors(tracks), tracks.times
    met = crossings_of(outlines, lines)
    entries, stays = stays_in(met, times)
    passes = entries[stays < np.array([outline.min_stop for outline in outlines])[met.gate[entries]]]
    found = met.take(np.delete(np.arange(len(met.track)), np.concatenate([passes, passes + 1])))
    visits = [np.column_stack([found.track, found.gate])]
    if carried:
        found = _with_open_ends(found, lines, carried)
    else:
        starts = [np.flatnonzero(outline.holds(lines.first)) for outline in outlines]
        visits += [np.column_stack([track, np.full(len(track), gate)]) for gate, track in enumerate(starts)]

    points, track, segment, share = lines.points, found.track, found.segment, np.maximum(found.share, 0)
    following = segment + (share > 0)
    leave = np.flatnonzero((found.entering[:-1] < found.entering[1:]) & (track[:-1] == track[1:]))
    ends = np.array([leave, enter := leave + 1])
    places = points[segment] + share[:, None] * (points[following] - points[segment])
    places[share == 1] = points[following[share == 1]]
    when = times[segment] + share * (times[following] - times[segment])
    between = lines.slices(segment[leave] + 1, segment[enter] + 1).between(places[leave], places[enter])
    gaps, resumed = longest(tracks.gaps, segment[leave], following[enter]), found.share[leave] == _BEFORE
    return legs_of(track[leave], found.gate[ends], when[ends], gaps, between, resumed, carried), np.vstack(visits)


def waiting_in_gates(outlines: list[Outline], tracks: Tracks) -> tuple[Floats, Floats]:
    """See `Segmenter.waiting`."""
    since, patience = np.full(len(tracks.lines), np.inf), np.zeros(len(tracks.lines))
    if outlines := [outline for outline in outlines if outline.min_stop]:
        found = crossings_of(outlines, with_floors(tracks))
        entries, stays = stays_in(found, tracks.times)
        last = found.take(entries[np.isinf(stays)])
        arrived, needed = tracks.times[last.segment + 1], np.array([each.min_stop for each in outlines])[last.gate]
        waits = tracks.times[tracks.lines.offsets[last.track + 1] - 1] - arrived < needed
        since[last.track[waits]], patience[last.track[waits]] = arrived[waits], needed[waits]
    return since, patience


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


def _with_open_ends(found: Crossings, tracks: Lines, carried: Carried) -> Crossings:
    """Add a crossing before each track that is under way, and one at the end of every track."""
    under_way = carried.source != NO_GATE
    before = tracks.offsets[:-1][under_way], _BEFORE, 0, carried.source[under_way]
    return _in_order([found[1:], before, (tracks.offsets[1:] - 1, 0, 1, NO_GATE)], tracks)


def _in_order(parts: list[tuple[Any, ...]], tracks: Lines) -> Crossings:
    """Sort parts that each have segments, shares, whether they enter, and gates."""
    table = np.vstack([np.empty((0, 4)), *(np.column_stack(np.broadcast_arrays(*part)) for part in parts)])
    table = table[np.lexsort([table[:, 1], table[:, 0]])]
    segment, entering, gate = table[:, [0, 2, 3]].T.astype(np.int64)
    return Crossings(np.searchsorted(tracks.offsets, segment, "right") - 1, segment, table[:, 1], entering > 0, gate)
