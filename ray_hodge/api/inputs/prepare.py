"""From a domain or a stored network, with the options, to what the regions will be given.

Every fault of the input comes to light here, before any process is started.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from ray_hodge.api.inputs.ends import END_OPTIONS, given_ends, with_ends, with_stop
from ray_hodge.api.inputs.found_gates import find_plan_gates
from ray_hodge.api.inputs.landmarks import as_landmarks, placed_by_user
from ray_hodge.api.inputs.options import Options, engine_of, method_of, refuse, rules_of, seconds_of
from ray_hodge.api.inputs.shapes import as_layers, as_node_gates, layer_options_of
from ray_hodge.base.arrays import Floats
from ray_hodge.base.lazy import Lazy
from ray_hodge.base.notes import counted, log
from ray_hodge.base.options import flag
from ray_hodge.domain.coordinates.frame import (
    DEGREES,
    LOCAL,
    Frame,
    convert,
    could_be_degrees,
    crs_named,
    is_geographic,
)
from ray_hodge.domain.graphs.graph import Graph
from ray_hodge.domain.graphs.node_gates import with_node_gates
from ray_hodge.domain.kinds import Domain
from ray_hodge.domain.meshes.mesh import Mesh
from ray_hodge.domain.meshes.meshing import Meshing
from ray_hodge.domain.meshes.partition import partition
from ray_hodge.domain.meshes.plan_mesh import mesh_of_plan
from ray_hodge.domain.networks.layout import DEFAULT_FORMS, Layout, landmarks_named
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.domain.plans.cropping import checked_box, cropped
from ray_hodge.domain.plans.features import Layer
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.domain.plans.planning import furnished, make_plan
from ray_hodge.domain.plans.roads import with_blocks
from ray_hodge.domain.plans.sizing import with_walls, without_specks
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.floors import placed_on
from ray_hodge.walking.shard import Method, Weights

Opened = Layer | tuple[Graph, Mesh] | SolvedNetwork
_SAMPLE = 20_000  # fixes
_SHAPE_THE_MESH = "area", "crs", "nodes", "landmark"


def prepare(
    opened: Opened, from_file: bool, options: Options, tracks: Tracks | None, find_gates: bool, is_running: bool = False
) -> Layout | SolvedNetwork:
    """The layout to be solved; or a stored network, if its forms suit the options. A running one changes only gates."""
    if is_running and isinstance(opened, SolvedNetwork):
        return replace(opened, layout=_regated(opened.layout, options))
    if isinstance(opened, Layer):
        return _from_layer(
            *shaped(opened, from_file, options, tracks), options, tracks if find_gates else None, Method()
        )
    if isinstance(opened, tuple):
        graph, mesh = opened
        return _laid_out(Layer("", [], LOCAL), _with_gates(graph, mesh, options), mesh, options, Method())

    layout = opened.layout
    frame, stored = layout.domain.frame, len(layout.forms)
    limit = stored if stored < len(layout.possible_forms) else max(stored, DEFAULT_FORMS)
    degrees_likely = _are_degrees(tracks, frame.centre is not None)
    causes = [flag(name) for name in _SHAPE_THE_MESH if name in options]
    if isinstance(layout.domain, Plan) and frame.guessed and layout.source.frame(degrees_likely).crs != frame.crs:
        causes.append("the tracks' kind of coordinates (build it with --crs to settle that)")
    if not causes and tracks and isinstance(layout.domain, Plan) and not layout.source.features:
        opened = replace(
            opened, layout=replace(layout, domain=replace(layout.domain, frame=about_tracks(frame, tracks)))
        )
    if not causes:
        return _revised(opened, options, limit)
    log.warning(f"{layout.source.origin} is built anew for this run, because of {' and '.join(causes)}")
    kept: Any = {"regions": layout.regions, "forms": limit, "nodes": layout.facts.real_nodes}
    if layout.landmarks is not None:
        kept["landmarks"] = [layout.domain.names[number] for number in layout.landmarks]
    source, frame = _shaped(layout.source, degrees_likely, options, tracks)
    return _from_layer(source, frame, kept | options, tracks if find_gates else None, layout.method)


def shaped(opened: Layer, from_file: bool, options: Options, tracks: Tracks | None) -> tuple[Layer, Frame]:
    """A layer as the options change it, with every feature in its role; and its frame."""
    # GeoJSON is in degrees by its standard. Geometries in memory are more often in some plane.
    degrees_likely, is_named = _are_degrees(tracks, from_file), opened.crs or "crs" in options
    if from_file and opened.features and not (degrees_likely or is_named) and could_be_degrees(opened.points):
        log.warning(f"took {opened.origin} to be in plain x and y, like the tracks. For degrees, use --crs EPSG:4326")
    if tracks and tracks.axes == "lon, lat" and not opened.crs and _runs_past_180(opened.points):
        opened = replace(opened, crs=DEGREES)
    return _shaped(opened, degrees_likely, options, tracks)


def about_tracks(frame: Frame, tracks: Tracks) -> Frame:
    """The frame of an empty domain, moved to where the tracks are, so that its metres are true there."""
    points = tracks.lines.points[:: 1 + len(tracks.times) // 1000]
    if tracks.axes == "lon, lat" or frame.centre:
        points = points[(np.abs(points) <= [360, 90]).all(axis=1)]
    if not len(points):
        return frame
    middle = np.quantile(points, 0.5, axis=0, method="nearest", keepdims=True)
    return Frame.around(
        convert(middle, DEGREES, frame.crs) if tracks.axes == "lon, lat" else middle, frame.crs, frame.guessed
    )


def _are_degrees(tracks: Tracks | None, otherwise: bool) -> bool:
    return tracks.axes == "lon, lat" if tracks and tracks.axes else otherwise


def _runs_past_180(points: Floats) -> bool:
    """Whether these look like longitudes that are written across the antimeridian without a jump."""
    return not could_be_degrees(points) and bool((np.abs(np.abs(points) - [225, 0]) <= [135, 90]).all())


def layout_of(prepared: Layout | SolvedNetwork) -> Layout:
    return prepared if isinstance(prepared, Layout) else prepared.layout


def _regated(layout: Layout, options: Options) -> Layout:
    if isinstance(layout.domain, Graph):
        return replace(layout, domain=_with_gates(layout.domain, layout.mesh, options))
    if not options.keys() & END_OPTIONS:
        return layout
    source = with_ends(layout.source, given_ends(options), options)
    _refuse_idle_stop(source, options)
    return replace(layout, source=source, domain=layout.domain.with_gates(source.having("gate")))


def _refuse_idle_stop(source: Layer, options: Options) -> None:
    if not source.having("gate"):
        refuse(options, ["stop"], "a domain with no gates and no zones")


def _revised(solved: SolvedNetwork, options: Options, form_limit: int) -> Layout | SolvedNetwork:
    layout = _regated(solved.layout, options)
    domain, method = layout.domain, method_of(options, layout.method)
    if (regions := engine_of(options).regions(options.get("regions") or layout.regions)) != layout.regions:
        layout = layout.with_partition(partition(layout.mesh, regions, method.seed))
    if "landmarks" in options:
        layout = replace(layout, landmarks=_landmarks(domain, options))
    if options.keys() & {"landmarks", "forms", "basis"}:
        layout = replace(layout, method=method).with_forms(_form_count(options, form_limit))

    if replace(method, seed=0) != replace(solved.layout.method, seed=0):
        return replace(layout, method=method)
    layout = replace(layout, method=solved.layout.method)
    if not solved.has_cuts:
        return replace(solved, layout=layout)
    if not np.isin(layout.forms, solved.layout.forms).all():
        return layout
    potentials = solved.weights.potentials[:, np.searchsorted(solved.layout.forms, layout.forms)]
    return SolvedNetwork.of(layout, Weights(potentials, None), layout.forms, solved.error, solved.cost)


def _shaped(source: Layer, degrees_likely: bool, options: Options, tracks: Tracks | None) -> tuple[Layer, Frame]:
    if "crs" in options:
        source = replace(source, crs=crs_named(str(options["crs"]), "--crs"))
    if "area" in options:
        source = source.replacing("area", as_layers(options["area"], "area", layer_options_of(options, "area")))
    crs = source.crs_in_use(degrees_likely)
    gates = given_ends(options)
    source = source.continuous(crs)
    # Before cropping, after which a coast may surround its islands.
    source = source.with_roles(_some_fixes(tracks, crs), _rough_gates(source, gates, crs))
    if is_geographic(crs):
        source.note_long_edges()
    if "bbox" in options:
        source = cropped(source, checked_box(options["bbox"]), crs)
    source = with_ends(source, gates, options)
    for layer in as_landmarks(options.get("landmark", [])):
        source = source.adding("obstacle", layer)
    source.check_size()
    width, frame = options.get("wall_width"), source.frame(degrees_likely)
    source = with_blocks(source, frame, width) if options.get("roads") else with_walls(source, width)
    if metres := options.get("min_size"):
        source = without_specks(source, frame, metres)
    return source, about_tracks(frame, tracks) if tracks and not source.features else frame


def _some_fixes(tracks: Tracks | None, crs: str) -> Floats:
    """A sample of the fixes, in the domain's coordinates."""
    if not tracks:
        return np.empty((0, 2))
    points = tracks.lines.points[:: 1 + len(tracks.times) // _SAMPLE, :2]
    return convert(points, DEGREES, crs) if tracks.axes == "lon, lat" else points


def _rough_gates(source: Layer, given: list[Layer], crs: str) -> list[shapely.Geometry]:
    """Shapes that cover the gates, in the domain's coordinates."""
    own = [f for f in source.features if f.role == "gate" or (f.role is None and f.radius)]
    gates = [f for layer in given for f in layer.converted(crs)] or own
    metres = 60_000 if is_geographic(crs) else 1  # in a unit, roughly
    return [f.geometry.buffer(f.radius / metres) if f.radius else f.geometry for f in gates]


def _from_layer(source: Layer, frame: Frame, options: Options, tracks: Tracks | None, usual: Method) -> Layout:
    plan = make_plan(source, frame)
    if "landmarks" in options:
        named = options["landmarks"]
        options = options | {"landmarks": [*([named] if isinstance(named, str) else named), *placed_by_user(source)]}
    _landmarks(plan, options)
    if tracks and not plan.gates:  # found now, so that the mesh reaches them
        limits = rules_of(options).limits
        stop_seconds = seconds_of(options, "stop") if "stop" in options else None
        gates = find_plan_gates(plan, placed_on(plan, tracks, limits), limits, stop_seconds)
        source = with_stop(replace(source, features=[*source.features, *gates]), options)
        plan = furnished(plan, source)
    elif not tracks:
        _refuse_idle_stop(source, options)
    return meshed(source, plan, options, usual)


def meshed(source: Layer, plan: Plan, options: Options, usual: Method) -> Layout:
    log.info(f"Meshing {counted(len(plan.obstacles), 'obstacle')}")
    mesh = mesh_of_plan(plan, options.get("nodes"), method_of(options, usual).seed)
    return _laid_out(source, plan, mesh, options, usual)


def _laid_out(source: Layer, domain: Domain, mesh: Mesh, options: Options, usual: Method) -> Layout:
    method = method_of(options, usual)
    meshing = Meshing(mesh, partition(mesh, engine_of(options).regions(options.get("regions")), method.seed))
    layout = Layout(
        source, domain, meshing.facts(), Lazy.of(meshing), method, _landmarks(domain, options), np.empty(0, np.int64)
    )
    return layout.with_forms(_form_count(options, DEFAULT_FORMS))


def _with_gates(graph: Graph, mesh: Mesh, options: Options) -> Graph:
    refuse(options, ["zones", "stop"], "a surface or a sensor network")
    if "gates" not in options:
        return graph
    return with_node_gates(graph, mesh.points[: mesh.real_nodes], as_node_gates(options["gates"]))


def _form_count(options: Options, usual: int) -> Any:
    return options.get("forms", usual)


def _landmarks(domain: Domain, options: Options) -> Any:
    names = options.get("landmarks")
    return None if names is None else landmarks_named(domain.names, [names] if isinstance(names, str) else names)
