"""What all feeds share: one task receives and reconnects, another stores, and a backlog lies between."""

import asyncio
import os
import random
import socket
import ssl
import time
from abc import ABC, abstractmethod
from typing import Protocol

from ray_hodge.base.notes import log
from ray_hodge.formats.feeds.decoded import Decoded
from ray_hodge.live.feeds.backlog import Backlog

CONNECT_SECONDS = 10.0
FIRST_PAUSE = 0.5
LONGEST_PAUSE = 30.0
_STEADY_SECONDS = 10  # a connection that ends sooner does not reset the back-off


class Sink(Protocol):
    async def store(self, decoded: Decoded) -> None:
        """Returns once the records are durable and the rejections counted, however long that takes."""


class FeedError(Exception):
    """Why a connection ended, in words that hold no secret."""


class Feed(ABC):
    needs_degrees = False  # whether it can give only longitude and latitude
    _least_pause = 0.0

    def __init__(self, name: str) -> None:
        self.name = name  # holds no secret
        self.connected = False
        self.error: str | None = None  # the last failure, which stays when the connection is back
        self._connected_at = 0.0
        self._loss_logged = False
        self._receiving: asyncio.Task[None] | None = None

    async def run(self, sink: Sink) -> None:
        """Feed the sink until cancelled, or until the source has ended and all is stored. Only the sink may raise."""
        backlog = Backlog()
        receiving = self._receiving = asyncio.create_task(self._keep_receiving(backlog))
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

    async def _keep_receiving(self, backlog: Backlog) -> None:
        failures = 0
        while True:
            try:
                await self._receive(backlog)
            except Exception as error:  # whatever a peer makes a library raise, the feed goes on
                steady = self.connected and time.monotonic() - self._connected_at >= _STEADY_SECONDS
                failures = 1 if steady else failures + 1
                self._note_lost(error)
                await asyncio.sleep(max(self._least_pause, pause_after(failures)))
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


def pause_after(failures: int) -> float:
    """Jittered, so that servers which lost the same peer do not all return to it at once."""
    return min(LONGEST_PAUSE, FIRST_PAUSE * 2 ** min(failures - 1, 32)) * random.uniform(0.5, 1)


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
