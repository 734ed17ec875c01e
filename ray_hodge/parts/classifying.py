"""Classifies tracks too many for one process: each task assembles one part of them, and has the regions classify it.

This is the second of two steps. Each such task is a client of the regions. The first client only gathers their trips,
and keeps their columns on disk.
"""

import logging
import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

import numpy as np
import polars as pl

from ray_hodge.base.arrays import Ints
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import Note, count_with_noun, holding_notes, join_with_and, log
from ray_hodge.base.progress import progress
from ray_hodge.client.batch import BatchResult, PartResult, classify_part_tracks, combine_parts
from ray_hodge.client.client import Client
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.engine.base import EngineHandle
from ray_hodge.engine.tasks import Task
from ray_hodge.formats.tracks.quality import without_inaccurate
from ray_hodge.parts.reading import NeedsWholeError, PartedInput, PartJoiner
from ray_hodge.parts.spool import Spool
from ray_hodge.region.classifier_specs import Classifiers, ClassifierSpec
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.fixes.audit import FixAudit
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.floors import convert_for_plan

# A note that says how many rows were left out. The audit has those counts for the whole input.
_LEFT_OUT_NOTE = re.compile(r": (of [\d,]+ rows?, )?left out ")
# What differs between two notes of one kind: quoted names, remarks in brackets, and numbers or times with their nouns.
_NOTE_PARTICULARS = re.compile(r"'[^']*'|\(.*?\)|[\d.,:+TZ-]+ ?\w*")
_MAX_LISTED_REASONS = 12

# The classifiers that this process has built. It may run many tasks with one classifier spec.
_classifiers = Classifiers()


@dataclass(frozen=True)
class _PartSettings:
    """What a task needs to assemble one part of a large input's tracks, and to have the regions classify them."""

    joiner: PartJoiner
    spec: ClassifierSpec
    task_handle: EngineHandle  # by which the task reaches the regions
    max_error: float | None
    part_number: int
    part_count: int


@dataclass(frozen=True)
class _ClassifiedPart:
    """What a task returns for one part of a large input: its trips, the order of its tracks, and its notes."""

    result: PartResult
    sort_keys: Ints  # for each of its tracks, to order those of all parts as the files do
    notes: list[Note]


def sample_tracks(parted: PartedInput, part_count: int) -> Tracks:
    """Fetch a random sample of whole tracks from an input too large to load, by taking its first few parts.

    No notes are given about them.
    """
    sampled_parts = parted.slices[:part_count]
    slices = [part_slice for part in sampled_parts for part_slice in part]
    task = Task(join_sample, (parted.joiner, len(sampled_parts)), slices)
    [(tracks, _)] = parted.runner.run([task], lambda: None)
    return tracks


def join_sample(settings: tuple[PartJoiner, int], *slices: pl.DataFrame) -> list[Tracks]:
    """Assemble a sample of a large input's tracks from the rows of several of its parts, as a task.

    The slices of rows come one part after the other.
    """
    joiner, part_count = settings
    span_count = len(slices) // part_count
    with holding_notes(), _reading_whole_on_fault():
        slice_by_span = [pl.concat(slices[span::span_count]) for span in range(span_count)]
        joined = joiner.join(slice_by_span)
    if not joined:
        raise NeedsWholeError("it has too few tracks")
    tracks, _ = joined
    return [tracks]


def find_trips_in_parts(
    parted: PartedInput, client: Client, task_handle: EngineHandle, classifier: Classifier, max_error: float | None
) -> BatchResult:
    """Classify a large input's tracks in parallel tasks, one for each part, and merge their trips into one result.

    The classifier learns the direct ways.
    """
    parts = _classify_parts(parted, client, task_handle, classifier, max_error)

    results = [part.result for part in parts]
    origin = parted.joiner.template.origin
    reading_audit = FixAudit(parted.dropped.total(), parted.dropped)
    audit = FixAudit.of_parts([reading_audit, *(result.audit for result in results)])
    _warn_of_dropped_rows(audit, origin)
    _warn_once_of_each_kind([part.notes for part in parts], origin)

    track_order = np.argsort(np.concatenate([part.sort_keys for part in parts]), kind="stable")
    return combine_parts(results, classifier, origin, audit, track_order)


def _classify_parts(
    parted: PartedInput, client: Client, task_handle: EngineHandle, classifier: Classifier, max_error: float | None
) -> list[_ClassifiedPart]:
    """Run a task to classify each part of a large input's tracks, keeping the results on disk to save memory."""
    spec = ClassifierSpec.of(classifier.solved, classifier.rules)
    part_count = len(parted.slices)
    tasks = (
        Task(classify_part, _PartSettings(parted.joiner, spec, task_handle, max_error, number, part_count), slices)
        for number, slices in enumerate(parted.slices)
    )

    def watch_regions() -> None:
        # A region that has died may need this client for its shard.
        client.caller.step(0)

    client.caller.until_started()
    with tempfile.TemporaryFile() as file, progress("Classifying", part_count) as report_progress:
        spool = Spool[_ClassifiedPart](file)
        for number, (part, _) in enumerate(parted.runner.run(tasks, watch_regions)):
            if part:
                spool.append(part)
            report_progress(number)
        return spool.values()


def classify_part(settings: _PartSettings, *slices: pl.DataFrame) -> list[_ClassifiedPart | None]:
    """Assemble one part of a large input's tracks and have the regions classify them, as a task. No rows give None."""
    classifier = _classifiers.get_or_build(settings.spec)
    layout = classifier.solved.layout
    assert isinstance(layout.domain, Plan)

    with holding_notes() as notes, _reading_whole_on_fault():
        joined = settings.joiner.join(slices)
        if not joined:
            return [None]
        tracks, keys = joined
        if tracks.audit.untimed:
            raise InputError("some tracks have no times")
        key_by_name = dict(zip(tracks.names, keys.tolist(), strict=True))  # as cleaning may drop whole tracks

        tracks = without_inaccurate(tracks, settings.max_error)
        tracks = convert_for_plan(layout.domain, tracks, classifier.rules.limits)
        with closing(settings.task_handle()) as engine:
            client = Client(engine.connect(), layout, None, has_stored_shards=True)
            result = classify_part_tracks(
                client, classifier, tracks, settings.spec, settings.part_number, settings.part_count
            )

    sort_keys = np.array([key_by_name[name] for name in tracks.names], np.int64)
    return [_ClassifiedPart(result, sort_keys, notes)]


@contextmanager
def _reading_whole_on_fault() -> Iterator[None]:
    """Make a large input be read whole if one part of its tracks seems faulty, by raising NeedsWholeError.

    What is wrong with a part, such as that none of its tracks is near the map, may be no fault of the whole.
    """
    try:
        yield
    except InputError as error:
        raise NeedsWholeError(f"a part of it cannot be used alone ({error})") from None


def _warn_of_dropped_rows(audit: FixAudit, origin: str) -> None:
    """Tell the user how many rows were left out of the whole input, and why."""
    if audit.dropped:
        reasons = [f"{count:,} ({reason})" for reason, count in audit.dropped.items()]
        log.warning(
            f"{origin}: of {count_with_noun(audit.read, 'row')}, left out {join_with_and(reasons, _MAX_LISTED_REASONS)}"
        )


def _warn_once_of_each_kind(notes_by_part: list[list[Note]], origin: str) -> None:
    """Show the user the warnings from the tasks that classified a large input, but only the first of each kind."""
    warnings_by_kind: dict[str, list[Note]] = defaultdict(list)
    for notes in notes_by_part:
        for note in notes:
            if note.level == logging.WARNING and not _LEFT_OUT_NOTE.search(note.text):
                kind = _NOTE_PARTICULARS.sub("", note.text)
                warnings_by_kind[kind].append(note)

    for first, *others in warnings_by_kind.values():
        has_numbers = re.search(r"\d", first.text.removeprefix(origin))
        holds_for_whole_input = not has_numbers and all(other == first for other in others)
        text = first.text
        if not holds_for_whole_input:
            text += f". That is in one of {count_with_noun(len(notes_by_part), 'part')} of the tracks"
            if others:
                text += f", and {len(others):,} more have the like"
        log.warning(text)
