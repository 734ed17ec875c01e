"""Sending alerts to a recipient, at least once. It reads the log like any client, so it never holds fixes up."""

import asyncio
import time
from contextlib import suppress
from typing import Any

from ray_hodge.base.errors import EngineError
from ray_hodge.base.notes import log
from ray_hodge.live.feeds.base import MessageRefusedError, in_words, pause_after
from ray_hodge.live.gateway_thread import GatewayThread
from ray_hodge.live.notices import notice_of
from ray_hodge.live.server.recipients import SEND_SECONDS, Recipient

_LEASE_SECONDS = SEND_SECONDS + 5
_POLL_SECONDS, _RETRY_SECONDS = 0.1, 1
_BOOKMARK_SECONDS = 60  # after which the cursor is stored even though nothing was sent


class Notifier:
    """The homes store its cursor, and let one gateway at a time have it."""

    def __init__(self, thread: GatewayThread, recipient: Recipient) -> None:
        self._ask, self._log, self._gateway, self._to = thread.ask, thread.log, thread.gateway, recipient
        self._failures = 0

    async def begin(self) -> None:
        """Mark the end of the log, if the recipient is new. It gets the alerts from there on."""
        await self._ask(self._log.bookmark(self._to.key))

    async def run(self) -> None:
        """Send alerts whenever this gateway has the lease, until cancelled."""
        try:
            while True:
                with suppress(EngineError):
                    await self._take_turn()
                await asyncio.sleep(_RETRY_SECONDS)
        finally:
            with suppress(EngineError):
                await self._hold(0)

    async def _take_turn(self) -> None:
        """Send alerts for as long as this gateway has the lease."""
        if not await self._hold():
            return
        after, stored = await self._ask(self._log.bookmark(self._to.key)), time.monotonic()
        while True:
            while not self._log.has_news(after):
                await asyncio.sleep(_POLL_SECONDS)
            page = await self._ask(self._log.news(after))
            for cursor, event in page.items:
                notice = notice_of(event, self._log)
                if notice:
                    if not (await self._hold() and await self._send(notice)):
                        return
                    await self._ask(self._log.bookmark(self._to.key, cursor))
            after = page.after
            if time.monotonic() - stored > _BOOKMARK_SECONDS:
                after, stored = await self._ask(self._log.bookmark(self._to.key, after)), time.monotonic()
            await asyncio.sleep(_POLL_SECONDS)

    async def _hold(self, seconds: float = _LEASE_SECONDS) -> bool:
        return await self._ask(self._gateway.hold(f"notify {self._to.key}", seconds))

    async def _send(self, notice: dict[str, Any]) -> bool:
        """Try once, and pause after a failure. The event is then read again, as it may have been erased."""
        to = self._to
        try:
            await to.send(notice)
        except MessageRefusedError as error:
            if not to.skipped:
                log.warning(f"{to.name} refused an alert ({error}). Check its format. /status counts those skipped.")
            to.skipped += 1
            to.error = None
            return True
        except Exception as error:  # whatever a peer makes a library raise
            if not to.error:
                log.warning(f"alerts cannot be sent to {to.name} ({in_words(error)}). They wait until it is back.")
            to.error, self._failures = in_words(error), self._failures + 1
            await asyncio.sleep(pause_after(self._failures, error))
            return False
        to.error, to.sent, self._failures = None, to.sent + 1, 0
        return True
