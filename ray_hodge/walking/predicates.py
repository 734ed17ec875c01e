"""Exact tests of which side of a line a point is on.

Ties are broken as if every track were moved by (ε, ε²), for an infinitely small ε. So no fix is ever on an
edge, no line ever meets a node, and all answers are consistent with one real picture.
"""

import numpy as np

from ray_hodge.base.kernels import compiled

Point = tuple[float, float]

_ROUNDING = 4e-16  # bounds the relative error of the plain determinant
_SPLITTER = 2.0**27 + 1


@compiled
def _halves(value: float) -> tuple[float, float]:
    scaled = _SPLITTER * value
    high = scaled - (scaled - value)
    return high, value - high


@compiled
def _exact_turn(a: Point, b: Point, c: Point) -> float:
    """Sums the determinant's terms without rounding, as floats of rising size that do not overlap."""
    parts = np.empty(24)
    count = 0
    for left, right in ((a[0], b[1]), (b[0], c[1]), (c[0], a[1]), (-a[1], b[0]), (-b[1], c[0]), (-c[1], a[0])):
        for left_half in _halves(left):
            for right_half in _halves(right):
                carry = left_half * right_half
                for i in range(count):
                    total = carry + parts[i]
                    taken = total - carry
                    parts[i] = (carry - (total - taken)) + (parts[i] - taken)
                    carry = total
                parts[count] = carry
                count += 1
    for i in range(count - 1, -1, -1):
        if parts[i] != 0:
            return parts[i]
    return 0.0


@compiled
def turn(a: Point, b: Point, c: Point) -> float:
    """Twice the area of a triangle, roughly, but with the exact sign: positive if c is left of a-b."""
    first, second = (b[0] - a[0]) * (c[1] - a[1]), (b[1] - a[1]) * (c[0] - a[0])
    if abs(first - second) > _ROUNDING * (abs(first) + abs(second)):
        return first - second
    return _exact_turn(a, b, c)


@compiled
def fix_is_left(tail: Point, head: Point, fix: Point) -> bool:
    """Whether a fix is to the left of an edge."""
    area = turn(tail, head, fix)
    if area != 0:
        return area > 0
    return head[1] < tail[1] if head[1] != tail[1] else head[0] > tail[0]


@compiled
def node_is_left(start: Point, stop: Point, node: Point) -> bool:
    """Whether a node is to the left of the line between two fixes."""
    area = turn(start, stop, node)
    if area != 0:
        return area > 0
    return stop[1] > start[1] if stop[1] != start[1] else stop[0] < start[0]
