"""Tracks on a surface or a sensor network: sequences of nodes, with gaps bridged by shortest edge paths."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ray_hodge.arrays import Bools, Floats, Ints, Lines, offsets_of, rows_of
from ray_hodge.client.client import Client
from ray_hodge.client.paths import Locator
from ray_hodge.domain.features import Feature
from ray_hodge.domain.graph import UNKNOWN, Graph
from ray_hodge.domain.mesh import Mesh
from ray_hodge.domain.node_gates import as_features
from ray_hodge.errors import InputError
from ray_hodge.notes import counted, log
from ray_hodge.region.shard import edge_keys
from ray_hodge.region.sums import Sums
from ray_hodge.trips.legs import Legs
from ray_hodge.trips.tracks import Tracks


def placed_on_nodes(graph: Graph, mesh: Mesh, tracks: Tracks) -> Tracks:
    """Each fix as a node: the one with its id, or the nearest."""
    lines = tracks.lines
    if lines.points.ndim == 2:
        points = tracks.in_plane(graph.frame, mesh.points).lines.points
        return replace(
            tracks, lines=Lines(Locator(mesh).nearest_nodes(points, np.zeros(len(points), np.int64)), lines.offsets)
        )
    nodes = graph.nodes_named(lines.points)
    if len(unknown := np.flatnonzero(nodes == UNKNOWN)):
        raise InputError(
            f"{tracks.origin}: track {tracks.name_at(unknown[0])!r} is at node {str(lines.points[unknown[0]])!r}, "
            f"which the network does not have ({counted(len(unknown), 'such fix')}). Check the ids."
        )
    if not (kept := nodes >= 0).all():
        log.warning(f"{tracks.origin}: left out {counted((~kept).sum(), 'fix')} at nodes that have no links")
    return replace(tracks, lines=Lines(nodes[kept], offsets_of(kept)[lines.offsets]), times=tracks.times[kept])


class OnGraph:
    def __init__(self, client: Client, graph: Graph, mesh: Mesh, tracks: Tracks) -> None:
        self._client, self._graph, self._mesh = client, graph, mesh
        self._paths, places = mesh.router.bridged(tracks.lines)
        self._times = (
            np.interp(np.arange(len(self._paths.points)), places, tracks.times) if len(places) else tracks.times
        )
        self.gates: Sequence[Feature] = as_features(graph, mesh.points)
        self.end_names: Sequence[str] = [gate.name for gate in graph.gates]
        self._anchors = np.array([gate.anchor for gate in graph.gates], np.int64)

        gaps = np.flatnonzero(np.diff(places) > 1)
        ends = np.sort([tracks.lines.points[gaps], tracks.lines.points[gaps + 1]], axis=0)
        if radio := graph.radio:  # a link that the planar subgraph left out is no missed detection
            in_reach = np.linalg.norm(mesh.points[ends[0]] - mesh.points[ends[1]], axis=1) <= radio.reach
            gaps = gaps[~(in_reach | np.isin(edge_keys(*ends), edge_keys(*radio.edges.T)))]
        self.bridged = len(gaps)
        if self.bridged:
            what = "missed detection" if graph.radio else "gap"
            log.warning(f"bridged {counted(self.bridged, what)} by shortest edge paths")

    def between_gates(self) -> tuple[Legs, Ints]:
        paths, gate_of = self._paths, np.full(self._mesh.real_nodes, -1)
        for number, gate in sorted(enumerate(self._graph.gates), key=lambda each: -len(each[1].nodes)):
            gate_of[gate.nodes] = number  # where gates overlap, the smaller counts
        at = np.flatnonzero(gate_of[paths.points] >= 0)
        track, gates = rows_of(paths.offsets)[at], gate_of[paths.points[at]]
        leave = np.flatnonzero((np.diff(track) == 0) & ((np.diff(at) > 1) | (np.diff(gates) != 0)))
        first, last = at[leave], at[leave + 1]
        ends = gates[leave], gates[leave + 1], self._times[first], self._times[last]
        return Legs(track[leave], *ends, paths.slices(first, last + 1)), np.column_stack([track, gates])

    def between_nodes(self) -> Legs:
        track = np.flatnonzero(self._paths.sizes)
        first, last = self._paths.offsets[track], self._paths.offsets[track + 1] - 1
        self._anchors, end = np.unique(self._paths.points[np.concatenate([first, last])], return_inverse=True)
        self.end_names = [str(name) for name in self._graph.ids[self._anchors]]
        ends = end[: len(track)], end[len(track) :], self._times[first], self._times[last]
        return Legs(track, *ends, self._paths.take(track))

    def passable(self, legs: Legs) -> Bools:
        paths = self._anchored(legs)
        component, leg = self._mesh.router.component[paths.points], rows_of(paths.offsets)
        return ~np.isin(np.arange(len(paths)), leg[component != component[paths.offsets[leg]]])

    def along(self, legs: Legs, tip_letters: Ints | None) -> Sums:
        return self._sums(self._anchored(legs), tip_letters)

    def direct(self, pairs: Ints, tip_letters: Ints | None) -> Sums:
        return self._sums(Lines.pairs(*self._anchors[pairs.T]), tip_letters)

    def straight(self, source: int, target: int) -> None:
        return None

    def drawn(self, legs: Legs) -> Floats:
        return self._graph.frame.from_plane(self._mesh.points[legs.lines.points])

    def _anchored(self, legs: Legs) -> Lines:
        return legs.lines.between(self._anchors[legs.source], self._anchors[legs.target])

    def _sums(self, paths: Lines, tip_letters: Ints | None) -> Sums:
        pieces = self._client.locator.pieces_of_nodes(self._mesh.router.bridged(paths)[0])
        return self._client.sum_along(pieces, len(paths), tip_letters)
