"""The trip rule, the one state machine that decides where trips begin and end, in batches, live feeds and replays.

The rule cuts a mover's line into legs. A leg runs from the gate or zone that the mover left to the next one at which
it stopped. A bus that drives through a stop without waiting is thus still on the same leg.

The rule reads the line from one point to the next, and keeps a small state. At gates, a mover has three phases:

    stopped    --leaves a gate-->                      under way
    under way  --enters a gate-->                      arriving
    arriving   --has stayed for the gate's min_stop--> stopped, and the leg ends where it entered
    arriving   --leaves sooner-->                      under way, on the same leg

A gate with no `min_stop` is a stop at once. Zones have the same phases, but their edges do not matter. In a zone, a
mover is always arriving, at the last spot that it has reached. It has stopped once it has stayed within the zone's
`stop_radius` of that spot for the zone's `min_stop`, and it is under way again once it leaves that radius.

The end of a line decides nothing by itself. An arrival that is still undecided there becomes a stop only if the caller
says that the track has ended. So a line may be given in any number of parts, each with the state that the last one
left, and the legs are the same. A batch gives a whole track at once, and a live feed a few fixes at a time.

A position along a line is given as a segment and a share. The segment is numbered by its first point, and the share is
the part of the segment that lies before the position: segment 4 with share 0.5 is halfway from point 4 to point 5.

`rule_steps` has the compiled steps.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.trips.segmenting.rule_steps import LEG, NO_GATE, STATE, Ending, run_rule

__all__ = [
    "NO_GATE",
    "Crossings",
    "Ending",
    "PlaceSettings",
    "RuleLines",
    "RuleResult",
    "States",
    "apply_rule",
    "blank_states",
]

States: TypeAlias = NDArray[Any]  # records of the type STATE


class PlaceSettings(NamedTuple):
    """The settings of each gate and zone that decide what counts as a stop there, and so where trips begin and end.

    Distances are in the units of the points.
    """

    is_zone: Bools
    min_stop: Floats  # the seconds that a mover must stay, for that to be a stop
    stop_radius: Floats  # how far a mover may drift during a stop in a zone
    min_trip_radius: Floats  # how far a leg must get from its start to be a trip in any case. It may be infinite

    @classmethod
    def of_plain_gates(cls, count: int) -> "PlaceSettings":
        """Make the settings of gates at which a mover stops as soon as it enters."""
        return cls(
            is_zone=np.zeros(count, bool),
            min_stop=np.zeros(count),
            stop_radius=np.zeros(count),
            min_trip_radius=np.full(count, np.inf),
        )


class RuleLines(NamedTuple):
    """The movers' fixes, stored end to end, as input for the rule that decides where trips begin and end.

    If no gate or zone has a radius, `points` and `zones` are never read, and may be empty.
    """

    offsets: Ints
    times: Floats
    points: Floats  # in three dimensions, with floors far apart
    zones: Ints  # of each point, or NO_GATE
    starts_in_gate: Bools  # of each line

    @classmethod
    def without_points(cls, offsets: Ints, times: Floats) -> "RuleLines":
        """Pack only the times of movers' fixes, which suffice to find where trips end if no distances are needed."""
        return cls(
            offsets=offsets,
            times=times,
            points=np.empty((0, 3)),
            zones=np.empty(0, np.int64),
            starts_in_gate=np.zeros(len(offsets) - 1, bool),
        )


class Crossings(NamedTuple):
    """The positions at which movers' tracks enter and leave gates, in order of track and time."""

    track: Ints
    segment: Ints
    share: Floats
    entering: Bools
    gate: Ints

    @classmethod
    def none(cls) -> "Crossings":
        """Make an empty table of gate crossings."""
        no_numbers = np.empty(0, np.int64)
        return cls(track=no_numbers, segment=no_numbers, share=np.empty(0), entering=np.empty(0, bool), gate=no_numbers)

    def take(self, rows: Ints | Bools) -> "Crossings":
        return Crossings(self.track[rows], self.segment[rows], self.share[rows], self.entering[rows], self.gate[rows])


@dataclass(frozen=True)
class LegSpans:
    """The positions along movers' tracks where each candidate trip (leg) begins and ends, in order of track and time.

    `gates`, `segments` and `shares` have two rows: one for the legs' starts, and one for their ends.
    """

    track: Ints
    gates: Ints  # the second is NO_GATE for a leg that goes on
    segments: Ints
    shares: Floats
    is_resumed: Bools  # whether it continues the leg that was under way before its line
    is_presumed: Bools  # whether it ends only on the presumption that its track has ended
    has_gone_far: Bools  # whether it has passed the `min_trip_radius` of one of its ends


@dataclass(frozen=True)
class RuleResult:
    """The result of cutting tracks into trips: where each begins and ends, and each mover's state for later fixes."""

    spans: LegSpans
    visits: Ints  # a line and a gate, for each stop and each departure
    states: States  # after each line
    tail_starts: Ints  # the point of each line at which its next part must begin. See `apply_rule`


def blank_states(count: int) -> States:
    """Make the initial states from which tracks are cut into trips, for movers of which no fix has been seen yet."""
    states = np.zeros(count, STATE)
    for field in ("source", "gate", "resting_zone"):
        states[field] = NO_GATE
    return states


def apply_rule(ends: PlaceSettings, path: RuleLines, crossings: Crossings, before: States, endings: Ints) -> RuleResult:
    """Find where trips begin and end along each mover's fixes, going on from that mover's state in `before`.

    `endings` has an `Ending` for each line.

    A mover's next part must begin with its tail: the points of this part from `tail_starts` on. The tail has the last
    point, and the points before it whose leg is not yet known.
    """
    # Between calls, a state counts segments from the start of its mover's tail. Here they count through all lines.
    states = before.copy()
    first_points = path.offsets[:-1]
    states["departure_segment"] += first_points
    states["arrival_segment"] += first_points

    # Memory that is never written costs nothing, so there is room for a stop at every point.
    max_rows = len(crossings.segment) + 2 * len(states) + len(path.zones)
    legs = np.empty(max_rows, LEG)
    visits = np.empty((max_rows, 2), np.int64)
    counts = np.zeros(2, np.int64)
    run_rule(states, ends, path, crossings, endings, (legs, visits, counts))
    leg_count, visit_count = counts

    # A tail begins where the mover arrived, or else where it last stood in a zone, or else at its last point.
    last_points = path.offsets[1:] - 1
    is_resting = states["resting_zone"] != NO_GATE
    is_arriving = states["gate"] != NO_GATE
    tail_starts = np.where(is_resting, states["departure_segment"], last_points)
    tail_starts = np.where(is_arriving, states["arrival_segment"], tail_starts)

    states["read_segments"] = last_points - tail_starts
    states["is_resumed"] = states["source"] != NO_GATE
    states["departure_segment"] = 0
    states["arrival_segment"] = 0
    return RuleResult(_spans_of(legs[:leg_count]), visits[:visit_count].copy(), states, tail_starts)


def _spans_of(legs: NDArray[Any]) -> LegSpans:
    """Convert the records of where each trip begins and ends, as the compiled loop wrote them, into columns."""
    return LegSpans(
        track=legs["line"].copy(),
        gates=np.array([legs["source"], legs["target"]]),
        segments=np.array([legs["first_segment"], legs["last_segment"]]),
        shares=np.array([legs["first_share"], legs["last_share"]]),
        is_resumed=legs["is_resumed"].copy(),
        is_presumed=legs["is_presumed"].copy(),
        has_gone_far=legs["has_gone_far"].copy(),
    )
