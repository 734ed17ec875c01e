"""What all feeds share: reconnecting, taking turns with other gateways, and storing what has come.

A running feed is two asyncio tasks with a `FeedBacklog` between them. One receives from the source and reconnects after
a failure. The other stores what has gathered. If storing is slow, the backlog fills, and the receiver stops reading.

A kind of feed only has to implement `_receive`, for the life of one connection.
"""

import asyncio
import os
import random
import socket
import ssl
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Protocol

from ray_hodge.base.errors import EngineError
from ray_hodge.base.notes import log
from ray_hodge.formats.feeds.decoded import Decoded
from ray_hodge.live.feeds.backlog import FeedBacklog

CONNECT_SECONDS = 10.0
LEASE_SECONDS = 5.0
RENEW_SECONDS = 1.0  # between two requests for the lease

# The pause before reconnecting doubles with each failure, from the first to the longest, in seconds.
FIRST_PAUSE = 0.5
LONGEST_PAUSE = 30.0
_MAX_DOUBLINGS = 32  # far beyond the longest pause. It only keeps the power from overflowing
_STEADY_SECONDS = 10  # a connection that ends sooner does not reset the pause
_MAX_RETRY_AFTER_SECONDS = 86_400  # the longest pause that the other end may ask for

# Asks to be the one gateway that takes the feed with some key, for so many seconds, and says whether that was granted.
Lease = Callable[[str, float], Awaitable[bool]]


class Sink(Protocol):
    """The place to which a feed hands its records to be stored."""

    async def store(self, decoded: Decoded) -> None:
        """Store records, and return once they are durable and the rejections are counted, however long that takes."""


class FeedError(Exception):
    """A connection to a feed or a recipient has failed. The message says why, and holds no secret."""

    retry_after = 0.0  # the seconds that the other end has asked us to wait


class MessageRefusedError(FeedError):
    """The recipient of an alert has refused this message for good, though it may take the next."""


class Feed(ABC):
    """A source of live fixes, such as an MQTT topic, which is read continuously and reconnected when it fails."""

    needs_degrees = False  # whether it can give only longitude and latitude
    _min_pause = 0.0  # seconds, before reconnecting

    def __init__(self, name: str) -> None:
        self.name = name  # holds no secret
        self.lease_key: str | None = None  # the same at each gateway, if they must take turns
        self.connected = False
        self.is_standby = False  # whether another gateway has the lease
        self.error: str | None = None  # the last failure, which stays when the connection is back

        self._connected_at = 0.0
        self._loss_logged = False  # so that an outage is logged once, and not at each attempt
        self._receiving: asyncio.Task[None] | None = None

    async def run(self, sink: Sink, lease: Lease | None = None) -> None:
        """Pass the source's records to a sink until cancelled, or until the source has ended and all are stored.

        A failure of the source is never raised, so any error is the sink's.
        """
        backlog = FeedBacklog()
        if self.lease_key and lease:
            receiving = asyncio.create_task(self._take_turns(backlog, self.lease_key, lease))
        else:
            receiving = asyncio.create_task(self._keep_receiving(backlog))
        receiving.add_done_callback(lambda _: backlog.close())
        self._receiving = receiving

        try:
            await backlog.drain(sink.store)
        finally:
            receiving.cancel()
            self.connected = False
            await asyncio.wait([receiving])

    def finish(self) -> None:
        """Stop reading from the feed's source. `run` returns once what has already come is stored."""
        if self._receiving:
            self._receiving.cancel()

    @abstractmethod
    async def _receive(self, backlog: FeedBacklog) -> None:
        """Connect once to a feed's source, and add the fixes that it sends to the backlog of those to be stored.

        It raises to have the connection tried again, and returns only if the source has ended for good.
        """

    async def _take_turns(self, backlog: FeedBacklog, key: str, lease: Lease) -> None:
        """Read a feed only while this gateway holds its lease, so that one gateway reads it and the others stand by."""
        receiving: asyncio.Task[None] | None = None
        try:
            while True:
                with suppress(EngineError):  # if no home can say who has the lease, every gateway stays as it is
                    if await lease(key, LEASE_SECONDS):
                        if not receiving:
                            receiving = asyncio.create_task(self._keep_receiving(backlog))
                        self.is_standby = False
                    elif not self.is_standby:
                        log.info(f"Another gateway takes the feed {self.name}, and this one stands by")
                        await _cancel_and_wait(receiving)
                        receiving = None
                        self.is_standby = True
                        self.connected = False
                await asyncio.sleep(RENEW_SECONDS)
        finally:
            await _cancel_and_wait(receiving)
            with suppress(EngineError):
                await lease(key, 0)  # gives it up, so that another gateway need not wait

    async def _keep_receiving(self, backlog: FeedBacklog) -> None:
        """Receive from the source until it ends for good, reconnecting with growing pauses after each failure."""
        failures = 0
        while True:
            try:
                await self._receive(backlog)
            except Exception as error:  # whatever a peer makes a library raise, the feed goes on
                was_steady = self.connected and time.monotonic() - self._connected_at >= _STEADY_SECONDS
                failures = 1 if was_steady else failures + 1
                self._note_lost(error)
                await asyncio.sleep(max(self._min_pause, pause_after(failures, error)))
            else:
                self.connected = False
                return

    def _note_connected(self) -> None:
        """Mark the feed as connected and log that, unless it is connected already."""
        if self.connected:
            return
        self.connected = True
        self._connected_at = time.monotonic()
        log.info(f"Feed {self.name} is {'back' if self._loss_logged else 'open'}")
        self._loss_logged = False

    def _note_lost(self, error: Exception) -> None:
        """Mark the feed as disconnected by an error, and warn of that once for each outage."""
        self.connected = False
        self.error = describe_error(error)
        if not self._loss_logged:
            log.warning(f"Feed {self.name} is down ({self.error}). Trying again until it is back.")
            self._loss_logged = True


async def _cancel_and_wait(task: asyncio.Task[None] | None) -> None:
    if task:
        task.cancel()
        await asyncio.wait([task])


def pause_after(failures: int, error: Exception | None = None) -> float:
    """Choose the seconds to wait after some failures in a row: a doubling pause, or more if the other end asked.

    The pause has jitter, so that servers which lost the same peer do not all return to it at once.
    """
    doublings = min(failures - 1, _MAX_DOUBLINGS)
    full_pause = min(LONGEST_PAUSE, FIRST_PAUSE * 2**doublings)
    jittered = full_pause * random.uniform(0.5, 1)
    retry_after = error.retry_after if isinstance(error, FeedError) else 0
    return max(jittered, retry_after)


def http_error(status: int, headers: Mapping[str, str]) -> FeedError:
    """Make the error for an unwanted HTTP status, with the wait that `Retry-After` asks for in seconds or as a date."""
    error = FeedError(f"the server answered with status {status}")
    text = headers.get("Retry-After", "").strip()
    with suppress(OverflowError, ValueError):
        error.retry_after = min(_parse_retry_after(text), _MAX_RETRY_AFTER_SECONDS)
    return error


def _parse_retry_after(text: str) -> float:
    if text.isdigit():
        return int(text)
    return parsedate_to_datetime(text).timestamp() - time.time()


def describe_error(error: BaseException) -> str:
    """Describe a connection's error in our own words, as a library's message may quote the URL with its key."""
    # aiohttp wraps the errors of the socket and of TLS.
    cause = getattr(error, "os_error", None) or getattr(error, "certificate_error", error)
    match cause:
        case FeedError():
            return str(error)
        case TimeoutError():
            return "no answer in time"
        case ssl.SSLCertVerificationError():
            return f"its certificate is not trusted: {cause.verify_message}"
        case ssl.SSLError():
            return "TLS failed"
        case socket.gaierror():
            return "the host's name cannot be resolved"
        case OSError(errno=int(number)):
            return os.strerror(number).lower()
        case _:
            return f"the connection failed with {type(error).__name__}"
