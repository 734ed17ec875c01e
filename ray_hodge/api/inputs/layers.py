"""Applies a caller's options to the shapes of a map, and chooses the coordinate frame in which they are meshed."""

from dataclasses import replace

import numpy as np
import shapely

from ray_hodge.api.inputs.ends import read_ends, with_ends
from ray_hodge.api.inputs.landmarks import read_landmarks
from ray_hodge.api.inputs.options import Options
from ray_hodge.api.inputs.shapes import MAX_DEGREES, as_layers, layer_options_of
from ray_hodge.base.arrays import Floats
from ray_hodge.base.notes import log
from ray_hodge.domain.coordinates.frame import DEGREES, Frame, convert, could_be_degrees, is_geographic, parse_crs
from ray_hodge.domain.plans.cropping import crop_layer, parse_bbox
from ray_hodge.domain.plans.features import Feature, Layer
from ray_hodge.domain.plans.roads import with_blocks
from ray_hodge.domain.plans.sizing import with_walls, without_small_obstacles
from ray_hodge.trips.fixes.tracks import Tracks

# About how many fixes are sampled to tell the roles of shapes, and to find the middle of the tracks.
_FIXES_FOR_ROLES = 20_000
_FIXES_FOR_MIDDLE = 1000

_ROUGH_METRES_PER_DEGREE = 60_000


def prepare_layer(opened: Layer, from_file: bool, options: Options, tracks: Tracks | None) -> tuple[Layer, Frame]:
    """Get a map's newly read shapes ready to mesh: guess whether they are in degrees, and apply the options.

    Return them with their coordinate frame.
    """
    # GeoJSON is in degrees by its standard. Geometries in memory are more often in some plane.
    degrees_likely = tracks_are_in_degrees(tracks, default=from_file)

    names_crs = opened.crs or "crs" in options
    is_taken_as_plain = not degrees_likely and not names_crs
    if from_file and opened.features and is_taken_as_plain and could_be_degrees(opened.points):
        log.warning(f"took {opened.origin} to be in plain x and y, like the tracks. For degrees, use --crs EPSG:4326")

    if tracks_are_in_degrees(tracks, default=False) and not opened.crs and _runs_past_180(opened.points):
        opened = replace(opened, crs=DEGREES)
    return apply_layer_options(opened, degrees_likely, options, tracks)


def apply_layer_options(
    source: Layer, degrees_likely: bool, options: Options, tracks: Tracks | None
) -> tuple[Layer, Frame]:
    """Change a map's shapes as the options say, and settle the role of each, such as obstacle or gate.

    Return them with the coordinate frame in which they are to be meshed.
    """
    if "crs" in options:
        source = replace(source, crs=parse_crs(str(options["crs"]), "--crs"))
    if "area" in options:
        areas = as_layers(options["area"], "area", layer_options_of(options, "area"))
        source = source.replace_role("area", areas)

    crs = source.crs_in_use(degrees_likely)
    ends = read_ends(options)
    source = source.unwrap_longitudes(crs)

    # Roles are settled before cropping, after which a coast may surround its islands.
    source = source.with_roles(_sample_fixes(tracks, crs), _rough_gate_shapes(source, ends, crs))
    if is_geographic(crs):
        source.note_long_edges()
    if "bbox" in options:
        source = crop_layer(source, parse_bbox(options["bbox"]), crs)

    source = with_ends(source, ends, options)
    for landmarks in read_landmarks(options.get("landmark", [])):
        source = source.add_role_from("obstacle", landmarks)
    source.check_size()

    frame = source.frame(degrees_likely)
    wall_width = options.get("wall_width")
    source = with_blocks(source, frame, wall_width) if options.get("roads") else with_walls(source, wall_width)
    if options.get("min_size"):
        source = without_small_obstacles(source, frame, options["min_size"])

    if tracks and not source.features:
        frame = frame_around_tracks(frame, tracks)
    return source, frame


def frame_around_tracks(frame: Frame, tracks: Tracks) -> Frame:
    """Centre the projection of a map that has no shapes on the tracks, so that distances in metres are true there."""
    in_degrees = tracks.axes == "lon, lat"
    step = 1 + len(tracks.times) // _FIXES_FOR_MIDDLE
    points = tracks.lines.points[::step]
    if in_degrees or frame.centre:
        is_on_globe = (np.abs(points) <= MAX_DEGREES).all(axis=1)
        points = points[is_on_globe]
    if not len(points):
        return frame

    middle = np.quantile(points, 0.5, axis=0, method="nearest", keepdims=True)
    if in_degrees:
        middle = convert(middle, DEGREES, frame.crs)
    return Frame.around(middle, frame.crs, frame.guessed)


def tracks_are_in_degrees(tracks: Tracks | None, default: bool) -> bool:
    """Say whether tracks are in longitude and latitude. With no tracks, or no named axes, return the default."""
    if tracks and tracks.axes:
        return tracks.axes == "lon, lat"
    return default


def _runs_past_180(points: Floats) -> bool:
    """Say whether points look like degrees whose longitudes are written across the antimeridian without a jump."""
    if could_be_degrees(points):
        return False
    longitudes, latitudes = np.abs(points).T
    is_in_far_hemisphere = (longitudes >= 90) & (longitudes <= 360) & (latitudes <= 90)
    return bool(is_in_far_hemisphere.all())


def _sample_fixes(tracks: Tracks | None, crs: str) -> Floats:
    """Take an even sample of the tracks' positions in the map's coordinates, to help tell obstacles from free space."""
    if not tracks:
        return np.empty((0, 2))
    step = 1 + len(tracks.times) // _FIXES_FOR_ROLES
    points = tracks.lines.points[::step, :2]
    return convert(points, DEGREES, crs) if tracks.axes == "lon, lat" else points


def _rough_gate_shapes(source: Layer, ends: list[Layer], crs: str) -> list[shapely.Geometry]:
    """Return rough outlines of the gates and zones, to help tell which of a map's other shapes are obstacles.

    They are the caller's, or else the domain's own, and are in the domain's coordinates.
    """
    gates = [gate for layer in ends for gate in layer.features_in_crs(crs)]
    if not gates:
        gates = [feature for feature in source.features if _looks_like_gate(feature)]

    metres_per_unit = _ROUGH_METRES_PER_DEGREE if is_geographic(crs) else 1
    return [gate.geometry.buffer(gate.radius / metres_per_unit) if gate.radius else gate.geometry for gate in gates]


def _looks_like_gate(feature: Feature) -> bool:
    """Say whether a map's shape is probably a gate: it is marked as one, or has a radius and no role yet."""
    return feature.role == "gate" or (feature.role is None and bool(feature.radius))
