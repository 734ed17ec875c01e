"""Measuring how long trips are, in metres on the ground."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pyproj

from ray_hodge.base.arrays import Bools, Floats, Lines, offsets_of, row_norms
from ray_hodge.domain.coordinates.frame import LOCAL, Frame, convert
from ray_hodge.domain.kinds import Domain

_ROUNDING_DEGREES = 1e-9


class _Globe(NamedTuple):
    """The ellipsoid and the longitudes and latitudes behind a coordinate system, on which true lengths are measured."""

    crs: str
    ellipsoid: pyproj.Geod
    degrees_per_unit: float


def concatenate_lines(parts: Sequence[Floats]) -> Lines:
    """Pack the point arrays of several polylines, such as trips, into one `Lines`, to work on all at once."""
    points = np.concatenate(parts) if parts else np.empty((0, 2))
    return Lines(points, offsets_of([len(part) for part in parts]))


def lengths_of(lines: Lines, domain: Domain) -> Floats:
    """Measure the length in metres of each line, whose points are in the user's coordinates."""
    if not len(lines):
        return np.empty(0)
    points = domain.without_floors(lines.points)
    steps = np.append(_step_lengths(points, domain.frame), 0)
    steps[lines.offsets[1:] - 1] = 0  # from one line to the next
    return np.add.reduceat(steps, lines.offsets[:-1])


def _step_lengths(points: Floats, frame: Frame) -> Floats:
    """Measure the metres from each point to the next.

    They are measured on the ellipsoid if possible, as lengths in a projection may be far from true.
    """
    in_plane = row_norms(np.diff(frame.to_plane(points), axis=0)) * frame.metres_per_unit
    if not len(in_plane):
        return in_plane
    globe = _globe_under(frame.crs)
    if globe is None:
        return in_plane

    longitudes, latitudes = globe.degrees_per_unit * convert(points[:, :2], frame.crs, globe.crs).T
    on_ellipsoid = np.asarray(globe.ellipsoid.line_lengths(longitudes, latitudes))
    lengths = np.where(np.isfinite(on_ellipsoid), on_ellipsoid, in_plane)
    lengths[_are_polar_detours(points, frame)] = 0
    return lengths


def _are_polar_detours(points: Floats, frame: Frame) -> Bools:
    """Tell which steps of a track are an artificial detour by the pole, so that they do not count in its length.

    `avoid_far_meridian` puts them in.
    """
    if not frame.centre:
        return np.zeros(len(points) - 1, bool)
    degrees_from_centre = np.abs(points[:, 0] - frame.centre[0])
    is_on_far_meridian = np.abs(degrees_from_centre - 180) < _ROUNDING_DEGREES
    is_at_pole = np.abs(points[:, 1] - 90) < _ROUNDING_DEGREES

    follows_far_meridian = is_on_far_meridian[:-1] & is_on_far_meridian[1:]
    touches_pole = is_at_pole[:-1] | is_at_pole[1:]
    return follows_far_meridian & touches_pole


@cache
def _globe_under(crs: str) -> _Globe | None:
    """Find the geographic system and the ellipsoid on which a coordinate system is based, if it has any."""
    if crs == LOCAL:
        return None
    geodetic = pyproj.CRS(crs).geodetic_crs
    if geodetic is None:
        return None
    ellipsoid = geodetic.get_geod()
    if not ellipsoid:
        return None

    radians_per_unit = geodetic.axis_info[0].unit_conversion_factor
    return _Globe(geodetic.to_string(), ellipsoid, np.degrees(radians_per_unit))
