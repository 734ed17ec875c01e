"""What a home needs of its disk."""

from collections.abc import Iterator, Mapping
from typing import Any, Protocol

from ray_hodge.base.errors import UnavailableError
from ray_hodge.region.homes.visits import Event, Fixes, Read, ReadLate


class SupersededError(UnavailableError):
    """A later claim or incarnation has the journal, so this copy of its home will never open it again."""


class Journal(Protocol):
    """A home's durable log of fixes, targets and events.

    Writes last only once the engine commits them, which it does before it sends anything that followed from them.
    Any method may raise UnavailableError.
    """

    epoch: int  # counts the times that the journal has been opened
    last_event: int
    counts: dict[str, int]

    def entries(self) -> Iterator[dict[str, Any]]: ...

    def append(self, entry: dict[str, Any]) -> None: ...

    def clear(self) -> None:
        """Delete the entries."""

    def count(self, amounts: Mapping[str, int]) -> None: ...

    def add_events(self, events: list[Event]) -> None: ...

    def events(self, read: Read) -> list[list[Any]]: ...

    def classes(self) -> list[dict[str, Any]]: ...

    def add_late(self, fixes: Fixes) -> None: ...

    def late(self, read: ReadLate) -> list[list[Any]]: ...

    def retire(self, targets: list[tuple[str, float, int]]) -> None:
        """Keep each name's last time and count of trips."""

    def retired(self, names: list[str]) -> dict[str, tuple[float, int]]: ...

    def check_epoch(self) -> None:
        """Raises if another copy of the region has opened the journal since."""

    def commit(self) -> None: ...

    def close(self) -> None:
        """Close it, and lose whatever was not committed."""
