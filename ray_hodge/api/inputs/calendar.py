"""Reads --timezone and --split, the options that set the user's clock and divide time into periods."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date, datetime
from typing import Any, TypeAlias

import numpy as np

from ray_hodge.analysis.summary import Calendar
from ray_hodge.api.inputs.options import Options
from ray_hodge.base.clock import Clock
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import count_with_noun, log
from ray_hodge.formats.iso_times import epoch_seconds
from ray_hodge.trips.records import Trip

Time: TypeAlias = str | float | date
MAX_SPLITS = 60


def calendar_of(options: Options) -> Calendar:
    """Return the calendar that the options ask for: the user's clock, and the times at which periods are split."""
    clock = Clock.named(str(options["timezone"])) if "timezone" in options else Clock()

    split = options.get("split", [])
    is_several = isinstance(split, Iterable) and not isinstance(split, str)
    times = list(split) if is_several else [split]
    if len(times) > MAX_SPLITS:
        raise InputError(f"--split is given {len(times):,} times, and the limit is {MAX_SPLITS}. Use longer periods.")
    return Calendar(clock, sorted({_parse_split_time(time, clock) for time in times}))


def note_empty_periods(calendar: Calendar, trips: Sequence[Trip]) -> None:
    """Warn of trips that are in no period of --split, and of periods that have no trip."""
    if not calendar.splits:
        return

    starts = [trip.start for trip in trips if trip.duration is not None]
    untimed_count = len(trips) - len(starts)
    if untimed_count:
        log.warning(f"--split leaves out {count_with_noun(untimed_count, 'trip')} of tracks that have no times")

    period_by_trip = np.searchsorted(calendar.splits, [start.timestamp() for start in starts], "right")
    period_count = len(calendar.splits) + 1
    empty_count = period_count - len(np.unique(period_by_trip))
    if starts and empty_count:
        first = calendar.clock.text(min(starts))
        last = calendar.clock.text(max(starts))
        log.warning(
            f"--split makes {count_with_noun(empty_count, 'period')} with no trip. Trips start from {first} to {last}"
        )


def _parse_split_time(time: Any, clock: Clock) -> float:
    """Convert a time, a date or a number to seconds since 1970. A time without an offset is on the user's clock."""
    text = str(time).strip()
    is_date = "-" in text[1:]  # a dash at the very start is a minus sign
    with suppress(ValueError, OverflowError):
        if is_date:
            moment = datetime.fromisoformat(text.upper().replace(" UTC", "Z"))
            return moment.replace(tzinfo=moment.tzinfo or clock.zone).timestamp()
        (seconds,) = epoch_seconds(np.array([float(text)]))
        if not np.isnan(seconds):
            return float(seconds)
    raise InputError(f"--split is {text[:40]!r}. Give a time such as 2024-03-01 or 2024-03-01T14:30, or seconds.")
