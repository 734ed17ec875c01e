"""The work that is disturbed, in its three phases, and how its answers are compared with undisturbed ones."""

import math
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from ray_hodge.api.inputs.tracks import placed
from ray_hodge.api.network import Network
from ray_hodge.base.errors import InputError
from ray_hodge.chaos.sender import Feeding, Sender, with_backlogs
from ray_hodge.client.batch import find_trips
from ray_hodge.client.client import Client
from ray_hodge.client.loading import store_shards
from ray_hodge.domain.networks.identity import map_of
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.engine.base import Port
from ray_hodge.engine.choice import EngineChoice
from ray_hodge.engine.recovery_store import RecoveryStore
from ray_hodge.journal.manifest import HeldState, Wanted
from ray_hodge.journal.sqlite import SqliteDatabase
from ray_hodge.journal.states import held
from ray_hodge.live.gateway import Gateway, Settings
from ray_hodge.live.log_reader import LogReader
from ray_hodge.live.replay import table_of
from ray_hodge.region.homes.events import TRIP, TRIP_KINDS
from ray_hodge.region.homes.settings import Spans
from ray_hodge.trips.classifying.class_ids import ClassIds
from ray_hodge.trips.classifying.classes import Rules, check_rules
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.records import Trip, changed

PHASES = "solve", "batch", "live"
ROUNDING = 1e-9
_LENGTH_ROUNDING = 1e-5  # metres
_GHOST = "the ghost"  # a track that is erased
_ELDER = "the elder"  # one that --keep deletes
_OLD = "old "  # before the names of the gates of a map that is replaced
_AGEING = 0.6  # of --keep, by which time is skipped twice: too little to delete a record, but twice is enough
_LONGEST_UNAIDED_STOP = 60  # seconds. With a longer `min_stop`, the last trips would keep a run waiting
_MOST_SENT = 20_000  # fixes at a time


@dataclass
class Errors:
    """Counts of trips that went wrong. A fix that the homes miscounted, and a form that differs, count too."""

    lost: int = 0
    repeated: int = 0
    wrong: int = 0

    def __bool__(self) -> bool:
        return bool(self.lost or self.repeated or self.wrong)

    def __add__(self, other: "Errors") -> "Errors":
        return Errors(self.lost + other.lost, self.repeated + other.repeated, self.wrong + other.wrong)


class Trial:
    """Some work and its undisturbed answers, from the plain local engine. Live trips must equal the batch's."""

    def __init__(self, layout: Layout, tracks: Tracks, rules: Rules) -> None:
        check_rules(rules, layout)
        if not layout.domain.gates:
            raise InputError("the network has no gates, which live feeds need. Give --gates or --gate.")
        self.layout, self._tracks = layout, placed(layout, tracks, rules.limits)
        self._fixes = table_of(tracks).to_dicts()
        with Network(layout, EngineChoice("local", None)) as network:
            self._solved = network._solved
            if self._solved.columns is None:
                raise InputError("live feeds need whole-number classes, which these random forms lack. Use cuts.")
            self.trips = network._classify(self._tracks, rules, find_gates=False).trips
            self._classifier = Classifier(self._solved, rules)
        if not self.trips:
            raise InputError("these tracks make no trip, so there would be nothing to check. Try classify first.")

    @property
    def can_rename_gates(self) -> bool:
        """Whether its gates may have other names for a while, as no landmark refers to them by name."""
        has_keys = all(getattr(gate, "key", None) for gate in self.layout.domain.gates)
        return has_keys or self._classifier.relevance.is_uniform

    @property
    def fix_count(self) -> int:
        return len(self._fixes)

    def client(self, port: Port, phase: str, has_stored_shards: bool = False) -> Client:
        return Client(port, self.layout, None if phase == "solve" else self._solved.weights, has_stored_shards)

    def store_shards(self, recovery_store: RecoveryStore) -> None:
        store_shards(self._solved, recovery_store)

    def solve(self, client: Client, rounding: float) -> Errors:
        found, expected = client.solve().on_edges(), self._solved.on_edges()
        if found.shape != expected.shape:
            return Errors(wrong=max(found.shape[1], expected.shape[1]))
        return Errors(wrong=int((~(np.abs(found - expected) <= rounding).all(axis=0)).sum()))

    def batch(self, client: Client) -> Errors:
        return compared(find_trips(client, self._classifier, self._tracks).trips, self.trips, ROUNDING)

    def live(self, connect: Callable[[], Client], feeding: Feeding) -> Errors:
        fixes = with_backlogs(self._fixes, feeding)
        size = min(math.ceil(len(fixes) / feeding.batches), _MOST_SENT)
        batches = [fixes[at : at + size] for at in range(0, len(fixes), size)]
        is_served_twice = feeding.adopts or feeding.skip_time or feeding.spreads
        early_batches = batches[: len(batches) // 2] if is_served_twice else []
        ghost = self._copy_of_a_track(_GHOST) if feeding.erases else []
        elder = self._copy_of_a_track(_ELDER) if feeding.skip_time else []
        rejected = 0

        with tempfile.TemporaryDirectory(prefix="chaos-", dir=feeding.parent) as path:
            if early_batches or elder:
                first_classifier = self._renamed if feeding.adopts else self._classifier
                first_homes = max(1, self.layout.regions // 2) if feeding.spreads else self.layout.regions
                with self._served(Path(path), first_classifier, first_homes, connect, feeding) as (sender, _):
                    rejected += self._send_early(sender, feeding, elder, early_batches)
            with self._served(Path(path), self._classifier, self.layout.regions, connect, feeding) as (sender, state):
                if ghost:
                    sender.send_ghost(ghost)
                rejected += sender.send(batches[len(early_batches) :])
                unaided = self._missing_without_clients(sender, feeding, state)
                sender.ask(lambda gateway: gateway.flush(30))
                if elder:
                    sender.wait_until_none(_count_elders_trips)
                trips, logged, counts = sender.ask(_stored_in)
                sender.ask(lambda gateway: gateway.leave(1))

        if feeding.late or self._longest_min_stop:  # a trip that was withdrawn leaves a gap in the numbers
            trips = _renumbered(trips)
        # A live track is cut into other pieces, and so follows other edges. Random forms notice, by their stated error.
        trips = [_with_old_names_undone(trip, self._classifier.class_ids) for trip in trips]
        errors = compared(trips, self.trips, ROUNDING + self._solved.error)
        errors.lost = max(errors.lost, unaided)
        errors.repeated += len(logged) - len(set(logged))
        sent = len(fixes) + len(ghost) + len(elder) - rejected
        errors.wrong += abs(sent - counts["accepted"] - counts["late"])
        errors.wrong += abs(counts["late"] - counts["backfilled"] - counts["not_counted"])
        return errors

    @property
    def _longest_min_stop(self) -> float:
        return float(self._classifier.segmenter.ends.min_stop.max(initial=0))

    def _copy_of_a_track(self, name: str) -> list[dict[str, Any]]:
        return [fix | {"track": name} for fix in self._fixes if fix["track"] == self.trips[0].track]

    def _send_early(
        self, sender: Sender, feeding: Feeding, elder: list[dict[str, Any]], batches: list[list[dict[str, Any]]]
    ) -> int:
        """Send the first batches. With --keep, the elder goes long before them, and the others come long after."""
        if not feeding.skip_time:
            return sender.send(batches)
        rejected = sender.send([elder])
        sender.ask(lambda gateway: gateway.flush(30))
        feeding.skip_time(_AGEING * feeding.keep)
        rejected += sender.send(batches)
        feeding.skip_time(_AGEING * feeding.keep)
        return rejected

    def _missing_without_clients(self, sender: Sender, feeding: Feeding, state: HeldState) -> int:
        """If the regions are to finish alone, let them, and count the trips by which they miss."""
        if not feeding.pass_time or self._longest_min_stop > _LONGEST_UNAIDED_STOP:
            return 0
        return sender.desert(feeding.pass_time, lambda: abs(len(self.trips) - _trips_in(state)))

    @cached_property
    def _renamed(self) -> Classifier:
        domain: Any = self.layout.domain
        domain = replace(domain, gates=[replace(gate, name=_OLD + gate.name) for gate in domain.gates])
        return Classifier(replace(self._solved, layout=replace(self.layout, domain=domain)), self._classifier.rules)

    @contextmanager
    def _served(
        self, path: Path, classifier: Classifier, homes: int, connect: Callable[[], Client], feeding: Feeding
    ) -> Iterator[tuple[Sender, HeldState]]:
        wanted = Wanted(map_of(classifier.solved, classifier.rules.by), homes, adopts=True)
        settings = Settings(Spans(feeding.reorder, feeding.backfill, keep=feeding.keep))
        is_detached = bool(feeding.pass_time)
        with held(path, wanted, "chaos", {}) as state:
            yield Sender(lambda: Gateway(connect(), classifier, state, settings, is_detached), feeding), state


def _trips_in(folder: HeldState) -> int:
    """Count the stored trips, without a word to any region."""
    count = 0
    for journal in folder.journals:
        with closing(SqliteDatabase(Path(journal))) as database:
            count += database.run("SELECT coalesce(sum(count), 0) FROM classes")[0][0]
    return count


async def _stored_in(gateway: Gateway) -> tuple[list[Trip], list[tuple[str, int]], Counter[str]]:
    """The trips as now known, the keys in the log as it was written, and the homes' counts."""
    log = LogReader(gateway)
    trips = []
    keys = []
    page = await log.events("0", TRIP_KINDS)
    while page.items:
        for _, event in page.items:
            trip = log.trip_of(event)
            if event.is_current:
                trips.append(trip)
            if event.kind == TRIP:
                keys.append((trip.track, trip.trip))
        page = await log.events(page.after, TRIP_KINDS)
    return trips, keys, sum((Counter(link.status.counts) for link in gateway.links), Counter())


async def _count_elders_trips(gateway: Gateway) -> int:
    page = await LogReader(gateway).events("0", TRIP_KINDS, filters={"track": _ELDER})
    return len(page.items)


def _renumbered(trips: list[Trip]) -> list[Trip]:
    tracks = groupby(sorted(trips, key=lambda trip: (trip.track, trip.trip)), lambda trip: trip.track)
    return [changed(trip, trip=number) for _, own in tracks for number, trip in enumerate(own, 1)]


def _with_old_names_undone(trip: Trip, ids: ClassIds) -> Trip:
    if trip.columns.get("map") != "1":
        return trip
    source, target = (name.removeprefix(_OLD) for name in (trip.source, trip.target))
    return changed(trip, source=source, target=target, class_id=ids.of(source, target, trip.winding, trip.word))


def compared(found: Sequence[Trip], expected: Sequence[Trip], h_error: float) -> Errors:
    """Count the trips that are lost, repeated or wrong. A trip is known by its track and its start."""
    wanted = {(trip.track, trip.start): trip for trip in expected}
    seen = Counter((trip.track, trip.start) for trip in found)
    return Errors(
        lost=len(wanted.keys() - seen.keys()),
        repeated=seen.total() - len(seen),
        wrong=sum(not _same(trip, wanted.get((trip.track, trip.start)), h_error) for trip in found),
    )


def _same(trip: Trip, other: Trip | None, h_error: float) -> bool:
    """Whether two trips agree. A label and `rare` depend on the other trips, so they need not."""
    if not other or replace(trip, h=other.h) != other or list(trip.h) != list(other.h):
        return False
    if abs((trip.length or 0) - (other.length or 0)) > _LENGTH_ROUNDING or other.longest_gap not in (
        trip.longest_gap,
        None,
    ):
        return False
    return all(abs(trip.h[name] - other.h[name]) <= h_error for name in trip.h)
