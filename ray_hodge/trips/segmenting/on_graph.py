"""Tracks on a surface or a sensor network: sequences of nodes, with gaps bridged by shortest edge paths."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, offsets_of, rows_of
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted, log
from ray_hodge.domain.graphs.graph import UNKNOWN, Graph
from ray_hodge.domain.graphs.node_gates import as_features
from ray_hodge.domain.meshes.meshing import Meshing
from ray_hodge.domain.plans.features import Feature
from ray_hodge.trips.fixes.cleaning import Cleaned, Limits, SpeedFilterState, checked, cleaned
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.legs import Legs, LineContext, legs_of, longest, whole_tracks
from ray_hodge.trips.segmenting.pieces import query_of_nodes
from ray_hodge.trips.segmenting.rule import NO_GATE, Crossings, Ends, Path, Ruling, apply_rule
from ray_hodge.walking.queries import Query
from ray_hodge.walking.shard import edge_keys

_ROUNDABOUT = 2  # times the straight line. The way round a corner, or round half a disc, is less


def placed_on_nodes(graph: Graph, meshing: Meshing, tracks: Tracks, limits: Limits) -> Tracks:
    """Speeds are between nodes, which are all that a live feed keeps of its fixes."""
    tracks = _as_nodes(graph, meshing, tracks)
    return checked(tracks, meshing.mesh.points[tracks.lines.points] * graph.frame.metres_per_unit, limits)


def _as_nodes(graph: Graph, meshing: Meshing, tracks: Tracks) -> Tracks:
    """Each fix as a node: the one with its id, or the nearest."""
    lines = tracks.lines
    if lines.points.ndim == 2:
        points = tracks.in_plane(graph.frame, meshing.mesh.points).lines.points
        return replace(tracks, lines=Lines(meshing.locator.nodes_at(points, graph.has_given_edges), lines.offsets))
    nodes = graph.nodes_named(lines.points)
    if len(unknown := np.flatnonzero(nodes == UNKNOWN)):
        raise InputError(
            f"{tracks.origin}: track {tracks.name_at(unknown[0])!r} is at node {str(lines.points[unknown[0]])!r}, "
            f"which the network does not have ({counted(len(unknown), 'such fix')}). Check the ids."
        )
    if not (kept := nodes >= 0).all():
        log.warning(f"{tracks.origin}: left out {counted((~kept).sum(), 'fix')} at nodes that have no links")
    lines = Lines(nodes[kept], offsets_of(kept)[lines.offsets])
    audit = tracks.audit.less("node with no links", int((~kept).sum()))
    return replace(tracks, lines=lines, times=tracks.times[kept], audit=audit)


class GraphSegmenter:
    def __init__(self, graph: Graph, meshing: Meshing) -> None:
        self._graph, self._meshing, self._mesh = graph, meshing, (mesh := meshing.mesh)
        self.gates: Sequence[Feature] = as_features(graph, mesh.points)
        self.end_names: Sequence[str] = [gate.name for gate in graph.gates]
        self.ends = Ends.of_plain_gates(len(graph.gates))
        self.bridged, self.drawn_width = 0, mesh.points.shape[1]
        self._anchors = np.array([gate.anchor for gate in graph.gates], np.int64)
        self._gate_of = np.full(mesh.real_nodes, NO_GATE)
        for number, gate in sorted(enumerate(graph.gates), key=lambda each: -len(each[1].nodes)):
            self._gate_of[gate.nodes] = number  # where gates overlap, the smaller counts

    def stretches(
        self, tracks: Tracks, limits: Limits, before: SpeedFilterState | None = None
    ) -> tuple[Tracks, Cleaned]:
        metres = self._mesh.points[tracks.lines.points] * self._graph.frame.metres_per_unit
        return cleaned(tracks, metres, limits, before)

    def between_gates(self, tracks: Tracks, context: LineContext) -> tuple[Legs, Ruling]:
        paths, times, gaps, roundabout = self._bridged(tracks)
        path = Path.without_points(paths.offsets, times)
        ruling = apply_rule(self.ends, path, self._crossings(paths), context.states, context.endings)
        spans = ruling.spans
        ends = spans.segments + spans.shares.astype(np.int64)
        lines = paths.slices(ends[0], ends[1] + 1)
        longest_gaps = longest(gaps, *ends)
        legs = legs_of(spans.track, spans.gates, times[ends], longest_gaps, lines, spans.is_resumed, context.open_legs)
        return replace(legs, is_doubtful=longest(roundabout, *ends) > 0), ruling

    def between_nodes(self, tracks: Tracks) -> Legs:
        paths, _, _, roundabout = self._bridged(tracks)
        track = np.flatnonzero(paths.sizes)
        fixes = np.concatenate([paths.offsets[track], paths.offsets[track + 1] - 1])
        self._anchors, end = np.unique(paths.points[fixes], return_inverse=True)
        self.end_names = [str(name) for name in self._graph.ids[self._anchors]]
        is_doubtful = longest(roundabout, *fixes.reshape(2, -1)) > 0
        return replace(whole_tracks(track, end, tracks, paths.take(track)), is_doubtful=is_doubtful)

    def passable(self, legs: Legs) -> Bools:
        paths = legs.anchored(self._anchors)
        component, leg = self._mesh.router.component[paths.points], rows_of(paths.offsets)
        return ~np.isin(np.arange(len(paths)), leg[component != component[paths.offsets[leg]]])

    def along(self, legs: Legs) -> Query:
        return self._query(legs.anchored(self._anchors), legs.is_doubtful)

    def direct(self, pairs: Ints) -> Query:
        return self._query(Lines.pairs(*self._anchors[pairs.T]))

    def straight(self, source: int, target: int) -> None:
        return None

    def drawn(self, points: Ints) -> Floats:
        return self._graph.frame.from_plane(self._mesh.points[points])

    def undrawn(self, points: Floats) -> Ints:
        return self._meshing.locator.nodes_at(self._graph.frame.to_plane(points), self._graph.has_given_edges)

    def located(self, points: Ints) -> Floats:
        return np.pad(self._mesh.points[points], [(0, 0), (0, 3 - self.drawn_width)])

    def is_free(self, legs: Legs, points: Ints) -> Bools:
        return np.ones(len(points), bool)

    def gates_at(self, points: Ints) -> Ints:
        return self._gate_of[points]

    def points_of(self, tracks: Tracks) -> Lines:
        return tracks.lines

    def _crossings(self, paths: Lines) -> Crossings:
        """Where paths cross gates. A path leaves a gate at its last node there, and enters one at its first."""
        gate_at = self._gate_of[paths.points]
        steps = paths.segments()
        steps = steps[gate_at[steps] != gate_at[steps + 1]]
        segments = steps.repeat(2)
        entering = np.tile([False, True], len(steps))
        gates = gate_at[segments + entering]
        crossings = Crossings(rows_of(paths.offsets)[segments], segments, entering.astype(float), entering, gates)
        return crossings.take(gates != NO_GATE)

    def _bridged(self, tracks: Tracks) -> tuple[Lines, Floats, Floats, Floats]:
        """Join the fixes by paths along edges.

        For each of their nodes, also returns the time; the gap between the fixes about it; and 1 if the way between
        those is over twice as long as the straight line, or else 0.
        """
        mesh, nodes = self._mesh, tracks.lines.points
        paths, places = mesh.router.bridged(tracks.lines)
        gaps = np.flatnonzero(np.diff(places) > 1)
        ends = np.sort([nodes[gaps], nodes[gaps + 1]], axis=0)
        if radio := self._graph.radio:  # a link that the planar subgraph left out is no missed detection
            in_reach = np.linalg.norm(mesh.points[ends[0]] - mesh.points[ends[1]], axis=1) <= radio.reach
            gaps = gaps[~(in_reach | np.isin(edge_keys(*ends), edge_keys(*radio.edges.T)))]
        self.bridged += len(gaps)
        if not len(places):
            return paths, tracks.times, tracks.times, tracks.times
        steps = np.arange(len(paths.points))
        along, fixes = (np.linalg.norm(np.diff(mesh.points[each], axis=0), axis=1) for each in (paths.points, nodes))
        ways, fix = np.add.reduceat(np.append(along, 0), places), np.searchsorted(places, steps, "right") - 1
        roundabout = np.append(ways[:-1] > _ROUNDABOUT * fixes, False).astype(float)
        return paths, np.interp(steps, places, tracks.times), tracks.gaps[fix], roundabout[fix]

    def _query(self, paths: Lines, is_doubtful: Bools | None = None) -> Query:
        return query_of_nodes(self._meshing, self._mesh.router.bridged(paths)[0], is_doubtful)
