"""--bbox. The box becomes the area, so that no way round an obstacle leads through land that was cut off."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from shapely.affinity import translate

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted, listed, log
from ray_hodge.domain.coordinates.frame import DEGREES, LOCAL, MAX_COORDINATE, convert, is_geographic
from ray_hodge.domain.plans.features import Feature, Layer
from ray_hodge.domain.plans.obstacles import mended, parts_of

BBOX = "bbox"
_MARGIN = 0.01  # of the box's size. Land is cut this far outside, so that rounding leaves no channel behind it


def is_cropped(area: str | None) -> bool:
    """Whether an area is the box of a crop. Its name tells, which is all that a stored network keeps."""
    return area == BBOX or (area or "").endswith(f" in {BBOX}")


def checked_box(given: Any) -> tuple[float, float, float, float]:
    try:
        west, south, east, north = map(float, given.split(",") if isinstance(given, str) else given)
        if south < north and west != east and (np.abs([west, south, east, north]) <= MAX_COORDINATE).all():
            return west, south, east, north
    except (TypeError, ValueError):
        pass
    raise InputError(f"--bbox is {given!r}. Give west, south, east and north, such as 22.5,35,28.5,41.")


def cropped(layer: Layer, box: Sequence[float], crs: str) -> Layer:
    """Every feature must have its role."""
    geometries = np.array([feature.geometry for feature in layer.features], object)
    window, in_degrees = _window(layer, box, crs), is_geographic(crs)
    size = np.ptp(np.reshape(window.bounds, (2, 2)), axis=0).min()
    wider = window.buffer(_MARGIN * size, join_style="mitre")
    pieces: dict[int, list[shapely.Geometry]] = {}
    tree = shapely.STRtree(geometries)
    for turn in (0, -360, 360) if in_degrees else (0,):
        for number in tree.query(translate(window, turn)):
            feature = layer.features[number]
            moved = replace(feature, geometry=translate(feature.geometry, -turn)) if turn else feature
            pieces.setdefault(number, []).extend(_inside(moved, window, wider))

    kept, left, obstacles = [], [], 0
    for number, feature in enumerate(layer.features):
        obstacles += feature.role == "obstacle"
        if not (parts := pieces.get(number)):
            left.append(feature)
            continue
        name = feature.name or (f"obstacle {obstacles}" if feature.role == "obstacle" else None)  # the same in any box
        if feature.role == "area" and not window.covers(shapely.envelope(feature.geometry)):
            name = f"{name or 'area'} in {BBOX}"
        kept.append(
            replace(feature, geometry=parts[0] if len(parts) == 1 else shapely.GeometryCollection(parts), name=name)
        )
    result = replace(layer, features=kept, crs=crs if in_degrees else layer.crs)
    if not (result.having("area") or (result.having("obstacle") and not layer.having("area"))):
        lies = ", ".join(f"{value:.7g}" for value in shapely.total_bounds(geometries)) if len(geometries) else "nowhere"
        raise InputError(
            f"--bbox holds nothing of {layer.origin}, which spans {lies}. Give west, south, east and north."
        )
    log.warning(f"{layer.origin}: --bbox kept {len(kept):,} of {counted(len(layer.features), 'feature')}")
    if lost := [f.name or f.where for f in left if f.role in ("gate", "ladder")]:
        log.warning(f"{layer.origin}: left out {listed(lost)}, outside --bbox")
    bare = [
        (floor,) for floor in result.floors if not any(floor in (f.floors or [floor]) for f in result.having("area"))
    ]
    areas = [Feature("--bbox", window, BBOX, "area", None, on) for on in (bare if result.having("area") else [()])]
    return replace(result, features=[*kept, *areas])


def _window(layer: Layer, box: Sequence[float], crs: str) -> shapely.Polygon:
    """The box to crop to, in the layer's coordinates."""
    west, south, east, north = box
    if crs != LOCAL and (np.abs(box) <= [360, 90, 360, 90]).all():
        degrees = shapely.box(west, south, east + 360 * (east < west), north)
        if is_geographic(crs):
            return translate(degrees, -360 * (degrees.bounds[2] > 360)).segmentize(45)
        rim = convert(shapely.get_coordinates(degrees.segmentize(degrees.length / 200)), DEGREES, crs)
        if np.isfinite(rim).all() and (window := shapely.Polygon(rim)).is_valid:
            log.info(f"Took --bbox to be in degrees, and {layer.origin} in {crs[:40]}")
            return window
        raise InputError(f"--bbox is no one piece of {crs[:40]}. Give it in the coordinates of {layer.origin}.")
    if is_geographic(crs):
        raise InputError(f"--bbox is not in degrees, as {layer.origin} is. Give west, south, east and north.")
    if east < west:
        raise InputError("--bbox has its west beyond its east. Give west, south, east and north.")
    return shapely.box(*box)


def _inside(feature: Feature, window: shapely.Polygon, wider: shapely.Polygon) -> list[shapely.Geometry]:
    if feature.role in ("gate", "ladder"):
        return [feature.geometry] * window.intersects(shapely.make_valid(feature.geometry))
    found, limit = [], window if feature.role == "area" else wider
    for part in parts_of(feature.geometry):
        if window.covers(envelope := shapely.envelope(part)):
            found.append(part)
        elif window.intersects(envelope):
            for whole in mended(part, feature.where):
                cut = parts_of(whole.intersection(limit))
                same = shapely.get_dimensions(cut) == shapely.get_dimensions(whole)
                found += list(cut[same & shapely.intersects(window, cut)])
    return found
