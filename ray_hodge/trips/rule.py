"""The trip rule, which decides where trips begin and end. Batches, waves and backlogs all run this one rule.

It reads a mover's line from one point to the next, and keeps a small state. The mover is in one of three phases:

    stopped    --leaves a gate-->                      under way
    under way  --enters a gate-->                      arriving
    arriving   --has stayed for the gate's min_stop--> stopped, and the leg ends where it entered
    arriving   --leaves sooner-->                      under way, on the same leg

A gate with no `min_stop` is a stop at once. A mover that has not yet been at a gate behaves like a stopped one.

The end of a line decides nothing by itself. Only the word that the track has ended turns an arrival into a stop. So a
line may be given in any number of parts, each with the state that the last one left, and the legs are the same.

A place along a line is a segment, numbered by its first point, and the share of that segment which lies before it.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.base.kernels import compiled

NO_GATE = -1

States: TypeAlias = NDArray[Any]
_STATE = np.dtype(
    [
        ("source", "i8"),  # the gate that the leg under way left, or NO_GATE if there is no such leg
        ("departure_segment", "i8"),  # where the part of that leg begins which has not been handed out yet
        ("departure_share", "f8"),
        ("is_resumed", "?"),  # whether an earlier part of that leg has been handed out
        ("gate", "i8"),  # the gate at which the mover is arriving, or NO_GATE
        ("arrival_segment", "i8"),  # where it entered that gate
        ("arrival_share", "f8"),
        ("since", "f8"),  # the time of its first point in that gate
        ("is_presumed", "?"),  # whether this arrival has been taken for a stop before it was decided
        ("read_segments", "i8"),  # at the start of the next part, which the rule has read already
    ]
)


class Ending(IntEnum):
    """What is known of a track at the end of a line."""

    GOES_ON = 0
    PRESUMED = 1  # it seems to have ended, but it may yet go on
    ENDED = 2


class Crossings(NamedTuple):
    """Where lines enter and leave gates, in order of line and time."""

    track: Ints
    segment: Ints
    share: Floats
    entering: Bools
    gate: Ints

    def take(self, rows: Ints | Bools) -> "Crossings":
        return Crossings(self.track[rows], self.segment[rows], self.share[rows], self.entering[rows], self.gate[rows])


@dataclass(frozen=True)
class LegSpans:
    """The legs that the rule has found, by line and time. An array with two rows is for their starts and their ends."""

    track: Ints
    gates: Ints  # the second is NO_GATE for a leg that goes on
    segments: Ints
    shares: Floats
    is_resumed: Bools  # whether it continues the leg that was under way before its line
    is_presumed: Bools  # whether it ends only on the presumption that its track has ended


@dataclass(frozen=True)
class Ruling:
    """What the rule makes of some lines."""

    spans: LegSpans
    visits: Ints  # a line and a gate, for each stop and each departure
    states: States  # after each line
    tail_starts: Ints  # the point of each line at which its next part must begin. See `apply_rule`


def blank_states(count: int) -> States:
    """The states of movers that have not been heard yet."""
    states = np.zeros(count, _STATE)
    states["source"] = NO_GATE
    states["gate"] = NO_GATE
    return states


def apply_rule(
    crossings: Crossings, min_stops: Floats, times: Floats, offsets: Ints, before: States, endings: Ints
) -> Ruling:
    """Run the rule along some lines, each from its own state.

    A mover's next part must begin with its tail: the points of this one from `tail_starts` on. That is just its last
    point, unless it is arriving. Then it has all the points that belong to the leg only if the mover drives on.
    """
    states = before.copy()
    first_points = offsets[:-1]
    states["departure_segment"] += first_points
    states["arrival_segment"] += first_points

    legs, visits = _run(states, *crossings[1:], min_stops, times, offsets, endings)

    is_arriving = states["gate"] != NO_GATE
    last_points = offsets[1:] - 1
    tail_starts = np.where(is_arriving, states["arrival_segment"], last_points)
    states["read_segments"] = last_points - tail_starts
    states["is_resumed"] = states["source"] != NO_GATE
    states["departure_segment"] = 0
    states["arrival_segment"] = 0

    columns = legs.T
    numbers = columns[:5].astype(np.int64)
    spans = LegSpans(
        track=numbers[0],
        gates=numbers[1:3],
        segments=numbers[3:5],
        shares=columns[5:7],
        is_resumed=columns[7] > 0,
        is_presumed=columns[8] > 0,
    )
    return Ruling(spans, visits, states, tail_starts)


@compiled
def _run(
    states: States,
    segments: Ints,
    shares: Floats,
    entering: Bools,
    gates: Ints,
    min_stops: Floats,
    times: Floats,
    offsets: Ints,
    endings: Ints,
) -> tuple[Floats, Ints]:
    """Move each state along its line. Returns a row for each leg, as `_add_leg` lays it out, and for each visit."""
    legs = np.empty((len(segments) + 2 * len(states), 9))
    visits = np.empty((len(segments) + len(states), 2), np.int64)
    counts = np.zeros(2, np.int64)  # of the rows that are filled, in each of those two
    found = legs, visits, counts

    crossing = 0
    for line in range(len(states)):
        mover = states[line]
        first_unread = offsets[line] + mover["read_segments"]
        last_point = offsets[line + 1] - 1
        while crossing < len(segments) and segments[crossing] < first_unread:
            crossing += 1

        for segment in range(first_unread, last_point):
            time = times[segment + 1]
            if _has_stayed(mover, time, min_stops):
                _stop(mover, line, found)
            while crossing < len(segments) and segments[crossing] == segment:
                if entering[crossing]:
                    _enter(mover, gates[crossing], segment, shares[crossing], time)
                else:
                    _leave(mover, line, gates[crossing], segment, shares[crossing], found)
                if _has_stayed(mover, time, min_stops):
                    _stop(mover, line, found)
                crossing += 1

        if endings[line] != Ending.ENDED.value:
            _pause(mover, line, last_point, endings[line] == Ending.PRESUMED.value, found)
        elif mover["gate"] != NO_GATE:
            _stop(mover, line, found)
    return legs[: counts[0]].copy(), visits[: counts[1]].copy()


@compiled
def _has_stayed(mover: Any, time: float, min_stops: Floats) -> bool:
    """Whether a mover is arriving, and has stayed long enough by the time of its next point.

    That point may be outside. So a mover that is silent in a gate for long enough has stopped, wherever it turns up.
    """
    return mover["gate"] != NO_GATE and time - mover["since"] >= min_stops[mover["gate"]]


@compiled
def _enter(mover: Any, gate: int, segment: int, share: float, time: float) -> None:
    mover["gate"] = gate
    mover["arrival_segment"] = segment
    mover["arrival_share"] = share
    mover["since"] = time
    mover["is_presumed"] = False


@compiled
def _leave(mover: Any, line: int, gate: int, segment: int, share: float, found: Any) -> None:
    """Leave a gate: on the same leg if the mover has only passed it, and else on a new one."""
    if mover["gate"] != NO_GATE:
        mover["gate"] = NO_GATE
        mover["is_presumed"] = False
        return
    _add_visit(line, gate, found)
    mover["source"] = gate
    mover["departure_segment"] = segment
    mover["departure_share"] = share
    mover["is_resumed"] = False


@compiled
def _stop(mover: Any, line: int, found: Any) -> None:
    """Turn an arrival into a stop, which ends the leg under way."""
    _add_visit(line, mover["gate"], found)
    _add_leg(mover, line, mover["gate"], mover["arrival_segment"], mover["arrival_share"], False, found)
    mover["source"] = NO_GATE
    mover["gate"] = NO_GATE
    mover["is_presumed"] = False


@compiled
def _pause(mover: Any, line: int, last_point: int, presumes_end: bool, found: Any) -> None:
    """Hand out as much of the leg under way as is certain; and the whole leg too, if it is presumed to have ended."""
    is_arriving = mover["gate"] != NO_GATE
    if is_arriving and (presumes_end or mover["is_presumed"]):
        mover["is_presumed"] = True
        _add_leg(mover, line, mover["gate"], mover["arrival_segment"], mover["arrival_share"], True, found)

    segment = mover["arrival_segment"] if is_arriving else last_point
    share = mover["departure_share"] if mover["departure_segment"] == segment else 0.0
    _add_leg(mover, line, NO_GATE, segment, share, False, found)
    mover["departure_share"] = share


@compiled
def _add_leg(mover: Any, line: int, target: int, segment: int, share: float, is_presumed: bool, found: Any) -> None:
    """Add the leg under way, if there is one, up to a place along the line."""
    if mover["source"] == NO_GATE:
        return
    legs, _, counts = found
    leg = legs[counts[0]]
    counts[0] += 1
    leg[0] = line
    leg[1] = mover["source"]
    leg[2] = target
    leg[3] = mover["departure_segment"]
    leg[4] = segment
    leg[5] = mover["departure_share"]
    leg[6] = share
    leg[7] = mover["is_resumed"]
    leg[8] = is_presumed


@compiled
def _add_visit(line: int, gate: int, found: Any) -> None:
    _, visits, counts = found
    visits[counts[1], 0] = line
    visits[counts[1], 1] = gate
    counts[1] += 1
