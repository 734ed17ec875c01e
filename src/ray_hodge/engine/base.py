"""What the client needs of a place where regions run."""

from typing import Protocol

from ray_hodge.region.messages import Message


class Engine(Protocol):
    def send(self, region: int, message: Message) -> None:
        """Hand a message to a region, without waiting."""

    def receive(self) -> list[Message]:
        """The next messages for the client. Raises EngineError if none can come, or none comes in time."""

    def close(self) -> None:
        """End the regions, and whatever was started for them."""
