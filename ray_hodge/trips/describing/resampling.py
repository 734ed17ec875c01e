"""A line as a fixed number of points at even steps along it, by which the shapes of trips are compared."""

import numpy as np

from ray_hodge.base.arrays import Floats, Lines
from ray_hodge.domain.kinds import Domain

POINTS = 16


def in_plane(lines: Lines, domain: Domain) -> Lines:
    """Convert lines from the user's coordinates to the domain's plane, without their floors."""
    points = domain.without_floors(lines.points)
    return Lines(domain.frame.to_plane(points), lines.offsets)


def resampled(lines: Lines, domain: Domain) -> Floats:
    """The shapes of lines in the user's coordinates, in metres: by line, by step and by axis."""
    points = in_plane(lines, domain).points
    if not len(lines):
        return np.empty((0, POINTS, points.shape[1]))
    runs = np.diff(points, axis=0)
    steps = np.sqrt(np.einsum("ij,ij->i", runs, runs))
    steps[lines.offsets[1:-1] - 1] = 1  # from one line to the next. Any length above 0 keeps them apart
    along = np.append(0, steps.cumsum())
    wanted = np.linspace(along[lines.offsets[:-1]], along[lines.offsets[1:] - 1], POINTS, axis=1)
    return np.stack([np.interp(wanted, along, axis) for axis in points.T], axis=2) * domain.frame.metres_per_unit
