"""Whole tracks to trips: a client has the regions classify its share of them, and the shares make a batch."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise

import numpy as np
import polars as pl

from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.base.notes import counted, listed, log
from ray_hodge.base.progress import progress
from ray_hodge.client.blocks import classified_blocks
from ray_hodge.client.client import Client
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.region.classifier_specs import ClassifierSpec
from ray_hodge.topology.words import MAX_LETTERS
from ray_hodge.trips.classifying.blocks import Classified
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.fixes.audit import FixAudit
from ray_hodge.trips.fixes.cleaning import TOO_FAST
from ray_hodge.trips.fixes.diagnosis import note_likely_causes
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.records import LONG_WORD, Trip, changed
from ray_hodge.trips.segmenting.crossings import with_floors

MOST_IDLE = 500  # tracks with no trip whose lines are kept
_MOST_IDLE_POINTS = 2000  # of each


@dataclass(frozen=True)
class PartResult:
    """What became of the tracks that one client has had classified."""

    names: Sequence[str]
    blocks: list[Classified]  # which have those tracks in order
    audit: FixAudit
    columns: Mapping[str, pl.DataFrame]  # as in Tracks
    idle_lines: list[Floats]  # of an even sample of the tracks with no trip


@dataclass(frozen=True)
class BatchResult:
    """What became of all the tracks of an input."""

    trips: list[Trip]
    no_trip: dict[str, str]  # the reason, by track
    idle_lines: list[Floats]
    audit: FixAudit
    bridged: int  # gaps in the tracks


def find_trips(client: Client, classifier: Classifier, tracks: Tracks) -> BatchResult:
    """Have the regions classify tracks that are placed on the domain. The classifier learns the direct ways."""
    with progress("Classifying", len(tracks.names)) as reach:
        spec = ClassifierSpec.of(classifier.solved, classifier.rules)
        share = classified_share(client, classifier, tracks, spec, reach=reach)
    return batch_of([share], classifier, tracks.origin, tracks.audit)


def classified_share(
    client: Client,
    classifier: Classifier,
    tracks: Tracks,
    spec: ClassifierSpec,
    number: int = 0,
    share_count: int = 1,
    reach: Callable[[int], object] = int,
) -> PartResult:
    """Classify one of some shares of the tracks. `reach` is told how many of its tracks are done."""
    if tracks.audit.suspicion:
        log.warning(tracks.audit.suspicion)
    blocks = []
    is_idle = np.ones(len(tracks.names), bool)
    done = 0
    for block in classified_blocks(client, spec, tracks, number):
        blocks.append(block)
        if block.trips:
            is_idle[done + block.trips.track] = False
        done += len(block.reasons)
        reach(done)
    idle = np.flatnonzero(is_idle & (tracks.lines.sizes > 0))
    idle_lines = _lines_of(classifier, tracks, idle, max(1, MOST_IDLE // share_count))
    return PartResult(tracks.names, blocks, tracks.audit, tracks.columns, idle_lines)


def batch_of(
    shares: Sequence[PartResult], classifier: Classifier, origin: str, audit: FixAudit, order: Ints | None = None
) -> BatchResult:
    """Put shares together, and tell what is amiss. `order` rearranges their tracks."""
    blocks = [block for share in shares for block in share.blocks]
    names = [name for share in shares for name in share.names]
    reasons = dict(zip(names, (reason for block in blocks for reason in block.reasons), strict=True))
    trips = [trip for share in shares for trip in _trips_in(share, classifier)]
    if order is not None:
        names = [names[track] for track in order.tolist()]
        ranks = {name: rank for rank, name in enumerate(names)}
        trips.sort(key=lambda trip: ranks[trip.track])
    for block in blocks:
        classifier.direct_ways |= {(source, target): way for source, target, way in block.direct_ways}

    counts = sum((Counter(block.counts) for block in blocks), Counter[str]())
    audit = replace(audit.less(TOO_FAST, counts[TOO_FAST]), breaks=counts["breaks"])
    untimed = set(audit.untimed)
    if untimed:
        trips = [changed(trip, duration=None, longest_gap=None) if trip.track in untimed else trip for trip in trips]
    _warn(classifier, {gate for block in blocks for gate in block.gates.tolist()}, counts, trips)

    travelled = {trip.track for trip in trips}
    no_trip = {name: reasons[name] for name in names if name not in travelled}
    if classifier.solved.layout.domain.gates or classifier.rules.ends != "gates":
        note_likely_causes(origin, audit, bool(trips), no_trip)
    idle_lines = [line for share in shares for line in share.idle_lines][:MOST_IDLE]
    return BatchResult(
        trips, no_trip | dict.fromkeys(audit.emptied, "no usable fix"), idle_lines, audit, counts["bridged"]
    )


def _trips_in(share: PartResult, classifier: Classifier) -> list[Trip]:
    trips = []
    first = 0
    for block in share.blocks:
        names = share.names[first : first + len(block.reasons)]
        trips += block.trips.trips(names, classifier.solved.form_names) if block.trips else []
        first += len(names)
    return _with_columns(trips, share.columns)


def _warn(classifier: Classifier, visited_gates: set[int], counts: Counter[str], trips: list[Trip]) -> None:
    segmenter = classifier.segmenter
    domain = classifier.solved.layout.domain
    if classifier.rules.ends == "gates":
        is_zone = segmenter.ends.is_zone  # among zones that cover a map, many are empty
        idle = [name for at, name in enumerate(segmenter.end_names) if at not in visited_gates and not is_zone[at]]
        if idle:
            log.warning(f"no track comes to {listed(idle)}. Check the place and size")
    if counts["bridged"]:
        what = "missed detection" if domain.radio else "gap"
        log.warning(f"bridged {counted(counts['bridged'], what)} by shortest edge paths")
    if counts["parted"]:
        log.warning(f"left out {counted(counts['parted'], 'passage')} between anchors that no free space joins")
    long = sum(LONG_WORD in trip.uncertain for trip in trips)
    if long:
        log.warning(f"the words of {counted(long, 'trip')} pass {MAX_LETTERS:,} letters, so only their windings count")


def _lines_of(classifier: Classifier, tracks: Tracks, rows: Ints, most: int) -> list[Floats]:
    """The cleaned lines of an even sample of some tracks, thinned, and in the user's coordinates."""
    if not len(rows):
        return []
    segmenter = classifier.segmenter
    stretches, _ = segmenter.stretches(tracks.take(rows[:: 1 + (len(rows) - 1) // most]), classifier.rules.limits)
    lines = with_floors(stretches) if isinstance(classifier.solved.layout.domain, Plan) else stretches.lines
    return [
        segmenter.drawn(lines.points[start : stop : 1 + (stop - start) // _MOST_IDLE_POINTS].copy())
        for start, stop in islice(pairwise(lines.offsets.tolist()), 0, None, 1 + (len(lines) - 1) // most)
    ]


def _with_columns(trips: list[Trip], columns: Mapping[str, pl.DataFrame]) -> list[Trip]:
    """Give each trip the value that each carried column had at its start, or else its track's first."""
    if not columns or not trips:
        return trips
    starts = pl.DataFrame({"track": [trip.track for trip in trips], "time": [trip.start.timestamp() for trip in trips]})
    values = []
    for changes in columns.values():
        earlier, later = (
            starts.join_asof(changes, on="time", by="track", strategy=way, check_sortedness=False)["value"]
            for way in ("backward", "forward")
        )
        values.append(earlier.fill_null(later).to_list())
    rows = zip(trips, *values, strict=True)
    return [changed(trip, columns=dict(zip(columns, row, strict=True))) for trip, *row in rows]
