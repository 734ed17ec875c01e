"""Reading the tracks in files, folders and archives, telling each file's format from its content.

A file that the user names must hold tracks. In a folder or an archive, files that hold something else are passed over.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import join_with_and, log
from ray_hodge.formats.domains.reading import find_companion_members, is_binary_layer, read_companion_files
from ray_hodge.formats.domains.shapefiles import COMPANIONS
from ray_hodge.formats.sources import Source, files_in, read_source, unpack_members
from ray_hodge.formats.tables.delimited import is_header
from ray_hodge.formats.tracks.columns import known_column_names
from ray_hodge.formats.tracks.feed_logs import read_ais, read_gtfs
from ray_hodge.formats.tracks.gps_logs import GPS_SENTENCE, read_gps_log
from ray_hodge.formats.tracks.headerless import NO_HEADER
from ray_hodge.formats.tracks.joining import join_into_tracks
from ray_hodge.formats.tracks.json_tracks import read_json_tracks
from ray_hodge.formats.tracks.layers import read_layer_tracks
from ray_hodge.formats.tracks.pieces import read_rows_in_pieces
from ray_hodge.formats.tracks.rows import NoTracksError, Rows
from ray_hodge.formats.tracks.tables import read_table_tracks
from ray_hodge.formats.tracks.xml_tracks import read_xml_tracks
from ray_hodge.formats.unsupported_formats import ForeignFormatError, refuse_foreign
from ray_hodge.trips.fixes.tracks import ReadContext, Tracks

# In a folder or an archive, files with other names are passed over, unless they are logs of NMEA or GTFS-Realtime.
_SUFFIXES = re.compile(r"\.(csv|tsv|tab|txt|plt|xls[xm]?|ods|parquet|pq|gpx|tcx|kml|gpkg|shp|fgb|(geo|nd)?jsonl?)")

# What the first bytes of each format look like.
_AIS = re.compile(rb"[!$][A-Z]{2}VD[MO],\d,\d,")
_GTFS = re.compile(rb"\n[\x05-\x7f]\n\x03[12]\.0")  # a header that begins with its version
_JSON = re.compile(rb'(?:[\s\x1e]|(?://|#|```).*\n)*+(\{\s*["}]|\[\s*[\[{\]])')
_XML = re.compile(rb"\s*<(\?xml|!--|!doctype|gpx|kml|trainingcenter)", re.IGNORECASE)
_ZIP_OR_PARQUET = b"PK", b"PAR1"


def read_tracks(paths: Sequence[Path], context: ReadContext) -> Tracks:
    """Read files, folders and archives as tracks. Rows with the same id are one track, whatever file they are in."""
    all_rows = (rows for path in paths for rows in _PathReader(path, context).read())
    return join_into_tracks(all_rows, context)


def is_table(source: Source) -> bool:
    """Tell whether a file is to be read as a plain table, being no archive, GIS layer, feed log, XML or JSON."""
    if source.is_archive or is_binary_layer(source) or _log_reader_for(source):
        return False
    return not (_XML.match(source.head) or _JSON.match(source.head))


class _PathReader:
    """Reads every file of tracks at one path that the user gave, and reports the files that it passed over."""

    def __init__(self, path: Path, context: ReadContext) -> None:
        self._path = path
        self._context = context
        self._passed_over: list[str] = []  # names, relative to the path
        self._foreign_errors: list[str] = []  # for those of them that are in a known format that cannot be read

    def read(self) -> Iterator[Rows]:
        """Yield the rows of each file in turn, and raise an error at the end if no file held tracks."""
        has_tracks = False
        headerless: list[Rows] = []
        files = files_in(self._path) if self._path.is_dir() else [self._path]
        for file in files:
            for rows in self._read_file(file):
                is_named = rows.origin == str(self._path)
                if not is_named and any(decision.choice == NO_HEADER for decision in rows.decisions):
                    headerless.append(rows.compact())
                else:
                    has_tracks = True
                    yield rows

        if has_tracks:
            # Beside files that say what they are, a bare table of numbers may be anything.
            self._passed_over += [self._relative(rows.origin) for rows in headerless]
        elif headerless:
            yield from headerless
        else:
            raise self._no_tracks_error()
        self._warn_of_passed_over()

    def _read_file(self, file: Path) -> Iterable[Rows]:
        """Read a file of tracks in pieces if it is a large table, and otherwise whole."""
        is_named = file == self._path
        if is_named or _SUFFIXES.fullmatch(Source(file.name, b"").suffix):
            pieces = read_rows_in_pieces(file, self._context)
            if pieces:
                return pieces
        source = read_source(file)
        return self._read_source(source, read_companion_files(file, source), is_named)

    def _read_source(self, source: Source, companions: Mapping[str, Source], is_named: bool) -> Iterator[Rows]:
        """Yield the fixes in one file, or in each member of an archive.

        A file with no tracks is an error if the user named it, and is otherwise passed over.
        """
        if source.is_archive:
            inside = unpack_members(source)
            for member in inside:
                yield from self._read_source(member, find_companion_members(member, inside), is_named=False)
        elif is_named:
            yield _read_any_format(source, companions, self._context)
        else:
            rows = _read_if_tracks(source, companions, self._context)
            if rows is not None:
                yield rows
            elif source.suffix not in COMPANIONS:
                self._pass_over(source)

    def _pass_over(self, source: Source) -> None:
        self._passed_over.append(self._relative(source.name))
        try:
            refuse_foreign(source)
        except ForeignFormatError as error:
            self._foreign_errors.append(str(error))

    def _relative(self, name: str) -> str:
        return name.removeprefix(f"{self._path}/")

    def _no_tracks_error(self) -> InputError:
        if self._foreign_errors:
            return InputError(self._foreign_errors[0])
        contents = f"only {join_with_and(self._passed_over)}" if self._passed_over else "no files"
        return InputError(
            f"{self._path} holds {contents}. Give files of tracks, such as CSV, xlsx, Parquet, GPX, KML or GeoJSON."
        )

    def _warn_of_passed_over(self) -> None:
        if self._passed_over:
            log.warning(f"{self._path}: passed over {join_with_and(self._passed_over)}, as no files of tracks")
        # A file that gpsbabel can convert probably does hold tracks.
        convertible = [message for message in self._foreign_errors if "gpsbabel" in message]
        if convertible:
            log.warning(convertible[0].rstrip("."))


def _read_if_tracks(source: Source, companions: Mapping[str, Source], context: ReadContext) -> Rows | None:
    """Read a file that was found in a folder or an archive, or return None if it holds no tracks.

    A faulty file of tracks is still an error, unless it is plain text with no known header, which may be anything.
    """
    if not (_SUFFIXES.fullmatch(source.suffix) or _log_reader_for(source)):
        return None
    try:
        return _read_any_format(source, companions, context)
    except NoTracksError:
        return None
    except InputError:
        if source.suffix == ".txt" and not is_header(_first_line(source.head), known_column_names(context.hints)):
            return None
        raise


def _read_any_format(source: Source, companions: Mapping[str, Source], context: ReadContext) -> Rows:
    """Read one file of tracks with the reader that its content calls for. What fits no other format is a table."""
    if is_binary_layer(source):
        return read_layer_tracks(source, companions, context)
    refuse_foreign(source)
    if _XML.match(source.head):
        return read_xml_tracks(source, context)
    if _JSON.match(source.head) and not _GTFS.match(source.data):
        return read_json_tracks(source, context)

    read_log = _log_reader_for(source)
    if read_log:
        return read_log(source)
    return read_table_tracks(source, context)


def _log_reader_for(source: Source) -> Callable[[Source], Rows] | None:
    """Choose the reader for a log of GTFS-Realtime, AIS or GPS sentences, or return None if a file is no such log."""
    if _GTFS.match(source.data):
        return read_gtfs
    if source.data.startswith(_ZIP_OR_PARQUET):
        return None

    head = source.head
    if _AIS.search(head):
        return read_ais
    # A table may have raw sentences in one of its columns.
    if GPS_SENTENCE.search(head) and not is_header(_first_line(head), known_column_names({})):
        return read_gps_log
    return None


def _first_line(text: bytes) -> bytes:
    return text.partition(b"\n")[0]
