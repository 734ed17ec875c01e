"""Implements --bbox, which crops a domain to a box.

The box becomes the area, so that no way round an obstacle leads through land that was cut off.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import count_with_noun, join_with_and, log
from ray_hodge.domain.coordinates.frame import DEGREES, LOCAL, MAX_COORDINATE, convert, is_geographic
from ray_hodge.domain.plans.features import Feature, Layer
from ray_hodge.domain.plans.obstacles import parts_of, repair_polygon

BBOX = "bbox"

# Land is cut this share of the box's size outside the box, so that rounding leaves no channel behind it.
_MARGIN = 0.01

# The longest side of a box in degrees. Longer sides are divided.
_MAX_SIDE_DEGREES = 45

# A box in degrees is divided into about so many sides before it is projected, as its sides may become curves.
_PROJECTED_SIDES = 200


def is_cropped(area: str | None) -> bool:
    """Tell from the name of a map's area whether --bbox made it or cropped it.

    A saved map keeps no other sign of that.
    """
    return area == BBOX or (area or "").endswith(f" in {BBOX}")


def parse_bbox(value: Any) -> tuple[float, float, float, float]:
    """Parse and check the value of --bbox, which is a text or four numbers: west, south, east and north."""
    try:
        numbers = value.split(",") if isinstance(value, str) else value
        west, south, east, north = map(float, numbers)
        if south < north and west != east and (np.abs([west, south, east, north]) <= MAX_COORDINATE).all():
            return west, south, east, north
    except (TypeError, ValueError):
        pass
    raise InputError(f"--bbox is {value!r}. Give west, south, east and north, such as 22.5,35,28.5,41.")


def crop_layer(layer: Layer, box: Sequence[float], crs: str) -> Layer:
    """Crop a map's shapes to a box, which becomes the area of each floor that has none.

    Every shape must have its role.
    """
    window = _window(layer, box, crs)
    in_degrees = is_geographic(crs)
    parts_by_feature = _parts_in_window(layer, window, in_degrees)
    kept = _cropped_features(layer, parts_by_feature, window)

    result = replace(layer, features=kept, crs=crs if in_degrees else layer.crs)
    needed_role = "area" if layer.features_with_role("area") else "obstacle"
    if not any(feature.role == needed_role for feature in kept):
        raise InputError(
            f"--bbox holds nothing of {layer.origin}, which spans {_bounds_text(layer)}. "
            "Give west, south, east and north."
        )

    log.warning(f"{layer.origin}: --bbox kept {len(kept):,} of {count_with_noun(len(layer.features), 'feature')}")
    left_out = [feature for number, feature in enumerate(layer.features) if not parts_by_feature.get(number)]
    lost_names = [feature.name or feature.where for feature in left_out if feature.role in ("gate", "ladder")]
    if lost_names:
        log.warning(f"{layer.origin}: left out {join_with_and(lost_names)}, outside --bbox")
    return replace(result, features=[*kept, *_window_as_areas(result, window)])


def _window(layer: Layer, box: Sequence[float], crs: str) -> shapely.Polygon:
    """Convert the box of --bbox to a polygon in the layer's coordinates. A box that can be in degrees is taken so."""
    west, _, east, _ = box
    if crs != LOCAL and (np.abs(box) <= [360, 90, 360, 90]).all():
        return _window_from_degrees(layer, box, crs)
    if is_geographic(crs):
        raise InputError(f"--bbox is not in degrees, as {layer.origin} is. Give west, south, east and north.")
    if east < west:
        raise InputError("--bbox has its west beyond its east. Give west, south, east and north.")
    return shapely.box(*box)


def _window_from_degrees(layer: Layer, box: Sequence[float], crs: str) -> shapely.Polygon:
    """Convert a box in degrees to a polygon in the layer's coordinates."""
    west, south, east, north = box
    if east < west:  # across the antimeridian
        east += 360
    in_degrees = shapely.box(west, south, east, north)

    if is_geographic(crs):
        shift = -360 if in_degrees.bounds[2] > 360 else 0
        return translate(in_degrees, shift).segmentize(_MAX_SIDE_DEGREES)

    divided = in_degrees.segmentize(in_degrees.length / _PROJECTED_SIDES)
    rim = convert(shapely.get_coordinates(divided), DEGREES, crs)
    if np.isfinite(rim).all():
        window = shapely.Polygon(rim)
        if window.is_valid:
            log.info(f"Took --bbox to be in degrees, and {layer.origin} in {crs[:40]}")
            return window
    raise InputError(f"--bbox is no one piece of {crs[:40]}. Give it in the coordinates of {layer.origin}.")


def _parts_in_window(layer: Layer, window: shapely.Polygon, in_degrees: bool) -> dict[int, list[shapely.Geometry]]:
    """Clip a map's features to the window of --bbox, and return what is left of each, by the feature's number."""
    shorter_side = np.ptp(np.reshape(window.bounds, (2, 2)), axis=0).min()
    with_margin = window.buffer(_MARGIN * shorter_side, join_style="mitre")
    tree = shapely.STRtree(np.array(layer.geometries, object))

    # A feature's longitudes may be written a whole turn away from the window's.
    shifts = (0, -360, 360) if in_degrees else (0,)
    parts_by_feature: dict[int, list[shapely.Geometry]] = {}
    for shift in shifts:
        for number in tree.query(translate(window, shift)):
            feature = layer.features[number]
            if shift:
                feature = replace(feature, geometry=translate(feature.geometry, -shift))
            parts_by_feature.setdefault(number, []).extend(_cut_to_window(feature, window, with_margin))
    return parts_by_feature


def _cut_to_window(feature: Feature, window: shapely.Polygon, with_margin: shapely.Polygon) -> list[shapely.Geometry]:
    """Clip one shape of a map to the window of --bbox, and list the parts that are left.

    A gate or a ladder stays whole.

    An area is cut at the window itself, and an obstacle at the margin round it.
    """
    if feature.role in ("gate", "ladder"):
        return [feature.geometry] if window.intersects(shapely.make_valid(feature.geometry)) else []

    limit = window if feature.role == "area" else with_margin
    kept = []
    for part in parts_of(feature.geometry):
        envelope = shapely.envelope(part)
        if window.covers(envelope):
            kept.append(part)
        elif window.intersects(envelope):
            for valid_part in repair_polygon(part, feature.where):
                cut = parts_of(valid_part.intersection(limit))
                has_same_dimension = shapely.get_dimensions(cut) == shapely.get_dimensions(valid_part)
                kept += list(cut[has_same_dimension & shapely.intersects(window, cut)])
    return kept


def _cropped_features(
    layer: Layer, parts_by_feature: dict[int, list[shapely.Geometry]], window: shapely.Polygon
) -> list[Feature]:
    """Make a feature from what cropping has left of each of a layer's features, in the same order."""
    features = []
    obstacle_number = 0
    for number, feature in enumerate(layer.features):
        if feature.role == "obstacle":
            obstacle_number += 1
        parts = parts_by_feature.get(number)
        if not parts:
            continue

        name = feature.name or None
        if feature.role == "obstacle" and not name:
            name = f"obstacle {obstacle_number}"  # the same in any box
        if feature.role == "area" and not window.covers(shapely.envelope(feature.geometry)):
            name = f"{name or 'area'} in {BBOX}"

        geometry = parts[0] if len(parts) == 1 else shapely.GeometryCollection(parts)
        features.append(replace(feature, geometry=geometry, name=name))
    return features


def _window_as_areas(layer: Layer, window: shapely.Polygon) -> list[Feature]:
    """Make the window of --bbox the area in which movers travel, on each floor of a map that has no such area."""
    areas = layer.features_with_role("area")
    if not areas:
        return [Feature("--bbox", window, BBOX, "area")]

    floors_without_area = [floor for floor in layer.floors if not any(area.is_on_floor(floor) for area in areas)]
    return [Feature("--bbox", window, BBOX, "area", floors=(floor,)) for floor in floors_without_area]


def _bounds_text(layer: Layer) -> str:
    """Write the box round a layer's features for a message: west, south, east and north."""
    if not layer.features:
        return "nowhere"
    return ", ".join(f"{value:.7g}" for value in shapely.total_bounds(layer.geometries))
