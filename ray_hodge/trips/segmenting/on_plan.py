"""Cutting tracks into gate-to-gate legs on a map or floor plan, where they go straight between fixes or take stairs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, rows_at
from ray_hodge.domain.meshes.locating import with_floor_coordinate
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.plans.features import Feature
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.trips.fixes.cleaning import FilterVerdicts, Limits, SpeedFilterState
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.crossings import lines_with_floors
from ray_hodge.trips.segmenting.floors import clean_on_plan, feet_of
from ray_hodge.trips.segmenting.legs import Legs, LineContext, OpenLegs, legs_of_whole_tracks
from ray_hodge.trips.segmenting.pieces import LineCutter, query_of_nodes
from ray_hodge.trips.segmenting.plan_ends import PlanEnds
from ray_hodge.trips.segmenting.rule import RuleResult
from ray_hodge.walking.queries import Query


class _FloorParts(NamedTuple):
    """The paths of trips from gate to gate, split into parts that each stay on one floor and can be summed there."""

    lines: Lines
    leg: Ints  # of each part
    before: OpenLegs  # how each part begins. Only the first of a leg can resume an earlier walk

    def followed_by_climb(self) -> Ints:
        """List the single-floor parts of trips after which the same trip goes on, by stairs to another floor."""
        return np.flatnonzero(self.leg[1:] == self.leg[:-1])


class PlanSegmenter:
    """Cuts tracks into candidate trips (legs) on a map or floor plan, where points are rows of x, y and floor.

    `Segmenter` describes its members.
    """

    bridged = 0  # a straight line joins any two fixes, so there is no gap to bridge

    def __init__(self, plan: Plan, layout: Layout) -> None:
        self._plan = plan
        self._layout = layout
        self._cutter = LineCutter(plan, layout)
        self._plan_ends = PlanEnds(plan)

        features = layout.source.features_with_role("gate")
        self.gates: Sequence[Feature] = [
            replace(feature, name=gate.name) for feature, gate in zip(features, plan.gates, strict=True)
        ]
        self.end_names: Sequence[str] = [gate.name for gate in plan.gates]
        self.ends = self._plan_ends.ends
        self.drawn_width = 3 if plan.floors else 2
        self._anchors = np.reshape([(*gate.anchor, gate.floor) for gate in plan.gates], (-1, 3))

    def stretches(
        self, tracks: Tracks, limits: Limits, before: SpeedFilterState | None = None
    ) -> tuple[Tracks, FilterVerdicts]:
        return clean_on_plan(self._plan, tracks, limits, before)

    def between_gates(self, tracks: Tracks, context: LineContext) -> tuple[Legs, RuleResult]:
        return self._plan_ends.cut(tracks, context)

    def between_nodes(self, tracks: Tracks) -> Legs:
        """Make one candidate trip (leg) of each whole track, between the mesh's nodes nearest its two ends."""
        lines = lines_with_floors(tracks)
        locator = self._layout.meshing.locator
        end_points = np.concatenate([lines.first, lines.last])
        end_nodes = locator.nearest_nodes(end_points[:, :2], end_points[:, 2].astype(np.int64))

        nodes, ends = np.unique(end_nodes, return_inverse=True)
        self.end_names = nodes.astype(str).tolist()
        self._anchors = np.column_stack([locator.points_beside(nodes), self._layout.mesh.floor[nodes]])
        return legs_of_whole_tracks(np.arange(len(lines)), ends, tracks, lines)

    def passable(self, legs: Legs) -> Bools:
        """Tell whether each trip is possible: on each floor, it must end in the connected free space where it began."""
        parts = self._split_by_floor(legs)

        # The last part of a leg that goes on cannot be judged yet.
        is_complete = legs.ended[parts.leg]
        is_complete[parts.followed_by_climb()] = True
        complete = np.flatnonzero(is_complete)

        first_rooms = self._cutter.rooms_at(parts.lines.first[complete], parts.before.rings[complete])
        last_rooms = self._cutter.rooms_at(parts.lines.last[complete])
        blocked = complete[first_rooms != last_rooms]
        return ~np.isin(np.arange(len(legs.track)), parts.leg[blocked])

    def along(self, legs: Legs) -> Query:
        """Make the request for regions to sum edge weights along each trip, so that it can be classified.

        It goes by straight lines on each floor, and from node to node on ladders.
        """
        parts = self._split_by_floor(legs)
        on_floors = self._cutter.query(parts.lines, parts.before)
        climbs = parts.followed_by_climb()
        if not len(climbs):
            return on_floors

        ladder_paths = self._ladder_paths(parts.lines.last[climbs], parts.lines.first[climbs + 1])
        on_ladders = query_of_nodes(self._layout.meshing, ladder_paths)

        # In the order of travel, each climb comes between the part that it follows and the next.
        order = np.argsort(np.concatenate([np.arange(len(parts.leg)), climbs + 0.5]))
        leg_of_path = np.concatenate([parts.leg, parts.leg[climbs]])
        return Query.stacked(on_floors, on_ladders).join_paths(order, leg_of_path[order], len(legs.track))

    def direct(self, pairs: Ints) -> Query:
        """Make the request for regions to sum edge weights along the direct way between gates, to compare trips with.

        That is a straight line if both anchors are in one room, and else a shortest path along the mesh's edges.
        """
        sources, targets = self._anchors[pairs.T]
        is_straight = self._cutter.rooms_at(sources) == self._cutter.rooms_at(targets)
        lines = Lines.pairs(sources[is_straight], targets[is_straight])
        straight_query = self._cutter.query(lines, OpenLegs.nothing(len(lines)))
        if is_straight.all():
            return straight_query

        meshing = self._layout.meshing
        source_nodes = self._nodes_at(sources[~is_straight])
        target_nodes = self._nodes_at(targets[~is_straight])
        edge_paths, _ = meshing.mesh.router.bridge_gaps(Lines.pairs(source_nodes, target_nodes))
        both = Query.stacked(straight_query, query_of_nodes(meshing, edge_paths))

        pair_of_path = np.argsort(~is_straight, kind="stable")
        return both.join_paths(np.argsort(pair_of_path), np.arange(len(pairs)), len(pairs))

    def direct_line(self, source: int, target: int) -> Floats | None:
        anchors = self._anchors[[source, target]]
        is_on_one_floor = anchors[0, 2] == anchors[1, 2]
        return anchors[:, :2] if is_on_one_floor else None

    def drawn(self, points: Floats) -> Floats:
        positions = self._plan.frame.from_plane(points[:, :2])
        if self._plan.floors:
            return np.column_stack([positions, points[:, 2]])
        return np.ascontiguousarray(positions)

    def undrawn(self, points: Floats) -> Floats:
        floors = points[:, 2] if self._plan.floors else np.zeros(len(points))
        return np.column_stack([self._plan.frame.to_plane(points[:, :2]), floors])

    def located(self, points: Floats) -> Floats:
        return with_floor_coordinate(points[:, :2], points[:, 2])

    def is_free(self, legs: Legs, points: Ints) -> Bools:
        parts = self._split_by_floor(legs)

        # Anchoring has put two more points in each earlier leg, and one at the start of the point's own leg.
        leg = rows_at(legs.lines.offsets, points)
        anchored_points = points + 2 * leg + 1
        return self._cutter.is_free(parts.lines, parts.before, anchored_points)

    def gates_at(self, points: Floats) -> Ints:
        return self._plan_ends.gates_at(points)

    def points_of(self, tracks: Tracks) -> Lines:
        return lines_with_floors(tracks)

    def _split_by_floor(self, legs: Legs) -> _FloorParts:
        """Extend trips to the fixed points (anchors) in their gates, and split them wherever they change floors."""
        anchored = legs.anchored(self._anchors)
        lines, leg = anchored.split_by(anchored.points[:, 2])
        is_first_of_leg = np.diff(leg, prepend=-1) != 0
        return _FloorParts(lines, leg, legs.before.take_where(leg, is_first_of_leg))

    def _ladder_paths(self, starts: Floats, stops: Floats) -> Lines:
        """Find the mesh's nodes up or down a staircase or lift, for each change of floor that a trip makes."""
        feet = feet_of(self._plan)
        other_feet = feet[np.arange(len(feet)) ^ 1]
        flights = np.column_stack([feet, other_feet])  # up ladder 0, down ladder 0, up ladder 1, and so on
        _, flight = KDTree(flights).query(np.column_stack([starts, stops]))
        ladder, direction = np.divmod(flight, 2)

        upwards = self._layout.mesh.bands.climbs
        up_then_down = Lines.stacked([upwards, upwards.reversed()])
        return up_then_down.take(ladder + direction * len(upwards))

    def _nodes_at(self, points: Floats) -> Ints:
        """Find, for each point, the nearest node of the mesh's face that holds it."""
        meshing = self._layout.meshing
        positions = np.clip(points[:, :2], *self._plan.reach)
        corners = meshing.locator.corners(positions, points[:, 2].astype(np.int64))
        return meshing.mesh.faces.ravel()[corners]
