"""The feed that polls a URL for GTFS-Realtime vehicle positions."""

import asyncio
import time

import aiohttp
from yarl import URL

from ray_hodge.formats.feeds.decoded import MAX_BODY, Decoded
from ray_hodge.formats.feeds.gtfs import decode_gtfs
from ray_hodge.formats.feeds.reasons import NO_GTFS, TOO_LONG
from ray_hodge.live.feeds.backlog import FeedBacklog
from ray_hodge.live.feeds.base import Feed, FeedError, http_error

POLL_SECONDS = 30.0  # the timeout of one poll
_MAX_REDIRECTS = 10
_REDIRECT_STATUSES = 301, 302, 303, 307, 308


class GtfsFeed(Feed):
    """A feed that fetches GTFS-Realtime vehicle positions over HTTP, at a fixed interval."""

    needs_degrees = True

    def __init__(self, name: str, url: str, interval: float, headers: dict[str, str]) -> None:
        super().__init__(name)
        self._url = url
        self._headers = headers
        self._interval = interval  # in seconds, from the start of one poll to that of the next
        self._min_pause = interval  # failing is no reason to ask more often
        self._shared_labels: set[str] = set()  # that several vehicles have had. The decoder keeps them across polls

    async def _receive(self, backlog: FeedBacklog) -> None:
        # A kept connection that the server closes between polls would look like a failure.
        connector = aiohttp.TCPConnector(force_close=True)
        async with aiohttp.ClientSession(connector=connector) as session:
            while True:
                await backlog.wait_for_room()
                next_poll = time.monotonic() + self._interval
                await self._poll(session, backlog)
                self._note_connected()
                await asyncio.sleep(next_poll - time.monotonic())

    async def _poll(self, session: aiohttp.ClientSession, backlog: FeedBacklog) -> None:
        """Fetch the vehicles' positions once, and add them to the backlog. A bad answer is counted, and then raised."""
        body = await self._fetch_body(session)
        if body is None:
            backlog.add(Decoded.of_rejection(TOO_LONG), 0)
            raise FeedError(f"the answer is over {MAX_BODY:,} bytes")

        decoded = decode_gtfs(body, time.time(), self._shared_labels)
        backlog.add(decoded, len(body))
        if NO_GTFS in decoded.rejected:
            raise FeedError("the answer is not GTFS-Realtime in protobuf")

    async def _fetch_body(self, session: aiohttp.ClientSession) -> bytes | None:
        """Download the body at the feed's URL, or return None if it is too long once it is decompressed."""
        async with asyncio.timeout(POLL_SECONDS), await self._follow_redirects(session) as response:
            if response.status != 200:
                raise http_error(response.status, response.headers)
            body = bytearray()
            async for chunk in response.content.iter_any():
                body += chunk
                if len(body) > MAX_BODY:
                    return None
            return bytes(body)

    async def _follow_redirects(self, session: aiohttp.ClientSession) -> aiohttp.ClientResponse:
        """Request the feed's URL, and follow any redirects. The headers hold keys, so they go to no other origin."""
        first_url = URL(self._url)
        url = first_url
        for _ in range(_MAX_REDIRECTS):
            headers = self._headers if url.origin() == first_url.origin() else {}
            response = await session.get(url, headers=headers, allow_redirects=False)
            if response.status not in _REDIRECT_STATUSES or "Location" not in response.headers:
                return response
            url = url.join(URL(response.headers["Location"]))
            response.close()
        raise FeedError("the server redirects in a circle")
