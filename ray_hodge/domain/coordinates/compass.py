"""Converts directions in the flat plane that the mesh lies in to compass directions on the ground.

The axes of a coordinate system need not point east and north, and they may even be mirrored.
"""

import numpy as np

from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import InputError
from ray_hodge.domain.coordinates.frame import DEGREES, LOCAL, Frame, convert

COMPASS_POINTS = "east", "north", "west", "south"  # counter-clockwise


class Compass:
    """Converts directions in the mesh's plane to compass directions on the ground, near one position.

    In a local frame, and in a frame of degrees, x is east and y is north.
    """

    def __init__(self, frame: Frame, at: Floats) -> None:
        # Row 0 is a step along x, and row 1 a step along y, each as its parts to the east and to the north.
        self._to_ground = np.eye(2)
        if frame.crs == LOCAL or frame.centre:
            return

        positions = at[:2] + np.array([[0, 0], [1, 0], [0, 1.0]])
        try:
            here, *beside = convert(positions, frame.crs, DEGREES)
        except InputError:  # a system of another planet, or of a building site
            return

        if np.isfinite([here, *beside]).all():
            steps_in_degrees = (np.array(beside) - here + 180) % 360 - 180
            latitude = np.radians(here[1])
            self._to_ground = steps_in_degrees * [np.cos(latitude), 1]

    @property
    def is_mirrored(self) -> bool:
        """Whether a counter-clockwise turn in the plane is a clockwise one on the ground."""
        return bool(np.linalg.det(self._to_ground) < 0)

    def angles_of(self, directions: Floats) -> Floats:
        """Convert directions in the plane to angles on the ground, in radians counter-clockwise from east."""
        east, north = (directions @ self._to_ground).T
        return np.asarray(np.arctan2(north, east))

    def name_of(self, direction: Floats) -> str:
        """Name a direction in the plane by the nearest of east, north, west and south."""
        quarter_turns = self.angles_of(direction) / (np.pi / 2)
        nearest = int(np.floor(quarter_turns + 0.5))
        return COMPASS_POINTS[nearest % 4]
