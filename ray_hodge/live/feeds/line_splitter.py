"""Whole lines from a stream that arrives in arbitrary pieces."""


class LineSplitter:
    """A line over the limit comes out cut to one byte over it, so memory is bounded and the caller can tell."""

    def __init__(self, limit: int) -> None:
        self._kept = limit + 1
        self._unfinished = bytearray()

    def split(self, piece: bytes) -> list[bytes]:
        """An empty piece is the end of the stream, which ends the last line."""
        *lines, rest = (piece or b"\n").split(b"\n")
        if lines:
            lines[0] = bytes(self._unfinished) + lines[0]
            self._unfinished.clear()
        self._unfinished += rest[: self._kept - len(self._unfinished)]
        return [line[: self._kept] for line in lines]
