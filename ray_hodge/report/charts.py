"""The data of the report's bar charts, which show how the trips between two places divide among their classes.

One chart goes by start time, and one by each column that was carried over from the input. A bar is a list: its name,
its number of trips, and then its number of trips in each charted class.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ray_hodge.base.clock import Clock
from ray_hodge.base.notes import clip_text
from ray_hodge.report.scene import Json
from ray_hodge.trips.records import Trip

_MAX_COLUMN_BARS = 24
_MAX_TIME_BARS = 16
_MAX_TITLE_CHARS = 120
_MAX_BAR_NAME_CHARS = 80

_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")
_EMPTY = "(empty)"

# The usual lengths of a period, shortest first, each as NumPy's unit of time and a count of that unit.
_PERIOD_LENGTHS = [
    *(("m", minutes) for minutes in (1, 5, 15, 30, 60, 120, 180, 360, 720)),
    *(("D", days) for days in (1, 2, 7, 14)),
    *(("M", months) for months in (1, 3, 6, 12, 60, 1200)),
]
_FIRST_MONDAY = 4  # days after 1970 began. Days are counted from it, so that weeks start on Mondays


def charts_of(trips: Sequence[Trip], class_ids: Sequence[str], clock: Clock) -> list[Json]:
    """Build the bar charts of the trips between one source and one target, with counts for the given classes."""
    charts = []
    timed_trips = [trip for trip in trips if trip.duration is not None]
    if timed_trips:
        charts.append(_chart_by_time(timed_trips, class_ids, clock))

    charts += [_chart_by_column(trips, class_ids, column) for column in trips[0].columns]
    return charts


def _chart_by_time(trips: Sequence[Trip], class_ids: Sequence[str], clock: Clock) -> Json:
    """Chart trips by their start time, with a bar for every period from the first to the last, also empty ones."""
    local_seconds = clock.local_seconds(np.array([trip.start.timestamp() for trip in trips]))
    starts = np.floor(local_seconds).astype(np.int64).astype("datetime64[s]")

    # Take the shortest period that needs few enough bars.
    for unit, count in _PERIOD_LENGTHS:
        time_type = f"datetime64[{unit}]"
        origin = _FIRST_MONDAY if unit == "D" else 0
        periods = (starts.astype(time_type).astype(np.int64) - origin) // count
        if np.ptp(periods) < _MAX_TIME_BARS:
            break

    period_starts = np.arange(periods.min(), periods.max() + 1) * count + origin
    bar_names = [text.replace("T", " ") for text in period_starts.astype(time_type).astype(str).tolist()]
    trip_bars = [bar_names[period] for period in (periods - periods.min()).tolist()]
    return {"title": f"By start, in {clock.name}", "bars": _count_bars(trips, trip_bars, bar_names, class_ids)}


def _chart_by_column(trips: Sequence[Trip], class_ids: Sequence[str], column: str) -> Json:
    """Chart trips by an extra column of the input, such as vessel type, with a bar for each of its commonest values.

    Numbers go in numerical order.
    """
    values = [trip.columns[column] or _EMPTY for trip in trips]
    counts = Counter(values)
    shown = [value for value, _ in counts.most_common(_MAX_COLUMN_BARS)]
    if all(_NUMBER.fullmatch(value) for value in shown if value != _EMPTY):
        shown.sort(key=lambda value: np.inf if value == _EMPTY else float(value))

    title = f"By {column}"
    if len(counts) > _MAX_COLUMN_BARS:
        title += f": the {_MAX_COLUMN_BARS} commonest of {len(counts):,}"
    return {"title": clip_text(title, _MAX_TITLE_CHARS), "bars": _count_bars(trips, values, shown, class_ids)}


def _count_bars(
    trips: Sequence[Trip], trip_bars: Sequence[str], shown_bars: Sequence[str], class_ids: Sequence[str]
) -> list[list[Any]]:
    """Count the trips in each bar of a chart, in all and by class. `trip_bars` names the bar of each trip."""
    totals = Counter(trip_bars)
    counts = Counter(zip(trip_bars, (trip.class_id for trip in trips), strict=True))

    bars = []
    for name in shown_bars:
        class_counts = [counts[name, class_id] for class_id in class_ids]
        bars.append([clip_text(name, _MAX_BAR_NAME_CHARS), totals[name], *class_counts])
    return bars
