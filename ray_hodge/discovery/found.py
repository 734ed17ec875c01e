"""Features for what discovery has found, each with an identity that comes from its place."""

import hashlib
from dataclasses import replace

import numpy as np
import shapely

from ray_hodge.base.arrays import Floats
from ray_hodge.domain.coordinates.frame import Frame
from ray_hodge.domain.plans.features import Feature


def identified(feature: Feature) -> Feature:
    """Give a feature the identity that stands for its name in class ids."""
    place = f"{feature.role} {feature.geometry.wkt} {feature.radius} {feature.anchor} {feature.floors}"
    return replace(feature, identity=hashlib.sha256(place.encode()).hexdigest()[:12])


def in_users_coordinates(points: Floats, scale: float, frame: Frame) -> Floats:
    """Convert points from the plane, and round them to about a hundredth of some length there."""
    decimals = 2 - int(np.floor(np.log10(scale))) + (5 if frame.centre else 0)
    return frame.from_plane(points).round(decimals)


def rounded_point(point: Floats, scale: float, frame: Frame) -> shapely.Point:
    return shapely.Point(in_users_coordinates(point, scale, frame))
