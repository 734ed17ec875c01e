"""Builds the map to be meshed (a plan) from the user's shapes: first areas and obstacles, then gates and stairways."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import shapely

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import count_with_noun, log
from ray_hodge.domain.coordinates.frame import Frame
from ray_hodge.domain.plans.features import Feature, Layer
from ray_hodge.domain.plans.obstacles import (
    Shape,
    area_and_its_holes,
    largest_first,
    merge_intersecting,
    named_obstacles,
    parts_in_plane,
)
from ray_hodge.domain.plans.plan import Ladder, Plan

MAX_FLOORS = 200

# Moving a ladder's foot by more than this share of the plan's size gets a warning. One in a stairwell moves less.
_FAR_MOVE = 0.1


def make_plan(layer: Layer, frame: Frame) -> Plan:
    """Build the map to be meshed (a plan) from a layer of the user's shapes, each of which must have its role."""
    floors = layer.floors
    if len(floors) > MAX_FLOORS:
        raise InputError(f"{layer.origin} has {len(floors):,} floors, and the limit is {MAX_FLOORS}. Check `floor`.")
    with_heights = sum(feature.geometry.has_z for feature in layer.features if feature.role != "ladder")
    if with_heights:
        log.warning(f"{layer.origin}: passed over the Z values of {count_with_noun(with_heights, 'feature')}")

    obstacles = []
    areas = []
    for floor, name in enumerate(floors or [""]):
        on_floor = replace(layer, features=[feature for feature in layer.features if feature.is_on_floor(name)])
        area, holes = area_and_its_holes(on_floor.features_with_role("area"), frame)
        if area:
            areas.append(replace(area, floor=floor))
        shapes = merge_intersecting(named_obstacles(on_floor.features_with_role("obstacle"), frame) + holes)
        obstacles += [replace(shape, floor=floor) for shape in shapes]

    obstacles = _add_floors_to_names(obstacles, floors)
    obstacles.sort(key=largest_first)
    return with_gates_and_ladders(Plan(frame, obstacles, areas, extent=(0, 0, 0, 0), floors=floors), layer)


def _add_floors_to_names(obstacles: list[Shape], floors: list[str]) -> list[Shape]:
    """Add the floor to the name of each obstacle that shares its name with one on another floor."""
    uses = Counter(shape.name for shape in obstacles)
    renamed = []
    for shape in obstacles:
        if uses[shape.name] > 1:
            shape = replace(shape, name=f"{shape.name} (floor {floors[shape.floor]})")
        renamed.append(shape)
    return renamed


def with_gates_and_ladders(plan: Plan, layer: Layer) -> Plan:
    """Add the user's gates and stairways (ladders) to a map, and give it a bounding box that holds them."""
    plan = replace(plan, extent=_extent(plan, layer))
    for storey in plan.storeys:
        if storey.areas and storey.free.is_empty:
            raise InputError(
                f"{layer.origin}: the obstacles cover the whole of {storey.areas[0].name}. Check the roles."
            )

    with_gates = plan.with_gates(layer.features_with_role("gate"))
    return replace(with_gates, ladders=_make_ladders(plan, layer.features_with_role("ladder")))


def _extent(plan: Plan, layer: Layer) -> tuple[float, float, float, float]:
    """Find the box round a plan's areas. If some floor has no area, it holds all obstacles, gates and ladders too."""
    shapes = [area.geometry for area in plan.areas]
    if len(plan.areas) < len(plan.storeys):
        shapes += [obstacle.geometry for obstacle in plan.obstacles]
        shapes += [part for gate in layer.features_with_role("gate") for part in parts_in_plane(gate, plan.frame)]
        shapes += [
            shapely.transform(ladder.geometry, plan.frame.to_plane) for ladder in layer.features_with_role("ladder")
        ]

    bounds = shapely.total_bounds(shapes).tolist() if shapes else [0.0, 0.0, 0.0, 0.0]
    min_x, min_y, max_x, max_y = bounds
    is_one_point = (min_x, min_y) == (max_x, max_y)
    padding = 1 if is_one_point else 0
    return min_x - padding, min_y - padding, max_x + padding, max_y + padding


def _make_ladders(plan: Plan, features: Sequence[Feature]) -> list[Ladder]:
    """Make a ladder, a way between two floors, for each flight of the user's stairways.

    One over three floors gives two.
    """
    ladders: list[Ladder] = []
    for number, feature in enumerate(features, 1):
        floors = plan.floor_numbers(feature)
        if len(floors) < 2 or feature.geometry.is_empty:
            raise InputError(f'{feature.where}: a ladder needs a place, and two floors or more: "floors": [1, 2].')
        feet = _ladder_feet(plan, feature, floors)

        for lower, upper in pairwise(floors):
            name = feature.name or f"ladder {number}"
            if len(floors) > 2:
                name += f" ({plan.floors[lower]} to {plan.floors[upper]})"
            if name in replace(plan, ladders=ladders).names:
                raise InputError(
                    f"{feature.where}: something else is named {name!r} too. Give the ladder its own name."
                )
            ladders.append(Ladder(name, (lower, upper), (feet[lower], feet[upper])))
    return ladders


def _ladder_feet(plan: Plan, feature: Feature, floors: list[int]) -> dict[int, tuple[float, float]]:
    """Find the point in free space at which a stairway (ladder) stands on each floor that it joins.

    A ladder that is a line has its floors spaced evenly along it. Any other stands at its centroid.
    """
    shape = shapely.transform(shapely.force_2d(feature.geometry), plan.frame.to_plane)
    feet = {}
    for step, floor in enumerate(floors):
        if shape.geom_type == "LineString":
            position = shape.interpolate(step / (len(floors) - 1), normalized=True)
        else:
            position = shape.centroid

        feet[floor] = plan.storeys[floor].nearest_free(position).coords[0]
        if position.distance(shapely.Point(feet[floor])) > _FAR_MOVE * plan.size:
            log.warning(f"{feature.where}: on floor {plan.floors[floor]}, moved far to the nearest free point")
    return feet
