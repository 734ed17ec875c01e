"""Sums up a batch's trips as classes, with their labels and figures, and scores how unusual each trip is."""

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
from ray_hodge.base.garbage import gc_paused
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.records import RouteClass, Trip, copy_with

# A main route has so many trips, and either this share of its pair's or this share of its pair's largest class.
MAIN_TRIPS = 3
MAIN_SHARE = 0.05
MAIN_SHARE_OF_LARGEST = 0.2


@dataclass(frozen=True)
class Calendar:
    """The time zone in which trips' hours and days are reported, and the periods between which traffic is compared."""

    clock: Clock = field(default_factory=Clock)
    splits: Sequence[float] = ()  # seconds since 1970, ascending. A trip that starts at one is in the later period


UNDIVIDED = Calendar()


@dataclass(frozen=True)
class Summary:
    """A batch's trips and classes, complete with the labels and scores that depend on the whole batch."""

    trips: list[Trip]
    classes: list[RouteClass]  # the busiest pair of gates first, and within it the largest class
    deciding: dict[tuple[str, str], set[int]]  # by source and target: the landmarks that their labels name


@gc_paused()
def summarise_trips(trips: Sequence[Trip], classifier: Classifier, calendar: Calendar) -> Summary:
    """Gather a batch's trips into labelled classes, and give each trip its label and a score for being unusual."""
    if not trips:
        return Summary([], [], {})
    table = TripTable(trips, classifier.solved.layout.domain)
    is_rare = _are_rare(table)
    central = table.shapes.most_central(table.route, table.is_uncertain | table.is_silent)
    classes = _build_classes(table, is_rare, central, calendar)
    classes, deciding = _label_classes(classes, trips, classifier)

    class_by_id = {route.class_id: route for route in classes}
    unusual = Unusual(table, is_rare, central)
    finished = {}  # by the id() of the trip that each replaces
    for trip, score, reason in zip(trips, unusual.scores.tolist(), unusual.reasons(), strict=True):
        route = class_by_id[trip.class_id]
        finished[id(trip)] = copy_with(trip, label=route.label, rare=route.rare, unusual=score, unusual_because=reason)

    # The classes must refer to the finished trips too.
    classes = [
        copy_with(route, typical=finished[id(route.typical)], central=finished[id(route.central)]) for route in classes
    ]
    return Summary(list(finished.values()), classes, deciding)


def group_by_pair(classes: Sequence[RouteClass]) -> list[list[RouteClass]]:
    """Group classes of trips by their source and target gates. Those of one pair of gates must be adjacent."""
    return [list(pair) for _, pair in groupby(classes, lambda route: (route.source, route.target))]


def main_routes(pair: Sequence[RouteClass]) -> list[RouteClass]:
    return [route for route in pair if not route.rare]


def quickest(pair: Sequence[RouteClass]) -> RouteClass | None:
    """Find the main route between two gates with the lowest median duration, or None if there is no choice or a tie."""
    timed = [route for route in main_routes(pair) if route.median_duration is not None]
    if len(timed) < 2:
        return None
    best, runner_up, *_ = sorted(timed, key=lambda route: route.median_duration or 0)
    return best if best.median_duration != runner_up.median_duration else None


def _are_rare(table: TripTable) -> Bools:
    """Say for each class whether it has too few trips to be a main route, not counting those that are mostly a gap."""
    largest = table.route_sizes[first_of_each(table.route_pairs, -table.route_sizes)]
    needed_by_pair = np.minimum(MAIN_SHARE * table.pair_sizes, MAIN_SHARE_OF_LARGEST * largest)
    needed_by_pair = np.maximum(needed_by_pair, MAIN_TRIPS)
    seen_counts = np.bincount(table.route, ~table.is_silent)
    return seen_counts < needed_by_pair[table.route_pairs]


def _label_classes(
    classes: list[RouteClass], trips: Sequence[Trip], classifier: Classifier
) -> tuple[list[RouteClass], dict[tuple[str, str], set[int]]]:
    """Label classes of trips so that those between the same gates are told apart. Also returns the landmarks named."""
    via = ViaFinder(classifier.solved.layout.domain, trips)
    labelled: list[RouteClass] = []
    deciding = {}
    for pair in group_by_pair(classes):
        ends = pair[0].source, pair[0].target
        if classifier.rules.mu is None:
            labels, deciding[ends] = labels_of_pair(pair, classifier.labeller, classifier.direct_ways[ends])
            labels = via.add_to_labels(labels, pair)
        else:  # real-valued classes have no sides to name
            labels = [route.label for route in pair]

        routes = [copy_with(route, label=label) for route, label in zip(pair, labels, strict=True)]
        labelled += sorted(routes, key=lambda route: (-route.count, route.label))
    return labelled, deciding


def _build_classes(table: TripTable, is_rare: Bools, central: Ints, calendar: Calendar) -> list[RouteClass]:
    """Make a batch's classes of trips with their statistics, but no final labels.

    The busiest pair of gates comes first, and within it the largest class.
    """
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
    sort_keys = {}  # by class id
    for route, count in enumerate(table.route_sizes.tolist()):
        trip = trips[typical[route]]
        median_duration = float(median_durations[route])
        route_class = RouteClass(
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
        classes.append(route_class)
        sort_keys[trip.class_id] = (-pair_sizes[route], trip.source, trip.target, -count, trip.class_id)
    return sorted(classes, key=lambda route_class: sort_keys[route_class.class_id])


def _typical_trips(table: TripTable, median_durations: Floats, median_lengths: Floats) -> Ints:
    """Choose a typical trip for each route: the nearest to its median length and duration.

    Trips that have times, and whose sides are certain, are preferred.
    """
    length_deviations = _relative_deviations(table.length, median_lengths[table.route])
    duration_deviations = _relative_deviations(table.duration, median_durations[table.route])
    # Rounded, so that the trips on either side of a median tie on every machine.
    deviations = (length_deviations + duration_deviations).round(9)
    return first_of_each(table.route, table.is_uncertain, ~table.is_timed, deviations)


def _relative_deviations(values: Floats, usual: Floats) -> Floats:
    """Measure how far each value is from the usual one, as a fraction of that. A missing value gives 0."""
    return np.nan_to_num(np.abs(values - usual) / np.where(usual == 0, 1, usual))


def _periods_of(changes: Changes, route: int) -> list[dict[str, Any]]:
    """List a route's count of trips in each period, with the count of all between its gates, and its share of those."""
    periods = []
    for count, pair_count in zip(changes.counts[route].tolist(), changes.pair_counts[route].tolist(), strict=True):
        share = count / pair_count if pair_count else None
        periods.append({"count": count, "share": share, "pair_count": pair_count})
    return periods


def _shares_by_column(trips: Sequence[Trip]) -> dict[str, dict[str, dict[str, float]]]:
    """Break down the choice of routes between two gates by the user's own columns, such as a type of vessel.

    For each value of each column, it gives the share of such trips that takes each route.

    The result is by class id, by column and by value, with the pair's commonest value first.
    """
    shares: dict[str, dict[str, dict[str, float]]] = defaultdict(dict)
    for column in trips[0].columns:
        # A group is the trips with one source, target and value.
        group_sizes = Counter((trip.source, trip.target, trip.columns[column] or "") for trip in trips)
        counts = Counter(((trip.source, trip.target, trip.columns[column] or ""), trip.class_id) for trip in trips)

        for group, class_id in sorted(counts, key=lambda key: (-group_sizes[key[0]], key[0])):
            _, _, value = group
            shares[class_id].setdefault(column, {})[value] = counts[group, class_id] / group_sizes[group]
    return shares
