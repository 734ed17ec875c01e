"""A large table of text, read a piece at a time: as text, its cells take several times the room of its fixes."""

from contextlib import closing
from pathlib import Path

from ray_hodge.base.errors import InputError
from ray_hodge.base.progress import progress
from ray_hodge.formats.sources import Source, pieces_of
from ray_hodge.formats.tables.delimited import is_header
from ray_hodge.formats.text import is_utf8
from ray_hodge.formats.tracks.columns import known_names
from ray_hodge.formats.tracks.rows import Rows
from ray_hodge.formats.tracks.tables import read_table_tracks
from ray_hodge.trips.tracks import ReadContext

PIECE_BYTES = 2**24


def rows_in_pieces(path: Path, reading: ReadContext) -> list[Rows] | None:
    """Read a large table piece by piece, or return None if it is to be read whole.

    It is if it is small, if a piece has a fault or a guess, or if two pieces were read differently. The whole
    file then settles the doubt, or gives the fault its line.
    """
    if "timezone" in reading.hints or not path.is_file() or path.stat().st_size < PIECE_BYTES:
        return None
    parts, header = list[Rows](), b""
    try:
        with closing(pieces_of(path, PIECE_BYTES)) as pieces, progress("Reading", 1) as reach:
            for piece, share in pieces:
                reach(share)
                source = Source(str(path), header + piece)
                header = header or piece[: piece.find(b"\n") + 1]
                if not is_header(header, known_names(reading.hints)) or not _stands_alone(piece, reading):
                    return None
                parts.append(rows := read_table_tracks(source, reading).compact())
                is_alike = (rows.decisions, rows.table.columns) == (parts[0].decisions, parts[0].table.columns)
                if not is_alike or any(decision.is_guess for decision in rows.decisions) or not rows.has_ids:
                    return None
    except (InputError, OSError):
        return None
    return parts


def _stands_alone(piece: bytes, reading: ReadContext) -> bool:
    """Whether a piece ends outside any quoted cell, and leaves no doubt about its encoding."""
    return not (b'"' in piece and piece.count(b'"') % 2) and ("encoding" in reading.hints or is_utf8(piece))
