"""Makes longitudes continuous across the antimeridian.

A domain round Fiji has longitudes near 180 and near -180. Taken as they are written, they span the globe. Once -179 is
shifted to 181, they span a few degrees, and plane geometry works on them.
"""

from collections.abc import Sequence

import numpy as np
import shapely

from ray_hodge.base.arrays import Bools, Floats


def narrowest_arc(west: Floats, east: Floats) -> tuple[float, float]:
    """Find the shortest arc of longitude that holds all the given ranges, and return its western end and its width."""
    order = np.argsort(west % 360)
    starts = west[order] % 360
    ends = starts + (east - west)[order]

    # The arc is all that the widest gap leaves. A range that runs past 360 also covers the start of the circle.
    covered_up_to = np.maximum(np.maximum.accumulate(ends), ends.max() - 360)
    next_starts = np.append(starts[1:], starts[0] + 360)
    gaps = next_starts - covered_up_to
    after_widest_gap = (gaps.argmax() + 1) % len(starts)
    return float(starts[after_widest_gap]), float(360 - gaps.max())


def shift_near(points: Floats, meridian: float) -> Floats:
    """Shift the longitudes of points by multiples of 360°, to within 180° of a meridian."""
    turns = np.round((points - meridian) / 360)
    return points - 360 * turns * [1, 0]


def central_meridian(geometries: Sequence[shapely.Geometry]) -> float | None:
    """Find the central meridian of shapes that cross the antimeridian, or None if they are best taken as written.

    They cross it if that makes them span under half the globe, or if they reach it and leave a gap elsewhere.
    """
    longitudes = shapely.get_coordinates(geometries)[:, 0]
    if not len(longitudes) or np.ptp(longitudes) <= 180 or np.abs(longitudes).max() > 360:
        return None

    start, width = narrowest_arc(longitudes, longitudes)
    parts = shapely.get_parts(geometries)
    west, _, east, _ = shapely.bounds(parts[~shapely.is_empty(parts)]).T
    if width >= 180 or (east - west == 360).any():
        # The vertices alone do not tell, so look for a gap between whole shapes.
        start, width = narrowest_arc(west, east)
        if width >= 360 or np.abs(longitudes).max() < 180:
            return None

    middle = start + width / 2
    return middle - 360 if start + width > 360 else middle


def have_long_edges(geometries: Sequence[shapely.Geometry]) -> Bools:
    """Tell for each shape whether it has an edge that goes the long way round the globe, but not all the way."""
    parts, shape_of_part = shapely.get_parts(geometries, return_index=True)
    points, part_of_point = shapely.get_coordinates(parts, return_index=True)

    steps = np.abs(np.diff(points[:, 0]))
    is_within_part = np.diff(part_of_point) == 0
    is_long = (steps > 180) & (steps < 360) & is_within_part
    long_parts = part_of_point[1:][is_long]
    return np.isin(np.arange(len(geometries)), shape_of_part[long_parts])
