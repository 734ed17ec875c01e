"""Longitudes made continuous across the antimeridian."""

from collections.abc import Sequence

import numpy as np
import shapely

from ray_hodge.base.arrays import Bools, Floats


def narrowest(west: Floats, east: Floats) -> tuple[float, float]:
    """The western end and the width of the shortest arc that holds these ranges of longitude."""
    order = np.argsort(west % 360)
    starts = west[order] % 360
    ends = starts + (east - west)[order]
    reached = np.maximum(np.maximum.accumulate(ends), ends.max() - 360)
    gaps = np.append(starts[1:], starts[0] + 360) - reached
    return float(starts[(gaps.argmax() + 1) % len(starts)]), float(360 - gaps.max())


def about(points: Floats, meridian: float) -> Floats:
    """Moved by whole turns to within half a turn of a meridian."""
    return points - 360 * np.round((points - meridian) / 360) * [1, 0]


def middle_across(geometries: Sequence[shapely.Geometry]) -> float | None:
    """The central meridian of shapes that cross the antimeridian. None if they are best taken as they are written.

    They cross it if that makes them span under half the globe, or if they reach it and leave a gap elsewhere.
    """
    lon = shapely.get_coordinates(geometries)[:, 0]
    if not len(lon) or np.ptp(lon) <= 180 or np.abs(lon).max() > 360:
        return None
    start, width = narrowest(lon, lon)
    parts = shapely.get_parts(geometries)
    west, _, east, _ = shapely.bounds(parts[~shapely.is_empty(parts)]).T
    if width >= 180 or (east - west == 360).any():
        start, width = narrowest(west, east)
        if width >= 360 or np.abs(lon).max() < 180:
            return None
    middle = start + width / 2
    return middle - 360 * (start + width > 360)


def have_long_edges(geometries: Sequence[shapely.Geometry]) -> Bools:
    """Whether each has an edge that goes the long way round the globe, but not all the way."""
    parts, owner = shapely.get_parts(geometries, return_index=True)
    points, part = shapely.get_coordinates(parts, return_index=True)
    steps = np.abs(np.diff(points[:, 0]))
    is_long = (steps > 180) & (steps < 360) & (np.diff(part) == 0)
    return np.isin(np.arange(len(geometries)), owner[part[1:][is_long]])
