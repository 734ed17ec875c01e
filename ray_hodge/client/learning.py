"""Learning the known trips: how near a target must keep to them, and their running sums, which the regions give."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, groups_of, offsets_of, ranges, rows_of
from ray_hodge.base.notes import counted, listed, log
from ray_hodge.client.client import Client
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.describing.lengths import lines_of
from ray_hodge.trips.records import Trip
from ray_hodge.trips.segmenting.legs import Legs, Segmenter, legs_of
from ray_hodge.trips.watching.alerts import Route
from ray_hodge.trips.watching.known import AGREEMENT, KnownTrips
from ray_hodge.trips.watching.sample_points import SamplePoints

MOST_KNOWN = 5000  # trips. Of more, an even sample is taken, with one of each route
_MOST_POINTS = 1_000_000
_MARGIN, _PERCENTILE, _FOLDS = 1.5, 95, 10
_LEAST_REACH, _LONE_REACH, _MOST_REACH = 0.01, 0.1, 0.25  # of a usual trip's extent. The second is for a single trip
_FALSE_ALERTS, _WIDENING = 0.01, 2**0.5
_MOST_STEPS = 1000  # into which one segment is divided


def learn(client: Client, classifier: Classifier, routes: Sequence[Route], trips: Sequence[Trip]) -> KnownTrips | None:
    """The known trips of each gate from which every allowed route has one; or None if there is no such gate."""
    number, segmenter = {route.class_id: at for at, route in enumerate(routes)}, classifier.segmenter
    drawn = {trip.class_id: trip for trip in trips if trip.line.shape[1] == segmenter.drawn_width}
    unwatched = {route.source for route in routes if route.class_id not in drawn}
    if unwatched:
        log.info(f"Straying from {listed(sorted(unwatched))} is not watched, as that takes example tracks")
    trips = [trip for trip in trips if trip.class_id in number.keys() & drawn.keys() and trip.source not in unwatched]
    if not trips:
        return None
    if len(trips) > MOST_KNOWN:
        sample = [*trips[:: 1 + len(trips) // MOST_KNOWN], *(drawn[trip.class_id] for trip in trips)]
        trips = list({id(trip): trip for trip in sample}.values())
    legs = _legs(segmenter, trips)
    reach, extent = np.zeros((2, len(segmenter.end_names)))
    for gate, own in enumerate(groups_of(legs.source, len(reach))):
        reach[gate], extent[gate] = _spread(segmenter, legs.lines.take(own)) if len(own) else (0, 0)
    spacing = reach[legs.source] / 2
    probes = SamplePoints(segmenter, replace(legs, lines=_divided(legs.lines, spacing / 2)), spacing)
    if not 0 < len(probes.leg) <= _MOST_POINTS:
        log.warning(f"straying is not watched, as the examples give {len(probes.leg):,} points, not 1 to a million")
        return None

    solved = classifier.solved
    answer = client.walk(probes.query, solved.count)
    h, route = probes.h(answer.pieces, solved.h(answer.sums)), np.array([number[trip.class_id] for trip in trips])
    forms = np.array([classifier.relevance.between(each.source, each.target)[solved.layout.forms] for each in routes])
    log.info(f"Watching for targets that stray from {counted(len(trips), 'known trip')}")
    has_peer = np.bincount(route)[route] > 1
    allowed = _FALSE_ALERTS * np.bincount(legs.source[has_peer], minlength=len(reach))
    is_turning = _thinned(h, probes.leg, np.full(len(h), 2 * AGREEMENT))
    while True:  # widen each gate's reach until few of its trips stray from the others
        kept = is_turning | _thinned(probes.places, probes.leg, reach[legs.source[probes.leg]] / 2)
        points = legs.source[probes.leg[kept]], probes.places[kept], h[kept], probes.leg[kept]
        known = KnownTrips.of(reach, *points, route, forms)
        strays = points[3][known.strays(*points, np.zeros(len(trips), np.int64), leaves_out=True)[0]]
        is_narrow = np.bincount(legs.source[strays[has_peer[strays]]], minlength=len(reach)) > allowed
        if not (is_narrow := is_narrow & (reach * _WIDENING < _MOST_REACH * extent)).any():
            return known
        reach = np.where(is_narrow, reach * _WIDENING, reach)


def _legs(segmenter: Segmenter, trips: Sequence[Trip]) -> Legs:
    gate, lines = {name: at for at, name in enumerate(segmenter.end_names)}, lines_of([trip.line for trip in trips])
    gates, count = np.array([(gate[trip.source], gate[trip.target]) for trip in trips]).T, len(trips)
    lines = Lines(segmenter.undrawn(lines.points), lines.offsets)
    return legs_of(np.arange(count), gates, np.zeros((2, count)), np.zeros(count), lines, np.zeros(count, bool), None)


def _spread(segmenter: Segmenter, lines: Lines) -> tuple[float, float]:
    """A margin beyond the distance within which nearly all of some trips keep to the others; and their usual extent."""
    low, high = Lines(segmenter.located(lines.points)[:, :2], lines.offsets).boxes()
    extent = float(np.median(np.linalg.norm(high - low, axis=1)))
    if len(lines) == 1 or not extent:
        return _LONE_REACH * extent, extent
    lines = _divided(lines, np.full(len(lines), _LEAST_REACH * extent / 2))
    places, line = segmenter.located(lines.points), rows_of(lines.offsets)
    kept = _thinned(places, line, np.full(len(line), _LEAST_REACH * extent / 2))
    places, line, farthest = places[kept], line[kept], np.zeros(len(lines))
    for fold in range(min(_FOLDS, len(lines))):
        is_out = line % _FOLDS == fold
        tree = KDTree(places[~is_out], balanced_tree=False, compact_nodes=False)
        np.maximum.at(farthest, line[is_out], np.minimum(tree.query(places[is_out])[0], extent))
    return max(_MARGIN * float(np.percentile(farthest, _PERCENTILE)), _LEAST_REACH * extent), extent


def _thinned(places: Floats, line: Ints, size: Floats) -> Bools:
    """Which points of some lines are in another cell than the one before them."""
    cells = np.floor(places / size[:, None])
    return np.append(True, (cells[1:] != cells[:-1]).any(axis=1) | (np.diff(line) != 0))


def _divided(lines: Lines, step: Floats) -> Lines:
    """Add points to lines on a plan, so that no segment on a floor is longer than its line's step."""
    if lines.points.ndim == 1:
        return lines
    runs = np.diff(lines.points, axis=0, append=lines.points[-1:])
    runs[lines.offsets[1:] - 1], runs[runs[:, 2] != 0] = 0, 0
    steps = np.where(step, step, np.inf)[rows_of(lines.offsets)]
    counts: Ints = np.ceil(np.linalg.norm(runs, axis=1) / steps).clip(1, _MOST_STEPS).astype(np.int64)
    shares = ranges(np.zeros_like(counts), counts) / counts.repeat(counts)
    points = lines.points.repeat(counts, axis=0) + shares[:, None] * runs.repeat(counts, axis=0)
    return Lines(points, offsets_of(counts)[lines.offsets])
