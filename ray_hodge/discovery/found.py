"""Makes map features of gates, zones and obstacles found in tracks, with rounded coordinates and stable ids."""

import hashlib
from dataclasses import replace

import numpy as np
import shapely

from ray_hodge.base.arrays import Floats
from ray_hodge.domain.coordinates.frame import Frame
from ray_hodge.domain.plans.features import Feature

_IDENTITY_DIGITS = 12
_DECIMALS_FOR_DEGREES = 5  # more than for metres, as a degree is about 100,000 m


def with_identity(feature: Feature) -> Feature:
    """Give a discovered gate or obstacle an identity from where it lies, so that renaming it changes no class id."""
    description = f"{feature.role} {feature.geometry.wkt} {feature.radius} {feature.anchor} {feature.floors}"
    digest = hashlib.sha256(description.encode()).hexdigest()
    return replace(feature, identity=digest[:_IDENTITY_DIGITS])


def to_user_coordinates(points: Floats, scale: float, frame: Frame) -> Floats:
    """Convert points from the plane to the user's coordinates, rounded to about a hundredth of the length `scale`."""
    decimals = 2 - int(np.floor(np.log10(scale)))
    if frame.centre:
        decimals += _DECIMALS_FOR_DEGREES
    return frame.from_plane(points).round(decimals)


def rounded_point(point: Floats, scale: float, frame: Frame) -> shapely.Point:
    """Make a point geometry in the user's coordinates, rounded to about a hundredth of the length `scale`."""
    return shapely.Point(to_user_coordinates(point, scale, frame))
