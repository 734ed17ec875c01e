"""The NMEA sentences of a GPS receiver. Only RMC and ZDA have a date, and several sentences tell of each fix."""

import re
from collections import Counter
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Any

import polars as pl
import pynmea2

from ray_hodge.base.errors import InputError
from ray_hodge.formats.decisions import Decision
from ray_hodge.formats.feeds.reasons import BAD_CHECKSUM
from ray_hodge.formats.sources import Source
from ray_hodge.formats.tables.dates import DAY
from ray_hodge.formats.tracks.rows import INVALID, Rows

SENTENCE = re.compile(rb"\$[A-Z]{2}(?:RMC|GGA|GLL|ZDA),[\w.,+-]*(?:\*[0-9A-Fa-f]{2})?")
_SCHEMA = {"clock": pl.Float64, "day": pl.Float64, "lon": pl.Float64, "lat": pl.Float64, INVALID: pl.Boolean}


def read_gps_log(source: Source) -> Rows:
    found, dropped = [], Counter[str]()
    for text in SENTENCE.findall(source.data.replace(b"\0", b"")):
        try:
            found.append(_fields(pynmea2.parse(text.decode())))
        except pynmea2.ChecksumError:
            dropped[BAD_CHECKSUM] += 1
        except (AttributeError, TypeError, ValueError):
            dropped["damaged sentence"] += 1
    clock, day = pl.col("clock"), pl.col("day")
    midnights = DAY * (clock.forward_fill().diff() < -DAY / 2).fill_null(False).cum_sum()
    first_day = (day - midnights).forward_fill().backward_fill().fill_null(0)
    sentences = pl.DataFrame(found, _SCHEMA, orient="row").with_columns(time=first_day + midnights + clock)
    moment = (clock != clock.shift()).fill_null(True).cum_sum().alias("moment")
    fixes = (
        sentences.filter(pl.col(INVALID).is_not_null())
        .group_by(moment, maintain_order=True)
        .agg(pl.col("time", "lon", "lat").drop_nulls().first(), pl.col(INVALID).any())
    )
    if fixes.is_empty() and not dropped:
        raise InputError(f"{source.name} holds no position. Check that it was saved whole.")
    table = fixes.drop("moment").with_columns(track=pl.lit(source.stem))
    rows = Rows(source.name, table, ("lon", "lat"), has_ids=False, dropped=dropped)
    note = "no sentence has a date, so took it to begin on 1970-01-01"
    return rows if sentences["day"].count() else rows.deciding(Decision("no dates", source.name, note, is_guess=True))


def _fields(sentence: Any) -> tuple[float | None, float | None, float | None, float | None, bool | None]:
    clock = day = None
    if stamp := sentence.timestamp:
        clock = datetime.combine(date(1970, 1, 1), stamp, UTC).timestamp()
    with suppress(AttributeError, TypeError):
        day = datetime.combine(sentence.datestamp, datetime.min.time(), UTC).timestamp()
    if sentence.sentence_type == "ZDA":
        return clock, day, None, None, None
    lon = lat = None
    if sentence.lon and sentence.lat:
        if sentence.lon_dir not in ("E", "W") or sentence.lat_dir not in ("N", "S"):
            raise ValueError("it is cut off before a hemisphere")
        lon, lat = sentence.longitude, sentence.latitude
    is_void = sentence.gps_qual == 0 if sentence.sentence_type == "GGA" else sentence.status == "V"
    return clock, day, lon, lat, is_void
