"""The plan: a domain in the plane, with disjoint obstacles, the free space between them, and gates.

A building is a plan with several floors, which ladders join. Its free space is that of each of its `storeys`.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import shapely

from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import listed
from ray_hodge.domain.coordinates.frame import Frame
from ray_hodge.domain.plans.features import Feature
from ray_hodge.domain.plans.obstacles import Shape, is_open_line, parts_in_plane, parts_of

_PUNCTURE = 1000  # half the side of the square that stands for a point obstacle, in tolerances
_PLUG = 300  # the same for the square that closes a pinch
_CLEARANCE = 1000  # how far inside the free space an anchor is, in tolerances

# The defaults of a zone.
ZONE_STOP_SECONDS = 300.0
TRIP_RADII = 4  # times the stop radius. A leg that stays nearer to its start is only a shuffle
_STOP_RADIUS_RANGE = 15.0, 50.0  # metres: a receiver's noise, and a car park
_CREEP = 0.25  # metres a second. Within that range, a mover that is slower for the whole stop is standing
_STOP_RADII_IN_ZONE = 8  # at least so many stop radii fit in a zone's own radius


@dataclass(frozen=True)
class Gate:
    """A gate or a zone, in the plane. See Feature for its fields."""

    name: str
    geometry: shapely.Geometry
    anchor: tuple[float, float]
    floor: int = 0
    min_stop: float = 0.0  # seconds. A track that stays for less only passes it
    key: str | None = None
    is_zone: bool = False
    stop_radius: float = 0.0
    min_trip_radius: float | None = None
    identity: str | None = None


@dataclass(frozen=True)
class Ladder:
    name: str
    floors: tuple[int, int]  # the lower, then the upper
    feet: tuple[tuple[float, float], tuple[float, float]]


@dataclass(frozen=True)
class Plan:
    frame: Frame
    obstacles: Sequence[Shape]  # largest first; a puncture is a point
    areas: Sequence[Shape]  # at most one a floor
    extent: tuple[float, float, float, float]  # holds the areas; and where there is none, all else that was given
    gates: Sequence[Gate] = ()
    floors: Sequence[str] = ()
    ladders: Sequence[Ladder] = ()

    # What a graph has too. See `domain/kinds.py`.
    radio: ClassVar[None] = None
    position_width: ClassVar[int] = 3  # x, y and floor

    @property
    def holes(self) -> int:
        """How many of the `names` are obstacles. The rest are ladders."""
        return len(self.obstacles)

    @property
    def follows_edges(self) -> bool:
        """Whether some paths go from node to node, as they do up ladders. Finding those takes the whole mesh."""
        return bool(self.ladders)

    def without_floors(self, points: Floats) -> Floats:
        """The x and y of some points. A third column is a floor's number, and no height."""
        return points[:, :2]

    @cached_property
    def names(self) -> list[str]:
        """The names of all that a trip can wind about."""
        return [shape.name for shape in self.obstacles] + [ladder.name for ladder in self.ladders]

    @cached_property
    def storeys(self) -> list[Self]:
        """Each floor as a plan of its own."""
        if not self.floors:
            return [self]

        def on(floor: int, shapes: Sequence[Any]) -> list[Any]:
            return [shape for shape in shapes if shape.floor == floor]

        return [
            type(self)(self.frame, on(floor, self.obstacles), on(floor, self.areas), self.extent, on(floor, self.gates))
            for floor in range(len(self.floors))
        ]

    @property
    def size(self) -> float:
        return float(np.hypot(self.extent[2] - self.extent[0], self.extent[3] - self.extent[1]))

    @property
    def tolerance(self) -> float:
        """The distance within which a line counts as touching an outline. It is far above rounding."""
        return 1e-10 * self.size + 1e-14 * float(np.abs(self.extent).max())

    def box(self, margin: float) -> Floats:
        """The low and high corner of the extent, grown by a share of its size."""
        return np.reshape(self.extent, (2, 2)) + margin * self.size * np.array([[-1], [1]])

    @cached_property
    def reach(self) -> Floats:
        """A box round every outline and inside the mesh. Paths are pressed into it, which keeps their class."""
        return self.box(0.05)

    @cached_property
    def solids(self) -> list[shapely.Geometry]:
        """The obstacles as polygons."""
        shapes = [obstacle.geometry for obstacle in self.obstacles]
        if points := [i for i, shape in enumerate(shapes) if shape.geom_type == "Point"]:
            near = shapely.STRtree(shapes).query_nearest(
                [shapes[i] for i in points], exclusive=True, all_matches=False, return_distance=True
            )
            halves = np.full(len(points), _PUNCTURE * self.tolerance)
            np.minimum.at(halves, near[0][0], near[1] / 4)
            for i, half in zip(points, halves, strict=True):
                x, y = shapes[i].x, shapes[i].y
                shapes[i] = shapely.box(x - half, y - half, x + half, y + half)
        return shapes

    @cached_property
    def free(self) -> shapely.Geometry:
        whole = self.areas[0].geometry if self.areas else shapely.box(*self.box(0.1).ravel())
        free = whole.difference(shapely.multipolygons(shapely.get_parts(self.solids))) if self.solids else whole
        # A line through a point where two outlines meet would be on both at once, so such points are plugged.
        corners, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(free)), return_index=True)
        points, visits = np.unique(
            corners[1:][(ring[1:] == ring[:-1]) & np.diff(corners, axis=0).any(axis=1)], axis=0, return_counts=True
        )
        if len(pinches := points[visits > 1]):
            half = _PLUG * self.tolerance
            free = free.difference(shapely.union_all(shapely.box(*(pinches - half).T, *(pinches + half).T)))
        shapely.prepare(free)
        return free

    def allows(self, geometry: shapely.Geometry) -> bool:
        """Whether some of a gate is free."""
        beyond_rim = not self.areas and not shapely.box(*self.reach.ravel()).covers(geometry)
        return beyond_rim or bool(self.free.intersects(geometry) and not self.free.touches(geometry))

    def floor_numbers(self, feature: Feature) -> list[int]:
        for floor in feature.floors:
            if floor not in self.floors:
                cure = f"The floors are {listed(self.floors)}." if self.floors else "The domain has no floors."
                raise InputError(f"{feature.where}: nothing else is on floor {floor}. {cure}")
        return sorted({self.floors.index(floor) for floor in feature.floors}) or list(range(len(self.storeys)))

    def with_gates(self, features: Sequence[Feature]) -> Self:
        gates = []
        for number, feature in enumerate(features, 1):
            floors = self.floor_numbers(feature)
            if len(floors) > 1:
                raise InputError(f"{feature.where}: a gate is on one floor. Give it a floor: {listed(self.floors)}.")
            gates.append(replace(self.storeys[floors[0]]._gate(feature, number), floor=floors[0]))
        for name, uses in Counter(gate.name for gate in gates).items():
            if uses > 1:
                place = [f.where for f, gate in zip(features, gates, strict=True) if gate.name == name][1]
                raise InputError(f"{place}: another gate is named {name!r} too. Give each its own name.")
        for field, called in ("key", "gate_key"), ("identity", "found_id"):
            values = [getattr(feature, field) for feature in features]
            for value, uses in Counter(filter(None, values)).items():
                if uses > 1:
                    place = features[values.index(value, values.index(value) + 1)].where
                    raise InputError(
                        f"{place}: another gate has the {called} {value!r} too. Change it, or leave it empty."
                    )
        return replace(self, gates=gates)

    def _gate(self, feature: Feature, number: int) -> Gate:
        name = feature.name or f"{'zone' if feature.is_zone else 'gate'} {number}"
        geometry = shapely.union_all(parts_in_plane(feature, self.frame))
        if not self.allows(geometry):
            covering = [obstacle.name for obstacle in self.obstacles if obstacle.geometry.intersects(geometry)]
            where = f"inside the obstacle {covering[0]!r}" if covering else "outside the area"
            raise InputError(f"{feature.where}: the gate {name!r} lies {where}. Move it to free space, or widen it.")
        if feature.anchor:
            centre = shapely.Point(self.frame.to_plane(np.array(feature.anchor)))
        elif feature.geometry.geom_type == "Point":
            centre = shapely.transform(feature.geometry, self.frame.to_plane)
        elif len(parts := parts_of(feature.geometry)) == 1 and is_open_line(parts[0]):
            centre = shapely.transform(parts[0], self.frame.to_plane).interpolate(0.5, normalized=True)
        else:
            centre = geometry.centroid
        anchor = self.nearest_free(centre)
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

    def _as_zone(self, gate: Gate, feature: Feature) -> Gate:
        """Make a gate a zone, with defaults for what its feature does not say."""
        if is_open_line(feature.geometry):
            raise InputError(f"{feature.where}: a zone must hold stops. Draw it as a polygon, or as a disc.")
        min_stop = feature.min_stop or ZONE_STOP_SECONDS
        own_radius = np.sqrt(gate.geometry.area / np.pi) * self.frame.metres_per_unit
        usual_radius = min(np.clip(_CREEP * min_stop, *_STOP_RADIUS_RANGE), own_radius / _STOP_RADII_IN_ZONE)
        stop_radius = feature.stop_radius or float(usual_radius)
        min_trip_radius = feature.min_trip_radius or TRIP_RADII * stop_radius
        return replace(gate, is_zone=True, min_stop=min_stop, stop_radius=stop_radius, min_trip_radius=min_trip_radius)

    def nearest_free(self, point: shapely.Point) -> shapely.Point:
        clearance = _CLEARANCE * self.tolerance
        outside = not self.areas and not shapely.box(*self.reach.ravel()).covers(point)
        if outside or self.free.contains(point.buffer(clearance)):
            return point
        around = point.buffer(2 * self.free.distance(point) + 1000 * clearance)
        inner = self.free.intersection(around).buffer(-clearance)
        return shapely.get_point(shapely.shortest_line(inner or self.free.buffer(-clearance), point), 0)
