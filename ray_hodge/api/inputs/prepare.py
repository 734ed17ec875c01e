"""From a domain or a stored network, with the options, to what the regions will be given.

Every fault of the input comes to light here, before any process is started.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ray_hodge.api.inputs.options import Options, engine_of, method_of, rules_of
from ray_hodge.api.inputs.shapes import as_layers, as_node_gates, layer_options_of
from ray_hodge.base.arrays import Floats
from ray_hodge.base.notes import counted, log
from ray_hodge.base.options import flag
from ray_hodge.client.solved_network import SolvedNetwork
from ray_hodge.domain.cropping import checked_box, cropped
from ray_hodge.domain.features import Layer
from ray_hodge.domain.frame import DEGREES, LOCAL, Frame, could_be_degrees, crs_named, is_geographic
from ray_hodge.domain.graph import Graph
from ray_hodge.domain.layout import DEFAULT_FORMS, Layout, landmarks_named
from ray_hodge.domain.mesh import Mesh
from ray_hodge.domain.node_gates import with_node_gates
from ray_hodge.domain.partition import partition
from ray_hodge.domain.plan import Plan
from ray_hodge.domain.plan_mesh import mesh_of_plan
from ray_hodge.domain.planning import furnished, make_plan
from ray_hodge.domain.sizing import with_walls, without_specks
from ray_hodge.region.shard import Method, Weights
from ray_hodge.trips.find_gates import gates_on_plan
from ray_hodge.trips.floors import placed_on
from ray_hodge.trips.tracks import Tracks

Opened = Layer | tuple[Graph, Mesh] | SolvedNetwork
_SHAPE_THE_MESH = "area", "crs", "nodes"


def prepare(
    opened: Opened, from_file: bool, options: Options, tracks: Tracks | None, find_gates: bool, is_running: bool = False
) -> Layout | SolvedNetwork:
    """The layout to be solved; or a stored network, if its forms suit the options. A running one changes only gates."""
    if is_running and isinstance(opened, SolvedNetwork):
        return replace(opened, layout=_regated(opened.layout, options))
    # GeoJSON is in degrees by its standard. Geometries in memory are more often in some plane.
    degrees_likely = opened.layout.domain.frame.centre is not None if isinstance(opened, SolvedNetwork) else from_file
    if tracks and tracks.axes:
        degrees_likely = tracks.axes == "lon, lat"
    if isinstance(opened, Layer):
        if from_file and not (degrees_likely or opened.crs or "crs" in options) and could_be_degrees(opened.points):
            log.warning(
                f"took {opened.origin} to be in plain x and y, like the tracks. For degrees, use --crs EPSG:4326"
            )
        if tracks and tracks.axes == "lon, lat" and not opened.crs and _runs_past_180(opened.points):
            opened = replace(opened, crs=DEGREES)
        return _from_layer(opened, degrees_likely, options, tracks if find_gates else None, Method())
    if isinstance(opened, tuple):
        graph, mesh = opened
        return _laid_out(Layer("", [], LOCAL), _with_gates(graph, mesh, options), mesh, options, Method())

    layout = opened.layout
    frame, stored = layout.domain.frame, len(layout.forms)
    limit = stored if stored < len(layout.possible_forms) else max(stored, DEFAULT_FORMS)
    causes = [flag(name) for name in _SHAPE_THE_MESH if name in options]
    if isinstance(layout.domain, Plan) and frame.guessed and layout.source.frame(degrees_likely).crs != frame.crs:
        causes.append("the tracks' kind of coordinates (build it with --crs to settle that)")
    if not causes:
        return _revised(opened, options, limit)
    log.warning(f"{layout.source.origin} is built anew for this run, because of {' and '.join(causes)}")
    kept: Any = {"regions": layout.regions, "forms": limit, "nodes": layout.mesh.real_nodes}
    if layout.landmarks is not None:
        kept["landmarks"] = [layout.domain.names[number] for number in layout.landmarks]
    return _from_layer(layout.source, degrees_likely, kept | options, tracks if find_gates else None, layout.method)


def _runs_past_180(points: Floats) -> bool:
    """Whether these look like longitudes that are written across the antimeridian without a jump."""
    return not could_be_degrees(points) and bool((np.abs(np.abs(points) - [225, 0]) <= [135, 90]).all())


def layout_of(prepared: Layout | SolvedNetwork) -> Layout:
    return prepared if isinstance(prepared, Layout) else prepared.layout


def _regated(layout: Layout, options: Options) -> Layout:
    if isinstance(layout.domain, Graph):
        return replace(layout, domain=_with_gates(layout.domain, layout.mesh, options))
    if "gates" not in options:
        return layout
    source = layout.source.replacing("gate", as_layers(options["gates"], "gates", layer_options_of(options, "gate")))
    return replace(layout, source=source, domain=layout.domain.with_gates(source.having("gate")))


def _revised(solved: SolvedNetwork, options: Options, form_limit: int) -> Layout | SolvedNetwork:
    layout = _regated(solved.layout, options)
    domain, method = layout.domain, method_of(options, layout.method)
    if (regions := engine_of(options).regions(options.get("regions") or layout.regions)) != layout.regions:
        layout = replace(layout, face_region=partition(layout.mesh, regions, method.seed))
    if "landmarks" in options:
        layout = replace(layout, landmarks=_landmarks(domain, options))
    if options.keys() & {"landmarks", "forms", "basis"}:
        layout = replace(layout, method=method).with_forms(_form_count(options, form_limit))

    if replace(method, seed=0) != replace(solved.layout.method, seed=0):
        return replace(layout, method=method)
    layout = replace(layout, method=solved.layout.method)
    if solved.weights.dense is not None:
        return replace(solved, layout=layout)
    if not np.isin(layout.forms, solved.layout.forms).all():
        return layout
    potentials = solved.weights.potentials[:, np.searchsorted(solved.layout.forms, layout.forms)]
    return replace(solved, layout=layout, weights=Weights(potentials, None), columns=layout.forms)


def _shaped(source: Layer, degrees_likely: bool, options: Options) -> tuple[Layer, Frame]:
    if "crs" in options:
        source = replace(source, crs=crs_named(str(options["crs"]), "--crs"))
    if "area" in options:
        source = source.replacing("area", as_layers(options["area"], "area", layer_options_of(options, "area")))
    crs = source.crs_in_use(degrees_likely)
    source = source.continuous(crs).with_roles()  # before cropping, after which a coast may surround its islands
    if is_geographic(crs):
        source.note_long_edges()
    if "bbox" in options:
        source = cropped(source, checked_box(options["bbox"]), crs)
    if "gates" in options:
        source = source.replacing("gate", as_layers(options["gates"], "gates", layer_options_of(options, "gate")))
    source.check_size()
    source, frame = with_walls(source, options.get("wall_width")), source.frame(degrees_likely)
    if metres := options.get("min_size"):
        source = without_specks(source, frame, metres)
    return source, frame


def _from_layer(source: Layer, degrees_likely: bool, options: Options, tracks: Tracks | None, usual: Method) -> Layout:
    source, frame = _shaped(source, degrees_likely, options)
    plan = make_plan(source, frame)
    _landmarks(plan, options)
    if tracks and not plan.gates:  # found now, so that the mesh reaches them
        placed = placed_on(plan, tracks, rules_of(options).limits)
        assert placed.floors is not None
        source = replace(source, features=[*source.features, *gates_on_plan(plan, placed.lines, placed.floors)])
        plan = furnished(plan, source)
    log.info(f"Meshing {counted(len(plan.obstacles), 'obstacle')}")
    mesh = mesh_of_plan(plan, options.get("nodes"), method_of(options, usual).seed)
    return _laid_out(source, plan, mesh, options, usual)


def _laid_out(source: Layer, domain: Plan | Graph, mesh: Mesh, options: Options, usual: Method) -> Layout:
    method = method_of(options, usual)
    face_region = partition(mesh, engine_of(options).regions(options.get("regions")), method.seed)
    layout = Layout(source, domain, mesh, face_region, method, _landmarks(domain, options), np.empty(0, np.int64))
    return layout.with_forms(_form_count(options, DEFAULT_FORMS))


def _with_gates(graph: Graph, mesh: Mesh, options: Options) -> Graph:
    if "gates" not in options:
        return graph
    return with_node_gates(graph, mesh.points[: mesh.real_nodes], as_node_gates(options["gates"]))


def _form_count(options: Options, usual: int) -> Any:
    return options.get("forms", usual)


def _landmarks(domain: Plan | Graph, options: Options) -> Any:
    names = options.get("landmarks")
    return None if names is None else landmarks_named(domain.names, [names] if isinstance(names, str) else names)
