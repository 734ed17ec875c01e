"""Parses times that are unambiguous: ISO 8601, or a count of seconds or milliseconds since 1970."""

import re

import numpy as np
import polars as pl

from ray_hodge.base.arrays import Floats
from ray_hodge.trips.fixes.tracks import TIME_RANGE

_MILLISECONDS_FROM = 1e11  # as seconds, this would be in the year 5138
_ISO = r"^\d{4}-\d\d-\d\d"
_ISO_FORMATS = "%FT%T%.f%#z", "%FT%T%.f", "%FT%R%#z", "%FT%R", "%F"
_SPACE_BEFORE_OFFSET = re.compile(r"(\d\d:\d\d(?::\d\d(?:[.,]\d+)?)?) (\d\d(?::?\d\d)?)$")


def restore_offset_plus(text: str) -> str:
    """Restore the + of a time's UTC offset, which arrives as a space if a URL does not escape it."""
    return _SPACE_BEFORE_OFFSET.sub(r"\1+\2", text)


def parse_iso_or_epoch(text: pl.Series) -> pl.Series:
    """Parse ISO 8601 times, or counts since 1970, into seconds since 1970, with null for any text that is not a time.

    A time with no offset is UTC.
    """
    numbers = text.cast(pl.Float64, strict=False).to_numpy()
    seconds = pl.Series(epoch_seconds(numbers), nan_to_null=True)

    if seconds.null_count():
        iso = text.str.to_uppercase().str.replace(" ", "T", literal=True).str.replace(r" ?UTC$", "Z")
        starts_with_date = iso.str.contains(_ISO).fill_null(False)
        iso = iso.set(~starts_with_date, None)
        for time_format in _ISO_FORMATS:
            if seconds.null_count():
                parsed = iso.str.to_datetime(time_format, time_unit="us", time_zone="UTC", strict=False)
                seconds = seconds.fill_null(parsed.dt.epoch("us") / 1e6)

    is_in_range = seconds.is_between(*TIME_RANGE).fill_null(False)
    return seconds.set(~is_in_range, None)


def epoch_seconds(numbers: Floats) -> Floats:
    """Convert seconds or milliseconds since 1970 to seconds, with NaN for a number that is neither."""
    seconds = np.where(np.abs(numbers) < _MILLISECONDS_FROM, numbers, numbers / 1000)
    is_in_range = (seconds >= TIME_RANGE[0]) & (seconds <= TIME_RANGE[1])
    return np.where(is_in_range, seconds + 0.0, np.nan)  # adding 0 turns -0.0 into 0.0
