"""From a layer of features to a plan."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import shapely

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted, log
from ray_hodge.domain.coordinates.frame import Frame
from ray_hodge.domain.plans.features import Feature, Layer
from ray_hodge.domain.plans.obstacles import area_and_its_holes, disjoint, named_obstacles, parts_in_plane
from ray_hodge.domain.plans.plan import Ladder, Plan

MAX_FLOORS = 200
_FAR = 0.1  # of the plan's size; a ladder in a stairwell moves less


def make_plan(layer: Layer, frame: Frame) -> Plan:
    """Every feature of the layer must have its role."""
    floors = layer.floors
    if len(floors) > MAX_FLOORS:
        raise InputError(f"{layer.origin} has {len(floors):,} floors, and the limit is {MAX_FLOORS}. Check `floor`.")
    if high := sum(feature.geometry.has_z for feature in layer.features if feature.role != "ladder"):
        log.warning(f"{layer.origin}: passed over the Z values of {counted(high, 'feature')}")
    obstacles, areas = [], []
    for floor, name in enumerate(floors or [""]):
        here = replace(layer, features=[f for f in layer.features if not f.floors or name in f.floors])
        area, holes = area_and_its_holes(here.having("area"), frame)
        areas += [replace(area, floor=floor)] if area else []
        shapes = disjoint(named_obstacles(here.having("obstacle"), frame) + holes)
        obstacles += [replace(shape, floor=floor) for shape in shapes]
    uses = Counter(shape.name for shape in obstacles)
    obstacles = [replace(s, name=f"{s.name} (floor {floors[s.floor]})") if uses[s.name] > 1 else s for s in obstacles]
    obstacles.sort(key=lambda shape: (-shape.geometry.area, shape.name))
    return furnished(Plan(frame, obstacles, areas, (0, 0, 0, 0), floors=floors), layer)


def furnished(plan: Plan, layer: Layer) -> Plan:
    """The plan with the layer's gates and ladders, and an extent that holds them."""
    shapes = [area.geometry for area in plan.areas]
    if len(plan.areas) < len(plan.storeys):
        shapes += [obstacle.geometry for obstacle in plan.obstacles]
        shapes += [part for gate in layer.having("gate") for part in parts_in_plane(gate, plan.frame)]
        shapes += [shapely.transform(ladder.geometry, plan.frame.to_plane) for ladder in layer.having("ladder")]
    x0, y0, x1, y1 = shapely.total_bounds(shapes).tolist() if shapes else (0.0, 0.0, 0.0, 0.0)
    pad = (x0, y0) == (x1, y1)
    plan = replace(plan, extent=(x0 - pad, y0 - pad, x1 + pad, y1 + pad))
    for storey in plan.storeys:
        if storey.areas and storey.free.is_empty:
            raise InputError(
                f"{layer.origin}: the obstacles cover the whole of {storey.areas[0].name}. Check the roles."
            )
    return replace(plan.with_gates(layer.having("gate")), ladders=_ladders(plan, layer.having("ladder")))


def _ladders(plan: Plan, features: Sequence[Feature]) -> list[Ladder]:
    """One for each flight between two floors."""
    ladders: list[Ladder] = []
    for number, feature in enumerate(features, 1):
        floors = plan.floor_numbers(feature)
        if len(floors) < 2 or feature.geometry.is_empty:
            raise InputError(f'{feature.where}: a ladder needs a place, and two floors or more: "floors": [1, 2].')
        shape = shapely.transform(shapely.force_2d(feature.geometry), plan.frame.to_plane)
        feet = {}
        for step, floor in enumerate(floors):
            along = shape.geom_type == "LineString"
            place = shape.interpolate(step / (len(floors) - 1), normalized=True) if along else shape.centroid
            feet[floor] = plan.storeys[floor].nearest_free(place).coords[0]
            if place.distance(shapely.Point(feet[floor])) > _FAR * plan.size:
                log.warning(f"{feature.where}: on floor {plan.floors[floor]}, moved far to the nearest free point")
        for low, high in pairwise(floors):
            name = feature.name or f"ladder {number}"
            name += f" ({plan.floors[low]} to {plan.floors[high]})" if len(floors) > 2 else ""
            if name in replace(plan, ladders=ladders).names:
                raise InputError(
                    f"{feature.where}: something else is named {name!r} too. Give the ladder its own name."
                )
            ladders.append(Ladder(name, (low, high), (feet[low], feet[high])))
    return ladders
