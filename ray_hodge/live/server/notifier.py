"""Sending each alert to a recipient, at least once and in order.

A notifier reads the log like any other client, so a slow recipient never holds fixes up. The homes store its cursor as
a bookmark, which moves past an alert only once the recipient has taken it or refused it for good. They also lease the
recipient to one gateway at a time. So another gateway, or this one after a restart, goes on from the same place.
"""

import asyncio
import time
from contextlib import suppress
from typing import Any

from ray_hodge.base.errors import EngineError
from ray_hodge.base.notes import log
from ray_hodge.live.cursors import START
from ray_hodge.live.feeds.base import MessageRefusedError, describe_error, pause_after
from ray_hodge.live.gateway_thread import GatewayThread
from ray_hodge.live.log_reader import Page
from ray_hodge.live.notices import make_notice
from ray_hodge.live.server.recipients import SEND_SECONDS, Recipient

_LEASE_SECONDS = SEND_SECONDS + 5  # it is renewed before each notice, and must outlast the sending of that
_POLL_SECONDS = 0.1  # between two looks for new events
_RETRY_SECONDS = 1  # between two turns
_BOOKMARK_SECONDS = 60  # after which the cursor is stored even though nothing was sent


class Notifier:
    """Sends the logged alerts to one recipient, such as a webhook, whenever this gateway holds the lease to do so."""

    def __init__(self, thread: GatewayThread, recipient: Recipient) -> None:
        self._ask = thread.ask
        self._log = thread.log
        self._gateway = thread.gateway
        self._recipient = recipient
        self._failures = 0  # since a notice was last sent

    async def begin(self) -> None:
        """Set a new recipient's bookmark at the end of the log, so that it gets the alerts from there on."""
        await self._move_bookmark()

    async def run(self) -> None:
        """Keep sending a recipient its alerts until cancelled, whenever this gateway holds the lease to do so."""
        try:
            while True:
                with suppress(EngineError):
                    await self._take_turn()
                await asyncio.sleep(_RETRY_SECONDS)
        finally:
            with suppress(EngineError):
                await self._acquire_lease(0)  # gives it up

    async def _take_turn(self) -> None:
        """Send a recipient its waiting alerts and then new ones, until one fails or this gateway lacks the lease."""
        if not await self._acquire_lease():
            return

        after = await self._move_bookmark()
        bookmarked_at = time.monotonic()
        while True:
            while not self._log.has_news(after):
                await asyncio.sleep(_POLL_SECONDS)
            page = await self._ask(self._log.news(after))
            if not await self._send_page(page):
                return

            after = page.after
            if time.monotonic() - bookmarked_at > _BOOKMARK_SECONDS:
                after = await self._move_bookmark(after)
                bookmarked_at = time.monotonic()
            await asyncio.sleep(_POLL_SECONDS)

    async def _send_page(self, page: Page) -> bool:
        """Send a recipient the alerts in a page of events, saving progress after each.

        Returns whether all are dealt with.
        """
        for cursor, event in page.items:
            notice = make_notice(event, self._log)
            if not notice:
                continue
            if not await self._acquire_lease():
                return False
            if not await self._send_notice(notice):
                return False
            await self._move_bookmark(cursor)
        return True

    async def _send_notice(self, notice: dict[str, Any]) -> bool:
        """Try once to send a notice, and say whether it is dealt with: taken by the recipient, or refused for good.

        After any other failure it pauses. The event is then read from the log again, as it may have been erased.
        """
        recipient = self._recipient
        name = recipient.name
        try:
            await recipient.send(notice)
        except MessageRefusedError as error:
            if not recipient.skipped:
                log.warning(f"{name} refused an alert ({error}). Check its format. /status counts those skipped.")
            recipient.skipped += 1
            recipient.error = None
            return True
        except Exception as error:  # whatever a peer makes a library raise
            reason = describe_error(error)
            if not recipient.error:
                log.warning(f"alerts cannot be sent to {name} ({reason}). They wait until it is back.")
            recipient.error = reason
            self._failures += 1
            await asyncio.sleep(pause_after(self._failures, error))
            return False

        recipient.error = None
        recipient.sent += 1
        self._failures = 0
        return True

    async def _acquire_lease(self, seconds: float = _LEASE_SECONDS) -> bool:
        return await self._ask(self._gateway.acquire_lease(f"notify {self._recipient.key}", seconds))

    async def _move_bookmark(self, after: str = START) -> str:
        """Save how far through the event log a recipient's alerts have been sent, and return that position.

        With no cursor given, it is only read.
        """
        return await self._ask(self._log.move_bookmark(self._recipient.key, after))
