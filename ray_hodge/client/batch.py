"""Whole tracks to trips: the client deals blocks of them out to the regions, and puts the replies together."""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from ray_hodge.base.arrays import BLOCK
from ray_hodge.base.notes import counted, listed, log
from ray_hodge.base.progress import progress
from ray_hodge.client.client import Client
from ray_hodge.domain.graph import Graph
from ray_hodge.region.charters import Charter
from ray_hodge.region.messages import Call, Classify, Unknown
from ray_hodge.topology.words import MAX_LETTERS
from ray_hodge.trips.audit import FixAudit
from ray_hodge.trips.blocks import Classified
from ray_hodge.trips.classifier import Classifier
from ray_hodge.trips.cleaning import TOO_FAST
from ray_hodge.trips.diagnosis import note_likely_causes
from ray_hodge.trips.records import LONG_WORD, Trip, changed
from ray_hodge.trips.tracks import Tracks

SMALLEST_BLOCK = 10_000  # fixes, that are worth a message of their own
_SLOWEST_RATE = 200_000  # fixes a second, that all regions together are sure to reach
_BLOCKS_OUT = 2  # for each region, which bounds every queue


@dataclass(frozen=True)
class Batch:
    trips: list[Trip]
    no_trip: dict[str, str]  # the reason, by track
    audit: FixAudit
    bridged: int  # gaps in the tracks


def find_trips(client: Client, classifier: Classifier, tracks: Tracks) -> Batch:
    """Have the regions classify tracks that are placed on the domain. The classifier learns the direct ways."""
    if tracks.audit.suspicion:
        log.warning(tracks.audit.suspicion)
    trips, reasons, gates, counts = list[Trip](), list[str](), set[int](), Counter[str]()
    with progress("Classifying", len(tracks.names)) as reach:
        for block, found in _classified_blocks(client, classifier, tracks):
            trips += found.trips.trips(block.names, classifier.solved.form_names) if found.trips else []
            classifier.direct_ways |= {(source, target): way for source, target, way in found.direct_ways}
            reasons += found.reasons
            gates.update(found.gates.tolist())
            counts.update(found.counts)
            reach(len(reasons))
    trips = _with_columns(trips, tracks)
    audit = replace(tracks.audit.less(TOO_FAST, counts[TOO_FAST]), breaks=counts["breaks"])
    if untimed := set(audit.untimed):
        trips = [changed(trip, duration=None, longest_gap=None) if trip.track in untimed else trip for trip in trips]

    domain, has_gates = classifier.solved.layout.domain, classifier.rules.ends == "gates"
    segmenter = classifier.segmenter
    is_zone = segmenter.ends.is_zone  # among zones that cover a map, many are empty
    idle = (
        [name for at, name in enumerate(segmenter.end_names) if at not in gates and not is_zone[at]]
        if has_gates
        else []
    )
    if idle:
        log.warning(f"no track comes to {listed(idle)}. Check the place and size")
    if counts["bridged"]:
        what = "missed detection" if isinstance(domain, Graph) and domain.radio else "gap"
        log.warning(f"bridged {counted(counts['bridged'], what)} by shortest edge paths")
    if counts["parted"]:
        log.warning(f"left out {counted(counts['parted'], 'passage')} between anchors that no free space joins")
    if long := sum(LONG_WORD in trip.uncertain for trip in trips):
        log.warning(f"the words of {counted(long, 'trip')} pass {MAX_LETTERS:,} letters, so only their windings count")
    travelled = {trip.track for trip in trips}
    no_trip = {name: why for name, why in zip(tracks.names, reasons, strict=True) if name not in travelled}
    if domain.gates or not has_gates:
        note_likely_causes(tracks.origin, audit, bool(trips), no_trip)
    return Batch(trips, no_trip | dict.fromkeys(audit.emptied, "no usable fix"), audit, counts["bridged"])


def _classified_blocks(client: Client, classifier: Classifier, tracks: Tracks) -> Iterator[tuple[Tracks, Classified]]:
    """Each block with what became of it, in order."""
    rules, regions = classifier.rules, classifier.solved.layout.regions
    size = min(max(len(tracks.times) // (_BLOCKS_OUT * regions) + 1, SMALLEST_BLOCK), BLOCK)
    size = size if rules.mu is None else len(tracks.times) + 1  # a threshold compares each trip with all before it
    charter, out = Charter.of(classifier.solved, rules), deque[_SentBlock]()
    # Asking after a block has its pieces walked again, so allow for all regions sharing one core.
    patience = 2 + min(size * _BLOCKS_OUT * regions, len(tracks.times)) / _SLOWEST_RATE
    for number, block in enumerate(tracks.in_blocks(size)):
        out.append(_SentBlock(client, number % regions, charter, block, patience))
        if len(out) > _BLOCKS_OUT * regions:
            yield out.popleft().wait()
    while out:
        yield out.popleft().wait()


class _SentBlock:
    """A block that is with a region. After a silence the client asks for its state, and resends it only if lost."""

    def __init__(self, client: Client, region: int, charter: Charter, block: Tracks, patience: float) -> None:
        self._client, self._region, self._charter, self._block = client, region, charter, block
        self._is_sent = False
        self._found: Classified | None = None
        self._call = client.caller.open(self._send, self._hear, patience)
        client.port.flush()

    def wait(self) -> tuple[Tracks, Classified]:
        self._client.caller.until(lambda: self._found is not None)
        assert self._found
        return self._block, self._found

    def _send(self, call: int) -> None:
        client, key = self._client, self._charter.key
        present = [region for region, health in enumerate(client.caller.health) if health.away_since is None]
        if present and self._region not in present and client.caller.health[self._region].deaths:
            self._region, self._is_sent = present[call % len(present)], False
        region = self._region
        is_known = client.charters.get(region) == key
        request = Classify(key, None) if self._is_sent else Classify(key if is_known else self._charter, self._block)
        client.port.send(region, Call(call, request))
        self._is_sent, client.charters[region] = True, key

    def _hear(self, _: int, body: Any) -> None:
        if isinstance(body, Unknown):
            self._is_sent, self._client.charters[self._region] = False, ""
            self._client.caller.repeat(self._call)
        else:
            self._found = body
            self._client.forget(self._call, [self._region])


def _with_columns(trips: list[Trip], tracks: Tracks) -> list[Trip]:
    """Give each trip the value that each carried column had at its start, or else its track's first."""
    if not tracks.columns or not trips:
        return trips
    starts = pl.DataFrame({"track": [trip.track for trip in trips], "time": [trip.start.timestamp() for trip in trips]})
    values = []
    for changes in tracks.columns.values():
        earlier, later = (
            starts.join_asof(changes, on="time", by="track", strategy=way, check_sortedness=False)["value"]
            for way in ("backward", "forward")
        )
        values.append(earlier.fill_null(later).to_list())
    rows = zip(trips, *values, strict=True)
    return [changed(trip, columns=dict(zip(tracks.columns, row, strict=True))) for trip, *row in rows]
