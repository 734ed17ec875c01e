"""Following the straight lines of a track through a region's triangles, to turn them into a path along edges.

The forms have their weights on edges, but a track cuts across faces. So a *walker* shadows the track along edges. It
always stands on a corner of the face that its line is in. Before the line leaves the face, the walker steps along an
edge to the tail of the edge that the line will cross, and that node is a corner of the next face too. The walker and
the line go through the same faces, so they pass every obstacle on the same side. The walk reports the steps
that carry some weight, in order, and `walkers` adds them up.

A noisy track may cut through an obstacle. Where the line leaves the free space, the walker notes the ring and the arc
length along it, and is *blocked*: it follows the line, but takes no step. When the line meets the same ring again, the
walker makes a *detour*, which is the shorter way along the ring between the two points. Only a ring's seam carries
weight, so a detour is one step along the seam, or none.

The free space is closed. So a line that only touches its ring is back, if only for a moment.
"""

import math

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.base.kernels import compiled
from ray_hodge.walking.predicates import Point, fix_is_left, node_is_left, turn
from ray_hodge.walking.shard import Patch

# What a walk reports. Each event is one of:
#   a step:    (walker, row of z, +1 for going along it or -1 for going against it)
#   a detour:  (walker, ~ring, the distance gone with the obstacle on the left)
Events = list[tuple[int, int, float]]

FREE = -1  # the ring of a walker that is in the free space

# The "minimal standard" generator of random numbers.
_RANDOM_MULTIPLIER = 48271
_RANDOM_MODULUS = 2**31 - 1


@compiled
def _point(points: Floats, row: int) -> Point:
    return points[row, 0], points[row, 1]


@compiled
def _next(corner: int) -> int:
    """Give the next corner, or half-edge, round the same triangle."""
    return corner - 2 if corner % 3 == 2 else corner + 1


@compiled
def _distance(a: Point, b: Point) -> float:
    return math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2)


@compiled
def _nearest_corner(points: Floats, nodes: Ints, face: int, fix: Point) -> int:
    """Find the corner of a triangle that is nearest to a fix."""
    nearest = 3 * face
    least_distance = math.inf
    for corner in range(3 * face, 3 * face + 3):
        distance = _distance(_point(points, nodes[corner]), fix)
        if distance < least_distance:
            nearest = corner
            least_distance = distance
    return nearest


@compiled
def _way_out(points: Floats, nodes: Ints, face: int, start: Point, stop: Point) -> int:
    """Find the half-edge by which a line from `start` to `stop` leaves a triangle, or -1 if the line ends inside."""
    for edge in range(3 * face, 3 * face + 3):
        tail = _point(points, nodes[edge])
        head = _point(points, nodes[_next(edge)])
        ends_beyond = not fix_is_left(tail, head, stop)
        if ends_beyond and node_is_left(start, stop, head) and not node_is_left(start, stop, tail):
            return edge
    return -1


@compiled
def _record_step(events: Events, walker: int, weighted: Bools, corner: int, to_corner: int) -> None:
    """Record a path's step along one edge of a triangle for summing, if it moves and the edge carries weight."""
    is_forward = to_corner == _next(corner)
    edge = corner if is_forward else to_corner
    direction = 1.0 if is_forward else -1.0
    if to_corner != corner and weighted[edge]:
        events.append((walker, edge, direction))


@compiled
def _record_detour(events: Events, walker: int, patch: Patch, ring: int, left_at: float, back_at: float) -> None:
    """Record that a track which cuts through an obstacle is taken to go the shorter way round its outline.

    The detour runs along that ring, between two arc lengths. In a tie the walker goes against the ring, which keeps the
    obstacle on the left.
    """
    ring_index = int(np.searchsorted(patch.rings, ring))
    ring_length = patch.ring_length[ring_index]

    # Arc lengths start again after the seam. So the shorter way passes it if they differ by over half the ring.
    seam_passes = np.floor((left_at - back_at - patch.tolerance) / ring_length + 0.5)
    if seam_passes != 0:
        seam_row = len(patch.corners) + ring_index
        events.append((walker, seam_row, seam_passes))
    events.append((walker, ~ring, left_at - back_at - seam_passes * ring_length))


@compiled
def _arc_length_on_edge(patch: Patch, edge: int, fraction: float, ring: int) -> float:
    """Find how far along an obstacle's outline (ring) a point on a half-edge lies, or NaN if it is off that outline."""
    side = patch.side[edge]
    if side >= 0 and patch.side_ring[side] == ring:
        side_start = patch.side_span[side, 0]
        side_end = patch.side_span[side, 1]
        return side_start + fraction * (side_end - side_start)

    # The edge is not part of the ring, but its nearer end may be.
    tail = patch.corners[edge]
    head = patch.corners[_next(edge)]
    nearer_node = tail if fraction < 0.5 else head
    side = patch.node_side[nearer_node]
    edge_length = _distance(_point(patch.points, tail), _point(patch.points, head))
    gap = min(fraction, 1 - fraction) * edge_length
    if side >= 0 and patch.side_ring[side] == ring and gap <= patch.tolerance:
        return patch.side_span[side, 0]
    return math.nan


@compiled
def _crossing_fraction(points: Floats, nodes: Ints, edge: int, start: Point, stop: Point) -> float:
    """Find where a line crosses a half-edge, as a fraction of the way from its tail to its head."""
    tail_area = turn(start, stop, _point(points, nodes[edge]))
    head_area = turn(start, stop, _point(points, nodes[_next(edge)]))
    return tail_area / (tail_area - head_area)


@compiled
def _arc_length_of_fix(patch: Patch, face: int, fix: Point, ring: int) -> float:
    """Find how far along an obstacle's outline (ring) a fix in a given triangle lies, or NaN if it is not on it."""
    for edge in range(3 * face, 3 * face + 3):
        tail = _point(patch.points, patch.corners[edge])
        head = _point(patch.points, patch.corners[_next(edge)])
        dx = head[0] - tail[0]
        dy = head[1] - tail[1]

        projection = ((fix[0] - tail[0]) * dx + (fix[1] - tail[1]) * dy) / (dx * dx + dy * dy)
        fraction = min(1.0, max(0.0, projection))
        nearest_point = (tail[0] + fraction * dx, tail[1] + fraction * dy)
        if _distance(fix, nearest_point) <= patch.tolerance:
            arc_length = _arc_length_on_edge(patch, edge, fraction, ring)
            if not math.isnan(arc_length):
                return arc_length
    return math.nan


@compiled
def walk(
    patch: Patch, fixes: Floats, current_fixes: Ints, ends: Ints, corners: Ints, rings: Ints, arc_lengths: Floats
) -> Floats:
    """Follow tracks through a region's triangles, and list the steps along edges whose weights are to be summed.

    Each track's walker moves until it reaches its last fix or leaves the region. Walker i follows
    fixes[current_fixes[i] : ends[i]]. `current_fixes`, `corners`, `rings` and `arc_lengths` are updated in place. A
    free walker that arrives ends on the corner nearest its last fix, and a walker that leaves has the corner ~exit.
    Each row of the result is one of the `Events`.
    """
    points = patch.points
    nodes = patch.corners
    across = patch.across
    weighted = patch.weighted
    sides = patch.side

    events = [(0, 0, 0.0) for _ in range(0)]  # an empty list whose type numba can tell
    for walker in range(len(current_fixes)):
        fix = current_fixes[walker]
        corner = corners[walker]
        ring = rings[walker]
        arc_length = arc_lengths[walker]

        # Each turn of the loop moves on to the next face, or to the next fix.
        while corner >= 0 and fix < ends[walker] - 1:
            start = _point(fixes, fix)
            stop = _point(fixes, fix + 1)
            face = corner // 3
            edge = _way_out(points, nodes, face, start, stop)
            leaves_face = edge >= 0

            if ring != FREE:
                # A blocked walker makes a detour to wherever its line touches the ring.
                if leaves_face:
                    fraction = _crossing_fraction(points, nodes, edge, start, stop)
                    touched_at = _arc_length_on_edge(patch, edge, fraction, ring)
                else:
                    touched_at = _arc_length_of_fix(patch, face, stop, ring)
                if not math.isnan(touched_at):
                    _record_detour(events, walker, patch, ring, arc_length, touched_at)
                    arc_length = touched_at
                if leaves_face and sides[edge] >= 0 and patch.side_ring[sides[edge]] == ring:
                    ring = FREE
            elif leaves_face:
                _record_step(events, walker, weighted, corner, edge)
                if sides[edge] >= 0:  # the line leaves the free space here
                    ring = patch.side_ring[sides[edge]]
                    fraction = _crossing_fraction(points, nodes, edge, start, stop)
                    arc_length = _arc_length_on_edge(patch, edge, fraction, ring)

            if leaves_face:
                corner = across[edge]
            else:
                fix += 1

        if corner >= 0 and ring == FREE:
            last_corner = _nearest_corner(points, nodes, corner // 3, _point(fixes, fix))
            _record_step(events, walker, weighted, corner, last_corner)
            corner = last_corner

        current_fixes[walker] = fix
        corners[walker] = corner
        rings[walker] = ring
        arc_lengths[walker] = arc_length

    rows = np.empty((len(events), 3))
    for row in range(len(events)):
        rows[row, 0], rows[row, 1], rows[row, 2] = events[row]
    return rows


@compiled
def seek(patch: Patch, signposts: Floats, fixes: Floats, corners: Ints) -> None:
    """Find where each track starts in the mesh, by going straight to its first fix from a known point (signpost).

    Nothing is summed on the way. `corners` is updated in place, to the corner nearest the fix, or to ~exit if the line
    leaves the region first.
    """
    for walker in range(len(corners)):
        start = _point(signposts, walker)
        stop = _point(fixes, walker)
        corner = corners[walker]
        while corner >= 0:
            edge = _way_out(patch.points, patch.corners, corner // 3, start, stop)
            if edge < 0:
                corner = _nearest_corner(patch.points, patch.corners, corner // 3, stop)
                break
            corner = patch.across[edge]
        corners[walker] = corner


@compiled
def locate(points: Floats, nodes: Ints, twins: Ints, fixes: Floats, near_faces: Ints) -> Ints:
    """Find the triangle of a convex mesh that holds each fix, and return its corner that is nearest to the fix.

    Each search starts from a given face near the fix, and crosses any edge that has the fix on its far side. `nodes`
    has the node at each corner.
    """
    corners = np.empty(len(fixes), np.int64)
    random_state = 1
    for row in range(len(fixes)):
        fix = _point(fixes, row)
        edge = 3 * near_faces[row]
        edges_passed = 0  # of this face, which have the fix on their inner side
        while edges_passed < 3:
            tail = _point(points, nodes[edge])
            head = _point(points, nodes[_next(edge)])
            if fix_is_left(tail, head, fix):
                edge = _next(edge)
                edges_passed += 1
            else:
                # Trying the edges in a fixed order can circle for ever in a mesh that is not Delaunay.
                random_state = random_state * _RANDOM_MULTIPLIER % _RANDOM_MODULUS
                next_face = twins[edge] // 3
                edge = 3 * next_face + random_state % 3
                edges_passed = 0
        corners[row] = _nearest_corner(points, nodes, edge // 3, fix)
    return corners
