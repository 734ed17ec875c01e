"""How each trip of one pair of gates stands to each cell of a grid: how it winds about it, and how near it comes."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Floats, Ints, Lines
from ray_hodge.base.kernels import compiled

CELLS = 20_000


@dataclass(frozen=True)
class Grid:
    """Arrays have a row for each trip, and a column for each cell."""

    centres: Floats
    turns: NDArray[np.int8]  # counter-clockwise, beyond those of the straight way between the trip's ends
    distances: NDArray[np.float32]

    @classmethod
    def under(cls, trips: Lines) -> Self:
        """A grid over where the trips go. The few that reach furthest, as by a wild fix, do not stretch it."""
        lows, highs = trips.boxes()
        rank = min(max(1, len(trips) // 30), len(trips) - 1)
        low, high = np.sort(lows, axis=0)[rank], np.sort(highs, axis=0)[-1 - rank]
        margin = 0.03 * math.dist(low, high)
        low, spans = low - margin, high - low + 2 * margin
        width = math.sqrt(spans.prod() / CELLS)
        columns, rows = np.ceil(spans / width).astype(int)
        turns, squares = (
            np.zeros((len(trips), rows, columns), np.int8),
            np.empty((len(trips), rows, columns), np.float32),
        )
        _raster((trips.points - low) / width, trips.offsets, turns, squares, np.empty((rows, columns, 3)))
        turns, distances = turns.cumsum(axis=2, dtype=np.int8), np.sqrt(squares) * np.float32(width)
        centres = low + width * np.column_stack(np.divmod(np.arange(rows * columns), columns)[::-1])
        return cls(centres, turns.reshape(len(trips), -1), distances.reshape(len(trips), -1))


def sides_and_distances(points: Floats, trips: Lines) -> tuple[NDArray[np.int8], Floats]:
    """Each trip's turns about each of some points, as a grid counts them, and its distance. A point has a row."""
    turns = np.zeros((len(points), len(trips)), np.int8)
    squares = np.full(turns.shape, np.inf)
    _pass_points(np.ascontiguousarray(points, float), np.ascontiguousarray(trips.points), trips.offsets, turns, squares)
    return turns, np.sqrt(squares)


@compiled
def _pass_points(points: Floats, corners: Floats, offsets: Ints, turns: Any, squares: Floats) -> None:
    """Count where each trip crosses the ray east from each point, once it is closed by a straight way back."""
    for point in range(len(points)):
        for trip in range(len(offsets) - 1):
            for tail in range(offsets[trip], offsets[trip + 1]):
                head = tail + 1 if tail + 1 < offsets[trip + 1] else offsets[trip]
                x0, y0 = corners[tail, 0] - points[point, 0], corners[tail, 1] - points[point, 1]
                x1, y1 = corners[head, 0] - points[point, 0], corners[head, 1] - points[point, 1]
                rise = int(y1 > 0) - int(y0 > 0)
                if rise * (x0 * y1 - y0 * x1) > 0:
                    turns[point, trip] += rise
                if head > tail:
                    squares[point, trip] = min(squares[point, trip], _square_from_origin(x0, y0, x1, y1))


@compiled
def _square_from_origin(x0: float, y0: float, x1: float, y1: float) -> float:
    """The squared distance from the origin to a segment."""
    run, rise = x1 - x0, y1 - y0
    square_length = run * run + rise * rise
    share = min(max(-(x0 * run + y0 * rise) / square_length, 0.0), 1.0) if square_length else 0.0
    return (x0 + share * run) ** 2 + (y0 + share * rise) ** 2


@compiled
def _raster(points: Floats, offsets: Ints, crossings: Any, squares: Any, nearest: Floats) -> None:
    """Mark where trips cross each row, and find their squared distances by two sweeps. Points are in cells."""
    trips, rows, columns = squares.shape
    for trip in range(trips):
        nearest.fill(1e15)
        for tail in range(offsets[trip], offsets[trip + 1]):
            head = tail + 1 if tail + 1 < offsets[trip + 1] else offsets[trip]
            x0, y0, x1, y1 = points[tail, 0], points[tail, 1], points[head, 0], points[head, 1]
            for row in range(max(0, math.ceil(min(y0, y1))), min(rows, math.ceil(max(y0, y1)))):
                column = math.ceil(x0 + (row - y0) * (x1 - x0) / (y1 - y0))
                if column < columns:
                    crossings[trip, row, max(column, 0)] += 1 if y1 < y0 else -1
            steps = min(math.ceil(2 * math.hypot(x1 - x0, y1 - y0)), 20 * (rows + columns)) if head > tail else 1
            for step in range(steps):
                x, y = x0 + (x1 - x0) * step / steps, y0 + (y1 - y0) * step / steps
                _offer(nearest, int(min(max(y + 0.5, 0), rows - 1)), int(min(max(x + 0.5, 0), columns - 1)), x, y)
        for turn in range(2 * rows):  # up the rows, and down again
            row, before = (
                (turn, max(turn - 1, 0)) if turn < rows else (2 * rows - 1 - turn, min(2 * rows - turn, rows - 1))
            )
            for column in range(columns):
                _offer(nearest, row, column, nearest[before, column, 0], nearest[before, column, 1])
                left = max(column - 1, 0)
                _offer(nearest, row, column, nearest[row, left, 0], nearest[row, left, 1])
            for column in range(columns - 1, -1, -1):
                right = min(column + 1, columns - 1)
                _offer(nearest, row, column, nearest[row, right, 0], nearest[row, right, 1])
                squares[trip, row, column] = nearest[row, column, 2]


@compiled
def _offer(nearest: Floats, row: int, column: int, x: float, y: float) -> None:
    """Keep a point as the nearest to a cell, with its squared distance, if it is nearer than the last."""
    square = (x - column) * (x - column) + (y - row) * (y - row)
    if square < nearest[row, column, 2]:
        nearest[row, column, 0], nearest[row, column, 1], nearest[row, column, 2] = x, y, square
