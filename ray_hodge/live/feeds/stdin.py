"""JSON lines on standard input."""

import asyncio
import os
from contextlib import suppress

from ray_hodge.base.notes import log
from ray_hodge.formats.feeds.decoded import MAX_BODY, Decoded, decode_json
from ray_hodge.formats.feeds.reasons import TOO_LONG
from ray_hodge.live.feeds.backlog import Backlog
from ray_hodge.live.feeds.base import Feed, in_words
from ray_hodge.live.feeds.line_splitter import LineSplitter
from ray_hodge.live.feeds.waiting import readable

_READ_BYTES = 2**16


def decode_lines(lines: list[bytes]) -> Decoded:
    """Each line stands alone, so the result does not depend on where reads happened to end."""
    if all(line.startswith(b"{") and line.endswith((b"}", b"}\r")) and len(line) <= MAX_BODY for line in lines):
        return decode_json(b"\n".join(lines))  # the same, in one call of the parser
    decoded = Decoded()
    for line in lines:
        decoded.extend(decode_json(line) if len(line) <= MAX_BODY else Decoded.nothing(TOO_LONG))
    return decoded


class StdinFeed(Feed):
    def __init__(self, descriptor: int = 0) -> None:
        super().__init__("stdin:")
        self._descriptor = descriptor

    async def _receive(self, backlog: Backlog) -> None:
        self._note_connected()
        lines = LineSplitter(MAX_BODY)
        while True:
            await backlog.room()
            piece = await self._read()
            if whole := lines.split(piece):
                backlog.add(decode_lines(whole), sum(map(len, whole)))
            if not piece:
                return

    async def _read(self) -> bytes:
        """The descriptor stays blocking, as the shell shares it. So it is read only when it is ready."""
        await asyncio.sleep(0)
        try:
            with suppress(PermissionError):  # epoll refuses files, which are always ready
                await readable(self._descriptor)
            return os.read(self._descriptor, _READ_BYTES)
        except OSError as error:
            self.error = in_words(error)
            log.warning(f"Standard input cannot be read ({self.error}). The feed ends here.")
            return b""
