"""Counts for each landmark, over all pairs of places, how many trips passed on either side in each direction.

A trip passes a landmark if it turns through more than a right angle as seen from there. Its side is where it was half
way through that turn, and its direction follows from the sense of the turn. So a trip that is east of the landmark half
way through a counter-clockwise turn is northbound.

Points of the compass are numbered counter-clockwise from east, as in `COMPASS_POINTS`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ray_hodge.analysis.groups import group_numbers
from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, cross
from ray_hodge.discovery.grid import sides_and_distances
from ray_hodge.domain.coordinates.compass import COMPASS_POINTS, Compass
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.describing.lengths import concatenate_lines
from ray_hodge.trips.describing.resampling import in_plane
from ray_hodge.trips.records import Trip

# Each direction with the sides on which it can pass.
SIDES_BY_DIRECTION = {
    "northbound": ("west", "east"),
    "southbound": ("west", "east"),
    "eastbound": ("north", "south"),
    "westbound": ("north", "south"),
}
_RIGHT_ANGLE = np.pi / 2


@dataclass(frozen=True)
class Passings:
    """The counts of the trips that passed one landmark, by their direction and their side."""

    counts: dict[tuple[str, str], int]  # by direction and side, as in SIDES_BY_DIRECTION
    uncertain: int  # trips whose line cut through it. They are on neither side

    @property
    def total(self) -> int:
        return sum(self.counts.values()) + self.uncertain


def passings_by_landmark(trips: Sequence[Trip], classifier: Classifier, numbers: Sequence[int]) -> dict[int, Passings]:
    """Count the trips that passed on each side of some landmarks, among those between gates for which each matters.

    Only a plan of one floor has sides.
    """
    plan = classifier.solved.layout.domain
    if not isinstance(plan, Plan) or plan.floors or not trips:
        return {}
    lines = in_plane(concatenate_lines([trip.line for trip in trips]), plan)

    pairs = list(dict.fromkeys((trip.source, trip.target) for trip in trips))
    pair_of_trip = group_numbers((trip.source, trip.target) for trip in trips)
    counts_for_pair = np.array([classifier.counted_between(*ends)[list(numbers)] for ends in pairs])

    uncertain_trips: dict[str, list[int]] = {}  # by the landmark's name
    for row, trip in enumerate(trips):
        for name in trip.uncertain:
            uncertain_trips.setdefault(name, []).append(row)

    passings = {}
    for column, number in enumerate(numbers):
        is_counted = counts_for_pair[pair_of_trip, column]
        is_uncertain = np.zeros(len(trips), bool)
        is_uncertain[uncertain_trips.get(plan.names[number], [])] = True
        centre = classifier.labeller.inside[number]
        passings[number] = _count_passings(lines, centre, Compass(plan.frame, centre), is_counted, is_uncertain)
    return passings


def _count_passings(lines: Lines, centre: Floats, compass: Compass, is_counted: Bools, is_uncertain: Bools) -> Passings:
    """Count the trips that pass one landmark, by their direction and by the side on which they pass."""
    to_start = lines.first - centre
    to_end = lines.last - centre
    straight_angles = np.arctan2(cross(to_start, to_end), (to_start * to_end).sum(axis=1))
    swept_angles = straight_angles + 2 * np.pi * _whole_turns(lines, centre, is_counted)
    has_passed = is_counted & (np.abs(swept_angles) > _RIGHT_ANGLE)

    rows = np.flatnonzero(has_passed & ~is_uncertain)
    swept_angles = -swept_angles[rows] if compass.is_mirrored else swept_angles[rows]
    side = _sides(compass.angles_of(to_start[rows]), swept_angles)
    heading = (side + np.sign(swept_angles).astype(np.int64)) % 4  # a right angle on, in the sense of the turn
    tally = np.bincount(4 * heading + side, minlength=16).reshape(4, 4)

    counts = {}
    for way, side_names in SIDES_BY_DIRECTION.items():
        by_side = tally[COMPASS_POINTS.index(way.removesuffix("bound"))]
        for name in side_names:
            counts[way, name] = int(by_side[COMPASS_POINTS.index(name)])
    return Passings(counts, uncertain=int((has_passed & is_uncertain).sum()))


def _whole_turns(lines: Lines, centre: Floats, is_wanted: Bools) -> Ints:
    """Count how often each trip's path winds round a point, beyond what the straight way between its ends does."""
    low, high = lines.boxes()
    box_holds_centre = ((low <= centre) & (centre <= high)).all(axis=1)
    could_turn = np.flatnonzero(is_wanted & box_holds_centre)
    measured, _ = sides_and_distances(centre[None], lines.take(could_turn))

    turns = np.zeros(len(lines), np.int64)
    turns[could_turn] = measured[0]
    return turns


def _sides(start_angles: Floats, swept_angles: Floats) -> Ints:
    """Find the point of the compass at which each trip passed a landmark.

    A trip that swept past several takes one on the axis, east-west or north-south, that most of the traffic takes.
    Without that, traffic that runs to the north-east would be counted partly as northbound and partly as eastbound.
    """
    middles = (start_angles + swept_angles / 2) / _RIGHT_ANGLE  # in right angles from east
    nearest = np.rint(middles)

    # East and west are even, and north and south are odd.
    is_mostly_odd = 2 * (nearest % 2).sum() > len(nearest)
    axis = 1 if is_mostly_odd else 0
    nearest_on_axis = 2 * np.rint((middles - axis) / 2) + axis

    half_sweeps = np.abs(swept_angles) / 2 / _RIGHT_ANGLE
    is_reached = np.abs(nearest_on_axis - middles) <= half_sweeps
    return np.where(is_reached, nearest_on_axis, nearest).astype(np.int64) % 4
