"""Keeps a sketch of each live trip: its line for the map, simplified to a bounded number of points.

No class depends on a sketch.
"""

import numpy as np

from ray_hodge.base.arrays import Floats, Ints, Lines, offsets_of, ranges
from ray_hodge.base.kernels import compiled

SKETCH_POINTS = 64


def extend_sketches(sketches: Lines, lines: Lines) -> Lines:
    """Extend live trips' simplified lines for the map (sketches) with new points, and return the new sketches.

    To make room, a full sketch gives up the point that matters least, as in Visvalingam's method.
    """
    offsets = offsets_of(np.minimum(sketches.sizes + lines.sizes, SKETCH_POINTS))
    points = np.empty((offsets[-1], lines.points.shape[1]))
    points[ranges(offsets[:-1], sketches.sizes)] = sketches.points
    _extend(points, offsets, sketches.sizes, lines.points, lines.offsets)
    return Lines(points, offsets)


@compiled
def _extend(sketches: Floats, sketch_offsets: Ints, sizes: Ints, points: Floats, offsets: Ints) -> None:
    """Append points to trips' simplified lines (sketches) in place, dropping the straightest point of a full one.

    `sizes` says how much of each sketch is filled.
    """
    for row in range(len(sizes)):
        sketch = sketches[sketch_offsets[row] : sketch_offsets[row + 1]]
        size = sizes[row]
        for point in range(offsets[row], offsets[row + 1]):
            if size == len(sketch):
                _remove_point(sketch, _straightest_point(sketch))
                size -= 1

            for axis in range(sketch.shape[1]):
                sketch[size, axis] = points[point, axis]
            size += 1


@compiled
def _straightest_point(line: Floats) -> int:
    """Find the index of the inner point at which a polyline bends least, which is the one to drop to simplify it."""
    straightest = 1
    least_bend = np.inf
    for middle in range(1, len(line) - 1):
        bend = _bend(line, middle)
        if bend < least_bend:
            straightest = middle
            least_bend = bend
    return straightest


@compiled
def _bend(line: Floats, middle: int) -> float:
    """Measure a line's bend at a point, as the squared area of the parallelogram on the two segments that meet there.

    The formula holds in any dimension.
    """
    back_square = 0.0
    ahead_square = 0.0
    product = 0.0
    for axis in range(line.shape[1]):
        back = line[middle - 1, axis] - line[middle, axis]
        ahead = line[middle + 1, axis] - line[middle, axis]
        back_square += back * back
        ahead_square += ahead * ahead
        product += back * ahead
    return back_square * ahead_square - product * product


@compiled
def _remove_point(line: Floats, point: int) -> None:
    """Remove one point from a line in place, by shifting the later ones down. That frees the last slot."""
    for moved in range(point, len(line) - 1):
        for axis in range(line.shape[1]):
            line[moved, axis] = line[moved + 1, axis]
