"""A trip's line as the map shows it: a fixed number of points, however long the trip is. No class depends on it."""

import numpy as np

from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.base.kernels import compiled

SKETCH_POINTS = 64


@compiled
def _bend(line: Floats, middle: int) -> float:
    """The squared area of the parallelogram at a point, in any dimension."""
    before = after = both = 0.0
    for axis in range(line.shape[1]):
        back, on = line[middle - 1, axis] - line[middle, axis], line[middle + 1, axis] - line[middle, axis]
        before, after, both = before + back * back, after + on * on, both + back * on
    return before * after - both * both


@compiled
def extend_sketches(sketches: Floats, sizes: Ints, points: Floats, offsets: Ints) -> None:
    """Add each line to its sketch. A full one gives up the point that matters least, as in Visvalingam's method."""
    for row in range(len(sizes)):
        line, size = sketches[row], sizes[row]
        for point in range(offsets[row], offsets[row + 1]):
            if size == len(line):
                least, area = 1, np.inf
                for middle in range(1, size - 1):
                    bend = _bend(line, middle)
                    if bend < area:
                        least, area = middle, bend
                size -= 1
                for moved in range(least, size):
                    for axis in range(line.shape[1]):
                        line[moved, axis] = line[moved + 1, axis]
            for axis in range(line.shape[1]):
                line[size, axis] = points[point, axis]
            size += 1
        sizes[row] = size
