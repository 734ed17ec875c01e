"""How long trips are, in metres on the ground."""

from collections.abc import Sequence

import numpy as np
import pyproj

from ray_hodge.base.arrays import Floats, Lines, blocks_of, offsets_of
from ray_hodge.domain.frame import LOCAL, Frame, convert
from ray_hodge.domain.graph import Graph
from ray_hodge.domain.plan import Plan
from ray_hodge.trips.records import Trip


def lines_of(trips: Sequence[Trip]) -> Lines:
    points = np.concatenate([trip.line for trip in trips]) if trips else np.empty((0, 2))
    return Lines(points, offsets_of([len(trip.line) for trip in trips]))


def lengths_of(trips: Sequence[Trip], domain: Plan | Graph) -> Floats:
    blocks = blocks_of(offsets_of([len(trip.line) for trip in trips]))
    return np.concatenate([np.empty(0), *(_lengths(lines_of(trips[block]), domain) for block in blocks)])


def _lengths(lines: Lines, domain: Plan | Graph) -> Floats:
    points = lines.points[:, :2] if isinstance(domain, Plan) else lines.points  # a floor's number is no height
    steps = np.append(_steps(points, domain.frame), 0)
    steps[lines.offsets[1:] - 1] = 0
    return np.add.reduceat(steps, lines.offsets[:-1])


def _steps(points: Floats, frame: Frame) -> Floats:
    """The metres from each point to the next; on the ellipsoid if possible, as a projection's may be far from true."""
    runs = np.diff(frame.to_plane(points), axis=0)
    flat = np.sqrt(np.einsum("ij,ij->i", runs, runs)) * frame.metres_per_unit
    globe = None if frame.crs == LOCAL else pyproj.CRS(frame.crs).geodetic_crs
    if globe is None or not (ellipsoid := globe.get_geod()) or not len(flat):
        return flat
    degrees_per_unit = np.degrees(globe.axis_info[0].unit_conversion_factor)
    lon, lat = degrees_per_unit * convert(points[:, :2], frame.crs, globe.to_string()).T
    true = np.asarray(ellipsoid.line_lengths(lon, lat))
    return np.where(np.isfinite(true), true, flat)
