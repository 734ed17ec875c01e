"""The traffic between each two places, with both directions taken together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from ray_hodge.base.arrays import BLOCK, Floats, Lines, groups_of
from ray_hodge.discovery.pace import diagonals
from ray_hodge.domain.plans.plan import Gate, Plan
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.legs import LineContext
from ray_hodge.trips.segmenting.plan_ends import PlanEnds

_SAMPLE = 500  # trips of one pair. More would cost time, and find ever slighter holes
_LOOP_RADII = 6  # times a gate's radius, that a return to it must span to be searched as a round trip
_APPROACH_RADII = 1.0  # times a gate's radius. So far beyond its rim, movers are still docking


@dataclass(frozen=True)
class PairTraffic:
    """An even sample of the trips between two places. Each runs from the first one's anchor to the second one's."""

    ends: tuple[Gate, Gate]
    trips: Lines
    count: int  # of all its trips

    @property
    def names(self) -> tuple[str, str]:
        return self.ends[0].name, self.ends[1].name

    @property
    def is_loop(self) -> bool:
        return self.ends[0] is self.ends[1]

    @cached_property
    def size(self) -> float:
        return float(np.median(diagonals(self.trips)))

    @cached_property
    def box(self) -> Floats:
        return np.array([self.trips.points.min(axis=0), self.trips.points.max(axis=0)])

    @cached_property
    def own_ground(self) -> shapely.Geometry:
        """The ground of its two ends. A hole there would sort trips by where they ended, and not by their way."""
        ground = shapely.union_all([self._ground_of(end) for end in self.ends])
        shapely.prepare(ground)
        return ground

    def _ground_of(self, end: Gate) -> shapely.Geometry:
        if end.is_zone:
            return end.geometry.convex_hull
        return end.geometry.buffer(min(_APPROACH_RADII * _radius_of(end), 0.1 * self.size))


def traffic_by_pair(plan: Plan, tracks: Tracks) -> list[PairTraffic]:
    """The traffic of each pair of a plan's gates and zones that has any, the busiest first."""
    gates = plan.gates
    if not gates:
        return []
    plan_ends = PlanEnds(plan)
    anchors = np.array([(*gate.anchor, 0) for gate in gates])
    parts = []
    ends = []
    for block in tracks.in_blocks(BLOCK):
        legs, _ = plan_ends.cut(block, LineContext.of_whole_tracks(len(block.lines)))
        anchored = legs.anchored(anchors)
        parts.append(Lines(anchored.points[:, :2].copy(), anchored.offsets))
        ends.append(np.column_stack([legs.source, legs.target]))
    lines = Lines.stacked(parts)
    source, target = np.vstack(ends).T

    shortest_loops = np.array([0 if gate.is_zone else _LOOP_RADII * _radius_of(gate) for gate in gates])
    trips = np.flatnonzero((source != target) | (diagonals(lines) > shortest_loops[source]))
    keys = np.minimum(source, target) * len(gates) + np.maximum(source, target)
    pairs, pair = np.unique(keys[trips], return_inverse=True)

    traffic = []
    for key, own in zip(pairs.tolist(), groups_of(pair, len(pairs)), strict=True):
        # At random but always the same, as every nth trip might fall in step with a timetable.
        sample = np.sort(np.random.default_rng(0).permutation(trips[own])[:_SAMPLE])
        is_back = source[sample] > target[sample]
        one_way = Lines.stacked([lines.take(sample[~is_back]), lines.take(sample[is_back]).reversed()])
        first, second = divmod(key, len(gates))
        traffic.append(PairTraffic((gates[first], gates[second]), one_way, len(own)))
    return sorted(traffic, key=lambda each: -each.count)


def _radius_of(gate: Gate) -> float:
    return float(np.sqrt(gate.geometry.area / np.pi))
