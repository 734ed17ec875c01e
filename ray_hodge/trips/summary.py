"""From all the trips of a batch to its classes: which are rare, what is typical, and how each is labelled."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ray_hodge.base.arrays import Floats, Ints, offsets_of
from ray_hodge.base.garbage import uncollected
from ray_hodge.trips.classifier import Classifier
from ray_hodge.trips.pair_labels import labels_of_pair
from ray_hodge.trips.records import RouteClass, Trip, changed
from ray_hodge.trips.via import ViaFinder

# A main route has so many trips, and either this share of its pair's or this share of its pair's largest class.
MAIN_TRIPS, MAIN_SHARE, MAIN_SHARE_OF_LARGEST = 3, 0.05, 0.2
_SILENCE_SECONDS = 1800


@dataclass(frozen=True)
class Summary:
    trips: list[Trip]  # with their labels, and whether they are rare
    classes: list[RouteClass]  # the busiest pair of gates first, and within it the largest class
    deciding: set[int]  # the landmarks that labels name


@uncollected()
def summary_of(trips: Sequence[Trip], classifier: Classifier) -> Summary:
    classes, deciding = list[RouteClass](), set[int]()
    via = ViaFinder(classifier.solved.layout.domain, trips)
    for pair in pairs_of(_classes_of(trips)):
        labels = [each.label for each in pair]
        if classifier.rules.mu is None:  # real-valued classes have no sides to name
            direct = classifier.direct_ways[pair[0].source, pair[0].target]
            labels, named = labels_of_pair(pair, classifier.labeller, direct)
            labels = via.added_to(labels, pair)
            deciding |= named
        labelled = [changed(each, label=label) for each, label in zip(pair, labels, strict=True)]
        classes += sorted(labelled, key=lambda each: (-each.count, each.label))
    by_id = {each.class_id: each for each in classes}
    new = {id(t): changed(t, label=by_id[t.class_id].label, rare=by_id[t.class_id].rare) for t in trips}
    return Summary(list(new.values()), [changed(each, typical=new[id(each.typical)]) for each in classes], deciding)


def is_mostly_silence(trip: Trip) -> bool:
    """Whether a trip is mostly one long silence. Its way is then a guess, so it does not make a route a main one."""
    return (trip.longest_gap or 0) > max(_SILENCE_SECONDS, (trip.duration or 0) / 2)


def pairs_of(classes: Sequence[RouteClass]) -> list[list[RouteClass]]:
    """Group ordered classes by their source and target."""
    return [list(pair) for _, pair in groupby(classes, lambda each: (each.source, each.target))]


def _classes_of(trips: Sequence[Trip]) -> list[RouteClass]:
    if not trips:
        return []
    ids: dict[str, int] = {}
    group = np.array([ids.setdefault(trip.class_id, len(ids)) for trip in trips])
    counts, between = np.bincount(group), Counter((trip.source, trip.target) for trip in trips)
    seconds, lengths = np.array([(trip.duration, trip.length) for trip in trips], float).T
    is_uncertain = np.array([bool(trip.uncertain) for trip in trips])
    duration, length = _medians(seconds, group), _medians(lengths, group)
    # Rounded, so that the two trips on either side of a median tie on every machine.
    off = (_departures(lengths, length[group]) + _departures(seconds, duration[group])).round(9)
    typical = np.lexsort([off, np.isnan(seconds), is_uncertain, group])[offsets_of(counts)[:-1]]
    largest = {(trips[typical[at]].source, trips[typical[at]].target): counts[at] for at in np.argsort(counts)}
    shares = _shares_by_column(trips)
    classes = []
    seen_counts = np.bincount(group, [not is_mostly_silence(trip) for trip in trips])
    columns = typical, counts, seen_counts, np.bincount(group, is_uncertain), duration, length
    for best, count, seen, doubts, lasting, metres in zip(*(column.tolist() for column in columns), strict=True):
        trip = trips[best]
        pair = trip.source, trip.target
        needed = max(MAIN_TRIPS, min(MAIN_SHARE * between[pair], MAIN_SHARE_OF_LARGEST * largest[pair]))
        classes.append(
            RouteClass(
                **{name: getattr(trip, name) for name in ("class_id", "source", "target", "label", "winding", "word")},
                count=count,
                share=count / between[pair],
                rare=bool(seen < needed),
                uncertain=int(doubts),
                median_duration=None if math.isnan(lasting) else lasting,
                median_length=metres,
                shares_by=shares[trip.class_id],
                typical=trip,
            )
        )
    return sorted(classes, key=lambda c: (-between[c.source, c.target], c.source, c.target, -c.count, c.class_id))


def _shares_by_column(trips: Sequence[Trip]) -> dict[str, dict[str, dict[str, float]]]:
    """By class, column and value: its share of that value's trips between its gates. The commonest value is first."""
    shares: dict[str, dict[str, dict[str, float]]] = defaultdict(dict)
    for column in trips[0].columns:
        totals = Counter((trip.source, trip.target, trip.columns[column] or "") for trip in trips)
        counts = Counter((trip.class_id, (trip.source, trip.target, trip.columns[column] or "")) for trip in trips)
        for (key, among), count in sorted(counts.items(), key=lambda each: (-totals[each[0][1]], each[0][1])):
            shares[key].setdefault(column, {})[among[2]] = count / totals[among]
    return shares


def _medians(values: Floats, group: Ints) -> Floats:
    """The median of each group's values that are not NaN."""
    ordered, firsts = values[np.lexsort([values, group])], offsets_of(np.bincount(group))[:-1]
    known = np.bincount(group, ~np.isnan(values)).astype(np.int64)
    return (ordered[firsts + np.maximum(known - 1, 0) // 2] + ordered[firsts + known // 2]) / 2


def _departures(values: Floats, medians: Floats) -> Floats:
    return np.nan_to_num(np.abs(values - medians) / np.where(medians == 0, 1, medians))
