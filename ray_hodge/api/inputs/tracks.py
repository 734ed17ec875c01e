"""Reads whatever a caller gives as tracks: files, data frames, JSON, shapely lines or arrays."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from ray_hodge.api.inputs.domains import OpenedDomain
from ray_hodge.api.inputs.frames import has_positions, is_frame, rows_of_any_frame, trajectory_ids
from ray_hodge.api.inputs.options import Options, reading_hints_of
from ray_hodge.api.inputs.shapes import is_geojson, is_path
from ray_hodge.api.inputs.track_arrays import tracks_of_arrays
from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import InputError
from ray_hodge.base.options import flag
from ray_hodge.domain.coordinates.frame import DEGREES, LOCAL, convert, near_origin, parse_crs
from ray_hodge.domain.kinds import Domain
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.domain.plans.features import Layer
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.formats.sources import Source
from ray_hodge.formats.tracks.joining import join_into_tracks
from ray_hodge.formats.tracks.json_tracks import rows_of_json
from ray_hodge.formats.tracks.reading import read_tracks
from ray_hodge.formats.tracks.rows import Rows
from ray_hodge.trips.fixes.cleaning import Limits
from ray_hodge.trips.fixes.tracks import ReadContext, Tracks
from ray_hodge.trips.segmenting.floors import convert_for_plan
from ray_hodge.trips.segmenting.on_graph import convert_for_graph

# About how many of a mesh's points are sampled to find where on the globe it lies.
_POINTS_FOR_MIDDLE = 1000


def read_context_for(opened: OpenedDomain, options: Options, from_file: bool = False) -> ReadContext:
    """Collect what the readers of tracks need to know about the domain and the caller's options.

    `from_file` says that the domain came from a file. One that names no coordinate system may then be in degrees, as
    GeoJSON is.
    """
    hints = reading_hints_of(options)
    if isinstance(opened, Layer):
        context = _context_of_layer(opened, options, from_file)
        saved_max_error = opened.cleaning.max_error
    elif isinstance(opened, SolvedNetwork):
        layout = opened.layout
        context = _context_of_meshed_domain(layout.domain, np.vstack([layout.facts.box, layout.facts.centre]))
        saved_max_error = layout.source.cleaning.max_error
    else:
        graph, mesh = opened
        context = _context_of_meshed_domain(graph, mesh.points)
        saved_max_error = None
    return replace(context, hints=hints, keeps_accuracy=bool(saved_max_error))


def _context_of_layer(layer: Layer, options: Options, from_file: bool) -> ReadContext:
    """Collect facts about an unmeshed map, such as where it lies, that help readers interpret tracks' coordinates."""
    named_crs = options.get("crs", layer.crs)
    is_local = str(named_crs).strip().lower() == LOCAL
    holds_origin = is_local or near_origin(layer.points)

    crs = parse_crs(str(options["crs"]), "--crs") if "crs" in options else layer.crs
    assumed_crs = DEGREES if from_file else LOCAL
    return ReadContext(
        holds_origin=holds_origin,
        degrees_at=_middle_in_degrees(layer.points, crs or assumed_crs),
        is_open=not layer.features and not crs and from_file,
        has_crs=not is_local and bool(named_crs),
        floors=len(layer.floors),
    )


def _context_of_meshed_domain(domain: Domain, points: Floats) -> ReadContext:
    """Collect the facts about a meshed map, such as where it lies, that help readers interpret tracks' coordinates.

    The `points` span it, in the mesh's coordinates.
    """
    frame = domain.frame
    step = 1 + len(points) // _POINTS_FOR_MIDDLE
    context = ReadContext(
        holds_origin=frame.holds_origin(points),
        degrees_at=_middle_in_degrees(frame.from_plane(points[::step]), frame.crs),
        has_crs=frame.crs != LOCAL,
    )
    if isinstance(domain, Plan):
        return replace(context, floors=len(domain.floors))
    return replace(context, nodes=True, dimensions=points.shape[1])


def _middle_in_degrees(points: Floats, crs: str) -> tuple[float, float] | None:
    """Return the longitude and latitude of the median of some points, or None if they are not on the globe."""
    if crs == LOCAL or not len(points):
        return None
    middle = np.quantile(points[:, :2], 0.5, axis=0, method="nearest", keepdims=True)
    with suppress(InputError):
        lon, lat = convert(middle, crs, DEGREES)[0].tolist()
        if abs(lon) <= 360 and abs(lat) <= 90:
            return lon, lat
    return None


def as_tracks(tracks: Any, context: ReadContext) -> Tracks:
    """Read tracks in this process, from any of the kinds of input that `classify` takes."""
    context = _with_crs_of_geoseries(tracks, context)
    if isinstance(tracks, Iterable):
        is_plain_sequence = not (is_path(tracks) or is_frame(tracks) or isinstance(tracks, Mapping | np.ndarray))
        if is_plain_sequence:
            tracks = list(tracks)

    inputs = tracks if isinstance(tracks, list) else [tracks]
    if _are_files(inputs, context):
        return read_tracks([Path(path) for path in inputs], context)

    tables = _read_named_columns(tracks, context)
    if tables:
        return _with_id_type(join_into_tracks(tables, context), tracks)

    for name in ("carry", "max_error"):
        if name in context.hints:
            raise InputError(f"{flag(name)} needs tracks with columns, such as a table or a frame. Leave it out.")
    return _with_id_type(tracks_of_arrays(tracks, context), tracks)


def _with_crs_of_geoseries(tracks: Any, context: ReadContext) -> ReadContext:
    """If the tracks are a GeoSeries with a coordinate system, make that the default for --tracks-crs."""
    if not context.has_crs:
        return context
    crs = getattr(tracks, "crs", None)
    if not crs or is_frame(tracks):
        return context
    return replace(context, hints={"tracks_crs": parse_crs(crs.to_string(), "tracks"), **context.hints})


def _with_id_type(tracks: Tracks, caller_input: Any) -> Tracks:
    """Record that the caller's track ids were whole numbers, if they were, so that results can give them as numbers."""
    keys = caller_input if isinstance(caller_input, Mapping) else trajectory_ids(caller_input)
    are_numbers = all(isinstance(key, Integral) for key in keys)
    if are_numbers and set(tracks.names) <= set(map(str, keys)):
        return replace(tracks, id_type="Int64")
    return tracks


def _are_files(inputs: list[Any], context: ReadContext) -> bool:
    """Say whether a list names files of tracks. On a graph, several texts may instead be the ids along one track."""
    if not inputs or not all(map(is_path, inputs)):
        return False
    could_be_ids = context.nodes and len(inputs) > 1
    return not could_be_ids or any(Path(name).suffix or Path(name).exists() for name in inputs)


def _read_named_columns(tracks: Any, context: ReadContext) -> list[Rows]:
    """Read tracks that are given as data frames or JSON, whose columns have names. Shapes and arrays give no rows."""
    if is_frame(tracks):
        return rows_of_any_frame(tracks, "tracks", context)
    if _is_json(tracks):
        document = dict(tracks) if isinstance(tracks, Mapping) else tracks
        return [rows_of_json(Source("tracks", b""), document, context)]

    frame_by_name = dict(enumerate(tracks)) if isinstance(tracks, list) else tracks
    if not isinstance(frame_by_name, Mapping):
        return []
    if not all(is_frame(frame) and has_positions(frame, context) for frame in frame_by_name.values()):
        return []

    tables: list[Rows] = []
    for name, frame in frame_by_name.items():
        tables += rows_of_any_frame(frame, f"tracks[{name!r}]", context, str(name))
    return tables


def _is_json(tracks: Any) -> bool:
    """Say whether tracks are given as GeoJSON, or as a list of dicts that are features or fixes."""
    if is_geojson(tracks):
        return True
    return isinstance(tracks, list) and bool(tracks) and all(isinstance(item, dict) for item in tracks)


def place_tracks(layout: Layout, tracks: Tracks, limits: Limits | None = None) -> Tracks:
    """Convert tracks from their input coordinates to the mesh's own: points in its plane, or nodes of its graph."""
    limits = limits or Limits()
    if isinstance(layout.domain, Plan):
        return convert_for_plan(layout.domain, tracks, limits)
    return convert_for_graph(layout.domain, layout.meshing, tracks, limits)
