"""Turning a batch of whole tracks into trips.

A large batch is split into parts, and a client has the regions classify each part. A small batch is a single part. The
parts' results are then put together, and the user is told of anything that looks wrong.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise

import numpy as np
import polars as pl

from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.base.notes import count_with_noun, join_with_and, log
from ray_hodge.base.progress import progress
from ray_hodge.client.blocks import classify_in_blocks
from ray_hodge.client.client import Client
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.region.classifier_specs import ClassifierSpec
from ray_hodge.topology.words import MAX_LETTERS
from ray_hodge.trips.classifying.blocks import BlockResult
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.fixes.audit import FixAudit
from ray_hodge.trips.fixes.cleaning import TOO_FAST
from ray_hodge.trips.fixes.diagnosis import note_likely_causes
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.records import LONG_WORD, Trip, copy_with
from ray_hodge.trips.segmenting.crossings import lines_with_floors

# An *idle* track is one that gave no trip. The lines of some are kept, to be drawn.
MAX_IDLE_LINES = 500
_MAX_IDLE_POINTS = 2000  # of each line


@dataclass(frozen=True)
class PartResult:
    """The outcome of classifying one part of a batch of tracks, before it is combined with the other parts."""

    names: Sequence[str]  # of the part's tracks
    blocks: list[BlockResult]  # which have those tracks in order
    audit: FixAudit
    columns: Mapping[str, pl.DataFrame]  # as in Tracks
    idle_lines: list[Floats]  # of an even sample of the tracks with no trip


@dataclass(frozen=True)
class BatchResult:
    """The outcome of classifying all the tracks of an input: the trips, and why the other tracks gave none."""

    trips: list[Trip]
    no_trip: dict[str, str]  # the reason, by track
    idle_lines: list[Floats]  # of a sample of the tracks with no trip
    audit: FixAudit
    bridged: int  # how many gaps in the tracks were filled by shortest paths


def find_trips(client: Client, classifier: Classifier, tracks: Tracks) -> BatchResult:
    """Have the regions find and classify the trips of tracks that are placed on the domain.

    The classifier also learns the direct ways between the trips' gates.
    """
    with progress("Classifying", len(tracks.names)) as on_progress:
        spec = ClassifierSpec.of(classifier.solved, classifier.rules)
        part = classify_part_tracks(client, classifier, tracks, spec, on_progress=on_progress)
    return combine_parts([part], classifier, tracks.origin, tracks.audit)


def classify_part_tracks(
    client: Client,
    classifier: Classifier,
    tracks: Tracks,
    spec: ClassifierSpec,
    number: int = 0,
    part_count: int = 1,
    on_progress: Callable[[int], object] | None = None,
) -> PartResult:
    """Have the regions classify the tracks of one part of a batch, which is part `number` of `part_count`.

    After each block, `on_progress` is told how many of the part's tracks are done.
    """
    if tracks.audit.suspicion:
        log.warning(tracks.audit.suspicion)

    blocks = []
    is_idle = np.ones(len(tracks.names), bool)
    tracks_done = 0
    for block in classify_in_blocks(client, spec, tracks, number):
        blocks.append(block)
        if block.trips:
            is_idle[tracks_done + block.trips.track] = False
        tracks_done += len(block.reasons)  # there is one for each track
        if on_progress is not None:
            on_progress(tracks_done)

    idle = np.flatnonzero(is_idle & (tracks.lines.sizes > 0))
    max_lines = max(1, MAX_IDLE_LINES // part_count)
    idle_lines = _sample_lines(classifier, tracks, idle, max_lines)
    return PartResult(tracks.names, blocks, tracks.audit, tracks.columns, idle_lines)


def combine_parts(
    parts: Sequence[PartResult], classifier: Classifier, origin: str, audit: FixAudit, order: Ints | None = None
) -> BatchResult:
    """Combine the results of a batch's parts into one, and warn the user of anything that looks wrong.

    `order` rearranges the tracks, as numbered part after part. The classifier learns the direct ways that were found.
    """
    blocks = [block for part in parts for block in part.blocks]
    names = [name for part in parts for name in part.names]
    reasons = [reason for block in blocks for reason in block.reasons]
    reason_by_track = dict(zip(names, reasons, strict=True))
    trips = [trip for part in parts for trip in _trips_of_part(part, classifier)]

    if order is not None:
        names = [names[track] for track in order.tolist()]
        ranks = {name: rank for rank, name in enumerate(names)}
        trips.sort(key=lambda trip: ranks[trip.track])

    for block in blocks:
        classifier.direct_ways |= {(source, target): way for source, target, way in block.direct_ways}

    counts = sum((Counter(block.counts) for block in blocks), Counter[str]())
    audit = audit.with_dropped(TOO_FAST, counts[TOO_FAST])
    audit = replace(audit, breaks=counts["breaks"])
    trips = _without_durations(trips, set(audit.untimed))

    visited_gates = {gate for block in blocks for gate in block.gates.tolist()}
    _warn_of_unvisited_gates(classifier, visited_gates)
    _warn_of_limits(classifier, counts, trips)

    tracks_with_trips = {trip.track for trip in trips}
    no_trip = {name: reason_by_track[name] for name in names if name not in tracks_with_trips}
    could_have_trips = classifier.solved.layout.domain.gates or classifier.rules.ends != "gates"
    if could_have_trips:
        note_likely_causes(origin, audit, bool(trips), no_trip)

    idle_lines = [line for part in parts for line in part.idle_lines]
    return BatchResult(
        trips=trips,
        no_trip=no_trip | dict.fromkeys(audit.emptied, "no usable fix"),
        idle_lines=idle_lines[:MAX_IDLE_LINES],
        audit=audit,
        bridged=counts["bridged"],
    )


def _trips_of_part(part: PartResult, classifier: Classifier) -> list[Trip]:
    """Make a record of each trip in one part of a batch, with its track's name and the input's extra columns."""
    trips = []
    first_track = 0
    for block in part.blocks:
        names = part.names[first_track : first_track + len(block.reasons)]
        if block.trips:
            trips += block.trips.trips(names, classifier.solved.form_names)
        first_track += len(names)
    return _with_columns(trips, part.columns)


def _without_durations(trips: list[Trip], untimed_tracks: set[str]) -> list[Trip]:
    """Blank the duration and the longest gap of each trip whose track has no times."""
    if not untimed_tracks:
        return trips
    return [
        copy_with(trip, duration=None, longest_gap=None) if trip.track in untimed_tracks else trip for trip in trips
    ]


def _warn_of_unvisited_gates(classifier: Classifier, visited_gates: set[int]) -> None:
    """Warn of gates that no track comes to. Zones are left out, as many of those that cover a map are empty."""
    if classifier.rules.ends != "gates":
        return
    segmenter = classifier.segmenter
    is_zone = segmenter.ends.is_zone
    unvisited = [
        name for gate, name in enumerate(segmenter.end_names) if gate not in visited_gates and not is_zone[gate]
    ]
    if unvisited:
        log.warning(f"no track comes to {join_with_and(unvisited)}. Check the place and size")


def _warn_of_limits(classifier: Classifier, counts: Counter[str], trips: list[Trip]) -> None:
    """Warn the user of gaps in tracks that were filled in, and of trips that could not be fully classified.

    Those are passages between gates that no free space joins, and trips whose words of crossings grew too long.
    """
    if counts["bridged"]:
        noun = "missed detection" if classifier.solved.layout.domain.radio else "gap"
        log.warning(f"bridged {count_with_noun(counts['bridged'], noun)} by shortest edge paths")
    if counts["parted"]:
        log.warning(f"left out {count_with_noun(counts['parted'], 'passage')} between anchors that no free space joins")

    long_words = sum(LONG_WORD in trip.uncertain for trip in trips)
    if long_words:
        log.warning(
            f"the words of {count_with_noun(long_words, 'trip')} pass {MAX_LETTERS:,} letters, "
            "so only their windings count"
        )


def _sample_lines(classifier: Classifier, tracks: Tracks, rows: Ints, max_lines: int) -> list[Floats]:
    """Make lines to draw for an even sample of some tracks: cleaned, thinned, and in the user's coordinates."""
    if not len(rows):
        return []
    segmenter = classifier.segmenter
    sample = tracks.take(rows[:: _stride(len(rows), max_lines)])
    stretches, _ = segmenter.stretches(sample, classifier.rules.limits)
    is_on_plan = isinstance(classifier.solved.layout.domain, Plan)
    lines = lines_with_floors(stretches) if is_on_plan else stretches.lines

    # Cleaning may have broken a track into several lines, so they are sampled again.
    bounds = pairwise(lines.offsets.tolist())
    drawn = []
    for start, stop in islice(bounds, 0, None, _stride(len(lines), max_lines)):
        step = 1 + (stop - start) // _MAX_IDLE_POINTS
        drawn.append(segmenter.drawn(lines.points[start:stop:step].copy()))
    return drawn


def _stride(count: int, limit: int) -> int:
    """Find the smallest step through `count` items that takes no more than `limit` of them."""
    return 1 + (count - 1) // limit


def _with_columns(trips: list[Trip], columns: Mapping[str, pl.DataFrame]) -> list[Trip]:
    """Copy the input's extra columns to each trip: their values at its start, or else its track's first values."""
    if not columns or not trips:
        return trips
    starts = pl.DataFrame({"track": [trip.track for trip in trips], "time": [trip.start.timestamp() for trip in trips]})
    values = [_values_at(starts, changes) for changes in columns.values()]
    rows = zip(trips, *values, strict=True)
    return [copy_with(trip, columns=dict(zip(columns, row, strict=True))) for trip, *row in rows]


def _values_at(starts: pl.DataFrame, changes: pl.DataFrame) -> list[object]:
    """Look up a column's value for each track and time, from a table of its changes: the last before, or the next."""
    earlier = starts.join_asof(changes, on="time", by="track", strategy="backward", check_sortedness=False)
    later = starts.join_asof(changes, on="time", by="track", strategy="forward", check_sortedness=False)
    return earlier["value"].fill_null(later["value"]).to_list()
