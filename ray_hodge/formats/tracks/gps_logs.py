"""Reading a track from a log of a GPS receiver's NMEA sentences.

Several sentences tell of each fix, and are merged by their time of day. Only RMC and ZDA sentences have a date, so the
date of the others is carried over from those, counting the midnights in between.
"""

import re
from collections import Counter
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Any, NamedTuple

import polars as pl
import pynmea2

from ray_hodge.base.errors import InputError
from ray_hodge.formats.decisions import Decision
from ray_hodge.formats.feeds.reasons import BAD_CHECKSUM
from ray_hodge.formats.sources import Source
from ray_hodge.formats.tables.dates import DAY
from ray_hodge.formats.tracks.rows import INVALID, Rows

GPS_SENTENCE = re.compile(rb"\$[A-Z]{2}(?:RMC|GGA|GLL|ZDA),[\w.,+-]*(?:\*[0-9A-Fa-f]{2})?")


class _Sentence(NamedTuple):
    """What one NMEA sentence says about the time and the position, with None for what it does not say."""

    time_of_day: float | None  # in seconds
    day: float | None  # its midnight, in seconds since 1970
    lon: float | None = None
    lat: float | None = None
    invalid: bool | None = None  # None only for a sentence that is about no fix


_SCHEMA = {"time_of_day": pl.Float64, "day": pl.Float64, "lon": pl.Float64, "lat": pl.Float64, INVALID: pl.Boolean}


def read_gps_log(source: Source) -> Rows:
    """Read a log of NMEA sentences as one track, counting the sentences that are damaged."""
    parsed = []
    dropped = Counter[str]()
    for text in GPS_SENTENCE.findall(source.data.replace(b"\0", b"")):
        try:
            parsed.append(_read_sentence(pynmea2.parse(text.decode())))
        except pynmea2.ChecksumError:
            dropped[BAD_CHECKSUM] += 1
        except (AttributeError, TypeError, ValueError):
            dropped["damaged sentence"] += 1

    sentences = pl.DataFrame(parsed, _SCHEMA, orient="row")
    fixes = _merge_into_fixes(sentences)
    if fixes.is_empty() and not dropped:
        raise InputError(f"{source.name} holds no position. Check that it was saved whole.")

    table = fixes.with_columns(track=pl.lit(source.stem))
    rows = Rows(source.name, table, ("lon", "lat"), has_ids=False, dropped=dropped)
    if sentences["day"].count():
        return rows
    note = "no sentence has a date, so took it to begin on 1970-01-01"
    return rows.with_decision(Decision("no dates", source.name, note, is_guess=True))


def _merge_into_fixes(sentences: pl.DataFrame) -> pl.DataFrame:
    """Give each NMEA sentence its full time, and merge each run of sentences with one time of day into a fix."""
    time_of_day = pl.col("time_of_day")
    passes_midnight = (time_of_day.forward_fill().diff() < -DAY / 2).fill_null(False)
    since_first_day = DAY * passes_midnight.cum_sum()
    first_day = (pl.col("day") - since_first_day).forward_fill().backward_fill().fill_null(0)
    timed = sentences.with_columns(time=first_day + since_first_day + time_of_day)

    run = (time_of_day != time_of_day.shift()).fill_null(True).cum_sum().alias("run")
    runs = timed.filter(pl.col(INVALID).is_not_null()).group_by(run, maintain_order=True)
    return runs.agg(pl.col("time", "lon", "lat").drop_nulls().first(), pl.col(INVALID).any()).drop("run")


def _read_sentence(sentence: Any) -> _Sentence:
    """Take the time, position and validity from a parsed NMEA sentence. Raises an error if it is cut off."""
    timestamp = sentence.timestamp
    time_of_day = datetime.combine(date(1970, 1, 1), timestamp, UTC).timestamp() if timestamp else None
    day = None
    with suppress(AttributeError, TypeError):
        day = datetime.combine(sentence.datestamp, datetime.min.time(), UTC).timestamp()
    if sentence.sentence_type == "ZDA":
        return _Sentence(time_of_day, day)

    lon = None
    lat = None
    if sentence.lon and sentence.lat:
        if sentence.lon_dir not in ("E", "W") or sentence.lat_dir not in ("N", "S"):
            raise ValueError("it is cut off before a hemisphere")
        lon = sentence.longitude
        lat = sentence.latitude
    is_void = sentence.gps_qual == 0 if sentence.sentence_type == "GGA" else sentence.status == "V"
    return _Sentence(time_of_day, day, lon, lat, is_void)
