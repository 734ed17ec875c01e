"""Server-sent events. A reader is a cursor into the homes' logs, so nothing is queued for it."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

from aiohttp import web

from ray_hodge.base.errors import EngineError
from ray_hodge.live.gateway_thread import GatewayThread
from ray_hodge.live.log_reader import USUAL_KINDS
from ray_hodge.live.server.guard import refusal
from ray_hodge.live.server.queries import kinds_in

MOST_READERS = 100
WRITE_SECONDS = 10  # after which a reader that takes nothing is dropped
_HEARTBEAT_SECONDS = 10
_RETRY_SECONDS = 0.2


class Events:
    def __init__(self, thread: GatewayThread) -> None:
        self._ask, self._reader = thread.ask, thread.log
        self._wakers: set[asyncio.Event] = set()
        self._closed = False
        loop = asyncio.get_running_loop()
        thread.gateway.on_event = lambda: self._closed or loop.call_soon_threadsafe(self._wake)

    def readers(self) -> int:
        return len(self._wakers)

    def close(self) -> None:
        self._closed = True
        self._wake()

    async def stream(self, request: web.Request) -> web.StreamResponse:
        if len(self._wakers) >= MOST_READERS:
            return refusal(503, f"{MOST_READERS} readers are connected already.")
        kinds = kinds_in(request.query) or USUAL_KINDS
        self._wakers.add(waker := asyncio.Event())
        try:
            if after := request.headers.get("Last-Event-ID") or request.query.get("after"):
                await self._ask(self._reader.check(after))  # while a refusal can still have its status
            else:
                after = await self._ask(self._reader.end())
            response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"})
            with suppress(ConnectionError, EngineError):
                await response.prepare(request)
                await self._follow(response, after, kinds, waker)
        except TimeoutError:
            if request.transport:
                request.transport.abort()
        finally:
            self._wakers.discard(waker)
        return response

    async def _follow(
        self, response: web.StreamResponse, after: str, kinds: Sequence[str], waker: asyncio.Event
    ) -> None:
        text = f"id: {after}\n\n"  # so that a reader that is cut off before its first event misses none
        while True:
            async with asyncio.timeout(WRITE_SECONDS):
                await response.write(text.encode())
            if self._closed and not self._reader.has_news(after):
                return
            waker.clear()
            if not self._reader.has_news(after):
                with suppress(TimeoutError):
                    await asyncio.wait_for(waker.wait(), _HEARTBEAT_SECONDS)
            page = await self._ask(self._reader.news(after))
            wanted = ((at, each.kind, self._reader.text_of(each)) for at, each in page.items if each.kind in kinds)
            text = "".join(f"id: {at}\nevent: {kind}\ndata: {record}\n\n" for at, kind, record in wanted) or ":\n\n"
            if page.after == after and self._reader.has_news(after):  # at a home that is down
                await asyncio.sleep(_RETRY_SECONDS)
            after = page.after

    def _wake(self) -> None:
        for waker in self._wakers:
            waker.set()
