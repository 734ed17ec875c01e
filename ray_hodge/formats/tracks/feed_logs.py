"""Reading tracks from live feeds that were saved to files: AIS sentences, and one poll of GTFS-Realtime."""

from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.formats.feeds.decoded import Decoded
from ray_hodge.formats.feeds.reasons import NO_GTFS
from ray_hodge.formats.sources import Source
from ray_hodge.formats.text import to_utf8
from ray_hodge.formats.tracks.rows import Rows

_SCHEMA = {"track": pl.String, "time": pl.Float64, "lon": pl.Float64, "lat": pl.Float64}
_UTF8_BOM = b"\xef\xbb\xbf"


def read_ais(source: Source) -> Rows:
    """Read the ships' positions in a log of AIS sentences."""
    with _requiring_extra("ais", source):
        from ray_hodge.formats.feeds.nmea import AisDecoder

    has_wide_characters = b"\0" in source.data[:100]  # as in UTF-16
    data = to_utf8(source) if has_wide_characters else source.data.removeprefix(_UTF8_BOM)
    return _rows_of_decoded(source, AisDecoder().decode_log(data.splitlines()))


def read_gtfs(source: Source) -> Rows:
    """Read the vehicles' positions in one saved message of GTFS-Realtime."""
    with _requiring_extra("gtfs", source):
        from ray_hodge.formats.feeds.gtfs import decode_gtfs

    decoded = decode_gtfs(source.data, None)
    if NO_GTFS in decoded.rejected:
        raise InputError(f"{source.name} begins like GTFS-Realtime, but is damaged. Download it again.")
    return _rows_of_decoded(source, decoded)


def _rows_of_decoded(source: Source, decoded: Decoded) -> Rows:
    if not decoded.records and not decoded.rejected:
        raise InputError(f"{source.name} holds no position. Check that it was saved whole.")
    return Rows(source.name, pl.DataFrame(decoded.records, _SCHEMA), ("lon", "lat"), dropped=decoded.rejected)


@contextmanager
def _requiring_extra(extra: str, source: Source) -> Iterator[None]:
    """Turn a failed import into an error that tells the user which optional extra to install for a file."""
    try:
        yield
    except ImportError:
        raise InputError(f"reading {source.name} needs an extra. Run: pip install 'ray-hodge[{extra}]'") from None
