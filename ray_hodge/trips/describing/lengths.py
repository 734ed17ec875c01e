"""How long trips are, in metres on the ground."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pyproj

from ray_hodge.base.arrays import Bools, Floats, Lines, offsets_of
from ray_hodge.domain.coordinates.frame import LOCAL, Frame, convert
from ray_hodge.domain.kinds import Domain

_ROUNDING = 1e-9  # degrees


def lines_of(parts: Sequence[Floats]) -> Lines:
    return Lines(np.concatenate(parts) if parts else np.empty((0, 2)), offsets_of([len(part) for part in parts]))


def lengths_of(lines: Lines, domain: Domain) -> Floats:
    """The length of each line, whose points are in the user's coordinates."""
    if not len(lines):
        return np.empty(0)
    points = domain.without_floors(lines.points)
    steps = np.append(_steps(points, domain.frame), 0)
    steps[lines.offsets[1:] - 1] = 0
    return np.add.reduceat(steps, lines.offsets[:-1])


def _steps(points: Floats, frame: Frame) -> Floats:
    """The metres from each point to the next; on the ellipsoid if possible, as a projection's may be far from true."""
    runs = np.diff(frame.to_plane(points), axis=0)
    flat = np.sqrt(np.einsum("ij,ij->i", runs, runs)) * frame.metres_per_unit
    if not len(flat) or not (globe := _globe(frame.crs)):
        return flat
    name, ellipsoid, degrees_per_unit = globe
    true = np.asarray(ellipsoid.line_lengths(*degrees_per_unit * convert(points[:, :2], frame.crs, name).T))
    return np.where(np.isfinite(true), true, flat) * ~_are_round_the_back(points, frame)


def _are_round_the_back(points: Floats, frame: Frame) -> Bools:
    """Whether each step is part of the way by the pole that `Tracks.round_the_back` puts in, which nobody went."""
    if not frame.centre:
        return np.zeros(len(points) - 1, bool)
    is_at_back = np.abs(np.abs(points[:, 0] - frame.centre[0]) - 180) < _ROUNDING
    is_at_pole = np.abs(points[:, 1] - 90) < _ROUNDING
    return is_at_back[:-1] & is_at_back[1:] & (is_at_pole[:-1] | is_at_pole[1:])


@cache
def _globe(crs: str) -> tuple[str, Any, float] | None:
    """The geographic system under a CRS, its ellipsoid, and the degrees in its unit."""
    globe = None if crs == LOCAL else pyproj.CRS(crs).geodetic_crs
    if globe is None or not (ellipsoid := globe.get_geod()):
        return None
    return globe.to_string(), ellipsoid, np.degrees(globe.axis_info[0].unit_conversion_factor)
