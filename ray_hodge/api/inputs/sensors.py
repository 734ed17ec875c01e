"""Reads a sensor network from what a caller gives: a table, a networkx graph, or positions in memory."""

import sys
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ray_hodge.api.inputs.options import Options
from ray_hodge.api.inputs.shapes import MAX_DEGREES, array_of, is_path
from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.base.errors import InputError
from ray_hodge.domain.coordinates.frame import DEGREES, LOCAL, Frame, parse_crs
from ray_hodge.domain.graphs.graph import find_ids, id_array, id_texts
from ray_hodge.domain.graphs.sensors import HOLE_SIDES, HoleChoice, Sensors
from ray_hodge.formats.graph_csv import read_edges, read_sensors

_CURES_FOR_BAD_POSITIONS = {
    "domain": "In a networkx graph, give every node `pos`, or x and y.",
    "--mark": "Give a point for each name, such as {'Pond': (3, 4)}.",
    "--fill": "Give a list of names or points, such as ['hole 1', (3, 4)].",
}


def is_networkx(value: Any) -> bool:
    """Say whether a value is a networkx graph, without importing networkx, which is slow."""
    return "networkx" in sys.modules and isinstance(value, sys.modules["networkx"].Graph)


def as_sensors(domain: Any, options: Options) -> Sensors:
    """Read the ids and positions of sensors, with either their links or their radio range."""
    origin = str(domain) if is_path(domain) else "domain"
    ids, points, in_degrees = _read_ids_and_positions(domain)

    edges = options.get("edges")
    has_range = "range" in options
    if is_networkx(domain) and edges is None and not has_range:
        edges = domain.edges()
    has_edges = edges is not None
    if has_edges == has_range:
        raise InputError(f"{origin} lists sensors. Give either their radio --range in metres, or a table of --edges.")

    frame = _frame_around(points, in_degrees, options)
    if frame.centre:  # only a frame for degrees has one
        is_off_globe = (np.abs(points) > MAX_DEGREES).any(axis=1)
        if is_off_globe.any():
            sensor = ids[is_off_globe.argmax()]
            raise InputError(f"{origin}: sensor {sensor} has no longitude and latitude. Correct it, or use --crs.")

    links = _as_node_pairs(edges, ids) if has_edges else None
    return Sensors(origin, ids, points, frame, links, options.get("range"))


def hole_choice_of(options: Options) -> HoleChoice:
    """Read --hole-sides, --mark and --fill, the options that choose which gaps among sensors count as holes."""
    marks = options.get("mark") or {}
    if not isinstance(marks, Mapping):
        raise InputError("mark: give a point for each name, such as {'Pond': (3, 4)}.")
    marked = {str(name): _as_positions([point], "--mark")[0] for name, point in marks.items()}

    fills = options.get("fill") or []
    if isinstance(fills, str):
        fills = [fills]
    filled = [fill if isinstance(fill, str) else _as_positions([fill], "--fill")[0] for fill in fills]

    return HoleChoice(options.get("hole_sides") or HOLE_SIDES, marked, filled)


def _read_ids_and_positions(domain: Any) -> tuple[NDArray[Any], Floats, bool]:
    """Return the sensors' ids, their positions, and whether the input calls those longitudes and latitudes."""
    if is_path(domain):
        return read_sensors(Path(domain))

    if is_networkx(domain):
        ids = id_array(list(domain))
        nodes = domain.nodes.values()
        in_degrees = all("lon" in attributes for attributes in nodes)
        axes = ("lon", "lat") if in_degrees else ("x", "y")
        positions = [attributes.get("pos", [attributes.get(axis) for axis in axes]) for attributes in nodes]
        return ids, _as_positions(positions, "domain"), in_degrees

    if isinstance(domain, Mapping):
        points = _as_positions(list(domain.values()), "domain")
        return id_array(list(domain)), points, False

    points = _as_positions(domain, "domain")
    return np.arange(len(points)), points, False


def _frame_around(points: Floats, in_degrees: bool, options: Options) -> Frame:
    """Choose the coordinate frame for sensors: by --crs, by their being in degrees, or else as plain x and y."""
    if "crs" in options:
        return Frame.around(points, parse_crs(str(options["crs"]), "--crs"), guessed=False)
    if in_degrees:
        return Frame.around(points, DEGREES, guessed=False)
    return Frame.around(points, LOCAL, guessed=True)


def _as_node_pairs(edges: Any, ids: NDArray[Any]) -> Ints:
    """Convert links between sensors, from a file or from pairs of ids, to pairs of node numbers."""
    find_nodes = partial(find_ids, id_texts(ids))
    if is_path(edges):
        return read_edges(Path(edges), find_nodes)

    try:
        end_ids = np.array([(str(tail), str(head)) for tail, head in edges], str).ravel()
    except (TypeError, ValueError):
        raise InputError("edges: give pairs of sensor ids, or a CSV file with the columns source and target.") from None
    nodes = find_nodes(end_ids)
    if (nodes < 0).any():
        raise InputError(f"edges: no sensor has the id {end_ids[nodes.argmin()]}. Check it.")
    return nodes.reshape(-1, 2)


def _as_positions(positions: Any, where: str) -> Floats:
    """Convert positions to an array with rows of two finite numbers, or raise InputError with the cure."""
    points = array_of(positions)
    if points.ndim == 2 and points.shape[1] == 2 and np.isfinite(points).all():
        return points
    raise InputError(f"{where}: each position must be two numbers. {_CURES_FOR_BAD_POSITIONS[where]}")
