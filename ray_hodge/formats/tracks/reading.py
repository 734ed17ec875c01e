"""Telling a file's format from its content, and reading all that was named."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import listed, log
from ray_hodge.formats.sources import Source, files_in, members, read_source
from ray_hodge.formats.tables.delimited import is_header
from ray_hodge.formats.tracks.columns import known_names
from ray_hodge.formats.tracks.json_tracks import read_json_tracks
from ray_hodge.formats.tracks.logs import read_ais, read_gtfs
from ray_hodge.formats.tracks.pieces import rows_in_pieces
from ray_hodge.formats.tracks.rows import NoTracksError, Rows, tracks_of
from ray_hodge.formats.tracks.tables import read_table_tracks
from ray_hodge.formats.tracks.unnamed import NO_HEADER
from ray_hodge.formats.tracks.xml_tracks import read_xml_tracks
from ray_hodge.trips.tracks import ReadContext, Tracks

# In a folder or an archive, files with other names are passed over, unless they are AIS or GTFS-Realtime.
_SUFFIXES = re.compile(r"\.(csv|tsv|tab|txt|plt|xls[xm]?|ods|parquet|pq|gpx|kml|(geo|nd)?jsonl?)")
_LAYERS = {b"SQLite format 3\0": "GeoPackage or another SQLite file", b"\0\0\x27\x0a": "Shapefile"}
_AIS = re.compile(rb"[!$][A-Z]{2}VD[MO],\d,\d,")
_GTFS = re.compile(rb"\n[\x05-\x7f]\n\x03[12]\.0")  # a header that begins with its version
_JSON = re.compile(rb'(?:[\s\x1e]|(?://|#|```).*\n)*+(\{\s*["}]|\[\s*[\[{\]])')
_XML = re.compile(rb"\s*<(\?xml|!--|!doctype|gpx|kml)", re.IGNORECASE)


def read_tracks(paths: Sequence[Path], reading: ReadContext) -> Tracks:
    """Rows with the same id are one track, whatever file they are in."""
    return tracks_of((rows for path in paths for rows in _rows_at(path, reading)), reading)


def is_table(source: Source) -> bool:
    """Whether a source is a table, and neither an archive nor in a format for tracks alone."""
    head = _head(source)
    is_log = _GTFS.match(source.data) or (_AIS.search(head) and not source.data.startswith((b"PK", b"PAR1")))
    return not (source.is_archive or is_log or _XML.match(head) or _JSON.match(head))


def _rows_at(path: Path, reading: ReadContext) -> Iterator[Rows]:
    passed_over: list[str] = []
    found, unnamed = 0, list[Rows]()

    def opened(source: Source, is_named: bool) -> Iterator[Rows]:
        if source.is_archive:
            yield from (each for member in members(source) for each in opened(member, False))
        elif is_named:
            yield _rows(source, reading)
        elif rows := _rows_if_tracks(source, reading):
            yield rows
        else:
            passed_over.append(source.name.removeprefix(f"{path}/"))

    for file in files_in(path) if path.is_dir() else [path]:
        is_wanted = file == path or _SUFFIXES.fullmatch(Source(file.name, b"").suffix)
        for rows in (is_wanted and rows_in_pieces(file, reading)) or opened(read_source(file), file == path):
            if rows.origin != str(path) and any(each.choice == NO_HEADER for each in rows.decisions):
                unnamed.append(rows.compact())
            else:
                found += 1
                yield rows
    if found:  # beside files that say what they are, a bare table of numbers may be anything
        passed_over += [rows.origin.removeprefix(f"{path}/") for rows in unnamed]
    else:
        found = len(unnamed)
        yield from unnamed
    if not found:
        holds = f"only {listed(passed_over)}" if passed_over else "no files"
        raise InputError(
            f"{path} holds {holds}. Give files of tracks, such as CSV, xlsx, Parquet, GPX, KML or GeoJSON."
        )
    if passed_over:
        log.warning(f"{path}: passed over {listed(passed_over)}, as no files of tracks")


def _rows_if_tracks(source: Source, reading: ReadContext) -> Rows | None:
    """A faulty file of tracks is an error still, unless it is plain text, which may be anything."""
    if not (_SUFFIXES.fullmatch(source.suffix) or _AIS.search(_head(source)) or _GTFS.match(source.data)):
        return None
    try:
        return _rows(source, reading)
    except NoTracksError:
        return None
    except InputError:
        if source.suffix == ".txt" and not is_header(_head(source).partition(b"\n")[0], known_names(reading.hints)):
            return None
        raise


def _rows(source: Source, reading: ReadContext) -> Rows:
    head = _head(source)
    if kind := next((name for magic, name in _LAYERS.items() if source.data.startswith(magic)), None):
        raise InputError(
            f"{source.name} is a {kind}, which is read as a domain only. Export its tracks as GeoJSON, CSV or Parquet."
        )
    if _GTFS.match(source.data):
        return read_gtfs(source)
    if _XML.match(head):
        return read_xml_tracks(source, reading)
    if _JSON.match(head):
        return read_json_tracks(source, reading)
    if _AIS.search(head) and not source.data.startswith((b"PK", b"PAR1")):
        return read_ais(source)
    return read_table_tracks(source, reading)


def _head(source: Source) -> bytes:
    """The first letters, in any encoding."""
    return source.data[:16_384].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff")
