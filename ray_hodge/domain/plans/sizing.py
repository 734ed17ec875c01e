"""--wall-width and --min-size. Both change the layer itself, so a stored network is built again with them."""

from dataclasses import replace

import numpy as np
import shapely

from ray_hodge.base.notes import counted, log, muted
from ray_hodge.domain.coordinates.frame import Frame
from ray_hodge.domain.plans.cropping import is_cropped
from ray_hodge.domain.plans.features import Layer
from ray_hodge.domain.plans.obstacles import parts_in_plane, parts_of
from ray_hodge.domain.plans.roads import blocks_in
from ray_hodge.topology.surface import components_of

WALL_WIDTH = 0.2  # metres: an inner wall, which leaves any door open
_RIM, _WHOLE = -1, -2


def with_walls(layer: Layer, width: float | None) -> Layer:
    """Obstacles that are lines get a radius."""
    features, walls = list(layer.features), 0
    for number, feature in enumerate(features):
        if feature.role != "obstacle" or feature.radius or feature.geometry.geom_type.endswith(("Polygon", "Point")):
            continue
        if (shapely.get_dimensions(parts_of(feature.geometry)) == 1).any():
            features[number], walls = replace(feature, radius=(width or WALL_WIDTH) / 2), walls + 1
    if walls:
        cure = "" if width else ". --wall-width changes that"
        if (blocks := blocks_in(layer)) > 1:
            cure += (
                f". They enclose {counted(blocks, 'block')} that no track can enter: if they are roads, give --roads"
            )
        log.warning(f"{layer.origin}: took {counted(walls, 'line')} for walls {width or WALL_WIDTH:g} m thick{cure}")
    elif width:
        log.warning(f"{layer.origin} has no lines, so --wall-width changes nothing")
    return replace(layer, features=features)


def without_specks(layer: Layer, frame: Frame, metres: float) -> Layer:
    """Shapes that intersect are measured as one. Punctures stay, and so does land that --bbox cut."""
    parts = {n: parts_of(f.geometry) for n, f in enumerate(layer.features) if f.role in ("obstacle", "area")}
    shapes: list[shapely.Geometry] = []
    places = []  # a place is a feature, a part of it, and a hole in that, _RIM or _WHOLE
    with muted():  # the plan will say what it repairs
        for number, own in parts.items():
            feature = layer.features[number]
            for at, part in enumerate(own):
                if feature.role == "area":
                    holes = shapely.polygons(shapely.get_rings(part)[1:])
                    found = dict(enumerate(shapely.make_valid(shapely.transform(holes, frame.to_plane))))
                    if is_cropped(feature.name):
                        found[_RIM] = shapely.transform(part.exterior, frame.to_plane)
                    places += [(number, at, hole) for hole in found]
                    shapes += found.values()
                elif (feature.radius or part.geom_type != "Point") and (
                    placed := parts_in_plane(replace(feature, geometry=part), frame)
                ):
                    places.append((number, at, _WHOLE))
                    shapes.append(shapely.union_all(placed))
    specks, count = set(), 0
    if shapes:
        first, second = shapely.STRtree(shapes).query(shapes, "intersects")
        if floors := layer.floors:
            on = np.array([[name in (layer.features[n].floors or [name]) for name in floors] for n, _, _ in places])
            first, second = (each[(on[first] & on[second]).any(axis=1)] for each in (first, second))
        group = components_of(first, second, len(shapes))
        order = np.argsort(group, kind="stable")
        wholes = shapely.geometrycollections(np.array(shapes, object)[order], indices=group[order])
        is_small = 2 * shapely.minimum_bounding_radius(wholes) * frame.metres_per_unit < metres
        specks, count = {places[i] for i in np.flatnonzero(is_small[group])}, int(is_small.sum())
    log.warning(f"{layer.origin}: --min-size left out {counted(count, 'obstacle')} under {metres:g} m across")

    features, obstacles, changed = [], 0, {number for number, _, _ in specks}
    for number, feature in enumerate(layer.features):
        if feature.role == "obstacle":
            obstacles += 1
            feature = feature if feature.name else replace(feature, name=f"obstacle {obstacles}")
        if number not in changed:
            features.append(feature)
        elif kept := [
            _filled_in(part, number, at, specks)
            for at, part in enumerate(parts[number])
            if (number, at, _WHOLE) not in specks
        ]:
            features.append(replace(feature, geometry=shapely.GeometryCollection(kept)))
    return replace(layer, features=features)


def _filled_in(part: shapely.Geometry, number: int, at: int, specks: set[tuple[int, int, int]]) -> shapely.Geometry:
    if part.geom_type != "Polygon":
        return part
    return shapely.Polygon(
        part.exterior, [ring for hole, ring in enumerate(part.interiors) if (number, at, hole) not in specks]
    )
