"""What a client needs of an engine, which is where regions run."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

from ray_hodge.engine.recovery_store import RecoveryStore
from ray_hodge.region.messages import Envelope, Message


class Port(Protocol):
    """One client's connection to every region. Only `wake` may be called from a second thread."""

    address: int

    def now(self) -> float: ...

    def send(self, region: int, message: Message) -> None:
        """Hand a message over, without waiting. It leaves by the next `flush` or `receive`, and may be lost."""

    def flush(self) -> None: ...

    def receive(self, seconds: float) -> list[Envelope]:
        """Wait for envelopes, and return those that have come; or none, after this long or on `wake`."""

    def wake(self) -> None: ...


class EngineAccess(Protocol):
    """A task's access to regions that another client has started. Closing it leaves them running."""

    def connect(self) -> Port: ...

    def close(self) -> None: ...


EngineHandle: TypeAlias = Callable[[], EngineAccess]  # which can be handed to a task of the same engine


class Engine(Protocol):
    """The running regions of one network."""

    @property
    def recovery_store(self) -> RecoveryStore: ...

    def connect(self) -> Port: ...

    def task_handle(self) -> EngineHandle: ...

    def close(self) -> None:
        """End the regions, unless they are detached, and whatever was started for them."""
