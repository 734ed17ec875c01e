"""A large table of text, read a piece at a time: as text, its cells take several times the room of its fixes."""

import logging
from contextlib import closing
from pathlib import Path

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import holding_back, log
from ray_hodge.formats.sources import Source, pieces_of
from ray_hodge.formats.tables.delimited import is_header
from ray_hodge.formats.tracks.columns import known_names
from ray_hodge.formats.tracks.rows import Rows
from ray_hodge.formats.tracks.tables import read_table_tracks
from ray_hodge.trips.tracks import ReadContext

PIECE_BYTES = 2**24


def rows_in_pieces(path: Path, reading: ReadContext) -> list[Rows] | None:
    """None if the file is to be read whole: it is small, or in some piece there is a fault or a guess.

    Pieces must tell the same of how they were read, down to DEBUG. Otherwise the whole file settles the
    guess, or gives the fault its line.
    """
    if "timezone" in reading.hints or not path.is_file() or path.stat().st_size < PIECE_BYTES:
        return None
    parts, header, said = list[Rows](), b"", None
    try:
        with closing(pieces_of(path, PIECE_BYTES)) as pieces:
            for piece in pieces:
                source = Source(str(path), header + piece)
                header = header or piece[: piece.find(b"\n") + 1]
                if not is_header(header, known_names(reading.hints)) or (b'"' in piece and piece.count(b'"') % 2):
                    return None
                with holding_back() as notes:
                    parts.append(read_table_tracks(source, reading).compact())
                said = notes if said is None else said
                is_guess = any(level > logging.INFO for level, _ in notes) or not parts[-1].has_ids
                if is_guess or notes != said or parts[-1].table.columns != parts[0].table.columns:
                    return None
    except (InputError, OSError):
        return None
    for level, note in said or ():
        log.log(level, note)
    return parts
