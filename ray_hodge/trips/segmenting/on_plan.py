"""Tracks on a plan: straight lines on each floor, joined by ladders."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines
from ray_hodge.domain.meshes.locating import lifted
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.plans.features import Feature
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.trips.fixes.cleaning import Cleaned, Limits, SpeedFilterState
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.crossings import with_floors
from ray_hodge.trips.segmenting.floors import feet_of, stretches_on
from ray_hodge.trips.segmenting.legs import Legs, LineContext, OpenLegs, whole_tracks
from ray_hodge.trips.segmenting.pieces import LineCutter, query_of_nodes
from ray_hodge.trips.segmenting.plan_ends import PlanEnds
from ray_hodge.trips.segmenting.rule import Ruling
from ray_hodge.walking.queries import Query


class PlanSegmenter:
    """Points are x, y and floor."""

    bridged = 0

    def __init__(self, plan: Plan, layout: Layout) -> None:
        self._plan, self._layout, self._cutter = plan, layout, LineCutter(plan, layout)
        self._plan_ends = PlanEnds(plan)
        gates = layout.source.having("gate")
        self.gates: Sequence[Feature] = [replace(f, name=gate.name) for f, gate in zip(gates, plan.gates, strict=True)]
        self.end_names: Sequence[str] = [gate.name for gate in plan.gates]
        self.ends = self._plan_ends.ends
        self.drawn_width = 3 if plan.floors else 2
        self._anchors = np.reshape([(*gate.anchor, gate.floor) for gate in plan.gates], (-1, 3))

    def stretches(
        self, tracks: Tracks, limits: Limits, before: SpeedFilterState | None = None
    ) -> tuple[Tracks, Cleaned]:
        return stretches_on(self._plan, tracks, limits, before)

    def between_gates(self, tracks: Tracks, context: LineContext) -> tuple[Legs, Ruling]:
        return self._plan_ends.cut(tracks, context)

    def between_nodes(self, tracks: Tracks) -> Legs:
        lines, locator = with_floors(tracks), self._layout.meshing.locator
        fixes = np.concatenate([lines.offsets[:-1], lines.offsets[1:] - 1])
        ends = lines.points[fixes]
        nodes, end = np.unique(locator.nearest_nodes(ends[:, :2], ends[:, 2].astype(np.int64)), return_inverse=True)
        self.end_names = nodes.astype(str).tolist()
        self._anchors = np.column_stack([locator.beside(nodes), self._layout.mesh.floor[nodes]])
        return whole_tracks(np.arange(len(lines)), end, tracks, lines)

    def passable(self, legs: Legs) -> Bools:
        stretches, leg, before = self._stretches(legs)
        judged = np.flatnonzero(legs.ended[leg] | np.append(leg[1:] == leg[:-1], False)[: len(leg)])
        first = self._cutter.rooms_at(stretches.first[judged], before.rings[judged])
        parted = judged[first != self._cutter.rooms_at(stretches.last[judged])]
        return ~np.isin(np.arange(len(legs.track)), leg[parted])

    def along(self, legs: Legs) -> Query:
        stretches, leg, before = self._stretches(legs)
        query = self._cutter.query(stretches, before)
        if not len(climbs := np.flatnonzero(leg[1:] == leg[:-1])):
            return query
        feet, up = feet_of(self._plan), self._layout.mesh.bands.climbs
        flights = np.column_stack([feet, feet[np.arange(len(feet)) ^ 1]])  # up ladder 0, down ladder 0, and so on
        flight = KDTree(flights).query(np.column_stack([stretches.last[climbs], stretches.first[climbs + 1]]))[1]
        both = Lines.stacked([up, up.reversed()]).take(flight // 2 + flight % 2 * len(up))
        order = np.argsort(np.concatenate([np.arange(len(leg)), climbs + 0.5]))
        parts = Query.stacked(query, query_of_nodes(self._layout.meshing, both))
        return parts.joined(order, np.concatenate([leg, leg[climbs]])[order], len(legs.track))

    def direct(self, pairs: Ints) -> Query:
        first, last = self._anchors[pairs.T]
        level = self._cutter.rooms_at(first) == self._cutter.rooms_at(last)
        query = self._cutter.query(Lines.pairs(first[level], last[level]), OpenLegs.nothing(level.sum()))
        if level.all():
            return query
        meshing = self._layout.meshing
        ends = [meshing.mesh.faces.ravel()[self._corners(points[~level])] for points in (first, last)]
        across = query_of_nodes(meshing, meshing.mesh.router.bridged(Lines.pairs(*ends))[0])
        order = np.argsort(np.argsort(~level, kind="stable"))
        return Query.stacked(query, across).joined(order, np.arange(len(pairs)), len(pairs))

    def straight(self, source: int, target: int) -> Floats | None:
        ends = self._anchors[[source, target]]
        return ends[:, :2] if ends[0, 2] == ends[1, 2] else None

    def drawn(self, points: Floats) -> Floats:
        places = self._plan.frame.from_plane(points[:, :2])
        return np.column_stack([places, points[:, 2]]) if self._plan.floors else np.ascontiguousarray(places)

    def undrawn(self, points: Floats) -> Floats:
        floors = points[:, 2] if self._plan.floors else np.zeros(len(points))
        return np.column_stack([self._plan.frame.to_plane(points[:, :2]), floors])

    def located(self, points: Floats) -> Floats:
        return lifted(points[:, :2], points[:, 2])

    def is_free(self, legs: Legs, points: Ints) -> Bools:
        stretches, _, before = self._stretches(legs)
        anchored = points + 2 * np.searchsorted(legs.lines.offsets, points, "right") - 1
        return self._cutter.is_free(stretches, before, anchored)

    def gates_at(self, points: Floats) -> Ints:
        return self._plan_ends.gates_at(points)

    def points_of(self, tracks: Tracks) -> Lines:
        return with_floors(tracks)

    def _stretches(self, legs: Legs) -> tuple[Lines, Ints, OpenLegs]:
        """Split legs, from anchor to anchor, into stretches on one floor. Give the leg of each, and how it begins."""
        lines = legs.anchored(self._anchors)
        stretches, leg = lines.split_by(lines.points[:, 2])
        is_first = np.diff(leg, prepend=-1) != 0
        return stretches, leg, legs.before.take_where(leg, is_first)

    def _corners(self, points: Floats) -> Ints:
        places = np.clip(points[:, :2], *self._plan.reach)
        return self._layout.meshing.locator.corners(places, points[:, 2].astype(np.int64))
