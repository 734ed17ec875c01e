"""The interfaces through which a client uses an engine, which is whatever runs the regions."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

from ray_hodge.engine.recovery_store import RecoveryStore
from ray_hodge.region.messages import Envelope, Message


class Port(Protocol):
    """One client's connection to every region. Only `wake` may be called from a second thread."""

    address: int  # of the client. It is negative, whereas a region's address is its number

    def now(self) -> float:
        """Return the engine's time in seconds, by which a client measures its time-outs. It may be simulated."""

    def send(self, region: int, message: Message) -> None:
        """Queue a message for a region without waiting. It leaves by the next `flush` or `receive`, and may be lost."""

    def flush(self) -> None:
        """Send the queued messages to their regions."""

    def receive(self, seconds: float) -> list[Envelope]:
        """Wait for messages from the regions and return them. The list is empty after a time-out or a `wake`."""

    def wake(self) -> None:
        """Make a `receive` that is waiting on another thread return early."""


class EngineAccess(Protocol):
    """A task's access to regions that another client has started. Closing it leaves them running."""

    def connect(self) -> Port: ...

    def close(self) -> None: ...


# Opens an engine's regions to a task. It can be handed to any task that the same engine runs.
EngineHandle: TypeAlias = Callable[[], EngineAccess]


class Engine(Protocol):
    """The running regions of one network, to which clients can connect."""

    @property
    def recovery_store(self) -> RecoveryStore: ...

    def connect(self) -> Port: ...

    def task_handle(self) -> EngineHandle:
        """Make a handle with which a task, perhaps in another process, can connect to the same regions."""

    def close(self) -> None:
        """Shut down the regions and whatever was started for them, unless they are detached to outlive their client."""
