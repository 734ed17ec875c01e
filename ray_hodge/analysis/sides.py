"""For each landmark, over all pairs of places, how many trips passed on either side in each direction.

A trip passes a landmark if it turns through more than a right angle as seen from there. Its side is where it was half
way through that turn, and its direction follows from the sense of the turn.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ray_hodge.analysis.groups import numbered
from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, cross
from ray_hodge.discovery.grid import sides_and_distances
from ray_hodge.domain.coordinates.compass import POINTS, Compass
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.describing.lengths import lines_of
from ray_hodge.trips.describing.resampling import in_plane
from ray_hodge.trips.records import Trip

# Each direction with the sides on which it can pass.
WAYS = {"northbound": ("west", "east"), "southbound": ("west", "east")}
WAYS |= {"eastbound": ("north", "south"), "westbound": ("north", "south")}
_RIGHT_ANGLE = np.pi / 2


@dataclass(frozen=True)
class Passings:
    """The trips that passed one landmark."""

    counts: dict[tuple[str, str], int]  # by direction and side, as in WAYS
    uncertain: int  # trips whose line cut through it. They are on neither side

    @property
    def total(self) -> int:
        return sum(self.counts.values()) + self.uncertain


def passings_by_landmark(trips: Sequence[Trip], classifier: Classifier, numbers: Sequence[int]) -> dict[int, Passings]:
    """The passings of some landmarks, by the trips for whose pair each counts. Only a plan of one floor has sides."""
    plan = classifier.solved.layout.domain
    if not isinstance(plan, Plan) or plan.floors or not trips:
        return {}
    lines = in_plane(lines_of([trip.line for trip in trips]), plan)
    pairs = list(dict.fromkeys((trip.source, trip.target) for trip in trips))
    pair = numbered((trip.source, trip.target) for trip in trips)
    counts_for = np.array([classifier.counted_between(*ends)[list(numbers)] for ends in pairs])
    doubts: dict[str, list[int]] = {}
    for row, trip in enumerate(trips):
        for name in trip.uncertain:
            doubts.setdefault(name, []).append(row)

    found = {}
    for column, number in enumerate(numbers):
        is_uncertain = np.zeros(len(trips), bool)
        is_uncertain[doubts.get(plan.names[number], [])] = True
        centre = classifier.labeller.inside[number]
        found[number] = _passings(lines, centre, Compass(plan.frame, centre), counts_for[pair, column], is_uncertain)
    return found


def _passings(lines: Lines, centre: Floats, compass: Compass, is_counted: Bools, is_uncertain: Bools) -> Passings:
    to_start = lines.first - centre
    to_end = lines.last - centre
    straight_turn = np.arctan2(cross(to_start, to_end), (to_start * to_end).sum(axis=1))
    turn = straight_turn + 2 * np.pi * _whole_turns(lines, centre, is_counted)
    has_passed = is_counted & (np.abs(turn) > _RIGHT_ANGLE)

    rows = np.flatnonzero(has_passed & ~is_uncertain)
    turn = -turn[rows] if compass.is_mirrored else turn[rows]
    side = _sides(compass.angles_of(to_start[rows]), turn)
    heading = (side + np.sign(turn).astype(np.int64)) % 4
    tally = np.bincount(4 * heading + side, minlength=16).reshape(4, 4)
    counts = {
        (way, name): int(tally[POINTS.index(way.removesuffix("bound")), POINTS.index(name)])
        for way, names in WAYS.items()
        for name in names
    }
    return Passings(counts, int((has_passed & is_uncertain).sum()))


def _whole_turns(lines: Lines, centre: Floats, is_wanted: Bools) -> Ints:
    """The turns of some lines about a point, beyond those of the straight way between their ends."""
    low, high = lines.boxes()
    could_turn = np.flatnonzero(is_wanted & ((low <= centre) & (centre <= high)).all(axis=1))
    turns = np.zeros(len(lines), np.int64)
    turns[could_turn] = sides_and_distances(centre[None], lines.take(could_turn))[0][0]
    return turns


def _sides(start_angles: Floats, turns: Floats) -> Ints:
    """The compass point at which each trip passed. Where a trip passed several, they agree with most of the traffic.

    Without that, traffic that runs to the north-east would be counted partly as northbound and partly as eastbound.
    """
    middles = (start_angles + turns / 2) / _RIGHT_ANGLE
    nearest = np.rint(middles)
    is_mostly_odd = 2 * (nearest % 2).sum() > len(nearest)
    nearest_on_axis = 2 * np.rint((middles - is_mostly_odd) / 2) + is_mostly_odd
    is_reached = np.abs(nearest_on_axis - middles) <= np.abs(turns) / 2 / _RIGHT_ANGLE
    return np.where(is_reached, nearest_on_axis, nearest).astype(np.int64) % 4
