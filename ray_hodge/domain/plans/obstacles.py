"""Turns a domain's features into shapes in the plane: the area, and disjoint obstacles with distinct names."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
from numpy.typing import NDArray

from ray_hodge.base.arrays import Ints, groups_of
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import count_with_noun, join_with_and, log
from ray_hodge.domain.coordinates.frame import Frame
from ray_hodge.domain.plans.features import Feature, Pairs, fill_holes
from ray_hodge.topology.surface import components_of

# Half the width of a gate that is a line, as a share of its length.
_LINE_GATE_HALF_WIDTH = 1e-6

# Parts overlap if their union lacks more than this share of their summed areas. Less may be rounding.
_MIN_OVERLAP = 1e-9


@dataclass(frozen=True)
class Shape:
    """An obstacle, or the area within which movers travel, with its outline in the plane of the mesh."""

    name: str
    geometry: shapely.Geometry
    floor: int = 0
    counts_for: Pairs | None = None  # the pairs of gates whose classes it tells apart, or None for all
    identity: str | None = None  # see Feature


def parts_of(geometry: shapely.Geometry) -> NDArray[np.object_]:
    """Split a geometry into single points, lines and polygons, leaving out any that are empty."""
    parts = shapely.get_parts(geometry)
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts = shapely.get_parts(parts)
    return parts[~shapely.is_empty(parts)]


def parts_in_plane(feature: Feature, frame: Frame) -> list[shapely.Geometry]:
    """Convert a shape of the user's map to valid polygons in the mesh's plane.

    An obstacle's bare point stays a point.
    """
    if feature.role == "gate" and frame.centre:
        latitudes = feature.geometry.bounds[1::2]
        if (np.abs(latitudes) > np.float64(90)).any():
            raise InputError(f"{feature.where}: this gate has a latitude beyond 90°. Give longitude, then latitude.")

    parts = []
    for part in parts_of(shapely.force_2d(feature.geometry)):
        parts += _part_in_plane(part, feature, frame)
    if not parts and feature.role != "obstacle":
        raise InputError(f"{feature.where}: this {feature.role} has no extent. Redraw it or remove it.")
    return parts


def _part_in_plane(part: shapely.Geometry, feature: Feature, frame: Frame) -> list[shapely.Geometry]:
    """Convert one point, line or polygon of a feature to shapes in the plane.

    A point with a radius becomes a disc, an obstacle's line with a radius a wall, and a gate's line a thin strip.
    """
    kind = part.geom_type
    in_plane = shapely.transform(part, frame.to_plane)

    if kind == "Point" and feature.radius:
        return [frame.circle(shapely.get_coordinates(part)[0], feature.radius)]
    if kind == "Point" and feature.role == "obstacle":
        return [in_plane]
    if kind == "Polygon":
        return repair_polygon(in_plane, feature.where)

    if feature.radius and feature.role == "obstacle":
        # Square ends close the corner where two walls meet, and the hairline gaps of a drawing.
        half_width = feature.radius / frame.metres_per_unit
        wall = in_plane.buffer(half_width, cap_style="square", join_style="mitre", mitre_limit=2)
        return list(parts_of(wall))
    if feature.role == "gate" and is_open_line(part):
        half_width = _LINE_GATE_HALF_WIDTH * in_plane.length
        return [in_plane.buffer(half_width, cap_style="flat", join_style="bevel")]
    if kind != "Point" and part.is_closed and len(part.coords) > 3:
        log.warning(f"{feature.where}: took a closed line for the outline of this {feature.role}")
        return repair_polygon(shapely.Polygon(in_plane.coords), feature.where)

    raise InputError(
        f"{feature.where}: this {feature.role} is a {kind}, which encloses nothing. "
        "Draw it as a polygon, or as a point with a radius in metres."
    )


def is_open_line(geometry: shapely.Geometry) -> bool:
    return geometry.geom_type == "LineString" and not geometry.is_closed


def repair_polygon(part: shapely.Geometry, where: str) -> list[shapely.Geometry]:
    """Turn an invalid polygon into valid ones, with a warning. Any other shape is returned alone, as it is."""
    if part.geom_type != "Polygon" or part.is_valid:
        return [part]
    reason = shapely.is_valid_reason(part).split("[")[0].lower()
    log.warning(f"{where}: repaired a polygon ({reason})")
    return list(parts_of(shapely.make_valid(part, method="structure", keep_collapsed=False)))


def area_and_its_holes(features: Sequence[Feature], frame: Frame) -> tuple[Shape | None, list[Shape]]:
    """Merge the features that make up a floor's area into one shape without holes, and make its holes obstacles."""
    if not features:
        return None, []
    names = sorted({feature.name for feature in features if feature.name})
    name = "+".join(names) or "area"

    drawn = shapely.union_all([part for feature in features for part in parts_in_plane(feature, frame)])
    filled = fill_holes(drawn)
    holes = [Shape(name, hole) for hole in shapely.get_parts(filled.difference(drawn)) if not hole.is_empty]
    if holes:
        log.warning(f"took {count_with_noun(len(holes), 'hole')} in {name} for obstacles")
    return Shape(name, filled), _number_by_area(f"{name} hole", holes)


def named_obstacles(features: Sequence[Feature], frame: Frame) -> list[Shape]:
    """Make a named obstacle in the plane from each connected part of each feature. The obstacles may still overlap."""
    shapes: list[Shape] = []
    empty_names = []
    split_names = []
    for number, feature in enumerate(features, 1):
        name = feature.name or f"obstacle {number}"
        parts = _connected_parts(feature, frame)
        if not parts:
            empty_names.append(name)
        if len(parts) > 1:
            split_names.append(name)

        identity = feature.identity if len(parts) == 1 else None
        if identity and any(shape.identity == identity for shape in shapes):
            raise InputError(
                f"{feature.where}: another has the found_id {identity!r} too. Change it, or leave it empty."
            )
        obstacles = [Shape(name, part, counts_for=feature.counts_for, identity=identity) for part in parts]
        shapes += _number_by_area(name, obstacles)

    if empty_names:
        log.warning(
            f"left out {count_with_noun(len(empty_names), 'obstacle')} with no extent: {join_with_and(empty_names)}"
        )
    if split_names:
        log.warning(f"numbered the parts of {join_with_and(split_names)} by falling area")
    return shapes


def _connected_parts(feature: Feature, frame: Frame) -> list[shapely.Geometry]:
    """Convert a feature to shapes in the plane, merging those of its parts that intersect."""
    parts = parts_in_plane(feature, frame)
    if len(parts) <= 1:
        return parts

    drawn_area = shapely.area(parts).sum()
    merged = [shapely.union_all([parts[i] for i in group]) for group in _intersecting_groups(parts)]
    if not feature.radius and shapely.area(merged).sum() < (1 - _MIN_OVERLAP) * drawn_area:
        log.warning(f"{feature.where}: repaired a polygon (its parts overlap)")
    return merged


def merge_intersecting(shapes: list[Shape]) -> list[Shape]:
    """Merge the obstacles that intersect, and return all obstacles largest first, with no name used twice."""
    shapes = _make_names_distinct(shapes)
    disjoint = []
    merged_names = []
    for group in _intersecting_groups([shape.geometry for shape in shapes]):
        if len(group) == 1:
            disjoint.append(shapes[group[0]])
        else:
            merged = _merge([shapes[i] for i in group])
            disjoint.append(merged)
            merged_names.append(merged.name)

    if merged_names:
        log.warning(f"obstacles that intersect count as one: {join_with_and(merged_names)}")
    return sorted(_make_names_distinct(disjoint), key=largest_first)


def largest_first(shape: Shape) -> tuple[float, str]:
    """Give the key that sorts shapes by falling area, and then by name."""
    return -shape.geometry.area, shape.name


def _merge(shapes: list[Shape]) -> Shape:
    """Merge several obstacles into one, which helps to classify trips between any two gates that one of them did."""
    name = "+".join(sorted(shape.name for shape in shapes))
    geometry = shapely.union_all([shape.geometry for shape in shapes])
    if any(shape.counts_for is None for shape in shapes):
        return Shape(name, geometry)

    pairs = tuple(pair for shape in shapes for pair in shape.counts_for or ())
    return Shape(name, geometry, counts_for=pairs)


def _intersecting_groups(geometries: Sequence[shapely.Geometry]) -> list[Ints]:
    """Group the indices of shapes that intersect, directly or by way of other shapes."""
    if not geometries:
        return []
    first, second = shapely.STRtree(geometries).query(geometries, predicate="intersects")
    labels = components_of(first, second, len(geometries))
    return groups_of(labels, int(labels.max()) + 1)


def _number_by_area(name: str, parts: Sequence[Shape]) -> list[Shape]:
    """Name shapes "name 1", "name 2" and so on, by falling area. A lone shape gets the name with no number."""
    if len(parts) == 1:
        return [replace(parts[0], name=name)]
    order = np.argsort([-part.geometry.area for part in parts], kind="stable")
    return [replace(parts[i], name=f"{name} {number}") for number, i in enumerate(order, 1)]


def _make_names_distinct(shapes: list[Shape]) -> list[Shape]:
    """Add numbers to the names of obstacles that share a name, until no two do."""
    by_name = defaultdict(list)
    for shape in shapes:
        by_name[shape.name].append(shape)
    if len(by_name) == len(shapes):
        return shapes

    repeated = [name for name, namesakes in by_name.items() if len(namesakes) > 1]
    log.warning(f"numbered the obstacles that share a name by falling area: {join_with_and(repeated)}")
    numbered = [shape for name, namesakes in by_name.items() for shape in _number_by_area(name, namesakes)]
    return _make_names_distinct(numbered)  # another obstacle may have had a numbered name already
