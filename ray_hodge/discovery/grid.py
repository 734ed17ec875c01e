"""Measures on which side, and how closely, trips pass many points, in order to find the obstacles that they avoid.

A trip is closed into a loop by the straight way back from its end to its start. Its *turns* about a point are the
winding number of that loop, counter-clockwise. Two trips with the same ends passed a point on the same side if they
have the same turns about it.

`sides_and_distances` measures a few points exactly. `Grid` measures some 20,000 at once, much as a picture is drawn. It
marks where a loop crosses each row of cells, and a running sum along the row gives the turns. For distances, the cells
on the trip are given their nearest point of it, and sweeps pass those points on from cell to cell. So a grid's
distances are close, but not exact.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Floats, Ints, Lines
from ray_hodge.base.kernels import compiled, compiled_step

_CELLS = 20_000
_TRIPS_PER_OUTLIER = 30  # on each side, one trip in so many may reach beyond the grid
_MARGIN_SHARE = 0.03  # of the grid's diagonal

# What is kept for each cell during the sweeps: the nearest point of the trip so far, and its squared distance.
_X = 0
_Y = 1
_SQUARE = 2
_FAR_AWAY = 1e15


@dataclass(frozen=True)
class Grid:
    """A grid for finding obstacles that trips avoid, with each trip's turns about each cell and its distance from it.

    `turns` and `distances` have a row for each trip, and a column for each cell.
    """

    centres: Floats  # of the cells, in rows from the south, each from the west
    turns: NDArray[np.int8]
    distances: NDArray[np.float32]

    @classmethod
    def under(cls, trips: Lines) -> Self:
        """Lay a grid over where some trips go, and measure how each trip passes each cell."""
        origin, spans = _extent_of(trips)
        cell_width = math.sqrt(spans.prod() / _CELLS)
        columns, rows = np.ceil(spans / cell_width).astype(int)

        crossings = np.zeros((len(trips), rows, columns), np.int8)
        squares = np.empty((len(trips), rows, columns), np.float32)
        nearest = np.empty((rows, columns, 3))
        _rasterise((trips.points - origin) / cell_width, trips.offsets, crossings, squares, nearest)
        turns = crossings.cumsum(axis=2, dtype=np.int8)
        distances = np.sqrt(squares) * np.float32(cell_width)

        row, column = np.divmod(np.arange(rows * columns), columns)
        centres = origin + cell_width * np.column_stack([column, row])
        return cls(centres, turns.reshape(len(trips), -1), distances.reshape(len(trips), -1))


def sides_and_distances(points: Floats, trips: Lines) -> tuple[NDArray[np.int8], Floats]:
    """Measure on which side each trip passes each point, as its turns about it, and how closely.

    Each point has a row.
    """
    turns = np.zeros((len(points), len(trips)), np.int8)
    squares = np.full(turns.shape, np.inf)
    corners = np.ascontiguousarray(trips.points)
    _measure_points(np.ascontiguousarray(points, float), corners, trips.offsets, turns, squares)
    return turns, np.sqrt(squares)


def _extent_of(trips: Lines) -> tuple[Floats, Floats]:
    """Find the south-west corner, and the width and height, of a box round most of some trips.

    The few trips that reach furthest, as by a wild fix, do not stretch it.
    """
    lows, highs = trips.boxes()
    outliers = max(1, len(trips) // _TRIPS_PER_OUTLIER)
    outliers = min(outliers, len(trips) - 1)
    low = np.sort(lows, axis=0)[outliers]
    high = np.sort(highs, axis=0)[-1 - outliers]

    margin = _MARGIN_SHARE * math.dist(low, high)
    return low - margin, high - low + 2 * margin


@compiled
def _measure_points(points: Floats, corners: Floats, offsets: Ints, turns: Any, squares: Floats) -> None:
    """Fill in how closely each trip passes each point, as a squared distance, and on which side, as its turns about it.

    The turns are its crossings of the ray that runs east from the point.
    """
    for point in range(len(points)):
        for trip in range(len(offsets) - 1):
            for tail in range(offsets[trip], offsets[trip + 1]):
                head = tail + 1 if tail + 1 < offsets[trip + 1] else offsets[trip]
                x0 = corners[tail, 0] - points[point, 0]
                y0 = corners[tail, 1] - points[point, 1]
                x1 = corners[head, 0] - points[point, 0]
                y1 = corners[head, 1] - points[point, 1]

                rise = int(y1 > 0) - int(y0 > 0)  # 1 if it crosses the point's level northwards, and -1 if southwards
                cross_product = x0 * y1 - y0 * x1
                if rise * cross_product > 0:
                    turns[point, trip] += rise

                if head > tail:  # the way back is no part of the trip
                    squares[point, trip] = min(squares[point, trip], _square_from_origin(x0, y0, x1, y1))


@compiled
def _square_from_origin(x0: float, y0: float, x1: float, y1: float) -> float:
    """Measure the squared distance from the origin to a line segment."""
    run = x1 - x0
    rise = y1 - y0
    square_length = run * run + rise * rise

    share = 0.0  # of the way along the segment, at which it is nearest
    if square_length:
        share = -(x0 * run + y0 * rise) / square_length
        share = min(max(share, 0.0), 1.0)
    return (x0 + share * run) ** 2 + (y0 + share * rise) ** 2


@compiled
def _rasterise(points: Floats, offsets: Ints, crossings: Any, squares: Any, nearest: Floats) -> None:
    """Draw trips onto a grid, to tell on which side and how closely each passes each cell.

    It fills in where each trip crosses the rows, and its squared distance from each cell.

    Lengths are in cells. `nearest` is space to work in.
    """
    trip_count, rows, columns = squares.shape
    for trip in range(trip_count):
        nearest.fill(_FAR_AWAY)
        for tail in range(offsets[trip], offsets[trip + 1]):
            head = tail + 1 if tail + 1 < offsets[trip + 1] else offsets[trip]
            x0 = points[tail, 0]
            y0 = points[tail, 1]
            x1 = points[head, 0]
            y1 = points[head, 1]
            is_way_back = head <= tail
            _mark_crossings(crossings, trip, x0, y0, x1, y1)
            _offer_segment(nearest, x0, y0, x1, y1, is_way_back)

        # Two sweeps, up the rows and down again, carry the nearest points to every cell.
        for row in range(rows):
            _sweep_row(nearest, row, max(row - 1, 0))
        for row in range(rows - 1, -1, -1):
            _sweep_row(nearest, row, min(row + 1, rows - 1))
            for column in range(columns):
                squares[trip, row, column] = nearest[row, column, _SQUARE]


@compiled_step
def _mark_crossings(crossings: Any, trip: int, x0: float, y0: float, x1: float, y1: float) -> None:
    """Record where one step of a trip crosses a grid's rows, so that sums along a row give its turns about each cell.

    The first cell east of each crossing gets +1 if the step runs south, and -1 if north.
    """
    _, rows, columns = crossings.shape
    first_row = max(0, math.ceil(min(y0, y1)))
    stop_row = min(rows, math.ceil(max(y0, y1)))
    for row in range(first_row, stop_row):
        x = x0 + (row - y0) * (x1 - x0) / (y1 - y0)
        column = math.ceil(x)
        if column < columns:
            crossings[trip, row, max(column, 0)] += 1 if y1 < y0 else -1


@compiled_step
def _offer_segment(nearest: Floats, x0: float, y0: float, x1: float, y1: float, is_way_back: bool) -> None:
    """Start a map of each grid cell's distance from a trip, by offering points along one of its steps to their cells.

    About two points are taken for each cell's length.
    """
    rows, columns, _ = nearest.shape
    if is_way_back:
        steps = 1  # only its start is a part of the trip
    else:
        length = math.hypot(x1 - x0, y1 - y0)
        steps = min(math.ceil(2 * length), 20 * (rows + columns))  # bounded, as a wild fix may be very far away

    for step in range(steps):
        x = x0 + (x1 - x0) * step / steps
        y = y0 + (y1 - y0) * step / steps
        row = int(min(max(y + 0.5, 0), rows - 1))
        column = int(min(max(x + 0.5, 0), columns - 1))
        _offer(nearest, row, column, x, y)


@compiled_step
def _sweep_row(nearest: Floats, row: int, previous_row: int) -> None:
    """Spread a map of distances from a trip along one grid row: each cell tries its neighbours' nearest points.

    The neighbours are in the previous row, and on either side.
    """
    columns = nearest.shape[1]
    for column in range(columns):
        _offer(nearest, row, column, nearest[previous_row, column, _X], nearest[previous_row, column, _Y])
        left = max(column - 1, 0)
        _offer(nearest, row, column, nearest[row, left, _X], nearest[row, left, _Y])
    for column in range(columns - 1, -1, -1):
        right = min(column + 1, columns - 1)
        _offer(nearest, row, column, nearest[row, right, _X], nearest[row, right, _Y])


@compiled_step
def _offer(nearest: Floats, row: int, column: int, x: float, y: float) -> None:
    """Update a grid cell's nearest known point of a trip, and its squared distance, if the given point is nearer."""
    square = (x - column) * (x - column) + (y - row) * (y - row)
    if square < nearest[row, column, _SQUARE]:
        nearest[row, column, _X] = x
        nearest[row, column, _Y] = y
        nearest[row, column, _SQUARE] = square
