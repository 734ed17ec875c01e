"""Keeps the highest number that each mover's trips have had, from which its next trip is numbered."""

import numpy as np

from ray_hodge.base.arrays import Ints
from ray_hodge.region.homes.state.columns import Part, stored


class Numbering(Part):
    """The highest number that a trip of each mover has had. It never falls, so no `trip` event's key is used twice."""

    trips: Ints = stored(0)

    def raise_to(self, rows: Ints, numbers: Ints) -> None:
        """Raise each mover's highest trip number to the given one, unless it is higher already."""
        np.maximum.at(self.trips, rows, numbers)
