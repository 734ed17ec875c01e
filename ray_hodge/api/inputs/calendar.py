"""The options that divide time: --timezone and --split."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date, datetime
from typing import Any, TypeAlias

import numpy as np

from ray_hodge.analysis.summary import Calendar
from ray_hodge.api.inputs.options import Options
from ray_hodge.base.clock import Clock
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted, log
from ray_hodge.formats.iso_times import epoch_seconds
from ray_hodge.trips.records import Trip

Time: TypeAlias = str | float | date
MOST_SPLITS = 60


def calendar_of(options: Options) -> Calendar:
    clock = Clock.named(str(options["timezone"])) if "timezone" in options else Clock()
    given = options.get("split", [])
    times = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if len(times) > MOST_SPLITS:
        raise InputError(f"--split is given {len(times):,} times, and the limit is {MOST_SPLITS}. Use longer periods.")
    return Calendar(clock, sorted({_seconds(time, clock) for time in times}))


def note_empty_periods(calendar: Calendar, trips: Sequence[Trip]) -> None:
    """Warn of trips that are in no period, and of periods that have no trip."""
    if not calendar.splits:
        return
    starts = [trip.start for trip in trips if trip.duration is not None]
    if len(starts) < len(trips):
        log.warning(f"--split leaves out {counted(len(trips) - len(starts), 'trip')} of tracks that have no times")
    periods = np.searchsorted(calendar.splits, [start.timestamp() for start in starts], "right")
    empty_count = len(calendar.splits) + 1 - len(np.unique(periods))
    if starts and empty_count:
        first, last = calendar.clock.text(min(starts)), calendar.clock.text(max(starts))
        log.warning(f"--split makes {counted(empty_count, 'period')} with no trip. Trips start from {first} to {last}")


def _seconds(time: Any, clock: Clock) -> float:
    """The seconds since 1970 of a time, a date or a number. Without an offset, it is on the user's clock."""
    text = str(time).strip()
    with suppress(ValueError, OverflowError):
        if "-" in text[1:]:
            moment = datetime.fromisoformat(text.upper().replace(" UTC", "Z"))
            return moment.replace(tzinfo=moment.tzinfo or clock.zone).timestamp()
        (seconds,) = epoch_seconds(np.array([float(text)]))
        if not np.isnan(seconds):
            return float(seconds)
    raise InputError(f"--split is {text[:40]!r}. Give a time such as 2024-03-01 or 2024-03-01T14:30, or seconds.")
