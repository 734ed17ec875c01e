"""A solved network as facts, as arrays and as a graph."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ray_hodge.api.decomposition import node_ids, storable
from ray_hodge.base.arrays import Floats
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.formats.writing import check_file_writable, replacing
from ray_hodge.topology.forms import edge_ends, inner_product_weights

if TYPE_CHECKING:
    import networkx as nx


def described(solved: SolvedNetwork) -> dict[str, Any]:
    layout, cost = solved.layout, solved.cost
    facts, names = layout.facts, list(layout.domain.names)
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
        "landmarks": [names[number] for number in layout.landmark_numbers],
    }


def write_export(solved: SolvedNetwork, path: Path) -> None:
    check_file_writable(path, ".npz")
    surface = solved.layout.mesh.surface
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(
            file,
            points=_points(solved.layout),
            ids=storable(node_ids(solved.layout)),
            faces=surface.faces,
            edges=edge_ends(surface),
            forms=solved.on_edges(),
            weights=inner_product_weights(surface),
            names=np.array(solved.form_names, str),
        )


def as_networkx(solved: SolvedNetwork) -> "nx.DiGraph":
    import networkx as nx  # which is slow

    mesh, ids, names = solved.layout.mesh, node_ids(solved.layout), solved.form_names
    edges = edge_ends(mesh.surface)
    real = edges.max(axis=1) < mesh.real_nodes
    edges, forms = np.vstack([edges[real], edges[real, ::-1]]), solved.on_edges()[real]
    graph = nx.DiGraph(names=names)
    places = _points(solved.layout)[: mesh.real_nodes].tolist()
    graph.add_nodes_from((node, {"pos": tuple(place)}) for node, place in zip(ids.tolist(), places, strict=False))
    rows = zip(ids[edges].tolist(), np.vstack([forms, -forms]).tolist(), strict=True)
    graph.add_edges_from((*ends, {"h": dict(zip(names, row, strict=True))}) for ends, row in rows)
    return graph


def _points(layout: Layout) -> Floats:
    """The nodes in the user's coordinates. In a building, the third is the floor's number from 0."""
    count, domain = layout.mesh.surface.node_count, layout.domain
    points = domain.frame.from_plane(layout.mesh.points[:count])
    return np.column_stack([points, layout.mesh.floor[:count]]) if domain.floors else points
