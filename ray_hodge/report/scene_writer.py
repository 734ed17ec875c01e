"""Writes points, lines and outlines as a map's scene holds them: flat lists of numbers in the user's coordinates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import shapely
from numpy.typing import ArrayLike

from ray_hodge.base.arrays import Floats, Ints, Lines, groups_of
from ray_hodge.domain.coordinates.frame import Frame
from ray_hodge.report.outlines import rings_of_shapes, simplify_to_budget

FlatLine: TypeAlias = list[float]  # x0, y0, x1, y1 and so on

_RESOLUTION = 1e-6  # as a share of the domain's size


@dataclass(frozen=True)
class SceneWriter:
    """Converts geometry from the plane in which a domain is meshed to lists of rounded user's coordinates, for JSON."""

    frame: Frame
    size: float  # the diagonal of the map, in the plane

    @property
    def user_units(self) -> Floats:
        """The scale from the mesh's plane to the user's coordinates: the length of one unit in the user's x and y."""
        unit_square = self.frame.from_plane(np.array([[0.0, 0.0], [1.0, 1.0]]))
        return unit_square[1] - unit_square[0]

    def flatten(self, points: ArrayLike) -> FlatLine:
        """Convert points of the mesh's plane to a flat list of the user's coordinates for a map, suitably rounded."""
        decimals = math.ceil(-math.log10(_RESOLUTION * self.size * self.user_units[1]))
        user_points = self.frame.from_plane(np.reshape(points, (-1, 2)).astype(float))
        return user_points.round(decimals).ravel().tolist()

    def grouped_lines(self, lines: Lines, line_group: Ints, group_count: int, max_points: int) -> list[list[FlatLine]]:
        """Simplify polylines for a map to a budget of points, and give them as flat lists of coordinates, by group."""
        lines, kept = simplify_to_budget(lines, max_points, _RESOLUTION * self.size)
        numbers = self.flatten(lines.points)
        flat_lines = [numbers[start:stop] for start, stop in pairwise((2 * lines.offsets).tolist())]
        return [[flat_lines[row] for row in rows] for rows in groups_of(line_group[kept], group_count)]

    def rings(self, shapes: Sequence[shapely.Geometry], max_points: int) -> list[list[FlatLine]]:
        """Give each shape's outline for a map, as flat lists of closed loops, simplified to a budget of points."""
        rings, ring_shape = rings_of_shapes(shapes)
        return self.grouped_lines(rings, ring_shape, len(shapes), max_points)
