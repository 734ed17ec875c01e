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

_FIXED_OFFSET = re.compile(r"(?:UTC|GMT)?([-+])([01]?\d):?([0-5]\d)?", re.IGNORECASE)
_HOUR = 3600
_DAY = 86_400
_QUARTER_HOUR = 900  # a zone changes its offset only on a quarter hour
_FIRST_WEEKDAY = 3  # 1970 began on a Thursday


def fixed_offset(name: str) -> int | None:
    """Parse a time zone such as +02:00 as seconds east of UTC, giving None if its name is not an offset."""
    match = _FIXED_OFFSET.fullmatch(name)
    if not match:
        return None
    sign, hours, minutes = match.groups()
    seconds = _HOUR * int(hours) + 60 * int(minutes or 0)
    return -seconds if sign == "-" else seconds


def unknown_zone(name: str) -> InputError:
    """Make the error for a value of --timezone that names no time zone."""
    return InputError(f"--timezone is {name!r}. Give a name such as Europe/Oslo, or an offset: +02:00.")


@dataclass(frozen=True)
class Clock:
    """A time zone, under the name that the user gave it."""

    name: str = "UTC"
    zone: tzinfo = UTC

    @classmethod
    def named(cls, name: str) -> Self:
        """Make the clock of a time zone that is given by a name such as Europe/Oslo, or by an offset."""
        offset = fixed_offset(name)
        if offset is not None:
            zone = timezone(timedelta(seconds=offset))
            return cls(str(zone), zone)
        try:
            return cls(name, ZoneInfo(name))
        except (LookupError, OSError, ValueError):
            raise unknown_zone(name) from None

    def text(self, time: datetime) -> str:
        """Format a time as this clock shows it, to the minute."""
        return f"{time.astimezone(self.zone):%Y-%m-%d %H:%M}"

    def local_seconds(self, seconds: Floats) -> Floats:
        """Shift seconds since 1970 into this time zone, so that local hours and weekdays can be read as if in UTC."""
        quarters, quarter_of_time = np.unique(seconds // _QUARTER_HOUR, return_inverse=True)
        offsets = [self._offset_at(_QUARTER_HOUR * quarter) for quarter in quarters.tolist()]
        return seconds + np.array(offsets)[quarter_of_time]

    def _offset_at(self, seconds: float) -> float:
        """Find how many seconds this clock is ahead of UTC, at a time in seconds since 1970."""
        time = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds)
        offset = time.astimezone(self.zone).utcoffset() or timedelta()
        return offset.total_seconds()


def hours_of(local_seconds: Floats) -> Ints:
    """Find the hour of the day, from 0 to 23, of local times in seconds since 1970."""
    return (local_seconds // _HOUR % 24).astype(np.int64)


def weekdays_of(local_seconds: Floats) -> Ints:
    """Find the day of the week, from 0 for Monday, of local times in seconds since 1970."""
    return ((local_seconds // _DAY + _FIRST_WEEKDAY) % 7).astype(np.int64)
