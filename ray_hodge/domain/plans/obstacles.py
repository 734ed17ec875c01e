"""From features to the area and to disjoint obstacles with distinct names, in the plane."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
from numpy.typing import NDArray

from ray_hodge.base.arrays import Ints, groups_of
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted, listed, log
from ray_hodge.domain.coordinates.frame import Frame
from ray_hodge.domain.plans.features import Feature, Pairs, filled
from ray_hodge.topology.surface import components_of

_LINE_GATE = 1e-6  # half the width of a gate that is a line, as a share of its length


@dataclass(frozen=True)
class Shape:
    name: str
    geometry: shapely.Geometry
    floor: int = 0
    counts_for: Pairs | None = None  # None for all
    identity: str | None = None  # see Feature


def parts_of(geometry: shapely.Geometry) -> NDArray[np.object_]:
    """Single points, lines and polygons."""
    parts = shapely.get_parts(geometry)
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts = shapely.get_parts(parts)
    return parts[~shapely.is_empty(parts)]


def parts_in_plane(feature: Feature, frame: Frame) -> list[shapely.Geometry]:
    """A feature's valid polygons and its points. A point with a radius is a disc, and a line with one is a wall."""
    parts = []
    if feature.role == "gate" and frame.centre and (np.abs(feature.geometry.bounds[1::2]) > np.float64(90)).any():
        raise InputError(f"{feature.where}: this gate has a latitude beyond 90°. Give longitude, then latitude.")
    for part in parts_of(shapely.force_2d(feature.geometry)):
        kind, placed = part.geom_type, shapely.transform(part, frame.to_plane)
        if kind == "Point" and feature.radius:
            parts.append(frame.circle(shapely.get_coordinates(part)[0], feature.radius))
        elif kind == "Point" and feature.role == "obstacle":
            parts.append(placed)
        elif kind == "Polygon":
            parts += mended(placed, feature.where)
        elif feature.radius and feature.role == "obstacle":
            # Square ends close the corner where two walls meet, and the hairline gaps of a drawing.
            half = feature.radius / frame.metres_per_unit
            parts += list(parts_of(placed.buffer(half, cap_style="square", join_style="mitre", mitre_limit=2)))
        elif feature.role == "gate" and is_open_line(part):
            parts.append(placed.buffer(_LINE_GATE * placed.length, cap_style="flat", join_style="bevel"))
        elif kind != "Point" and part.is_closed and len(part.coords) > 3:
            log.warning(f"{feature.where}: took a closed line for the outline of this {feature.role}")
            parts += mended(shapely.Polygon(placed.coords), feature.where)
        else:
            raise InputError(
                f"{feature.where}: this {feature.role} is a {kind}, which encloses nothing. "
                "Draw it as a polygon, or as a point with a radius in metres."
            )
    if not parts and feature.role != "obstacle":
        raise InputError(f"{feature.where}: this {feature.role} has no extent. Redraw it or remove it.")
    return parts


def is_open_line(geometry: shapely.Geometry) -> bool:
    return geometry.geom_type == "LineString" and not geometry.is_closed


def mended(part: shapely.Geometry, place: str) -> list[shapely.Geometry]:
    if part.geom_type != "Polygon" or part.is_valid:
        return [part]
    log.warning(f"{place}: repaired a polygon ({shapely.is_valid_reason(part).split('[')[0].lower()})")
    return list(parts_of(shapely.make_valid(part, method="structure", keep_collapsed=False)))


def area_and_its_holes(features: Sequence[Feature], frame: Frame) -> tuple[Shape | None, list[Shape]]:
    if not features:
        return None, []
    name = "+".join(sorted({feature.name for feature in features if feature.name})) or "area"
    drawn = shapely.union_all([part for feature in features for part in parts_in_plane(feature, frame)])
    whole = filled(drawn)
    holes = [hole for hole in shapely.get_parts(whole.difference(drawn)) if not hole.is_empty]
    if holes:
        log.warning(f"took {counted(len(holes), 'hole')} in {name} for obstacles")
    return Shape(name, whole), _numbered(f"{name} hole", [Shape(name, hole) for hole in holes])


def named_obstacles(features: Sequence[Feature], frame: Frame) -> list[Shape]:
    shapes: list[Shape] = []
    split = []
    flat = []
    for number, feature in enumerate(features, 1):
        name, parts = feature.name or f"obstacle {number}", parts_in_plane(feature, frame)
        flat += [name] * (not parts)
        if len(parts) > 1:
            drawn = shapely.area(parts).sum()
            parts = [shapely.union_all([parts[i] for i in group]) for group in _touching(parts)]
            if not feature.radius and shapely.area(parts).sum() < (1 - 1e-9) * drawn:
                log.warning(f"{feature.where}: repaired a polygon (its parts overlap)")
            split += [name] * (len(parts) > 1)
        identity = feature.identity if len(parts) == 1 else None
        if identity and any(shape.identity == identity for shape in shapes):
            raise InputError(
                f"{feature.where}: another has the found_id {identity!r} too. Change it, or leave it empty."
            )
        shapes += _numbered(name, [Shape(name, part, 0, feature.counts_for, identity) for part in parts])
    if flat:
        log.warning(f"left out {counted(len(flat), 'obstacle')} with no extent: {listed(flat)}")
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
            pairs = [shapes[i].counts_for for i in group]
            counts_for = None if None in pairs else tuple(pair for each in pairs for pair in each or ())
            merged.append(Shape(joined[-1], shapely.union_all([shapes[i].geometry for i in group]), 0, counts_for))
    if joined:
        log.warning(f"obstacles that intersect count as one: {listed(joined)}")
    return sorted(_distinctly_named(merged), key=lambda shape: (-shape.geometry.area, shape.name))


def _touching(geometries: Sequence[shapely.Geometry]) -> list[Ints]:
    if not geometries:
        return []
    first, second = shapely.STRtree(geometries).query(geometries, predicate="intersects")
    labels = components_of(first, second, len(geometries))
    return groups_of(labels, int(labels.max()) + 1)


def _numbered(name: str, parts: Sequence[Shape]) -> list[Shape]:
    if len(parts) == 1:
        return [replace(parts[0], name=name)]
    order = np.argsort([-part.geometry.area for part in parts], kind="stable")
    return [replace(parts[i], name=f"{name} {number}") for number, i in enumerate(order, 1)]


def _distinctly_named(shapes: list[Shape]) -> list[Shape]:
    named = defaultdict(list)
    for shape in shapes:
        named[shape.name].append(shape)
    if len(named) == len(shapes):
        return shapes
    repeated = listed([name for name, parts in named.items() if len(parts) > 1])
    log.warning(f"numbered the obstacles that share a name by falling area: {repeated}")
    return _distinctly_named([shape for name, parts in named.items() for shape in _numbered(name, parts)])
