"""What a home needs of its disk. The package `journal` provides it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, SupportsInt, TypeAlias

from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.base.errors import UnavailableError
from ray_hodge.region.homes.events import Event
from ray_hodge.region.homes.requests import Fixes, ListClasses, ReadEvents, ReadLateFixes

NameTest: TypeAlias = Callable[[Sequence[str]], Sequence[bool]]  # which of some tracks are meant
Entry: TypeAlias = dict[str, Any]  # of names and plain arrays
Snapshot: TypeAlias = dict[str, Any]  # columns by name: arrays or Lines, each with a row for each of some movers


class SupersededError(UnavailableError):
    """A later claim or incarnation has the journal, so this copy of its home will never open it again."""


class DamagedError(UnavailableError):
    """Something stored is not as it was written."""


class Retired(NamedTuple):
    """What is left of a mover that has expired."""

    time: float
    trips: int
    position: list[float] | None  # only if it was parked in a gate


class Checkpoint(NamedTuple):
    """What is known of a checkpoint without reading its snapshot. The first two fields are its key."""

    track: str
    time: float  # of the mover's last fix then
    summed_count: int  # of the mover's fixes by then
    segment: int  # the first that may hold later fixes


class EventLog(Protocol):
    """A home's events, numbered from 1."""

    @property
    def last(self) -> int:
        """The number of the last event, even if that has been deleted."""

    def add(self, events: list[Event]) -> None: ...

    def read(self, read: ReadEvents) -> list[list[Any]]:
        """The events that are asked for, each after its number."""

    def supersede(self, numbers: list[int]) -> None:
        """Note that some events are no longer current."""

    def classes(self, page: ListClasses | None = None) -> list[dict[str, Any]]:
        """The totals of some classes: by default, of the largest."""


class SavedMovers(Protocol):
    """The last saved state of each mover."""

    def put(self, names: list[str], snapshot: Snapshot) -> None: ...

    def read(self) -> Iterator[tuple[list[str], Snapshot]]:
        """Every mover, some at a time. Those that have been read may be put again meanwhile."""

    def delete(self, names: list[str]) -> None: ...


class Checkpoints(Protocol):
    """Earlier states of the movers."""

    def add(self, checkpoints: list[Checkpoint], snapshot: Snapshot) -> None: ...

    def earliest(self, name: str, least_count: int, least_segment: int) -> Checkpoint | None: ...

    def latest_before(self, name: str, time: float) -> Checkpoint | None: ...

    def snapshots(self, checkpoints: list[Checkpoint]) -> Iterator[tuple[Ints, Snapshot]]:
        """The snapshots of some checkpoints in groups, each after its indices in the list."""

    def delete_after(self, checkpoints: list[Checkpoint]) -> None:
        """Delete the checkpoints that the same movers have taken since these."""

    def delete(self, names: list[str]) -> None: ...

    def clear(self) -> None: ...


class Segments(Protocol):
    """The fixes that are kept after they are summed. Each segment is stored in parts, by a hash of the track."""

    @property
    def numbers(self) -> range:
        """The numbers of the segments that are kept. The next segment gets the range's `stop`."""

    def add(self, parts: Mapping[int, Entry]) -> None: ...

    def read(self, part: int, first_number: int = 0) -> Iterator[tuple[int, Entry]]:
        """One part of each segment from some number on, with its number. The newest comes first."""

    def rewrite(self, parts: Iterable[int], change: Callable[[Entry], Entry | None]) -> None:
        """Change some parts of each segment, the newest first. None leaves one as it is."""

    def prune(self, seconds: float) -> None:
        """Delete those that are older, and the oldest of any beyond the limit on size, with their checkpoints."""


class Journal(Protocol):
    """A home's durable record of fixes, movers and events.

    Writes last only once the engine commits them, which it does before it sends anything that followed from them.
    Any method may raise UnavailableError.
    """

    epoch: int  # counts the times that the journal has been opened
    counts: dict[str, int]

    @property
    def log(self) -> EventLog: ...

    @property
    def movers(self) -> SavedMovers: ...

    @property
    def checkpoints(self) -> Checkpoints: ...

    @property
    def segments(self) -> Segments: ...

    def entries(self) -> Iterator[Entry]: ...

    def append(self, entry: Entry) -> None: ...

    def last_entry(self) -> int:
        """The number of the last entry, or 0."""

    def delete_entries(self, last: int) -> None:
        """Delete the entries up to some number."""

    def count(self, amounts: Mapping[str, SupportsInt]) -> None: ...

    def add_late(self, fixes: Fixes) -> None: ...

    def late(self, read: ReadLateFixes) -> list[list[Any]]: ...

    def retire(self, movers: Mapping[str, Retired]) -> None: ...

    def retired(self, names: list[str]) -> dict[str, Retired]: ...

    def move_positions(self, move: Callable[[Floats], Floats]) -> None:
        """Move the positions of late fixes and of retired movers. NaN stands for no position."""

    def prune(self, seconds: float) -> None:
        """Delete the events, checkpoints, late fixes and retired movers that were stored longer ago."""

    def is_empty(self) -> bool:
        """Whether nothing is left that pruning would one day delete."""

    def erase(self, name: str) -> int | None:
        """Delete a track's events, late fixes and retirement. Returns the count of events, or None if it had none."""

    def shed(self, are_foreign: NameTest) -> None:
        """Delete the events, checkpoints, late fixes and retirements of the tracks that belong to other homes."""

    def scrub(self) -> None:
        """Commit, and have the files written anew, so that nothing that was deleted is left in them."""

    def check_epoch(self) -> None:
        """Raises if another copy of the region has opened the journal since."""

    def commit(self) -> None: ...

    def close(self) -> None:
        """Close it, and lose whatever was not committed."""
