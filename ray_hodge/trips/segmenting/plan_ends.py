"""A plan's gates and zones, and the legs that the trip rule cuts between them."""

from dataclasses import replace

import numpy as np
import shapely

from ray_hodge.base.arrays import Floats, Ints, Lines
from ray_hodge.domain.meshes.locating import lifted
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.crossings import crossings_of, outlines_of, with_floors
from ray_hodge.trips.segmenting.legs import Legs, LineContext, legs_of, longest
from ray_hodge.trips.segmenting.rule import NO_GATE, Ends, Path, Ruling, apply_rule


class PlanEnds:
    """The places on a plan at which trips end, numbered as its `gates` are. Points are x, y and floor."""

    def __init__(self, plan: Plan) -> None:
        gates = plan.gates
        unit = plan.frame.metres_per_unit
        self.ends = Ends(
            is_zone=np.array([gate.is_zone for gate in gates], bool),
            min_stop=np.array([gate.min_stop for gate in gates], float),
            stop_radius=np.array([gate.stop_radius for gate in gates], float) / unit,
            min_trip_radius=np.array([gate.min_trip_radius or np.inf for gate in gates], float) / unit,
        )
        self._gate_numbers = np.flatnonzero(~self.ends.is_zone)
        self._outlines = outlines_of(replace(plan, gates=[gate for gate in gates if not gate.is_zone]))

        # Where zones overlap, the smaller counts, so it comes later.
        zone_numbers = np.flatnonzero(self.ends.is_zone).tolist()
        self._zone_numbers = sorted(zone_numbers, key=lambda number: -gates[number].geometry.area)
        self._zones = [gates[number] for number in self._zone_numbers]
        self._zone_bounds = shapely.bounds([zone.geometry for zone in self._zones]).reshape(-1, 4)
        shapely.prepare([zone.geometry for zone in self._zones])

    def cut(self, tracks: Tracks, context: LineContext) -> tuple[Legs, Ruling]:
        """See `Segmenter.between_gates`."""
        lines = with_floors(tracks)
        crossings = crossings_of(self._outlines, lines)
        crossings = crossings._replace(gate=self._gate_numbers[crossings.gate])
        ruling = apply_rule(self.ends, self._path(lines, tracks.times), crossings, context.states, context.endings)

        spans = ruling.spans
        segments = spans.segments
        following = segments + (spans.shares > 0)
        first, last = _between(lines.points[segments], lines.points[following], spans.shares[:, :, None])
        times = _between(tracks.times[segments], tracks.times[following], spans.shares)
        inner_stops = np.maximum(following[1], segments[0] + 1)
        leg_lines = lines.slices(segments[0] + 1, inner_stops).between(first, last)
        gaps = longest(tracks.gaps, segments[0], following[1])
        legs = legs_of(spans.track, spans.gates, times, gaps, leg_lines, spans.is_resumed, context.open_legs)
        return replace(legs, has_gone_far=spans.has_gone_far), ruling

    def gates_at(self, points: Floats) -> Ints:
        """The gate that holds each point; or else the zone; or else NO_GATE."""
        gates = self._true_gates_at(points)
        return np.where(gates != NO_GATE, gates, self.zones_at(points))

    def zones_at(self, points: Floats) -> Ints:
        """The zone that holds each point, also on its edge; or NO_GATE."""
        found = np.full(len(points), NO_GATE)
        if not self._zones or not len(points):
            return found
        order = np.argsort(points[:, 0])
        x, y, floor = points[order].T.copy()
        west, south, east, north = self._zone_bounds.T
        firsts = np.searchsorted(x, west)
        stops = np.searchsorted(x, east, "right")
        for at in np.flatnonzero(firsts < stops).tolist():
            zone = self._zones[at]
            strip = slice(firsts[at], stops[at])
            is_near = (y[strip] >= south[at]) & (y[strip] <= north[at]) & (floor[strip] == zone.floor)
            near = firsts[at] + np.flatnonzero(is_near)
            inside = near[shapely.intersects_xy(zone.geometry, x[near], y[near])]
            found[order[inside]] = self._zone_numbers[at]
        return found

    def _true_gates_at(self, points: Floats) -> Ints:
        found = np.full(len(points), NO_GATE)
        for gate, outline in zip(self._gate_numbers.tolist(), self._outlines, strict=True):
            found[outline.holds(points)] = gate
        return found

    def _path(self, lines: Lines, times: Floats) -> Path:
        if np.isinf(self.ends.min_trip_radius).all():  # so there is no zone either
            return Path.without_points(lines.offsets, times)
        points = np.ascontiguousarray(lifted(lines.points[:, :2], lines.points[:, 2]))
        starts_in_gate = self._true_gates_at(lines.first) != NO_GATE
        return Path(lines.offsets, times, points, self.zones_at(lines.points), starts_in_gate)


def _between(first: Floats, second: Floats, shares: Floats) -> Floats:
    """The values at some shares of the way from the first to the second, exact at both ends."""
    return np.where(shares == 1, second, first + shares * (second - first))
