"""The user's coordinates, and the plane in which all geometry is done.

Degrees are scaled to metres about the domain's centre. That map is affine, so a line that is straight in
longitude and latitude stays straight, as GeoJSON has it. Other coordinates are used as they are.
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
from ray_hodge.domain.coordinates.meridians import narrowest

LOCAL = "local"
DEGREES = "EPSG:4326"
MAX_COORDINATE = 1e10
FLOORS_APART = 100 * MAX_COORDINATE  # as one more coordinate: further than any two points of one floor
NEAR_POLE = 88.0  # degrees of latitude, beyond which a line that is straight in degrees is far from straight
_POLAR_CAP = 50.0
_METRES_PER_DEGREE = 111_195.0
_CIRCLE_SIDES = 128
_NAMES_A_FILE = re.compile(
    r"""(grids|file|model)\s*=(?!\s*@null(?![^\s"]))|init\s*=(?!\s*(epsg|esri):\d+(?!\S))|PARAMETERFILE|PROJ4_GRIDS""",
    re.IGNORECASE,
)


def could_be_degrees(points: Floats) -> bool:
    return bool((np.abs(points) <= [180, 90]).all())


def near_origin(points: Floats) -> bool:
    """Whether these are drawn about (0, 0), as a made-up domain is. Elsewhere, such a fix means that there was none."""
    return bool(
        len(points) and np.abs(points).max() < 30 and np.abs(points).min(axis=0).max() <= np.ptp(points, axis=0).max()
    )


def polar_system(latitudes: Floats) -> str | None:
    """The polar stereographic system for positions that come close to a pole and stay in its part of the globe."""
    for sign, system in (1, "EPSG:3995"), (-1, "EPSG:3031"):
        own = sign * latitudes[np.abs(latitudes) <= 90]
        if len(own) and own.max() > NEAR_POLE and np.quantile(own, 0.01) > _POLAR_CAP:
            return system
    return None


def crs_named(text: str, place: str) -> str:
    """The usual name of a coordinate system."""
    if text.strip().lower() == LOCAL:
        return LOCAL
    is_users = place.startswith("--")
    try:
        crs = None if not is_users and _NAMES_A_FILE.search(text) else pyproj.CRS(text)
    except (pyproj.exceptions.CRSError, RecursionError, UnicodeError):
        raise InputError(
            f"{place}: {text[:80]!r} is not a known coordinate system. "
            f"Give {'' if is_users else '--crs '}a code such as EPSG:32616, or 'local' for plain x and y."
        ) from None
    if crs is None or (not is_users and _NAMES_A_FILE.search(crs.to_wkt())):
        raise InputError(f"{place}: the coordinate system names another file, which is not opened. Give --crs a code.")
    if not (crs.is_geographic or crs.is_projected or crs.is_engineering):
        raise InputError(
            f"{place}: {text[:80]} ({crs.name}) is no system for maps. Give a geographic or projected one."
        )
    if crs.is_engineering and crs.axis_info[0].unit_conversion_factor == 1:
        return LOCAL
    return DEGREES if crs.equals(DEGREES, ignore_axis_order=True) else crs.to_string()


@cache
def is_geographic(crs: str) -> bool:
    return crs != LOCAL and pyproj.CRS(crs).is_geographic


def convert(points: Floats, source: str, target: str) -> Floats:
    if source == target or LOCAL in (source, target):
        return points
    # With PROJ_NETWORK set, a file's datum would decide which grids are downloaded.
    if was_online := is_network_enabled():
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


def _stretch(system: pyproj.CRS, points: Floats) -> float:
    """A projection's scale amid these points, unless it is near 1. At 60°, Web Mercator's metre is half a real one."""
    if not system.is_projected or not len(points):
        return 1.0
    try:
        projection = pyproj.Proj(system)
        x, y = (points.min(axis=0) + points.max(axis=0))[:2] / 2
        stretch = math.sqrt(abs(projection.get_factors(*projection(x, y, inverse=True)).areal_scale))
    except pyproj.exceptions.ProjError:
        return 1.0
    return stretch if 0.01 < abs(stretch - 1) < 20 and stretch else 1.0


@dataclass(frozen=True)
class Frame:
    crs: str
    guessed: bool  # neither the domain nor the user named it
    centre: tuple[float, float] | None = None  # only for degrees
    metres_per_unit: float = 1.0

    @classmethod
    def around(cls, points: Floats, crs: str, guessed: bool, is_continuous: bool = False) -> Self:
        if crs == LOCAL:
            return cls(crs, guessed)
        if not (system := pyproj.CRS(crs)).is_geographic:
            return cls(crs, guessed, None, system.axis_info[0].unit_conversion_factor / _stretch(system, points))
        if len(points) and np.ptp(points[:, 0]) > 180 and not is_continuous:
            west, width = narrowest(points[:, 0], points[:, 0])
            if width < 180:  # across the antimeridian
                points = np.array([[west, points[:, 1].min()], [west + width, points[:, 1].max()]])
        lon, lat = (points.min(axis=0) + points.max(axis=0)) / 2 if len(points) else (0, 0)
        return cls(crs, guessed, (float(lon), float(lat)))

    @property
    def _scale(self) -> Floats:
        assert self.centre
        return _METRES_PER_DEGREE * np.array([math.cos(math.radians(self.centre[1])), 1])

    @property
    def turn(self) -> float:
        """The length of a parallel in the plane."""
        return 360 * float(self._scale[0])

    def suits(self, axes: str | None) -> bool:
        """Whether tracks with these columns can be meant for a domain whose coordinates were guessed."""
        return not self.guessed or axes != ("x, y" if self.centre else "lon, lat" if self.crs == LOCAL else "")

    def holds_origin(self, points: Floats) -> bool:
        """Whether a longitude and latitude of 0 can be meant, in a domain with these points in the plane."""
        return self.crs == LOCAL or bool(self.centre and near_origin(self.from_plane(points)))

    def to_plane(self, points: Floats) -> Floats:
        if self.centre is None:
            return points
        turns = np.round((points - self.centre) / 360) * [1, 0]
        return (points - 360 * turns - self.centre) * self._scale

    def from_plane(self, points: Floats) -> Floats:
        return points if self.centre is None else points / self._scale + self.centre

    def circle(self, centre: Floats, metres: float) -> shapely.Polygon:
        """A disc in the plane, from its centre in the user's coordinates."""
        bearings = np.linspace(0, 360, _CIRCLE_SIDES, endpoint=False)
        if self.centre is None:
            unit = np.column_stack([np.sin(np.radians(bearings)), np.cos(np.radians(bearings))])
            return shapely.Polygon(centre + unit * metres / self.metres_per_unit)
        lon, lat, distance = np.tile([*centre, metres], (_CIRCLE_SIDES, 1)).T
        rim = pyproj.Geod(ellps="WGS84").fwd(lon, lat, bearings, distance)[:2]
        return shapely.Polygon(self.to_plane(np.column_stack(rim)))
