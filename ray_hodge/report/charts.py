"""How the trips between two places divide among their classes: over time, and by each carried column."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ray_hodge.base.clock import Clock
from ray_hodge.base.notes import clipped
from ray_hodge.report.scene import Json
from ray_hodge.trips.records import Trip

MOST_BARS = 24
_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")
_EMPTY = "(empty)"

# The usual lengths of a period, each as NumPy's unit and a count of those.
_PERIODS = [
    *(("m", minutes) for minutes in (1, 5, 15, 30, 60, 120, 180, 360, 720)),
    *(("D", days) for days in (1, 2, 7, 14)),
    *(("M", months) for months in (1, 3, 6, 12, 60, 1200)),
]
_MOST_PERIODS = 16
_FIRST_MONDAY = 4  # days after 1970 began


def charts_of(trips: Sequence[Trip], class_ids: Sequence[str], clock: Clock) -> list[Json]:
    """The charts of one pair's trips. A bar counts all of its trips, and those of each of these classes."""
    timed = [trip for trip in trips if trip.duration is not None]
    charts = [_over_time(timed, class_ids, clock)] if timed else []
    return charts + [_by_column(trips, class_ids, column) for column in trips[0].columns]


def _over_time(trips: Sequence[Trip], class_ids: Sequence[str], clock: Clock) -> Json:
    """A bar for every period from the first trip to the last, also for those that have none."""
    local = clock.local_seconds(np.array([trip.start.timestamp() for trip in trips]))
    starts = np.floor(local).astype(np.int64).astype("datetime64[s]")
    for unit, count in _PERIODS:
        origin = _FIRST_MONDAY if unit == "D" else 0
        periods = (starts.astype(f"datetime64[{unit}]").astype(np.int64) - origin) // count
        if np.ptp(periods) < _MOST_PERIODS:
            break
    beginnings = np.arange(periods.min(), periods.max() + 1) * count + origin
    names = [text.replace("T", " ") for text in beginnings.astype(f"datetime64[{unit}]").astype(str).tolist()]
    own_names = [names[period] for period in (periods - periods.min()).tolist()]
    return {"title": f"By start, in {clock.name}", "bars": _bars(trips, own_names, names, class_ids)}


def _by_column(trips: Sequence[Trip], class_ids: Sequence[str], column: str) -> Json:
    """A bar for each of the commonest values. Numbers are in their own order."""
    values = [trip.columns[column] or _EMPTY for trip in trips]
    counts = Counter(values)
    shown = [value for value, _ in counts.most_common(MOST_BARS)]
    if all(_NUMBER.fullmatch(value) for value in shown if value != _EMPTY):
        shown.sort(key=lambda value: np.inf if value == _EMPTY else float(value))
    cut_off = f": the {MOST_BARS} commonest of {len(counts):,}" if len(counts) > MOST_BARS else ""
    return {"title": clipped(f"By {column}{cut_off}", 120), "bars": _bars(trips, values, shown, class_ids)}


def _bars(
    trips: Sequence[Trip], values: Sequence[str], shown: Sequence[str], class_ids: Sequence[str]
) -> list[list[Any]]:
    """For each value that is shown: its name, its number of trips, and that of each class."""
    totals = Counter(values)
    counts = Counter(zip(values, (trip.class_id for trip in trips), strict=True))
    return [[clipped(value, 80), totals[value], *(counts[value, each] for each in class_ids)] for value in shown]
