"""What a gateway asks of a home, and what it hears back.

Fixes move on in waves. A gateway takes those that are ready (`Take`), cuts them into legs as for a batch, and sends
the pieces walking. The regions answer to the home, which adds them to the running sums (`Gather`). The gateway names
the trips that have ended, and the home stores those together with their targets' new state (`Commit`). Until then
nothing has changed, so a wave that is lost is simply taken again.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, Self

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines
from ray_hodge.walking.sums import Sums
from ray_hodge.walking.walk import FREE

NO_GATE = -1


@dataclass(frozen=True)
class Setup:
    """The settings that open a home. They come with every visit, as the region may be new."""

    path: str  # of its journal
    claim_id: str  # new each time that the state folder is taken, and shared by the gateways that hold it together
    reorder: float
    expire: float
    most_targets: int
    place_width: int  # of a fix: x, y and floor in the plane, or a node
    drawn_width: int  # of a point as the user sees it
    forms: int


@dataclass(frozen=True)
class Visit:
    """A gateway's request to a home."""

    setup: Setup
    request: Any  # None, for the status alone
    progress: int  # the most that the gateway has been told of


@dataclass(frozen=True)
class Status:
    pending: int
    targets: int
    last_event: int
    counts: dict[str, int]

    @property
    def progress(self) -> int:
        """A count of the home's work. It never falls, unless the journal is swapped for an older one."""
        return self.last_event + self.counts.get("accepted", 0)


@dataclass(frozen=True)
class Visited:
    """A home's reply to a visit."""

    status: Status
    body: Any


class Verdict(IntEnum):
    ACCEPTED = 0
    REPEATED = 1
    LATE = 2
    NO_ROOM = 3  # for one more target


@dataclass(frozen=True)
class Fixes:
    """A batch of fixes. Sent to a home, it asks for them to be stored, and the reply is a verdict on each."""

    names: list[str]
    track: Ints
    times: Floats
    places: Floats

    @classmethod
    def stacked(cls, parts: list[Self]) -> Self:
        """Several batches as one, in which a name may occur twice."""
        firsts = np.cumsum([0, *(len(part.names) for part in parts[:-1])])
        return cls(
            [name for part in parts for name in part.names],
            np.concatenate([part.track + first for part, first in zip(parts, firsts, strict=True)]),
            np.concatenate([part.times for part in parts]),
            np.vstack([part.places for part in parts]),
        )

    def take(self, rows: Ints) -> Self:
        used, track = np.unique(self.track[rows], return_inverse=True)
        return type(self)(list(map(self.names.__getitem__, used.tolist())), track, self.times[rows], self.places[rows])


@dataclass(frozen=True)
class Newest:
    """The time of the newest stored fix of some targets, which marks what a flush must wait for."""

    names: list[str]
    times: Floats


@dataclass(frozen=True)
class BeginFlush:
    """Asks for the `Newest` of each target that has fixes pending. It changes nothing."""


@dataclass(frozen=True)
class Release:
    """Stop holding the fixes up to these. The reply is the part of `newest` that is not summed yet."""

    newest: Newest


@dataclass(frozen=True)
class Take:
    """Asks for a wave of the fixes that are ready."""

    stalled: bool  # senders are being kept waiting, so a track's silence may not be its own


@dataclass(frozen=True)
class Carried:
    """The leg that was under way at each track's first fix."""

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
class Doubts:
    """How the latest fixes of each track stand with the speed limit."""

    run: Ints  # how many in a row were dropped, but agree with each other
    trusted: Bools  # whether the last one that was kept agrees with any other


@dataclass(frozen=True)
class Wave:
    """A batch of fixes on lease to a gateway.

    A target's line has its last summed fix, if any; its latest, if that was dropped; and those that follow.
    """

    number: str
    names: list[str]
    trips: Ints  # so far
    lines: Lines
    times: Floats
    carried: Carried
    doubts: Doubts
    has_ended: Bools  # whether each track is taken to end here, as it is silent or flushed


@dataclass(frozen=True)
class Gather:
    """Asks for the sums of a wave's paths. The first paths are legs, and any others are direct ways."""

    wave: str
    paths: int
    path: Ints  # of each piece
    owner: Ints  # of each leg, among the wave's targets
    resumed: Bools  # whether it goes on from the running sum
    ended: Bools
    source: Ints
    start: Floats
    length: Floats
    longest_gap: Floats
    drawn: Lines
    hurry: bool = False  # reply at once, with what has come


@dataclass(frozen=True)
class Gathered:
    walked: Bools  # of each path, whether all its pieces came
    sums: Sums  # of the legs that ended, then of the direct ways
    sketches: Lines  # of the legs that ended


@dataclass(frozen=True)
class Event:
    kind: str
    class_id: str
    record: str  # JSON
    line: bytes  # a trip's sketch, as doubles


@dataclass(frozen=True)
class Commit:
    """Asks for a wave's outcome to be stored. The reply is the number of the event before these."""

    wave: str
    done: Bools  # of each target. The fixes of the others stay in the queue
    trips: Ints  # how many more each has made
    abandoned: Ints  # how many of its legs cannot become trips
    dropped: Ints  # how many more of its fixes were too fast
    last: Ints  # the last that was kept, among the wave's
    until: Ints  # the last that was dealt with. Any after it are in a gate, and wait to show if the target stops there
    patience: Floats  # the seconds of silence after which it has stopped; 0 if no fix waits
    doubts: Doubts
    events: list[Event]


@dataclass(frozen=True)
class Find:
    """Asks for one target's state."""

    name: str


@dataclass(frozen=True)
class Found:
    time: float  # of the last summed fix
    trips: int
    pending: int
    place: Floats | None  # None if it has expired, or has no summed fix
    carried: Carried
    sums: Sums


@dataclass(frozen=True)
class Survey:
    """Asks for what the map shows: the targets that were heard last, and the totals of the classes."""

    most: int


@dataclass(frozen=True)
class Surveyed:
    names: list[str]
    times: Floats
    places: Floats
    sources: Ints
    idle: Floats
    classes: list[dict[str, Any]]


@dataclass(frozen=True)
class Read:
    """Asks for a page of the event log. The reply is a list of numbers and events."""

    after: int | None  # None for the latest
    most: int
    kind: str | None = None
    class_id: str | None = None


@dataclass(frozen=True)
class ReadLate:
    """Asks for a page of late fixes. The reply is a list of numbers, tracks, times and places."""

    after: int
    most: int
