"""Legs, which are the parts of tracks that may become trips, and the interface that cuts tracks into them.

A track goes through these steps:

1. Cleaning breaks it into stretches, at long gaps and at jumps.
2. The trip rule cuts each stretch into legs, from one gate or zone to the next.
3. Each leg is joined to the anchors of its two gates, so that all legs between those gates have the same two ends.
4. The leg is cut into pieces, which the regions walk and sum. The sums give its class.

A live track comes a few fixes at a time. So a live leg may have begun before the line at hand, and is then resumed
from an open leg. It may also go on after the line, and then has no target yet.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines
from ray_hodge.domain.kinds import Domain
from ray_hodge.domain.plans.features import Feature
from ray_hodge.trips.describing.lengths import lengths_of
from ray_hodge.trips.fixes.cleaning import FilterVerdicts, Limits, SpeedFilterState
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.rule import NO_GATE, Ending, PlaceSettings, RuleResult, States, blank_states
from ray_hodge.walking.queries import Query
from ray_hodge.walking.walk import FREE

# A pair of gates is packed in one integer, with the source in the high bits and the target in the low ones.
_TARGET_BITS = 32
_TARGET_MASK = 2**_TARGET_BITS - 1


@dataclass(frozen=True)
class OpenLegs:
    """The trips that live movers have under way, as far as they have been summed, for new fixes to continue."""

    source: Ints  # the gate that it left, or NO_GATE if no leg is under way
    start: Floats  # the time at which it left
    rings: Ints  # the boundary ring by which its walk has left the free space, or FREE
    arc_lengths: Floats  # how far along that ring
    length: Floats  # in metres so far. This and the next are NaN for a leg that release 0.1 began
    longest_gap: Floats

    @classmethod
    def nothing(cls, count: int) -> Self:
        """Make the record of trips under way for `count` tracks that have none."""
        return cls(
            source=np.full(count, NO_GATE),
            start=np.zeros(count),
            rings=np.full(count, FREE),
            arc_lengths=np.zeros(count),
            length=np.zeros(count),
            longest_gap=np.zeros(count),
        )

    def take(self, rows: Ints) -> Self:
        return type(self)(**{name: column[rows] for name, column in vars(self).items()})

    def take_where(self, rows: Ints, wanted: Bools) -> Self:
        """Select some rows of the trips under way, and mark each that is not `wanted` as having no trip to continue."""
        taken = self.take(rows)
        source = np.where(wanted, taken.source, NO_GATE)
        rings = np.where(wanted, taken.rings, FREE)
        return replace(taken, source=source, rings=rings)


@dataclass(frozen=True)
class LineContext:
    """What is needed to cut a run of a track's fixes into trips: the mover's state before, and if more follow."""

    states: States
    open_legs: OpenLegs
    endings: Ints  # an `Ending` for each line

    @classmethod
    def of_whole_tracks(cls, count: int) -> Self:
        """Make the context for cutting complete tracks into trips, with no fixes before them and none to come."""
        return cls(blank_states(count), OpenLegs.nothing(count), np.full(count, Ending.ENDED))


@dataclass(frozen=True)
class Legs:
    """A table of legs, which are the parts of tracks from one gate to the next, in order of track and time.

    A live leg may have begun before its line, or go on after it.
    """

    track: Ints
    source: Ints
    target: Ints  # NO_GATE if it goes on
    start: Floats  # in seconds since 1970, as is `end`
    end: Floats
    longest_gap: Floats  # the most seconds between two fixes, so far
    lines: Lines
    before: OpenLegs  # the earlier part of each. Its source is NO_GATE if the leg begins here
    is_uncertain: Bools  # on a graph: whether it has a long way round between two fixes
    has_gone_far: Bools  # whether it is a trip even if it returns round no landmark

    @property
    def resumed(self) -> Bools:
        """Whether each leg, or candidate trip, continues one that began in a live track's earlier fixes."""
        return self.before.source != NO_GATE

    @property
    def ended(self) -> Bools:
        """Whether each leg, or candidate trip, has reached its target gate and is no longer under way."""
        return self.target != NO_GATE

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        """The distinct pairs of source and target gates among finished trips, and each such trip's index into them."""
        keys = (self.source.astype(np.int64) << _TARGET_BITS) | self.target
        distinct_keys, pair_of_leg = np.unique(keys[self.ended], return_inverse=True)
        sources = distinct_keys >> _TARGET_BITS
        targets = distinct_keys & _TARGET_MASK
        return np.column_stack([sources, targets]), pair_of_leg

    def take(self, rows: Ints) -> Self:
        """Select some rows of the table of candidate trips. Nothing is copied if those are all the rows in order."""
        if np.array_equal(rows, np.arange(len(self.track))):
            return self
        return type(self)(
            track=self.track[rows],
            source=self.source[rows],
            target=self.target[rows],
            start=self.start[rows],
            end=self.end[rows],
            longest_gap=self.longest_gap[rows],
            lines=self.lines.take(rows),
            before=self.before.take(rows),
            is_uncertain=self.is_uncertain[rows],
            has_gone_far=self.has_gone_far[rows],
        )

    def lengths(self, drawn: Lines, domain: Domain) -> Floats:
        """Measure each trip in metres, including any part from a live track's earlier fixes.

        Its line is given in the user's coordinates.
        """
        earlier_lengths = np.where(self.resumed, self.before.length, 0)
        return lengths_of(drawn, domain) + earlier_lengths

    def anchored(self, anchors: NDArray[Any]) -> Lines:
        """Extend each trip's path to a fixed point (anchor) in each of its gates, so that rival trips share their ends.

        Every line gains two points. An end at which the leg is resumed, or goes on, is repeated instead.
        """
        first = anchors[self.source]
        first[self.resumed] = self.lines.first[self.resumed]

        last = anchors[self.target]
        goes_on = ~self.ended
        last[goes_on] = self.lines.last[goes_on]
        return self.lines.between(first, last)


def make_legs(
    track: Ints, gates: Ints, times: Floats, gaps: Floats, lines: Lines, resumed: Bools, open_legs: OpenLegs | None
) -> Legs:
    """Assemble the table of legs, which are the candidate trips that were cut from tracks.

    One that resumes a live trip under way takes its start and its longest gap from that open leg too.

    `gates` and `times` have two rows: where and when each leg leaves, and where and when it enters.
    """
    count = len(track)
    before = open_legs.take_where(track, resumed) if open_legs else OpenLegs.nothing(count)
    earlier_gaps = np.where(resumed, before.longest_gap, 0)
    return Legs(
        track=track,
        source=gates[0],
        target=gates[1],
        start=np.where(resumed, before.start, times[0]),
        end=times[1],
        longest_gap=np.maximum(gaps, earlier_gaps),
        lines=lines,
        before=before,
        is_uncertain=np.zeros(count, bool),
        has_gone_far=np.zeros(count, bool),
    )


def legs_of_whole_tracks(track: Ints, ends: Ints, tracks: Tracks, lines: Lines) -> Legs:
    """Make one candidate trip (leg) of each of the given tracks, from its first fix to its last, ignoring gates.

    `ends` has all the legs' sources, and then all their targets.
    """
    first_fixes = tracks.lines.offsets[track]
    last_fixes = tracks.lines.offsets[track + 1] - 1
    times = np.array([tracks.times[first_fixes], tracks.times[last_fixes]])
    longest_gaps = max_in_ranges(tracks.gaps, first_fixes, last_fixes)
    is_resumed = np.zeros(len(track), bool)
    return make_legs(track, ends.reshape(2, -1), times, longest_gaps, lines, is_resumed, open_legs=None)


def max_in_ranges(values: Floats, starts: Ints, stops: Ints) -> Floats:
    """Find the largest of values[start:stop] for each start and its stop, or 0 where that range is empty."""
    if not len(starts):
        return np.empty(0)

    # `reduceat` reduces from each bound to the next, so every second result is for what lies between two ranges.
    bounds = np.column_stack([starts, np.minimum(stops, len(values) - 1)]).ravel()
    maxima = np.maximum.reduceat(values, bounds)[::2]
    return np.where(starts < stops, maxima, 0)


class Segmenter(Protocol):
    """The interface for cutting tracks into gate-to-gate legs, and for making requests for regions to sum along them.

    Each kind of domain has its own.

    The points of legs are rows of x, y and floor on a plan, and numbers of nodes on a graph. A leg's source and target
    are indices into `end_names`, which `between_nodes` replaces. So they hold only for the legs that were cut last.
    """

    gates: Sequence[Feature]  # the gates and zones, as shapes to show to the user
    end_names: Sequence[str]
    ends: PlaceSettings
    bridged: int  # how many gaps in tracks have been filled with a shortest path of edges
    drawn_width: int  # how many coordinates a point has in the user's coordinates

    def stretches(
        self, tracks: Tracks, limits: Limits, before: SpeedFilterState | None = None
    ) -> tuple[Tracks, FilterVerdicts]:
        """Drop the fixes that are too fast, and break tracks into unbroken stretches at long gaps and jumps.

        With `before`, the tracks are parts of live ones.
        """

    def between_gates(self, tracks: Tracks, context: LineContext) -> tuple[Legs, RuleResult]:
        """Cut tracks into candidate trips (legs), each from the gate a mover left to the next at which it stopped."""

    def between_nodes(self, tracks: Tracks) -> Legs:
        """Make one candidate trip (leg) of each whole track, between the mesh's nodes at its ends, ignoring gates."""

    def passable(self, legs: Legs) -> Bools:
        """Tell whether each trip is possible: whether free space joins its two gates, as far as it has come."""

    def along(self, legs: Legs) -> Query:
        """Make the request for regions to sum edge weights along each trip, between fixed points in its two gates."""

    def direct(self, pairs: Ints) -> Query:
        """Make the request for regions to sum edge weights along the direct way between each pair of gates.

        Trips are classed by how their own sums differ from those.
        """

    def direct_line(self, source: int, target: int) -> Floats | None:
        """Give the two ends of the direct way between two gates, or None if that way is not a straight line."""

    def drawn(self, points: NDArray[Any]) -> Floats:
        """Convert points of trips from internal form, mesh coordinates or node numbers, to the user's coordinates."""

    def undrawn(self, points: Floats) -> NDArray[Any]:
        """Convert points of trips from the user's coordinates to internal form: mesh coordinates or node numbers."""

    def located(self, points: NDArray[Any]) -> Floats:
        """Convert points of trips to positions in three dimensions, for measuring distances. Floors are far apart."""

    def is_free(self, legs: Legs, points: Ints) -> Bools:
        """Tell whether a trip is clear of obstacles at each of the given points, so that its sum can be split there."""

    def gates_at(self, points: NDArray[Any]) -> Ints:
        """Find the gate, or else the zone, that holds each point of a track. It is NO_GATE if there is neither."""

    def points_of(self, tracks: Tracks) -> Lines:
        """Give the paths of tracks in the internal form that trips use: rows of x, y and floor, or numbers of nodes."""
