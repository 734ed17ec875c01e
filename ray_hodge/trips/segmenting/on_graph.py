"""Cutting tracks into gate-to-gate legs on a surface or a sensor network, where a track is a sequence of nodes.

If two fixes in a row are not at neighbouring nodes, the gap is bridged by a shortest path of edges.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, offsets_of, rows_at, rows_of
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import count_with_noun, log
from ray_hodge.domain.graphs.graph import UNKNOWN, Graph
from ray_hodge.domain.graphs.node_gates import node_gates_as_features
from ray_hodge.domain.meshes.meshing import Meshing
from ray_hodge.domain.plans.features import Feature
from ray_hodge.trips.fixes.cleaning import FilterVerdicts, Limits, SpeedFilterState, check_limits, clean_tracks
from ray_hodge.trips.fixes.placing import convert_to_plane
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.legs import Legs, LineContext, legs_of_whole_tracks, make_legs, max_in_ranges
from ray_hodge.trips.segmenting.pieces import query_of_nodes
from ray_hodge.trips.segmenting.rule import NO_GATE, Crossings, PlaceSettings, RuleLines, RuleResult, apply_rule
from ray_hodge.walking.queries import Query
from ray_hodge.walking.shard import edge_keys

# A bridge over so many times as long as the straight line is a long way round, and makes its leg uncertain. The way
# round a corner, or round half a disc, is shorter.
_LONG_WAY_FACTOR = 2


def convert_for_graph(graph: Graph, meshing: Meshing, tracks: Tracks, limits: Limits) -> Tracks:
    """Convert tracks to sequences of a graph's nodes, and check them against the limits on speed and gaps.

    Speeds are measured between nodes, which are all that a live feed keeps of its fixes.
    """
    tracks = _as_nodes(graph, meshing, tracks)
    metres = meshing.mesh.points[tracks.lines.points] * graph.frame.metres_per_unit
    return check_limits(tracks, metres, limits)


def _as_nodes(graph: Graph, meshing: Meshing, tracks: Tracks) -> Tracks:
    """Replace each fix by a node of the graph: the nearest if the fix has coordinates, or else the one with its id."""
    lines = tracks.lines
    has_coordinates = lines.points.ndim == 2
    if has_coordinates:
        positions = convert_to_plane(tracks, graph.frame, meshing.mesh.points).lines.points
        nodes = meshing.locator.nodes_at(positions, graph.has_given_edges)
        return replace(tracks, lines=Lines(nodes, lines.offsets))

    nodes = graph.nodes_named(lines.points)
    unknown = np.flatnonzero(nodes == UNKNOWN)
    if len(unknown):
        raise InputError(
            f"{tracks.origin}: track {tracks.name_at(unknown[0])!r} is at node {str(lines.points[unknown[0]])!r}, "
            f"which the network does not have ({count_with_noun(len(unknown), 'such fix')}). Check the ids."
        )

    has_links = nodes >= 0
    unlinked_count = int((~has_links).sum())
    if unlinked_count:
        log.warning(f"{tracks.origin}: left out {count_with_noun(unlinked_count, 'fix')} at nodes that have no links")
    return replace(
        tracks,
        lines=Lines(nodes[has_links], offsets_of(has_links)[lines.offsets]),
        times=tracks.times[has_links],
        audit=tracks.audit.with_dropped("node with no links", unlinked_count),
    )


class _BridgedTracks(NamedTuple):
    """Tracks as paths along a graph's edges. Each array has a value for each node of the paths."""

    paths: Lines
    times: Floats  # spread evenly over the nodes between two fixes
    gaps: Floats  # the seconds from the fix at or before the node to the next fix
    long_ways: Floats  # 1 if the path between those two fixes is a long way round, and else 0

    def has_long_way(self, first_nodes: Ints, last_nodes: Ints) -> Bools:
        """Tell which stretches of tracks are uncertain, as a gap between two fixes was filled in by a long detour."""
        return max_in_ranges(self.long_ways, first_nodes, last_nodes) > 0


class GraphSegmenter:
    """Cuts tracks into candidate trips (legs) on a graph, where points are node numbers.

    `Segmenter` describes its members.
    """

    def __init__(self, graph: Graph, meshing: Meshing) -> None:
        mesh = meshing.mesh
        self._graph = graph
        self._meshing = meshing
        self._mesh = mesh

        self.gates: Sequence[Feature] = node_gates_as_features(graph, mesh.points)
        self.end_names: Sequence[str] = [gate.name for gate in graph.gates]
        self.ends = PlaceSettings.of_plain_gates(len(graph.gates))
        self.bridged = 0
        self.drawn_width = mesh.points.shape[1]
        self._anchors = np.array([gate.anchor for gate in graph.gates], np.int64)

        # Where gates overlap, the smaller counts, so it is written later.
        self._gate_of_node = np.full(mesh.real_nodes, NO_GATE)
        gate_sizes = [len(gate.nodes) for gate in graph.gates]
        for number in sorted(range(len(gate_sizes)), key=lambda number: -gate_sizes[number]):
            self._gate_of_node[graph.gates[number].nodes] = number

    def stretches(
        self, tracks: Tracks, limits: Limits, before: SpeedFilterState | None = None
    ) -> tuple[Tracks, FilterVerdicts]:
        metres = self._mesh.points[tracks.lines.points] * self._graph.frame.metres_per_unit
        return clean_tracks(tracks, metres, limits, before)

    def between_gates(self, tracks: Tracks, context: LineContext) -> tuple[Legs, RuleResult]:
        """Fill in the nodes that tracks skipped, and cut the tracks into candidate trips (legs) from gate to gate."""
        bridged = self._bridge_gaps(tracks)
        paths = bridged.paths
        path = RuleLines.without_points(paths.offsets, bridged.times)
        ruling = apply_rule(self.ends, path, self._crossings(paths), context.states, context.endings)

        spans = ruling.spans
        end_points = spans.segments + spans.shares.astype(np.int64)  # on a graph, each share is 0 or 1
        first, last = end_points
        legs = make_legs(
            track=spans.track,
            gates=spans.gates,
            times=bridged.times[end_points],
            gaps=max_in_ranges(bridged.gaps, first, last),
            lines=paths.slices(first, last + 1),
            resumed=spans.is_resumed,
            open_legs=context.open_legs,
        )
        return replace(legs, is_uncertain=bridged.has_long_way(first, last)), ruling

    def between_nodes(self, tracks: Tracks) -> Legs:
        """Make one candidate trip (leg) of each track that is not empty, from its first node to its last."""
        bridged = self._bridge_gaps(tracks)
        paths = bridged.paths
        track = np.flatnonzero(paths.sizes)
        first = paths.offsets[track]
        last = paths.offsets[track + 1] - 1

        end_nodes = paths.points[np.concatenate([first, last])]
        self._anchors, ends = np.unique(end_nodes, return_inverse=True)
        self.end_names = [str(name) for name in self._graph.ids[self._anchors]]

        legs = legs_of_whole_tracks(track, ends, tracks, paths.take(track))
        return replace(legs, is_uncertain=bridged.has_long_way(first, last))

    def passable(self, legs: Legs) -> Bools:
        """Tell whether each trip is possible: whether it stays, with its gates, in one connected part of the graph."""
        paths = legs.anchored(self._anchors)
        component = self._mesh.router.component[paths.points]
        leg = rows_of(paths.offsets)
        is_cut_off = component != component[paths.offsets[leg]]
        return ~np.isin(np.arange(len(paths)), leg[is_cut_off])

    def along(self, legs: Legs) -> Query:
        return self._query(legs.anchored(self._anchors), legs.is_uncertain)

    def direct(self, pairs: Ints) -> Query:
        sources, targets = self._anchors[pairs.T]
        return self._query(Lines.pairs(sources, targets))

    def direct_line(self, source: int, target: int) -> None:
        return None

    def drawn(self, points: Ints) -> Floats:
        return self._graph.frame.from_plane(self._mesh.points[points])

    def undrawn(self, points: Floats) -> Ints:
        positions = self._graph.frame.to_plane(points)
        return self._meshing.locator.nodes_at(positions, self._graph.has_given_edges)

    def located(self, points: Ints) -> Floats:
        missing_axes = 3 - self.drawn_width
        return np.pad(self._mesh.points[points], [(0, 0), (0, missing_axes)])

    def is_free(self, legs: Legs, points: Ints) -> Bools:
        return np.ones(len(points), bool)

    def gates_at(self, points: Ints) -> Ints:
        return self._gate_of_node[points]

    def points_of(self, tracks: Tracks) -> Lines:
        return tracks.lines

    def _crossings(self, paths: Lines) -> Crossings:
        """Find where paths of nodes cross gates. Each enters a gate at its first node there, and leaves at its last."""
        gate_at = self._gate_of_node[paths.points]
        steps = paths.segments()
        steps = steps[gate_at[steps] != gate_at[steps + 1]]

        # Each such step leaves one gate at its start and enters another at its end, though either may be NO_GATE.
        segments = steps.repeat(2)
        step_end = np.tile([0, 1], len(steps))
        crossings = Crossings(
            track=rows_of(paths.offsets)[segments],
            segment=segments,
            share=step_end.astype(float),
            entering=step_end == 1,
            gate=gate_at[segments + step_end],
        )
        return crossings.take(crossings.gate != NO_GATE)

    def _bridge_gaps(self, tracks: Tracks) -> _BridgedTracks:
        """Fill in the nodes that tracks skipped between fixes, by shortest paths, and count those gaps in `bridged`."""
        fix_nodes = tracks.lines.points
        paths, fix_indices = self._mesh.router.bridge_gaps(tracks.lines)  # the index of each fix among the paths' nodes
        self.bridged += self._count_gaps(fix_nodes, fix_indices)
        if not len(fix_indices):
            no_values = tracks.times
            return _BridgedTracks(paths, no_values, no_values, no_values)

        edge_lengths = self._step_lengths(paths.points)
        path_lengths = np.add.reduceat(np.append(edge_lengths, 0), fix_indices)
        is_long_way = path_lengths[:-1] > _LONG_WAY_FACTOR * self._step_lengths(fix_nodes)
        long_ways = np.append(is_long_way, False).astype(float)

        node_indices = np.arange(len(paths.points))
        previous_fix = rows_at(fix_indices, node_indices)
        times = np.interp(node_indices, fix_indices, tracks.times)
        return _BridgedTracks(paths, times, tracks.gaps[previous_fix], long_ways[previous_fix])

    def _count_gaps(self, fix_nodes: Ints, fix_indices: Ints) -> int:
        """Count the steps between two fixes at which a track has skipped some nodes."""
        gaps = np.flatnonzero(np.diff(fix_indices) > 1)
        radio = self._graph.radio
        if not radio:
            return len(gaps)

        # A link that the planar subgraph left out is no missed detection.
        lower, higher = np.sort([fix_nodes[gaps], fix_nodes[gaps + 1]], axis=0)
        distances = np.linalg.norm(self._mesh.points[lower] - self._mesh.points[higher], axis=1)
        is_given_link = np.isin(edge_keys(lower, higher), edge_keys(*radio.edges.T))
        is_link = (distances <= radio.reach) | is_given_link
        return len(gaps[~is_link])

    def _step_lengths(self, nodes: Ints) -> Floats:
        """Measure the straight distance from each node of a sequence to the next."""
        return np.linalg.norm(np.diff(self._mesh.points[nodes], axis=0), axis=1)

    def _query(self, paths: Lines, is_uncertain: Bools | None = None) -> Query:
        edge_paths, _ = self._mesh.router.bridge_gaps(paths)
        return query_of_nodes(self._meshing, edge_paths, is_uncertain)
