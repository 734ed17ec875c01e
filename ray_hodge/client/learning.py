"""Learning from example trips what is usual, so that a live mover can be seen to stray from it.

A mover is on course while some *known trip* from the same gate passes within that gate's *reach* of it, with the same
running sums of the forms (see `trips.watching.known`). Learning takes three steps:

1. Estimate each gate's reach from how closely its example trips keep to each other.
2. Choose sample points along the trips, and have the regions sum the forms up to each.
3. Test each trip against the others, and widen the reach of any gate at which too many would seem to stray.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, groups_of, offsets_of, ranges, rows_of
from ray_hodge.base.notes import count_with_noun, join_with_and, log
from ray_hodge.client.client import Client
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.describing.lengths import concatenate_lines
from ray_hodge.trips.records import Trip
from ray_hodge.trips.segmenting.legs import Legs, Segmenter, make_legs
from ray_hodge.trips.watching.alerts import Route
from ray_hodge.trips.watching.known_trips import MAX_SUM_DIFFERENCE, KnownTrips
from ray_hodge.trips.watching.sample_points import SamplePoints

MAX_KNOWN_TRIPS = 5000  # of more, an even sample is taken, with one of each route
_MAX_SAMPLE_POINTS = 1_000_000
_MAX_STEPS = 1000  # into which one segment is divided

# A gate's first reach is a margin times the distance within which this percentile of its trips keep to the others.
# The trips are held out in folds to measure that.
_MARGIN = 1.5
_PERCENTILE = 95
_FOLDS = 10

# Reaches, as fractions of the extent of a usual trip from the gate.
_MIN_REACH = 0.01
_SINGLE_TRIP_REACH = 0.1
_MAX_WIDENED_REACH = 0.25

# While more than this fraction of a gate's own trips would seem to stray, its reach is widened by this factor.
_MAX_FALSE_ALERTS = 0.01
_WIDENING = 2**0.5


@dataclass(frozen=True)
class _Examples:
    """Example trips as sample points, from which to learn where movers usually go.

    Each point has its trip's running sums of the forms, which tell on which side it has passed each obstacle.
    """

    # By trip.
    source: Ints  # its first gate
    route: Ints

    # By sample point.
    trip: Ints
    positions: Floats
    sums: Floats

    counted_forms: Bools  # by route: the forms that count between its gates


def learn_known_trips(
    client: Client, classifier: Classifier, routes: Sequence[Route], trips: Sequence[Trip]
) -> KnownTrips | None:
    """Learn from example trips where movers usually go, so that live ones can be watched for straying.

    A gate is watched only if every allowed route from it has an example. The result is None if no gate is watched.
    """
    segmenter = classifier.segmenter
    trips = _usable_trips(segmenter, routes, trips)
    if not trips:
        return None

    legs = _as_legs(segmenter, trips)
    reach, extent = _first_reaches(segmenter, legs)

    spacing = reach[legs.source] / 2
    fine_legs = replace(legs, lines=_subdivide(legs.lines, spacing / 2))
    points = SamplePoints(segmenter, fine_legs, spacing)
    if not 0 < len(points.leg) <= _MAX_SAMPLE_POINTS:
        log.warning(f"straying is not watched, as the examples give {len(points.leg):,} points, not 1 to a million")
        return None

    solved = classifier.solved
    answer = client.walk(points.query, solved.count)
    running_sums = points.sums_at_points(answer.pieces, solved.h(answer.sums))

    route_number = {route.class_id: number for number, route in enumerate(routes)}
    counted_forms = [classifier.relevance.between(route.source, route.target)[solved.layout.forms] for route in routes]
    examples = _Examples(
        source=legs.source,
        route=np.array([route_number[trip.class_id] for trip in trips]),
        trip=points.leg,
        positions=points.positions,
        sums=running_sums,
        counted_forms=np.array(counted_forms),
    )
    log.info(f"Watching for targets that stray from {count_with_noun(len(trips), 'known trip')}")
    return _widen_until_few_stray(examples, reach, extent)


def _usable_trips(segmenter: Segmenter, routes: Sequence[Route], trips: Sequence[Trip]) -> list[Trip]:
    """Choose the example trips to learn from: those on allowed routes, from gates whose routes all have an example."""
    example_of_class = {trip.class_id: trip for trip in trips if trip.line.shape[1] == segmenter.drawn_width}
    unwatched_gates = {route.source for route in routes if route.class_id not in example_of_class}
    if unwatched_gates:
        log.info(f"Straying from {join_with_and(sorted(unwatched_gates))} is not watched, as that takes example tracks")

    usable_classes = {route.class_id for route in routes if route.class_id in example_of_class}
    usable = [trip for trip in trips if trip.class_id in usable_classes and trip.source not in unwatched_gates]
    if len(usable) <= MAX_KNOWN_TRIPS:
        return usable

    even_sample = usable[:: 1 + len(usable) // MAX_KNOWN_TRIPS]
    one_of_each_route = [example_of_class[trip.class_id] for trip in usable]
    distinct = {id(trip): trip for trip in even_sample + one_of_each_route}
    return list(distinct.values())


def _as_legs(segmenter: Segmenter, trips: Sequence[Trip]) -> Legs:
    """Turn example trips back into legs (paths from gate to gate), so that the regions can sum along them.

    The legs are in the domain's coordinates, and have no times.
    """
    count = len(trips)
    gate_number = {name: number for number, name in enumerate(segmenter.end_names)}
    drawn_lines = concatenate_lines([trip.line for trip in trips])
    gates = np.array([(gate_number[trip.source], gate_number[trip.target]) for trip in trips]).T
    lines = Lines(segmenter.undrawn(drawn_lines.points), drawn_lines.offsets)

    times = np.zeros((2, count))
    gaps = np.zeros(count)
    is_resumed = np.zeros(count, bool)
    return make_legs(np.arange(count), gates, times, gaps, lines, is_resumed, None)


def _first_reaches(segmenter: Segmenter, legs: Legs) -> tuple[Floats, Floats]:
    """Estimate each gate's reach: how far a mover from it may be from the example trips before it is straying.

    Also returns the usual extent of the trips from each gate. Both are 0 for a gate with no trips.
    """
    gate_count = len(segmenter.end_names)
    reach = np.zeros(gate_count)
    extent = np.zeros(gate_count)
    for gate, rows in enumerate(groups_of(legs.source, gate_count)):
        if len(rows):
            reach[gate], extent[gate] = _reach_and_extent(segmenter, legs.lines.take(rows))
    return reach, extent


def _reach_and_extent(segmenter: Segmenter, lines: Lines) -> tuple[float, float]:
    """Measure how closely some example trips keep together, as a limit for straying, and how large they are.

    The limit is the distance within which nearly all keep to the others, plus a margin. The extent is the median
    diagonal of the trips' bounding boxes.
    """
    low, high = Lines(segmenter.located(lines.points)[:, :2], lines.offsets).boxes()
    extent = float(np.median(np.linalg.norm(high - low, axis=1)))
    if len(lines) == 1 or not extent:
        return _SINGLE_TRIP_REACH * extent, extent

    # Put points along the trips at about half of the least reach.
    min_reach = _MIN_REACH * extent
    lines = _subdivide(lines, np.full(len(lines), min_reach / 2))
    positions = segmenter.located(lines.points)
    trip = rows_of(lines.offsets)
    is_kept = _enters_new_cell(positions, trip, np.full(len(trip), min_reach / 2))
    positions = positions[is_kept]
    trip = trip[is_kept]

    # Hold out each fold in turn, and see how far each of its trips gets from the trips of the other folds.
    farthest = np.zeros(len(lines))
    for fold in range(min(_FOLDS, len(lines))):
        is_held_out = trip % _FOLDS == fold
        others = KDTree(positions[~is_held_out], balanced_tree=False, compact_nodes=False)
        distances, _ = others.query(positions[is_held_out])
        np.maximum.at(farthest, trip[is_held_out], np.minimum(distances, extent))

    usual_distance = float(np.percentile(farthest, _PERCENTILE))
    return max(_MARGIN * usual_distance, min_reach), extent


def _widen_until_few_stray(examples: _Examples, reach: Floats, extent: Floats) -> KnownTrips:
    """Build the known trips against which live movers are checked for straying, with few false alerts.

    Each gate's reach, the distance allowed from them, is widened until few of its own trips stray from the others.
    """
    gate_count = len(reach)
    trip_count = len(examples.route)

    # A trip that is alone on its route has no other to keep to, so it is not judged.
    has_peer = np.bincount(examples.route)[examples.route] > 1
    allowed_strays = _MAX_FALSE_ALERTS * np.bincount(examples.source[has_peer], minlength=gate_count)

    # However wide the reach, keep the points at which the sums have changed much.
    sums_change = _enters_new_cell(examples.sums, examples.trip, np.full(len(examples.sums), 2 * MAX_SUM_DIFFERENCE))

    while True:
        cell_size = reach[examples.source[examples.trip]] / 2
        is_kept = sums_change | _enters_new_cell(examples.positions, examples.trip, cell_size)
        trip = examples.trip[is_kept]
        source = examples.source[trip]
        positions = examples.positions[is_kept]
        sums = examples.sums[is_kept]
        known = KnownTrips.of(reach, source, positions, sums, trip, examples.route, examples.counted_forms)

        no_misses = np.zeros(trip_count, np.int64)
        straying_points, _ = known.find_strays(source, positions, sums, trip, no_misses, leaves_out=True)
        straying_trips = trip[straying_points]
        judged_trips = straying_trips[has_peer[straying_trips]]
        stray_counts = np.bincount(examples.source[judged_trips], minlength=gate_count)

        wider = reach * _WIDENING
        is_widened = (stray_counts > allowed_strays) & (wider < _MAX_WIDENED_REACH * extent)
        if not is_widened.any():
            return known
        reach = np.where(is_widened, wider, reach)


def _enters_new_cell(points: Floats, line: Ints, cell_size: Floats) -> Bools:
    """Flag the points to keep in thinning some lines: the first of each, and any that enters a new grid cell."""
    cells = np.floor(points / cell_size[:, None])
    changes_cell = (cells[1:] != cells[:-1]).any(axis=1)
    changes_line = np.diff(line) != 0
    return np.append(True, changes_cell | changes_line)


def _subdivide(lines: Lines, max_lengths: Floats) -> Lines:
    """Add points along lines, so that no step between two on one floor is longer than its line's maximum length.

    A maximum of 0 means none, and no segment gets more than _MAX_STEPS parts. Lines of nodes stay as they are.
    """
    if lines.points.ndim == 1:
        return lines

    # Each point has the vector to the next. That is 0 at the end of a line, and where the line changes floor.
    vectors = np.diff(lines.points, axis=0, append=lines.points[-1:])
    vectors[lines.offsets[1:] - 1] = 0
    changes_floor = vectors[:, 2] != 0
    vectors[changes_floor] = 0

    max_length = np.where(max_lengths, max_lengths, np.inf)[rows_of(lines.offsets)]
    step_counts: Ints = np.ceil(np.linalg.norm(vectors, axis=1) / max_length).clip(1, _MAX_STEPS).astype(np.int64)
    fractions = ranges(np.zeros_like(step_counts), step_counts) / step_counts.repeat(step_counts)
    points = lines.points.repeat(step_counts, axis=0) + fractions[:, None] * vectors.repeat(step_counts, axis=0)
    return Lines(points, offsets_of(step_counts)[lines.offsets])
