"""Reading large tables of fixes in chunks (pieces) to save memory, as their text takes several times the fixes' room.

A *piece* is a run of whole lines, which is read as a table of its own under the file's header. That gives the same rows
as the whole file only if every piece is read in the same way, so the pieces' decisions are compared afterwards.
A *span* is the share of a file that one task reads, in one or more pieces.
"""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

from ray_hodge.base.errors import InputError
from ray_hodge.base.progress import progress
from ray_hodge.formats.sources import Source, is_compressed, read_in_pieces, read_source
from ray_hodge.formats.tables.delimited import is_header
from ray_hodge.formats.text import is_utf8
from ray_hodge.formats.tracks.columns import known_column_names
from ray_hodge.formats.tracks.rows import Rows
from ray_hodge.formats.tracks.tables import read_table_tracks
from ray_hodge.trips.fixes.tracks import ReadContext

PIECE_BYTES = 2**24
_PIECES_IN_SPAN = 2
_PARQUET_MAGIC = b"PAR1"


@dataclass(frozen=True)
class Span:
    """The portion of a large track file that one parallel task reads: the lines that begin in a byte range, or all."""

    path: Path  # as the user gave it
    absolute_path: Path  # the absolute path
    file_bytes: int
    first: int = 0
    stop: int | None = None  # None for the whole file


def divide_into_spans(path: Path) -> list[Span]:
    """Divide a file into byte ranges (spans) for tasks to read in parallel. A compressed or Parquet file has one."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(16)
    if is_compressed(head) or head.startswith(_PARQUET_MAGIC):
        return [Span(path, path.absolute(), size)]

    count = max(1, round(size / (_PIECES_IN_SPAN * PIECE_BYTES)))
    bounds = [size * number // count for number in range(count + 1)]
    return [Span(path, path.absolute(), size, first, stop) for first, stop in pairwise(bounds)]


def read_rows_in_pieces(path: Path, context: ReadContext) -> list[Rows] | None:
    """Read a large table of fixes a chunk (piece) at a time to save memory, or return None if it must be read whole.

    It must if it is small, if a time zone is given, if a piece has a fault or needs a guess, or if two pieces were read
    differently. Reading the whole file then settles what was uncertain, or gives the fault its true line.
    """
    if "timezone" in context.hints or not path.is_file() or path.stat().st_size < PIECE_BYTES:
        return None

    parts = []
    with closing(read_in_pieces(path, PIECE_BYTES)) as pieces, progress("Reading", 1) as report_progress:

        def pieces_with_progress() -> Iterator[bytes]:
            for piece, share in pieces:
                report_progress(share)
                yield piece

        for rows in _read_pieces(str(path), pieces_with_progress(), b"", context):
            if rows is None or any(decision.is_guess for decision in rows.decisions):
                return None
            parts.append(rows)
    return parts if are_read_alike(parts) else None


def rows_in_span(span: Span, context: ReadContext) -> list[Rows] | None:
    """Read the fixes in one task's byte range (span) of a large table, a chunk at a time.

    Returns None if a chunk has a fault or cannot be read alone.
    """
    name = str(span.path)
    with span.absolute_path.open("rb") as file:
        if span.stop is not None:
            header = file.readline(PIECE_BYTES)
            parts = list(_read_pieces(name, _pieces_of_span(file, span), header, context))
        elif file.read(len(_PARQUET_MAGIC)) == _PARQUET_MAGIC:
            parts = [_read_piece(Source(name, read_source(span.absolute_path).data), context)]
        else:
            with closing(read_in_pieces(span.absolute_path, PIECE_BYTES)) as pieces:
                parts = list(_read_pieces(name, (piece for piece, _ in pieces), b"", context))

    good_parts = [rows for rows in parts if rows is not None]
    return good_parts if len(good_parts) == len(parts) else None


def are_read_alike(parts: Sequence[Rows]) -> bool:
    """Tell whether the separately read chunks of a table can be combined, as all were interpreted in the same way.

    They must have the same decisions, columns and coordinate system.
    """
    ways = set()
    for rows in parts:
        choices = tuple((decision.choice, decision.note) for decision in rows.decisions)
        ways.add((choices, tuple(rows.table.columns), rows.axes, rows.crs))
    return len(ways) <= 1


def _pieces_of_span(file: BinaryIO, span: Span) -> Iterator[bytes]:
    """Yield one task's byte range (span) of a table in chunks of whole lines. The header must just have been read."""
    assert span.stop is not None
    if span.first:
        # A line that began before the span belongs to the span before.
        file.seek(span.first - 1)
        file.readline(PIECE_BYTES)

    for pieces_left in range(_PIECES_IN_SPAN, 0, -1):
        bytes_left = span.stop - file.tell()
        size = bytes_left // pieces_left if bytes_left > PIECE_BYTES else bytes_left
        if size > 0:
            piece = file.read(size)
            yield piece if piece.endswith(b"\n") else piece + file.readline(PIECE_BYTES)


def _read_pieces(name: str, pieces: Iterator[bytes], header: bytes, context: ReadContext) -> Iterator[Rows | None]:
    """Parse each chunk (piece) of a large table into fixes, and stop with a None at the first chunk that fails.

    If `header` is empty, the first piece begins with the header.
    """
    try:
        for piece in pieces:
            source = Source(name, header + piece)
            if not header:
                header = piece[: piece.find(b"\n") + 1]
            is_readable = is_header(header, known_column_names(context.hints)) and _stands_alone(piece, context)
            rows = _read_piece(source, context) if is_readable else None
            yield rows
            if rows is None:
                return
    except (InputError, OSError):
        yield None


def _read_piece(source: Source, context: ReadContext) -> Rows | None:
    """Parse one chunk of a large table into fixes, or return None if it has a fault or no track ids to join it by."""
    try:
        rows = read_table_tracks(source, context).compact()
    except InputError:
        return None
    return rows if rows.has_ids else None


def _stands_alone(piece: bytes, context: ReadContext) -> bool:
    """Tell whether a chunk of a CSV file can be parsed alone: it ends outside quotes, and its encoding is certain."""
    ends_within_quotes = b'"' in piece and piece.count(b'"') % 2 == 1
    return not ends_within_quotes and ("encoding" in context.hints or is_utf8(piece))
