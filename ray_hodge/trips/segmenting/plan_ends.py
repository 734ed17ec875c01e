"""Finding where trips begin and end on a map: which gate or zone holds each point, and the legs between them."""

from dataclasses import replace

import numpy as np
import shapely

from ray_hodge.base.arrays import Floats, Ints, Lines
from ray_hodge.domain.meshes.locating import with_floor_coordinate
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.crossings import crossings_of, lines_with_floors, outlines_of
from ray_hodge.trips.segmenting.legs import Legs, LineContext, make_legs, max_in_ranges
from ray_hodge.trips.segmenting.rule import NO_GATE, PlaceSettings, RuleLines, RuleResult, apply_rule


class PlanEnds:
    """The gates and zones of a map, prepared for finding where tracks begin and end their trips.

    They are numbered as the plan's `gates` are. Points are rows of x, y and floor.
    """

    def __init__(self, plan: Plan) -> None:
        gates = plan.gates
        unit = plan.frame.metres_per_unit
        self.ends = PlaceSettings(
            is_zone=np.array([gate.is_zone for gate in gates], bool),
            min_stop=np.array([gate.min_stop for gate in gates], float),
            stop_radius=np.array([gate.stop_radius for gate in gates], float) / unit,
            min_trip_radius=np.array([gate.min_trip_radius or np.inf for gate in gates], float) / unit,
        )

        # Only true gates have outlines, as the edge of a zone does not matter.
        true_gates = [gate for gate in gates if not gate.is_zone]
        self._gate_numbers = np.flatnonzero(~self.ends.is_zone)
        self._outlines = outlines_of(replace(plan, gates=true_gates))

        # Where zones overlap, the smaller counts, so it comes later.
        zone_numbers = np.flatnonzero(self.ends.is_zone).tolist()
        self._zone_numbers = sorted(zone_numbers, key=lambda number: -gates[number].geometry.area)
        self._zones = [gates[number] for number in self._zone_numbers]
        zone_shapes = [zone.geometry for zone in self._zones]
        self._zone_bounds = shapely.bounds(zone_shapes).reshape(-1, 4)
        shapely.prepare(zone_shapes)

    def cut(self, tracks: Tracks, context: LineContext) -> tuple[Legs, RuleResult]:
        """Cut tracks on a map into candidate trips (legs), each from a stop in a gate or zone to the next."""
        lines = lines_with_floors(tracks)
        crossings = crossings_of(self._outlines, lines)
        crossings = crossings._replace(gate=self._gate_numbers[crossings.gate])
        ruling = apply_rule(self.ends, self._path(lines, tracks.times), crossings, context.states, context.endings)

        # A leg's ends may lie between two fixes. These arrays have a row for the legs' starts, and one for their ends.
        spans = ruling.spans
        fix_before = spans.segments
        fix_after = np.where(spans.shares > 0, fix_before + 1, fix_before)
        end_points = _interpolate(lines.points[fix_before], lines.points[fix_after], spans.shares[:, :, None])
        end_times = _interpolate(tracks.times[fix_before], tracks.times[fix_after], spans.shares)

        inner_starts = fix_before[0] + 1
        inner_stops = np.maximum(fix_after[1], inner_starts)
        leg_lines = lines.slices(inner_starts, inner_stops).between(end_points[0], end_points[1])
        longest_gaps = max_in_ranges(tracks.gaps, fix_before[0], fix_after[1])
        legs = make_legs(
            spans.track, spans.gates, end_times, longest_gaps, leg_lines, spans.is_resumed, context.open_legs
        )
        return replace(legs, has_gone_far=spans.has_gone_far), ruling

    def gates_at(self, points: Floats) -> Ints:
        """Find the gate that holds each point, or else the zone. It is NO_GATE if there is neither."""
        gates = self._true_gates_at(points)
        return np.where(gates != NO_GATE, gates, self.zones_at(points))

    def zones_at(self, points: Floats) -> Ints:
        """Find the zone that holds each point, also on its edge. It is NO_GATE if there is none."""
        zone_of_point = np.full(len(points), NO_GATE)
        if not self._zones or not len(points):
            return zone_of_point

        # With the points sorted by x, each zone need only look at the strip of them from its west to its east.
        order = np.argsort(points[:, 0])
        x, y, floor = points[order].T.copy()
        west, south, east, north = self._zone_bounds.T
        strip_starts = np.searchsorted(x, west)
        strip_stops = np.searchsorted(x, east, "right")

        for index in np.flatnonzero(strip_starts < strip_stops).tolist():
            zone = self._zones[index]
            strip = slice(strip_starts[index], strip_stops[index])
            is_in_box = (y[strip] >= south[index]) & (y[strip] <= north[index])
            is_on_floor = floor[strip] == zone.floor
            near = strip.start + np.flatnonzero(is_in_box & is_on_floor)
            inside = near[shapely.intersects_xy(zone.geometry, x[near], y[near])]
            zone_of_point[order[inside]] = self._zone_numbers[index]
        return zone_of_point

    def _true_gates_at(self, points: Floats) -> Ints:
        """Find the gate that holds each point, leaving zones aside. It is NO_GATE if there is none."""
        gate_of_point = np.full(len(points), NO_GATE)
        for gate, outline in zip(self._gate_numbers.tolist(), self._outlines, strict=True):
            gate_of_point[outline.contains(points)] = gate
        return gate_of_point

    def _path(self, lines: Lines, times: Floats) -> RuleLines:
        """Pack tracks as input for the rule that finds where trips begin and end.

        Their points are included only if it must measure distances.
        """
        if np.isinf(self.ends.min_trip_radius).all():  # so there is no zone either
            return RuleLines.without_points(lines.offsets, times)
        points = np.ascontiguousarray(with_floor_coordinate(lines.points[:, :2], lines.points[:, 2]))
        starts_in_gate = self._true_gates_at(lines.first) != NO_GATE
        return RuleLines(lines.offsets, times, points, self.zones_at(lines.points), starts_in_gate)


def _interpolate(first: Floats, second: Floats, shares: Floats) -> Floats:
    """Interpolate linearly from first values to second values, with exact results at the fractions 0 and 1."""
    return np.where(shares == 1, second, first + shares * (second - first))
