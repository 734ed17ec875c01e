"""What the report holds of one level of detail. Its counts cover every trip, also those that it does not list."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import TypeAlias

import numpy as np

from ray_hodge.analysis.summary import main_routes, quickest
from ray_hodge.analysis.totals import trips_by
from ray_hodge.base.notes import clipped, listed
from ray_hodge.report.answers import MOST_LANDMARKS, changed_routes, periods_text, sides_text
from ray_hodge.report.charts import charts_of
from ray_hodge.report.findings import Findings
from ray_hodge.report.packing import Pool
from ray_hodge.report.scene import Json
from ray_hodge.report.totals import advice_lines
from ray_hodge.trips.records import RouteClass, Trip

MOST_PAIRS = 2000
MOST_CLASSES = 2500  # but each pair that is listed has one
MOST_CHARTED_PAIRS = 200
MOST_RANKED = 200  # of the unusual, the rare and the uncertain trips, that are sure to be listed
_MOST_CHARTED_CLASSES = 8
TripKey: TypeAlias = tuple[str, datetime, datetime, str]  # the same at every level


def key_of(trip: Trip) -> TripKey:
    return trip.track, trip.start, trip.end, trip.source


class LevelContents:
    """Chooses what one level lists, and writes it once the trips of all levels have their numbers."""

    def __init__(self, name: str, findings: Findings) -> None:
        self._name = name
        self._findings = findings
        choices_first = sorted(findings.pairs, key=lambda pair: len(main_routes(pair)) < 2)
        self._pairs = choices_first[:MOST_PAIRS]
        self._most_of_a_pair = _most_of_each([len(pair) for pair in self._pairs], MOST_CLASSES)

    @property
    def needed_trips(self) -> list[Trip]:
        """The trips that this level cannot do without."""
        findings = self._findings
        return [
            *(each.central for pair in self._pairs for each in pair[: self._most_of_a_pair]),
            *findings.unusual[:MOST_RANKED],
            *[trip for trip in findings.trips if trip.rare][:MOST_RANKED],
            *[trip for trip in findings.trips if trip.uncertain][:MOST_RANKED],
        ]

    def written(self, numbers: Mapping[TripKey, int], tracks: Sequence[str], pool: Pool) -> Json:
        """The level as JSON. `numbers` are those of the listed trips, and long or repeated parts are in the pool."""
        findings = self._findings
        names = findings.classifier.labeller.wording.names
        by_key = {key_of(trip): trip for trip in findings.trips}
        trips = [by_key.get(key) for key in numbers]  # a round trip may be none at a lower level
        passings = findings.passings(MOST_LANDMARKS)
        return {
            "name": self._name,
            "landmarks": [names[number] for number in findings.solved.layout.landmark_numbers] if self._name else None,
            "deciding": [names[number] for number in sorted(findings.deciding)],
            "totals": self._totals(),
            "advice": advice_lines(findings),
            "no_trip": _by_reason(findings.no_trip),
            "pairs": [pool.number_of(pair) for pair in self._written_pairs(numbers)],
            "headlines": [each.class_id for each in findings.headlines.routes],
            "changed": [each.class_id for each in changed_routes(findings.classes)],
            "sides": [[names[number], own.total, sides_text(own)] for number, own in passings.items() if own.total],
            "trip_classes": pool.number_of([trip and pool.number_of(trip.class_id) for trip in trips]),
            "trip_numbers": pool.number_of([trip and trip.trip for trip in trips]),
            "unusual": [
                [at, trip.unusual, pool.number_of(trip.unusual_because)]
                for at, trip in enumerate(trips)
                if trip and trip.unusual_because
            ],
            "uncertain": [
                [at, pool.number_of(listed(trip.uncertain, 3))]
                for at, trip in enumerate(trips)
                if trip and trip.uncertain
            ],
            "tracks": [pool.number_of(column) for column in self._track_columns(tracks, pool)],
        }

    def _totals(self) -> Json:
        findings = self._findings
        return {
            "trips": len(findings.trips),
            "classes": len(findings.classes),
            "pairs": len(findings.pairs),
            "idle": len(findings.no_trip),
            "unusual": len(findings.unusual),
            "rare": sum(bool(trip.rare) for trip in findings.trips),
            "uncertain": sum(bool(trip.uncertain) for trip in findings.trips),
        }

    def _written_pairs(self, numbers: Mapping[TripKey, int]) -> list[Json]:
        findings = self._findings
        names = findings.classifier.labeller.wording.names
        trips = trips_by(findings.trips, lambda trip: (trip.source, trip.target))
        pairs = []
        for rank, pair in enumerate(self._pairs):
            ends = pair[0].source, pair[0].target
            classes = pair[: self._most_of_a_pair]
            charted = [each.class_id for each in main_routes(classes) or classes][:_MOST_CHARTED_CLASSES]
            has_charts = rank < MOST_CHARTED_PAIRS
            best = quickest(pair)
            written = {
                "source": ends[0],
                "target": ends[1],
                "count": len(trips[ends]),
                "class_count": len(pair),
                "deciding": [names[number] for number in sorted(findings.summary.deciding.get(ends, ()))],
                "classes": [_class(each, numbers[key_of(each.central)], each is best) for each in classes],
                "charted": charted if has_charts else [],
                "charts": charts_of(trips[ends], charted, findings.calendar.clock) if has_charts else [],
            }
            pairs.append(written)
        return pairs

    def _track_columns(self, tracks: Sequence[str], pool: Pool) -> list[list[int | None]]:
        """For some tracks: their trips, their unusual trips, their metres, and their reasons for having no trip."""
        by_name = {each.track: each for each in self._findings.track_totals}
        totals = [by_name[track] for track in tracks]
        return [
            [each.trips for each in totals],
            [each.unusual_trips for each in totals],
            [round(each.length) for each in totals],
            [pool.number_of(each.no_trip) if each.no_trip else None for each in totals],
        ]


def _most_of_each(sizes: Sequence[int], room: int) -> int:
    """The most items that each of some groups may keep, for all to fit. It is at least 1."""
    limits = np.arange(1, min(max(sizes, default=1), room) + 1)
    kept = np.minimum(np.array(sizes)[:, None], limits).sum(axis=0)
    return int(limits[kept <= room].max(initial=1))


def _class(route: RouteClass, central: int, is_quickest: bool) -> Json:
    """A class, without the fields that would be false, 0 or empty."""
    fields = {
        "class": route.class_id,
        "label": clipped(route.label, 300),
        "count": route.count,
        "rare": route.rare,
        "uncertain": route.uncertain,
        "quickest": is_quickest,
        "change": route.change,
        "periods": periods_text(route),
        "durations": list(route.durations.values()),
        "by_hour": {hour: list(each.values()) for hour, each in route.durations_by_hour.items()},
        "by_weekday": {day: list(each.values()) for day, each in route.durations_by_weekday.items()},
    }
    always = {"central": central, "length": float(f"{route.median_length:.3g}")}
    return {name: value for name, value in fields.items() if value} | always


def _by_reason(no_trip: Mapping[str, str]) -> list[tuple[str, int, str]]:
    tracks = defaultdict(list)
    for track, reason in no_trip.items():
        tracks[reason].append(track)
    return sorted(((reason, len(names), listed(names)) for reason, names in tracks.items()), key=lambda row: -row[1])
