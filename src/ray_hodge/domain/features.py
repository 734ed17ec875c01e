"""A domain as the user gave it: named shapes, each with a role."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self, TypeAlias

import numpy as np
import shapely

from ray_hodge.arrays import Floats
from ray_hodge.domain.frame import DEGREES, LOCAL, MAX_COORDINATE, Frame, convert, could_be_degrees
from ray_hodge.errors import InputError
from ray_hodge.notes import counted, listed, log

Role: TypeAlias = Literal["obstacle", "area", "gate"]
MAX_VERTICES = 5_000_000


@dataclass(frozen=True)
class Feature:
    place: str  # where it came from, for messages
    geometry: shapely.Geometry
    name: str | None = None
    role: Role | None = None
    radius: float | None = None  # of a point, in metres

    def __post_init__(self) -> None:
        if not (np.abs(shapely.get_coordinates(self.geometry)) <= MAX_COORDINATE).all():
            raise InputError(f"{self.place}: a coordinate is no number, or is beyond ±1e10. Correct it.")
        if self.radius is not None and not 0 < self.radius <= MAX_COORDINATE:
            raise InputError(f"{self.place}: the radius is {self.radius:g}. Give metres above 0.")

    @property
    def is_polygon(self) -> bool:
        return bool(shapely.get_dimensions(self.geometry) == 2)


@dataclass(frozen=True)
class Layer:
    """The features of one file or argument."""

    origin: str
    features: Sequence[Feature]
    crs: str | None = None

    @property
    def points(self) -> Floats:
        return shapely.get_coordinates([feature.geometry for feature in self.features])

    def having(self, role: Role) -> list[Feature]:
        return [feature for feature in self.features if feature.role == role]

    def only(self, role: Role) -> Self:
        """The features with this role; if there are none, those with no role, given this one."""
        chosen = self.having(role) or [replace(f, role=role) for f in self.features if f.role is None]
        if not chosen:
            raise InputError(f'{self.origin} holds no {role}. Give a feature the property "role": "{role}".')
        if others := len(self.features) - len(chosen):
            log.warning(f"{self.origin}: took {counted(len(chosen), role)}, and left {others:,} more features")
        return replace(self, features=chosen)

    def replacing(self, role: Role, layers: Sequence["Layer"]) -> Self:
        """This layer with all its features of one role replaced by those of other layers."""
        if old := self.having(role):
            log.warning(f"{self.origin}: its {counted(len(old), role)} gave way to what you passed")
        crs = self.crs or (DEGREES if could_be_degrees(self.points) else LOCAL)
        new = [feature for layer in layers for feature in layer.only(role).converted(crs)]
        return replace(self, features=[*(f for f in self.features if f.role != role), *new])

    def converted(self, crs: str) -> list[Feature]:
        own = self.crs or (DEGREES if could_be_degrees(self.points) else LOCAL)
        return [
            replace(f, geometry=shapely.transform(f.geometry, lambda points: convert(points, own, crs)))
            for f in self.features
        ]

    def frame(self, degrees_likely: bool) -> Frame:
        points = self.points
        if len(points) > MAX_VERTICES:
            raise InputError(f"{self.origin} has {len(points):,} vertices. Simplify it to {MAX_VERTICES:,}.")
        crs = self.crs or (DEGREES if degrees_likely and could_be_degrees(points) else LOCAL)
        frame = Frame.around(points, crs, guessed=self.crs is None)
        if frame.centre and not (np.abs(points) <= [360, 90]).all():
            raise InputError(
                f"{self.origin}: the coordinates cannot be degrees, as {crs} has them. "
                "Name their coordinate system with --crs, or use --crs local."
            )
        return frame

    def with_roles(self) -> Self:
        """Every feature with a role: its own, or the likely one."""
        bare = [feature for feature in self.features if feature.role is None]
        if not bare:
            return self
        area = None if self.having("area") else _surrounding(bare, self.having("obstacle"))

        def likely(feature: Feature) -> Role:
            return "area" if feature is area else "gate" if feature.radius and not feature.is_polygon else "obstacle"

        roles = [likely(feature) for feature in bare]
        taken = [f"{area.name or 'the outermost'} for the area"] if area else []
        taken += [f"{roles.count(role):,} for {role}s" for role in ("obstacle", "gate") if role in roles]
        say = log.info if set(roles) == {"obstacle"} else log.warning
        say(f"{self.origin}: of {counted(len(bare), 'feature')} with no role, took {listed(taken)}")
        return replace(self, features=[replace(f, role=f.role or likely(f)) for f in self.features])


def filled(geometry: shapely.Geometry) -> shapely.Geometry:
    """Polygons without their holes."""
    shells = shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(geometry)))
    return shapely.union_all(shapely.make_valid(shells))


def _surrounding(bare: list[Feature], obstacles: list[Feature]) -> Feature | None:
    """The polygon that surrounds all other obstacles, or a lone one with holes."""
    polygons = [feature for feature in bare if feature.is_polygon]
    if not polygons:
        return None
    largest = max(polygons, key=lambda feature: feature.geometry.envelope.area)
    others = [f.geometry for f in (*bare, *obstacles) if f is not largest and not f.radius]
    if not others:
        return largest if shapely.get_num_interior_rings(shapely.get_parts(largest.geometry)).any() else None
    return largest if shapely.intersects(filled(largest.geometry), shapely.point_on_surface(others)).all() else None
