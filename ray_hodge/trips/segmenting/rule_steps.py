"""The compiled steps of the trip rule, which decides where trips begin and end. The module `rule` explains it.

The steps stand in one file because numba's cache notices a change only in the file of the function that it has cached.
Each step takes a `mover`, which is a record of the type STATE, and may change it. A step that reports a leg or a
visit to a gate also takes `output`: the number of the current line, followed by the `results` of `run_rule`.
"""

import math
from enum import IntEnum
from typing import Any

import numpy as np

from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.base.kernels import compiled_step
from ray_hodge.domain.coordinates.frame import FLOORS_APART

NO_GATE = -1
LONGEST_FREEZE = 6  # times a zone's min_stop. A position that repeats for longer is a stop, whatever follows
_SILENCE_FACTOR = 3  # a step that lasts so many times as long as the one before it is a silence
_CARRY_ON_SHARE = 1 / 3  # a mover has not stopped if it gets this share of the way that its speed would have taken it
_LEAP_FACTOR = 1.5  # a step at over so many times the mover's speed shows that the position before it was frozen

# The indices in the array that counts the results.
_LEG_COUNT = 0
_VISIT_COUNT = 1

# The state of one mover. Live states store these fields by name. "Gate" stands for a gate or a zone.
STATE = np.dtype(
    [
        ("is_begun", "?"),  # whether the rule has seen its first point
        ("read_segments", "i8"),  # how many segments at the start of the next part the rule has read already
        # The leg under way.
        ("source", "i8"),  # the gate that it left, or NO_GATE if there is no such leg
        ("departure_segment", "i8"),  # where the part of it begins that has not been handed out yet
        ("departure_share", "f8"),
        ("is_resumed", "?"),  # whether an earlier part of it has been handed out
        ("origin", "f8", (3,)),  # its first point
        ("reach", "f8"),  # the furthest that it has been from there
        # The arrival.
        ("gate", "i8"),  # at which the mover is arriving, or NO_GATE
        ("arrival_segment", "i8"),  # where it entered that gate, or reached its spot in that zone
        ("arrival_share", "f8"),
        ("since", "f8"),  # the time of its first point there
        ("is_presumed", "?"),  # whether this arrival has been taken for a stop before it was decided
        # Stops in zones.
        ("is_in_gate", "?"),  # while it is, zones do not count
        ("resting_zone", "i8"),  # in which it has stopped, or NO_GATE. `departure_segment` is then where it last stood
        ("spot", "f8", (3,)),  # at which it is arriving or resting
        ("is_frozen", "?"),  # whether every point of this arrival is the very same
        ("speed", "f8"),  # lately, from spot to spot
        ("interval", "f8"),  # the seconds of its last step
    ]
)

# One leg that the rule has found. `LegSpans` explains the fields.
LEG = np.dtype(
    [
        ("line", "i8"),
        ("source", "i8"),
        ("target", "i8"),
        ("first_segment", "i8"),
        ("first_share", "f8"),
        ("last_segment", "i8"),
        ("last_share", "f8"),
        ("is_resumed", "?"),
        ("is_presumed", "?"),
        ("has_gone_far", "?"),
    ]
)


class Ending(IntEnum):
    """Whether a track goes on after the fixes at hand, seems to have ended, or has surely ended."""

    GOES_ON = 0
    PRESUMED = 1  # it seems to have ended, but it may yet go on
    ENDED = 2


@compiled_step
def run_rule(states: Any, ends: Any, path: Any, crossings: Any, endings: Ints, results: Any) -> None:
    """Go through each mover's fixes to find where its trips begin and end, and update its state in place.

    `results` are arrays to fill in: the legs, the visits to gates, and the counts of both.
    """
    legs, visits, counts = results
    has_points = len(path.points) > 0
    crossing = 0
    for line in range(len(states)):
        mover = states[line]
        output = line, legs, visits, counts
        first_unread = path.offsets[line] + mover["read_segments"]
        last_point = path.offsets[line + 1] - 1
        if last_point < first_unread:
            continue
        if has_points and not mover["is_begun"]:
            _begin(mover, path, line)
        while crossing < len(crossings.segment) and crossings.segment[crossing] < first_unread:
            crossing += 1

        for segment in range(first_unread, last_point):
            time = path.times[segment + 1]
            has_crossing = crossing < len(crossings.segment) and crossings.segment[crossing] == segment
            if has_points and not mover["is_in_gate"]:
                _step_in_zones(mover, ends, path, segment, has_crossing, output)
            _stop_if_stayed(mover, ends, time, output)
            while crossing < len(crossings.segment) and crossings.segment[crossing] == segment:
                gate = crossings.gate[crossing]
                if crossings.entering[crossing]:
                    _enter(mover, path, gate, segment, crossings.share[crossing])
                else:
                    _leave(mover, path, gate, segment, crossings.share[crossing], output)
                _stop_if_stayed(mover, ends, time, output)
                crossing += 1
            if has_points:
                _reach_point(mover, path, segment + 1)

        if endings[line] == Ending.ENDED.value:
            _end(mover, ends, path, last_point, output)
        else:
            _pause(mover, ends, path, last_point, endings[line] == Ending.PRESUMED.value, output)


@compiled_step
def _begin(mover: Any, path: Any, line: int) -> None:
    """Start a mover's state from its very first point. If that is in a zone, the mover has stopped there."""
    point = path.offsets[line]
    mover["is_begun"] = True
    mover["is_in_gate"] = path.starts_in_gate[line]
    if not mover["is_in_gate"] and path.zones[point] != NO_GATE:
        _rest(mover, path, path.zones[point], point)


@compiled_step
def _end(mover: Any, ends: Any, path: Any, last_point: int, output: Any) -> None:
    """Finish a mover whose track has ended. If it was arriving at a gate or in a zone, it has stopped there."""
    if mover["resting_zone"] != NO_GATE:
        _add_visit(mover["resting_zone"], output)
    if mover["gate"] != NO_GATE:
        _stop(mover, ends, _final_arrival(mover, ends, path, last_point), output)


@compiled_step
def _pause(mover: Any, ends: Any, path: Any, last_point: int, presumes_end: bool, output: Any) -> None:
    """Report as much of a mover's trip under way as is certain, when its fixes run out but more may come.

    If the mover is presumed to have stopped, the whole leg is reported too.
    """
    is_arriving = mover["gate"] != NO_GATE
    if is_arriving:
        # Only a frozen position can have stayed so long, and still be undecided.
        has_stayed = path.times[last_point] - mover["since"] >= ends.min_stop[mover["gate"]]
        mover["is_presumed"] |= presumes_end or has_stayed
    if mover["is_presumed"]:
        arrival = _final_arrival(mover, ends, path, last_point)
        _add_leg(mover, ends, mover["gate"], arrival, mover["arrival_share"], True, output)

    segment = mover["arrival_segment"] if is_arriving else last_point
    share = mover["departure_share"] if mover["departure_segment"] == segment else 0.0
    _add_leg(mover, ends, NO_GATE, segment, share, False, output)
    mover["departure_share"] = share


# Gates


@compiled_step
def _stop_if_stayed(mover: Any, ends: Any, time: float, output: Any) -> None:
    """End the trip of a mover that has entered a gate, if by its next fix it has stayed long enough to have stopped.

    That point may be outside. So a mover that is silent in a gate for long enough has stopped, wherever it turns up.
    """
    gate = mover["gate"]
    if gate != NO_GATE and not ends.is_zone[gate] and time - mover["since"] >= ends.min_stop[gate]:
        _stop(mover, ends, mover["arrival_segment"], output)


@compiled_step
def _enter(mover: Any, path: Any, gate: int, segment: int, share: float) -> None:
    """Record that a mover enters a gate, where its trip will end if it stays long enough."""
    mover["is_in_gate"] = True
    _arrive(mover, gate, segment, share, path.times[segment + 1])
    if len(path.points):
        _copy_point(path, segment, share, mover["spot"])
        mover["reach"] = max(mover["reach"], _distance(mover["spot"], mover["origin"]))


@compiled_step
def _leave(mover: Any, path: Any, gate: int, segment: int, share: float, output: Any) -> None:
    """Record that a mover leaves a gate: on the same trip if it has only passed through, and else on a new one."""
    mover["is_in_gate"] = False
    if mover["gate"] != NO_GATE:
        _drive_on(mover)
    else:
        _depart(mover, path, gate, segment, share, output)


# Zones


@compiled_step
def _step_in_zones(mover: Any, ends: Any, path: Any, segment: int, enters_gate: bool, output: Any) -> None:
    """Decide whether one step of a mover outside every gate ends or begins a trip, by a stop or a start in a zone.

    The step may show that the mover has stopped, that it has moved on without stopping, or that its stop is over.
    """
    point = segment + 1
    seconds = path.times[point] - path.times[segment]
    distance = _distance(path.points[point], mover["spot"])

    zone = mover["gate"]
    if zone != NO_GATE:
        is_near = distance <= ends.stop_radius[zone] and not enters_gate
        mover["is_frozen"] &= distance == 0 or not is_near
        if _has_stopped(mover, path, segment, is_near, distance, ends.min_stop[zone]):
            _stop(mover, ends, _arrival_at(mover, path, segment), output)
            _rest(mover, path, zone, segment)
            distance = _distance(path.points[point], mover["spot"])
        elif not is_near:
            _note_speed(mover, distance, path.times[point] - mover["since"])
            _drive_on(mover)

    zone = mover["resting_zone"]
    if zone != NO_GATE:
        if distance > ends.stop_radius[zone] or enters_gate:
            _leave_rest(mover, ends, path, segment, enters_gate, output)
        elif distance <= _distance(path.points[segment], mover["spot"]):
            mover["departure_segment"] = point  # it is not on its way out yet

    if seconds > 0:
        mover["interval"] = seconds


@compiled_step
def _leave_rest(mover: Any, ends: Any, path: Any, segment: int, enters_gate: bool, output: Any) -> None:
    """End a mover's stop in a zone, and begin a new trip where it last stood.

    If its logger slept through the start, the leg begins where the mover is next heard.
    """
    zone = mover["resting_zone"]
    seconds = path.times[segment + 1] - path.times[segment]
    min_sleep = max(ends.min_stop[zone], _SILENCE_FACTOR * mover["interval"])
    has_slept = seconds >= min_sleep and not enters_gate
    if not has_slept:
        _note_speed(mover, _distance(path.points[segment + 1], mover["spot"]), seconds)

    mover["resting_zone"] = NO_GATE
    first_point = segment + 1 if has_slept else mover["departure_segment"]
    _depart(mover, path, zone, first_point, 0.0, output)


@compiled_step
def _has_stopped(mover: Any, path: Any, segment: int, is_near: bool, distance: float, min_stop: float) -> bool:
    """Tell whether a mover's next point shows that it has stopped at its spot in a zone.

    A silence or a repeated position is no stop if the mover is next seen about as far on as its speed would have
    taken it. So a repeated position is decided only by a different one, or by lasting very long.
    """
    stay = path.times[segment + 1] - mover["since"]
    if stay < min_stop:
        return False
    if is_near:
        return not mover["is_frozen"] or stay >= LONGEST_FREEZE * min_stop

    seconds = path.times[segment + 1] - path.times[segment]
    has_carried_on = distance >= _CARRY_ON_SHARE * mover["speed"] * stay
    if seconds >= _SILENCE_FACTOR * mover["interval"]:
        return not has_carried_on

    has_stood_frozen = path.times[segment] - mover["since"] >= min_stop
    has_leapt = distance > _LEAP_FACTOR * mover["speed"] * seconds
    return has_stood_frozen and not (has_carried_on and has_leapt)


@compiled_step
def _reach_point(mover: Any, path: Any, point: int) -> None:
    """Advance a mover to its next fix. If it is moving in a zone, note that spot as one where its trip may end."""
    if mover["is_in_gate"]:
        return
    mover["reach"] = max(mover["reach"], _distance(path.points[point], mover["origin"]))
    is_moving = mover["gate"] == NO_GATE and mover["resting_zone"] == NO_GATE
    if is_moving and path.zones[point] != NO_GATE:
        _arrive(mover, path.zones[point], point, 0.0, path.times[point])
        _copy_point(path, point, 0.0, mover["spot"])
        mover["is_frozen"] = True


@compiled_step
def _rest(mover: Any, path: Any, zone: int, point: int) -> None:
    """Record that a mover stands still at a point in a zone."""
    mover["resting_zone"] = zone
    mover["departure_segment"] = point
    mover["departure_share"] = 0.0
    _copy_point(path, point, 0.0, mover["spot"])


@compiled_step
def _arrival_at(mover: Any, path: Any, last_point: int) -> int:
    """Find the point at which a mover came to stand in a zone.

    It is the first point of the arrival after which the mover gets no nearer to `last_point`.
    """
    point = mover["arrival_segment"]
    last = path.points[last_point]
    while point < last_point and _distance(path.points[point + 1], last) < _distance(path.points[point], last):
        point += 1
    return point


@compiled_step
def _final_arrival(mover: Any, ends: Any, path: Any, last_point: int) -> int:
    """Find the step of its track at which a mover's trip ends, if the track ends in a gate or zone at `last_point`."""
    if ends.is_zone[mover["gate"]]:
        return _arrival_at(mover, path, last_point)
    return mover["arrival_segment"]


@compiled_step
def _note_speed(mover: Any, distance: float, seconds: float) -> None:
    """Average a measured speed into a mover's recent speed, unless it was measured across a change of floor."""
    if seconds > 0 and distance < FLOORS_APART / 2:
        speed = distance / seconds
        mover["speed"] = (mover["speed"] + speed) / 2 if mover["speed"] else speed


# The changes of phase


@compiled_step
def _depart(mover: Any, path: Any, gate: int, segment: int, share: float, output: Any) -> None:
    """Begin a mover's new trip from a gate or a zone, at a given position along its track."""
    _add_visit(gate, output)
    mover["source"] = gate
    mover["departure_segment"] = segment
    mover["departure_share"] = share
    mover["is_resumed"] = False
    mover["reach"] = 0.0
    if len(path.points):
        _copy_point(path, segment, share, mover["origin"])


@compiled_step
def _arrive(mover: Any, gate: int, segment: int, share: float, time: float) -> None:
    """Record that a mover is arriving at a gate or in a zone, where it may yet stop or move on."""
    mover["gate"] = gate
    mover["arrival_segment"] = segment
    mover["arrival_share"] = share
    mover["since"] = time
    mover["is_presumed"] = False


@compiled_step
def _drive_on(mover: Any) -> None:
    """Record that a mover has passed through a gate or a zone without stopping, so that its trip goes on."""
    mover["gate"] = NO_GATE
    mover["is_presumed"] = False


@compiled_step
def _stop(mover: Any, ends: Any, segment: int, output: Any) -> None:
    """Record that a mover has stopped at the gate or zone that it reached, which ends its trip at the given step."""
    _add_visit(mover["gate"], output)
    _add_leg(mover, ends, mover["gate"], segment, mover["arrival_share"], False, output)
    mover["source"] = NO_GATE
    mover["gate"] = NO_GATE
    mover["is_presumed"] = False


# Results and geometry


@compiled_step
def _add_leg(mover: Any, ends: Any, target: int, segment: int, share: float, is_presumed: bool, output: Any) -> None:
    """Add a mover's trip under way, if it has one, to the results, up to a given position along its track.

    A leg from or to a zone is left out if it has not gone far, as the mover has only shuffled about.
    """
    source = mover["source"]
    if source == NO_GATE:
        return

    has_gone_far = False
    if target != NO_GATE:
        has_gone_far = mover["reach"] >= min(ends.min_trip_radius[source], ends.min_trip_radius[target])
        if not has_gone_far and (ends.is_zone[source] or ends.is_zone[target]):
            return

    line, legs, _, counts = output
    leg = legs[counts[_LEG_COUNT]]
    counts[_LEG_COUNT] += 1
    leg["line"] = line
    leg["source"] = source
    leg["target"] = target
    leg["first_segment"] = mover["departure_segment"]
    leg["first_share"] = mover["departure_share"]
    leg["last_segment"] = segment
    leg["last_share"] = share
    leg["is_resumed"] = mover["is_resumed"]
    leg["is_presumed"] = is_presumed
    leg["has_gone_far"] = has_gone_far


@compiled_step
def _add_visit(gate: int, output: Any) -> None:
    """Record in the results that the current track has visited a gate, unless that repeats the last record."""
    line, _, visits, counts = output
    count = counts[_VISIT_COUNT]
    is_repeat = count > 0 and visits[count - 1, 0] == line and visits[count - 1, 1] == gate
    if not is_repeat:
        visits[count, 0] = line
        visits[count, 1] = gate
        counts[_VISIT_COUNT] += 1


@compiled_step
def _copy_point(path: Any, segment: int, share: float, point: Floats) -> None:
    """Interpolate the coordinates of a position between two fixes of a track, and write them into `point`."""
    for axis in range(3):
        point[axis] = path.points[segment, axis]
        if share:
            point[axis] += share * (path.points[segment + 1, axis] - path.points[segment, axis])


@compiled_step
def _distance(first: Floats, second: Floats) -> float:
    dx = first[0] - second[0]
    dy = first[1] - second[1]
    dz = first[2] - second[2]
    return math.sqrt(dx**2 + dy**2 + dz**2)
