"""A domain as the user gave it: named shapes, each with a role."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np
import shapely

from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted, listed, log
from ray_hodge.domain.coordinates.frame import (
    DEGREES,
    LOCAL,
    MAX_COORDINATE,
    Frame,
    convert,
    could_be_degrees,
    is_geographic,
)
from ray_hodge.domain.coordinates.meridians import about, have_long_edges, middle_across

Role: TypeAlias = Literal["obstacle", "area", "gate", "ladder"]
Pairs: TypeAlias = tuple[tuple[str, str], ...]  # sources and targets, by the keys or the names of gates
NO_PAIRS = "none"
MAX_VERTICES, MAX_FEATURES = 5_000_000, 500_000
_ASHORE = 0.02  # of the fixes near an island, at most
_INSIDE = 0.9  # of each obstacle, for a polygon to surround it; drawn plans are seldom exact


class Cleaning(NamedTuple):
    """The limits by which a domain's tracks are cleaned, as --max-speed, --max-gap and --max-error would give them."""

    max_speed: float | None = None
    max_gap: float | None = None
    max_error: float | None = None


@dataclass(frozen=True)
class Feature:
    """One shape of a domain, with its properties. A zone has the role of a gate."""

    where: str  # where it came from, for messages
    geometry: shapely.Geometry
    name: str | None = None
    role: Role | None = None
    radius: float | None = None  # in metres: of a point, or half the width of a wall
    floors: tuple[str, ...] = ()  # that it is on, or that a ladder joins; none means all
    min_stop: float | None = None  # of a gate: a track that stays for fewer seconds only passes it
    key: str | None = None  # of a gate: `counts_for` may call it so, which lets it be renamed
    counts_for: Pairs | None = None  # of an obstacle: the only pairs of gates whose classes it tells apart
    is_zone: bool = False
    stop_radius: float | None = None  # of a zone: the metres within which a track must stay, to have stopped
    min_trip_radius: float | None = None  # of a gate: a leg that gets so many metres from its start is always a trip
    anchor: tuple[float, float] | None = None  # of a zone, in place of its centroid
    identity: str | None = None  # of what was found: it stands for the name in class ids
    cleaning: tuple[float | None, ...] | None = None  # of a gate that `routes` has saved: the fields of a Cleaning

    def __post_init__(self) -> None:
        if not (np.abs(shapely.get_coordinates(self.geometry)) <= MAX_COORDINATE).all():
            raise InputError(f"{self.where}: a coordinate is no number, or is beyond ±1e10. Correct it.")
        if self.radius is not None and not 0 < self.radius <= MAX_COORDINATE:
            raise InputError(f"{self.where}: the radius is {self.radius:g}. Give metres above 0.")
        if self.min_stop is not None and not 0 <= self.min_stop <= MAX_COORDINATE:
            raise InputError(f"{self.where}: min_stop is {self.min_stop:g}. Give seconds, from 0 up.")
        for value in (self.stop_radius, self.min_trip_radius, *(self.cleaning or ())):
            if value is not None and not 0 < value <= MAX_COORDINATE:
                raise InputError(f"{self.where}: one of its limits is {value:g}. Give a number above 0, or none.")
        if self.anchor and not (np.abs(self.anchor) <= MAX_COORDINATE).all():
            raise InputError(f"{self.where}: its anchor is no point. Correct anchor_x and anchor_y, or remove them.")

    def transformed(self, move: Callable[[Floats], Floats]) -> Self:
        anchor = tuple(move(np.array([self.anchor]))[0].tolist()) if self.anchor else None
        return replace(self, geometry=shapely.transform(self.geometry, move), anchor=anchor)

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
    def geometries(self) -> list[shapely.Geometry]:
        return [feature.geometry for feature in self.features]

    @property
    def points(self) -> Floats:
        return shapely.get_coordinates(self.geometries)

    @property
    def floors(self) -> list[str]:
        """The names of the floors: from the lowest up if they are numbers, or else as they come."""
        names = list(dict.fromkeys(floor for f in self.features if f.role != "ladder" for floor in f.floors))
        try:
            return sorted(names, key=float)
        except ValueError:
            return names

    @property
    def likely_crs(self) -> str:
        return self.crs or (DEGREES if could_be_degrees(self.points) else LOCAL)

    @property
    def cleaning(self) -> Cleaning:
        """The cleaning that is saved with the gates. Each has a copy, so that any of them may be deleted."""
        saved = [Cleaning(*feature.cleaning) for feature in self.having("gate") if feature.cleaning]
        return saved[0] if saved else Cleaning()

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

    def replacing(self, role: Role, layers: Sequence["Layer"], stays: Callable[[Feature], bool] | None = None) -> Self:
        """Replace the features of one role by those of other layers: all of them, but for any that stay."""
        kept = [feature for feature in self.features if feature.role != role or (stays and stays(feature))]
        if old := len(self.features) - len(kept):
            log.warning(f"{self.origin}: its {counted(old, role)} gave way to what you passed")
        if not self.features and not self.crs and layers:  # an empty domain is in the system of what it gets
            self = replace(self, crs=layers[0].crs)
        crs = self.likely_crs
        new = [feature for layer in layers for feature in layer.only(role).converted(crs)]
        return replace(self, features=[*kept, *new])

    def adding(self, role: Role, layer: "Layer") -> Self:
        """Add the features of another layer, in one role."""
        return self.replacing(role, [layer], stays=lambda _: True)

    def converted(self, crs: str) -> list[Feature]:
        own = self.likely_crs
        return [feature.transformed(lambda points: convert(points, own, crs)) for feature in self.features]

    def check_size(self) -> None:
        vertices = int(shapely.get_num_coordinates(self.geometries).sum())
        for count, most, what in (vertices, MAX_VERTICES, "vertices"), (len(self.features), MAX_FEATURES, "features"):
            if count > most:
                raise InputError(
                    f"{self.origin} has {count:,} {what}, and the limit is {most:,}. "
                    "Crop it with --bbox, or simplify it."
                )

    def crs_in_use(self, degrees_likely: bool) -> str:
        ground = replace(self, features=[f for f in self.features if f.role != "gate"] or self.features)
        return self.crs or (DEGREES if degrees_likely and could_be_degrees(ground.points) else LOCAL)

    def continuous(self, crs: str) -> Self:
        """Shift longitudes so that they do not jump at the antimeridian."""
        if not is_geographic(crs) or (middle := middle_across(self.geometries)) is None:
            return self
        moved = shapely.transform(self.geometries, lambda points: about(points, middle))
        return replace(
            self, features=[replace(f, geometry=g) for f, g in zip(self.features, moved, strict=True)], crs=crs
        )

    def note_long_edges(self) -> None:
        if (is_long := have_long_edges(self.geometries)).any():
            log.warning(
                f"{self.features[int(is_long.argmax())].where}: took an edge of over 180° of longitude as it is "
                "written. If it is meant to cross the antimeridian, split the shape there"
            )

    def frame(self, degrees_likely: bool) -> Frame:
        crs = self.crs_in_use(degrees_likely)
        frame = Frame.around(self.continuous(crs).points, crs, guessed=self.crs is None, is_continuous=True)
        for feature in self.features if frame.centre else ():
            if not (np.abs(shapely.get_coordinates(feature.geometry)) <= [360, 90]).all():
                raise InputError(
                    f"{feature.where}: these coordinates cannot be degrees, as the domain's are ({crs}). "
                    "Correct them, or name the domain's coordinate system with --crs."
                )
        return frame

    def with_roles(self, fixes: Floats, gates: Sequence[shapely.Geometry]) -> Self:
        """Every feature with a role: its own, or the likely one. No area has the fixes or the gates outside it."""
        bare = [feature for feature in self.features if feature.role is None]
        if not bare:
            return self
        areas: list[Feature] = []
        for floors in dict.fromkeys(feature.floors for feature in bare):
            here = replace(
                self, features=[f for f in self.features if not f.floors or not floors or f.floors == floors]
            )
            if not here.having("area") and not any(not area.floors for area in areas):
                area = _surrounding([f for f in here.features if f.role is None], here.having("obstacle"))
                areas += [area] if area and area.floors == floors and not _is_island(area, fixes, gates) else []

        def likely(feature: Feature) -> Role:
            if any(feature is area for area in areas):
                return "area"
            return "gate" if feature.radius and not feature.is_polygon else "obstacle"

        roles = [likely(feature) for feature in bare]
        taken = [f"{area.name or 'the outermost'} for the area" for area in areas]
        taken += [f"{roles.count(role):,} for {role}s" for role in ("obstacle", "gate") if role in roles]
        say = log.info if set(roles) == {"obstacle"} else log.warning
        say(f"{self.origin}: of {counted(len(bare), 'feature')} with no role, took {listed(taken)}")
        return replace(self, features=[replace(f, role=f.role or likely(f)) for f in self.features])


def filled(geometry: shapely.Geometry) -> shapely.Geometry:
    """Polygons without their holes."""
    shells = shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(shapely.get_parts(geometry))))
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
    if not shapely.intersects(largest.geometry.envelope, shapely.envelope(others)).all():
        return None
    whole, shapes = filled(largest.geometry), shapely.make_valid(others)
    shapely.prepare(whole)
    jutting = shapes[~shapely.contains(whole, shapes)]
    mostly_inside = shapely.area(shapely.intersection(whole, jutting)) > _INSIDE * shapely.area(jutting)
    lines = shapely.get_dimensions(jutting) == 1
    inside = shapely.length(shapely.intersection(whole, jutting[lines]))
    mostly_inside[lines] = inside > _INSIDE * shapely.length(jutting[lines])
    return largest if mostly_inside.all() else None


def _is_island(feature: Feature, fixes: Floats, gates: Sequence[shapely.Geometry]) -> bool:
    """Whether the fixes about a polygon keep off it, or else all the gates."""
    whole, (low, high) = filled(feature.geometry), np.reshape(feature.geometry.bounds, (2, 2))
    if len(near := fixes[(np.abs(fixes - (low + high) / 2) <= 1.5 * (high - low)).all(axis=1)]):
        return bool(shapely.intersects_xy(whole, *near.T).mean() < _ASHORE)
    return len(gates) > 1 and not shapely.intersects(whole, gates).any()


def floor_name(value: object) -> str:
    """1, 1.0 and "1" are one floor."""
    return str(value).strip().removesuffix(".0")
