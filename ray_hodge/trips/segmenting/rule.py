"""The trip rule, which decides where trips begin and end. Batches, waves and backlogs all run this one rule.

It reads a mover's line from one point to the next, and keeps a small state. At gates, a mover has three phases:

    stopped    --leaves a gate-->                      under way
    under way  --enters a gate-->                      arriving
    arriving   --has stayed for the gate's min_stop--> stopped, and the leg ends where it entered
    arriving   --leaves sooner-->                      under way, on the same leg

A gate with no `min_stop` is a stop at once. Zones have the same phases, but their edges do not matter. In a zone, a
mover is always arriving, at the last spot that it has reached. It has stopped once it has stayed within the zone's
`stop_radius` of that spot for the zone's `min_stop`, and it is under way again once it leaves that radius.

The end of a line decides nothing by itself. Only the word that the track has ended turns an arrival into a stop. So a
line may be given in any number of parts, each with the state that the last one left, and the legs are the same.

A place along a line is a segment, numbered by its first point, and the share of that segment which lies before it.
`rule_steps` has the compiled steps.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.trips.segmenting.rule_steps import LEG, NO_GATE, STATE, Ending, run_rule

__all__ = ["NO_GATE", "Crossings", "Ending", "Ends", "Path", "Ruling", "States", "apply_rule", "blank_states"]

States: TypeAlias = NDArray[Any]  # records of the type STATE


class Ends(NamedTuple):
    """What the rule knows of each gate and zone. Distances are in the units of the points."""

    is_zone: Bools
    min_stop: Floats
    stop_radius: Floats  # of a zone
    min_trip_radius: Floats  # how far a leg must get from its start to be a trip in any case. It may be infinite

    @classmethod
    def of_plain_gates(cls, count: int) -> "Ends":
        return cls(np.zeros(count, bool), np.zeros(count), np.zeros(count), np.full(count, np.inf))


class Path(NamedTuple):
    """Some lines, end to end. If no end has a radius, `points` and `zones` are never read, and may be empty."""

    offsets: Ints
    times: Floats
    points: Floats  # in three dimensions, with floors far apart
    zones: Ints  # of each point, or NO_GATE
    starts_in_gate: Bools  # of each line

    @classmethod
    def without_points(cls, offsets: Ints, times: Floats) -> "Path":
        return cls(offsets, times, np.empty((0, 3)), np.empty(0, np.int64), np.zeros(len(offsets) - 1, bool))


class Crossings(NamedTuple):
    """Where lines enter and leave gates, in order of line and time."""

    track: Ints
    segment: Ints
    share: Floats
    entering: Bools
    gate: Ints

    @classmethod
    def none(cls) -> "Crossings":
        numbers = np.empty(0, np.int64)
        return cls(numbers, numbers, np.empty(0), np.empty(0, bool), numbers)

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
    has_gone_far: Bools  # whether it has passed the `min_trip_radius` of one of its ends


@dataclass(frozen=True)
class Ruling:
    """What the rule makes of some lines."""

    spans: LegSpans
    visits: Ints  # a line and a gate, for each stop and each departure
    states: States  # after each line
    tail_starts: Ints  # the point of each line at which its next part must begin. See `apply_rule`


def blank_states(count: int) -> States:
    """The states of movers that have not been heard yet."""
    states = np.zeros(count, STATE)
    for field in ("source", "gate", "resting_zone"):
        states[field] = NO_GATE
    return states


def apply_rule(ends: Ends, path: Path, crossings: Crossings, before: States, endings: Ints) -> Ruling:
    """Run the rule along some lines, each from its own state.

    A mover's next part must begin with its tail: the points of this one from `tail_starts` on. Those are the points
    of which it is not yet known to which leg they belong, and its last point.
    """
    states = before.copy()
    first_points = path.offsets[:-1]
    states["departure_segment"] += first_points
    states["arrival_segment"] += first_points

    # Memory that is never written costs nothing, so there is room for a stop at every point.
    most_rows = len(crossings.segment) + 2 * len(states) + len(path.zones)
    legs = np.empty(most_rows, LEG)
    visits = np.empty((most_rows, 2), np.int64)
    counts = np.zeros(2, np.int64)
    run_rule(states, ends, path, crossings, endings, (legs, visits, counts))
    leg_count, visit_count = counts

    last_points = path.offsets[1:] - 1
    tail_starts = np.where(states["resting_zone"] != NO_GATE, states["departure_segment"], last_points)
    tail_starts = np.where(states["gate"] != NO_GATE, states["arrival_segment"], tail_starts)
    states["read_segments"] = last_points - tail_starts
    states["is_resumed"] = states["source"] != NO_GATE
    states["departure_segment"] = 0
    states["arrival_segment"] = 0
    return Ruling(_spans_of(legs[:leg_count]), visits[:visit_count].copy(), states, tail_starts)


def _spans_of(legs: NDArray[Any]) -> LegSpans:
    return LegSpans(
        track=legs["line"].copy(),
        gates=np.array([legs["source"], legs["target"]]),
        segments=np.array([legs["first_segment"], legs["last_segment"]]),
        shares=np.array([legs["first_share"], legs["last_share"]]),
        is_resumed=legs["is_resumed"].copy(),
        is_presumed=legs["is_presumed"].copy(),
        has_gone_far=legs["has_gone_far"].copy(),
    )
