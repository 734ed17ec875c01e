"""What a gateway asks of a home, and what it hears back."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Self

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.region.homes.settings import Setup
from ray_hodge.trips.segmenting.legs import OpenLegs
from ray_hodge.walking.sums import Sums

RECENT_EVENTS = 500  # that come with the reply to a poll, at most


@dataclass(frozen=True)
class HomeRequest:
    """A gateway's request to a home."""

    home: str
    claim_id: str
    setup: Setup | None  # only if the region may not have it
    body: Any  # one of the requests below, or None for the status alone
    progress: int  # the most that the gateway has been told of
    most_movers: int
    today: float  # the gateway's clock, in seconds since 1970


@dataclass(frozen=True)
class HomeStatus:
    """How a home stands. It comes with every reply."""

    pending: int
    movers: int
    last_event: int
    counts: dict[str, int]

    @property
    def progress(self) -> int:
        """A count of the home's work. It never falls, unless the journal is swapped for an older one."""
        return self.last_event + sum(self.counts.get(name, 0) for name in ("accepted", "late", "erased"))


@dataclass(frozen=True)
class HomeReply:
    """A home's reply to a request."""

    status: HomeStatus
    body: Any


class Verdict(IntEnum):
    """What a home makes of a fix."""

    ACCEPTED = 0
    REPEATED = 1
    LATE = 2
    NO_ROOM = 3  # for one more mover
    WRONG_CLOCK = 4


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
        names = list(map(self.names.__getitem__, used.tolist()))
        return type(self)(names, track, self.times[rows], self.places[rows])


@dataclass(frozen=True)
class FlushMarks:
    """The time of the newest stored fix of some movers, which marks what a flush must wait for."""

    names: list[str]
    times: Floats


@dataclass(frozen=True)
class BeginFlush:
    """Asks for the `FlushMarks` of each mover that has fixes pending. It changes nothing."""


@dataclass(frozen=True)
class ReleaseFixes:
    """Stop holding the fixes up to these. The reply is the part of `newest` that is not summed yet."""

    newest: FlushMarks


@dataclass(frozen=True)
class PollEvents:
    """Asks for the last event's number, and the events after one. The reply waits for some, but under a second."""

    after: int | None  # None if only the status is wanted
    is_stalled: bool  # senders are being kept waiting, so a track's silence may not be its own


@dataclass(frozen=True)
class IsSettled:
    """Asks whether every fix that is not held has been summed."""


@dataclass(frozen=True)
class AcquireLease:
    """Asks to be the one gateway that serves a feed or a recipient for a while. The reply is whether it is."""

    name: str
    seconds: float  # 0 gives it up


@dataclass(frozen=True)
class MoveBookmark:
    """Moves a named place in the log on to an event. The reply is where it is. A new one starts at the end."""

    name: str
    number: int


@dataclass(frozen=True)
class EraseMover:
    """Erases a mover. The reply is how many events it had, or None if there was no trace of it."""

    name: str


@dataclass(frozen=True)
class CloseHome:
    """Closes the home. The reply is `NotFound`."""


@dataclass(frozen=True)
class FindMover:
    """Asks for one mover's state."""

    name: str


@dataclass(frozen=True)
class MoverState:
    """One mover's state."""

    time: float  # of the last summed fix
    trips: int
    pending: int
    position: Floats | None  # None if it has expired, or has no summed fix
    open_leg: OpenLegs
    sums: Sums
    is_straying: bool


@dataclass(frozen=True)
class GetMapView:
    """Asks for what the map shows: a `MoverList`, and the totals of the classes."""

    most: int  # of the movers that were heard last, and of those that stray
    find: str = ""  # some more are listed that have this in their names


@dataclass(frozen=True)
class ListMovers:
    """Asks for the movers whose names come next after one. The reply is `MoverList`."""

    after: str
    most: int


@dataclass(frozen=True)
class ListClasses:
    """Asks for the totals of the classes whose ids come next after one."""

    after: str
    most: int


@dataclass(frozen=True)
class MoverList:
    """Some movers in brief, as columns."""

    names: list[str]
    times: Floats
    positions: Floats
    sources: Ints
    starts: Floats
    trips: Ints
    is_straying: Bools
    idle: Floats  # the seconds since each was heard


@dataclass(frozen=True)
class ReadEvents:
    """Asks for a page of the log. The reply is the last event's number, and a list of numbers and events."""

    after: int | None  # None for the latest
    most: int
    kinds: list[str] | None = None
    filters: dict[str, Any] = field(default_factory=dict)  # track, source, target, class, since, until or stands


@dataclass(frozen=True)
class ReadLateFixes:
    """Asks for a page of late fixes. The reply is a list of numbers, tracks, times and places."""

    after: int
    most: int
