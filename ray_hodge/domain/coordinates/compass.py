"""Directions in the plane, as seen on the ground. The axes of a coordinate system need not point east and north."""

import numpy as np

from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import InputError
from ray_hodge.domain.coordinates.frame import DEGREES, LOCAL, Frame, convert

POINTS = "east", "north", "west", "south"  # counter-clockwise


class Compass:
    """The compass at one point of a frame's plane. In a local frame, x is east and y is north."""

    def __init__(self, frame: Frame, at: Floats) -> None:
        self._to_ground = np.eye(2)
        if frame.crs == LOCAL or frame.centre:
            return
        try:
            here, *beside = convert(at[:2] + np.array([[0, 0], [1, 0], [0, 1.0]]), frame.crs, DEGREES)
        except InputError:  # a system of another planet, or of a building site
            return
        if np.isfinite([here, *beside]).all():
            steps = (np.array(beside) - here + 180) % 360 - 180
            self._to_ground = steps * [np.cos(np.radians(here[1])), 1]

    @property
    def is_mirrored(self) -> bool:
        """Whether a counter-clockwise turn in the plane is a clockwise one on the ground."""
        return bool(np.linalg.det(self._to_ground) < 0)

    def angles_of(self, directions: Floats) -> Floats:
        """The angles of directions on the ground, counter-clockwise from east."""
        east, north = (directions @ self._to_ground).T
        return np.asarray(np.arctan2(north, east))

    def name_of(self, direction: Floats) -> str:
        return POINTS[int(np.floor(self.angles_of(direction) / (np.pi / 2) + 0.5)) % 4]
