"""Legs: the stretches of tracks that may be trips. And what the trip rules need of either kind of domain."""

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
from ray_hodge.trips.fixes.cleaning import Cleaned, Limits, SpeedFilterState
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.rule import NO_GATE, Ending, Ends, Ruling, States, blank_states
from ray_hodge.walking.queries import Query
from ray_hodge.walking.walk import FREE


@dataclass(frozen=True)
class OpenLegs:
    """The leg that was under way at the start of each of some lines, as far as it has been summed."""

    source: Ints  # or NO_GATE
    start: Floats
    rings: Ints  # see Walkers
    arc_lengths: Floats
    length: Floats  # in metres so far. This and the next are NaN for a leg that release 0.1 began
    longest_gap: Floats

    @classmethod
    def nothing(cls, count: int) -> Self:
        start, arc_lengths, length, longest_gap = np.zeros((4, count))
        return cls(np.full(count, NO_GATE), start, np.full(count, FREE), arc_lengths, length, longest_gap)

    def take(self, rows: Ints) -> Self:
        return type(self)(**{name: column[rows] for name, column in vars(self).items()})

    def take_where(self, rows: Ints, wanted: Bools) -> Self:
        """The legs at these rows where they are wanted, and no leg elsewhere."""
        taken = self.take(rows)
        return replace(taken, source=np.where(wanted, taken.source, NO_GATE), rings=np.where(wanted, taken.rings, FREE))


@dataclass(frozen=True)
class LineContext:
    """What the trip rule is told beside some lines: how each stood at its start, and what is known at its end."""

    states: States
    open_legs: OpenLegs
    endings: Ints

    @classmethod
    def of_whole_tracks(cls, count: int) -> Self:
        return cls(blank_states(count), OpenLegs.nothing(count), np.full(count, Ending.ENDED))


@dataclass(frozen=True)
class Legs:
    """Stretches of tracks between gates, by track and time. A live one may begin before its line, or go on after it."""

    track: Ints
    source: Ints
    target: Ints  # NO_GATE if it goes on
    start: Floats
    end: Floats
    longest_gap: Floats  # the most seconds between two fixes, so far
    lines: Lines
    before: OpenLegs  # with NO_GATE if it begins here
    is_doubtful: Bools  # on a graph: whether it has a long way round between two fixes
    has_gone_far: Bools  # whether it is a trip even if it returns round no landmark

    @property
    def resumed(self) -> Bools:
        return self.before.source != NO_GATE

    @property
    def ended(self) -> Bools:
        return self.target != NO_GATE

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        """The sources and targets of the legs that have ended, each pair once; and the pair of each such leg."""
        keys, pair = np.unique((self.source.astype(np.int64) << 32 | self.target)[self.ended], return_inverse=True)
        return np.column_stack([keys >> 32, keys & 0xFFFFFFFF]), pair

    def take(self, rows: Ints) -> Self:
        if np.array_equal(rows, np.arange(len(self.track))):
            return self
        ends = self.source[rows], self.target[rows], self.start[rows], self.end[rows], self.longest_gap[rows]
        marks = self.is_doubtful[rows], self.has_gone_far[rows]
        return type(self)(self.track[rows], *ends, self.lines.take(rows), self.before.take(rows), *marks)

    def lengths(self, drawn: Lines, domain: Domain) -> Floats:
        """The metres of each leg so far, from its line in the user's coordinates."""
        return lengths_of(drawn, domain) + np.where(self.resumed, self.before.length, 0)

    def anchored(self, anchors: NDArray[Any]) -> Lines:
        """The lines, joined to the anchors of the gates where they begin and end."""
        first, last = anchors[self.source], anchors[self.target]
        first[self.resumed], last[~self.ended] = self.lines.first[self.resumed], self.lines.last[~self.ended]
        return self.lines.between(first, last)


def legs_of(
    track: Ints, gates: Ints, times: Floats, gaps: Floats, lines: Lines, resumed: Bools, open_legs: OpenLegs | None
) -> Legs:
    """Assemble legs. `gates` and `times` are (2, legs): where and when each leaves, and enters."""
    before = open_legs.take_where(track, resumed) if open_legs else OpenLegs.nothing(len(track))
    start, gaps = np.where(resumed, before.start, times[0]), np.maximum(gaps, np.where(resumed, before.longest_gap, 0))
    unmarked = np.zeros(len(track), bool)
    return Legs(track, gates[0], gates[1], start, times[1], gaps, lines, before, unmarked, unmarked)


def whole_tracks(track: Ints, ends: Ints, tracks: Tracks, lines: Lines) -> Legs:
    """A leg for each of some tracks. `ends` has all their sources, then all their targets."""
    fixes = np.array([tracks.lines.offsets[track], tracks.lines.offsets[track + 1] - 1])
    gaps, resumed = longest(tracks.gaps, *fixes), np.zeros(len(track), bool)
    return legs_of(track, ends.reshape(2, -1), tracks.times[fixes], gaps, lines, resumed, None)


def longest(gaps: Floats, first: Ints, stop: Ints) -> Floats:
    """The largest of gaps[first:stop], or 0 if that is empty, for each range."""
    if not len(first):
        return np.empty(0)
    bounds = np.column_stack([first, np.minimum(stop, len(gaps) - 1)]).ravel()
    return np.where(first < stop, np.maximum.reduceat(gaps, bounds)[::2], 0)


class Segmenter(Protocol):
    """Tracks on a domain. A leg's source and target count among the `end_names` of the last legs that were cut."""

    gates: Sequence[Feature]
    end_names: Sequence[str]
    ends: Ends
    bridged: int  # gaps in the tracks
    drawn_width: int

    def stretches(
        self, tracks: Tracks, limits: Limits, before: SpeedFilterState | None = None
    ) -> tuple[Tracks, Cleaned]:
        """Clean tracks, and break them where no line leads on. With `before`, they are parts of live ones."""

    def between_gates(self, tracks: Tracks, context: LineContext) -> tuple[Legs, Ruling]:
        """Cut tracks into legs by the trip rule."""

    def between_nodes(self, tracks: Tracks) -> Legs:
        """Each whole track."""

    def passable(self, legs: Legs) -> Bools:
        """Whether each leg's anchors are joined by free space, as far as it has come."""

    def along(self, legs: Legs) -> Query:
        """The query that walks each leg from anchor to anchor."""

    def direct(self, pairs: Ints) -> Query: ...

    def straight(self, source: int, target: int) -> Floats | None:
        """The two ends of the direct way, if it is a straight line."""

    def drawn(self, points: NDArray[Any]) -> Floats:
        """The points of legs, in the user's coordinates."""

    def undrawn(self, points: Floats) -> NDArray[Any]:
        """The inverse of `drawn`."""

    def located(self, points: NDArray[Any]) -> Floats:
        """The points of legs in three dimensions, in which to measure distances. Floors are far apart."""

    def is_free(self, legs: Legs, points: Ints) -> Bools:
        """Whether a leg can be cut in two at each of some of their points, as its walk is in free space there."""

    def gates_at(self, points: NDArray[Any]) -> Ints:
        """The gate or else the zone that holds each of some points of legs, or NO_GATE."""

    def points_of(self, tracks: Tracks) -> Lines:
        """The lines of tracks, with points like those of legs."""
