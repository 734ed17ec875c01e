"""Large tables, read a piece at a time: as text, their cells take several times the room of their fixes."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

from ray_hodge.base.errors import InputError
from ray_hodge.base.progress import progress
from ray_hodge.formats.sources import Source, is_compressed, pieces_of, read_source
from ray_hodge.formats.tables.delimited import is_header
from ray_hodge.formats.text import is_utf8
from ray_hodge.formats.tracks.columns import known_names
from ray_hodge.formats.tracks.rows import Rows
from ray_hodge.formats.tracks.tables import read_table_tracks
from ray_hodge.trips.fixes.tracks import ReadContext

PIECE_BYTES = 2**24
_PIECES_IN_SPAN = 2
_PARQUET = b"PAR1"


@dataclass(frozen=True)
class Span:
    """The lines of a plain file that begin within some range of bytes; or with no range, a whole file."""

    path: Path  # as the user gave it
    whole_path: Path
    file_bytes: int
    first: int = 0
    stop: int | None = None


def spans_of(path: Path) -> list[Span]:
    """Divide a file, so that several readers can share it. A packed one can only be read from its start."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(16)
    if is_compressed(head) or head.startswith(_PARQUET):
        return [Span(path, path.absolute(), size)]
    count = max(1, round(size / (_PIECES_IN_SPAN * PIECE_BYTES)))
    bounds = [size * number // count for number in range(count + 1)]
    return [Span(path, path.absolute(), size, first, stop) for first, stop in pairwise(bounds)]


def rows_in_pieces(path: Path, reading: ReadContext) -> list[Rows] | None:
    """Read a large table piece by piece, or return None if it is to be read whole.

    It is if it is small, if a piece has a fault or a guess, or if two pieces were read differently. The whole
    file then settles the doubt, or gives the fault its line.
    """
    if "timezone" in reading.hints or not path.is_file() or path.stat().st_size < PIECE_BYTES:
        return None
    parts = []
    with closing(pieces_of(path, PIECE_BYTES)) as pieces, progress("Reading", 1) as reach:

        def counted_pieces() -> Iterator[bytes]:
            for piece, share in pieces:
                reach(share)
                yield piece

        for rows in _read_each(str(path), counted_pieces(), b"", reading):
            if not rows or any(decision.is_guess for decision in rows.decisions):
                return None
            parts.append(rows)
    return parts if are_read_alike(parts) else None


def rows_in_span(span: Span, reading: ReadContext) -> list[Rows] | None:
    """Read a span piece by piece, or return None if a piece has a fault or cannot stand alone."""
    with span.whole_path.open("rb") as file:
        if span.stop is not None:
            header = file.readline(PIECE_BYTES)
            parts = list(_read_each(str(span.path), _lines_within(file, span), header, reading))
        elif file.read(len(_PARQUET)) == _PARQUET:
            parts = [_read(Source(str(span.path), read_source(span.whole_path).data), reading)]
        else:
            with closing(pieces_of(span.whole_path, PIECE_BYTES)) as pieces:
                parts = list(_read_each(str(span.path), (piece for piece, _ in pieces), b"", reading))
    whole = [rows for rows in parts if rows]
    return whole if len(whole) == len(parts) else None


def are_read_alike(parts: Sequence[Rows]) -> bool:
    """Whether the same choices were made for some pieces, and they have the same columns."""
    ways = {
        (tuple((each.choice, each.note) for each in rows.decisions), tuple(rows.table.columns), rows.axes, rows.crs)
        for rows in parts
    }
    return len(ways) <= 1


def _lines_within(file: BinaryIO, span: Span) -> Iterator[bytes]:
    """The pieces of a span, from a file whose header has just been read."""
    assert span.stop is not None
    if span.first:
        file.seek(span.first - 1)
        file.readline(PIECE_BYTES)
    for remaining in range(_PIECES_IN_SPAN, 0, -1):
        left = span.stop - file.tell()
        size = left // remaining if left > PIECE_BYTES else left
        if size > 0:
            piece = file.read(size)
            yield piece if piece.endswith(b"\n") else piece + file.readline(PIECE_BYTES)


def _read_each(name: str, pieces: Iterator[bytes], header: bytes, reading: ReadContext) -> Iterator[Rows | None]:
    """The rows of each piece, up to a None for the first that fails. Without a header, the first piece has it."""
    try:
        for piece in pieces:
            source = Source(name, header + piece)
            header = header or piece[: piece.find(b"\n") + 1]
            is_readable = is_header(header, known_names(reading.hints)) and _stands_alone(piece, reading)
            rows = _read(source, reading) if is_readable else None
            yield rows
            if not rows:
                return
    except (InputError, OSError):
        yield None


def _read(source: Source, reading: ReadContext) -> Rows | None:
    try:
        rows = read_table_tracks(source, reading).compact()
    except InputError:
        return None
    return rows if rows.has_ids else None


def _stands_alone(piece: bytes, reading: ReadContext) -> bool:
    """Whether a piece ends outside any quoted cell, and leaves no doubt about its encoding."""
    return not (b'"' in piece and piece.count(b'"') % 2) and ("encoding" in reading.hints or is_utf8(piece))
