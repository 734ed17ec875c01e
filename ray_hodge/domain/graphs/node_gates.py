"""Makes the gates of a graph, which are sets of nodes, from shapes or from lists of ids."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.base.errors import InputError
from ray_hodge.domain.graphs.graph import Graph, NodeGate
from ray_hodge.domain.plans.features import Feature


@dataclass(frozen=True)
class NodeIds:
    """A gate that the user gave as a list of the ids of nodes."""

    where: str  # where it came from, for messages
    name: str
    ids: Sequence[Any]


def with_node_gates(graph: Graph, points: Floats, wanted: Sequence[Feature | NodeIds]) -> Graph:
    """Return a copy of a graph with the wanted gates, as sets of its nodes. `points` are those of the real nodes."""
    gates = [_make_gate(graph, points, source, number) for number, source in enumerate(wanted, 1)]
    for name, uses in Counter(gate.name for gate in gates).items():
        if uses > 1:
            raise InputError(f"gates: another gate is named {name!r} too. Give each its own name.")
    return replace(graph, gates=gates)


def node_gates_as_features(graph: Graph, points: Floats) -> list[Feature]:
    """Turn a graph's gates into features that are sets of points, which `with_node_gates` can read back."""
    positions = graph.frame.from_plane(points)
    return [Feature("gates", shapely.multipoints(positions[gate.nodes]), gate.name, "gate") for gate in graph.gates]


def _make_gate(graph: Graph, points: Floats, source: Feature | NodeIds, number: int) -> NodeGate:
    """Make a gate, as a set of a graph's nodes, from a shape or from node ids.

    Its anchor, the one node to which its trips are joined, is the nearest to the middle of those nodes.
    """
    if isinstance(source, NodeIds):
        nodes = _nodes_by_id(graph, source)
    elif source.min_stop:
        raise InputError(f"{source.where}: min_stop is for gates among obstacles, and not on nodes. Remove it.")
    else:
        nodes = _nodes_in_shape(graph, points, source)

    nodes = np.unique(nodes)
    if not len(nodes):
        raise InputError(f"{source.where}: this gate holds no node. Move it, or widen it.")

    distances_to_middle = np.linalg.norm(points[nodes] - points[nodes].mean(axis=0), axis=1)
    anchor = int(nodes[distances_to_middle.argmin()])
    return NodeGate(source.name or f"gate {number}", nodes, anchor)


def _nodes_by_id(graph: Graph, gate: NodeIds) -> Ints:
    nodes = graph.nodes_named(np.array([str(node_id) for node_id in gate.ids], str))
    if (nodes < 0).any():
        missing = gate.ids[int(nodes.argmin())]
        raise InputError(f"{gate.where}: the network has no node {missing}. Check the id.")
    return nodes


def _nodes_in_shape(graph: Graph, points: Floats, gate: Feature) -> Ints:
    """Find the nodes that a gate's shape stands for.

    A polygon gives the nodes in it. Each point of any other shape gives the nodes within the gate's radius, or with no
    radius the nearest node.
    """
    if gate.is_polygon:
        polygon = shapely.transform(gate.geometry, graph.frame.to_plane)
        return np.flatnonzero(shapely.intersects_xy(polygon, points[:, :2]))

    uses_height = gate.geometry.has_z and points.shape[1] == 3
    centres = graph.frame.to_plane(shapely.get_coordinates(gate.geometry, include_z=uses_height))
    tree = KDTree(points[:, : centres.shape[1]])
    if gate.radius is None:
        return tree.query(centres)[1]

    nodes_by_centre = tree.query_ball_point(centres, gate.radius / graph.frame.metres_per_unit)
    return np.concatenate([[], *nodes_by_centre]).astype(np.int64)
