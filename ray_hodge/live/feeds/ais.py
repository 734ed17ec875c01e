"""The feeds that take ships' AIS messages, from a TCP server or from UDP datagrams that are sent to us."""

import asyncio
import ipaddress
import socket
import time
from contextlib import suppress

from ray_hodge.base.notes import log
from ray_hodge.formats.feeds.nmea import MAX_LINE, AisDecoder
from ray_hodge.live.feeds.backlog import FeedBacklog
from ray_hodge.live.feeds.base import CONNECT_SECONDS, Feed, FeedError
from ray_hodge.live.feeds.line_splitter import LineSplitter
from ray_hodge.live.feeds.waiting import wait_until_readable

SILENT_SECONDS = 300.0  # before a connection counts as broken. A ship at anchor reports every three minutes
_READ_BYTES = 2**16
_MAX_DATAGRAMS_A_TURN = 256  # that are read before other tasks get to run
_KERNEL_BUFFER_BYTES = 2**22  # what the kernel drops cannot be counted, so ask it for room


class _AisFeed(Feed):
    """A feed of AIS sentences at some host and port."""

    needs_degrees = True

    def __init__(self, name: str, host: str, port: int) -> None:
        super().__init__(name)
        self.host = host
        self.port = port


class AisTcpFeed(_AisFeed):
    """A feed that connects to a TCP server, and reads AIS sentences from it line by line."""

    async def _receive(self, backlog: FeedBacklog) -> None:
        async with asyncio.timeout(CONNECT_SECONDS):
            reader, writer = await asyncio.open_connection(self.host, self.port)
        try:
            self._note_connected()
            splitter = LineSplitter(MAX_LINE)
            decoder = AisDecoder()
            while True:
                await backlog.wait_for_room()
                chunk = await _read_chunk(reader)
                decoded = decoder.decode(splitter.split(chunk), time.time())
                backlog.add(decoded, len(chunk))
                if not chunk:
                    raise FeedError("the other end closed the connection")
        finally:
            writer.transport.abort()


class AisUdpFeed(_AisFeed):
    """A feed that listens on a UDP port for AIS sentences. Senders cannot wait, so a full backlog drops fixes."""

    async def _receive(self, backlog: FeedBacklog) -> None:
        async with asyncio.timeout(CONNECT_SECONDS):
            choices = await asyncio.get_running_loop().getaddrinfo(self.host, self.port, type=socket.SOCK_DGRAM)
        family, kind, _, _, address = min(choices, key=lambda choice: choice[0])  # IPv4, if the name has both

        with socket.socket(family, kind) as listener:
            listener.setblocking(False)
            with suppress(OSError):
                listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _KERNEL_BUFFER_BYTES)
            listener.bind(address)
            if not ipaddress.ip_address(address[0]).is_loopback:
                log.warning(f"UDP carries no token, so whoever can reach {self.name} can send fixes. Use a firewall.")
            self._note_connected()

            decoder = AisDecoder()
            while True:
                await wait_until_readable(listener.fileno())
                _read_datagrams(listener, decoder, backlog)


def _read_datagrams(listener: socket.socket, decoder: AisDecoder, backlog: FeedBacklog) -> None:
    """Decode the AIS datagrams that wait at a socket into a backlog, up to a limit."""
    with suppress(BlockingIOError):  # no more are waiting
        for _ in range(_MAX_DATAGRAMS_A_TURN):
            data, sender = listener.recvfrom(_READ_BYTES)
            sender_host = sender[0]
            decoded = decoder.decode(data.splitlines(), time.time(), sender_host)
            backlog.add_or_drop(decoded, len(data))


async def _read_chunk(reader: asyncio.StreamReader) -> bytes:
    """Read the next bytes of a TCP stream, raising FeedError if it stays silent for too long."""
    try:
        async with asyncio.timeout(SILENT_SECONDS):
            return await reader.read(_READ_BYTES)
    except TimeoutError:
        raise FeedError(f"silent for {SILENT_SECONDS:g} s") from None
