"""Reads a flow on a mesh's edges from whatever the user has, and holds its gradient, curl and harmonic parts."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ray_hodge.api.inputs.shapes import is_path
from ray_hodge.api.public import public
from ray_hodge.base.arrays import Floats, Ints, Lines
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import count_with_noun, log
from ray_hodge.domain.graphs.graph import Graph, find_ids, id_array, id_texts
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.formats.domains.meshes import read_arrays
from ray_hodge.formats.graph_csv import read_flow, write_edge_values
from ray_hodge.formats.sources import PathLike
from ray_hodge.formats.writing import atomic_write, check_file_writable
from ray_hodge.trips.fixes.cleaning import Limits
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.flows import edge_numbers, flow_along, nodes_passed
from ray_hodge.trips.segmenting.floors import clean_on_plan

FLOW_SUFFIXES = ".npz", ".csv"
_PART_MEANINGS = {"gradient": "from sources to sinks", "curl": "in small loops", "harmonic": "round holes and handles"}

# A flow's values must be smaller than this, so that their squares are finite.
_MAX_FLOW = 1e150


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition:
    """A flow on a mesh's edges, split into three orthogonal parts whose sum it is.

    Printing it shows each part's share of the flow's energy.

    Attributes:
        edges: The two node numbers of each edge. Every value is measured from the first node to the second.
        ids: The id of each node.
        weights: Each edge's weight in the inner product.
        flow: The flow on each edge.
        gradient: The part that goes from sources to sinks.
        curl: The part that goes in small loops.
        harmonic: The part that goes round holes and handles.
    """

    edges: Ints
    ids: NDArray[Any]
    weights: Floats
    flow: Floats
    gradient: Floats
    curl: Floats
    harmonic: Floats

    @property
    def shares(self) -> dict[str, float]:
        """The fraction of the flow's energy that is in each of its gradient, curl and harmonic parts, by name."""
        total = self._energy(self.flow)
        if not total:
            return dict.fromkeys(_PART_MEANINGS, 0.0)
        return {name: float(self._energy(getattr(self, name)) / total) for name in _PART_MEANINGS}

    def __str__(self) -> str:
        rows = [f"{name:9} {share:7.2%}  {_PART_MEANINGS[name]}" for name, share in self.shares.items()]
        return "\n".join([f"Shares of the energy of a flow on {count_with_noun(len(self.edges), 'edge')}:", *rows])

    def __repr__(self) -> str:
        shares = ", ".join(f"{share:.1%} {name}" for name, share in self.shares.items())
        return f"<Decomposition of a flow on {count_with_noun(len(self.edges), 'edge')}: {shares}>"

    @public
    def save(self, path: PathLike) -> None:
        """Write the flow and its gradient, curl and harmonic parts to an .npz or .csv file.

        Raises:
            InputError: The name has another ending, or the file cannot be written.
        """
        path = Path(path)
        check_file_writable(path, *FLOW_SUFFIXES)
        columns = {name: getattr(self, name) for name in ("flow", *_PART_MEANINGS, "weights")}
        if path.suffix.lower() == ".csv":
            write_edge_values(path, self.ids[self.edges], columns)
            return
        with atomic_write(path) as temporary, temporary.open("wb") as file:
            np.savez(file, edges=self.edges, ids=storable_ids(self.ids), **columns)

    def _energy(self, values: Floats) -> Any:
        """Return the energy of a flow on the mesh's edges, which is the weighted sum of the squares of its values."""
        return self.weights @ values**2


def node_ids(layout: Layout) -> NDArray[Any]:
    """Return the id by which users know each node of a mesh. On a map drawn as shapes, that is the node's number.

    On a graph, the nodes that meshing has added are called "virtual 0", "virtual 1" and so on.
    """
    domain = layout.domain
    node_count = layout.mesh.surface.node_count
    if not isinstance(domain, Graph):
        return np.arange(node_count)

    virtual_ids = [f"virtual {number}" for number in range(node_count - len(domain.ids))]
    if not virtual_ids:
        return domain.ids
    return np.concatenate([domain.ids.astype(object), id_array(virtual_ids)])


def storable_ids(ids: NDArray[Any]) -> NDArray[Any]:
    """Convert node ids that are Python objects to text, so that an .npz file can hold them without pickling."""
    return id_texts(ids) if ids.dtype == object else ids


def check_flow_or_tracks(flow: Any, tracks: Any) -> None:
    """Raise TypeError unless the caller has given exactly one of a flow and tracks."""
    if (flow is None) == (tracks is None):
        raise TypeError("give either a flow or tracks")


def flow_of_tracks(layout: Layout, tracks: Tracks) -> Floats:
    """Turn tracks into a net flow: how often they go along each edge of the mesh, less how often they go against it."""
    node_paths = tracks.lines
    if isinstance(layout.domain, Plan):
        node_paths = _node_paths_on_plan(layout.domain, layout, tracks)
    return flow_along(layout.mesh, node_paths, np.ones(len(node_paths)), bridge=True)


def _node_paths_on_plan(plan: Plan, layout: Layout, tracks: Tracks) -> Lines:
    stretches, _ = clean_on_plan(plan, tracks, Limits())
    return nodes_passed(plan, layout.mesh, stretches)


def flow_on_edges(layout: Layout, flow: Any) -> Floats:
    """Convert a caller's flow to a value for each edge of the mesh.

    It may be given as a value for each edge, as values by pairs of node ids, or as a file of either.
    """
    mesh = layout.mesh
    ids = node_ids(layout)
    origin = str(flow) if is_path(flow) else "flow"
    pairs, values = _read_pairs_and_values(flow, ids)
    if pairs is None:
        return _checked_values(values, len(mesh.surface.edges), origin)

    values = _checked_values(values, len(pairs), origin)
    pairs = _checked_pairs(pairs, len(ids), origin)
    non_edges = pairs[edge_numbers(mesh, pairs) < 0]
    if len(non_edges):
        # Among sensors, a radio link need not be an edge of the mesh, which is a planar subgraph of the links.
        could_be_links = layout.domain.radio and non_edges.max() < mesh.real_nodes
        if not could_be_links:
            tail, head = ids[non_edges[0]]
            raise InputError(
                f"{origin}: the mesh has no edge from node {tail} to node {head}. `export` lists its edges."
            )
        links = count_with_noun(len(non_edges), "link")
        log.warning(f"{origin}: the flow on {links} outside the planar subgraph takes shortest paths")
    return flow_along(mesh, Lines.pairs(*pairs.T), values, bridge=len(non_edges) > 0)


def _read_pairs_and_values(flow: Any, ids: NDArray[Any]) -> tuple[NDArray[Any] | None, Any]:
    """Read a caller's flow as pairs of node numbers and their values. With no pairs, there is a value for each edge."""
    find_nodes = partial(find_ids, id_texts(ids))
    if is_path(flow):
        path = Path(flow)
        if path.suffix.lower() != ".npz":
            return read_flow(path, find_nodes)
        arrays = read_arrays(path, "flow")
        return arrays.get("edges"), arrays["flow"]

    if not isinstance(flow, Mapping):
        return None, flow

    if not all(isinstance(pair, tuple) and len(pair) == 2 for pair in flow):
        raise InputError("flow: give each value under its edge, as a pair of node ids.")
    end_ids = np.array([str(node) for pair in flow for node in pair], str)
    pairs = find_nodes(end_ids).reshape(-1, 2)
    if (pairs < 0).any():
        raise InputError(f"flow: the network has no node {end_ids[pairs.argmin()]}. Check the id.")
    return pairs, list(flow.values())


def _checked_values(values: Any, count: int, origin: str) -> Floats:
    """Convert a flow's values to an array, or raise InputError unless they are `count` finite numbers."""
    with suppress(TypeError, ValueError):
        numbers = np.asarray(values, float)
        if numbers.shape == (count,) and (np.abs(numbers) < _MAX_FLOW).all():
            return numbers
    raise InputError(
        f"{origin}: the flow must be {count:,} finite numbers, one for each edge, in the order of `export`."
    )


def _checked_pairs(pairs: NDArray[Any], node_count: int, origin: str) -> Ints:
    """Convert a flow's edges to 64-bit integers, or raise InputError unless they are pairs of the mesh's nodes."""
    are_integer_pairs = pairs.shape[1:] == (2,) and pairs.dtype.kind in "iu"
    if not are_integer_pairs or not ((pairs >= 0) & (pairs < node_count)).all():
        raise InputError(
            f"{origin}: `edges` must be pairs of node numbers below {node_count:,}, as `export` writes them."
        )
    return pairs.astype(np.int64)
