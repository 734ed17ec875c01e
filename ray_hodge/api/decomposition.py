"""A flow, from whatever the user has, and its three parts."""

from collections.abc import Mapping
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
from ray_hodge.base.notes import counted, log
from ray_hodge.domain.graphs.graph import Graph, find_ids, id_array, id_texts
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.formats.domains.meshes import read_arrays
from ray_hodge.formats.graph_csv import read_flow, write_edge_values
from ray_hodge.formats.sources import PathLike
from ray_hodge.formats.writing import check_file_writable, replacing
from ray_hodge.trips.fixes.cleaning import Limits
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.flows import edge_numbers, flow_along, nodes_passed
from ray_hodge.trips.segmenting.floors import stretches_on

FLOW_SUFFIXES = ".npz", ".csv"
_MEANINGS = {"gradient": "from sources to sinks", "curl": "in small loops", "harmonic": "round holes and handles"}


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition:
    """A flow on a mesh's edges, as the sum of three orthogonal parts. Printed, it is their shares.

    Attributes:
        edges: Pairs of node numbers. Every value is from the first node to the second.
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
        """Each part's share of the flow's energy, by its name."""
        total = self.weights @ self.flow**2
        return {name: float(self.weights @ getattr(self, name) ** 2 / total) if total else 0.0 for name in _MEANINGS}

    def __str__(self) -> str:
        rows = [f"{name:9} {share:7.2%}  {_MEANINGS[name]}" for name, share in self.shares.items()]
        return "\n".join([f"Shares of the energy of a flow on {counted(len(self.edges), 'edge')}:", *rows])

    def __repr__(self) -> str:
        shares = ", ".join(f"{share:.1%} {name}" for name, share in self.shares.items())
        return f"<Decomposition of a flow on {counted(len(self.edges), 'edge')}: {shares}>"

    @public
    def save(self, path: PathLike) -> None:
        """Write the flow and its parts as .npz or .csv.

        Raises:
            InputError: The name has another ending, or the file cannot be written.
        """
        check_file_writable(Path(path), *FLOW_SUFFIXES)
        parts = {name: getattr(self, name) for name in ("flow", *_MEANINGS, "weights")}
        if Path(path).suffix.lower() == ".csv":
            write_edge_values(Path(path), self.ids[self.edges], parts)
            return
        with replacing(Path(path)) as temporary, temporary.open("wb") as file:
            np.savez(file, edges=self.edges, ids=storable(self.ids), **parts)


def node_ids(layout: Layout) -> NDArray[Any]:
    domain, count = layout.domain, layout.mesh.surface.node_count
    if not isinstance(domain, Graph):
        return np.arange(count)
    virtual = [f"virtual {number}" for number in range(count - len(domain.ids))]
    return np.concatenate([domain.ids.astype(object), id_array(virtual)]) if virtual else domain.ids


def storable(ids: NDArray[Any]) -> NDArray[Any]:
    return id_texts(ids) if ids.dtype == object else ids


def check_flow_or_tracks(flow: Any, tracks: Any) -> None:
    if (flow is None) == (tracks is None):
        raise TypeError("give either a flow or tracks")


def flow_of_tracks(layout: Layout, tracks: Tracks) -> Floats:
    """How often placed tracks go along each edge, less how often against it."""
    paths = tracks.lines
    if isinstance(plan := layout.domain, Plan):
        paths = nodes_passed(plan, layout.mesh, stretches_on(plan, tracks, Limits())[0])
    return flow_along(layout.mesh, paths, np.ones(len(paths)), bridge=True)


def flow_on_edges(layout: Layout, given: Any) -> Floats:
    """The flow on each edge, from a value for each, values by pairs of ids, or a file of either."""
    mesh, ids = layout.mesh, node_ids(layout)
    lookup, origin = partial(find_ids, id_texts(ids)), str(given) if is_path(given) else "flow"
    pairs, values = None, given
    if is_path(given) and Path(given).suffix.lower() == ".npz":
        arrays = read_arrays(Path(given), "flow")
        pairs, values = arrays.get("edges"), arrays["flow"]
    elif is_path(given):
        pairs, values = read_flow(Path(given), lookup)
    elif isinstance(given, Mapping):
        if not all(isinstance(pair, tuple) and len(pair) == 2 for pair in given):
            raise InputError("flow: give each value under its edge, as a pair of node ids.")
        texts = np.array([str(node) for pair in given for node in pair], str)
        pairs, values = lookup(texts).reshape(-1, 2), list(given.values())
        if (pairs < 0).any():
            raise InputError(f"flow: the network has no node {texts[pairs.argmin()]}. Check the id.")

    count = len(mesh.surface.edges if pairs is None else pairs)
    try:
        values = np.asarray(values, float)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.shape != (count,) or not (np.abs(values) < 1e150).all():
        raise InputError(
            f"{origin}: the flow must be {count:,} finite numbers, one for each edge, in the order of `export`."
        )
    if pairs is None:
        return values
    if pairs.shape != (count, 2) or pairs.dtype.kind not in "iu" or not ((pairs >= 0) & (pairs < len(ids))).all():
        raise InputError(
            f"{origin}: `edges` must be pairs of node numbers below {len(ids):,}, as `export` writes them."
        )
    pairs = pairs.astype(np.int64)
    if len(missing := np.flatnonzero(edge_numbers(mesh, pairs) < 0)):
        if not layout.domain.radio or pairs[missing].max() >= mesh.real_nodes:
            tail, head = ids[pairs[missing[0]]]
            raise InputError(
                f"{origin}: the mesh has no edge from node {tail} to node {head}. `export` lists its edges."
            )
        log.warning(
            f"{origin}: the flow on {counted(len(missing), 'link')} outside the planar subgraph takes shortest paths"
        )
    return flow_along(mesh, Lines.pairs(*pairs.T), values, bridge=len(missing) > 0)
