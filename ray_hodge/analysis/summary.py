"""From all the trips of a batch to its classes, with their labels and figures, and to how unusual each trip is."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np

from ray_hodge.analysis.changes import Changes
from ray_hodge.analysis.durations import Durations
from ray_hodge.analysis.groups import first_of_each, medians
from ray_hodge.analysis.pair_labels import labels_of_pair
from ray_hodge.analysis.trip_table import TripTable
from ray_hodge.analysis.unusual import Unusual
from ray_hodge.analysis.via import ViaFinder
from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.base.clock import Clock
from ray_hodge.base.garbage import uncollected
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.records import RouteClass, Trip, changed

# A main route has so many trips, and either this share of its pair's or this share of its pair's largest class.
MAIN_TRIPS = 3
MAIN_SHARE = 0.05
MAIN_SHARE_OF_LARGEST = 0.2


@dataclass(frozen=True)
class Calendar:
    """How the user divides time: by which clock, and into which periods."""

    clock: Clock = field(default_factory=Clock)
    splits: Sequence[float] = ()  # seconds since 1970, ascending. A trip that starts at one is in the later period


UNDIVIDED = Calendar()


@dataclass(frozen=True)
class Summary:
    """A batch's trips and classes, with all that depends on the other trips."""

    trips: list[Trip]
    classes: list[RouteClass]  # the busiest pair of gates first, and within it the largest class
    deciding: dict[tuple[str, str], set[int]]  # by source and target: the landmarks that their labels name


@uncollected()
def summary_of(trips: Sequence[Trip], classifier: Classifier, calendar: Calendar) -> Summary:
    if not trips:
        return Summary([], [], {})
    table = TripTable(trips, classifier.solved.layout.domain)
    is_rare = _are_rare(table)
    central = table.shapes.central(table.route, table.is_uncertain | table.is_silent)
    classes, deciding = _labelled(_classes_of(table, is_rare, central, calendar), trips, classifier)

    by_id = {each.class_id: each for each in classes}
    unusual = Unusual(table, is_rare, central)
    finished = {}
    for trip, score, reason in zip(trips, unusual.scores.tolist(), unusual.reasons(), strict=True):
        route = by_id[trip.class_id]
        finished[id(trip)] = changed(trip, label=route.label, rare=route.rare, unusual=score, unusual_because=reason)
    classes = [
        changed(each, typical=finished[id(each.typical)], central=finished[id(each.central)]) for each in classes
    ]
    return Summary(list(finished.values()), classes, deciding)


def pairs_of(classes: Sequence[RouteClass]) -> list[list[RouteClass]]:
    """Group ordered classes by their source and target."""
    return [list(pair) for _, pair in groupby(classes, lambda each: (each.source, each.target))]


def main_routes(pair: Sequence[RouteClass]) -> list[RouteClass]:
    return [each for each in pair if not each.rare]


def quickest(pair: Sequence[RouteClass]) -> RouteClass | None:
    """The main route with the lowest median duration, if a pair has several and one alone has that."""
    timed = [each for each in main_routes(pair) if each.median_duration is not None]
    timed.sort(key=lambda each: each.median_duration or 0)
    return timed[0] if timed[1:] and timed[0].median_duration != timed[1].median_duration else None


def _are_rare(table: TripTable) -> Bools:
    """Whether each route is no main one."""
    largest = table.route_sizes[first_of_each(table.route_pairs, -table.route_sizes)]
    needed = np.minimum(MAIN_SHARE * table.pair_sizes, MAIN_SHARE_OF_LARGEST * largest)
    seen_counts = np.bincount(table.route, ~table.is_silent)
    return seen_counts < np.maximum(needed, MAIN_TRIPS)[table.route_pairs]


def _labelled(
    classes: list[RouteClass], trips: Sequence[Trip], classifier: Classifier
) -> tuple[list[RouteClass], dict[tuple[str, str], set[int]]]:
    """Give classes the labels that tell those of a pair apart. Also returns the landmarks that each pair's name."""
    via = ViaFinder(classifier.solved.layout.domain, trips)
    labelled: list[RouteClass] = []
    deciding = {}
    for pair in pairs_of(classes):
        ends = pair[0].source, pair[0].target
        labels = [each.label for each in pair]
        if classifier.rules.mu is None:  # real-valued classes have no sides to name
            labels, deciding[ends] = labels_of_pair(pair, classifier.labeller, classifier.direct_ways[ends])
            labels = via.added_to(labels, pair)
        own = [changed(each, label=label) for each, label in zip(pair, labels, strict=True)]
        labelled += sorted(own, key=lambda each: (-each.count, each.label))
    return labelled, deciding


def _classes_of(table: TripTable, is_rare: Bools, central: Ints, calendar: Calendar) -> list[RouteClass]:
    """The classes, not yet labelled: the busiest pair first, and within it the largest."""
    trips = table.trips
    median_durations = medians(table.duration, table.route)
    median_lengths = medians(table.length, table.route)
    typical = _typical_trips(table, median_durations, median_lengths)
    uncertain_counts = np.bincount(table.route, table.is_uncertain)
    pair_sizes = table.pair_sizes[table.route_pairs].tolist()
    shares_by = _shares_by_column(trips)
    durations = Durations(table, calendar.clock)
    changes = Changes(table, calendar.splits) if calendar.splits else None

    classes = []
    for route, count in enumerate(table.route_sizes.tolist()):
        trip = trips[typical[route]]
        median_duration = float(median_durations[route])
        each = RouteClass(
            class_id=trip.class_id,
            source=trip.source,
            target=trip.target,
            label=trip.label,
            winding=trip.winding,
            word=trip.word,
            count=count,
            share=count / pair_sizes[route],
            rare=bool(is_rare[route]),
            uncertain=int(uncertain_counts[route]),
            median_duration=None if math.isnan(median_duration) else median_duration,
            median_length=float(median_lengths[route]),
            durations=durations.overall.get(route, {}),
            durations_by_hour=durations.by_hour.get(route, {}),
            durations_by_weekday=durations.by_weekday.get(route, {}),
            shares_by=shares_by[trip.class_id],
            periods=_periods_of(changes, route) if changes else [],
            change=changes.verdict(route) if changes else None,
            typical=trip,
            central=trips[central[route]],
        )
        classes.append(((-pair_sizes[route], each.source, each.target, -count, each.class_id), each))
    return [each for _, each in sorted(classes, key=lambda item: item[0])]


def _typical_trips(table: TripTable, median_durations: Floats, median_lengths: Floats) -> Ints:
    """The trip of each route that is nearest to both of its medians, and certain and timed if any is."""
    off_length = _departures(table.length, median_lengths[table.route])
    off_duration = _departures(table.duration, median_durations[table.route])
    off = (off_length + off_duration).round(9)  # so that the trips on either side of a median tie on every machine
    return first_of_each(table.route, table.is_uncertain, ~table.is_timed, off)


def _departures(values: Floats, usual: Floats) -> Floats:
    return np.nan_to_num(np.abs(values - usual) / np.where(usual == 0, 1, usual))


def _periods_of(changes: Changes, route: int) -> list[dict[str, Any]]:
    counts = zip(changes.counts[route].tolist(), changes.pair_counts[route].tolist(), strict=True)
    return [{"count": count, "share": count / total if total else None, "pair_count": total} for count, total in counts]


def _shares_by_column(trips: Sequence[Trip]) -> dict[str, dict[str, dict[str, float]]]:
    """By class, column and value: its share of that value's trips between its gates. The commonest value is first."""
    shares: dict[str, dict[str, dict[str, float]]] = defaultdict(dict)
    for column in trips[0].columns:
        totals = Counter((trip.source, trip.target, trip.columns[column] or "") for trip in trips)
        counts = Counter((trip.class_id, (trip.source, trip.target, trip.columns[column] or "")) for trip in trips)
        for (key, among), count in sorted(counts.items(), key=lambda each: (-totals[each[0][1]], each[0][1])):
            shares[key].setdefault(column, {})[among[2]] = count / totals[among]
    return shares
