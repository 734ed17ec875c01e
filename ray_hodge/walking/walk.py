"""The walk of straight lines through a patch of faces.

A walker stands on a corner of the face that its line is in. Before the line leaves the face, the walker
steps along an edge to a node of the edge that the line will cross. Those steps are an edge path of the
line's class. The walk reports those that carry some weight, in order, and `walkers` adds them up.

Where the line leaves the free space, the walker notes the ring and how far along it that was, and takes
no step until the line meets the same ring again. Only a ring's seam carries weight, so the shorter way round
is a step along the seam or nothing. Free space is closed: a line that only touches its ring is back, if only
for a moment.
"""

import math

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.base.kernels import compiled
from ray_hodge.walking.predicates import Point, fix_is_left, node_is_left, turn
from ray_hodge.walking.shard import Patch

# A walker, a row of the patch's weights, and how often it went along that; or for a detour, a walker, ~ring, and the
# distance gone with the obstacle on the left.
Events = list[tuple[int, int, float]]
FREE = -1  # the ring of a walker that is in the free space


@compiled
def _point(points: Floats, row: int) -> Point:
    return points[row, 0], points[row, 1]


@compiled
def _next(corner: int) -> int:
    return corner - 2 if corner % 3 == 2 else corner + 1


@compiled
def _distance(a: Point, b: Point) -> float:
    return math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2)


@compiled
def _nearest_corner(points: Floats, corners: Ints, face: int, fix: Point) -> int:
    best, least = 3 * face, math.inf
    for corner in range(3 * face, 3 * face + 3):
        distance = _distance(_point(points, corners[corner]), fix)
        if distance < least:
            best, least = corner, distance
    return best


@compiled
def _way_out(points: Floats, corners: Ints, face: int, start: Point, stop: Point) -> int:
    """The half-edge by which the line leaves the face, or -1 if it ends there."""
    for edge in range(3 * face, 3 * face + 3):
        tail, head = _point(points, corners[edge]), _point(points, corners[_next(edge)])
        beyond = not fix_is_left(tail, head, stop)
        if beyond and node_is_left(start, stop, head) and not node_is_left(start, stop, tail):
            return edge
    return -1


@compiled
def _step(events: Events, walker: int, weighted: Bools, corner: int, to: int) -> None:
    """Go along the edge between two corners of a face."""
    edge, times = (corner, 1.0) if to == _next(corner) else (to, -1.0)
    if to != corner and weighted[edge]:
        events.append((walker, edge, times))


@compiled
def _detour(events: Events, walker: int, patch: Patch, ring: int, left_at: float, back_at: float) -> None:
    """Go the shorter way along a ring. In a tie go against it, which keeps the obstacle on the left."""
    number = int(np.searchsorted(patch.rings, ring))
    length = patch.ring_length[number]
    laps = np.floor((left_at - back_at - patch.tolerance) / length + 0.5)
    if laps != 0:
        events.append((walker, len(patch.corners) + number, laps))
    events.append((walker, ~ring, left_at - back_at - laps * length))


@compiled
def _along_ring(patch: Patch, edge: int, share: float, ring: int) -> float:
    """How far along the ring the point at this share of a half-edge is; NaN if it is not on the ring."""
    side = patch.side[edge]
    if side >= 0 and patch.side_ring[side] == ring:
        return patch.side_span[side, 0] + share * (patch.side_span[side, 1] - patch.side_span[side, 0])
    tail, head = patch.corners[edge], patch.corners[_next(edge)]
    side = patch.node_side[tail if share < 0.5 else head]
    gap = min(share, 1 - share) * _distance(_point(patch.points, tail), _point(patch.points, head))
    if side >= 0 and patch.side_ring[side] == ring and gap <= patch.tolerance:
        return patch.side_span[side, 0]
    return math.nan


@compiled
def _crossing_share(points: Floats, corners: Ints, edge: int, start: Point, stop: Point) -> float:
    tail = turn(start, stop, _point(points, corners[edge]))
    return tail / (tail - turn(start, stop, _point(points, corners[_next(edge)])))


@compiled
def _fix_on_ring(patch: Patch, face: int, fix: Point, ring: int) -> float:
    """How far along the ring a fix is; NaN if it is not on the ring."""
    for edge in range(3 * face, 3 * face + 3):
        tail, head = (_point(patch.points, patch.corners[edge]), _point(patch.points, patch.corners[_next(edge)]))
        x, y = head[0] - tail[0], head[1] - tail[1]
        share = min(1.0, max(0.0, ((fix[0] - tail[0]) * x + (fix[1] - tail[1]) * y) / (x * x + y * y)))
        if _distance(fix, (tail[0] + share * x, tail[1] + share * y)) <= patch.tolerance:
            arc_length = _along_ring(patch, edge, share, ring)
            if not math.isnan(arc_length):
                return arc_length
    return math.nan


@compiled
def walk(patch: Patch, fixes: Floats, at: Ints, ends: Ints, corners: Ints, rings: Ints, arc_lengths: Floats) -> Floats:
    """Move each walker from fixes[at] until it reaches fixes[end - 1] or leaves the patch.

    Updates `at`, `corners`, `rings` and `arc_lengths`, and returns the events as rows.
    A walker that arrives ends on the corner nearest its last fix. One that leaves has the corner ~exit.
    """
    points, nodes, across, weighted, sides = patch.points, patch.corners, patch.across, patch.weighted, patch.side
    events = [(0, 0, 0.0) for _ in range(0)]
    for walker in range(len(at)):
        fix, corner, ring, arc_length = at[walker], corners[walker], rings[walker], arc_lengths[walker]
        while corner >= 0 and fix < ends[walker] - 1:
            start, stop = _point(fixes, fix), _point(fixes, fix + 1)
            edge = _way_out(points, nodes, corner // 3, start, stop)
            if ring != FREE:
                if edge < 0:
                    touch = _fix_on_ring(patch, corner // 3, stop, ring)
                else:
                    touch = _along_ring(patch, edge, _crossing_share(points, nodes, edge, start, stop), ring)
                if not math.isnan(touch):
                    _detour(events, walker, patch, ring, arc_length, touch)
                    arc_length = touch
                if edge >= 0 and sides[edge] >= 0 and patch.side_ring[sides[edge]] == ring:
                    ring = FREE
            elif edge >= 0:
                _step(events, walker, weighted, corner, edge)
                if sides[edge] >= 0:
                    ring = patch.side_ring[sides[edge]]
                    arc_length = _along_ring(patch, edge, _crossing_share(points, nodes, edge, start, stop), ring)
            if edge < 0:
                fix += 1
            else:
                corner = across[edge]
        if corner >= 0 and ring == FREE:
            last = _nearest_corner(points, nodes, corner // 3, _point(fixes, fix))
            _step(events, walker, weighted, corner, last)
            corner = last
        at[walker], corners[walker], rings[walker], arc_lengths[walker] = fix, corner, ring, arc_length

    rows = np.empty((len(events), 3))
    for row in range(len(events)):
        rows[row, 0], rows[row, 1], rows[row, 2] = events[row]
    return rows


@compiled
def seek(patch: Patch, signposts: Floats, fixes: Floats, corners: Ints) -> None:
    """Move each walker along the line from its signpost, to the corner nearest its fix or to an exit of the patch."""
    for walker in range(len(corners)):
        start, stop, corner = _point(signposts, walker), _point(fixes, walker), corners[walker]
        while corner >= 0:
            edge = _way_out(patch.points, patch.corners, corner // 3, start, stop)
            if edge < 0:
                corner = _nearest_corner(patch.points, patch.corners, corner // 3, stop)
                break
            corner = patch.across[edge]
        corners[walker] = corner


@compiled
def locate(points: Floats, corners: Ints, twins: Ints, fixes: Floats, near: Ints) -> Ints:
    """The nearest corner of the face that holds each fix, found from a face near it in a convex mesh."""
    found = np.empty(len(fixes), np.int64)
    dice = 1
    for row in range(len(fixes)):
        fix, edge, passed = _point(fixes, row), 3 * near[row], 0
        while passed < 3:
            if fix_is_left(_point(points, corners[edge]), _point(points, corners[_next(edge)]), fix):
                edge, passed = _next(edge), passed + 1
            else:
                # Trying the edges in a fixed order can circle for ever in a mesh that is not Delaunay.
                dice = dice * 48271 % 2147483647
                edge, passed = twins[edge] // 3 * 3 + dice % 3, 0
        found[row] = _nearest_corner(points, corners, edge // 3, fix)
    return found
