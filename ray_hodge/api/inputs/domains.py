"""Tells what kind of domain a caller has given, and reads it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import shapely

from ray_hodge.api.inputs.options import Options, refuse_options
from ray_hodge.api.inputs.sensors import as_sensors, hole_choice_of, is_networkx
from ray_hodge.api.inputs.shapes import as_layer, is_path, layer_options_of
from ray_hodge.api.result import Result
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import join_with_and
from ray_hodge.base.options import flag
from ray_hodge.domain.graphs.graph import Graph
from ray_hodge.domain.graphs.sensors import Sensors, sensor_domain
from ray_hodge.domain.graphs.surfaces import surface_domain
from ray_hodge.domain.meshes.mesh import Mesh
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.domain.plans.cropping import parse_bbox
from ray_hodge.domain.plans.features import Feature, Layer
from ray_hodge.formats.domains.meshes import mesh_from, mesh_suffix, read_mesh
from ray_hodge.formats.domains.reading import is_table_of_shapes
from ray_hodge.formats.graph_csv import is_graph_archive
from ray_hodge.formats.network_folder import load_network

# A domain as it was read: the shapes of a plan, a surface or sensor network with its mesh, or a solved network.
OpenedDomain: TypeAlias = Layer | tuple[Graph, Mesh] | SolvedNetwork

# The options that suit only some kinds of domain. The other kinds refuse them.
SENSOR_OPTIONS = "range", "edges", "hole_sides", "mark", "fill"
MAP_EDIT_OPTIONS = "bbox", "min_size", "wall_width", "roads"
FILE_OPTIONS = *MAP_EDIT_OPTIONS, "layer", "name_field", "role_field"
PLAN_OPTIONS = "area", "nodes", "landmark", *FILE_OPTIONS


def open_domain(domain: Any, options: Options) -> OpenedDomain:
    """Read a domain of any kind, and refuse the options that this kind has no use for."""
    if isinstance(domain, Result):
        refuse_options(options, (*SENSOR_OPTIONS, *FILE_OPTIONS), "a Result")
        return domain._as_domain()
    if is_path(domain) and Path(domain).is_dir():
        return open_network(domain, options)

    file_name = Path(domain).name.lower().removesuffix(".gz") if is_path(domain) else ""
    if _is_mesh(domain, file_name):
        refuse_options(options, (*SENSOR_OPTIONS, *PLAN_OPTIONS, "crs"), "a mesh")
        if file_name:
            return surface_domain(*read_mesh(Path(domain)), str(domain))
        return surface_domain(*mesh_from(domain["points"], domain["faces"], "domain"), "domain")

    if file_name and is_graph_archive(Path(domain)) and "range" not in options:
        options = {"edges": domain} | options  # the archive holds the edges too
    if options.get("roads") and "edges" in options:
        refuse_options(options, [name for name in SENSOR_OPTIONS if name != "edges"], "--roads")
        return _roads_along(as_sensors(domain, options))
    if _is_sensor_network(domain, file_name, options):
        refuse_options(options, PLAN_OPTIONS, "a sensor network")
        return sensor_domain(as_sensors(domain, options), hole_choice_of(options))

    refuse_options(options, SENSOR_OPTIONS, "a domain of obstacles")
    return _read_obstacles(domain, options)


def open_network(folder: Any, options: Options) -> SolvedNetwork:
    """Load a stored network from its folder, and refuse the options that would need the domain's own file."""
    solved = load_network(Path(folder))
    is_graph = isinstance(solved.layout.domain, Graph)
    fixed_options = (*PLAN_OPTIONS, "crs") if is_graph else FILE_OPTIONS
    refused = [flag(name) for name in (*SENSOR_OPTIONS, *fixed_options) if name in options]
    if refused:
        raise InputError(
            f"{join_with_and(refused)} cannot change the stored network {folder}. Give the domain's own file instead."
        )
    return solved


def _is_mesh(domain: Any, file_name: str) -> bool:
    """Say whether a domain is a surface mesh: a file with a mesh's suffix, or a mapping with points and faces."""
    if mesh_suffix(Path(file_name)):
        return True
    return isinstance(domain, Mapping) and {"points", "faces"} <= domain.keys()


def _is_sensor_network(domain: Any, file_name: str, options: Options) -> bool:
    """Say whether a domain is a list of sensors, as opposed to shapes. `file_name` is empty if it is not a file."""
    has_links = "range" in options or "edges" in options
    if not file_name:
        return has_links or is_networkx(domain)
    if file_name.endswith((".csv", ".tsv")):
        return has_links or not is_table_of_shapes(Path(domain))
    return has_links and file_name.endswith((".txt", ".zip", ".xlsx", ".parquet"))


def _read_obstacles(domain: Any, options: Options) -> Layer:
    """Read a map that is drawn as shapes, and refuse one that is too large, unless --bbox is yet to crop it."""
    if "bbox" in options:
        parse_bbox(options["bbox"])  # a bad box is refused before a large file is read
        return as_layer(domain, "domain", layer_options_of(options))
    layer = as_layer(domain, "domain", layer_options_of(options))
    layer.check_size()
    return layer


def _roads_along(graph: Sensors) -> Layer:
    """Convert a road map that is given as vertices and edges to a layer with a line for each edge."""
    assert graph.edges is not None
    lines = shapely.linestrings(graph.points[graph.edges])
    roads = [Feature(f"{graph.origin}, edge {number}", line, role="obstacle") for number, line in enumerate(lines, 1)]
    return Layer(graph.origin, roads, graph.frame.crs)
