"""GTFS-Realtime vehicle positions, polled over HTTP."""

import asyncio
import time

import aiohttp
from yarl import URL

from ray_hodge.formats.feeds.decoded import MAX_BODY, Decoded
from ray_hodge.formats.feeds.gtfs import decode_gtfs
from ray_hodge.formats.feeds.reasons import NO_GTFS, TOO_LONG
from ray_hodge.live.feeds.backlog import Backlog
from ray_hodge.live.feeds.base import Feed, FeedError, refusal_of

POLL_SECONDS = 30.0
_MOST_REDIRECTS = 10


class GtfsFeed(Feed):
    needs_degrees = True

    def __init__(self, name: str, url: str, every: float, headers: dict[str, str]) -> None:
        super().__init__(name)
        self._url, self._headers = url, headers
        self._shared_labels: set[str] = set()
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
                decoded = decode_gtfs(body, time.time(), self._shared_labels)
                backlog.add(decoded, len(body))
                if NO_GTFS in decoded.rejected:
                    raise FeedError("the answer is not GTFS-Realtime in protobuf")
                self._note_connected()
                await asyncio.sleep(due - time.monotonic())

    async def _poll(self, session: aiohttp.ClientSession) -> bytes | None:
        """Fetch the feed once. Return None if the body, once decompressed, is too long."""
        async with asyncio.timeout(POLL_SECONDS), await self._get(session) as response:
            if response.status != 200:
                raise refusal_of(response.status, response.headers)
            body = bytearray()
            async for piece in response.content.iter_any():
                body += piece
                if len(body) > MAX_BODY:
                    return None
            return bytes(body)

    async def _get(self, session: aiohttp.ClientSession) -> aiohttp.ClientResponse:
        """Follow redirects. The headers hold keys, so they go to no other origin."""
        url = first = URL(self._url)
        for _ in range(_MOST_REDIRECTS):
            headers = self._headers if url.origin() == first.origin() else {}
            response = await session.get(url, headers=headers, allow_redirects=False)
            if response.status not in (301, 302, 303, 307, 308) or "Location" not in response.headers:
                return response
            url = url.join(URL(response.headers["Location"]))
            response.close()
        raise FeedError("the server redirects in a circle")
