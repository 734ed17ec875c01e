"""Coordinate systems, and the frame that converts a domain's coordinates to the plane in which all geometry is done.

Meshing and walking need a flat plane with the same unit along both axes. A user's coordinates are of three kinds:

- Local ones are plain x and y, with no place on the globe. They are the plane already, and a unit counts as a metre.
- Projected ones, such as UTM, are the plane already too. The frame only notes how many metres a unit is.
- Degrees are scaled to metres about the domain's centre. With the centre at 10° E and 60° N, the position 10.002° E,
  60.001° N becomes about (111, 111).

That scaling is affine, so a line that is straight in longitude and latitude stays straight, as GeoJSON has it. It
distorts lengths far from the centre, but it never changes the side on which a line passes an obstacle.
"""

import math
import re
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
import pyproj
import shapely
from pyproj.network import is_network_enabled, set_network_enabled  # type: ignore[attr-defined]

from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import InputError
from ray_hodge.domain.coordinates.meridians import narrowest_arc

LOCAL = "local"
DEGREES = "EPSG:4326"
MAX_COORDINATE = 1e10

# The distance between floors, where the floor is one more coordinate. No two points of one floor are so far apart.
FLOORS_APART = 100 * MAX_COORDINATE

# Beyond this latitude, a line that is straight in degrees is far from straight on the ground.
NEAR_POLE = 88.0

# Positions stay in a pole's part of the globe if nearly all of them are beyond this latitude.
_POLAR_CAP = 50.0
_POLAR_SYSTEMS = {1: "EPSG:3995", -1: "EPSG:3031"}  # by the sign of the latitude

_METRES_PER_DEGREE = 111_195.0
_CIRCLE_SIDES = 128

# A domain that is drawn about (0, 0) stays within so many units of it.
_NEAR_ORIGIN = 30

# A projection's scale counts only if it differs from 1 by more than the first of these, and by less than the second.
_MIN_SCALE_ERROR = 0.01
_MAX_SCALE_ERROR = 20

# Matches the definitions of coordinate systems that would make PROJ open a file.
_NAMES_A_FILE = re.compile(
    r"""(grids|file|model)\s*=(?!\s*@null(?![^\s"]))|init\s*=(?!\s*(epsg|esri):\d+(?!\S))|PARAMETERFILE|PROJ4_GRIDS""",
    re.IGNORECASE,
)


def could_be_degrees(points: Floats) -> bool:
    """Tell whether all the points are within the range of longitudes and latitudes."""
    return bool((np.abs(points) <= [180, 90]).all())


def near_origin(points: Floats) -> bool:
    """Tell whether a map is drawn about (0, 0), as a made-up one is, so that a fix at (0, 0) may be real.

    In any other domain, a fix at (0, 0) means that the receiver had no position.
    """
    if not len(points):
        return False
    is_small = np.abs(points).max() < _NEAR_ORIGIN
    return bool(is_small and np.abs(points).min(axis=0).max() <= np.ptp(points, axis=0).max())


def polar_system(latitudes: Floats) -> str | None:
    """Choose a polar stereographic system for positions that come close to a pole and stay in its part of the globe.

    For any other positions, return None.
    """
    for sign, system in _POLAR_SYSTEMS.items():
        polewards = sign * latitudes[np.abs(latitudes) <= 90]
        if len(polewards) and polewards.max() > NEAR_POLE and np.quantile(polewards, 0.01) > _POLAR_CAP:
            return system
    return None


def parse_crs(text: str, where: str) -> str:
    """Check the name or definition of a coordinate system, and return the system's usual name.

    `where` is the flag or the file that gave the text. Only a flag may give a definition that refers to a file.
    """
    if text.strip().lower() == LOCAL:
        return LOCAL

    is_from_flag = where.startswith("--")
    try:
        crs = None if not is_from_flag and _NAMES_A_FILE.search(text) else pyproj.CRS(text)
    except (pyproj.exceptions.CRSError, RecursionError, UnicodeError):
        flag = "" if is_from_flag else "--crs "
        raise InputError(
            f"{where}: {text[:80]!r} is not a known coordinate system. "
            f"Give {flag}a code such as EPSG:32616, or 'local' for plain x and y."
        ) from None

    if crs is None or (not is_from_flag and _NAMES_A_FILE.search(crs.to_wkt())):
        raise InputError(f"{where}: the coordinate system names another file, which is not opened. Give --crs a code.")
    if not (crs.is_geographic or crs.is_projected or crs.is_engineering):
        raise InputError(
            f"{where}: {text[:80]} ({crs.name}) is no system for maps. Give a geographic or projected one."
        )

    if crs.is_engineering and crs.axis_info[0].unit_conversion_factor == 1:
        return LOCAL
    if crs.equals(DEGREES, ignore_axis_order=True):
        return DEGREES
    return crs.to_string()


@cache
def is_geographic(crs: str) -> bool:
    """Tell whether a coordinate system's coordinates are longitude and latitude."""
    return crs != LOCAL and pyproj.CRS(crs).is_geographic


def convert(points: Floats, source: str, target: str) -> Floats:
    """Convert points from one coordinate system to another. If either system is local, they stay as they are."""
    if source == target or LOCAL in (source, target):
        return points

    # With PROJ_NETWORK set, a file's datum would decide which grids are downloaded.
    was_online = is_network_enabled()
    if was_online:
        set_network_enabled(False)
    try:
        return np.column_stack(_transformer(source, target).transform(*points.T))
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"nothing converts {source[:60]} to {target[:60]}. Name the right ones with --crs and --tracks-crs."
        ) from None
    finally:
        if was_online:
            set_network_enabled(True)


@cache
def _transformer(source: str, target: str) -> Any:
    return pyproj.Transformer.from_crs(source, target, always_xy=True)


def _projection_scale(system: pyproj.CRS, points: Floats) -> float:
    """Measure by what factor a projection stretches lengths in the middle of some points.

    At 60°, Web Mercator's metre is half a real one, so the factor is 2. One that is near 1, or absurd, is taken as 1.
    """
    if not system.is_projected or not len(points):
        return 1.0
    try:
        projection = pyproj.Proj(system)
        x, y = (points.min(axis=0) + points.max(axis=0))[:2] / 2
        lon, lat = projection(x, y, inverse=True)
        scale = math.sqrt(abs(projection.get_factors(lon, lat).areal_scale))
    except pyproj.exceptions.ProjError:
        return 1.0

    if scale != 0 and _MIN_SCALE_ERROR < abs(scale - 1) < _MAX_SCALE_ERROR:
        return scale
    return 1.0


@dataclass(frozen=True)
class Frame:
    """The conversion between a domain's coordinates and the plane in which it is meshed. Its fields are stored."""

    crs: str
    guessed: bool  # whether neither the domain nor the user named the coordinate system
    centre: tuple[float, float] | None = None  # the longitude and latitude of the plane's origin; only for degrees
    metres_per_unit: float = 1.0  # of the plane

    @classmethod
    def around(cls, points: Floats, crs: str, guessed: bool, is_continuous: bool = False) -> Self:
        """Make the frame for a domain, from its points in the user's coordinates.

        `is_continuous` says that the longitudes have been shifted already, and do not jump at the antimeridian.
        """
        if crs == LOCAL:
            return cls(crs, guessed)

        system = pyproj.CRS(crs)
        if not system.is_geographic:
            metres_per_unit = system.axis_info[0].unit_conversion_factor / _projection_scale(system, points)
            return cls(crs, guessed, None, metres_per_unit)

        if not len(points):
            return cls(crs, guessed, (0.0, 0.0))
        if np.ptp(points[:, 0]) > 180 and not is_continuous:
            west, width = narrowest_arc(points[:, 0], points[:, 0])
            if width < 180:  # across the antimeridian
                points = np.array([[west, points[:, 1].min()], [west + width, points[:, 1].max()]])
        lon, lat = (points.min(axis=0) + points.max(axis=0)) / 2
        return cls(crs, guessed, (float(lon), float(lat)))

    @property
    def _metres_per_degree(self) -> Floats:
        """The metres in a degree of longitude and in a degree of latitude, at the frame's centre."""
        assert self.centre
        latitude = math.radians(self.centre[1])
        return _METRES_PER_DEGREE * np.array([math.cos(latitude), 1])

    @property
    def parallel_length(self) -> float:
        """The length of 360° of longitude in the mesh's plane. Only a map that was given in degrees has one."""
        return 360 * float(self._metres_per_degree[0])

    def suits_axes(self, axes: str | None) -> bool:
        """Tell whether tracks whose columns are "x, y" or "lon, lat" can be in the same coordinates as the map.

        They always can, unless the domain's coordinate system was guessed and the columns contradict that guess.
        """
        if not self.guessed:
            return True
        if self.centre:
            return axes != "x, y"
        if self.crs == LOCAL:
            return axes != "lon, lat"
        return axes != ""

    def holds_origin(self, points: Floats) -> bool:
        """Tell whether a fix at (0, 0) can be a real position, in a domain that has the given points in the plane."""
        if self.crs == LOCAL:
            return True
        return self.centre is not None and near_origin(self.from_plane(points))

    def to_plane(self, points: Floats) -> Floats:
        """Convert points from the user's coordinates to the plane. A longitude is taken within 180° of the centre."""
        if self.centre is None:
            return points
        turns = np.round((points - self.centre) / 360) * [1, 0]
        return (points - 360 * turns - self.centre) * self._metres_per_degree

    def from_plane(self, points: Floats) -> Floats:
        """Convert points from the plane to the user's coordinates."""
        if self.centre is None:
            return points
        return points / self._metres_per_degree + self.centre

    def circle(self, centre: Floats, metres: float) -> shapely.Polygon:
        """Draw a disc in the plane, from its centre in the user's coordinates and its radius in metres."""
        bearings = np.linspace(0, 360, _CIRCLE_SIDES, endpoint=False)
        if self.centre is None:
            unit_circle = np.column_stack([np.sin(np.radians(bearings)), np.cos(np.radians(bearings))])
            return shapely.Polygon(centre + unit_circle * metres / self.metres_per_unit)

        lon, lat, distance = np.tile([*centre, metres], (_CIRCLE_SIDES, 1)).T
        rim_lon, rim_lat, _ = pyproj.Geod(ellps="WGS84").fwd(lon, lat, bearings, distance)
        return shapely.Polygon(self.to_plane(np.column_stack([rim_lon, rim_lat])))
