"""Telling a file's format from its content, and reading all that was named."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import listed, log
from ray_hodge.formats.domains.reading import files_beside, is_binary_layer, members_beside
from ray_hodge.formats.domains.shapefiles import COMPANIONS
from ray_hodge.formats.foreign import ForeignFormatError, refuse_foreign
from ray_hodge.formats.sources import Source, files_in, members, read_source
from ray_hodge.formats.tables.delimited import is_header
from ray_hodge.formats.tracks.columns import known_names
from ray_hodge.formats.tracks.gps_logs import SENTENCE, read_gps_log
from ray_hodge.formats.tracks.joining import tracks_of
from ray_hodge.formats.tracks.json_tracks import read_json_tracks
from ray_hodge.formats.tracks.layers import read_layer_tracks
from ray_hodge.formats.tracks.logs import read_ais, read_gtfs
from ray_hodge.formats.tracks.pieces import rows_in_pieces
from ray_hodge.formats.tracks.rows import NoTracksError, Rows
from ray_hodge.formats.tracks.tables import read_table_tracks
from ray_hodge.formats.tracks.unnamed import NO_HEADER
from ray_hodge.formats.tracks.xml_tracks import read_xml_tracks
from ray_hodge.trips.fixes.tracks import ReadContext, Tracks

# In a folder or an archive, files with other names are passed over, unless they are logs of NMEA or GTFS-Realtime.
_SUFFIXES = re.compile(r"\.(csv|tsv|tab|txt|plt|xls[xm]?|ods|parquet|pq|gpx|tcx|kml|gpkg|shp|fgb|(geo|nd)?jsonl?)")
_AIS = re.compile(rb"[!$][A-Z]{2}VD[MO],\d,\d,")
_GTFS = re.compile(rb"\n[\x05-\x7f]\n\x03[12]\.0")  # a header that begins with its version
_JSON = re.compile(rb'(?:[\s\x1e]|(?://|#|```).*\n)*+(\{\s*["}]|\[\s*[\[{\]])')
_XML = re.compile(rb"\s*<(\?xml|!--|!doctype|gpx|kml|trainingcenter)", re.IGNORECASE)


def read_tracks(paths: Sequence[Path], reading: ReadContext) -> Tracks:
    """Rows with the same id are one track, whatever file they are in."""
    return tracks_of((rows for path in paths for rows in _rows_at(path, reading)), reading)


def is_table(source: Source) -> bool:
    """Whether a source is a table, and neither an archive nor in a format for tracks alone."""
    is_other = source.is_archive or is_binary_layer(source) or _log_reader(source)
    return not (is_other or _XML.match(source.head) or _JSON.match(source.head))


def _rows_at(path: Path, reading: ReadContext) -> Iterator[Rows]:
    passed_over, foreign = list[str](), list[str]()
    found, unnamed = 0, list[Rows]()

    def opened(source: Source, companions: Mapping[str, Source], is_named: bool) -> Iterator[Rows]:
        if source.is_archive:
            inside = members(source)
            yield from (each for member in inside for each in opened(member, members_beside(member, inside), False))
        elif is_named:
            yield _rows(source, companions, reading)
        elif rows := _rows_if_tracks(source, companions, reading):
            yield rows
        elif source.suffix not in COMPANIONS:
            passed_over.append(source.name.removeprefix(f"{path}/"))
            try:
                refuse_foreign(source)
            except ForeignFormatError as error:
                foreign.append(str(error))

    def in_file(file: Path) -> Iterator[Rows]:
        source = read_source(file)
        return opened(source, files_beside(file, source), file == path)

    for file in files_in(path) if path.is_dir() else [path]:
        is_wanted = file == path or _SUFFIXES.fullmatch(Source(file.name, b"").suffix)
        for rows in (is_wanted and rows_in_pieces(file, reading)) or in_file(file):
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
    if not found and foreign:
        raise InputError(foreign[0])
    if not found:
        holds = f"only {listed(passed_over)}" if passed_over else "no files"
        raise InputError(
            f"{path} holds {holds}. Give files of tracks, such as CSV, xlsx, Parquet, GPX, KML or GeoJSON."
        )
    if passed_over:
        log.warning(f"{path}: passed over {listed(passed_over)}, as no files of tracks")
    if unread := [fault for fault in foreign if "gpsbabel" in fault]:
        log.warning(unread[0].rstrip("."))


def _rows_if_tracks(source: Source, companions: Mapping[str, Source], reading: ReadContext) -> Rows | None:
    """A faulty file of tracks is an error still, unless it is plain text, which may be anything."""
    if not (_SUFFIXES.fullmatch(source.suffix) or _log_reader(source)):
        return None
    try:
        return _rows(source, companions, reading)
    except NoTracksError:
        return None
    except InputError:
        if source.suffix == ".txt" and not is_header(source.head.partition(b"\n")[0], known_names(reading.hints)):
            return None
        raise


def _rows(source: Source, companions: Mapping[str, Source], reading: ReadContext) -> Rows:
    if is_binary_layer(source):
        return read_layer_tracks(source, companions, reading)
    refuse_foreign(source)
    if _XML.match(source.head):
        return read_xml_tracks(source, reading)
    if _JSON.match(source.head) and not _GTFS.match(source.data):
        return read_json_tracks(source, reading)
    if read_log := _log_reader(source):
        return read_log(source)
    return read_table_tracks(source, reading)


def _log_reader(source: Source) -> Callable[[Source], Rows] | None:
    if _GTFS.match(source.data):
        return read_gtfs
    if source.data.startswith((b"PK", b"PAR1")):
        return None
    if _AIS.search(head := source.head):
        return read_ais
    return read_gps_log if SENTENCE.search(head) and not is_header(head.partition(b"\n")[0], known_names({})) else None
