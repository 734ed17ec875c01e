"""The work that is disturbed, in its three phases, and how its answers are compared with undisturbed ones."""

import math
import random
import tempfile
from collections import Counter
from collections.abc import Callable, Coroutine, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ray_hodge.api.inputs.tracks import placed
from ray_hodge.api.network import Network
from ray_hodge.base.errors import InputError, UnavailableError
from ray_hodge.client.batch import find_trips
from ray_hodge.client.client import Client, shelve
from ray_hodge.domain.layout import Layout
from ray_hodge.engine.base import Engine, Port
from ray_hodge.engine.choice import EngineChoice
from ray_hodge.formats.feeds.decoded import Decoded
from ray_hodge.journal.manifest import HeldState
from ray_hodge.journal.sqlite import SqliteDatabase
from ray_hodge.journal.states import held
from ray_hodge.live.futures import Future, spawn
from ray_hodge.live.gateway import Gateway, Settings
from ray_hodge.live.reader import Reader
from ray_hodge.live.replay import table_of
from ray_hodge.region.homes.visits import TRIP
from ray_hodge.trips.classes import Rules, check_rules
from ray_hodge.trips.classifier import Classifier
from ray_hodge.trips.records import Trip
from ray_hodge.trips.tracks import Tracks

T = TypeVar("T")
PHASES = "solve", "batch", "live"
ROUNDING = 1e-9
_LENGTH_ROUNDING = 1e-5  # metres
_PATIENCE_SECONDS = 600
_ALONE_SECONDS = 240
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


@dataclass
class Feeding:
    """How fixes reach the gateways."""

    batches: int
    gateways: int = 1
    reorder: float = 0.0
    mischief: float = 0.0  # the chance, for each batch, that an old one is sent again, and that its gateway is killed
    dice: random.Random = field(default_factory=lambda: random.Random(0))
    parent: Path | None = None  # of the state folder
    pass_time: Callable[[float], None] | None = None  # if it is given, the regions must finish with no client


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

    def client(self, port: Port, phase: str, is_shelved: bool = False) -> Client:
        return Client(port, self.layout, None if phase == "solve" else self._solved.weights, is_shelved)

    def shelve(self, engine: Engine) -> None:
        shelve(self._solved, engine.shelf)

    def solve(self, client: Client, rounding: float) -> Errors:
        found, expected = client.solve().on_edges(), self._solved.on_edges()
        if found.shape != expected.shape:
            return Errors(wrong=max(found.shape[1], expected.shape[1]))
        return Errors(wrong=int((~(np.abs(found - expected) <= rounding).all(axis=0)).sum()))

    def batch(self, client: Client) -> Errors:
        return compared(find_trips(client, self._classifier, self._tracks).trips, self.trips, ROUNDING)

    def live(self, connect: Callable[[], Client], feeding: Feeding) -> Errors:
        unaided = 0  # trips that were missing until a client came
        with (
            tempfile.TemporaryDirectory(prefix="chaos-", dir=feeding.parent) as path,
            held(Path(path), {}, self.layout.regions, "chaos", {}) as folder,
        ):
            feed = _Feed(lambda: self._gateway(connect(), folder, feeding), feeding)
            size = min(math.ceil(len(self._fixes) / feeding.batches), _MOST_SENT)
            rejected = feed.send([self._fixes[at : at + size] for at in range(0, len(self._fixes), size)])
            # A target in a gate with a `min_stop` may be silent for that long before its trip ends.
            if feeding.pass_time and not any(getattr(gate, "min_stop", 0) for gate in self.layout.domain.gates):
                unaided = feed.desert(feeding.pass_time, lambda: len(self.trips) - _trips_in(folder))
            feed.ask(lambda gateway: gateway.flush(30))
            trips, stored = feed.ask(_stored_in)
            feed.ask(lambda gateway: gateway.leave(1))
        # A live track is cut into other pieces, and so follows other edges. Random forms notice, by their stated error.
        errors = compared(trips, self.trips, ROUNDING + self._solved.error)
        errors.lost = max(errors.lost, unaided)
        return errors + Errors(wrong=abs(len(self._fixes) - rejected - stored))

    def _gateway(self, client: Client, folder: HeldState, feeding: Feeding) -> Gateway:
        return Gateway(client, self._classifier, folder, Settings(feeding.reorder), [], bool(feeding.pass_time))


class _Feed:
    """A sender that tries until it is acknowledged. It drives the gateways in turn, on this thread."""

    def __init__(self, make: Callable[[], Gateway], feeding: Feeding) -> None:
        self._make, self._feeding, self._dice = make, feeding, feeding.dice
        self._gateways: list[Gateway] = []
        for _ in range(feeding.gateways):
            self._add_gateway()

    def send(self, batches: Sequence[list[dict[str, Any]]]) -> int:
        """Send every batch, and return how many fixes were rejected."""
        rejected = 0
        for number, batch in enumerate(batches):
            if self._dice.random() < self._feeding.mischief:
                self._kill_gateway_with(batch)
            rejected += sum(self._store(batch).values())
            if self._dice.random() < self._feeding.mischief:
                self._store(self._dice.choice(batches[: number + 1]))
        return rejected

    def desert(self, pass_time: Callable[[float], None], count_missing: Callable[[], int]) -> int:
        """Kill every gateway, and start one only when all trips are stored. Returns how many never were."""
        self._gateways.clear()
        for _ in range(_ALONE_SECONDS):
            pass_time(1)
            if (missing := count_missing()) <= 0:
                break
        self._add_gateway()
        return missing

    def ask(self, work: Callable[[Gateway], Coroutine[Any, Any, T]], gateway: Gateway | None = None) -> T:
        now = self._gateways[0].timers.now
        deadline = now() + _PATIENCE_SECONDS
        while True:
            asked = gateway or self._dice.choice(self._gateways)
            try:
                return self._wait(spawn(work(asked)))
            except UnavailableError:
                if now() > deadline:
                    raise
                self._wait(asked.timers.sleep(0.2))

    def _store(self, batch: list[dict[str, Any]]) -> dict[str, int]:
        return self.ask(lambda gateway: gateway.store(Decoded(batch))).rejected

    def _add_gateway(self) -> None:
        self._gateways.append(self._make())
        self.ask(Gateway.open, self._gateways[-1])

    def _kill_gateway_with(self, batch: list[dict[str, Any]]) -> None:
        victim = self._dice.choice(self._gateways)
        spawn(victim.store(Decoded(batch)))
        self._wait(victim.timers.sleep(self._dice.uniform(0, 0.05)))
        self._gateways.remove(victim)
        self._add_gateway()

    def _wait(self, future: Future[T]) -> T:
        while not future.done():
            for gateway in self._gateways:
                gateway.step(0.25)
        return future.result()


def _trips_in(folder: HeldState) -> int:
    """Count the stored trips, without a word to any region."""
    count = 0
    for journal in folder.journals:
        with closing(SqliteDatabase(Path(journal))) as database:
            count += database.run("SELECT count(*) FROM events WHERE kind = ?", TRIP)[0][0]
    return count


async def _stored_in(gateway: Gateway) -> tuple[list[Trip], int]:
    """The trip log, and the count of fixes that were accepted."""
    reader, trips, after = Reader(gateway), [], "0"
    while (page := await reader.events(after, TRIP)).items:
        trips += [reader.trip_of(event) for _, event in page.items]
        after = page.after
    return trips, sum(link.status.counts.get("accepted", 0) for link in gateway.links)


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
