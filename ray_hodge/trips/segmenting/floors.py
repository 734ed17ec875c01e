"""Fitting tracks to a map or floor plan: their coordinates, each fix's floor, and the stairs (ladders) between floors.

A track in a building may be on one floor at one fix, and on another at the next. It is taken to have gone by the
ladders that make the shortest way, and the feet of those ladders are added to its line. A ladder is anything that joins
two floors, such as stairs. Its feet are its two ends, and its flight is the way between them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ray_hodge.base.arrays import Floats, Ints, Lines, indices_within_rows, offsets_of, rows_of
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import join_with_and
from ray_hodge.domain.plans.features import floor_name
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.topology.surface import components_of
from ray_hodge.trips.fixes.cleaning import FilterVerdicts, Limits, SpeedFilterState, check_limits, clean_tracks
from ray_hodge.trips.fixes.placing import avoid_far_meridian, convert_to_plane
from ray_hodge.trips.fixes.tracks import Tracks

_MAX_FLOORS_LISTED = 12
_FLIGHT_TOLERANCES = 1000  # added to each flight's length, so that even a vertical ladder costs something


def convert_for_plan(plan: Plan, tracks: Tracks, limits: Limits) -> Tracks:
    """Prepare tracks for a map or floor plan: project them, check the speed and gap limits, and number their floors."""
    bounds = [plan.extent] if plan.obstacles or plan.areas else []
    bounds += [gate.geometry.bounds for gate in plan.gates]
    tracks = convert_to_plane(tracks, plan.frame, np.reshape(bounds, (-1, 2)))
    tracks = check_limits(tracks, _in_metres(plan, tracks), limits)
    return replace(tracks, floors=_floor_numbers(plan, tracks))


def _floor_numbers(plan: Plan, tracks: Tracks) -> Ints:
    """Look up the number of each fix's floor by its name, and refuse a name that the plan does not have."""
    if tracks.floors is None:
        return np.zeros(len(tracks.times), np.int64)

    names, first_fixes, name_of_fix = np.unique(tracks.floors, return_index=True, return_inverse=True)
    names = np.array([name or plan.floors[0] for name in names])  # empty only if there is no other floor
    for name, fix in zip(names, first_fixes, strict=True):
        if floor_name(name) not in plan.floors:
            raise InputError(
                f"{tracks.origin}: track {tracks.name_at(fix)!r} is on floor {name}, but the domain's floors are "
                f"{join_with_and(plan.floors, _MAX_FLOORS_LISTED)}. Use the same names in both."
            )
    numbers = np.array([plan.floors.index(floor_name(name)) for name in names])
    return numbers[name_of_fix]


def clean_on_plan(
    plan: Plan, tracks: Tracks, limits: Limits, before: SpeedFilterState | None = None
) -> tuple[Tracks, FilterVerdicts]:
    """Drop fixes that are too fast, break tracks at gaps, and route them by stairs (ladders) where they change floors.

    With `before`, the tracks are parts of live ones. A live track cannot be refused, so it breaks between floors that
    no ladders join.
    """
    tracks, verdicts = clean_tracks(tracks, _in_metres(plan, tracks), limits, before)
    if before and plan.floors:
        assert tracks.owner is not None
        lines, old_stretch = tracks.lines.split_by(_linked_floors(plan)[tracks.floors])
        tracks = replace(tracks, lines=lines, owner=tracks.owner[old_stretch])

    tracks = avoid_far_meridian(tracks, plan.frame)
    if plan.floors:
        tracks = _insert_climbs(plan, tracks)
    return tracks, verdicts


def _in_metres(plan: Plan, tracks: Tracks) -> Floats:
    unit = plan.frame.metres_per_unit
    return tracks.lines.points if unit == 1 else tracks.lines.points * unit


def feet_of(plan: Plan) -> Floats:
    """List both ends of each staircase or lift (ladder) of a floor plan, as rows of x, y and floor.

    Ladder i goes up from row 2i to row 2i + 1. So `row ^ 1` is the other end of the same ladder.
    """
    rows = []
    for ladder in plan.ladders:
        for foot, floor in zip(ladder.feet, ladder.floors, strict=True):
            rows.append((*foot, floor))
    return np.reshape(rows, (-1, 3)).astype(float)


def _linked_floors(plan: Plan) -> Ints:
    """Group a building's floors by which can be reached from each other: those that stairs join share a number."""
    ends = np.reshape([ladder.floors for ladder in plan.ladders], (-1, 2)).astype(np.int64)
    return components_of(ends[:, 0], ends[:, 1], len(plan.storeys))


@dataclass
class _BestClimbs:
    """The shortest way by stairs or lifts that is known so far, for each step of a track that changes floors."""

    length: Floats  # infinite while no way is known
    first_foot: Ints
    last_foot: Ints

    def keep_shorter(self, length: Floats, first_foot: int, last_foot: Ints | int) -> None:
        """Compare one more way by stairs for each change of floor with the best so far, and keep the shorter."""
        is_shorter = length < self.length
        self.length = np.where(is_shorter, length, self.length)
        self.first_foot = np.where(is_shorter, first_foot, self.first_foot)
        self.last_foot = np.where(is_shorter, last_foot, self.last_foot)


def _insert_climbs(plan: Plan, tracks: Tracks) -> Tracks:
    """Fill in how tracks changed floors, by inserting between fixes the ends of the stairs on the shortest way."""
    assert tracks.floors is not None
    points = np.column_stack([tracks.lines.points, tracks.floors])
    feet = feet_of(plan)
    steps = tracks.lines.segments()
    steps = steps[points[steps, 2] != points[steps + 1, 2]]
    if not len(steps):
        return tracks
    if not len(feet):
        raise _no_ladders_error(plan, tracks, steps[0])

    between_feet, predecessors = _ways_between_feet(feet, plan.tolerance)
    best = _best_climbs(points[steps], points[steps + 1], feet, between_feet, plan.tolerance)
    if np.isinf(best.length).any():
        raise _no_ladders_error(plan, tracks, steps[best.length.argmax()])

    # Many steps take the same way, so each distinct way is traced once.
    way_ends = np.column_stack([best.first_foot, best.last_foot])
    distinct_ends, way_of_step = np.unique(way_ends, axis=0, return_inverse=True)
    ways = [_trace_way(predecessors, first, last) for first, last in distinct_ends.tolist()]
    way_offsets = offsets_of([len(way) for way in ways])
    added = Lines(np.concatenate(ways), way_offsets).take(way_of_step)

    # The feet that are added to a step divide its time evenly.
    after = steps[rows_of(added.offsets)]
    shares = (indices_within_rows(added.sizes) + 1) / np.repeat(added.sizes + 1, added.sizes)
    added_feet = feet[added.points]
    return tracks.insert_points(after, added_feet[:, :2], shares, added_feet[:, 2].astype(np.int64))


def _no_ladders_error(plan: Plan, tracks: Tracks, fix: int) -> InputError:
    """Make the error for a track that goes from a fix to another floor, which no stairs or lifts lead to."""
    assert tracks.floors is not None
    from_floor = plan.floors[tracks.floors[fix]]
    to_floor = plan.floors[tracks.floors[fix + 1]]
    return InputError(
        f"{tracks.origin}: track {tracks.name_at(fix)!r} goes from floor {from_floor} to floor {to_floor}, "
        'which no ladders join. Add a feature with "role": "stairs" and those "floors".'
    )


def _distances_to_feet(positions: Floats, feet: Floats, tolerance: float) -> Floats:
    """Measure the straight distance from each position to each end (foot) of a staircase, or infinity across floors.

    The tolerance is added to each, as a sparse graph takes a distance of 0 for a missing edge.
    """
    distances = np.linalg.norm(positions[:, None, :2] - feet[:, :2], axis=2)
    is_same_floor = positions[:, None, 2] == feet[:, 2]
    return np.where(is_same_floor, distances + tolerance, np.inf)


def _ways_between_feet(feet: Floats, tolerance: float) -> tuple[Floats, Ints]:
    """Find the shortest way through a building between every two ends (feet) of its staircases and lifts.

    Returns the lengths of the ways, and SciPy's matrix of predecessors along them.
    """
    lengths = _distances_to_feet(feet, feet, tolerance)
    lower = np.arange(0, len(feet), 2)
    upper = lower + 1
    flight_lengths = np.linalg.norm(feet[lower, :2] - feet[upper, :2], axis=1)
    lengths[lower, upper] = flight_lengths + _FLIGHT_TOLERANCES * tolerance

    graph = sparse.csr_array(np.where(np.isfinite(lengths), lengths, 0))
    way_lengths, predecessors = csgraph.shortest_path(graph, directed=False, return_predecessors=True)
    return way_lengths, predecessors


def _best_climbs(starts: Floats, stops: Floats, feet: Floats, between_feet: Floats, tolerance: float) -> _BestClimbs:
    """Find where a mover that changed floors first got on stairs and last got off, if it took the shortest way."""
    count = len(starts)
    best = _BestClimbs(np.full(count, np.inf), np.zeros(count, np.int64), np.zeros(count, np.int64))

    to_feet = _distances_to_feet(starts, feet, tolerance)
    from_feet = _distances_to_feet(stops, feet, tolerance)
    for foot in range(len(feet)):
        by_last_foot = to_feet[:, foot, None] + between_feet[foot] + from_feet
        best.keep_shorter(by_last_foot.min(axis=1), foot, by_last_foot.argmin(axis=1))

    for foot in range(len(feet)):  # the fixes may be on the flight itself
        other_foot = foot ^ 1
        lengths = _length_by_flight(starts, stops, feet[foot], feet[other_foot])
        best.keep_shorter(lengths, foot, other_foot)
    return best


def _length_by_flight(starts: Floats, stops: Floats, near: Floats, far: Floats) -> Floats:
    """Measure the way from each start on to a flight of stairs, along the flight, and off it to the stop.

    The flight runs from the foot `near` to the foot `far`. The length is infinite unless it joins the right floors.
    """
    step_on = _nearest_on_flight(starts, near, far)
    step_off = _nearest_on_flight(stops, near, far)
    moves = np.diff([starts[:, :2], step_on, step_off, stops[:, :2]], axis=0)
    lengths = np.linalg.norm(moves, axis=2).sum(axis=0)

    joins_floors = (starts[:, 2] == near[2]) & (stops[:, 2] == far[2])
    return np.where(joins_floors, lengths, np.inf)


def _nearest_on_flight(positions: Floats, near: Floats, far: Floats) -> Floats:
    """Find the point of a flight of stairs that is nearest to each position, as seen from above."""
    direction = (far - near)[:2]
    squared_length = (direction @ direction) or 1  # a vertical ladder has none
    shares = (positions[:, :2] - near[:2]) @ direction / squared_length
    return near[:2] + direction * np.clip(shares, 0, 1)[:, None]


def _trace_way(predecessors: Ints, start: int, stop: int) -> list[int]:
    """List the ends (feet) of staircases along the shortest way through a building from one to another, inclusive."""
    way = [stop]
    while way[-1] != start:
        way.append(predecessors[start, way[-1]])
    return way[::-1]
