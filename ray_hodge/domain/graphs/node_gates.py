"""Gates on a graph, which are sets of nodes."""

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
    where: str
    name: str
    ids: Sequence[Any]


def with_node_gates(graph: Graph, points: Floats, wanted: Sequence[Feature | NodeIds]) -> Graph:
    """Add gates to a graph, as sets of its nodes. `points` are those of the real nodes."""
    gates = []
    for number, each in enumerate(wanted, 1):
        if isinstance(each, Feature) and each.min_stop:
            raise InputError(f"{each.where}: min_stop is for gates among obstacles, and not on nodes. Remove it.")
        nodes = np.unique(_named(graph, each) if isinstance(each, NodeIds) else _within(graph, points, each))
        if not len(nodes):
            raise InputError(f"{each.where}: this gate holds no node. Move it, or widen it.")
        anchor = nodes[np.linalg.norm(points[nodes] - points[nodes].mean(axis=0), axis=1).argmin()]
        gates.append(NodeGate(each.name or f"gate {number}", nodes, int(anchor)))
    for name, uses in Counter(gate.name for gate in gates).items():
        if uses > 1:
            raise InputError(f"gates: another gate is named {name!r} too. Give each its own name.")
    return replace(graph, gates=gates)


def as_features(graph: Graph, points: Floats) -> list[Feature]:
    """The gates as sets of points, which `with_node_gates` reads back."""
    places = graph.frame.from_plane(points)
    return [Feature("gates", shapely.multipoints(places[gate.nodes]), gate.name, "gate") for gate in graph.gates]


def _named(graph: Graph, gate: NodeIds) -> Ints:
    nodes = graph.nodes_named(np.array([str(each) for each in gate.ids], str))
    if (nodes < 0).any():
        raise InputError(f"{gate.where}: the network has no node {gate.ids[int(nodes.argmin())]}. Check the id.")
    return nodes


def _within(graph: Graph, points: Floats, gate: Feature) -> Ints:
    if gate.is_polygon:
        return np.flatnonzero(
            shapely.intersects_xy(shapely.transform(gate.geometry, graph.frame.to_plane), points[:, :2])
        )
    solid = gate.geometry.has_z and points.shape[1] == 3
    centres = graph.frame.to_plane(shapely.get_coordinates(gate.geometry, include_z=solid))
    tree = KDTree(points[:, : centres.shape[1]])
    if gate.radius is None:
        return tree.query(centres)[1]
    found = tree.query_ball_point(centres, gate.radius / graph.frame.metres_per_unit)
    return np.concatenate([[], *found]).astype(np.int64)
