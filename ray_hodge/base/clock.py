"""The user's clock: the time zone in which results are shown, and in which a time with no offset is meant."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.base.errors import InputError

WEEKDAYS = "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"
_FIXED = re.compile(r"(?:UTC|GMT)?([-+])([01]?\d):?([0-5]\d)?", re.IGNORECASE)
_HOUR, _DAY = 3600, 86_400
_QUARTER_HOUR = 900  # no zone changes its offset in between
_FIRST_WEEKDAY = 3  # 1970 began on a Thursday


def fixed_offset(name: str) -> int | None:
    """The seconds east of UTC of a zone such as +02:00, or None if the name is no offset."""
    found = _FIXED.fullmatch(name)
    if not found:
        return None
    sign, hours, minutes = found.groups()
    return int(f"{sign}1") * (_HOUR * int(hours) + 60 * int(minutes or 0))


def unknown_zone(name: str) -> InputError:
    return InputError(f"--timezone is {name!r}. Give a name such as Europe/Oslo, or an offset: +02:00.")


@dataclass(frozen=True)
class Clock:
    """A time zone, under the name that the user gave it."""

    name: str = "UTC"
    zone: tzinfo = UTC

    @classmethod
    def named(cls, name: str) -> Self:
        offset = fixed_offset(name)
        if offset is not None:
            zone = timezone(timedelta(seconds=offset))
            return cls(str(zone), zone)
        try:
            return cls(name, ZoneInfo(name))
        except (LookupError, OSError, ValueError):
            raise unknown_zone(name) from None

    def text(self, time: datetime) -> str:
        """A time on this clock, to the minute."""
        return f"{time.astimezone(self.zone):%Y-%m-%d %H:%M}"

    def local_seconds(self, seconds: Floats) -> Floats:
        """Convert seconds since 1970 to what this clock shows, counted as if it were UTC."""
        quarters, quarter = np.unique(seconds // _QUARTER_HOUR, return_inverse=True)
        epoch = datetime(1970, 1, 1, tzinfo=UTC)
        times = (epoch + timedelta(seconds=_QUARTER_HOUR * each) for each in quarters.tolist())
        offsets = [(time.astimezone(self.zone).utcoffset() or timedelta()).total_seconds() for time in times]
        return seconds + np.array(offsets)[quarter]


def hours_of(local_seconds: Floats) -> Ints:
    return (local_seconds // _HOUR % 24).astype(np.int64)


def weekdays_of(local_seconds: Floats) -> Ints:
    """The day of the week, from 0 for Monday."""
    return ((local_seconds // _DAY + _FIRST_WEEKDAY) % 7).astype(np.int64)
