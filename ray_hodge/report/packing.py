"""Making the report's data small: lines as whole steps on a grid, and each repeated item stored once."""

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
from ray_hodge.trips.describing.lengths import lines_of

MOST_POINTS = 200_000
_RESOLUTION = 1e-4  # of the trips' typical extent


class Pool:
    """Items that are stored once, and known by their numbers. Most pairs are the same at every level of detail."""

    def __init__(self) -> None:
        self.items: list[Any] = []
        self._numbers: dict[str, int] = {}

    def number_of(self, item: Any) -> int:
        number = self._numbers.setdefault(json.dumps(item), len(self.items))
        if number == len(self.items):
            self.items.append(item)
        return number


class PackedLines(NamedTuple):
    """Lines as stretches. A stretch is its floor, then x and y of its first point, then the steps to its others."""

    stretches: list[list[list[int]]]  # of each line
    unit: float
    error: float  # the metres by which a line may be off


def packed(parts: Sequence[Floats], scene: Json) -> PackedLines:
    if not parts:
        return PackedLines([], 1.0, 0.0)
    lines = lines_of(parts)
    floors = lines.points[:, 2] if scene["floors"] else np.zeros(len(lines.points))
    stretches, owner = Lines(lines.points[:, :2] * [scene["x_scale"], 1], lines.offsets).split_by(floors)
    stretch_floors = floors[stretches.offsets[:-1]].astype(int).tolist()

    low, high = Lines(stretches.points, lines.offsets).boxes()
    extent = float(np.median(np.hypot(*(high - low).T))) or math.dist(*np.reshape(scene["bounds"], (2, 2))) or 1
    unit = _RESOLUTION * extent
    thin, tolerance = _thinned(stretches, unit)

    grid = np.rint(thin.points / unit).astype(np.int64)
    steps = np.diff(grid, axis=0, prepend=0)
    steps[thin.offsets[:-1]] = grid[thin.offsets[:-1]]
    numbers = steps.ravel().tolist()
    bounds = pairwise(offsets_of(2 * thin.sizes))
    written = [[floor, *numbers[first:stop]] for floor, (first, stop) in zip(stretch_floors, bounds, strict=True)]
    by_line = [[written[row] for row in rows] for rows in groups_of(owner, len(parts))]
    return PackedLines(by_line, unit, (tolerance + unit) * scene["metres_per_unit"])


def _thinned(lines: Lines, tolerance: float) -> tuple[Lines, float]:
    """Lines with few enough points, and the tolerance that it took."""
    lines = lines.between(lines.first, lines.last)  # so that a lone point is a line too
    shapes = shapely.linestrings(lines.points, indices=rows_of(lines.offsets))
    while True:
        thin = points_of(shapely.simplify(shapes, tolerance, preserve_topology=False))
        if len(thin.points) <= max(MOST_POINTS, 4 * len(shapes)):
            return thin, tolerance
        tolerance *= 3
