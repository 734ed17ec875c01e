"""What all feeds share: one task receives and reconnects, another stores, and a backlog lies between."""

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
from ray_hodge.live.feeds.backlog import Backlog

CONNECT_SECONDS = 10.0
FIRST_PAUSE = 0.5
LONGEST_PAUSE = 30.0
LEASE_SECONDS, RENEW_SECONDS = 5.0, 1.0
_LONGEST_WAIT = 86_400  # that the other end may ask for
_STEADY_SECONDS = 10  # a connection that ends sooner does not reset the back-off


Lease = Callable[[str, float], Awaitable[bool]]  # asks to be the one who takes a feed, for so many seconds


class Sink(Protocol):
    async def store(self, decoded: Decoded) -> None:
        """Returns once the records are durable and the rejections counted, however long that takes."""


class FeedError(Exception):
    """Why a connection ended, in words that hold no secret."""

    retry_after = 0.0  # seconds, that the other end has asked for


class MessageRefusedError(FeedError):
    """The other end will never take this message, though it may take the next."""


class Feed(ABC):
    needs_degrees = False  # whether it can give only longitude and latitude
    _least_pause = 0.0

    def __init__(self, name: str) -> None:
        self.name = name  # holds no secret
        self.key: str | None = None  # the same at each gateway, if they must take turns
        self.connected = self.stands_by = False
        self.error: str | None = None  # the last failure, which stays when the connection is back
        self._connected_at = 0.0
        self._loss_logged = False
        self._receiving: asyncio.Task[None] | None = None

    async def run(self, sink: Sink, lease: Lease | None = None) -> None:
        """Feed the sink until cancelled, or until the source has ended and all is stored. Only the sink may raise."""
        backlog = Backlog()
        work = self._take_turns(backlog, self.key, lease) if self.key and lease else self._keep_receiving(backlog)
        receiving = self._receiving = asyncio.create_task(work)
        receiving.add_done_callback(lambda _: backlog.close())
        try:
            await backlog.drain(sink.store)
        finally:
            receiving.cancel()
            self.connected = False
            await asyncio.wait([receiving])

    def finish(self) -> None:
        """Take no more from the source. `run` returns once what has come is stored."""
        if self._receiving:
            self._receiving.cancel()

    @abstractmethod
    async def _receive(self, backlog: Backlog) -> None:
        """One connection. It raises to be tried again, and returns if the source has ended for good."""

    async def _take_turns(self, backlog: Backlog, key: str, lease: Lease) -> None:
        """Receive while this gateway has the lease. If nobody can say who has it, all stay as they are."""
        receiving: asyncio.Task[None] | None = None
        try:
            while True:
                with suppress(EngineError):
                    if await lease(key, LEASE_SECONDS):
                        receiving, self.stands_by = (
                            receiving or asyncio.create_task(self._keep_receiving(backlog)),
                            False,
                        )
                    elif not self.stands_by:
                        log.info(f"Another gateway takes the feed {self.name}, and this one stands by")
                        await _ended(receiving)
                        receiving, self.stands_by, self.connected = None, True, False
                await asyncio.sleep(RENEW_SECONDS)
        finally:
            await _ended(receiving)
            with suppress(EngineError):
                await lease(key, 0)

    async def _keep_receiving(self, backlog: Backlog) -> None:
        failures = 0
        while True:
            try:
                await self._receive(backlog)
            except Exception as error:  # whatever a peer makes a library raise, the feed goes on
                steady = self.connected and time.monotonic() - self._connected_at >= _STEADY_SECONDS
                failures = 1 if steady else failures + 1
                self._note_lost(error)
                await asyncio.sleep(max(self._least_pause, pause_after(failures, error)))
            else:
                self.connected = False
                return

    def _note_connected(self) -> None:
        if not self.connected:
            self.connected, self._connected_at = True, time.monotonic()
            log.info(f"Feed {self.name} is {'back' if self._loss_logged else 'open'}")
            self._loss_logged = False

    def _note_lost(self, error: Exception) -> None:
        self.connected, self.error = False, in_words(error)
        if not self._loss_logged:
            log.warning(f"Feed {self.name} is down ({self.error}). Trying again until it is back.")
            self._loss_logged = True


async def _ended(task: asyncio.Task[None] | None) -> None:
    if task:
        task.cancel()
        await asyncio.wait([task])


def pause_after(failures: int, error: Exception | None = None) -> float:
    """Jittered, so that servers which lost the same peer do not all return to it at once."""
    pause = min(LONGEST_PAUSE, FIRST_PAUSE * 2 ** min(failures - 1, 32)) * random.uniform(0.5, 1)
    return max(pause, error.retry_after if isinstance(error, FeedError) else 0)


def refusal_of(status: int, headers: Mapping[str, str]) -> FeedError:
    """The error for an HTTP answer, with its `Retry-After` in seconds or as a date."""
    error, text = FeedError(f"the server answered with status {status}"), headers.get("Retry-After", "").strip()
    with suppress(OverflowError, ValueError):
        seconds = int(text) if text.isdigit() else parsedate_to_datetime(text).timestamp() - time.time()
        error.retry_after = min(seconds, _LONGEST_WAIT)
    return error


def in_words(error: BaseException) -> str:
    """Describe an error in our own words, as a library's message may quote the URL with its key."""
    match getattr(error, "os_error", None) or getattr(error, "certificate_error", error):  # aiohttp wraps these
        case FeedError():
            return str(error)
        case TimeoutError():
            return "no answer in time"
        case ssl.SSLCertVerificationError() as cause:
            return f"its certificate is not trusted: {cause.verify_message}"
        case ssl.SSLError():
            return "TLS failed"
        case socket.gaierror():
            return "the host's name cannot be resolved"
        case OSError(errno=int(number)):
            return os.strerror(number).lower()
        case _:
            return f"the connection failed with {type(error).__name__}"
