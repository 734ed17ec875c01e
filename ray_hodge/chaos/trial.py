"""The work that a fault test (a chaos trial) disturbs, and the comparison of its answers with undisturbed ones.

A trial has three phases: solving for the forms, classifying the tracks as a batch, and sending the same tracks live.
Each phase runs through a client on whatever engine is being disturbed, and returns a count of its errors.

The live phase may add two copies of a real track, neither of which may leave a trip behind. One is erased on request.
The other is sent so long before the rest that --keep deletes it.
"""

import math
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ray_hodge.api.inputs.tracks import place_tracks
from ray_hodge.api.network import Network
from ray_hodge.base.errors import InputError
from ray_hodge.chaos.sender import DeliveryPlan, FixRecord, Sender, in_sending_order
from ray_hodge.client.batch import find_trips
from ray_hodge.client.client import Client
from ray_hodge.client.loading import store_shards
from ray_hodge.domain.networks.identity import describe_map
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.engine.base import Port
from ray_hodge.engine.choice import EngineChoice
from ray_hodge.engine.recovery_store import RecoveryStore
from ray_hodge.journal.manifest import HeldState, StateRequirements
from ray_hodge.journal.sqlite import SqliteDatabase
from ray_hodge.journal.states import held
from ray_hodge.live.gateway import Gateway, LiveSettings
from ray_hodge.live.log_reader import LogReader
from ray_hodge.live.replay import fixes_table
from ray_hodge.region.homes.events import TRIP, TRIP_KINDS
from ray_hodge.region.homes.settings import TimeSpans
from ray_hodge.trips.classifying.class_ids import ClassIds
from ray_hodge.trips.classifying.classes import Rules, check_rules
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.records import Trip, copy_with

PHASES = ("solve", "batch", "live")

# How far rounding alone may move a form's value, and a trip's length in metres.
ROUNDING = 1e-9
_LENGTH_ROUNDING = 1e-5

_ERASED_TRACK = "the ghost"
_EXPIRED_TRACK = "the elder"  # which --keep deletes
_OLD_GATE_PREFIX = "old "  # before the names of the gates of a map that is replaced

# The share of --keep by which the clock skips, twice. One skip is too little to delete a record, but two are enough.
_SKIPPED_SHARE_OF_KEEP = 0.6

# The longest `min_stop`, in seconds, with which regions are left to finish alone. With a longer one, the last trips
# would keep a run waiting.
_MAX_UNAIDED_MIN_STOP = 60

_MAX_BATCH_FIXES = 20_000
_FLUSH_SECONDS = 30
_LEAVE_SECONDS = 1


@dataclass
class Errors:
    """Counts of the trips that a disturbed run lost, repeated or got wrong. It is true if any count is above 0.

    A fix that the homes miscounted, and a form that differs, also count as wrong.
    """

    lost: int = 0
    repeated: int = 0
    wrong: int = 0

    def __bool__(self) -> bool:
        return bool(self.lost or self.repeated or self.wrong)

    def __add__(self, other: "Errors") -> "Errors":
        return Errors(self.lost + other.lost, self.repeated + other.repeated, self.wrong + other.wrong)


class _LiveOutcome(NamedTuple):
    """The trips and the counts of fixes that the regions have stored after a fault test's live feed, to be checked."""

    trips: list[Trip]  # as they are known after all corrections
    logged_keys: list[tuple[str, int]]  # the track and the number of each trip, as it was first written to the log
    counts: Counter[str]  # of fixes by what became of them, over all homes


class Trial:
    """The workload of a fault test: a map and tracks, with the answers that they give undisturbed on the local engine.

    Both a disturbed batch and a disturbed live stream must give the trips of the undisturbed batch.
    """

    def __init__(self, layout: Layout, tracks: Tracks, rules: Rules) -> None:
        check_rules(rules, layout)
        if not layout.domain.gates:
            raise InputError("the network has no gates, which live feeds need. Give --gates or --gate.")

        self.layout = layout
        self._tracks = place_tracks(layout, tracks, rules.limits)
        self._fixes = fixes_table(tracks).to_dicts()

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
        """Whether the test can mimic a change of map by renaming the gates, as no obstacle refers to them by name."""
        has_keys = all(getattr(gate, "key", None) for gate in self.layout.domain.gates)
        return has_keys or self._classifier.relevance.is_uniform

    @property
    def fix_count(self) -> int:
        return len(self._fixes)

    def client(self, port: Port, phase: str, has_stored_shards: bool = False) -> Client:
        """Make a client of the regions for a fault test's phase, with the true edge weights unless it is to solve."""
        weights = None if phase == "solve" else self._solved.weights
        return Client(port, self.layout, weights, has_stored_shards)

    def store_shards(self, recovery_store: RecoveryStore) -> None:
        """Store each region's part of the solved mesh, so that killed regions can restart without a client."""
        store_shards(self._solved, recovery_store)

    def solve(self, client: Client, rounding: float) -> Errors:
        """Solve for the edge weights under faults, and count the forms that are wrong by more than `rounding`."""
        actual = client.solve().on_edges()
        expected = self._solved.on_edges()
        if actual.shape != expected.shape:
            return Errors(wrong=max(actual.shape[1], expected.shape[1]))

        form_agrees = (np.abs(actual - expected) <= rounding).all(axis=0)
        return Errors(wrong=int((~form_agrees).sum()))

    def batch(self, client: Client) -> Errors:
        """Classify the tracks as a batch, and count how the trips differ from the undisturbed ones."""
        trips = find_trips(client, self._classifier, self._tracks).trips
        return count_errors(trips, self.trips, ROUNDING)

    def live(self, connect: Callable[[], Client], feeding: DeliveryPlan) -> Errors:
        """Send the tracks live, and count how the stored trips differ from those of the undisturbed batch."""
        batches = self._split_into_batches(feeding)
        is_served_twice = feeding.adopts or feeding.skip_time or feeding.spreads
        early_count = len(batches) // 2 if is_served_twice else 0
        erased_fixes = self._copy_of_a_track(_ERASED_TRACK) if feeding.erases else []
        expired_fixes = self._copy_of_a_track(_EXPIRED_TRACK) if feeding.skip_time else []
        rejected = 0

        with tempfile.TemporaryDirectory(prefix="chaos-", dir=feeding.parent) as name:
            folder = Path(name)
            if early_count or expired_fixes:
                rejected += self._serve_early(folder, connect, feeding, expired_fixes, batches[:early_count])

            with self._served(folder, self._classifier, self.layout.regions, connect, feeding) as (sender, state):
                if erased_fixes:
                    sender.send_track_to_erase(erased_fixes)
                rejected += sender.send(batches[early_count:])
                missing_unaided = self._missing_without_clients(sender, feeding, state)

                sender.ask(lambda gateway: gateway.flush(_FLUSH_SECONDS))
                if expired_fixes:
                    sender.wait_for_zero(_count_expired_trips)
                outcome = sender.ask(_read_outcome)
                sender.ask(lambda gateway: gateway.leave(_LEAVE_SECONDS))

        fixes_taken = self.fix_count + len(erased_fixes) + len(expired_fixes) - rejected
        errors = self._count_live_errors(outcome, feeding, fixes_taken)
        errors.lost = max(errors.lost, missing_unaided)
        return errors

    def _split_into_batches(self, feeding: DeliveryPlan) -> list[list[FixRecord]]:
        fixes = in_sending_order(self._fixes, feeding)
        size = min(math.ceil(len(fixes) / feeding.batches), _MAX_BATCH_FIXES)
        return [fixes[start : start + size] for start in range(0, len(fixes), size)]

    def _count_live_errors(self, outcome: _LiveOutcome, feeding: DeliveryPlan, fixes_taken: int) -> Errors:
        """Count the live trips that differ from the batch's or were logged twice, and the miscounted fixes."""
        trips = outcome.trips
        if feeding.backlog_chance or self._longest_min_stop:  # a trip that was withdrawn leaves a gap in the numbers
            trips = _renumber(trips)
        trips = [_restore_gate_names(trip, self._classifier.class_ids) for trip in trips]

        # A live track is cut into other pieces, and so follows other edges. Random forms notice, by their stated error.
        errors = count_errors(trips, self.trips, ROUNDING + self._solved.error)
        errors.repeated += len(outcome.logged_keys) - len(set(outcome.logged_keys))

        # Every fix that was taken is accepted or late, and every late one is backfilled or not counted.
        counts = outcome.counts
        errors.wrong += abs(fixes_taken - counts["accepted"] - counts["late"])
        errors.wrong += abs(counts["late"] - counts["backfilled"] - counts["not_counted"])
        return errors

    @property
    def _longest_min_stop(self) -> float:
        return float(self._classifier.segmenter.ends.min_stop.max(initial=0))

    def _copy_of_a_track(self, name: str) -> list[FixRecord]:
        """Copy a track that makes a trip under another name, as an extra track with which to test erasure or expiry."""
        original = self.trips[0].track
        return [fix | {"track": name} for fix in self._fixes if fix["track"] == original]

    def _serve_early(
        self,
        folder: Path,
        connect: Callable[[], Client],
        feeding: DeliveryPlan,
        expired_fixes: list[FixRecord],
        batches: list[list[FixRecord]],
    ) -> int:
        """Send a fault test's first live fixes, before it changes the set-up or the clock, and count those rejected.

        This serving may have other gate names or fewer homes than the next. With --keep, the track that is to expire
        goes long before the early batches, and the other batches come long after.
        """
        classifier = self._classifier_with_old_names if feeding.adopts else self._classifier
        homes = max(1, self.layout.regions // 2) if feeding.spreads else self.layout.regions

        with self._served(folder, classifier, homes, connect, feeding) as (sender, _):
            if not feeding.skip_time:
                return sender.send(batches)

            skipped_seconds = _SKIPPED_SHARE_OF_KEEP * feeding.keep
            rejected = sender.send([expired_fixes])
            sender.ask(lambda gateway: gateway.flush(_FLUSH_SECONDS))
            feeding.skip_time(skipped_seconds)
            rejected += sender.send(batches)
            feeding.skip_time(skipped_seconds)
            return rejected

    def _missing_without_clients(self, sender: Sender, feeding: DeliveryPlan, state: HeldState) -> int:
        """Test that regions finish live trips with no client, if planned, and return how far off their count is."""
        if not feeding.pass_time or self._longest_min_stop > _MAX_UNAIDED_MIN_STOP:
            return 0
        return sender.desert(feeding.pass_time, lambda: abs(len(self.trips) - _count_stored_trips(state)))

    @cached_property
    def _classifier_with_old_names(self) -> Classifier:
        """A classifier with every gate renamed, which stands for an old map when a test changes maps in a live feed."""
        domain: Any = self.layout.domain
        gates = [replace(gate, name=_OLD_GATE_PREFIX + gate.name) for gate in domain.gates]
        layout = replace(self.layout, domain=replace(domain, gates=gates))
        return Classifier(replace(self._solved, layout=layout), self._classifier.rules)

    @contextmanager
    def _served(
        self, path: Path, classifier: Classifier, homes: int, connect: Callable[[], Client], feeding: DeliveryPlan
    ) -> Iterator[tuple[Sender, HeldState]]:
        """Start live tracking for a fault test, stored in a folder, and yield a sender of fixes with that state."""
        wanted = StateRequirements(describe_map(classifier.solved, classifier.rules.by), homes, adopts=True)
        settings = LiveSettings(TimeSpans(feeding.reorder, feeding.backfill, keep=feeding.keep))
        is_detached = bool(feeding.pass_time)

        with held(path, wanted, "chaos", {}) as state:
            sender = Sender(lambda: Gateway(connect(), classifier, state, settings, is_detached), feeding)
            yield sender, state


def _count_stored_trips(folder: HeldState) -> int:
    """Count the trips that live tracking has stored by reading its SQLite files directly, without asking any region."""
    count = 0
    for journal in folder.journals:
        with closing(SqliteDatabase(Path(journal))) as database:
            rows = database.run("SELECT coalesce(sum(count), 0) FROM classes")
            count += rows[0][0]
    return count


async def _read_outcome(gateway: Gateway) -> _LiveOutcome:
    """Read back all the trips and the counts of fixes that the regions stored in a live fault test, to check them."""
    log = LogReader(gateway)
    trips = []
    logged_keys = []
    page = await log.events("0", TRIP_KINDS)
    while page.items:
        for _, event in page.items:
            trip = log.trip_of(event)
            if event.is_current:
                trips.append(trip)
            if event.kind == TRIP:
                logged_keys.append((trip.track, trip.trip))
        page = await log.events(page.after, TRIP_KINDS)

    counts: Counter[str] = Counter()
    for link in gateway.links:
        counts += Counter(link.status.counts)
    return _LiveOutcome(trips, logged_keys, counts)


async def _count_expired_trips(gateway: Gateway) -> int:
    """Count the trip events that are still logged for the test's old track, to check that --keep has deleted it."""
    page = await LogReader(gateway).events("0", TRIP_KINDS, filters={"track": _EXPIRED_TRACK})
    return len(page.items)


def _renumber(trips: list[Trip]) -> list[Trip]:
    """Number each track's trips from 1 in their order, closing any gaps."""
    in_order = sorted(trips, key=lambda trip: (trip.track, trip.trip))
    renumbered = []
    for _, track_trips in groupby(in_order, lambda trip: trip.track):
        for number, trip in enumerate(track_trips, 1):
            renumbered.append(copy_with(trip, trip=number))
    return renumbered


def _restore_gate_names(trip: Trip, class_ids: ClassIds) -> Trip:
    """Undo a test's renaming of gates in a trip stored under the old map, to compare it with the expected one."""
    if trip.columns.get("map") != "1":
        return trip

    source = trip.source.removeprefix(_OLD_GATE_PREFIX)
    target = trip.target.removeprefix(_OLD_GATE_PREFIX)
    class_id = class_ids.of(source, target, trip.winding, trip.word)
    return copy_with(trip, source=source, target=target, class_id=class_id)


def count_errors(actual: Sequence[Trip], expected: Sequence[Trip], h_error: float) -> Errors:
    """Count the trips that are lost, repeated or wrong, against the expected ones, matching them by track and start."""
    expected_by_key = {(trip.track, trip.start): trip for trip in expected}
    times_seen = Counter((trip.track, trip.start) for trip in actual)

    lost = len(expected_by_key.keys() - times_seen.keys())
    repeated = times_seen.total() - len(times_seen)
    wrong = sum(not _agrees(trip, expected_by_key.get((trip.track, trip.start)), h_error) for trip in actual)
    return Errors(lost, repeated, wrong)


def _agrees(trip: Trip, expected: Trip | None, h_error: float) -> bool:
    """Whether a trip equals the expected one, but for small errors in its length and its sums of edge weights (`h`).

    A label and `rare` depend on the other trips, so they need not be equal.
    """
    if not expected:
        return False
    if replace(trip, h=expected.h) != expected or list(trip.h) != list(expected.h):
        return False

    length_error = abs((trip.length or 0) - (expected.length or 0))
    if length_error > _LENGTH_ROUNDING:
        return False
    if expected.longest_gap not in (trip.longest_gap, None):
        return False
    return all(abs(trip.h[name] - expected.h[name]) <= h_error for name in trip.h)
