"""The interface to a journal, the durable storage of live tracks, which `ray_hodge.journal` implements in SQL."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, SupportsInt, TypeAlias

from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.base.errors import UnavailableError
from ray_hodge.region.homes.events import Event
from ray_hodge.region.homes.requests import Fixes, ListClasses, ReadEvents, ReadLateFixes

# Takes tracks' names, and says of each whether it is selected.
NameTest: TypeAlias = Callable[[Sequence[str]], Sequence[bool]]

# One stored record of lists of names and plain arrays, most often a batch of fixes. `Store` lists the kinds.
Entry: TypeAlias = dict[str, Any]

# The state of some movers, as columns by name. Each column is an array or Lines, with a row for each mover.
Snapshot: TypeAlias = dict[str, Any]


class SupersededError(UnavailableError):
    """Raised when a newer server or a restarted region has taken over stored live tracks, shutting this copy out."""


class DamagedError(UnavailableError):
    """Raised when stored data of live tracks does not read back as it was written."""


class Retired(NamedTuple):
    """What a journal keeps of an expired mover, so that the mover can carry on if it is heard again."""

    time: float  # of its last fix
    trips: int  # the highest number that its trips have had
    position: list[float] | None  # only if it was parked in a gate


class Checkpoint(NamedTuple):
    """Describes one stored copy of a mover's earlier state, from which its later fixes can be summed again.

    The state itself is a snapshot, which is read separately. The track and the time are its key.
    """

    track: str
    time: float  # of the mover's last fix then
    summed_count: int  # of the mover's fixes by then
    segment: int  # the number of the first segment that may hold later fixes


class EventLog(Protocol):
    """The log of live trips, alerts and corrections that users read, whose events are numbered from 1."""

    @property
    def last(self) -> int:
        """The number of the last event in the log, even if that event has been deleted."""

    def add(self, events: list[Event]) -> None: ...

    def read(self, read: ReadEvents) -> list[list[Any]]:
        """Read a page of the log, as pairs of an event's number and the event."""

    def supersede(self, numbers: list[int]) -> None:
        """Mark logged trips or alerts as no longer current, by their event numbers, as when they are corrected."""

    def classes(self, page: ListClasses | None = None) -> list[dict[str, Any]]:
        """Read the counts of trips and alerts for a page of classes, or by default for the largest classes."""


class SavedMovers(Protocol):
    """The journal's table of movers, which holds the last saved state of each."""

    def put(self, names: list[str], snapshot: Snapshot) -> None: ...

    def read(self) -> Iterator[tuple[list[str], Snapshot]]:
        """Yield the names and states of all saved movers, in batches. A batch may be put again during the reading."""

    def delete(self, names: list[str]) -> None: ...


class Checkpoints(Protocol):
    """The table of checkpoints: earlier states of movers, from which their tracks are summed again with late fixes."""

    def add(self, checkpoints: list[Checkpoint], snapshot: Snapshot) -> None: ...

    def earliest(self, name: str, min_count: int, min_segment: int) -> Checkpoint | None:
        """Find a mover's earliest saved state (checkpoint) that is recent enough to sum its track again from.

        Its count of fixes, and the number of its segment of stored fixes, must be at least the given ones.
        """

    def latest_before(self, name: str, time: float) -> Checkpoint | None:
        """Find a mover's latest checkpoint from strictly before a time."""

    def snapshots(self, checkpoints: list[Checkpoint]) -> Iterator[tuple[Ints, Snapshot]]:
        """Load the movers' earlier states that some checkpoints hold, in groups.

        Each group is its indices in the list, and their snapshot.
        """

    def delete_after(self, checkpoints: list[Checkpoint]) -> None:
        """For each given checkpoint, delete the later checkpoints of the same mover."""

    def delete(self, names: list[str]) -> None: ...

    def clear(self) -> None: ...


class Segments(Protocol):
    """The table of segments: numbered batches of past fixes, kept so that tracks can be summed again with late ones.

    Each segment is stored in parts, by a hash of the track's name.
    """

    @property
    def numbers(self) -> range:
        """The numbers of the stored batches of past fixes (segments). The next one gets the range's `stop`."""

    def add(self, parts: Mapping[int, Entry]) -> None:
        """Store the next batch of past fixes (a segment), given as numbered parts that each hold some tracks."""

    def read(self, part: int, first_number: int = 0) -> Iterator[tuple[int, Entry]]:
        """Read back past fixes: one part, holding some tracks, of each stored batch (segment) from `first_number` on.

        Each is yielded after its segment's number, and the newest comes first.
        """

    def rewrite(self, parts: Iterable[int], change: Callable[[Entry], Entry | None]) -> None:
        """Edit the stored past fixes, as to erase a track or to move them to another map.

        The given parts of every segment are replaced by what `change` makes of them, newest first. None changes
        nothing.
        """

    def prune(self, seconds: float) -> None:
        """Delete the stored batches of past fixes that are older than `seconds`, or the oldest beyond the size limit.

        The checkpoints that need those segments are deleted with them.
        """


class Journal(Protocol):
    """The durable record of the fixes, movers and events of one group of live tracks (a home).

    Writes last only once the engine commits them, which it does before it sends anything that followed from them.
    Any method may raise UnavailableError.
    """

    epoch: int  # counts the times that the journal has been opened
    counts: dict[str, int]  # stored counters by name, which `count` changes

    @property
    def log(self) -> EventLog: ...

    @property
    def movers(self) -> SavedMovers: ...

    @property
    def checkpoints(self) -> Checkpoints: ...

    @property
    def segments(self) -> Segments: ...

    def entries(self) -> Iterator[Entry]:
        """Yield the journal's entries, which hold the fixes as they came, the oldest first."""

    def append(self, entry: Entry) -> None: ...

    def last_entry(self) -> int:
        """Return the number of the last entry in the write-ahead log of fixes, or 0 if it has none."""

    def delete_entries(self, last: int) -> None:
        """Delete the entries of the write-ahead log of fixes, up to and including the one numbered `last`."""

    def count(self, amounts: Mapping[str, SupportsInt]) -> None:
        """Add amounts, which may be negative, to stored named counters, such as that of accepted fixes."""

    def add_late(self, fixes: Fixes) -> None:
        """Add fixes to the list of late fixes that users can read. The list plays no part in correcting trips."""

    def late(self, read: ReadLateFixes) -> list[list[Any]]:
        """Read a page of the list of late fixes, each as its number, track, time and position."""

    def retire(self, movers: Mapping[str, Retired]) -> None:
        """Store what is kept of expired movers, by name."""

    def retired(self, names: list[str]) -> dict[str, Retired]:
        """Look up what was kept of the named movers when they expired. Names with no such record are left out."""

    def move_positions(self, move: Callable[[Floats], Floats]) -> None:
        """Convert the positions of late fixes and of retired movers to another map. NaN stands for no position."""

    def prune(self, seconds: float) -> None:
        """Delete the events, checkpoints, late fixes and retired movers that were stored more than `seconds` ago."""

    def is_empty(self) -> bool:
        """Say whether the journal has nothing left that pruning would one day delete."""

    def erase(self, name: str) -> int | None:
        """Delete a track's events, its late fixes, and what was kept of it if it expired.

        Returns its count of events, or None if there was nothing to delete.
        """

    def shed(self, are_foreign: NameTest) -> None:
        """Delete the records of tracks that now belong elsewhere, after the live tracks were spread over more homes.

        The records are their events, checkpoints, late fixes and retirements.
        """

    def scrub(self) -> None:
        """Commit, and have the journal's files written anew, so that nothing that was deleted is left in them."""

    def check_epoch(self) -> None:
        """Raise an error if another copy of the region has opened the journal since this one did."""

    def commit(self) -> None: ...

    def close(self) -> None:
        """Close the journal, losing whatever was not committed."""
