"""Gathers the trips between each two places, in both directions, to be searched for obstacles that they avoid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from ray_hodge.base.arrays import BLOCK, Floats, Ints, Lines, groups_of
from ray_hodge.discovery.pace import diagonals
from ray_hodge.domain.plans.plan import Gate, Plan
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.legs import LineContext
from ray_hodge.trips.segmenting.plan_ends import PlanEnds

_MAX_SAMPLE = 500  # trips of one pair. More would cost time, and find ever slighter holes
_LOOP_RADII = 6  # times a gate's radius, that a return to it must span to be searched as a round trip
_APPROACH_RADII = 1.0  # times a gate's radius. So far beyond its rim, movers are still docking
_MAX_APPROACH_SHARE = 0.1  # of the pair's size


@dataclass(frozen=True)
class PairTraffic:
    """A sample of the trips between two places, to be searched for the obstacles that they avoid.

    All are turned to run the same way, from a fixed point (anchor) of the first place to that of the second.
    """

    ends: tuple[Gate, Gate]
    trips: Lines
    count: int  # of all the pair's trips, in the sample or not

    @property
    def names(self) -> tuple[str, str]:
        return self.ends[0].name, self.ends[1].name

    @property
    def is_loop(self) -> bool:
        """Whether the trips are round trips, which end at the place where they began."""
        return self.ends[0] is self.ends[1]

    @cached_property
    def size(self) -> float:
        """The median diagonal of the trips' bounding boxes, which scales the search for obstacles that they avoid."""
        return float(np.median(diagonals(self.trips)))

    @cached_property
    def box(self) -> Floats:
        """The lowest and the highest corner of the box that holds all the trips."""
        return np.array([self.trips.points.min(axis=0), self.trips.points.max(axis=0)])

    @cached_property
    def end_ground(self) -> shapely.Geometry:
        """The ground in and near the trips' two end places, where no obstacle may be inferred.

        One there would sort trips by their ends, and not by their way.
        """
        ground = shapely.union_all([self._ground_of(end) for end in self.ends])
        shapely.prepare(ground)
        return ground

    def _ground_of(self, end: Gate) -> shapely.Geometry:
        if end.is_zone:
            return end.geometry.convex_hull
        approach = min(_APPROACH_RADII * _radius_of(end), _MAX_APPROACH_SHARE * self.size)
        return end.geometry.buffer(approach)


def traffic_by_pair(plan: Plan, tracks: Tracks) -> list[PairTraffic]:
    """Gather the trips of each pair of a plan's gates and zones that has any, the busiest pair first."""
    gates = plan.gates
    if not gates:
        return []
    lines, ends = _anchored_legs(plan, tracks)
    source, target = ends.T

    min_loop_sizes = np.array([0 if gate.is_zone else _LOOP_RADII * _radius_of(gate) for gate in gates])
    is_searched = (source != target) | (diagonals(lines) > min_loop_sizes[source])
    trips = np.flatnonzero(is_searched)

    # A pair has the same key in both directions.
    keys = np.minimum(source, target) * len(gates) + np.maximum(source, target)
    pair_keys, pair_of_trip = np.unique(keys[trips], return_inverse=True)

    traffic = []
    for key, members in zip(pair_keys.tolist(), groups_of(pair_of_trip, len(pair_keys)), strict=True):
        # At random but always the same, as every nth trip might fall in step with a timetable.
        shuffled = np.random.default_rng(0).permutation(trips[members])
        sample = np.sort(shuffled[:_MAX_SAMPLE])

        is_backward = source[sample] > target[sample]
        forward = lines.take(sample[~is_backward])
        backward = lines.take(sample[is_backward])
        one_way = Lines.stacked([forward, backward.reversed()])

        first, second = divmod(key, len(gates))
        traffic.append(PairTraffic((gates[first], gates[second]), one_way, len(members)))
    return sorted(traffic, key=lambda pair: -pair.count)


def _anchored_legs(plan: Plan, tracks: Tracks) -> tuple[Lines, Ints]:
    """Cut tracks into stretches from gate to gate (legs), each extended to a fixed point (anchor) of both its gates.

    Returns their lines, and a row with each one's source and target.
    """
    plan_ends = PlanEnds(plan)
    anchors = np.array([(*gate.anchor, 0) for gate in plan.gates])

    lines_by_block = []
    ends_by_block = []
    for block in tracks.in_blocks(BLOCK):
        legs, _ = plan_ends.cut(block, LineContext.of_whole_tracks(len(block.lines)))
        anchored = legs.anchored(anchors)
        lines_by_block.append(Lines(anchored.points[:, :2].copy(), anchored.offsets))
        ends_by_block.append(np.column_stack([legs.source, legs.target]))
    return Lines.stacked(lines_by_block), np.vstack(ends_by_block)


def _radius_of(gate: Gate) -> float:
    """Find the radius of the disc that has the same area as a gate."""
    return float(np.sqrt(gate.geometry.area / np.pi))
