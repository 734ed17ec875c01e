"""The requests that a gateway sends to a home, which stores live tracks in a region, and the replies that it gets."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Self

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.region.homes.settings import HomeSetup
from ray_hodge.trips.segmenting.legs import OpenLegs
from ray_hodge.walking.sums import Sums

RECENT_EVENTS = 500  # the most events that come with the reply to a poll


@dataclass(frozen=True)
class HomeRequest:
    """A gateway's request to a store of live tracks (a home), with what a region needs to find or open that store."""

    home: str  # the name of the home
    claim_id: str
    setup: HomeSetup | None  # only if the region may not have it
    body: Any  # one of the requests below, or None for the status alone
    progress: int  # the highest `HomeStatus.progress` that the gateway has seen
    max_movers: int  # the home admits no more
    today: float  # the gateway's clock, in seconds since 1970


@dataclass(frozen=True)
class HomeStatus:
    """The load and the work so far of one store of live tracks (a home), which come with its every reply."""

    pending: int  # the fixes that are stored, but whose effect on trips is still to come
    movers: int
    last_event: int
    counts: dict[str, int]  # the journal's counters

    @property
    def progress(self) -> int:
        """A count of work done on live tracks, which falls only if their storage was swapped for an older copy."""
        return self.last_event + sum(self.counts.get(name, 0) for name in ("accepted", "late", "erased"))


@dataclass(frozen=True)
class HomeReply:
    """The reply of a store of live tracks (a home) to a gateway's request, together with the store's status."""

    status: HomeStatus
    body: Any


class Verdict(IntEnum):
    """What became of one live fix that was sent to be stored: accepted, repeated, late or refused."""

    ACCEPTED = 0
    REPEATED = 1
    LATE = 2  # it is at or behind its mover's watermark
    NO_ROOM = 3  # its mover is new, and the home has as many as it may
    WRONG_CLOCK = 4


@dataclass(frozen=True)
class Fixes:
    """A batch of fixes. Sent to a home, it asks for them to be stored, and the reply is a `Verdict` on each."""

    names: list[str]
    track: Ints  # the index in `names` of each fix's mover
    times: Floats
    places: Floats  # the position of each fix

    @classmethod
    def stacked(cls, parts: list[Self]) -> Self:
        """Join several batches of fixes into one, in whose `names` a name may occur twice."""
        name_counts = [len(part.names) for part in parts]
        name_offsets = np.cumsum([0, *name_counts[:-1]])
        return cls(
            [name for part in parts for name in part.names],
            np.concatenate([part.track + offset for part, offset in zip(parts, name_offsets, strict=True)]),
            np.concatenate([part.times for part in parts]),
            np.vstack([part.places for part in parts]),
        )

    def take(self, rows: Ints) -> Self:
        """Select some fixes of a batch by index, keeping only the names that they use."""
        used, track = np.unique(self.track[rows], return_inverse=True)
        names = list(map(self.names.__getitem__, used.tolist()))
        return type(self)(names, track, self.times[rows], self.places[rows])


@dataclass(frozen=True)
class FlushMarks:
    """What a flush of pending fixes must wait for: some movers, each with its newest fix's time when it began."""

    names: list[str]
    times: Floats


@dataclass(frozen=True)
class BeginFlush:
    """Begins a flush, by asking which movers have fixes still to be processed, and up to what time.

    The reply is a `FlushMarks`. The request changes nothing.
    """


@dataclass(frozen=True)
class ReleaseFixes:
    """Asks that fixes up to each mover's given time be processed now, and no longer held back for reordering.

    It serves a flush. The reply is the marks that are not yet reached.
    """

    newest: FlushMarks


@dataclass(frozen=True)
class PollEvents:
    """Asks for the live trips and alerts logged after a given event, and for the number of the last event.

    If there are none, the reply waits for some, but for less than a second.
    """

    after: int | None  # None if only the status is wanted
    is_stalled: bool  # senders are being kept waiting, so a track's silence may not be its own


@dataclass(frozen=True)
class IsSettled:
    """Asks whether live processing has caught up with every fix that is not being held back for reordering."""


@dataclass(frozen=True)
class AcquireLease:
    """Asks to be the one gateway that serves a feed or a recipient for a while. The reply says if that is granted."""

    name: str
    seconds: float  # 0 gives the lease up


@dataclass(frozen=True)
class MoveBookmark:
    """Asks to move a named bookmark, which records how far a reader has got in the event log, forwards to an event.

    The reply is where the bookmark stands.

    A new bookmark starts at the end of the log.
    """

    name: str
    number: int


@dataclass(frozen=True)
class EraseMover:
    """Asks a home to erase a mover. The reply is how many events it had, or None if there was no trace of it."""

    name: str


@dataclass(frozen=True)
class CloseHome:
    """Asks a region to close one of its stores of live tracks (homes). The reply is `NotFound`."""


@dataclass(frozen=True)
class FindMover:
    """Asks a home for the state of one mover. The reply is a `MoverState`, or None if the name is unknown."""

    name: str


@dataclass(frozen=True)
class MoverState:
    """The answer to a query about one live mover: its last position, its count of trips, and its trip under way."""

    time: float  # of the last summed fix
    trips: int
    pending: int
    position: Floats | None  # None if it has expired, or has no summed fix
    open_leg: OpenLegs
    sums: Sums
    is_straying: bool


@dataclass(frozen=True)
class GetMapView:
    """Asks a home for what the live map shows. The reply is a `MoverList`, and the totals of the largest classes."""

    limit: int  # the limit on the movers that were heard last, and again on those that stray
    find: str = ""  # some more movers are listed that have this text in their names


@dataclass(frozen=True)
class ListMovers:
    """Asks a home for a page of movers, in order of name after a given name. The reply is a `MoverList`."""

    after: str
    limit: int


@dataclass(frozen=True)
class ListClasses:
    """Asks for the counts of live trips and alerts in a page of route classes, in order of id after a given id."""

    after: str
    limit: int


@dataclass(frozen=True)
class MoverList:
    """A brief account of some movers, as columns with a value for each mover."""

    names: list[str]
    times: Floats
    positions: Floats
    sources: Ints  # the gate that its leg under way has left, or NO_GATE
    starts: Floats  # the time at which that leg began
    trips: Ints
    is_straying: Bools
    idle: Floats  # the seconds since each was heard


@dataclass(frozen=True)
class ReadEvents:
    """Asks for a page of the log of live trips and alerts.

    The reply is the last event's number, and a list of numbers and events.
    """

    after: int | None  # the number of the event before the page, or None for the latest events
    limit: int
    kinds: list[str] | None = None
    filters: dict[str, Any] = field(default_factory=dict)  # track, source, target, class, since, until or stands


@dataclass(frozen=True)
class ReadLateFixes:
    """Asks a home for a page of its late fixes. The reply lists the number, track, time and position of each."""

    after: int
    limit: int
