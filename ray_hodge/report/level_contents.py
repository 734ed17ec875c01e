"""Gathers the data that the HTML report holds for one level of detail.

A level's counts cover every trip, also the trips that the report does not list.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import TypeAlias

import numpy as np

from ray_hodge.analysis.summary import main_routes, quickest
from ray_hodge.analysis.totals import group_trips
from ray_hodge.base.notes import clip_text, join_with_and
from ray_hodge.report.answers import MAX_LABEL_CHARS, MAX_LANDMARKS, changed_routes, periods_text, sides_text
from ray_hodge.report.charts import charts_of
from ray_hodge.report.findings import Findings
from ray_hodge.report.packing import Pool
from ray_hodge.report.scene import Json
from ray_hodge.report.totals import advice_lines
from ray_hodge.trips.records import RouteClass, Trip

MAX_PAIRS = 2000
MAX_CLASSES = 2500  # but each pair that is listed has one
MAX_CHARTED_PAIRS = 200
MAX_NOTABLE_TRIPS = 200  # of the unusual, the rare and the uncertain trips each, that are sure to be listed
_MAX_CHARTED_CLASSES = 8

TripKey: TypeAlias = tuple[str, datetime, datetime, str]


def trip_key(trip: Trip) -> TripKey:
    """Identify a trip by what stays the same at every level of detail, as its class and its number may not."""
    return trip.track, trip.start, trip.end, trip.source


class LevelContents:
    """The part of an HTML report's data that belongs to one level of detail.

    It is made in two steps, as all levels share one list of trips. First each level says which trips it needs. Once the
    list is settled, each level writes itself as JSON, referring to trips by their indices in that list.
    """

    def __init__(self, name: str, findings: Findings) -> None:
        self._name = name
        self._findings = findings

        choices_first = sorted(findings.pairs, key=lambda pair: len(main_routes(pair)) < 2)
        self._pairs = choices_first[:MAX_PAIRS]
        self._max_classes_per_pair = _max_per_group([len(pair) for pair in self._pairs], MAX_CLASSES)

    @property
    def needed_trips(self) -> list[Trip]:
        """The trips that a report must list at one level of detail: each class's central trip, and notable ones."""
        findings = self._findings
        central = [route.central for pair in self._pairs for route in pair[: self._max_classes_per_pair]]
        rare = [trip for trip in findings.trips if trip.rare]
        uncertain = [trip for trip in findings.trips if trip.uncertain]
        return [
            *central,
            *findings.unusual[:MAX_NOTABLE_TRIPS],
            *rare[:MAX_NOTABLE_TRIPS],
            *uncertain[:MAX_NOTABLE_TRIPS],
        ]

    def to_json(self, trip_indices: Mapping[TripKey, int], tracks: Sequence[str], pool: Pool) -> Json:
        """Write a level of detail as JSON, given the trips and the tracks that the report lists.

        Long or repeated parts go into the pool, and are replaced by their indices there.
        """
        findings = self._findings
        names = findings.classifier.labeller.wording.names
        landmarks = [names[number] for number in findings.solved.layout.landmark_numbers] if self._name else None
        sides = [
            [names[number], passings.total, sides_text(passings)]
            for number, passings in findings.passings(MAX_LANDMARKS).items()
            if passings.total
        ]

        # A round trip of the finest level may be no trip at this one, and is then None.
        trip_by_key = {trip_key(trip): trip for trip in findings.trips}
        trips = [trip_by_key.get(key) for key in trip_indices]

        return {
            "name": self._name,
            "landmarks": landmarks,
            "deciding": [names[number] for number in sorted(findings.deciding)],
            "totals": self._totals(),
            "advice": advice_lines(findings),
            "no_trip": _group_by_reason(findings.no_trip),
            "pairs": [pool.add(pair) for pair in self._pairs_json(trip_indices)],
            "headlines": [route.class_id for route in findings.headlines.routes],
            "changed": [route.class_id for route in changed_routes(findings.classes)],
            "sides": sides,
            "trip_classes": pool.add([pool.add(trip.class_id) if trip else None for trip in trips]),
            "trip_numbers": pool.add([trip.trip if trip else None for trip in trips]),
            "unusual": [
                [index, trip.unusual, pool.add(trip.unusual_because)]
                for index, trip in enumerate(trips)
                if trip and trip.unusual_because
            ],
            "uncertain": [
                [index, pool.add(join_with_and(trip.uncertain, 3))]
                for index, trip in enumerate(trips)
                if trip and trip.uncertain
            ],
            "tracks": [pool.add(column) for column in self._track_columns(tracks, pool)],
        }

    def _totals(self) -> Json:
        findings = self._findings
        return {
            "trips": len(findings.trips),
            "classes": len(findings.classes),
            "pairs": len(findings.pairs),
            "idle": len(findings.no_trip),
            "unusual": len(findings.unusual),
            "rare": sum(1 for trip in findings.trips if trip.rare),
            "uncertain": sum(1 for trip in findings.trips if trip.uncertain),
        }

    def _pairs_json(self, trip_indices: Mapping[TripKey, int]) -> list[Json]:
        """Describe each listed pair of source and target, with its classes. The first pairs get charts too."""
        findings = self._findings
        names = findings.classifier.labeller.wording.names
        trips_by_pair = group_trips(findings.trips, lambda trip: (trip.source, trip.target))

        pairs = []
        for rank, pair in enumerate(self._pairs):
            source = pair[0].source
            target = pair[0].target
            trips = trips_by_pair[source, target]
            deciding = findings.summary.deciding.get((source, target), ())
            routes = pair[: self._max_classes_per_pair]
            quickest_route = quickest(pair)

            charted_ids = []
            charts = []
            if rank < MAX_CHARTED_PAIRS:
                charted_routes = main_routes(routes) or routes
                charted_ids = [route.class_id for route in charted_routes[:_MAX_CHARTED_CLASSES]]
                charts = charts_of(trips, charted_ids, findings.calendar.clock)

            classes = [
                _class_json(route, trip_indices[trip_key(route.central)], is_quickest=route is quickest_route)
                for route in routes
            ]
            pair_json = {
                "source": source,
                "target": target,
                "count": len(trips),
                "class_count": len(pair),
                "deciding": [names[number] for number in sorted(deciding)],
                "classes": classes,
                "charted": charted_ids,
                "charts": charts,
            }
            pairs.append(pair_json)
        return pairs

    def _track_columns(self, tracks: Sequence[str], pool: Pool) -> list[list[int | None]]:
        """Write four columns about some tracks: their trips, unusual trips, metres, and reasons for having no trip."""
        totals_by_track = {totals.track: totals for totals in self._findings.track_totals}
        rows = [totals_by_track[track] for track in tracks]
        return [
            [totals.trips for totals in rows],
            [totals.unusual_trips for totals in rows],
            [round(totals.length) for totals in rows],
            [pool.add(totals.no_trip) if totals.no_trip else None for totals in rows],
        ]


def _max_per_group(sizes: Sequence[int], max_total: int) -> int:
    """Find how many items each group may keep, so that a report's lists stay within a total. It is at least 1."""
    largest_limit = min(max(sizes, default=1), max_total)
    limits = np.arange(1, largest_limit + 1)
    total_at_limit = np.minimum(np.array(sizes)[:, None], limits).sum(axis=0)
    return int(limits[total_at_limit <= max_total].max(initial=1))


def _class_json(route: RouteClass, central_index: int, is_quickest: bool) -> Json:
    """Describe a class for the report. To save room, most fields are left out if they are false, 0 or empty."""
    optional = {
        "class": route.class_id,
        "label": clip_text(route.label, MAX_LABEL_CHARS),
        "count": route.count,
        "rare": route.rare,
        "uncertain": route.uncertain,
        "quickest": is_quickest,
        "change": route.change,
        "periods": periods_text(route),
        "durations": list(route.durations.values()),
        "by_hour": {hour: list(figures.values()) for hour, figures in route.durations_by_hour.items()},
        "by_weekday": {day: list(figures.values()) for day, figures in route.durations_by_weekday.items()},
    }
    required = {"central": central_index, "length": float(f"{route.median_length:.3g}")}
    return {name: value for name, value in optional.items() if value} | required


def _group_by_reason(no_trip: Mapping[str, str]) -> list[tuple[str, int, str]]:
    """List the reasons why tracks made no trip, the commonest first, each with its count and some tracks' names."""
    tracks_by_reason = defaultdict(list)
    for track, reason in no_trip.items():
        tracks_by_reason[reason].append(track)

    commonest_first = sorted(tracks_by_reason.items(), key=lambda item: -len(item[1]))
    return [(reason, len(tracks), join_with_and(tracks)) for reason, tracks in commonest_first]
