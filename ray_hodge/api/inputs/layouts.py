"""Makes a domain's layout as the options ask: its mesh, its partition into regions, its landmarks and its forms."""

from dataclasses import replace
from typing import Any

import numpy as np

from ray_hodge.api.inputs.ends import with_stop_option
from ray_hodge.api.inputs.found_gates import find_plan_gates
from ray_hodge.api.inputs.landmarks import user_landmark_names
from ray_hodge.api.inputs.options import Options, engine_of, method_of, refuse_options, rules_of, seconds_of
from ray_hodge.api.inputs.shapes import as_node_gates
from ray_hodge.base.arrays import Ints
from ray_hodge.base.lazy import Lazy
from ray_hodge.base.notes import count_with_noun, log
from ray_hodge.domain.coordinates.frame import LOCAL, Frame
from ray_hodge.domain.graphs.graph import Graph
from ray_hodge.domain.graphs.node_gates import with_node_gates
from ray_hodge.domain.kinds import Domain
from ray_hodge.domain.meshes.mesh import Mesh
from ray_hodge.domain.meshes.meshing import Meshing
from ray_hodge.domain.meshes.partition import partition
from ray_hodge.domain.meshes.plan_mesh import mesh_of_plan
from ray_hodge.domain.networks.layout import DEFAULT_FORMS, Layout, landmarks_named
from ray_hodge.domain.plans.features import Layer
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.domain.plans.planning import make_plan, with_gates_and_ladders
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.floors import convert_for_plan
from ray_hodge.walking.shard import Method


def lay_out_layer(
    source: Layer, frame: Frame, options: Options, tracks_for_gates: Tracks | None, default_method: Method
) -> Layout:
    """Mesh a map's prepared shapes, and partition the mesh into regions. If it has no gates, any tracks show where."""
    plan = make_plan(source, frame)
    if "landmarks" in options:
        names = [*_as_names(options["landmarks"]), *user_landmark_names(source)]
        options = options | {"landmarks": names}
    chosen_landmarks(plan, options)  # refuses an unknown name before the slow work

    if not tracks_for_gates:
        refuse_stop_without_ends(source, options)
    elif not plan.gates:
        # Gates are found before meshing, so that the mesh reaches them.
        source = _with_gates_from_tracks(source, plan, tracks_for_gates, options)
        plan = with_gates_and_ladders(plan, source)
    return lay_out_plan(source, plan, options, default_method)


def lay_out_plan(source: Layer, plan: Plan, options: Options, default_method: Method) -> Layout:
    """Mesh a map whose obstacles and gates are settled, and partition the mesh into regions."""
    log.info(f"Meshing {count_with_noun(len(plan.obstacles), 'obstacle')}")
    seed = method_of(options, default_method).seed
    mesh = mesh_of_plan(plan, options.get("nodes"), seed)
    return _lay_out_mesh(source, plan, mesh, options, default_method)


def lay_out_graph(graph: Graph, mesh: Mesh, options: Options) -> Layout:
    """Add the caller's gates to a surface or a sensor network, and partition its mesh into regions."""
    no_shapes = Layer("", [], LOCAL)
    graph = graph_with_given_gates(graph, mesh, options)
    return _lay_out_mesh(no_shapes, graph, mesh, options, Method())


def graph_with_given_gates(graph: Graph, mesh: Mesh, options: Options) -> Graph:
    """Put the gates of --gates on the nodes of a surface or a sensor network, which can have no zones or stops."""
    refuse_options(options, ["zones", "stop"], "a surface or a sensor network")
    if "gates" not in options:
        return graph
    return with_node_gates(graph, mesh.points[: mesh.real_nodes], as_node_gates(options["gates"]))


def chosen_landmarks(domain: Domain, options: Options) -> Ints | None:
    """Return the numbers of the obstacles that --landmarks picks to tell routes apart, or None if it is not given."""
    names = options.get("landmarks")
    if names is None:
        return None
    return landmarks_named(domain.names, _as_names(names))


def refuse_stop_without_ends(source: Layer, options: Options) -> None:
    """Raise InputError if --stop is given for a domain that has no gate or zone to apply it to."""
    if not source.features_with_role("gate"):
        refuse_options(options, ["stop"], "a domain with no gates and no zones")


def _with_gates_from_tracks(source: Layer, plan: Plan, tracks: Tracks, options: Options) -> Layer:
    """Find gates where the tracks start, stop and end, and add them to the domain's shapes."""
    limits = rules_of(options).limits
    stop_seconds = seconds_of(options, "stop") if "stop" in options else None
    gates = find_plan_gates(plan, convert_for_plan(plan, tracks, limits), limits, stop_seconds)
    source = replace(source, features=[*source.features, *gates])
    return with_stop_option(source, options)


def _lay_out_mesh(source: Layer, domain: Domain, mesh: Mesh, options: Options, default_method: Method) -> Layout:
    """Partition a mesh into regions, and choose the obstacles that tell routes apart and the forms to solve for."""
    method = method_of(options, default_method)
    region_count = engine_of(options).region_count(options.get("regions"))
    meshing = Meshing(mesh, partition(mesh, region_count, method.seed))

    facts = meshing.facts()
    landmarks = chosen_landmarks(domain, options)
    no_forms = np.empty(0, np.int64)
    layout = Layout(source, domain, facts, Lazy.of(meshing), method, landmarks, no_forms)
    return layout.with_forms(options.get("forms", DEFAULT_FORMS))


def _as_names(names: Any) -> Any:
    """Wrap a single name in a list, and leave several names as they are."""
    return [names] if isinstance(names, str) else names
