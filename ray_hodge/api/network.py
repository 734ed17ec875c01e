"""The public `Network`: a solved domain, and all that can be asked of it."""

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
from ray_hodge.api.detached import thin_form
from ray_hodge.api.inputs.batches import BatchInput, sample_parts_for, with_tracks
from ray_hodge.api.inputs.calendar import Time, calendar_of, note_empty_periods
from ray_hodge.api.inputs.found_gates import with_found_gates
from ray_hodge.api.inputs.options import Options, checked, rules_of
from ray_hodge.api.inputs.prepare import about_tracks, layout_of
from ray_hodge.api.inputs.saved_cleaning import with_saved_limits
from ray_hodge.api.inputs.shapes import Given
from ray_hodge.api.inputs.tracks import as_tracks, placed, read_context_for
from ray_hodge.api.public import public
from ray_hodge.api.regions import Regions
from ray_hodge.api.result import Result
from ray_hodge.api.stream import Stream
from ray_hodge.api.stream_setup import open_stream
from ray_hodge.api.t_tuples import TTuple
from ray_hodge.api.views import as_networkx, described, write_export
from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted, keeping_notes, listed, log
from ray_hodge.client.batch import find_trips
from ray_hodge.client.client import Client
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.networks.packing import read_thin
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.engine.choice import EngineChoice
from ray_hodge.formats.network_folder import save_network
from ray_hodge.formats.sources import PathLike
from ray_hodge.parts.classifying import find_trips_in_parts
from ray_hodge.report.findings import Findings, findings_of
from ray_hodge.topology.forms import edge_ends, inner_product_weights, on_half_edges
from ray_hodge.trips.classifying.classes import Rules, check_rules, threshold
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.fixes.tracks import Tracks

if TYPE_CHECKING:
    import networkx as nx


class Network:
    """A meshed domain with its forms, and the regions that hold them. Get one from `build`, `load` or `start`.

    Leaving its `with` block closes its streams, ends its regions unless they run under a name on a cluster,
    and ends a Ray that was started for them. So does dropping the last reference to it and to its open
    streams, or the end of the program. Ctrl-C ends only the call that it interrupts.

    Example:
        >>> with ray_hodge.load("isle.network", engine="local") as network:
        ...     network.classify([[(20, 0), (10, 8), (0, 0)]])
        <Result: 1 trip in 1 class, from 1 of 1 track>
    """

    def __init__(self, prepared: Layout | SolvedNetwork, engine: EngineChoice, notes: Sequence[str] = ()) -> None:
        self._notes = list(notes)  # from reading and building, which every result repeats
        self._layout = layout = layout_of(prepared)
        self._regions = Regions(engine)
        weakref.finalize(self, self._regions.close)
        if isinstance(prepared, Layout):
            try:
                with keeping_notes() as solving, self._regions.client(layout) as client:
                    prepared = _solve(client, layout)
            except BaseException:
                self.close()
                raise
            self._notes += solving
        self._solved = prepared

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        layout = self._layout
        size = f"{counted(len(layout.domain.names), 'obstacle')}, {counted(layout.facts.real_nodes, 'node')}"
        gates = f"gates {listed(names)}" if (names := [gate.name for gate in layout.domain.gates]) else "no gates"
        return f"<Network: {size} in {counted(layout.regions, 'region')}; {gates}; {self._regions.state}>"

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
        """Cut tracks into trips, and group them by class. If the network has no gates, these tracks show where.

        Args:
            tracks: As for `ray_hodge.classify`.

        Returns:
            The trips, their classes, and a reason for each track that made no trip.

        Raises:
            InputError: The tracks or an option cannot be used.
            EngineError: The network is closed; or Ray or a region failed, which closes it.

        Example:
            >>> network.classify({"ferry": [(0, 0), (10, 8), (20, 0)]}, by="homotopy").trips[0].word
            [('Isle', -1)]
        """
        options = checked(locals())
        rules = rules_of(options)
        calendar = calendar_of(options)
        with keeping_notes() as notes:
            check_rules(rules, self._layout)
            context = read_context_for(self._solved, options)
            work = partial(self._classify_input, rules, calendar, options, notes)
            return Result(
                with_tracks(tracks, context, self._regions.choice, work, sample_parts_for(rules, self._solved))
            )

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
        """Open a stream, which classifies fixes as they come.

        Args:
            state: A folder or a `postgresql://` URL for its fixes and trips, from which a later stream carries on
                mid-trip. By default it is a temporary folder.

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
        options = checked(locals())
        saved = self._layout.source.cleaning
        if saved.max_error:
            options.setdefault("max_error", saved.max_error)
        return open_stream(
            self._regions,
            Classifier(self._solved, with_saved_limits(rules_of(options), saved)),
            state,
            options,
            classify=lambda tracks: self.classify(tracks, by=by),
            keep_alive=self,
        )

    @public
    def t_tuple(self, path: Any, mu: float | None = None) -> TTuple:
        """The paper's record of one path: the nodes nearest its ends, and the sum of each form along it.

        Args:
            path: One track, as points or as node ids.
            mu: The threshold for real-valued forms. Default: from the measured error.

        Raises:
            InputError: The path has fewer than two fixes, or free space does not join its ends.
            EngineError: The network is closed, or Ray or a region failed.

        Example:
            >>> network.t_tuple([(0, 0), (10, -8), (20, 0)]) - network.t_tuple([(0, 0), (10, 8), (20, 0)])
            {'Isle': 1}
        """
        rules = rules_of(checked({"ends": "nodes", "mu": mu}))
        result = Result(self._classify(self._placed({"path": path}), rules, find_gates=False))
        if not result.trips:
            raise InputError(
                f"the path has no T-tuple: {result.no_trip['path']}. Give two fixes or more, in one piece."
            )
        (trip,) = result.trips
        return TTuple(trip.source, trip.target, trip.h, trip.winding, result.mu)

    @public
    def decompose(self, flow: Any = None, *, tracks: Given | None = None) -> Decomposition:
        """Split a flow on the edges, or the net flow of some tracks, into gradient, curl and harmonic parts.

        Args:
            flow: A file; a value for each edge, in the order of `export`; or values by pairs of ids.
            tracks: In place of a flow, tracks as for `classify`.

        Raises:
            TypeError: Both a flow and tracks are given, or neither.
            InputError: The flow or the tracks cannot be used.
            EngineError: The network is closed, or Ray or a region failed.

        Example:
            >>> list(network.decompose(tracks=[[(0, 0), (10, 8), (20, 0)]]).shares)
            ['gradient', 'curl', 'harmonic']
        """
        check_flow_or_tracks(flow, tracks)
        layout = self._layout
        return self._decompose(
            flow_on_edges(layout, flow) if tracks is None else flow_of_tracks(layout, self._placed(tracks))
        )

    def info(self) -> dict[str, Any]:
        """The network's size and names, and what solving it cost, as `ray-hodge info --json` prints them.

        Example:
            >>> network.info()["betti"], network.info()["obstacles"]
            (1, ['Isle'])
        """
        return described(self._solved)

    def graph(self) -> "nx.DiGraph":
        """The mesh as a networkx graph. Nodes have `pos`, and each direction of an edge has `h`: its weight by form."""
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
        """Write the mesh and the forms to an .npz file: `points`, `ids`, `faces`, `edges`, `forms`, `weights`, `names`.

        Raises:
            InputError: The name has another ending, or the file cannot be written.
        """
        write_export(self._solved, Path(path))

    def _placed(self, tracks: Given) -> Tracks:
        context = replace(read_context_for(self._solved, {}), keeps_accuracy=False)
        return placed(self._layout, as_tracks(tracks, context))

    def _classify_input(
        self, rules: Rules, calendar: Calendar, options: Options, notes: Sequence[str], given: BatchInput
    ) -> Findings:
        layout = self._layout
        if isinstance(layout.domain, Plan) and not layout.source.features:
            frame = about_tracks(layout.domain.frame, given.tracks)
            layout = replace(layout, domain=replace(layout.domain, frame=frame))
        rules = given.place(layout, rules, options)
        return self._classify(given.tracks, rules, True, calendar, notes, layout, given)

    def _classify(
        self,
        tracks: Tracks,
        rules: Rules,
        find_gates: bool,
        calendar: Calendar = UNDIVIDED,
        notes: Sequence[str] = (),
        layout: Layout | None = None,
        given: BatchInput | None = None,
    ) -> Findings:
        """Classify tracks that are already placed, on `layout` if that is given. `notes` may grow meanwhile.

        If they are only a sample of what was `given`, all of that is classified.
        """
        layout = layout or self._layout
        if find_gates and rules.ends == "gates" and not layout.domain.gates:
            layout = with_found_gates(layout, tracks, rules.limits)
        classifier = Classifier(
            replace(self._solved, layout=layout), replace(rules, mu=threshold(self._solved, rules.mu))
        )
        with self._regions.client(self._solved) as client:
            if given and given.parted:
                log.info("Walking the tracks of each part through the regions")
                batch = find_trips_in_parts(
                    given.parted, client, self._regions.task_handle(), classifier, given.max_error
                )
            else:
                log.info(f"Walking {counted(len(tracks.names), 'track')} through the regions")
                batch = find_trips(client, classifier, tracks)
        note_empty_periods(calendar, batch.trips)
        return findings_of(classifier, batch, calendar, tracks.id_type, [*self._notes, *notes])

    def _let_go_of_mesh(self) -> None:
        """Leave the mesh and the weights to the regions, if they run elsewhere. What needs those then fails."""
        if self._regions.store_shards(self._solved):
            self._solved = read_thin(thin_form(self._solved), self._layout.source.origin)
            self._layout = self._solved.layout

    def _decompose(self, flow: Floats) -> Decomposition:
        surface = self._layout.mesh.surface
        scale = np.abs(flow).max() or 1.0  # the solvers' tolerances are for values of about 1
        with self._regions.client(self._solved) as client:
            log.info(f"Decomposing a flow on {counted(len(flow), 'edge')}")
            parts = client.split(on_half_edges(surface, flow[:, None] / scale))
        gradient, curl = (scale * part[surface.edges, 0] for part in (parts.gradient, parts.curl))
        found = Decomposition(
            edges=edge_ends(surface),
            ids=node_ids(self._layout),
            weights=inner_product_weights(surface),
            flow=flow,
            gradient=gradient,
            curl=curl,
            harmonic=flow - gradient - curl,
        )
        if flow.any() and abs((total := sum(found.shares.values())) - 1) > 1e-4:
            log.warning(
                f"gossip stopped too soon: the shares add up to {total:.2%}, and each may be far off. Lower --epsilon"
            )
        return found


def _solve(client: Client, layout: Layout) -> SolvedNetwork:
    random, nodes = layout.method.basis == "random", layout.facts.nodes
    if random or len(layout.forms):
        log.info(f"Solving for {'random forms' if random else counted(len(layout.forms), 'form')} on {nodes:,} nodes")
    if layout.method.solver == "gossip":
        log.info("Gossip takes thousands of rounds, which is minutes on Ray. --engine local is quicker")
    solved = client.solve()
    if random and solved.count != layout.facts.betti:
        log.warning(
            f"the rank test found {solved.count:,} forms, but by Euler's formula there are {layout.facts.betti:,}. "
            "Lower --epsilon, or use the default solver"
        )
    return solved
