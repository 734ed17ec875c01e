"""The buffer between a feed's task that receives records and its task that stores them."""

import asyncio
from collections.abc import Awaitable, Callable

from ray_hodge.formats.feeds.decoded import Decoded
from ray_hodge.formats.feeds.reasons import QUEUE_FULL

MAX_BYTES = 2**20  # as they came over the wire. The message that crosses this limit is still let in
_MIN_MESSAGE_BYTES = 64  # that each message counts as, so that empty ones fill the backlog too


class FeedBacklog:
    """The records that a feed has received and has not yet handed over to be stored.

    They gather while the previous batch is being stored, so batches grow with the load and keep their order.
    """

    def __init__(self) -> None:
        # The next batch. Its size is above 0 whenever a message has been added.
        self._gathered = Decoded()
        self._callbacks: list[Callable[[], None]] = []  # to call once it is stored
        self._bytes = 0

        self._is_closed = False
        self._added = asyncio.Event()  # wakes `drain`
        self._taken = asyncio.Event()  # wakes `wait_for_room`

    @property
    def is_full(self) -> bool:
        return self._bytes >= MAX_BYTES

    async def wait_for_room(self) -> None:
        """Wait until a feed's buffer of unstored records has room for another message."""
        while self.is_full:
            self._taken.clear()
            await self._taken.wait()

    def add(self, decoded: Decoded, size: int, when_stored: Callable[[], None] | None = None) -> None:
        """Buffer the records of a feed's message, of `size` bytes, until they are stored. There must be room."""
        self._gathered.extend(decoded)
        self._bytes += max(size, _MIN_MESSAGE_BYTES)
        if when_stored:
            self._callbacks.append(when_stored)
        self._added.set()

    def add_or_drop(self, decoded: Decoded, size: int) -> None:
        """Buffer a feed's records if there is room, and else count them as dropped, for senders that cannot wait."""
        if self.is_full:
            decoded.rejected[QUEUE_FULL] += len(decoded.records)
            decoded.records = []
        self.add(decoded, size)

    def close(self) -> None:
        self._is_closed = True
        self._added.set()

    async def drain(self, store: Callable[[Decoded], Awaitable[None]]) -> None:
        """Store a feed's buffered records batch by batch as they gather, until it is closed and all are stored."""
        while self._bytes or not self._is_closed:
            await self._added.wait()
            batch, callbacks = self._take_batch()
            if batch.records or batch.rejected:
                await store(batch)
            for callback in callbacks:
                callback()

    def _take_batch(self) -> tuple[Decoded, list[Callable[[], None]]]:
        """Empty a feed's buffer, and return its records with the callbacks that wait for them to be stored."""
        batch = self._gathered
        callbacks = self._callbacks

        self._gathered = Decoded()
        self._callbacks = []
        self._bytes = 0
        self._added.clear()
        self._taken.set()
        return batch, callbacks
