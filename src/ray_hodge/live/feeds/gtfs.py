"""GTFS-Realtime vehicle positions, polled over HTTP."""

import asyncio
import time
from typing import Any

import aiohttp
from google.protobuf.message import DecodeError
from google.transit.gtfs_realtime_pb2 import FeedMessage

from ray_hodge.live.decoded import MAX_BODY, Decoded
from ray_hodge.live.feeds.backlog import Backlog
from ray_hodge.live.feeds.base import Feed, FeedError
from ray_hodge.live.reasons import NO_GTFS, NO_ID, NO_POSITION, TOO_LONG

POLL_SECONDS = 30.0


def decode_gtfs(data: bytes, now: float) -> Decoded:
    try:
        message = FeedMessage.FromString(data)
    except (DecodeError, UnicodeDecodeError):
        return Decoded.nothing(NO_GTFS)
    if not message.HasField("header") and not message.entity:
        return Decoded.nothing(NO_GTFS)
    decoded = Decoded()
    for entity in message.entity:
        report, place = entity.vehicle, entity.vehicle.position
        if entity.is_deleted or not (place.HasField("longitude") and place.HasField("latitude")):
            decoded.rejected[NO_POSITION] += 1
        elif track := report.vehicle.id or report.vehicle.label or entity.id:
            when = report.timestamp or message.header.timestamp or now
            decoded.records.append({"track": _text(track), "time": when, "lon": place.longitude, "lat": place.latitude})
        else:
            decoded.rejected[NO_ID] += 1
    return decoded


def _text(name: Any) -> str:
    """Protobuf gives bytes for a string that is not UTF-8."""
    return name.decode(errors="backslashreplace") if isinstance(name, bytes) else name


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
        """None if the body, once decompressed, is too long."""
        async with asyncio.timeout(POLL_SECONDS), session.get(self._url) as response:
            if response.status != 200:
                raise FeedError(f"the server answered with status {response.status}")
            body = bytearray()
            async for piece in response.content.iter_any():
                body += piece
                if len(body) > MAX_BODY:
                    return None
            return bytes(body)
