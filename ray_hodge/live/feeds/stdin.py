"""The feed that reads fixes as JSON lines from standard input."""

import asyncio
import os
from contextlib import suppress

from ray_hodge.base.notes import log
from ray_hodge.formats.feeds.decoded import MAX_BODY, Decoded, decode_json
from ray_hodge.formats.feeds.reasons import TOO_LONG
from ray_hodge.live.feeds.backlog import FeedBacklog
from ray_hodge.live.feeds.base import Feed, describe_error
from ray_hodge.live.feeds.line_splitter import LineSplitter
from ray_hodge.live.feeds.waiting import wait_until_readable

_READ_BYTES = 2**16


def decode_lines(lines: list[bytes]) -> Decoded:
    """Decode lines of JSON into records of fixes, each line by itself, so that it does not matter where reads ended."""
    if all(line.startswith(b"{") and line.endswith((b"}", b"}\r")) and len(line) <= MAX_BODY for line in lines):
        return decode_json(b"\n".join(lines))  # the same result, in one call of the parser

    decoded = Decoded()
    for line in lines:
        if len(line) <= MAX_BODY:
            decoded.extend(decode_json(line))
        else:
            decoded.extend(Decoded.of_rejection(TOO_LONG))
    return decoded


class StdinFeed(Feed):
    """A feed of JSON lines on standard input, which ends for good when the input does."""

    def __init__(self, descriptor: int = 0) -> None:
        super().__init__("stdin:")
        self._descriptor = descriptor

    async def _receive(self, backlog: FeedBacklog) -> None:
        self._note_connected()
        splitter = LineSplitter(MAX_BODY)
        while True:
            await backlog.wait_for_room()
            chunk = await self._read_chunk()
            lines = splitter.split(chunk)
            if lines:
                backlog.add(decode_lines(lines), sum(map(len, lines)))
            if not chunk:
                return

    async def _read_chunk(self) -> bytes:
        """Read the next bytes of standard input, or none at its end or after an error.

        The descriptor stays blocking, as the shell shares it. So it is read only when it is ready.
        """
        await asyncio.sleep(0)  # lets other tasks run, as reading a file never waits
        try:
            with suppress(PermissionError):  # epoll refuses files, which are always ready
                await wait_until_readable(self._descriptor)
            return os.read(self._descriptor, _READ_BYTES)
        except OSError as error:
            self.error = describe_error(error)
            log.warning(f"Standard input cannot be read ({self.error}). The feed ends here.")
            return b""
