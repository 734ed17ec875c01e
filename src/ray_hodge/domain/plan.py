"""The plan: a domain in the plane, with disjoint obstacles, the free space between them, and gates."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import shapely

from ray_hodge.arrays import Floats
from ray_hodge.domain.features import Feature, Layer
from ray_hodge.domain.frame import Frame
from ray_hodge.domain.obstacles import Shape, area_and_its_holes, disjoint, named_obstacles, parts_in_plane
from ray_hodge.errors import InputError

_PUNCTURE = 1000  # half the side of the square that stands for a point obstacle, in tolerances
_CLEARANCE = 1000  # how far inside the free space an anchor is, in tolerances


@dataclass(frozen=True)
class Gate:
    name: str
    geometry: shapely.Geometry
    anchor: tuple[float, float]


@dataclass(frozen=True)
class Plan:
    frame: Frame
    obstacles: Sequence[Shape]  # largest first; a puncture is a point
    area: Shape | None
    extent: tuple[float, float, float, float]  # holds the area, or else every obstacle and the first gates
    gates: Sequence[Gate] = ()

    @classmethod
    def of(cls, frame: Frame, obstacles: Sequence[Shape], area: Shape | None, gates: Sequence[Feature]) -> Self:
        shapes = [shape.geometry for shape in ([area] if area else obstacles)]
        if not area:
            shapes += [part for gate in gates for part in parts_in_plane(gate, frame)]
        x0, y0, x1, y1 = shapely.total_bounds(shapes).tolist() if shapes else (0.0, 0.0, 0.0, 0.0)
        lone_point = (x0, y0) == (x1, y1)
        plan = cls(frame, obstacles, area, (x0 - lone_point, y0 - lone_point, x1 + lone_point, y1 + lone_point))
        if area and plan.free.is_empty:
            raise InputError(f"the obstacles cover the whole of {area.name}. Check the features' roles.")
        return plan.with_gates(gates)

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

    @property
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
        whole = self.area.geometry if self.area else shapely.box(*self.box(0.1).ravel())
        free = whole.difference(shapely.multipolygons(shapely.get_parts(self.solids))) if self.solids else whole
        shapely.prepare(free)
        return free

    def allows(self, geometry: shapely.Geometry) -> bool:
        """Whether some of a gate is free."""
        beyond_rim = self.area is None and not shapely.box(*self.reach.ravel()).covers(geometry)
        return beyond_rim or bool(self.free.intersects(geometry) and not self.free.touches(geometry))

    def with_gates(self, features: Sequence[Feature]) -> Self:
        gates = [self._gate(feature, number) for number, feature in enumerate(features, 1)]
        for name, uses in Counter(gate.name for gate in gates).items():
            if uses > 1:
                place = [f.place for f, gate in zip(features, gates, strict=True) if gate.name == name][1]
                raise InputError(f"{place}: another gate is named {name!r} too. Give each its own name.")
        return replace(self, gates=gates)

    def _gate(self, feature: Feature, number: int) -> Gate:
        name = feature.name or f"gate {number}"
        geometry = shapely.union_all(parts_in_plane(feature, self.frame))
        if not self.allows(geometry):
            covering = [obstacle.name for obstacle in self.obstacles if obstacle.geometry.intersects(geometry)]
            where = f"inside the obstacle {covering[0]!r}" if covering else "outside the area"
            raise InputError(f"{feature.place}: the gate {name!r} lies {where}. Move it to free space, or widen it.")
        if feature.geometry.geom_type == "Point":
            centre = shapely.transform(feature.geometry, self.frame.to_plane)
        else:
            centre = geometry.centroid
        anchor = self._nearest_free(centre)
        return Gate(name, geometry, (anchor.x, anchor.y))

    def _nearest_free(self, point: shapely.Point) -> shapely.Point:
        clearance = _CLEARANCE * self.tolerance
        outside = self.area is None and not shapely.box(*self.reach.ravel()).covers(point)
        if outside or self.free.contains(point.buffer(clearance)):
            return point
        around = point.buffer(2 * self.free.distance(point) + 1000 * clearance)
        inner = self.free.intersection(around).buffer(-clearance)
        return shapely.get_point(shapely.shortest_line(inner or self.free.buffer(-clearance), point), 0)


def make_plan(layer: Layer, frame: Frame) -> Plan:
    """Every feature of the layer must have its role."""
    area, holes = area_and_its_holes(layer.having("area"), frame)
    obstacles = disjoint(named_obstacles(layer.having("obstacle"), frame) + holes)
    return Plan.of(frame, obstacles, area, layer.having("gate"))
