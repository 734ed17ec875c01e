"""The second step for a large input: a task joins each part's tracks, and has the regions classify them.

Each such task is a client of the regions. The first client only gathers their trips, and keeps their columns on disk.
"""

import logging
import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from ray_hodge.base.arrays import Ints
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import Note, counted, holding_notes, listed, log
from ray_hodge.base.progress import progress
from ray_hodge.client.batch import BatchResult, PartResult, batch_of, classified_share
from ray_hodge.client.client import Client
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.engine.base import EngineHandle
from ray_hodge.engine.tasks import Task
from ray_hodge.formats.tracks.quality import without_inaccurate
from ray_hodge.parts.reading import Joining, NeedsWholeError, PartedInput
from ray_hodge.parts.spool import Spool
from ray_hodge.region.classifier_specs import Classifiers, ClassifierSpec
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.fixes.audit import FixAudit
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.segmenting.floors import placed_on

_COUNTED_IN_AUDIT = re.compile(r": (of [\d,]+ rows?, )?left out ")
_PARTICULARS = re.compile(r"'[^']*'|\(.*?\)|[\d.,:+TZ-]+ ?\w*")
_classifiers = Classifiers()  # of this process, which may run many tasks


@dataclass(frozen=True)
class _PartSettings:
    joining: Joining
    spec: ClassifierSpec
    task_handle: EngineHandle
    max_error: float | None
    number: int
    part_count: int


@dataclass(frozen=True)
class _ClassifiedPart:
    share: PartResult
    order: Ints  # a key for each of its tracks
    notes: list[Note]


def sample_of(parted: PartedInput, part_count: int) -> Tracks:
    """The tracks of the first so many parts, which are a random sample of whole tracks. It gives no notes."""
    chosen = parted.slices[:part_count]
    task = Task(join_sample, (parted.joining, len(chosen)), [each for own in chosen for each in own])
    ((tracks, _),) = parted.runner.run([task], lambda: None)
    return tracks


def join_sample(settings: tuple[Joining, int], *slices: pl.DataFrame) -> list[Tracks]:
    """A task: the tracks of some parts, whose slices come one part after the other."""
    joining, part_count = settings
    span_count = len(slices) // part_count
    with holding_notes(), _whole_on_any_fault():
        joined = joining.tracks_in([pl.concat(slices[span::span_count]) for span in range(span_count)])
    if not joined:
        raise NeedsWholeError("it has too few tracks")
    return [joined[0]]


def find_trips_in_parts(
    parted: PartedInput, client: Client, task_handle: EngineHandle, classifier: Classifier, max_error: float | None
) -> BatchResult:
    """Have tasks classify every part. The classifier learns the direct ways."""
    spec = ClassifierSpec.of(classifier.solved, classifier.rules)
    part_count = len(parted.slices)
    tasks = (
        Task(classify_part, _PartSettings(parted.joining, spec, task_handle, max_error, number, part_count), slices)
        for number, slices in enumerate(parted.slices)
    )
    client.caller.until_started()
    with tempfile.TemporaryFile() as file, progress("Classifying", part_count) as reach:
        spool = Spool[_ClassifiedPart](file)
        # The client keeps an eye on the regions meanwhile, as one that has died may need it for its shard.
        for number, (part, _) in enumerate(parted.runner.run(tasks, lambda: client.caller.step(0))):
            if part:
                spool.append(part)
            reach(number)
        parts = spool.values()

    shares = [part.share for part in parts]
    origin = parted.joining.model.origin
    audit = FixAudit.added([FixAudit(parted.dropped.total(), parted.dropped), *(share.audit for share in shares)])
    _tell([part.notes for part in parts], origin, audit)
    order = np.argsort(np.concatenate([part.order for part in parts]), kind="stable")
    return batch_of(shares, classifier, origin, audit, order)


def classify_part(settings: _PartSettings, *slices: pl.DataFrame) -> list[_ClassifiedPart | None]:
    """A task: what became of the tracks of one part."""
    classifier = _classifiers.under(settings.spec)
    layout = classifier.solved.layout
    with holding_notes() as notes, _whole_on_any_fault():
        joined = settings.joining.tracks_in(slices)
        if not joined:
            return [None]
        tracks, keys = joined
        if tracks.audit.untimed:
            raise InputError("some tracks have no times")
        key_by_name = dict(zip(tracks.names, keys.tolist(), strict=True))
        assert isinstance(layout.domain, Plan)
        tracks = placed_on(layout.domain, without_inaccurate(tracks, settings.max_error), classifier.rules.limits)
        with closing(settings.task_handle()) as engine:
            client = Client(engine.connect(), layout, None, has_stored_shards=True)
            share = classified_share(client, classifier, tracks, settings.spec, settings.number, settings.part_count)
    return [_ClassifiedPart(share, np.array([key_by_name[name] for name in tracks.names], np.int64), notes)]


@contextmanager
def _whole_on_any_fault() -> Iterator[None]:
    """What is wrong with a part, such as that none of its tracks is near the map, may be no fault of the whole."""
    try:
        yield
    except InputError as error:
        raise NeedsWholeError(f"a part of it cannot be used alone ({error})") from None


def _tell(notes_by_part: list[list[Note]], origin: str, audit: FixAudit) -> None:
    """Tell what was left out of the whole input, and each other kind of note once."""
    if audit.dropped:
        reasons = listed([f"{count:,} ({reason})" for reason, count in audit.dropped.items()], 12)
        log.warning(f"{origin}: of {counted(audit.read, 'row')}, left out {reasons}")
    kinds: dict[Any, list[Note]] = defaultdict(list)
    for note in (note for notes in notes_by_part for note in notes):
        if note.level == logging.WARNING and not _COUNTED_IN_AUDIT.search(note.text):
            kinds[_PARTICULARS.sub("", note.text)].append(note)
    for first, *others in kinds.values():
        is_general = not re.search(r"\d", first.text.removeprefix(origin)) and set(others) <= {first}
        scope = f". That is in one of {counted(len(notes_by_part), 'part')} of the tracks"
        scope += f", and {len(others):,} more have the like" if others else ""
        log.warning(first.text if is_general else first.text + scope)
