"""Presents a solved network to users: as a dict of facts, as a file of arrays, and as a networkx graph."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ray_hodge.api.decomposition import node_ids, storable_ids
from ray_hodge.base.arrays import Floats
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.formats.writing import atomic_write, check_file_writable
from ray_hodge.topology.forms import edge_ends, inner_product_weights

if TYPE_CHECKING:
    import networkx as nx


def describe_network(solved: SolvedNetwork) -> dict[str, Any]:
    """Return a network's size, method and names, and what solving it cost, as values that JSON can hold."""
    layout = solved.layout
    cost = solved.cost
    facts = layout.facts
    names = list(layout.domain.names)
    return {
        "nodes": facts.nodes,
        "edges": facts.edges,
        "faces": facts.faces,
        "betti": solved.count if layout.method.basis == "random" else facts.betti,
        "regions": layout.regions,
        "forms": len(solved.form_names),
        "basis": layout.method.basis,
        "solver": layout.method.solver,
        "canonical": solved.columns is not None,
        "steps": cost.steps,
        "residual": cost.residual,
        "rounds": cost.rounds,
        "messages": cost.messages,
        "seconds": {"solve": cost.seconds},
        "crs": layout.domain.frame.crs,
        "gates": [gate.name for gate in layout.domain.gates],
        "obstacles": names,
        "ladders": [ladder.name for ladder in layout.domain.ladders],
        "landmarks": [names[number] for number in layout.landmark_numbers],
    }


def write_export(solved: SolvedNetwork, path: Path) -> None:
    """Write a network's mesh and the values of its forms on each edge to an .npz file."""
    check_file_writable(path, ".npz")
    surface = solved.layout.mesh.surface
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        np.savez(
            file,
            points=_node_positions(solved.layout),
            ids=storable_ids(node_ids(solved.layout)),
            faces=surface.faces,
            edges=edge_ends(surface),
            forms=solved.on_edges(),
            weights=inner_product_weights(surface),
            names=np.array(solved.form_names, str),
        )


def as_networkx(solved: SolvedNetwork) -> "nx.DiGraph":
    """Build a directed graph of a mesh's real nodes, with the weights of the forms on both directions of each edge."""
    import networkx as nx  # slow to import

    mesh = solved.layout.mesh
    ids = node_ids(solved.layout)
    form_names = solved.form_names
    graph = nx.DiGraph(names=form_names)

    real_ids = ids[: mesh.real_nodes].tolist()
    positions = _node_positions(solved.layout)[: mesh.real_nodes].tolist()
    graph.add_nodes_from((node, {"pos": tuple(position)}) for node, position in zip(real_ids, positions, strict=True))

    edges = edge_ends(mesh.surface)
    is_real = edges.max(axis=1) < mesh.real_nodes
    edges = edges[is_real]
    weights = solved.on_edges()[is_real]

    # Each edge goes in twice, and its weights change sign with its direction.
    directed_edges = ids[np.vstack([edges, edges[:, ::-1]])].tolist()
    directed_weights = np.vstack([weights, -weights]).tolist()
    graph.add_edges_from(
        (tail, head, {"h": dict(zip(form_names, edge_weights, strict=True))})
        for (tail, head), edge_weights in zip(directed_edges, directed_weights, strict=True)
    )
    return graph


def _node_positions(layout: Layout) -> Floats:
    """Return the positions of a mesh's nodes in the user's coordinates.

    In a building, the third coordinate is the floor's number, counted from 0.
    """
    mesh = layout.mesh
    node_count = mesh.surface.node_count
    points = layout.domain.frame.from_plane(mesh.points[:node_count])
    if layout.domain.floors:
        return np.column_stack([points, mesh.floor[:node_count]])
    return points
