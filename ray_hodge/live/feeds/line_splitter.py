"""Splitting a stream of bytes, which arrives in arbitrary chunks, into whole lines."""


class LineSplitter:
    """Gathers the chunks of a byte stream, and hands out each line once it is complete.

    A line over the limit comes out cut to one byte over it, so memory is bounded and the caller can tell.
    """

    def __init__(self, limit: int) -> None:
        self._max_kept = limit + 1
        self._unfinished = bytearray()  # what has come since the last line break, up to `_max_kept` bytes

    def split(self, chunk: bytes) -> list[bytes]:
        """Return the lines that a stream's next chunk completes. An empty chunk ends the stream and its last line."""
        *lines, rest = (chunk or b"\n").split(b"\n")
        if lines:
            lines[0] = bytes(self._unfinished) + lines[0]
            self._unfinished.clear()

        room = self._max_kept - len(self._unfinished)
        self._unfinished += rest[:room]
        return [line[: self._max_kept] for line in lines]
