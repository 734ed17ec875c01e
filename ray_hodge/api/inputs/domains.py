"""Telling what kind of domain was given, and reading it."""

import sys
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ray_hodge.api.inputs.options import Options, refuse
from ray_hodge.api.inputs.shapes import as_layer, is_path, layer_options_of
from ray_hodge.api.result import Result
from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import listed
from ray_hodge.base.options import flag
from ray_hodge.domain.coordinates.frame import DEGREES, LOCAL, Frame, crs_named
from ray_hodge.domain.graphs.graph import Graph, find_ids, id_array, id_texts
from ray_hodge.domain.graphs.sensors import HOLE_SIDES, HoleChoice, Sensors, sensor_domain
from ray_hodge.domain.graphs.surfaces import surface_domain
from ray_hodge.domain.meshes.mesh import Mesh
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.domain.plans.cropping import checked_box
from ray_hodge.domain.plans.features import Feature, Layer
from ray_hodge.formats.domains.meshes import mesh_from, mesh_suffix, read_mesh
from ray_hodge.formats.domains.reading import is_table_of_shapes
from ray_hodge.formats.graph_csv import is_graph_archive, read_edges, read_sensors
from ray_hodge.formats.network_folder import load_network

SENSOR_OPTIONS = "range", "edges", "hole_sides", "mark", "fill"
FILE_OPTIONS = "bbox", "min_size", "wall_width", "roads", "layer", "name_field", "role_field"
PLAN_OPTIONS = "area", "nodes", "landmark", *FILE_OPTIONS
_CURES = {
    "domain": "In a networkx graph, give every node `pos`, or x and y.",
    "--mark": "Give a point for each name, such as {'Pond': (3, 4)}.",
    "--fill": "Give a list of names or points, such as ['hole 1', (3, 4)].",
}


def is_network(domain: Any) -> bool:
    return is_path(domain) and Path(domain).is_dir()


def open_domain(domain: Any, options: Options) -> Layer | tuple[Graph, Mesh] | SolvedNetwork:
    if isinstance(domain, Result):
        refuse(options, (*SENSOR_OPTIONS, *FILE_OPTIONS), "a Result")
        return domain._as_domain()
    if is_network(domain):
        return open_network(domain, options)
    name = Path(domain).name.lower().removesuffix(".gz") if is_path(domain) else ""
    if mesh_suffix(Path(name)) or (isinstance(domain, Mapping) and {"points", "faces"} <= domain.keys()):
        refuse(options, (*SENSOR_OPTIONS, *PLAN_OPTIONS, "crs"), "a mesh")
        if name:
            return surface_domain(*read_mesh(Path(domain)), str(domain))
        return surface_domain(*mesh_from(domain["points"], domain["faces"], "domain"), "domain")
    if name and is_graph_archive(Path(domain)) and "range" not in options:
        options = {"edges": domain} | options
    if options.get("roads") and "edges" in options:
        refuse(options, [name for name in SENSOR_OPTIONS if name != "edges"], "--roads")
        return _roads_along(_sensors(domain, options))
    has_links = bool(options.keys() & {"range", "edges"})
    is_table = (has_links and name.endswith((".txt", ".zip", ".xlsx", ".parquet"))) or (
        name.endswith((".csv", ".tsv")) and (has_links or not is_table_of_shapes(Path(domain)))
    )
    if is_table or _is_networkx(domain) or (not name and has_links):
        refuse(options, PLAN_OPTIONS, "a sensor network")
        return sensor_domain(_sensors(domain, options), _hole_choice(options))
    refuse(options, SENSOR_OPTIONS, "a domain of obstacles")
    if "bbox" in options:
        checked_box(options["bbox"])
    layer = as_layer(domain, "domain", layer_options_of(options))
    if "bbox" not in options:
        layer.check_size()
    return layer


def open_network(folder: Any, options: Options) -> SolvedNetwork:
    solved = load_network(Path(folder))
    fixed = (*PLAN_OPTIONS, "crs") if isinstance(solved.layout.domain, Graph) else FILE_OPTIONS
    if given := [flag(name) for name in (*SENSOR_OPTIONS, *fixed) if name in options]:
        raise InputError(
            f"{listed(given)} cannot change the stored network {folder}. Give the domain's own file instead."
        )
    return solved


def _sensors(domain: Any, options: Options) -> Sensors:
    origin, edges, in_degrees = "domain", options.get("edges"), False
    if is_path(domain):
        origin, (ids, points, in_degrees) = str(domain), read_sensors(Path(domain))
    elif _is_networkx(domain):
        ids, in_degrees = id_array(list(domain)), all("lon" in about for about in domain.nodes.values())
        axes = ("lon", "lat") if in_degrees else ("x", "y")
        points = _points(
            [about.get("pos", [about.get(axis) for axis in axes]) for about in domain.nodes.values()], origin
        )
        edges = domain.edges() if edges is None and "range" not in options else edges
    else:
        points = _points(list(domain.values()) if isinstance(domain, Mapping) else domain, origin)
        ids = id_array(list(domain)) if isinstance(domain, Mapping) else np.arange(len(points))
    if (edges is None) == ("range" not in options):
        raise InputError(f"{origin} lists sensors. Give either their radio --range in metres, or a table of --edges.")

    crs = crs_named(str(options["crs"]), "--crs") if "crs" in options else DEGREES if in_degrees else LOCAL
    frame = Frame.around(points, crs, guessed=crs == LOCAL and "crs" not in options)
    if frame.centre and (wild := (np.abs(points) > [360, 90]).any(axis=1)).any():
        raise InputError(
            f"{origin}: sensor {ids[wild.argmax()]} has no longitude and latitude. Correct it, or use --crs."
        )
    return Sensors(origin, ids, points, frame, None if edges is None else _edges(edges, ids), options.get("range"))


def _roads_along(graph: Sensors) -> Layer:
    """A line for each edge of a road map that is given as vertices and edges."""
    assert graph.edges is not None
    lines = shapely.linestrings(graph.points[graph.edges])
    roads = [Feature(f"{graph.origin}, edge {number}", line, role="obstacle") for number, line in enumerate(lines, 1)]
    return Layer(graph.origin, roads, graph.frame.crs)


def _edges(given: Any, ids: Any) -> Ints:
    lookup = partial(find_ids, id_texts(ids))
    if is_path(given):
        return read_edges(Path(given), lookup)
    try:
        texts = np.array([(str(tail), str(head)) for tail, head in given], str).ravel()
    except (TypeError, ValueError):
        raise InputError("edges: give pairs of sensor ids, or a CSV file with the columns source and target.") from None
    if ((nodes := lookup(texts)) < 0).any():
        raise InputError(f"edges: no sensor has the id {texts[nodes.argmin()]}. Check it.")
    return nodes.reshape(-1, 2)


def _points(given: Any, where: str) -> Floats:
    try:
        if (points := np.asarray(given, float)).ndim == 2 and points.shape[1] == 2 and np.isfinite(points).all():
            return points
    except (TypeError, ValueError):
        pass
    raise InputError(f"{where}: each position must be two numbers. {_CURES[where]}")


def _hole_choice(options: Options) -> HoleChoice:
    if not isinstance(marks := options.get("mark") or {}, Mapping):
        raise InputError("mark: give a point for each name, such as {'Pond': (3, 4)}.")
    fills = options.get("fill") or []
    return HoleChoice(
        options.get("hole_sides") or HOLE_SIDES,
        {str(name): _points([point], "--mark")[0] for name, point in marks.items()},
        [
            each if isinstance(each, str) else _points([each], "--fill")[0]
            for each in ([fills] if isinstance(fills, str) else fills)
        ],
    )


def _is_networkx(value: Any) -> bool:
    """Whether this is a networkx graph, found without importing networkx, which is slow."""
    return "networkx" in sys.modules and isinstance(value, sys.modules["networkx"].Graph)
