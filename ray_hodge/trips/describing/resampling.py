"""Reducing each trip's line to a fixed number of evenly spaced points, so that the shapes of trips can be compared."""

import numpy as np

from ray_hodge.base.arrays import Floats, Lines, row_norms
from ray_hodge.domain.kinds import Domain

SHAPE_POINTS = 16


def in_plane(lines: Lines, domain: Domain) -> Lines:
    """Convert the paths of trips from the user's coordinates to the flat plane of the mesh, dropping their floors."""
    points = domain.without_floors(lines.points)
    return Lines(domain.frame.to_plane(points), lines.offsets)


def resample_shapes(lines: Lines, domain: Domain) -> Floats:
    """Resample each trip's path as a fixed number of evenly spaced points in metres, so that shapes can be compared.

    The paths are given in the user's coordinates.

    The result is indexed by line, by point and by axis.
    """
    points = in_plane(lines, domain).points
    if not len(lines):
        return np.empty((0, SHAPE_POINTS, points.shape[1]))

    # All lines are measured as one, so that one interpolation serves them all.
    steps = row_norms(np.diff(points, axis=0))
    steps[lines.offsets[1:-1] - 1] = 1  # from one line to the next. Any length above 0 keeps them apart
    arc_lengths = np.append(0, steps.cumsum())

    line_starts = arc_lengths[lines.offsets[:-1]]
    line_ends = arc_lengths[lines.offsets[1:] - 1]
    wanted = np.linspace(line_starts, line_ends, SHAPE_POINTS, axis=1)
    by_axis = [np.interp(wanted, arc_lengths, coordinates) for coordinates in points.T]
    return np.stack(by_axis, axis=2) * domain.frame.metres_per_unit
