"""Tracks on a plan: straight lines on each floor, joined by ladders."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ray_hodge.arrays import Bools, Floats, Ints, Lines
from ray_hodge.client.client import Client
from ray_hodge.client.paths import pressed_into
from ray_hodge.domain.features import Feature
from ray_hodge.domain.mesh import Mesh
from ray_hodge.domain.plan import Plan
from ray_hodge.region.sums import Sums
from ray_hodge.trips.crossings import legs_between_gates
from ray_hodge.trips.floors import feet_of
from ray_hodge.trips.legs import Legs
from ray_hodge.trips.tracks import Tracks


class OnPlan:
    """Points are x, y and floor."""

    bridged = 0

    def __init__(self, client: Client, plan: Plan, mesh: Mesh, tracks: Tracks, gates: Sequence[Feature]) -> None:
        assert tracks.floors is not None
        self._client, self._plan, self._mesh, self._times = client, plan, mesh, tracks.times
        self._tracks = Lines(np.column_stack([tracks.lines.points, tracks.floors]), tracks.lines.offsets)
        self.gates: Sequence[Feature] = [replace(f, name=gate.name) for f, gate in zip(gates, plan.gates, strict=True)]
        self.end_names: Sequence[str] = [gate.name for gate in plan.gates]
        self._anchors = np.reshape([(*gate.anchor, gate.floor) for gate in plan.gates], (-1, 3))

    def between_gates(self) -> tuple[Legs, Ints]:
        return legs_between_gates(self._plan, self._tracks, self._times)

    def between_nodes(self) -> Legs:
        tracks, locator = self._tracks, self._client.locator
        ends = np.vstack([tracks.first, tracks.last])
        nodes, end = np.unique(locator.nearest_nodes(ends[:, :2], ends[:, 2].astype(np.int64)), return_inverse=True)
        self.end_names = nodes.astype(str).tolist()
        self._anchors = np.column_stack([locator.beside(nodes), self._mesh.floor[nodes]])
        times = self._times[tracks.offsets[:-1]], self._times[tracks.offsets[1:] - 1]
        return Legs(np.arange(len(tracks)), end[: len(tracks)], end[len(tracks) :], *times, tracks)

    def passable(self, legs: Legs) -> Bools:
        stretches, leg = self._stretches(legs)
        parted = self._components(stretches.first) != self._components(stretches.last)
        return ~np.isin(np.arange(len(legs.track)), leg[parted])

    def along(self, legs: Legs, tip_letters: Ints | None) -> Sums:
        stretches, leg = self._stretches(legs)
        sums = self._along_lines(stretches, tip_letters)
        if not len(climbs := np.flatnonzero(leg[1:] == leg[:-1])):
            return sums
        feet, up = feet_of(self._plan), self._mesh.bands.climbs
        flights = np.column_stack([feet, feet[np.arange(len(feet)) ^ 1]])  # up ladder 0, down ladder 0, and so on
        flight = KDTree(flights).query(np.column_stack([stretches.last[climbs], stretches.first[climbs + 1]]))[1]
        both = Lines.stacked([up, up.reversed()]).take(flight // 2 + flight % 2 * len(up))
        order = np.argsort(np.concatenate([np.arange(len(leg)), climbs + 0.5]))
        parts = Sums.stacked([sums, self._along_nodes(both, tip_letters)]).take(order)
        return parts.joined(np.concatenate([leg, leg[climbs]])[order], len(legs.track))

    def direct(self, pairs: Ints, tip_letters: Ints | None) -> Sums:
        first, last = self._anchors[pairs.T]
        level = self._components(first) == self._components(last)
        sums = self._along_lines(Lines.pairs(first[level], last[level]), tip_letters)
        if level.all():
            return sums
        ends = [self._mesh.faces.ravel()[self._corners(points[~level])] for points in (first, last)]
        across = self._along_nodes(self._mesh.router.bridged(Lines.pairs(*ends))[0], tip_letters)
        return Sums.stacked([sums, across]).take(np.argsort(np.argsort(~level, kind="stable")))

    def straight(self, source: int, target: int) -> Floats | None:
        ends = self._anchors[[source, target]]
        return ends[:, :2] if ends[0, 2] == ends[1, 2] else None

    def drawn(self, legs: Legs) -> Floats:
        points = self._plan.frame.from_plane(legs.lines.points[:, :2])
        return np.column_stack([points, legs.lines.points[:, 2]]) if self._plan.floors else points

    def _stretches(self, legs: Legs) -> tuple[Lines, Ints]:
        """From anchor to anchor, the stretches on one floor, and the leg of each."""
        lines = legs.lines.between(self._anchors[legs.source], self._anchors[legs.target])
        return lines.split_by(lines.points[:, 2])

    def _corners(self, points: Floats) -> Ints:
        return self._client.locator.corners(np.clip(points[:, :2], *self._plan.reach), points[:, 2].astype(np.int64))

    def _components(self, points: Floats) -> Ints:
        return self._client.locator.components(self._corners(points))

    def _along_lines(self, lines: Lines, tip_letters: Ints | None) -> Sums:
        flat = pressed_into(Lines(lines.points[:, :2], lines.offsets), self._plan.reach)
        pieces = self._client.locator.pieces_of_lines(flat, lines.first[:, 2].astype(np.int64))
        return self._client.sum_along(pieces, len(lines), tip_letters)

    def _along_nodes(self, paths: Lines, tip_letters: Ints | None) -> Sums:
        return self._client.sum_along(self._client.locator.pieces_of_nodes(paths), len(paths), tip_letters)
