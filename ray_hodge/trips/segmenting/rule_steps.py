"""The compiled steps of the trip rule, which `rule` explains.

They stand in one file because numba's cache notices a change only in the file of the function that it has cached.
Each step takes a `mover`, which is a record of the type STATE, and may change it.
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
_SILENCE = 3  # times the step before it, from which a step is a silence
_CARRIES_ON = 1 / 3  # of the way that its speed would have taken it. A mover that gets so far has not stopped
_LEAP = 1.5  # times its speed. A faster step shows that the position before it was frozen

# Live states store these fields by name. "Gate" stands for a gate or a zone.
STATE = np.dtype(
    [
        ("is_begun", "?"),  # whether the rule has seen its first point
        ("read_segments", "i8"),  # at the start of the next part, which the rule has read already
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
    """What is known of a track at the end of a line."""

    GOES_ON = 0
    PRESUMED = 1  # it seems to have ended, but it may yet go on
    ENDED = 2


@compiled_step
def run_rule(states: Any, ends: Any, path: Any, crossings: Any, endings: Ints, results: Any) -> None:
    """Move each state along its line. `results` are arrays to fill in: the legs, the visits, and their two counts."""
    legs, visits, counts = results
    has_points = len(path.points) > 0
    crossing = 0
    for line in range(len(states)):
        mover = states[line]
        found = line, legs, visits, counts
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
                _step_in_zones(mover, ends, path, segment, has_crossing, found)
            _stop_if_stayed(mover, ends, time, found)
            while crossing < len(crossings.segment) and crossings.segment[crossing] == segment:
                gate = crossings.gate[crossing]
                if crossings.entering[crossing]:
                    _enter(mover, path, gate, segment, crossings.share[crossing])
                else:
                    _leave(mover, path, gate, segment, crossings.share[crossing], found)
                _stop_if_stayed(mover, ends, time, found)
                crossing += 1
            if has_points:
                _reach_point(mover, path, segment + 1)

        if endings[line] == Ending.ENDED.value:
            _end(mover, ends, path, last_point, found)
        else:
            _pause(mover, ends, path, last_point, endings[line] == Ending.PRESUMED.value, found)


@compiled_step
def _begin(mover: Any, path: Any, line: int) -> None:
    """Take a mover's first point. If that is in a zone, the mover has stopped there."""
    point = path.offsets[line]
    mover["is_begun"] = True
    mover["is_in_gate"] = path.starts_in_gate[line]
    if not mover["is_in_gate"] and path.zones[point] != NO_GATE:
        _rest(mover, path, path.zones[point], point)


@compiled_step
def _end(mover: Any, ends: Any, path: Any, last_point: int, found: Any) -> None:
    """Take the word that a track has ended, which turns an arrival into a stop."""
    if mover["resting_zone"] != NO_GATE:
        _add_visit(mover["resting_zone"], found)
    if mover["gate"] != NO_GATE:
        _stop(mover, ends, _final_arrival(mover, ends, path, last_point), found)


@compiled_step
def _pause(mover: Any, ends: Any, path: Any, last_point: int, presumes_end: bool, found: Any) -> None:
    """Hand out as much of the leg under way as is certain; and the whole leg too, if it is presumed to have ended."""
    is_arriving = mover["gate"] != NO_GATE
    if is_arriving:
        # Only a frozen position can have stayed so long, and still be undecided.
        has_stayed = path.times[last_point] - mover["since"] >= ends.min_stop[mover["gate"]]
        mover["is_presumed"] |= presumes_end or has_stayed
    if mover["is_presumed"]:
        arrival = _final_arrival(mover, ends, path, last_point)
        _add_leg(mover, ends, mover["gate"], arrival, mover["arrival_share"], True, found)

    segment = mover["arrival_segment"] if is_arriving else last_point
    share = mover["departure_share"] if mover["departure_segment"] == segment else 0.0
    _add_leg(mover, ends, NO_GATE, segment, share, False, found)
    mover["departure_share"] = share


# Gates


@compiled_step
def _stop_if_stayed(mover: Any, ends: Any, time: float, found: Any) -> None:
    """Stop a mover that is arriving at a gate, if it has stayed long enough by the time of its next point.

    That point may be outside. So a mover that is silent in a gate for long enough has stopped, wherever it turns up.
    """
    gate = mover["gate"]
    if gate != NO_GATE and not ends.is_zone[gate] and time - mover["since"] >= ends.min_stop[gate]:
        _stop(mover, ends, mover["arrival_segment"], found)


@compiled_step
def _enter(mover: Any, path: Any, gate: int, segment: int, share: float) -> None:
    mover["is_in_gate"] = True
    _arrive(mover, gate, segment, share, path.times[segment + 1])
    if len(path.points):
        _copy_point(path, segment, share, mover["spot"])
        mover["reach"] = max(mover["reach"], _distance(mover["spot"], mover["origin"]))


@compiled_step
def _leave(mover: Any, path: Any, gate: int, segment: int, share: float, found: Any) -> None:
    """Leave a gate: on the same leg if the mover has only passed it, and else on a new one."""
    mover["is_in_gate"] = False
    if mover["gate"] != NO_GATE:
        _drive_on(mover)
    else:
        _depart(mover, path, gate, segment, share, found)


# Zones


@compiled_step
def _step_in_zones(mover: Any, ends: Any, path: Any, segment: int, enters_gate: bool, found: Any) -> None:
    """Take a step that begins outside every gate: it may complete a stop, end one, or leave a spot behind."""
    point = segment + 1
    seconds = path.times[point] - path.times[segment]
    distance = _distance(path.points[point], mover["spot"])

    zone = mover["gate"]
    if zone != NO_GATE:
        is_near = distance <= ends.stop_radius[zone] and not enters_gate
        mover["is_frozen"] &= distance == 0 or not is_near
        if _has_stopped(mover, path, segment, is_near, distance, ends.min_stop[zone]):
            _stop(mover, ends, _arrival_at(mover, path, segment), found)
            _rest(mover, path, zone, segment)
            distance = _distance(path.points[point], mover["spot"])
        elif not is_near:
            _note_speed(mover, distance, path.times[point] - mover["since"])
            _drive_on(mover)

    zone = mover["resting_zone"]
    if zone != NO_GATE:
        if distance > ends.stop_radius[zone] or enters_gate:
            _leave_rest(mover, ends, path, segment, enters_gate, found)
        elif distance <= _distance(path.points[segment], mover["spot"]):
            mover["departure_segment"] = point  # it is not on its way out yet
    if seconds > 0:
        mover["interval"] = seconds


@compiled_step
def _leave_rest(mover: Any, ends: Any, path: Any, segment: int, enters_gate: bool, found: Any) -> None:
    """Begin a leg where the mover last stood; or where it is next heard, if its logger slept through the start."""
    zone = mover["resting_zone"]
    seconds = path.times[segment + 1] - path.times[segment]
    has_slept = seconds >= max(ends.min_stop[zone], _SILENCE * mover["interval"]) and not enters_gate
    if not has_slept:
        _note_speed(mover, _distance(path.points[segment + 1], mover["spot"]), seconds)
    mover["resting_zone"] = NO_GATE
    _depart(mover, path, zone, segment + 1 if has_slept else mover["departure_segment"], 0.0, found)


@compiled_step
def _has_stopped(mover: Any, path: Any, segment: int, is_near: bool, distance: float, min_stop: float) -> bool:
    """Whether the next point shows that a mover has stopped at its spot.

    A silence or a repeated position is no stop if the mover is next seen about as far on as its speed would have
    taken it. So a repeated position is decided only by a different one, or by lasting very long.
    """
    stay = path.times[segment + 1] - mover["since"]
    if stay < min_stop:
        return False
    if is_near:
        return not mover["is_frozen"] or stay >= LONGEST_FREEZE * min_stop

    seconds = path.times[segment + 1] - path.times[segment]
    has_carried_on = distance >= _CARRIES_ON * mover["speed"] * stay
    if seconds >= _SILENCE * mover["interval"]:
        return not has_carried_on
    has_stood_frozen = path.times[segment] - mover["since"] >= min_stop
    has_leapt = distance > _LEAP * mover["speed"] * seconds
    return has_stood_frozen and not (has_carried_on and has_leapt)


@compiled_step
def _reach_point(mover: Any, path: Any, point: int) -> None:
    """Finish a step. A mover that is moving in a zone is now arriving at this point."""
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
    mover["resting_zone"] = zone
    mover["departure_segment"] = point
    mover["departure_share"] = 0.0
    _copy_point(path, point, 0.0, mover["spot"])


@compiled_step
def _arrival_at(mover: Any, path: Any, last_point: int) -> int:
    """The point at which a mover came to stand: the first of its arrival after which it gets no nearer to its last."""
    point = mover["arrival_segment"]
    last = path.points[last_point]
    while point < last_point and _distance(path.points[point + 1], last) < _distance(path.points[point], last):
        point += 1
    return point


@compiled_step
def _final_arrival(mover: Any, ends: Any, path: Any, last_point: int) -> int:
    """The segment at which an arriving mover's leg ends, if its track ends at this point."""
    return _arrival_at(mover, path, last_point) if ends.is_zone[mover["gate"]] else mover["arrival_segment"]


@compiled_step
def _note_speed(mover: Any, distance: float, seconds: float) -> None:
    if seconds > 0 and distance < FLOORS_APART / 2:
        speed = distance / seconds
        mover["speed"] = (mover["speed"] + speed) / 2 if mover["speed"] else speed


# The changes of phase


@compiled_step
def _depart(mover: Any, path: Any, gate: int, segment: int, share: float, found: Any) -> None:
    _add_visit(gate, found)
    mover["source"] = gate
    mover["departure_segment"] = segment
    mover["departure_share"] = share
    mover["is_resumed"] = False
    mover["reach"] = 0.0
    if len(path.points):
        _copy_point(path, segment, share, mover["origin"])


@compiled_step
def _arrive(mover: Any, gate: int, segment: int, share: float, time: float) -> None:
    mover["gate"] = gate
    mover["arrival_segment"] = segment
    mover["arrival_share"] = share
    mover["since"] = time
    mover["is_presumed"] = False


@compiled_step
def _drive_on(mover: Any) -> None:
    """End an arrival that was no stop."""
    mover["gate"] = NO_GATE
    mover["is_presumed"] = False


@compiled_step
def _stop(mover: Any, ends: Any, segment: int, found: Any) -> None:
    """Turn an arrival into a stop, which ends the leg under way at some segment."""
    _add_visit(mover["gate"], found)
    _add_leg(mover, ends, mover["gate"], segment, mover["arrival_share"], False, found)
    mover["source"] = NO_GATE
    mover["gate"] = NO_GATE
    mover["is_presumed"] = False


# Results and geometry


@compiled_step
def _add_leg(mover: Any, ends: Any, target: int, segment: int, share: float, is_presumed: bool, found: Any) -> None:
    """Add the leg under way, if there is one, up to a place along the line. A mere shuffle in a zone is left out."""
    source = mover["source"]
    if source == NO_GATE:
        return
    has_gone_far = False
    if target != NO_GATE:
        has_gone_far = mover["reach"] >= min(ends.min_trip_radius[source], ends.min_trip_radius[target])
        if not has_gone_far and (ends.is_zone[source] or ends.is_zone[target]):
            return

    line, legs, _, counts = found
    leg = legs[counts[0]]
    counts[0] += 1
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
def _add_visit(gate: int, found: Any) -> None:
    """Note that the line is at a gate, unless that is what was noted last."""
    line, _, visits, counts = found
    count = counts[1]
    if not (count and visits[count - 1, 0] == line and visits[count - 1, 1] == gate):
        visits[count, 0] = line
        visits[count, 1] = gate
        counts[1] += 1


@compiled_step
def _copy_point(path: Any, segment: int, share: float, point: Floats) -> None:
    for axis in range(3):
        point[axis] = path.points[segment, axis]
        if share:
            point[axis] += share * (path.points[segment + 1, axis] - path.points[segment, axis])


@compiled_step
def _distance(first: Floats, second: Floats) -> float:
    return math.sqrt((first[0] - second[0]) ** 2 + (first[1] - second[1]) ** 2 + (first[2] - second[2]) ** 2)
