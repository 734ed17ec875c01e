"""A plan is a domain in the plane, with disjoint obstacles, the free space between them, and gates.

A building is a plan with several floors, which ladders join. Its free space is that of each of its `storeys`.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import shapely

from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import join_with_and
from ray_hodge.domain.coordinates.frame import Frame
from ray_hodge.domain.plans.features import Feature
from ray_hodge.domain.plans.obstacles import Shape, is_open_line, parts_in_plane, parts_of

# Tiny lengths, in multiples of a plan's tolerance.
_PUNCTURE_HALF_SIDE = 1000  # of the square that stands for an obstacle that is a point
_PLUG_HALF_SIDE = 300  # of the square that closes the gap where two outlines meet in a point
_ANCHOR_CLEARANCE = 1000  # how far inside the free space an anchor is

# Margins round a plan's extent, as shares of its size. The mesh reaches further than either.
_REACH_MARGIN = 0.05
_FREE_MARGIN = 0.1  # where the free space of a plan with no area ends

# The defaults of a zone.
ZONE_STOP_SECONDS = 300.0
TRIP_RADII = 4  # times the stop radius. A leg that stays nearer to its start is only a shuffle
_STOP_RADIUS_RANGE = 15.0, 50.0  # metres: a receiver's noise, and a car park
_CREEP_SPEED = 0.25  # metres a second. Within that range, a mover that is slower for the whole stop is standing
_STOP_RADII_IN_ZONE = 8  # at least so many stop radii fit in a zone's own radius


@dataclass(frozen=True)
class Gate:
    """A gate or a zone of a plan, where trips start and end, with its shape in the plane.

    `Feature` explains the fields that the two have in common.
    """

    name: str
    geometry: shapely.Geometry
    anchor: tuple[float, float]  # the one free point to which trips are joined
    floor: int = 0
    min_stop: float = 0.0  # seconds. A track that stays for less only passes it
    key: str | None = None
    is_zone: bool = False
    stop_radius: float = 0.0
    min_trip_radius: float | None = None
    identity: str | None = None


@dataclass(frozen=True)
class Ladder:
    """A way between two floors of a building, such as a flight of stairs, with a foot on each floor."""

    name: str
    floors: tuple[int, int]  # the lower, then the upper
    feet: tuple[tuple[float, float], tuple[float, float]]  # a position on each of those floors


@dataclass(frozen=True)
class Plan:
    """A domain that is drawn as shapes in the plane: obstacles, areas and gates, perhaps on several floors."""

    frame: Frame
    obstacles: Sequence[Shape]  # largest first; a puncture is a point
    areas: Sequence[Shape]  # at most one a floor
    extent: tuple[float, float, float, float]  # holds the areas; and where there is none, all else that was given
    gates: Sequence[Gate] = ()
    floors: Sequence[str] = ()  # their names; empty if the plan is no building
    ladders: Sequence[Ladder] = ()

    # What a graph has too. See `domain/kinds.py`.
    radio: ClassVar[None] = None
    position_width: ClassVar[int] = 3  # x, y and floor

    @property
    def holes(self) -> int:
        """The number of the map's obstacles, which come first among its `names`, before the stairways (ladders)."""
        return len(self.obstacles)

    @property
    def follows_edges(self) -> bool:
        """Whether some paths must be routed along the mesh's edges, as they are up stairways.

        That takes the whole mesh.
        """
        return bool(self.ladders)

    def without_floors(self, points: Floats) -> Floats:
        """Keep only the x and y of some points. On a plan, a third column is a floor's number, and no height."""
        return points[:, :2]

    @cached_property
    def names(self) -> list[str]:
        """The names of all that a trip can wind about: the obstacles, and then the ladders."""
        return [shape.name for shape in self.obstacles] + [ladder.name for ladder in self.ladders]

    @cached_property
    def storeys(self) -> list[Self]:
        """Each floor of a building's map as a map (plan) of its own. A plan with no floors is its own one storey."""
        if not self.floors:
            return [self]
        return [self._storey(floor) for floor in range(len(self.floors))]

    def _storey(self, floor: int) -> Self:
        obstacles = [obstacle for obstacle in self.obstacles if obstacle.floor == floor]
        areas = [area for area in self.areas if area.floor == floor]
        gates = [gate for gate in self.gates if gate.floor == floor]
        return type(self)(self.frame, obstacles, areas, self.extent, gates)

    @property
    def size(self) -> float:
        """The size of the map: the length of the diagonal of its bounding box."""
        min_x, min_y, max_x, max_y = self.extent
        return float(np.hypot(max_x - min_x, max_y - min_y))

    @property
    def tolerance(self) -> float:
        """The distance within which a track counts as touching an outline on the map. It is far above rounding."""
        return 1e-10 * self.size + 1e-14 * float(np.abs(self.extent).max())

    def box(self, margin: float) -> Floats:
        """Return the low and the high corner of the map's bounding box, grown by a fraction of its diagonal."""
        return np.reshape(self.extent, (2, 2)) + margin * self.size * np.array([[-1], [1]])

    @cached_property
    def reach(self) -> Floats:
        """The corners of the box to which far-off fixes are clamped. It is round every outline, and inside the mesh.

        Paths are pressed into this box, which keeps their class.
        """
        return self.box(_REACH_MARGIN)

    @cached_property
    def solids(self) -> list[shapely.Geometry]:
        """The plan's obstacles as polygons. An obstacle that is a point becomes a tiny square."""
        shapes = [obstacle.geometry for obstacle in self.obstacles]
        punctures = [number for number, shape in enumerate(shapes) if shape.geom_type == "Point"]
        if not punctures:
            return shapes

        # A square shrinks where it must, to keep clear of the nearest other obstacle.
        points = [shapes[number] for number in punctures]
        tree = shapely.STRtree(shapes)
        pairs, distances = tree.query_nearest(points, exclusive=True, all_matches=False, return_distance=True)
        half_sides = np.full(len(punctures), _PUNCTURE_HALF_SIDE * self.tolerance)
        np.minimum.at(half_sides, pairs[0], distances / 4)

        for number, point, half in zip(punctures, points, half_sides, strict=True):
            shapes[number] = shapely.box(point.x - half, point.y - half, point.x + half, point.y + half)
        return shapes

    @cached_property
    def free(self) -> shapely.Geometry:
        """The free space of a plan with one floor: its area, or else a box round everything, less the obstacles."""
        free = self.areas[0].geometry if self.areas else shapely.box(*self.box(_FREE_MARGIN).ravel())
        if self.solids:
            free = free.difference(shapely.multipolygons(shapely.get_parts(self.solids)))

        # A line through a point where two outlines meet would be on both at once, so such points are plugged.
        pinches = _find_pinches(free)
        if len(pinches):
            half = _PLUG_HALF_SIDE * self.tolerance
            plugs = shapely.box(*(pinches - half).T, *(pinches + half).T)
            free = free.difference(shapely.union_all(plugs))

        shapely.prepare(free)
        return free

    def allows(self, geometry: shapely.Geometry) -> bool:
        """Tell whether some of a gate's shape is in the plan's free space."""
        if self._is_in_open_surroundings(geometry):
            return True
        return bool(self.free.intersects(geometry) and not self.free.touches(geometry))

    def _is_in_open_surroundings(self, geometry: shapely.Geometry) -> bool:
        """Tell whether a shape reaches the open space beyond the `reach` of a map that has no outer limit (area)."""
        return not self.areas and not shapely.box(*self.reach.ravel()).covers(geometry)

    def nearest_free(self, point: shapely.Point) -> shapely.Point:
        """Find the nearest point that is in the plan's free space and clear of all outlines."""
        clearance = _ANCHOR_CLEARANCE * self.tolerance
        if self._is_in_open_surroundings(point) or self.free.contains(point.buffer(clearance)):
            return point

        # Shrinking the whole free space is slow, so try the part near the point first.
        neighbourhood = point.buffer(2 * self.free.distance(point) + 1000 * clearance)
        shrunk = self.free.intersection(neighbourhood).buffer(-clearance)
        if shrunk.is_empty:
            shrunk = self.free.buffer(-clearance)
        return shapely.get_point(shapely.shortest_line(shrunk, point), 0)

    def floor_numbers(self, feature: Feature) -> list[int]:
        """List the numbers of the floors that a feature is on, in order. One that names no floors is on all."""
        for floor in feature.floors:
            if floor not in self.floors:
                advice = f"The floors are {join_with_and(self.floors)}." if self.floors else "The domain has no floors."
                raise InputError(f"{feature.where}: nothing else is on floor {floor}. {advice}")

        if not feature.floors:
            return list(range(len(self.storeys)))
        return sorted({self.floors.index(floor) for floor in feature.floors})

    def with_gates(self, features: Sequence[Feature]) -> Self:
        """Return a copy of the plan whose gates and zones are made from the given features."""
        gates = []
        for number, feature in enumerate(features, 1):
            floors = self.floor_numbers(feature)
            if len(floors) > 1:
                raise InputError(
                    f"{feature.where}: a gate is on one floor. Give it a floor: {join_with_and(self.floors)}."
                )
            gate = self.storeys[floors[0]]._make_gate(feature, number)
            gates.append(replace(gate, floor=floors[0]))

        _check_gates_distinct(gates, features)
        return replace(self, gates=gates)

    def _make_gate(self, feature: Feature, number: int) -> Gate:
        """Make a gate or a zone from a feature, on a plan with one floor. The number names it if it has no name."""
        kind = "zone" if feature.is_zone else "gate"
        name = feature.name or f"{kind} {number}"
        geometry = shapely.union_all(parts_in_plane(feature, self.frame))
        if not self.allows(geometry):
            covering = [obstacle.name for obstacle in self.obstacles if obstacle.geometry.intersects(geometry)]
            where = f"inside the obstacle {covering[0]!r}" if covering else "outside the area"
            raise InputError(f"{feature.where}: the gate {name!r} lies {where}. Move it to free space, or widen it.")

        anchor = self.nearest_free(self._gate_centre(feature, geometry))
        gate = Gate(
            name,
            geometry,
            (anchor.x, anchor.y),
            min_stop=feature.min_stop or 0.0,
            key=feature.key,
            min_trip_radius=feature.min_trip_radius,
            identity=feature.identity,
        )
        return self._as_zone(gate, feature) if feature.is_zone else gate

    def _gate_centre(self, feature: Feature, in_plane: shapely.Geometry) -> shapely.Point:
        """Find the point of a gate to which trips are joined (its anchor), before it is moved clear of any obstacle.

        It is where the feature says, or else in the gate's middle.
        """
        if feature.anchor:
            return shapely.Point(self.frame.to_plane(np.array(feature.anchor)))
        if feature.geometry.geom_type == "Point":
            return shapely.transform(feature.geometry, self.frame.to_plane)

        parts = parts_of(feature.geometry)
        if len(parts) == 1 and is_open_line(parts[0]):
            line = shapely.transform(parts[0], self.frame.to_plane)
            return line.interpolate(0.5, normalized=True)
        return in_plane.centroid

    def _as_zone(self, gate: Gate, feature: Feature) -> Gate:
        """Make a gate a zone, in which trips end only where movers stop, with defaults for what the user left out."""
        if is_open_line(feature.geometry):
            raise InputError(f"{feature.where}: a zone must hold stops. Draw it as a polygon, or as a disc.")
        min_stop = feature.min_stop or ZONE_STOP_SECONDS

        zone_radius = np.sqrt(gate.geometry.area / np.pi) * self.frame.metres_per_unit
        creep_radius = np.clip(_CREEP_SPEED * min_stop, *_STOP_RADIUS_RANGE)
        default_stop_radius = float(min(creep_radius, zone_radius / _STOP_RADII_IN_ZONE))

        stop_radius = feature.stop_radius or default_stop_radius
        min_trip_radius = feature.min_trip_radius or TRIP_RADII * stop_radius
        return replace(gate, is_zone=True, min_stop=min_stop, stop_radius=stop_radius, min_trip_radius=min_trip_radius)


def _find_pinches(free: shapely.Geometry) -> Floats:
    """Find the points at which the outlines of the free space touch each other, or themselves."""
    corners, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(free)), return_index=True)
    ends_a_side = (ring[1:] == ring[:-1]) & np.diff(corners, axis=0).any(axis=1)
    points, counts = np.unique(corners[1:][ends_a_side], axis=0, return_counts=True)
    return points[counts > 1]


def _check_gates_distinct(gates: Sequence[Gate], features: Sequence[Feature]) -> None:
    """Raise an InputError if two gates have the same name, key or identity. Each gate is made from its feature."""
    names = [gate.name for gate in gates]
    repeat = _find_repeat(names)
    if repeat is not None:
        where = features[repeat].where
        raise InputError(f"{where}: another gate is named {names[repeat]!r} too. Give each its own name.")

    properties = {
        "gate_key": [feature.key for feature in features],
        "found_id": [feature.identity for feature in features],
    }
    for label, values in properties.items():
        repeat = _find_repeat(values)
        if repeat is not None:
            where = features[repeat].where
            raise InputError(
                f"{where}: another gate has the {label} {values[repeat]!r} too. Change it, or leave it empty."
            )


def _find_repeat(values: Sequence[str | None]) -> int | None:
    """Find a duplicate among some names: the index at which the first one used twice comes again, or None.

    Empty texts do not count.
    """
    for value, uses in Counter(filter(None, values)).items():
        if uses > 1:
            first = values.index(value)
            return values.index(value, first + 1)
    return None
