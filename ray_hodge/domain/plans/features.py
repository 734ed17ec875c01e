"""Features and layers, which hold a domain as the user gave it: named shapes, each with a role.

Their shapes are still in the user's coordinates. `planning.py` makes a plan from a layer.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np
import shapely

from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import count_with_noun, join_with_and, log
from ray_hodge.domain.coordinates.frame import (
    DEGREES,
    LOCAL,
    MAX_COORDINATE,
    Frame,
    convert,
    could_be_degrees,
    is_geographic,
)
from ray_hodge.domain.coordinates.meridians import central_meridian, have_long_edges, shift_near

Role: TypeAlias = Literal["obstacle", "area", "gate", "ladder"]
Pairs: TypeAlias = tuple[tuple[str, str], ...]  # sources and targets, by the keys or the names of gates
NO_PAIRS = "none"

MAX_VERTICES = 5_000_000
MAX_FEATURES = 500_000

# A polygon is an island if under this share of the fixes near it are on it.
_MAX_SHARE_ASHORE = 0.02

# A fix is near a polygon if it is within so many of the polygon's widths and heights from its middle.
_NEAR_ISLAND = 1.5

# A polygon surrounds an obstacle if it holds more than this share of it. Drawn plans are seldom exact.
_MIN_SHARE_INSIDE = 0.9


class Cleaning(NamedTuple):
    """The limits by which a domain's tracks are cleaned, as --max-speed, --max-gap and --max-error would give them."""

    max_speed: float | None = None
    max_gap: float | None = None
    max_error: float | None = None


@dataclass(frozen=True)
class Feature:
    """One shape of a domain in the user's coordinates, with its properties. A zone has the role of a gate."""

    where: str  # where it came from, for messages
    geometry: shapely.Geometry
    name: str | None = None
    role: Role | None = None
    radius: float | None = None  # in metres: of a point, or half the width of a wall
    floors: tuple[str, ...] = ()  # the floors that it is on, or that a ladder joins; none means all
    min_stop: float | None = None  # of a gate: a track that stays for fewer seconds only passes it
    key: str | None = None  # of a gate: what `counts_for` may call it, so that it can be renamed
    counts_for: Pairs | None = None  # of an obstacle: the only pairs of gates whose classes it tells apart
    is_zone: bool = False
    stop_radius: float | None = None  # of a zone: the metres within which a track must stay, to have stopped
    min_trip_radius: float | None = None  # of a gate: a leg that gets so many metres from its start is always a trip
    anchor: tuple[float, float] | None = None  # of a zone, in place of its centroid
    identity: str | None = None  # of a shape that was found in tracks: it stands for the name in class ids
    cleaning: tuple[float | None, ...] | None = None  # of a gate that `routes` has saved: the fields of a Cleaning

    def __post_init__(self) -> None:
        if not (np.abs(shapely.get_coordinates(self.geometry)) <= MAX_COORDINATE).all():
            raise InputError(f"{self.where}: a coordinate is no number, or is beyond ±1e10. Correct it.")
        if self.radius is not None and not 0 < self.radius <= MAX_COORDINATE:
            raise InputError(f"{self.where}: the radius is {self.radius:g}. Give metres above 0.")
        if self.min_stop is not None and not 0 <= self.min_stop <= MAX_COORDINATE:
            raise InputError(f"{self.where}: min_stop is {self.min_stop:g}. Give seconds, from 0 up.")

        cleaning_limits = self.cleaning or ()
        for limit in (self.stop_radius, self.min_trip_radius, *cleaning_limits):
            if limit is not None and not 0 < limit <= MAX_COORDINATE:
                raise InputError(f"{self.where}: one of its limits is {limit:g}. Give a number above 0, or none.")

        if self.anchor and not (np.abs(self.anchor) <= MAX_COORDINATE).all():
            raise InputError(f"{self.where}: its anchor is no point. Correct anchor_x and anchor_y, or remove them.")

    def transformed(self, move: Callable[[Floats], Floats]) -> Self:
        """Return a copy of a map's feature with all its coordinates, its anchor's too, transformed by a function."""
        anchor = None
        if self.anchor:
            moved = move(np.array([self.anchor]))[0]
            anchor = tuple(moved.tolist())
        return replace(self, geometry=shapely.transform(self.geometry, move), anchor=anchor)

    @property
    def is_polygon(self) -> bool:
        return bool(shapely.get_dimensions(self.geometry) == 2)

    def is_on_floor(self, floor: str) -> bool:
        """Tell whether the feature is on a floor. One that names no floors is on all of them."""
        return not self.floors or floor in self.floors


@dataclass(frozen=True)
class Layer:
    """The map shapes (features) that one file or argument gave, with their coordinate system if it is known."""

    origin: str  # the file or argument, for messages
    features: Sequence[Feature]
    crs: str | None = None

    @property
    def geometries(self) -> list[shapely.Geometry]:
        return [feature.geometry for feature in self.features]

    @property
    def points(self) -> Floats:
        """The vertices of all the layer's features."""
        return shapely.get_coordinates(self.geometries)

    @property
    def floors(self) -> list[str]:
        """The names of the layer's floors: from the lowest up if they are numbers, or else in the order they come."""
        mentions = (floor for feature in self.features if feature.role != "ladder" for floor in feature.floors)
        names = list(dict.fromkeys(mentions))
        try:
            return sorted(names, key=float)
        except ValueError:
            return names

    @property
    def likely_crs(self) -> str:
        """The layer's coordinate system. If it names none, this is degrees where its points allow, or else local."""
        if self.crs:
            return self.crs
        return DEGREES if could_be_degrees(self.points) else LOCAL

    @property
    def cleaning(self) -> Cleaning:
        """The limits on speed, gaps and error for cleaning tracks, as they were saved with the map's gates.

        Each gate has a copy, so any gate may be deleted.
        """
        saved = [Cleaning(*feature.cleaning) for feature in self.features_with_role("gate") if feature.cleaning]
        return saved[0] if saved else Cleaning()

    def features_with_role(self, role: Role) -> list[Feature]:
        """List the map's features that have the given role: obstacle, area, gate or ladder."""
        return [feature for feature in self.features if feature.role == role]

    def narrow_to_role(self, role: Role) -> Self:
        """Keep only the map's features of one role, such as gates.

        If there are none, those with no role are given it.
        """
        chosen = self.features_with_role(role)
        if not chosen:
            chosen = [replace(feature, role=role) for feature in self.features if feature.role is None]
        if not chosen:
            raise InputError(f'{self.origin} holds no {role}. Give a feature the property "role": "{role}".')

        left_out = len(self.features) - len(chosen)
        if left_out:
            log.warning(
                f"{self.origin}: took {count_with_noun(len(chosen), role)}, and left {left_out:,} more features"
            )
        return replace(self, features=chosen)

    def replace_role(
        self, role: Role, layers: Sequence["Layer"], stays: Callable[[Feature], bool] | None = None
    ) -> Self:
        """Replace a map's features of one role, such as gates, by other layers', but keep any that `stays` picks."""
        kept = [feature for feature in self.features if feature.role != role or (stays and stays(feature))]
        replaced = len(self.features) - len(kept)
        if replaced:
            log.warning(f"{self.origin}: its {count_with_noun(replaced, role)} gave way to what you passed")

        base = self
        if not self.features and not self.crs and layers:  # an empty domain is in the system of what it gets
            base = replace(self, crs=layers[0].crs)
        crs = base.likely_crs
        added = [feature for layer in layers for feature in layer.narrow_to_role(role).features_in_crs(crs)]
        return replace(base, features=[*kept, *added])

    def add_role_from(self, role: Role, layer: "Layer") -> Self:
        """Return this map's features, with another layer's features of one role, such as its gates, added to them."""
        return self.replace_role(role, [layer], stays=lambda _: True)

    def features_in_crs(self, crs: str) -> list[Feature]:
        """List the layer's features, converted to another coordinate system."""
        source_crs = self.likely_crs
        return [feature.transformed(lambda points: convert(points, source_crs, crs)) for feature in self.features]

    def check_size(self) -> None:
        """Raise an InputError if the layer has too many vertices or features."""
        vertices = int(shapely.get_num_coordinates(self.geometries).sum())
        self._check_count(vertices, MAX_VERTICES, "vertices")
        self._check_count(len(self.features), MAX_FEATURES, "features")

    def _check_count(self, count: int, limit: int, what: str) -> None:
        if count > limit:
            raise InputError(
                f"{self.origin} has {count:,} {what}, and the limit is {limit:,}. Crop it with --bbox, or simplify it."
            )

    def crs_in_use(self, degrees_likely: bool) -> str:
        """Decide the coordinate system of a domain, which is guessed if the layer names none.

        Gates play no part in the guess, unless there is nothing else.
        """
        if self.crs:
            return self.crs
        without_gates = [feature for feature in self.features if feature.role != "gate"]
        evidence = replace(self, features=without_gates or self.features)
        return DEGREES if degrees_likely and could_be_degrees(evidence.points) else LOCAL

    def unwrap_longitudes(self, crs: str) -> Self:
        """Shift the layer's longitudes so that they do not jump at the antimeridian."""
        if not is_geographic(crs):
            return self
        meridian = central_meridian(self.geometries)
        if meridian is None:
            return self

        shapes = shapely.transform(self.geometries, lambda points: shift_near(points, meridian))
        features = [replace(feature, geometry=shape) for feature, shape in zip(self.features, shapes, strict=True)]
        return replace(self, features=features, crs=crs)

    def note_long_edges(self) -> None:
        """Warn of the first feature with an edge that goes the long way round the globe."""
        has_long_edge = have_long_edges(self.geometries)
        if has_long_edge.any():
            feature = self.features[int(has_long_edge.argmax())]
            log.warning(
                f"{feature.where}: took an edge of over 180° of longitude as it is "
                "written. If it is meant to cross the antimeridian, split the shape there"
            )

    def frame(self, degrees_likely: bool) -> Frame:
        """Make the frame that converts the layer's coordinates to the plane, and check that they suit it."""
        crs = self.crs_in_use(degrees_likely)
        frame = Frame.around(self.unwrap_longitudes(crs).points, crs, guessed=self.crs is None, is_continuous=True)
        if not frame.centre:
            return frame

        for feature in self.features:
            if not (np.abs(shapely.get_coordinates(feature.geometry)) <= [360, 90]).all():
                raise InputError(
                    f"{feature.where}: these coordinates cannot be degrees, as the domain's are ({crs}). "
                    "Correct them, or name the domain's coordinate system with --crs."
                )
        return frame

    def with_roles(self, fixes: Floats, gates: Sequence[shapely.Geometry]) -> Self:
        """Guess whether each map shape that has no role is the area, a gate or an obstacle, and tell the user.

        A polygon that surrounds the rest is the area, unless the fixes or the gates keep outside it. A point or line
        with a radius is a gate. All else is an obstacle.
        """
        roleless = [feature for feature in self.features if feature.role is None]
        if not roleless:
            return self
        areas = self._likely_areas(roleless, fixes, gates)

        roles = [_likely_role(feature, areas) for feature in roleless]
        guesses = [f"{area.name or 'the outermost'} for the area" for area in areas]
        guesses += [f"{roles.count(role):,} for {role}s" for role in ("obstacle", "gate") if role in roles]
        say = log.info if set(roles) == {"obstacle"} else log.warning
        say(
            f"{self.origin}: of {count_with_noun(len(roleless), 'feature')} with no role, took {join_with_and(guesses)}"
        )

        features = [replace(feature, role=feature.role or _likely_role(feature, areas)) for feature in self.features]
        return replace(self, features=features)

    def _likely_areas(self, roleless: list[Feature], fixes: Floats, gates: Sequence[shapely.Geometry]) -> list[Feature]:
        """Guess which of a map's shapes with no role outline the area of travel: at most one for each set of floors."""
        areas: list[Feature] = []
        for floors in dict.fromkeys(feature.floors for feature in roleless):
            features = [
                feature for feature in self.features if not feature.floors or not floors or feature.floors == floors
            ]
            on_floors = replace(self, features=features)
            has_area_for_all_floors = any(not area.floors for area in areas)
            if on_floors.features_with_role("area") or has_area_for_all_floors:
                continue

            candidates = [feature for feature in features if feature.role is None]
            area = _surrounding_polygon(candidates, on_floors.features_with_role("obstacle"))
            if area and area.floors == floors and not _is_island(area, fixes, gates):
                areas.append(area)
        return areas


def fill_holes(geometry: shapely.Geometry) -> shapely.Geometry:
    """Return the union of a shape's polygons, with their holes filled in."""
    polygons = shapely.get_parts(shapely.get_parts(geometry))  # twice, as a collection may hold multipolygons
    shells = shapely.polygons(shapely.get_exterior_ring(polygons))
    return shapely.union_all(shapely.make_valid(shells))


def _likely_role(feature: Feature, areas: list[Feature]) -> Role:
    if any(feature is area for area in areas):
        return "area"
    if feature.radius and not feature.is_polygon:
        return "gate"
    return "obstacle"


def _surrounding_polygon(candidates: list[Feature], obstacles: list[Feature]) -> Feature | None:
    """Find the shape that may be a map's outer limit: one round all other shapes, or a lone polygon with holes."""
    polygons = [feature for feature in candidates if feature.is_polygon]
    if not polygons:
        return None
    largest = max(polygons, key=lambda feature: feature.geometry.envelope.area)

    others = [
        feature.geometry for feature in (*candidates, *obstacles) if feature is not largest and not feature.radius
    ]
    if not others:
        has_holes = shapely.get_num_interior_rings(shapely.get_parts(largest.geometry)).any()
        return largest if has_holes else None
    return largest if _surrounds(largest.geometry, others) else None


def _surrounds(polygon: shapely.Geometry, others: list[shapely.Geometry]) -> bool:
    """Tell whether nearly all of each other shape is inside a polygon's outline: by area, or by length for a line."""
    if not shapely.intersects(polygon.envelope, shapely.envelope(others)).all():
        return False

    filled = fill_holes(polygon)
    shapes = shapely.make_valid(others)
    shapely.prepare(filled)
    jutting = shapes[~shapely.contains(filled, shapes)]

    area_inside = shapely.area(shapely.intersection(filled, jutting))
    is_mostly_inside = area_inside > _MIN_SHARE_INSIDE * shapely.area(jutting)

    is_line = shapely.get_dimensions(jutting) == 1
    length_inside = shapely.length(shapely.intersection(filled, jutting[is_line]))
    is_mostly_inside[is_line] = length_inside > _MIN_SHARE_INSIDE * shapely.length(jutting[is_line])
    return bool(is_mostly_inside.all())


def _is_island(feature: Feature, fixes: Floats, gates: Sequence[shapely.Geometry]) -> bool:
    """Tell whether a polygon is an island and not the area of travel, because the fixes near it keep off it.

    With no fixes near it, the gates decide.
    """
    filled = fill_holes(feature.geometry)
    low, high = np.reshape(feature.geometry.bounds, (2, 2))
    middle = (low + high) / 2
    is_near = (np.abs(fixes - middle) <= _NEAR_ISLAND * (high - low)).all(axis=1)

    if is_near.any():
        share_ashore = shapely.intersects_xy(filled, *fixes[is_near].T).mean()
        return bool(share_ashore < _MAX_SHARE_ASHORE)
    return len(gates) > 1 and not shapely.intersects(filled, gates).any()


def floor_name(value: object) -> str:
    """Turn the value that a file gives for a floor into the floor's name, so that 1, 1.0 and "1" are one floor."""
    return str(value).strip().removesuffix(".0")
