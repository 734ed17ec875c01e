"""From features to the area and to disjoint obstacles with distinct names, in the plane."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from ray_hodge.arrays import Ints, groups_of
from ray_hodge.domain.features import Feature, filled
from ray_hodge.domain.frame import Frame
from ray_hodge.errors import InputError
from ray_hodge.notes import counted, listed, log
from ray_hodge.topology.surface import components_of


@dataclass(frozen=True)
class Shape:
    name: str
    geometry: shapely.Geometry
    floor: int = 0


def parts_in_plane(feature: Feature, frame: Frame) -> list[shapely.Geometry]:
    """A feature's valid polygons and its points. A point with a radius is a disc."""
    parts = []
    for part in shapely.get_parts(shapely.get_parts(shapely.force_2d(feature.geometry))):
        if part.is_empty:
            continue
        if part.geom_type == "Point" and feature.radius:
            parts.append(frame.circle(shapely.get_coordinates(part)[0], feature.radius))
        elif part.geom_type == "Point" and feature.role == "obstacle":
            parts.append(shapely.transform(part, frame.to_plane))
        elif part.geom_type == "Polygon":
            parts += _repaired(shapely.transform(part, frame.to_plane), feature.place)
        else:
            raise InputError(
                f"{feature.place}: this {feature.role} is a {part.geom_type}, which encloses nothing. "
                "Draw it as a polygon, or as a point with a radius in metres."
            )
    if not parts:
        raise InputError(f"{feature.place}: this {feature.role} has no extent. Redraw it or remove it.")
    return parts


def _repaired(polygon: shapely.Polygon, place: str) -> list[shapely.Polygon]:
    if polygon.is_valid:
        return [polygon]
    log.warning(f"{place}: repaired a polygon ({shapely.is_valid_reason(polygon).split('[')[0].lower()})")
    parts = shapely.get_parts(shapely.make_valid(polygon, method="structure", keep_collapsed=False))
    return [part for part in parts if not part.is_empty]


def area_and_its_holes(features: Sequence[Feature], frame: Frame) -> tuple[Shape | None, list[Shape]]:
    if not features:
        return None, []
    name = "+".join(sorted({feature.name for feature in features if feature.name})) or "area"
    drawn = shapely.union_all([part for feature in features for part in parts_in_plane(feature, frame)])
    whole = filled(drawn)
    holes = [hole for hole in shapely.get_parts(whole.difference(drawn)) if not hole.is_empty]
    if holes:
        log.warning(f"took {counted(len(holes), 'hole')} in {name} for obstacles")
    return Shape(name, whole), _numbered(f"{name} hole", holes)


def named_obstacles(features: Sequence[Feature], frame: Frame) -> list[Shape]:
    shapes, split = [], []
    for number, feature in enumerate(features, 1):
        name, parts = feature.name or f"obstacle {number}", parts_in_plane(feature, frame)
        if len(parts) > 1:
            parts = [shapely.union_all([parts[i] for i in group]) for group in _touching(parts)]
            split += [name] * (len(parts) > 1)
        shapes += _numbered(name, parts)
    if split:
        log.warning(f"numbered the parts of {listed(split)} by falling area")
    return shapes


def disjoint(shapes: list[Shape]) -> list[Shape]:
    """Obstacles that intersect made one, with no name used twice, largest first."""
    shapes = _distinctly_named(shapes)
    merged, joined = [], []
    for group in _touching([shape.geometry for shape in shapes]):
        if len(group) == 1:
            merged.append(shapes[group[0]])
        else:
            joined.append("+".join(sorted(shapes[i].name for i in group)))
            merged.append(Shape(joined[-1], shapely.union_all([shapes[i].geometry for i in group])))
    if joined:
        log.warning(f"obstacles that intersect count as one: {listed(joined)}")
    return sorted(_distinctly_named(merged), key=lambda shape: (-shape.geometry.area, shape.name))


def _touching(geometries: Sequence[shapely.Geometry]) -> list[Ints]:
    if not geometries:
        return []
    first, second = shapely.STRtree(geometries).query(geometries, predicate="intersects")
    labels = components_of(first, second, len(geometries))
    return groups_of(labels, int(labels.max()) + 1)


def _numbered(name: str, parts: Sequence[shapely.Geometry]) -> list[Shape]:
    if len(parts) == 1:
        return [Shape(name, parts[0])]
    order = np.argsort([-part.area for part in parts], kind="stable")
    return [Shape(f"{name} {number}", parts[i]) for number, i in enumerate(order, 1)]


def _distinctly_named(shapes: list[Shape]) -> list[Shape]:
    named = defaultdict(list)
    for shape in shapes:
        named[shape.name].append(shape.geometry)
    if len(named) == len(shapes):
        return shapes
    repeated = listed([name for name, parts in named.items() if len(parts) > 1])
    log.warning(f"numbered the obstacles that share a name by falling area: {repeated}")
    return _distinctly_named([shape for name, parts in named.items() for shape in _numbered(name, parts)])
