"""Whatever was given as tracks: files, data frames, shapely lines or arrays."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from ray_hodge.api.inputs.frames import is_frame, rows_of_any_frame, says_where, trajectory_ids
from ray_hodge.api.inputs.options import Options, hints_of
from ray_hodge.api.inputs.prepare import Opened
from ray_hodge.api.inputs.shapes import array_of, is_path, items_of
from ray_hodge.base.arrays import Floats, offsets_of, rows_of
from ray_hodge.base.errors import InputError
from ray_hodge.base.options import flag
from ray_hodge.domain.coordinates.frame import DEGREES, LOCAL, convert, crs_named, near_origin
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.domain.plans.features import Layer
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.formats.sources import Source
from ray_hodge.formats.tracks.joining import tracks_of
from ray_hodge.formats.tracks.json_tracks import rows_of_json
from ray_hodge.formats.tracks.reading import read_tracks
from ray_hodge.formats.tracks.rows import Rows
from ray_hodge.trips.fixes.cleaning import Limits
from ray_hodge.trips.fixes.tracks import TIME_RANGE, ReadContext, Tracks
from ray_hodge.trips.segmenting.floors import placed_on
from ray_hodge.trips.segmenting.on_graph import placed_on_nodes


def read_context_for(opened: Opened, options: Options, from_file: bool = False) -> ReadContext:
    """What a domain makes of tracks. A file that names no coordinate system may be in degrees, as GeoJSON is."""
    source = opened.layout.source if isinstance(opened, SolvedNetwork) else opened
    has_limit = isinstance(source, Layer) and bool(source.cleaning.max_error)
    return replace(_plain_context(opened, options, from_file), keeps_accuracy=has_limit)


def _plain_context(opened: Opened, options: Options, from_file: bool) -> ReadContext:
    hints = hints_of(options)
    if isinstance(opened, Layer):
        is_local = str(options.get("crs", opened.crs)).strip().lower() == LOCAL
        holds_origin = is_local or near_origin(opened.points)
        has_crs = not is_local and bool(options.get("crs", opened.crs))
        crs = crs_named(str(options["crs"]), "--crs") if "crs" in options else opened.crs
        place = _degrees_at(opened.points, crs or (DEGREES if from_file else LOCAL))
        is_open = not opened.features and not crs and from_file
        common = ReadContext(holds_origin=holds_origin, degrees_at=place, is_open=is_open, has_crs=has_crs, hints=hints)
        return replace(common, floors=len(opened.floors))
    if isinstance(opened, SolvedNetwork):
        domain, points = opened.layout.domain, np.vstack([opened.layout.facts.box, opened.layout.facts.centre])
    else:
        domain, points = opened[0], opened[1].points
    holds_origin = domain.frame.holds_origin(points)
    place = _degrees_at(domain.frame.from_plane(points[:: 1 + len(points) // 1000]), domain.frame.crs)
    common = ReadContext(holds_origin=holds_origin, degrees_at=place, has_crs=domain.frame.crs != LOCAL, hints=hints)
    if isinstance(domain, Plan):
        return replace(common, floors=len(domain.floors))
    return replace(common, nodes=True, dimensions=points.shape[1])


def _degrees_at(points: Floats, crs: str) -> tuple[float, float] | None:
    if crs == LOCAL or not len(points):
        return None
    middle = np.quantile(points[:, :2], 0.5, axis=0, method="nearest", keepdims=True)
    with suppress(InputError):
        lon, lat = convert(middle, crs, DEGREES)[0].tolist()
        return (lon, lat) if abs(lon) <= 360 and abs(lat) <= 90 else None
    return None


def as_tracks(given: Any, context: ReadContext) -> Tracks:
    if context.has_crs and (crs := getattr(given, "crs", None)) and not is_frame(given):  # a GeoSeries
        context = replace(context, hints={"tracks_crs": crs_named(crs.to_string(), "tracks"), **context.hints})
    if isinstance(given, Iterable) and not (
        is_path(given) or is_frame(given) or isinstance(given, Mapping | np.ndarray)
    ):
        given = list(given)
    several = given if isinstance(given, list) else [given]
    if _are_files(several, context):
        return read_tracks([Path(path) for path in several], context)
    if parts := _tables(given, context):
        return _with_type_of_keys(tracks_of(parts, context), given)
    for name in context.hints.keys() & {"carry", "max_error"}:
        raise InputError(f"{flag(name)} needs tracks with columns, such as a table or a frame. Leave it out.")
    return _with_type_of_keys(_of_arrays(_on_nodes(given) if context.nodes else given, context), given)


def _with_type_of_keys(tracks: Tracks, given: Any) -> Tracks:
    """Record that the tracks' names are whole numbers, if a mapping's keys or a collection's ids are."""
    keys = given if isinstance(given, Mapping) else trajectory_ids(given)
    are_numbers = all(isinstance(key, Integral) for key in keys) and set(map(str, keys)) >= set(tracks.names)
    return replace(tracks, id_type="Int64") if are_numbers else tracks


def _are_files(several: list[Any], context: ReadContext) -> bool:
    if not several or not all(map(is_path, several)):
        return False
    could_be_ids = context.nodes and len(several) > 1
    return not could_be_ids or any(Path(each).suffix or Path(each).exists() for each in several)


def _tables(given: Any, context: ReadContext) -> list[Rows]:
    """The rows of an input that names its columns; or none, for shapes and arrays."""
    if is_frame(given):
        return rows_of_any_frame(given, "tracks", context)
    if _is_json(given):
        return [rows_of_json(Source("tracks", b""), dict(given) if isinstance(given, Mapping) else given, context)]
    named = given if isinstance(given, Mapping) else dict(enumerate(given)) if isinstance(given, list) else {}
    if not all(is_frame(frame) and says_where(frame, context) for frame in named.values()):
        return []
    return [
        rows
        for name, frame in named.items()
        for rows in rows_of_any_frame(frame, f"tracks[{name!r}]", context, str(name))
    ]


def _is_json(given: Any) -> bool:
    """Whether this is GeoJSON, or a list of features or of fixes."""
    if isinstance(given, Mapping):
        return isinstance(given.get("type"), str)
    return isinstance(given, list) and bool(given) and all(isinstance(each, dict) for each in given)


def _on_nodes(given: Any) -> Any:
    """Number the tracks on a graph, so that lists of ids are not taken for one track of points."""
    is_list = isinstance(given, list) and bool(given)
    if (isinstance(given, np.ndarray) and given.ndim == 2) or (is_list and all(map(is_path, given))):
        return {0: given}
    return dict(enumerate(given)) if is_list and isinstance(given[0], list | np.ndarray) else given


def _of_arrays(given: Any, context: ReadContext) -> Tracks:
    items = items_of(given, "tracks")
    names = [str(number) if name is None else name for number, (name, _, _) in enumerate(items)]
    if not names or len(set(names)) < len(names):
        raise InputError("tracks: give at least one track, and each a name of its own.")
    fixes = [_fixes(value, where, context) for _, value, where in items]
    if len({points.ndim for points, _, _ in fixes}) > 1:
        raise InputError("tracks: some are ids, and some are points. Give all as one or the other.")
    points, times, floors = (np.concatenate(column) for column in zip(*fixes, strict=True))
    track = rows_of(offsets_of([len(each) for each, _, _ in fixes]))
    axes, crs = None, context.hints.get("tracks_crs")
    if crs and crs != LOCAL and points.shape[1:] == (2,):
        axes, points = "lon, lat", convert(points, crs, DEGREES)
    return Tracks.in_order("tracks", names, track, times, points, axes, floors if len(floors) else None)


def _fixes(value: Any, where: str, context: ReadContext) -> tuple[NDArray[Any], Floats, NDArray[np.str_]]:
    """One track's points or ids, its times, and its floors."""
    size, floors, has_floors = context.dimensions or 2, np.empty(0, str), context.floors > 1
    if context.nodes and isinstance(value, list | tuple | np.ndarray) and len(value) and getattr(value, "ndim", 1) == 1:
        return np.array([str(each) for each in value]), np.arange(len(value), dtype=float), floors
    if isinstance(value, shapely.LineString | shapely.Point):
        value = shapely.get_coordinates(value, include_z=size == 3 or has_floors)
    if has_floors and isinstance(value, list | tuple | np.ndarray) and (table := np.array(value, object)).ndim == 2:
        value, floors = np.delete(table, np.s_[2:3], axis=1), table[:, 2:3].ravel().astype(str)
    fixes = array_of(value)
    if fixes.ndim != 2 or fixes.shape[1] - size not in (0, 1) or not len(fixes) or has_floors > len(floors):
        row = "x, y, floor" if has_floors else "x, y, z" if size == 3 else "x, y"
        raise InputError(f"{where} is no track. Give a LineString, or an array with rows of {row} or of {row}, time.")
    interval = context.hints.get("interval", 1.0)
    times = fixes[:, size] if fixes.shape[1] > size else interval * np.arange(len(fixes))
    usable = np.isfinite(fixes).all(axis=1) & (times >= TIME_RANGE[0]) & (times <= TIME_RANGE[1])
    if not usable.all():
        bad = usable.argmin()
        raise InputError(f"{where}, row {bad}: {fixes[bad]} is no fix. Give numbers, with times in seconds since 1970.")
    return fixes[:, :size], times, floors


def placed(layout: Layout, tracks: Tracks, limits: Limits | None = None) -> Tracks:
    """Tracks as they were read, put in the plan's plane or on the graph's nodes."""
    if isinstance(domain := layout.domain, Plan):
        return placed_on(domain, tracks, limits or Limits())
    return placed_on_nodes(domain, layout.meshing, tracks, limits or Limits())
