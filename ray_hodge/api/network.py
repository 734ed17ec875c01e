"""Defines the public class `Network`: a solved domain with its regions, and all that can be asked of it."""

import weakref
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from ray_hodge.analysis.summary import UNDIVIDED, Calendar
from ray_hodge.api.decomposition import Decomposition, check_flow_or_tracks, flow_of_tracks, flow_on_edges, node_ids
from ray_hodge.api.detached import pack_thin_copy
from ray_hodge.api.inputs.batches import BatchInput, read_and_process, sample_parts_for
from ray_hodge.api.inputs.calendar import Time, calendar_of, note_empty_periods
from ray_hodge.api.inputs.found_gates import with_found_gates
from ray_hodge.api.inputs.options import Options, check_options, rules_of
from ray_hodge.api.inputs.prepare import layout_of
from ray_hodge.api.inputs.saved_cleaning import with_saved_limits
from ray_hodge.api.inputs.shapes import Given
from ray_hodge.api.inputs.stored_networks import centre_if_empty
from ray_hodge.api.inputs.tracks import as_tracks, place_tracks, read_context_for
from ray_hodge.api.public import public
from ray_hodge.api.regions import Regions
from ray_hodge.api.result import Result
from ray_hodge.api.stream import Stream
from ray_hodge.api.stream_setup import open_stream
from ray_hodge.api.t_tuples import TTuple
from ray_hodge.api.views import as_networkx, describe_network, write_export
from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import count_with_noun, join_with_and, keeping_notes, log
from ray_hodge.client.batch import find_trips
from ray_hodge.client.client import Client
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.networks.packing import read_thin
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.engine.choice import EngineChoice
from ray_hodge.formats.network_folder import save_network
from ray_hodge.formats.sources import PathLike
from ray_hodge.parts.classifying import find_trips_in_parts
from ray_hodge.report.findings import Findings, findings_of
from ray_hodge.topology.forms import edge_ends, inner_product_weights, on_half_edges
from ray_hodge.trips.classifying.classes import Rules, check_rules, choose_threshold
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.fixes.tracks import Tracks

if TYPE_CHECKING:
    import networkx as nx

# The shares of a flow's three parts add up to 1 within this, unless the solver stopped too soon.
_SHARES_TOLERANCE = 1e-4


class Network:
    """A meshed domain with its forms, and the regions that hold them. Get one from `build`, `load` or `start`.

    Leaving its `with` block closes the network. That closes its streams, ends its regions unless they run
    under a name on a cluster, and ends a Ray that was started for them. The network also closes when the last
    reference to it and to its open streams is dropped, and when the program ends. Ctrl-C ends only the call
    that it interrupts.

    Example:
        >>> with ray_hodge.load("isle.network", engine="local") as network:
        ...     network.classify([[(20, 0), (10, 8), (0, 0)]])
        <Result: 1 trip in 1 class, from 1 of 1 track>
    """

    def __init__(self, prepared: Layout | SolvedNetwork, engine: EngineChoice, notes: Sequence[str] = ()) -> None:
        self._notes = list(notes)  # from reading and building, which every result repeats
        self._layout = layout_of(prepared)
        self._regions = Regions(engine)
        weakref.finalize(self, self._regions.close)
        self._solved = self._solve_or_close(prepared) if isinstance(prepared, Layout) else prepared

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        layout = self._layout
        size = (
            f"{count_with_noun(len(layout.domain.names), 'obstacle')}, "
            f"{count_with_noun(layout.facts.real_nodes, 'node')}"
        )
        gate_names = [gate.name for gate in layout.domain.gates]
        gates = f"gates {join_with_and(gate_names)}" if gate_names else "no gates"
        return f"<Network: {size} in {count_with_noun(layout.regions, 'region')}; {gates}; {self._regions.state}>"

    def close(self) -> None:
        """Close the streams and end the regions. `info`, `save`, `export` and `graph` still work afterwards."""
        self._regions.close()

    @public
    def classify(
        self,
        tracks: Given,
        *,
        by: Literal["homology", "homotopy"] | None = None,
        max_speed: float | str | None = None,
        max_gap: float | str | timedelta | None = None,
        max_error: float | None = None,
        ends: Literal["gates", "nodes"] | None = None,
        mu: float | None = None,
        carry: Sequence[str] | None = None,
        split: Time | Sequence[Time] | None = None,
        track_column: str | None = None,
        time_column: str | None = None,
        interval: float | str | timedelta | None = None,
        x_column: str | None = None,
        y_column: str | None = None,
        floor_column: str | None = None,
        tracks_crs: str | None = None,
        dates: Literal["day-first", "month-first", "year-first"] | None = None,
        timezone: str | None = None,
        sheet: str | None = None,
        encoding: str | None = None,
    ) -> Result:
        """Cut tracks into trips between gates, and group the trips by class.

        If the network has no gates, they are found from these tracks.

        Args:
            tracks: The tracks, in any form that `ray_hodge.classify` takes.

        Returns:
            The trips, their classes, and a reason for each track that made no trip.

        Raises:
            InputError: The tracks or an option cannot be used.
            EngineError: The network is closed, or Ray or a region failed. Such a failure closes the network.

        Example:
            >>> network.classify({"ferry": [(0, 0), (10, 8), (20, 0)]}, by="homotopy").trips[0].word
            [('Isle', -1)]
        """
        options = check_options(locals())
        rules = rules_of(options)
        calendar = calendar_of(options)
        with keeping_notes() as notes:
            check_rules(rules, self._layout)
            context = read_context_for(self._solved, options)
            classify_batch = partial(self._classify_batch, rules, calendar, options, notes)
            sample_parts = sample_parts_for(rules, self._solved)
            findings = read_and_process(tracks, context, self._regions.choice, classify_batch, sample_parts)
            return Result(findings)

    @public
    def stream(
        self,
        state: PathLike | None = None,
        *,
        by: Literal["homology", "homotopy"] | None = None,
        max_speed: float | str | None = None,
        max_gap: float | str | timedelta | None = None,
        max_error: float | None = None,
        reorder: float | None = None,
        backfill: float | str | timedelta | None = None,
        expire: float | None = None,
        keep: float | str | timedelta | None = None,
        adopt: bool | None = None,
        max_targets: int | None = None,
        expect: Any = None,
    ) -> Stream:
        """Open a stream, which classifies live fixes as they come.

        Args:
            state: A folder or a `postgresql://` URL in which the stream keeps its fixes and trips. A later stream
                on the same state carries on in the middle of a trip. By default, it is a temporary folder.

        Returns:
            The stream. While it is open, it keeps this network running.

        Raises:
            InputError: The network has no gates, or the folder or an option cannot be used.
            EngineError: The network is closed, or Ray or a region failed.

        Example:
            >>> with network.stream(reorder=10) as stream:
            ...     stream.send({"track": "ferry", "time": 0, "x": 0, "y": 0}).accepted
            1
        """
        options = check_options(locals())
        saved = self._layout.source.cleaning
        if saved.max_error:
            options.setdefault("max_error", saved.max_error)
        rules = with_saved_limits(rules_of(options), saved)
        return open_stream(
            self._regions,
            Classifier(self._solved, rules),
            state,
            options,
            classify=lambda tracks: self.classify(tracks, by=by),
            keep_alive=self,
        )

    @public
    def t_tuple(self, path: Any, mu: float | None = None) -> TTuple:
        """Return a path's T-tuple, which defines its class: the nodes nearest its ends, and each form's sum along it.

        Args:
            path: One track, as points or as node ids.
            mu: The threshold between classes, for real-valued forms. By default, it follows from the measured error.

        Raises:
            InputError: The path has fewer than two fixes, or free space does not join its ends.
            EngineError: The network is closed, or Ray or a region failed.

        Example:
            >>> network.t_tuple([(0, 0), (10, -8), (20, 0)]) - network.t_tuple([(0, 0), (10, 8), (20, 0)])
            {'Isle': 1}
        """
        rules = rules_of(check_options({"ends": "nodes", "mu": mu}))
        tracks = self._read_and_place({"path": path})
        result = Result(self._classify(tracks, rules, find_gates=False))
        if not result.trips:
            reason = result.no_trip["path"]
            raise InputError(f"the path has no T-tuple: {reason}. Give two fixes or more, in one piece.")
        (trip,) = result.trips
        return TTuple(trip.source, trip.target, trip.h, trip.winding, result.mu)

    @public
    def decompose(self, flow: Any = None, *, tracks: Given | None = None) -> Decomposition:
        """Split a flow on the edges, or the net flow of some tracks, into gradient, curl and harmonic parts.

        Args:
            flow: A file; a value for each edge, in the order of `export`; or values by pairs of node ids.
            tracks: Tracks whose net flow is split in place of `flow`, in any form that `classify` takes.

        Raises:
            TypeError: Both a flow and tracks are given, or neither.
            InputError: The flow or the tracks cannot be used.
            EngineError: The network is closed, or Ray or a region failed.

        Example:
            >>> list(network.decompose(tracks=[[(0, 0), (10, 8), (20, 0)]]).shares)
            ['gradient', 'curl', 'harmonic']
        """
        check_flow_or_tracks(flow, tracks)
        if tracks is None:
            edge_flow = flow_on_edges(self._layout, flow)
        else:
            edge_flow = flow_of_tracks(self._layout, self._read_and_place(tracks))
        return self._decompose(edge_flow)

    def info(self) -> dict[str, Any]:
        """Return the network's size and names, and what solving it cost, as `ray-hodge info --json` prints them.

        Example:
            >>> network.info()["betti"], network.info()["obstacles"]
            (1, ['Isle'])
        """
        return describe_network(self._solved)

    def graph(self) -> "nx.DiGraph":
        """Return the mesh as a directed networkx graph.

        Each node has its position as `pos`. Each direction of an edge has `h`, its weight in each form by name.
        """
        return as_networkx(self._solved)

    @public
    def save(self, folder: PathLike) -> None:
        """Store the network in a folder, for `load`. A network that is there already is replaced in one step.

        Raises:
            InputError: The folder holds something else, or cannot be written.
        """
        save_network(self._solved, Path(folder))

    @public
    def export(self, path: PathLike) -> None:
        """Write the mesh and the forms to an .npz file.

        Its arrays are `points`, `ids`, `faces`, `edges`, `forms`, `weights` and `names`.

        Raises:
            InputError: The name has another ending, or the file cannot be written.
        """
        write_export(self._solved, Path(path))

    def _solve_or_close(self, layout: Layout) -> SolvedNetwork:
        """Start the regions and have them solve for the mesh's edge weights. On any failure, end them and raise."""
        try:
            with keeping_notes() as notes, self._regions.client(layout) as client:
                solved = _solve(client, layout)
        except BaseException:
            self.close()
            raise
        self._notes += notes
        return solved

    def _read_and_place(self, tracks: Given) -> Tracks:
        """Read a caller's tracks with no options, and convert them to this network's own positions."""
        context = replace(read_context_for(self._solved, {}), keeps_accuracy=False)
        return place_tracks(self._layout, as_tracks(tracks, context))

    def _classify_batch(
        self, rules: Rules, calendar: Calendar, options: Options, notes: Sequence[str], batch: BatchInput
    ) -> Findings:
        """Clean tracks that have just been read, convert them to the mesh's coordinates, and classify their trips."""
        layout = centre_if_empty(self._layout, batch.tracks)
        rules = batch.clean_and_place(layout, rules, options)
        return self._classify(
            batch.tracks, rules, find_gates=True, calendar=calendar, notes=notes, layout=layout, batch=batch
        )

    def _classify(
        self,
        tracks: Tracks,
        rules: Rules,
        find_gates: bool,
        calendar: Calendar = UNDIVIDED,
        notes: Sequence[str] = (),
        layout: Layout | None = None,
        batch: BatchInput | None = None,
    ) -> Findings:
        """Have the regions classify tracks that are already placed on the domain, and analyse their trips.

        `layout` takes the place of the network's own. `notes` may grow during the call. If `batch` was read in parts,
        the tracks are only its sample, and all of its parts are classified.
        """
        layout = layout or self._layout
        if find_gates and rules.ends == "gates" and not layout.domain.gates:
            layout = with_found_gates(layout, tracks, rules.limits)
        rules = replace(rules, mu=choose_threshold(self._solved, rules.mu))
        classifier = Classifier(replace(self._solved, layout=layout), rules)

        with self._regions.client(self._solved) as client:
            if batch and batch.parted:
                log.info("Walking the tracks of each part through the regions")
                task_handle = self._regions.task_handle()
                outcome = find_trips_in_parts(batch.parted, client, task_handle, classifier, batch.max_error)
            else:
                log.info(f"Walking {count_with_noun(len(tracks.names), 'track')} through the regions")
                outcome = find_trips(client, classifier, tracks)

        note_empty_periods(calendar, outcome.trips)
        return findings_of(classifier, outcome, calendar, tracks.id_type, [*self._notes, *notes])

    def _release_mesh(self) -> None:
        """Free this process's copy of the mesh and the weights, if the regions run in other processes.

        Any later call that needs the mesh or the weights here fails.
        """
        if self._regions.store_shards(self._solved):
            self._solved = read_thin(pack_thin_copy(self._solved), self._layout.source.origin)
            self._layout = self._solved.layout

    def _decompose(self, flow: Floats) -> Decomposition:
        """Have the regions find the gradient and curl parts of a flow on the edges. What is left is harmonic."""
        surface = self._layout.mesh.surface
        scale = np.abs(flow).max() or 1.0  # the solvers' tolerances are for values of about 1
        with self._regions.client(self._solved) as client:
            log.info(f"Decomposing a flow on {count_with_noun(len(flow), 'edge')}")
            parts = client.split(on_half_edges(surface, flow[:, None] / scale))

        gradient = scale * parts.gradient[surface.edges, 0]
        curl = scale * parts.curl[surface.edges, 0]
        decomposition = Decomposition(
            edges=edge_ends(surface),
            ids=node_ids(self._layout),
            weights=inner_product_weights(surface),
            flow=flow,
            gradient=gradient,
            curl=curl,
            harmonic=flow - gradient - curl,
        )

        total = sum(decomposition.shares.values())
        if flow.any() and abs(total - 1) > _SHARES_TOLERANCE:
            log.warning(
                f"gossip stopped too soon: the shares add up to {total:.2%}, and each may be far off. Lower --epsilon"
            )
        return decomposition


def _solve(client: Client, layout: Layout) -> SolvedNetwork:
    """Have the regions solve for the edge weights (forms) that tell routes apart, and warn if they look wrong."""
    is_random = layout.method.basis == "random"
    if is_random or len(layout.forms):
        forms = "random forms" if is_random else count_with_noun(len(layout.forms), "form")
        log.info(f"Solving for {forms} on {layout.facts.nodes:,} nodes")
    if layout.method.solver == "gossip":
        log.info("Gossip takes thousands of rounds, which is minutes on Ray. --engine local is quicker")

    solved = client.solve()
    if is_random and solved.count != layout.facts.betti:
        log.warning(
            f"the rank test found {solved.count:,} forms, but by Euler's formula there are {layout.facts.betti:,}. "
            "Lower --epsilon, or use the default solver"
        )
    return solved
