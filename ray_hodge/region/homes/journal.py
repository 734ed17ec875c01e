"""What a home needs of its disk."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Protocol, TypeAlias

from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import UnavailableError
from ray_hodge.region.homes.visits import Event, Fixes, ListClasses, Read, ReadLate

Entry: TypeAlias = dict[str, Any]  # of names and plain arrays


class SupersededError(UnavailableError):
    """A later claim or incarnation has the journal, so this copy of its home will never open it again."""


class DamagedError(UnavailableError):
    """Something stored is not as it was written."""


class Retired(NamedTuple):
    """What is left of a target that has expired."""

    time: float
    trips: int
    place: list[float] | None  # only if it was parked in a gate


class EventLog(Protocol):
    @property
    def last(self) -> int:
        """The number of the last event, even if that has been deleted."""

    def add(self, events: list[Event]) -> None: ...

    def read(self, read: Read) -> list[list[Any]]:
        """The events that are asked for, each after its number."""

    def supersede(self, numbers: list[int]) -> None:
        """Note that some events no longer stand."""

    def classes(self, page: ListClasses | None = None) -> list[dict[str, Any]]:
        """The totals of some classes: by default, of the largest."""


class Segments(Protocol):
    """The fixes that are kept after they are summed. Each segment is stored in parts, by a hash of the track."""

    @property
    def numbers(self) -> range:
        """The numbers of the segments that are kept. The next segment gets the range's `stop`."""

    def add(self, parts: Mapping[int, Entry]) -> None: ...

    def read(self, part: int) -> Iterator[tuple[int, Entry]]:
        """One part of each segment with its number, the newest first."""

    def rewrite(self, parts: Iterable[int], change: Callable[[Entry], Entry | None]) -> None:
        """Change some parts of each segment. None leaves one as it is."""

    def prune(self, seconds: float) -> None:
        """Delete those that are older, and the oldest of any that exceed the limit on size."""


class Journal(Protocol):
    """A home's durable log of fixes, targets and events.

    Writes last only once the engine commits them, which it does before it sends anything that followed from them.
    Any method may raise UnavailableError.
    """

    epoch: int  # counts the times that the journal has been opened
    counts: dict[str, int]

    @property
    def log(self) -> EventLog: ...

    @property
    def segments(self) -> Segments: ...

    def entries(self) -> Iterator[Entry]: ...

    def append(self, entry: Entry) -> None: ...

    def clear(self) -> None:
        """Delete the entries."""

    def count(self, amounts: Mapping[str, int]) -> None: ...

    def add_late(self, fixes: Fixes) -> None: ...

    def late(self, read: ReadLate) -> list[list[Any]]: ...

    def retire(self, targets: Mapping[str, Retired]) -> None: ...

    def retired(self, names: list[str]) -> dict[str, Retired]: ...

    def move_places(self, move: Callable[[Floats], Floats]) -> None:
        """Move the places of late fixes and of retired targets. NaN stands for no place."""

    def prune(self, seconds: float) -> None:
        """Delete the events, late fixes and retired targets that were stored longer ago."""

    def erase(self, name: str) -> int | None:
        """Delete a track's events, late fixes and retirement. Returns the count of events, or None if it had none."""

    def scrub(self) -> None:
        """Commit, and write the files anew, so that nothing that was deleted is left in them."""

    def check_epoch(self) -> None:
        """Raises if another copy of the region has opened the journal since."""

    def commit(self) -> None: ...

    def close(self) -> None:
        """Close it, and lose whatever was not committed."""
