"""What a client needs of a place where regions run."""

from typing import Protocol

from ray_hodge.region.messages import Envelope, Message


class Port(Protocol):
    """One client's connection to every region. Only `wake` may be called from a second thread."""

    address: int

    def now(self) -> float: ...

    def send(self, region: int, message: Message) -> None:
        """Hand a message over, without waiting. It leaves by the next `flush` or `receive`, and may be lost."""

    def flush(self) -> None: ...

    def receive(self, seconds: float) -> list[Envelope]:
        """What has come, as soon as anything has; or nothing, after this long or on `wake`."""

    def wake(self) -> None: ...


class Engine(Protocol):
    def connect(self) -> Port: ...

    def close(self) -> None:
        """End the regions, unless they are detached, and whatever was started for them."""
