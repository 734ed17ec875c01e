"""AIS from a TCP server, or from datagrams sent to us."""

import asyncio
import ipaddress
import socket
import time
from contextlib import suppress

from ray_hodge.base.notes import log
from ray_hodge.formats.feeds.nmea import MAX_LINE, AisDecoder
from ray_hodge.live.feeds.backlog import Backlog
from ray_hodge.live.feeds.base import CONNECT_SECONDS, Feed, FeedError
from ray_hodge.live.feeds.line_splitter import LineSplitter
from ray_hodge.live.feeds.waiting import readable

SILENT_SECONDS = 300.0  # a ship at anchor reports every three minutes
_READ_BYTES = 2**16
_DATAGRAMS_A_TURN = 256
_KERNEL_BUFFER = 2**22  # what the kernel drops cannot be counted, so ask it for room


class _AisFeed(Feed):
    needs_degrees = True

    def __init__(self, name: str, host: str, port: int) -> None:
        super().__init__(name)
        self.host, self.port = host, port


class AisTcpFeed(_AisFeed):
    async def _receive(self, backlog: Backlog) -> None:
        async with asyncio.timeout(CONNECT_SECONDS):
            reader, writer = await asyncio.open_connection(self.host, self.port)
        try:
            self._note_connected()
            lines, decoder = LineSplitter(MAX_LINE), AisDecoder()
            while True:
                await backlog.room()
                piece = await _read(reader)
                backlog.add(decoder.decode(lines.split(piece), time.time()), len(piece))
                if not piece:
                    raise FeedError("the other end closed the connection")
        finally:
            writer.transport.abort()


class AisUdpFeed(_AisFeed):
    async def _receive(self, backlog: Backlog) -> None:
        async with asyncio.timeout(CONNECT_SECONDS):
            found = await asyncio.get_running_loop().getaddrinfo(self.host, self.port, type=socket.SOCK_DGRAM)
        family, kind, _, _, address = min(found, key=lambda each: each[0])  # IPv4, if the name has both
        with socket.socket(family, kind) as listener:
            listener.setblocking(False)
            with suppress(OSError):
                listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _KERNEL_BUFFER)
            listener.bind(address)
            if not ipaddress.ip_address(address[0]).is_loopback:
                log.warning(f"UDP carries no token, so whoever can reach {self.name} can send fixes. Use a firewall.")
            self._note_connected()
            decoder = AisDecoder()
            while True:
                await readable(listener.fileno())
                with suppress(BlockingIOError):
                    for _ in range(_DATAGRAMS_A_TURN):
                        data, sender = listener.recvfrom(_READ_BYTES)
                        backlog.add_or_drop(decoder.decode(data.splitlines(), time.time(), sender[0]), len(data))


async def _read(reader: asyncio.StreamReader) -> bytes:
    try:
        async with asyncio.timeout(SILENT_SECONDS):
            return await reader.read(_READ_BYTES)
    except TimeoutError:
        raise FeedError(f"silent for {SILENT_SECONDS:g} s") from None
