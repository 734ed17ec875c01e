"""How the trips between two gates divide among their classes: over time, and by each carried column."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta

from ray_hodge.base.notes import clipped
from ray_hodge.report.scene import Json
from ray_hodge.trips.records import RouteClass, Trip
from ray_hodge.trips.summary import pairs_of

MOST_PAIRS, MOST_CLASSES, MOST_BARS = 30, 40, 16
_MINUTES = 1, 5, 15, 30, 60, 120, 180, 360, 720, 1440, 2 * 1440, 7 * 1440, 14 * 1440
_MONTHS = 1, 3, 6, 12, 60, 1200


def shares_of(trips: Sequence[Trip], classes: Sequence[RouteClass]) -> list[Json]:
    """Charts for the pairs that have several classes. A bar counts its trips, and those of each main route."""
    pairs = [pair for pair in pairs_of(classes) if pair[1:]]
    pairs = sorted(pairs, key=lambda pair: sum(not each.rare for each in pair) < 2)[:MOST_PAIRS]
    by_pair = defaultdict(list)
    for trip in trips:
        by_pair[trip.source, trip.target].append(trip)
    found = []
    for pair in pairs:
        own = by_pair[pair[0].source, pair[0].target]
        shown = [each.class_id for each in pair if not each.rare or pair[0].rare][:MOST_CLASSES]
        charts = []
        if timed := [trip for trip in own if trip.duration is not None]:
            period = _periods(min(trip.start for trip in timed), max(trip.start for trip in timed))
            bars = _bars(timed, [period(trip.start) for trip in timed], shown)
            charts.append({"title": "By start, in UTC", "bars": sorted(bars, key=lambda bar: bar["name"])})
        for column in own[0].columns:
            bars = _bars(own, [trip.columns[column] or "(empty)" for trip in own], shown)
            title = f"By {column}" + f": the {MOST_BARS} commonest of {len(bars):,}" * (len(bars) > MOST_BARS)
            charts.append({"title": clipped(title, 120), "bars": bars[:MOST_BARS]})
        found.append({"source": pair[0].source, "target": pair[0].target, "classes": shown, "charts": charts})
    return found


def _bars(trips: Sequence[Trip], names: Sequence[str], classes: Sequence[str]) -> list[Json]:
    counts = Counter(zip(names, (trip.class_id for trip in trips), strict=True))
    return [
        {"name": clipped(name, 80), "total": total, "counts": [counts[name, each] for each in classes]}
        for name, total in Counter(names).most_common()
    ]


def _periods(first: datetime, last: datetime) -> Callable[[datetime], str]:
    """A function that names the start of a time's period, with periods of a usual length that make few enough bars."""
    for minutes in _MINUTES:
        if (step := timedelta(minutes=minutes)) * (MOST_BARS - 1) > last - first:
            monday, form = datetime(1970, 1, 5, tzinfo=first.tzinfo), "%Y-%m-%d %H:%M" if minutes < 1440 else "%Y-%m-%d"
            return lambda time: (time - (time - monday) % step).strftime(form)
    months = next(each for each in _MONTHS if 30 * each * (MOST_BARS - 1) > (last - first).days)
    return lambda time: f"{(month := (12 * time.year + time.month - 1) // months * months) // 12}-{month % 12 + 1:02}"
