"""Tracks in saved feeds: AIS sentences, and a poll of GTFS-Realtime."""

from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.formats.feeds.decoded import Decoded
from ray_hodge.formats.feeds.reasons import NO_GTFS
from ray_hodge.formats.sources import Source
from ray_hodge.formats.text import utf8_of
from ray_hodge.formats.tracks.rows import Rows

_SCHEMA = {"track": pl.String, "time": pl.Float64, "lon": pl.Float64, "lat": pl.Float64}


def read_ais(source: Source) -> Rows:
    with _needing("ais", source):
        from ray_hodge.formats.feeds.nmea import AisDecoder

    data = utf8_of(source) if b"\0" in source.data[:100] else source.data.removeprefix(b"\xef\xbb\xbf")
    return _rows(source, AisDecoder().decode_log(data.splitlines()))


def read_gtfs(source: Source) -> Rows:
    with _needing("gtfs", source):
        from ray_hodge.formats.feeds.gtfs import decode_gtfs

    if NO_GTFS in (decoded := decode_gtfs(source.data, None)).rejected:
        raise InputError(f"{source.name} begins like GTFS-Realtime, but is damaged. Download it again.")
    return _rows(source, decoded)


def _rows(source: Source, decoded: Decoded) -> Rows:
    if not decoded.records and not decoded.rejected:
        raise InputError(f"{source.name} holds no position. Check that it was saved whole.")
    return Rows(source.name, pl.DataFrame(decoded.records, _SCHEMA), ("lon", "lat"), dropped=decoded.rejected)


@contextmanager
def _needing(extra: str, source: Source) -> Iterator[None]:
    try:
        yield
    except ImportError:
        raise InputError(f"reading {source.name} needs an extra. Run: pip install 'ray-hodge[{extra}]'") from None
