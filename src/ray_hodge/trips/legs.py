"""Legs: the stretches of tracks that may be trips. And what the trip rules need of either kind of domain."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self

from ray_hodge.arrays import Bools, Floats, Ints, Lines
from ray_hodge.domain.features import Feature
from ray_hodge.region.sums import Sums


@dataclass(frozen=True)
class Legs:
    """In order of track, then time."""

    track: Ints
    source: Ints
    target: Ints
    start: Floats
    end: Floats
    lines: Lines

    def take(self, rows: Ints) -> Self:
        ends = self.source[rows], self.target[rows], self.start[rows], self.end[rows]
        return type(self)(self.track[rows], *ends, self.lines.take(rows))


class Ways(Protocol):
    """Tracks on a domain. A leg's source and target count among the `end_names` of the last legs that were cut."""

    gates: Sequence[Feature]
    end_names: Sequence[str]
    bridged: int  # gaps in the tracks

    def between_gates(self) -> tuple[Legs, Ints]:
        """The legs, and each visit of a track to a gate as a pair."""

    def between_nodes(self) -> Legs:
        """Each whole track."""

    def passable(self, legs: Legs) -> Bools:
        """Whether each leg's anchors are joined by free space."""

    def along(self, legs: Legs, tip_letters: Ints | None) -> Sums:
        """From anchor to anchor."""

    def direct(self, pairs: Ints, tip_letters: Ints | None) -> Sums: ...

    def straight(self, source: int, target: int) -> Floats | None:
        """The two ends of the direct way, if it is a straight line."""

    def drawn(self, legs: Legs) -> Floats:
        """The legs' points in the user's coordinates."""
