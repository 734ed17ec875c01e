"""Makes the HTML report's data small, by writing lines as whole steps on a grid and storing repeated items once."""

import json
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import shapely

from ray_hodge.base.arrays import Floats, Lines, groups_of, offsets_of, rows_of
from ray_hodge.report.outlines import points_of
from ray_hodge.report.scene import Json
from ray_hodge.trips.describing.lengths import concatenate_lines

MAX_POINTS = 200_000
_MIN_POINTS_PER_LINE = 4  # on average. With very many lines, this goes before MAX_POINTS
_RESOLUTION = 1e-4  # the grid's step, as a share of the trips' typical extent


class Pool:
    """A list of JSON values in which each is stored once, so that a report can refer to it by its index.

    It saves much, as most pairs of places are the same at every level of detail.
    """

    def __init__(self) -> None:
        self.items: list[Any] = []
        self._index_by_json: dict[str, int] = {}

    def add(self, item: Any) -> int:
        """Store a JSON value once for a report, reusing any equal one, and give its index in the pool."""
        key = json.dumps(item)
        if key not in self._index_by_json:
            self._index_by_json[key] = len(self.items)
            self.items.append(item)
        return self._index_by_json[key]


class PackedLines(NamedTuple):
    """The lines of trips as whole numbers on a grid, which take little room as JSON.

    Each line is a list of stretches, which each stay on one floor. A stretch is its floor, then x and y of its first
    point, then the steps to its other points. So [0, 10, 20, 1, -2] goes from (10, 20) to (11, 18) on floor 0.
    """

    stretches: list[list[list[int]]]  # of each line
    unit: float  # the grid's step, in units of the user's y
    error: float  # the metres by which a line may be off


def pack_lines(trip_lines: Sequence[Floats], scene: Json) -> PackedLines:
    """Simplify the lines of trips, and write them as whole steps on a grid, for the report's map."""
    if not trip_lines:
        return PackedLines([], 1.0, 0.0)

    lines = concatenate_lines(trip_lines)
    floors = lines.points[:, 2] if scene["floors"] else np.zeros(len(lines.points))
    scaled = Lines(lines.points[:, :2] * [scene["x_scale"], 1], lines.offsets)
    stretches, stretch_line = scaled.split_by(floors)
    stretch_floors = floors[stretches.offsets[:-1]].astype(int).tolist()

    unit = _RESOLUTION * _typical_extent(scaled, scene)
    simplified, tolerance = _simplify(stretches, unit)

    numbers = _grid_steps(simplified, unit)
    bounds = pairwise(offsets_of(2 * simplified.sizes))
    packed = [[floor, *numbers[start:stop]] for floor, (start, stop) in zip(stretch_floors, bounds, strict=True)]
    by_line = [[packed[row] for row in rows] for rows in groups_of(stretch_line, len(trip_lines))]
    return PackedLines(by_line, unit, error=(tolerance + unit) * scene["metres_per_unit"])


def _typical_extent(lines: Lines, scene: Json) -> float:
    """Measure how large a typical trip is on a map, to set the precision with which a report stores trips' paths.

    It is the median diagonal of their bounding boxes. If that is 0, it is the map's diagonal, or else 1.
    """
    low, high = lines.boxes()
    diagonals = np.hypot(*(high - low).T)
    return float(np.median(diagonals)) or math.dist(*np.reshape(scene["bounds"], (2, 2))) or 1


def _simplify(lines: Lines, tolerance: float) -> tuple[Lines, float]:
    """Simplify lines ever more coarsely until they have few enough points, and give the tolerance that it took."""
    lines = lines.between(lines.first, lines.last)  # so that a lone point is a line too
    shapes = shapely.linestrings(lines.points, indices=rows_of(lines.offsets))
    max_points = max(MAX_POINTS, _MIN_POINTS_PER_LINE * len(shapes))

    while True:
        simplified = points_of(shapely.simplify(shapes, tolerance, preserve_topology=False))
        if len(simplified.points) <= max_points:
            return simplified, tolerance
        tolerance *= 3


def _grid_steps(lines: Lines, unit: float) -> list[int]:
    """Encode polylines compactly as one list of integers on a grid: x and y of each first point, and then its steps."""
    grid = np.rint(lines.points / unit).astype(np.int64)
    steps = np.diff(grid, axis=0, prepend=0)
    firsts = lines.offsets[:-1]
    steps[firsts] = grid[firsts]
    return steps.ravel().tolist()
