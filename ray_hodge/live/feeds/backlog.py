"""What a feed has received and the sink has not yet taken."""

import asyncio
from collections.abc import Awaitable, Callable

from ray_hodge.formats.feeds.decoded import Decoded
from ray_hodge.formats.feeds.reasons import QUEUE_FULL

MAX_BYTES = 2**20  # as they came over the wire. The message that crosses this is still let in.
_LEAST_BYTES = 64  # so that empty messages fill it too


class Backlog:
    """Gathers while one batch is being stored, so batches grow with the load and keep their order."""

    def __init__(self) -> None:
        self._gathered = Decoded()
        self._when_stored: list[Callable[[], None]] = []
        self._bytes = 0
        self._closed = False
        self._added = asyncio.Event()
        self._taken = asyncio.Event()

    @property
    def full(self) -> bool:
        return self._bytes >= MAX_BYTES

    async def room(self) -> None:
        while self.full:
            self._taken.clear()
            await self._taken.wait()

    def add(self, decoded: Decoded, size: int, when_stored: Callable[[], None] | None = None) -> None:
        """The caller sees to it that there is room."""
        self._gathered.extend(decoded)
        self._bytes += max(size, _LEAST_BYTES)
        if when_stored:
            self._when_stored.append(when_stored)
        self._added.set()

    def add_or_drop(self, decoded: Decoded, size: int) -> None:
        """Add fixes if there is room, and else count them as dropped. It is for senders that cannot be made to wait."""
        if self.full:
            decoded.rejected[QUEUE_FULL] += len(decoded.records)
            decoded.records = []
        self.add(decoded, size)

    def close(self) -> None:
        self._closed = True
        self._added.set()

    async def drain(self, store: Callable[[Decoded], Awaitable[None]]) -> None:
        """Returns once it is closed and all is stored."""
        while self._bytes or not self._closed:
            await self._added.wait()
            batch, when_stored = self._gathered, self._when_stored
            self._gathered, self._when_stored, self._bytes = Decoded(), [], 0
            self._added.clear()
            self._taken.set()
            if batch.records or batch.rejected:
                await store(batch)
            for call in when_stored:
                call()
