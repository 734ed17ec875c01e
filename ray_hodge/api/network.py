"""A network with its regions."""

import secrets
import threading
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, Unpack

import numpy as np

from ray_hodge.api.decomposition import Decomposition, flow_on_edges, node_ids
from ray_hodge.api.inputs.options import RuleOptions, StreamOptions, checked, rules_of
from ray_hodge.api.inputs.prepare import layout_of
from ray_hodge.api.inputs.shapes import Given, PathLike
from ray_hodge.api.inputs.tracks import as_tracks, read_context_for
from ray_hodge.api.result import Result
from ray_hodge.api.stream import Stream
from ray_hodge.api.streaming import open_stream
from ray_hodge.api.t_tuples import TTuple
from ray_hodge.api.views import as_networkx, described, write_export
from ray_hodge.base.arrays import Floats, Lines
from ray_hodge.base.errors import EngineError, InputError
from ray_hodge.base.notes import counted, keeping_notes, log
from ray_hodge.client.client import Client
from ray_hodge.client.paths import Locator
from ray_hodge.client.solved_network import SolvedNetwork
from ray_hodge.domain.features import Feature
from ray_hodge.domain.graph import Graph
from ray_hodge.domain.layout import Layout
from ray_hodge.domain.node_gates import with_node_gates
from ray_hodge.domain.plan import Plan
from ray_hodge.engine.base import Engine
from ray_hodge.engine.choice import EngineChoice
from ray_hodge.formats.network.folder import save_network
from ray_hodge.region.shard import Weights
from ray_hodge.topology.forms import edge_ends, inner_product_weights, on_half_edges
from ray_hodge.trips.batch import find_trips
from ray_hodge.trips.classes import Rules, check_rules, threshold
from ray_hodge.trips.classifier import Classifier
from ray_hodge.trips.cleaning import Limits
from ray_hodge.trips.find_gates import gates_on_nodes, gates_on_plan
from ray_hodge.trips.floors import placed_on
from ray_hodge.trips.flows import flow_along, nodes_passed
from ray_hodge.trips.on_graph import GraphSegmenter, placed_on_nodes
from ray_hodge.trips.on_plan import PlanSegmenter
from ray_hodge.trips.tracks import Tracks

if TYPE_CHECKING:
    import networkx as nx


class Network:
    """Leaving its `with` block ends the regions, unless they are detached, and a Ray started for them."""

    def __init__(self, prepared: Layout | SolvedNetwork, engine: EngineChoice, notes: Sequence[str] = ()) -> None:
        self._notes = list(notes)  # from reading and building, which every result repeats
        self._layout = layout = layout_of(prepared)
        self._choice = engine
        self._engine: Engine | None = None
        self._client: Client | None = None
        self._lock = threading.Lock()
        self._running = ExitStack()
        self._streams = ExitStack()
        self._close = weakref.finalize(self, _end, self._streams, self._running)
        self._owner = engine.detached.identity if engine.detached else secrets.token_hex(6)
        if isinstance(prepared, Layout):
            with self._closed_on_failure(), keeping_notes() as solving:
                self._client = self._connect(None)
                prepared = self._solve(self._client, layout)
            self._notes += solving
        self._solved = prepared

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """`info`, `save`, `export` and `graph` still work afterwards."""
        self._close()

    def classify(self, tracks: Given, **options: Unpack[RuleOptions]) -> Result:
        """If the network has no gates, they are found from these tracks."""
        rules = rules_of(given := checked(options, RuleOptions))
        with keeping_notes() as notes:
            check_rules(rules, self._layout)
            return self._classify(self._placed(tracks, given), rules, find_gates=True, notes=notes)

    def stream(self, state: PathLike | None = None, **options: Unpack[StreamOptions]) -> Stream:
        """Classify fixes as they come. With a `state` folder, a later stream carries on where this one stops."""
        return self._streams.enter_context(open_stream(self, state, checked(options, StreamOptions)))

    def t_tuple(self, path: Any, mu: float | None = None) -> TTuple:
        """The T-tuple of one track, between the nodes nearest its ends."""
        rules = rules_of(checked({"ends": "nodes", "mu": mu}, RuleOptions))
        result = self._classify(self._placed({"path": path}, {}), rules, find_gates=False)
        if not result.trips:
            raise InputError(
                f"the path has no T-tuple: {result.no_trip['path']}. Give two fixes or more, in one piece."
            )
        (trip,) = result.trips
        return TTuple(trip.source, trip.target, trip.h, trip.winding, result.mu)

    def decompose(self, flow: Any = None, *, tracks: Given | None = None) -> Decomposition:
        """Split a flow on the edges, or the net flow of some tracks, into gradient, curl and harmonic parts."""
        if (flow is None) == (tracks is None):
            raise TypeError("give either a flow or tracks")
        layout = self._layout
        return self._decompose(
            flow_on_edges(layout, flow) if tracks is None else flow_of(layout, self._placed(tracks, {}))
        )

    def info(self) -> dict[str, Any]:
        """The network's size and names, and what solving it cost."""
        return described(self._solved)

    def graph(self) -> "nx.DiGraph":
        """Nodes with `pos`, and each edge in both directions with `h`: its weight in each form, by name."""
        return as_networkx(self._solved)

    def save(self, folder: PathLike) -> None:
        """Store the network, for `load`. One that is there already is replaced in one step."""
        save_network(self._solved, Path(folder))

    def export(self, path: PathLike) -> None:
        """Write the mesh and each form's edge weights to an .npz file."""
        write_export(self._solved, Path(path))

    def _placed(self, tracks: Given, options: Mapping[str, Any]) -> Tracks:
        return placed(
            self._layout, as_tracks(tracks, read_context_for(self._solved, options)), rules_of(options).limits
        )

    def _classify(self, tracks: Tracks, rules: Rules, find_gates: bool, notes: Sequence[str] = ()) -> Result:
        """`notes` are being kept, and so grow until the result is made."""
        domain, mesh, gates = self._layout.domain, self._layout.mesh, self._layout.source.having("gate")
        if find_gates and rules.ends == "gates" and not domain.gates:
            if isinstance(domain, Plan):
                assert tracks.floors is not None
                gates = gates_on_plan(domain, tracks.lines, tracks.floors)
                domain = domain.with_gates(gates)
            else:
                lines = tracks.lines.take(np.flatnonzero(tracks.lines.sizes))
                found = gates_on_nodes(domain.frame, Lines(mesh.points[lines.points], lines.offsets))
                domain = with_node_gates(domain, mesh.points[: mesh.real_nodes], found)
        rules = replace(rules, mu=threshold(self._solved, rules.mu))
        with self._regions() as client:
            log.info(f"Walking {counted(len(tracks.names), 'track')} through the regions")
            classifier = self._classifier(domain, gates, rules)
            trips, no_trip = find_trips(client, classifier, tracks)
        solved = replace(self._solved, layout=replace(self._layout, domain=domain))
        return Result(trips, no_trip, tracks.audit, solved, classifier.segmenter, rules.mu, [*self._notes, *notes])

    def _classifier(self, domain: Plan | Graph, gates: Sequence[Feature], rules: Rules) -> Classifier:
        mesh, locator = self._layout.mesh, self._locator
        segmenter = (
            PlanSegmenter(locator, domain, mesh, gates)
            if isinstance(domain, Plan)
            else GraphSegmenter(locator, domain, mesh)
        )
        return Classifier(self._solved, segmenter, rules)

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self._layout.mesh)

    def _decompose(self, flow: Floats) -> Decomposition:
        surface = self._layout.mesh.surface
        scale = np.abs(flow).max() or 1.0  # the solvers' tolerances are for values of about 1
        with self._regions() as client:
            log.info(f"Decomposing a flow on {counted(len(flow), 'edge')}")
            parts = client.split(on_half_edges(surface, flow[:, None] / scale))
        gradient, curl = (scale * part[surface.edges, 0] for part in (parts.gradient, parts.curl))
        edges = edge_ends(surface), node_ids(self._layout), inner_product_weights(surface)
        found = Decomposition(*edges, flow, gradient, curl, flow - gradient - curl)
        if flow.any() and abs((total := sum(found.shares.values())) - 1) > 1e-4:
            log.warning(
                f"gossip stopped too soon: the shares add up to {total:.2%}, and each may be far off. Lower --epsilon"
            )
        return found

    def _connect(self, weights: Weights | None) -> Client:
        layout = self._layout
        if not self._close.alive:
            raise EngineError("this network is closed. Use it inside its `with` block, or load it again.")
        if not self._engine:
            self._engine = self._running.enter_context(closing(self._choice.start(layout.regions, layout.method.seed)))
        return Client(self._engine.connect(), layout, weights)

    @staticmethod
    def _solve(client: Client, layout: Layout) -> SolvedNetwork:
        random, nodes = layout.method.basis == "random", layout.mesh.surface.node_count
        log.info(f"Solving for {'random forms' if random else counted(len(layout.forms), 'form')} on {nodes:,} nodes")
        if layout.method.solver == "gossip":
            log.info("Gossip takes thousands of rounds, which is minutes on Ray. --engine local is quicker")
        solved = client.solve()
        if random and solved.count != layout.mesh.betti:
            log.warning(
                f"the rank test found {solved.count:,} forms, but by Euler's formula there are {layout.mesh.betti:,}. "
                "Lower --epsilon, or use the default solver"
            )
        return solved

    @contextmanager
    def _regions(self) -> Iterator[Client]:
        with self._lock, self._closed_on_failure():
            if not (self._client and self._close.alive):
                self._client = self._connect(self._solved.weights)
            yield self._client

    def _another_client(self) -> Client:
        """Once every region holds its weights."""
        with self._lock, self._closed_on_failure():
            client = self._connect(self._solved.weights)
        client.caller.until(lambda: all(health.away_since is None for health in client.caller.health))
        return client

    @contextmanager
    def _closed_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.close()
            raise


def _end(streams: ExitStack, regions: ExitStack) -> None:
    with regions:
        streams.close()


def placed(layout: Layout, tracks: Tracks, limits: Limits | None = None) -> Tracks:
    if isinstance(domain := layout.domain, Plan):
        return placed_on(domain, tracks, limits or Limits())
    return placed_on_nodes(domain, layout.mesh, tracks, limits or Limits())


def flow_of(layout: Layout, tracks: Tracks) -> Floats:
    """How often placed tracks go along each edge, less how often against it."""
    paths = nodes_passed(layout.domain, layout.mesh, tracks) if isinstance(layout.domain, Plan) else tracks.lines
    return flow_along(layout.mesh, paths, np.ones(len(paths)), bridge=True)
