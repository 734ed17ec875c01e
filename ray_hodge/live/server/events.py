"""Streaming live events, such as trips and alerts, to HTTP clients as server-sent events.

A reader is only a cursor into the homes' logs, so nothing is queued for it, and a slow reader holds up no other. Each
event's id is the cursor after it, with which a reader that was cut off can resume.
"""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

from aiohttp import web

from ray_hodge.base.errors import EngineError
from ray_hodge.live.gateway_thread import GatewayThread
from ray_hodge.live.log_reader import DEFAULT_KINDS, Page
from ray_hodge.live.server.guard import error_response
from ray_hodge.live.server.queries import parse_kinds

MAX_READERS = 100
WRITE_SECONDS = 10  # after which a reader that takes nothing is dropped
_HEARTBEAT_SECONDS = 10
_RETRY_SECONDS = 0.2  # for a home that has events but is down
_HEARTBEAT = ":\n\n"  # an empty comment, which readers ignore
_STREAM_HEADERS = {"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}


class EventStreams:
    """Serves `GET /events`, which keeps sending each connected reader the log's new events."""

    def __init__(self, thread: GatewayThread) -> None:
        self._ask = thread.ask
        self._log = thread.log
        self._wakers: set[asyncio.Event] = set()  # one for each reader, which is set when there may be news
        self._is_closed = False

        loop = asyncio.get_running_loop()

        def on_event() -> None:  # runs on the gateway's thread
            if not self._is_closed:
                loop.call_soon_threadsafe(self._wake_readers)

        thread.gateway.on_event = on_event

    def count_readers(self) -> int:
        return len(self._wakers)

    def close(self) -> None:
        """Have each event stream end once its reader has had all the events that are known."""
        self._is_closed = True
        self._wake_readers()

    async def stream(self, request: web.Request) -> web.StreamResponse:
        """Send one reader server-sent events, until it leaves or stops reading, or the server stops."""
        if len(self._wakers) >= MAX_READERS:
            return error_response(503, f"{MAX_READERS} readers are connected already.")
        kinds = parse_kinds(request.query) or DEFAULT_KINDS

        waker = asyncio.Event()
        self._wakers.add(waker)
        try:
            after = await self._first_cursor(request)  # while a refusal can still have its status
            response = web.StreamResponse(headers=_STREAM_HEADERS)
            with suppress(ConnectionError, EngineError):
                await response.prepare(request)
                await self._follow_log(response, after, kinds, waker)
        except TimeoutError:  # the reader takes nothing
            if request.transport:
                request.transport.abort()
        finally:
            self._wakers.discard(waker)
        return response

    async def _first_cursor(self, request: web.Request) -> str:
        """Find where a reader's stream starts: at the cursor that it gives, once checked, or else at the log's end."""
        after = request.headers.get("Last-Event-ID") or request.query.get("after")
        if not after:
            return await self._ask(self._log.end_cursor())
        await self._ask(self._log.check_cursor(after))
        return after

    async def _follow_log(
        self, response: web.StreamResponse, after: str, kinds: Sequence[str], waker: asyncio.Event
    ) -> None:
        """Write the events after a cursor to a response as they come, until the server stops and none is left."""
        text = f"id: {after}\n\n"  # so that a reader that is cut off before its first event misses none
        while True:
            async with asyncio.timeout(WRITE_SECONDS):
                await response.write(text.encode())
            if self._is_closed and not self._log.has_news(after):
                return

            waker.clear()
            if not self._log.has_news(after):
                with suppress(TimeoutError):
                    await asyncio.wait_for(waker.wait(), _HEARTBEAT_SECONDS)

            page = await self._ask(self._log.news(after))
            text = self._format_events(page, kinds) or _HEARTBEAT
            is_stuck = page.after == after and self._log.has_news(after)  # the news is at a home that is down
            if is_stuck:
                await asyncio.sleep(_RETRY_SECONDS)
            after = page.after

    def _format_events(self, page: Page, kinds: Sequence[str]) -> str:
        """Write the events of the wanted kinds in a page of the log as the text of server-sent events."""
        return "".join(
            f"id: {cursor}\nevent: {event.kind}\ndata: {self._log.event_json(event)}\n\n"
            for cursor, event in page.items
            if event.kind in kinds
        )

    def _wake_readers(self) -> None:
        for waker in self._wakers:
            waker.set()
