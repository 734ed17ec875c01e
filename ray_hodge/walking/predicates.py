"""Exact tests of which side of a line a point is on.

A walk that trusted rounded arithmetic could get two answers that contradict each other, and lose its line. So the sign
of each determinant is exact: plain floats are used where their error cannot change it, and exact sums elsewhere.

Ties are broken as if every track were moved by (ε, ε²), for an infinitely small ε. So no fix is ever on an edge, no
line ever meets a node, and all answers are consistent with one real picture.
"""

import numpy as np

from ray_hodge.base.kernels import compiled

Point = tuple[float, float]

_ROUNDING = 4e-16  # bounds the relative error of the plain determinant
_SPLITTER = 2.0**27 + 1
_EXACT_TERMS = 24  # the determinant has six products, and each is split into four


@compiled
def _halves(value: float) -> tuple[float, float]:
    """Split a float into two that add up to it, each with so few bits that products of them are exact (Dekker)."""
    scaled = _SPLITTER * value
    high = scaled - (scaled - value)
    return high, value - high


@compiled
def _exact_turn(a: Point, b: Point, c: Point) -> float:
    """Compute a number with the exact sign of a triangle's area, by summing its determinant without rounding.

    The sum is held as floats of rising size whose bits do not overlap, so the last that is not 0 has the sum's sign.
    """
    products = ((a[0], b[1]), (b[0], c[1]), (c[0], a[1]), (-a[1], b[0]), (-b[1], c[0]), (-c[1], a[0]))
    parts = np.empty(_EXACT_TERMS)
    count = 0
    for left, right in products:
        for left_half in _halves(left):
            for right_half in _halves(right):
                # Add the term to each part in turn, and leave the rounding error behind (Knuth's two-sum).
                carry = left_half * right_half
                for i in range(count):
                    total = carry + parts[i]
                    absorbed = total - carry
                    parts[i] = (carry - (total - absorbed)) + (parts[i] - absorbed)
                    carry = total
                parts[count] = carry
                count += 1

    for i in range(count - 1, -1, -1):
        if parts[i] != 0:
            return parts[i]
    return 0.0


@compiled
def turn(a: Point, b: Point, c: Point) -> float:
    """Compute twice the signed area of a triangle, which is positive if c is left of the line from a to b.

    The size is rough, but the sign is exact.
    """
    first = (b[0] - a[0]) * (c[1] - a[1])
    second = (b[1] - a[1]) * (c[0] - a[0])
    error_bound = _ROUNDING * (abs(first) + abs(second))
    if abs(first - second) > error_bound:
        return first - second
    return _exact_turn(a, b, c)


@compiled
def fix_is_left(tail: Point, head: Point, fix: Point) -> bool:
    """Tell whether a fix of a track is to the left of a directed edge of the mesh."""
    area = turn(tail, head, fix)
    if area != 0:
        return area > 0

    # The fix moves east, which is left of an edge that goes south. Far less, it moves north.
    if head[1] != tail[1]:
        return head[1] < tail[1]
    return head[0] > tail[0]


@compiled
def node_is_left(start: Point, stop: Point, node: Point) -> bool:
    """Tell whether a node of the mesh is to the left of the line from one fix of a track to the next."""
    area = turn(start, stop, node)
    if area != 0:
        return area > 0

    # The line moves east, which leaves the node on its left if it goes north. Far less, it moves north.
    if stop[1] != start[1]:
        return stop[1] > start[1]
    return stop[0] < start[0]
