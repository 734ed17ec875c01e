"""A town of square blocks with a gate on each side, and a fleet that drives to and fro along its streets."""

from dataclasses import dataclass

import numpy as np
import polars as pl
import shapely

SIDE = 10  # blocks, 10 m apart
STEPS = 100  # fixes from one gate to the other
GATES = {"West": (-20, 50, 1), "East": (120, 50, 1)}  # smaller than a step


def blocks():
    return {
        f"block {x} {y}": shapely.box(10 * x + 2, 10 * y + 2, 10 * x + 8, 10 * y + 8) for x, y in np.ndindex(SIDE, SIDE)
    }


@dataclass(frozen=True)
class Fleet:
    """Vehicles that each drive to and fro along one street of the town, starting at different points of the way."""

    size: int
    late: int = 0  # one vehicle in so many sends every other 25 s newest first

    def fixes(self, first, stop):
        """Return the fixes numbered from `first` up to `stop`. Fix i is of vehicle i % size, at second i // size."""
        time, vehicle = np.divmod(np.arange(first, stop), self.size)
        if self.late:
            stretch, offset = np.divmod(time, 25)
            is_reversed = (vehicle % self.late == 1) & (stretch % 2 == 0)
            time = np.where(is_reversed, 25 * stretch + 24 - offset, time)

        step = np.abs((time + vehicle) % (2 * STEPS) - STEPS)
        street = 10.0 * (vehicle // STEPS % (SIDE + 1))
        x = np.interp(step, [0, 10, STEPS - 10, STEPS], [-20, -1, 101, 120])
        y = 50 + (street - 50) * np.interp(step, [0, 10, STEPS - 10, STEPS], [0, 1, 1, 0])
        table = pl.DataFrame({"track": vehicle, "time": 1_700_000_000 + time, "x": x.round(3), "y": y.round(3)})
        return table.with_columns(track=pl.format("vehicle {}", "track"))

    def body(self, first, stop):
        return self.fixes(first, stop).write_json().encode()

    def trips(self, seconds):
        """Count the trips that end in the first seconds: one for each time at a gate's centre but a vehicle's first."""
        vehicle = np.arange(self.size)
        at_gates = (vehicle + seconds - 1) // STEPS - (vehicle - 1) // STEPS
        return int(np.maximum(at_gates - 1, 0).sum())
