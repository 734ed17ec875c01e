"""A network with its regions."""

import threading
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from ray_hodge.api.inputs import Given, PathLike, as_tracks
from ray_hodge.api.result import Result
from ray_hodge.client.client import Client
from ray_hodge.domain.layout import Layout
from ray_hodge.domain.shards import Sharding
from ray_hodge.engine.choice import EngineChoice
from ray_hodge.errors import EngineError
from ray_hodge.files.text import check_file_writable, replacing
from ray_hodge.notes import counted, log
from ray_hodge.store.folder import save_network
from ray_hodge.store.packing import Built
from ray_hodge.topology.forms import edge_ends, harmonic_forms, inner_product_weights
from ray_hodge.trips.find_gates import find_gates
from ray_hodge.trips.rules import find_trips
from ray_hodge.trips.tracks import Tracks


class Network:
    """Made by `build` or `load`. Leaving its `with` block ends the regions, and a Ray started for them."""

    def __init__(self, prepared: Layout | Built, engine: EngineChoice, seed: int) -> None:
        self._layout = layout = prepared if isinstance(prepared, Layout) else prepared.layout
        self._engine, self._seed = engine, seed
        self._client: Client | None = None
        self._lock = threading.Lock()
        self._running = ExitStack()
        self._close = weakref.finalize(self, self._running.close)
        if isinstance(prepared, Layout):
            with self._closed_on_failure():
                client = self._start()
                nodes = layout.mesh.surface.node_count
                log.info(f"Solving for {counted(len(layout.forms), 'form')} on {nodes:,} nodes")
                prepared = Built(layout, *client.solve())
        self._built = prepared

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """`info`, `save` and `export` still work afterwards."""
        self._close()

    def classify(self, tracks: Given) -> Result:
        """If the network has no gates, they are found from these tracks."""
        return self._classify(as_tracks(tracks).in_plane(self._layout.plan))

    def info(self) -> dict[str, Any]:
        """The network's size and names, and what solving it cost."""
        layout, cost = self._layout, self._built.cost
        surface, plan = layout.mesh.surface, layout.plan
        return {
            "nodes": surface.node_count,
            "edges": len(surface.edges),
            "faces": len(surface.faces),
            "betti": len(layout.mesh.cuts),
            "regions": layout.regions,
            "forms": len(layout.forms),
            "steps": cost.steps,
            "residual": cost.residual,
            "rounds": cost.rounds,
            "messages": cost.messages,
            "seconds": {"solve": cost.seconds},
            "crs": plan.frame.crs,
            "gates": [gate.name for gate in plan.gates],
            "obstacles": [obstacle.name for obstacle in plan.obstacles],
            "landmarks": [plan.obstacles[number].name for number in layout.landmark_numbers],
        }

    def save(self, folder: PathLike) -> None:
        """Store the network, for `load`. One that is there already is replaced in one step."""
        save_network(self._built, Path(folder))

    def export(self, path: PathLike) -> None:
        """Write the mesh and each form's edge weights to an .npz file."""
        check_file_writable(Path(path), ".npz")
        layout = self._layout
        mesh, surface = layout.mesh, layout.mesh.surface
        at_marks = mesh.cuts.at_marks(layout.form_cuts)
        with replacing(Path(path)) as temporary, temporary.open("wb") as file:
            np.savez(
                file,
                points=layout.plan.frame.from_plane(mesh.points[: surface.node_count]),
                faces=surface.faces,
                edges=edge_ends(surface),
                forms=harmonic_forms(surface, mesh.cuts.marks, at_marks, self._built.potentials),
                weights=inner_product_weights(surface),
                names=np.array([layout.plan.obstacles[number].name for number in layout.forms], str),
            )

    def _classify(self, tracks: Tracks) -> Result:
        layout, gates = self._layout, self._layout.source.having("gate")
        if not gates:
            gates = find_gates(layout.plan, tracks)
            layout = replace(layout, plan=layout.plan.with_gates(gates))
        with self._lock, self._closed_on_failure():
            if not self._close.alive:
                raise EngineError("this network is closed. Classify inside its `with` block, or load it again.")
            if not (client := self._client):
                client = self._start()
                client.load(self._built.potentials)
            log.info(f"Walking {counted(len(tracks.names), 'track')} through the regions")
            trips, no_trip = find_trips(client, layout, tracks)
        return Result(trips, no_trip, layout.plan, gates)

    def _start(self) -> Client:
        layout = self._layout
        engine = self._running.enter_context(closing(self._engine.start(layout.regions, self._seed)))
        self._client = Client(engine, layout.plan, Sharding(layout.mesh, layout.face_region), layout.form_cuts)
        return self._client

    @contextmanager
    def _closed_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.close()
            raise
