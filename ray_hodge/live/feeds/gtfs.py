"""GTFS-Realtime vehicle positions, polled over HTTP."""

import asyncio
import time

import aiohttp

from ray_hodge.formats.feeds.decoded import MAX_BODY, Decoded
from ray_hodge.formats.feeds.gtfs import decode_gtfs
from ray_hodge.formats.feeds.reasons import NO_GTFS, TOO_LONG
from ray_hodge.live.feeds.backlog import Backlog
from ray_hodge.live.feeds.base import Feed, FeedError

POLL_SECONDS = 30.0


class GtfsFeed(Feed):
    needs_degrees = True

    def __init__(self, name: str, url: str, every: float) -> None:
        super().__init__(name)
        self._url = url
        self.every = self._least_pause = every  # failing is no reason to ask more often

    async def _receive(self, backlog: Backlog) -> None:
        # A kept connection that the server closes between polls would look like a failure.
        connector = aiohttp.TCPConnector(force_close=True)
        async with aiohttp.ClientSession(connector=connector) as session:
            while True:
                await backlog.room()
                due = time.monotonic() + self.every
                body = await self._poll(session)
                if body is None:
                    backlog.add(Decoded.nothing(TOO_LONG), 0)
                    raise FeedError(f"the answer is over {MAX_BODY:,} bytes")
                decoded = decode_gtfs(body, time.time())
                backlog.add(decoded, len(body))
                if NO_GTFS in decoded.rejected:
                    raise FeedError("the answer is not GTFS-Realtime in protobuf")
                self._note_connected()
                await asyncio.sleep(due - time.monotonic())

    async def _poll(self, session: aiohttp.ClientSession) -> bytes | None:
        """Fetch the feed once. Return None if the body, once decompressed, is too long."""
        async with asyncio.timeout(POLL_SECONDS), session.get(self._url) as response:
            if response.status != 200:
                raise FeedError(f"the server answered with status {response.status}")
            body = bytearray()
            async for piece in response.content.iter_any():
                body += piece
                if len(body) > MAX_BODY:
                    return None
            return bytes(body)
