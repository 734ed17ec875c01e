"""Times that can mean only one thing: ISO 8601, or a count since 1970."""

import re

import numpy as np
import polars as pl

from ray_hodge.base.arrays import Floats
from ray_hodge.trips.fixes.tracks import TIME_RANGE

_MILLISECONDS_FROM = 1e11  # as seconds, this would be in the year 5138
_ISO = r"^\d{4}-\d\d-\d\d"
_ISO_FORMATS = "%FT%T%.f%#z", "%FT%T%.f", "%FT%R%#z", "%FT%R", "%F"
_SPACE_BEFORE_OFFSET = re.compile(r"(\d\d:\d\d(?::\d\d(?:[.,]\d+)?)?) (\d\d(?::?\d\d)?)$")


def with_plus(text: str) -> str:
    """Put back the + of a time's offset, which arrives as a space if a URL does not escape it."""
    return _SPACE_BEFORE_OFFSET.sub(r"\1+\2", text)


def seconds_of(text: pl.Series) -> pl.Series:
    """Seconds since 1970, or null. A time with no offset is UTC."""
    seconds = pl.Series(epoch_seconds(text.cast(pl.Float64, strict=False).to_numpy()), nan_to_null=True)
    if seconds.null_count():
        iso = text.str.to_uppercase().str.replace(" ", "T", literal=True).str.replace(r" ?UTC$", "Z")
        iso = iso.set(~iso.str.contains(_ISO).fill_null(False), None)
        for form in _ISO_FORMATS:
            if seconds.null_count():
                parsed = iso.str.to_datetime(form, time_unit="us", time_zone="UTC", strict=False)
                seconds = seconds.fill_null(parsed.dt.epoch("us") / 1e6)
    return seconds.set(~seconds.is_between(*TIME_RANGE).fill_null(False), None)


def epoch_seconds(numbers: Floats) -> Floats:
    """Convert seconds or milliseconds since 1970 to seconds, with NaN for what is neither."""
    seconds = np.where(np.abs(numbers) < _MILLISECONDS_FROM, numbers, numbers / 1000)
    return np.where((seconds >= TIME_RANGE[0]) & (seconds <= TIME_RANGE[1]), seconds + 0.0, np.nan)
