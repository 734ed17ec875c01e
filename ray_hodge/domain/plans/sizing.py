"""Implements --wall-width, which thickens lines into walls, and --min-size, which leaves out small obstacles.

Both change the layer itself, so a stored network is built again with them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from ray_hodge.base.arrays import Ints
from ray_hodge.base.notes import count_with_noun, log, muted
from ray_hodge.domain.coordinates.frame import Frame
from ray_hodge.domain.plans.cropping import is_cropped
from ray_hodge.domain.plans.features import Feature, Layer
from ray_hodge.domain.plans.obstacles import parts_in_plane, parts_of
from ray_hodge.domain.plans.roads import count_blocks
from ray_hodge.topology.surface import components_of

WALL_WIDTH = 0.2  # metres: an inner wall, which leaves any door open

# These stand in place of a hole's number.
_RIM = -1  # the outer ring of an area that --bbox cut
_WHOLE = -2  # the whole part


class _ShapeId(NamedTuple):
    """Identifies a shape that --min-size may drop from a map as too small: a part of a feature, or a hole in one."""

    feature: int
    part: int
    hole: int  # or _RIM or _WHOLE


def with_walls(layer: Layer, width: float | None) -> Layer:
    """Make walls of a layer's obstacles that are lines, by giving them a radius of half the width."""
    wall_width = width or WALL_WIDTH
    features = list(layer.features)
    wall_count = 0
    for number, feature in enumerate(features):
        if _needs_width(feature):
            features[number] = replace(feature, radius=wall_width / 2)
            wall_count += 1

    if wall_count:
        advice = "" if width else ". --wall-width changes that"
        block_count = count_blocks(layer)
        if block_count > 1:
            blocks = count_with_noun(block_count, "block")
            advice += f". They enclose {blocks} that no track can enter: if they are roads, give --roads"
        log.warning(
            f"{layer.origin}: took {count_with_noun(wall_count, 'line')} for walls {wall_width:g} m thick{advice}"
        )
    elif width:
        log.warning(f"{layer.origin} has no lines, so --wall-width changes nothing")
    return replace(layer, features=features)


def _needs_width(feature: Feature) -> bool:
    """Tell whether an obstacle needs to be thickened into a wall, as it has a line among its parts, and no radius."""
    if feature.role != "obstacle" or feature.radius or feature.geometry.geom_type.endswith(("Polygon", "Point")):
        return False
    return bool((shapely.get_dimensions(parts_of(feature.geometry)) == 1).any())


def without_small_obstacles(layer: Layer, frame: Frame, metres: float) -> Layer:
    """Leave out a layer's obstacles, and the holes in its areas, that are under so many metres across.

    Shapes that intersect are measured as one. Obstacles that are bare points stay, and so does land that --bbox cut.
    """
    shapes = _shapes_to_measure(layer, frame)
    too_small, obstacle_count = _find_too_small(layer, frame, shapes, metres)
    log.warning(
        f"{layer.origin}: --min-size left out {count_with_noun(obstacle_count, 'obstacle')} under {metres:g} m across"
    )

    changed = {shape_id.feature for shape_id in too_small}
    features = []
    obstacle_number = 0
    for number, feature in enumerate(layer.features):
        if feature.role == "obstacle":
            # Naming obstacles here keeps their numbers the same, whichever others are left out.
            obstacle_number += 1
            if not feature.name:
                feature = replace(feature, name=f"obstacle {obstacle_number}")

        if number not in changed:
            features.append(feature)
            continue
        parts = _remaining_parts(feature, number, too_small)
        if parts:
            features.append(replace(feature, geometry=shapely.GeometryCollection(parts)))
    return replace(layer, features=features)


def _shapes_to_measure(layer: Layer, frame: Frame) -> dict[_ShapeId, shapely.Geometry]:
    """Collect the shapes that --min-size may drop as too small, in the plane: obstacles' parts, and holes in areas."""
    shapes = {}
    with muted():  # the plan will say what it repairs
        for number, feature in enumerate(layer.features):
            if feature.role not in ("obstacle", "area"):
                continue
            for part_number, part in enumerate(parts_of(feature.geometry)):
                for hole, shape in _shapes_of_part(feature, part, frame).items():
                    shapes[_ShapeId(number, part_number, hole)] = shape
    return shapes


def _shapes_of_part(feature: Feature, part: shapely.Geometry, frame: Frame) -> dict[int, shapely.Geometry]:
    """Give the shapes in one part of a map's feature that --min-size measures, to drop obstacles that are too small.

    Their keys are a hole's number, _RIM or _WHOLE.
    """
    if feature.role == "area":
        holes = shapely.polygons(shapely.get_rings(part)[1:])
        shapes = dict(enumerate(shapely.make_valid(shapely.transform(holes, frame.to_plane))))
        if is_cropped(feature.name):  # land that the box cut touches its rim, so it is measured with the rim and stays
            shapes[_RIM] = shapely.transform(part.exterior, frame.to_plane)
        return shapes

    if part.geom_type == "Point" and not feature.radius:
        return {}
    in_plane = parts_in_plane(replace(feature, geometry=part), frame)
    return {_WHOLE: shapely.union_all(in_plane)} if in_plane else {}


def _find_too_small(
    layer: Layer, frame: Frame, shapes: dict[_ShapeId, shapely.Geometry], metres: float
) -> tuple[set[_ShapeId], int]:
    """Find the obstacles too small to keep: those whose group of intersecting shapes is under so many metres across.

    Returns them, and the count of those groups.
    """
    if not shapes:
        return set(), 0
    ids = list(shapes)
    geometries = list(shapes.values())

    group = _group_intersecting(layer, ids, geometries)
    order = np.argsort(group, kind="stable")
    collections = shapely.geometrycollections(np.array(geometries, object)[order], indices=group[order])
    diameters = 2 * shapely.minimum_bounding_radius(collections) * frame.metres_per_unit
    is_small = diameters < metres
    return {ids[i] for i in np.flatnonzero(is_small[group])}, int(is_small.sum())


def _group_intersecting(layer: Layer, ids: list[_ShapeId], geometries: list[shapely.Geometry]) -> Ints:
    """Number the groups of shapes that intersect on a common floor, and return the group of each shape."""
    first, second = shapely.STRtree(geometries).query(geometries, "intersects")
    floors = layer.floors
    if floors:
        features = [layer.features[shape_id.feature] for shape_id in ids]
        is_on_floor = np.array([[feature.is_on_floor(floor) for floor in floors] for feature in features])
        share_a_floor = (is_on_floor[first] & is_on_floor[second]).any(axis=1)
        first = first[share_a_floor]
        second = second[share_a_floor]
    return components_of(first, second, len(geometries))


def _remaining_parts(feature: Feature, number: int, too_small: set[_ShapeId]) -> list[shapely.Geometry]:
    """List a feature's parts without those that are too small, and with the holes that are too small filled in."""
    parts = []
    for part_number, part in enumerate(parts_of(feature.geometry)):
        if _ShapeId(number, part_number, _WHOLE) in too_small:
            continue
        if part.geom_type == "Polygon":
            rings = enumerate(part.interiors)
            holes = [ring for hole, ring in rings if _ShapeId(number, part_number, hole) not in too_small]
            part = shapely.Polygon(part.exterior, holes)
        parts.append(part)
    return parts
