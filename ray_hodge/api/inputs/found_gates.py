"""Finds gates for a domain that has none, where its tracks start, stop and end.

This is the one place where `classify` and `chaos` get such gates. The method is in `discovery/gates.py`, which
`routes` uses too.
"""

from dataclasses import replace

import numpy as np

from ray_hodge.base.arrays import Lines
from ray_hodge.discovery.gates import gates_on_nodes, gates_on_plan, report_found_gates
from ray_hodge.domain.graphs.graph import Graph
from ray_hodge.domain.graphs.node_gates import with_node_gates
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.plans.features import Feature
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.trips.fixes.cleaning import Limits
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.floors import clean_on_plan
from ray_hodge.trips.segmenting.on_graph import GraphSegmenter


def with_found_gates(layout: Layout, tracks: Tracks, limits: Limits) -> Layout:
    """Find gates where tracks start, stop and end, and add them to a domain that is already meshed."""
    domain = layout.domain
    if isinstance(domain, Graph):
        return replace(layout, domain=_graph_with_gates(domain, layout, tracks, limits))

    gates = find_plan_gates(domain, tracks, limits)
    source = replace(layout.source, features=[*layout.source.features, *gates])
    return replace(layout, source=source, domain=domain.with_gates(gates))


def find_plan_gates(plan: Plan, tracks: Tracks, limits: Limits, stop_seconds: float | None = None) -> list[Feature]:
    """Find gates where tracks start, stop and end on a map of shapes, and tell the user which were found."""
    stretches, _ = clean_on_plan(plan, tracks, limits)
    gates = gates_on_plan(plan, stretches, stop_seconds)
    report_found_gates(gates)
    return gates


def _graph_with_gates(graph: Graph, layout: Layout, tracks: Tracks, limits: Limits) -> Graph:
    """Find gates from tracks that go from node to node, tell the user, and return the graph with those gates."""
    mesh = layout.mesh
    stretches, _ = GraphSegmenter(graph, layout.meshing).stretches(tracks, limits)
    node_paths = stretches.lines.take(np.flatnonzero(stretches.lines.sizes))
    lines = Lines(mesh.points[node_paths.points], node_paths.offsets)

    gates = gates_on_nodes(graph.frame, lines, stretches.times)
    report_found_gates(gates)
    return with_node_gates(graph, mesh.points[: mesh.real_nodes], gates)
