"""The local engine with a virtual clock and a hostile world. Regions, journals and clients are the real ones.

All chance comes from one seed, so a seed replays a run exactly. After every step of a region, the invariants of its
homes are checked.
"""

import heapq
import random
import zlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any, Self

from ray_hodge.base.errors import UnavailableError
from ray_hodge.base.timeouts import PULSE_SECONDS, TICK_SECONDS, WATCHER_SILENT_PULSES
from ray_hodge.engine.detector import Detector, watched_by
from ray_hodge.engine.driver import RegionDriver
from ray_hodge.engine.local import HOST, LocalPort
from ray_hodge.engine.recovery_store import MemoryRecoveryStore
from ray_hodge.journal.sql import SqlJournal
from ray_hodge.journal.states import open_journal
from ray_hodge.region.codec import decode
from ray_hodge.region.messages import Envelope, RegionDied
from ray_hodge.region.region import Region

_LATENCY = 0.0005, 0.003
_LONGEST_FAULT = 15.0  # seconds: beyond a visit's deadline
_ZOMBIE_SECONDS = 30.0


@dataclass(frozen=True)
class FaultRates:
    """The chance of each fault, for each message or commit."""

    drop: float = 0.0
    repeat: float = 0.0
    delay: float = 0.0
    disk: float = 0.0

    @classmethod
    def drawn(cls, dice: random.Random) -> Self:
        """Each kind is absent from half of the runs, as one kind of fault can hide another."""
        return cls(*(dice.choice([0, dice.uniform(0, most)]) for most in (0.08, 0.2, 0.05, 0.05)))


class _Killed(BaseException):
    """Unwinds a step, wherever it has got to."""


class _Incarnation:
    """One process of a region. A cut-off one that was given up for dead runs on beside its successor."""

    def __init__(self, engine: "SimulatedEngine", region: int, incarnation: int) -> None:
        self.alive = True
        self.cut_off = False
        self.frozen = False  # it does nothing at all
        self.is_waiting = False  # for its disk. It takes no step, but answers pings
        self.detector = Detector(WATCHER_SILENT_PULSES)  # of the region that it watches
        self.doom: int | None = None  # the commits and sends that it has left
        self.is_replaced = False
        self.inbox: list[bytes] = []
        self._engine = engine
        make_journal = partial(_FrailJournal, self._at_commit, lambda: engine.time)
        opener = partial(open_journal, incarnation=incarnation, host=HOST, make=make_journal)
        self.host = RegionDriver(Region(region, incarnation, (HOST, 0), opener), engine.recovery_store, self._send)

    def _send(self, receiver: int, data: bytes) -> None:
        self._near_death()
        if not self.cut_off:
            self._engine.post(receiver, data, self.host.number)

    def _at_commit(self) -> None:
        self._near_death()
        if self._engine.chance("disk"):
            raise UnavailableError("the simulated disk has failed")

    def _near_death(self) -> None:
        if self.doom == 0:
            raise _Killed
        self.doom = self.doom and self.doom - 1


class _FrailJournal(SqlJournal):
    """A journal whose commits may fail, before they are stored or after."""

    def __init__(self, at_commit: Callable[[], None], clock: Callable[[], float], *arguments: Any) -> None:
        database, claim_id, incarnation = arguments
        super().__init__(database, claim_id, incarnation, clock)
        self._at_commit = at_commit

    def commit(self) -> None:
        if self._database.in_transaction:
            self._at_commit()
            super().commit()
            self._at_commit()


class SimulatedEngine:
    """Runs every region on one thread as a queue of timed events, and injects the faults."""

    def __init__(self, regions: int, seed: int, fault_rates: FaultRates) -> None:
        self.time, self.steps = 0.0, 0  # a step is a region's work on some messages
        self.recovery_store = MemoryRecoveryStore()
        self.faults: Counter[str] = Counter()
        self.trace = 0  # a checksum of who did what when
        self._dice, self._fault_rates, self._order = random.Random(seed), fault_rates, count()
        self._due: list[tuple[float, int, Callable[[], object]]] = []
        self._planned: list[tuple[int, int, Callable[[], object]]] = []  # by step
        self._ports: list[SimulatedPort] = []
        self._mail = False
        self._sides: list[set[int]] = []  # each is cut off from all else
        self._incarnations: list[list[_Incarnation]] = [[] for _ in range(regions)]
        for region in range(regions):
            self._start(region)

    def connect(self) -> "SimulatedPort":
        self._ports.append(SimulatedPort(self, ~len(self._ports)))
        return self._ports[-1]

    def close(self) -> None:
        for incarnations in self._incarnations:
            for incarnation in incarnations:
                incarnation.host.homes.close()

    def chance(self, fault: str) -> bool:
        happens = self._dice.random() < getattr(self._fault_rates, fault)
        self.faults[fault] += happens
        return bool(happens)

    def plan_faults(self, steps: int) -> None:
        """Plan a few kills, freezes and partitions within the next steps, in place of any that are still planned."""
        dice, self._planned = self._dice, []
        for _ in range(dice.randint(0, 3)):
            victims = dice.sample(
                range(len(self._incarnations)), dice.choice([1, 1, dice.randint(1, len(self._incarnations))])
            )
            fault = dice.choice([self._doom, self._doom, self._cut, self._split, self._freeze, self._make_wait])
            act: Callable[[], object] = partial(fault, victims)
            heapq.heappush(self._planned, (self.steps + dice.randrange(steps), next(self._order), act))

    def kill(self, region: int, away: float) -> None:
        """Kill a region. Its next incarnation starts after `away` seconds."""
        if (incarnation := self._incarnations[region][-1]).alive and not incarnation.is_replaced:
            self.faults["kill"] += 1
            self._end(incarnation)
            self._replace(region, away)

    def post(self, receiver: int, data: bytes, sender: int = -1) -> None:
        if any((sender in side) != (receiver in side) for side in self._sides) or self.chance("drop"):
            return
        for _ in range(1 + self.chance("repeat")):
            seconds = self._dice.uniform(*_LATENCY) + (self._fault_seconds() if self.chance("delay") else 0)
            if receiver < 0:
                self._after(seconds, partial(self._hand_over, receiver, decode(data)))
            else:  # a sender may not know of the latest incarnation yet
                incarnations = [
                    incarnation for incarnation in self._incarnations[receiver] if incarnation.alive
                ] or self._incarnations[receiver]
                self._after(seconds, partial(self._arrive, self._dice.choice(incarnations), data))

    def run(self, seconds: float) -> None:
        """Advance the clock until some client has mail, or by this much."""
        deadline, self._mail = self.time + seconds, False
        while self._due and self._due[0][0] <= deadline and not self._mail:
            self.time, _, act = heapq.heappop(self._due)
            act()
        self.time = self.time if self._mail else deadline + 1e-9

    def pass_time(self, seconds: float) -> None:
        """Advance the clock while no client is there, and perhaps bring about a fault meanwhile."""
        self.faults["second with no client"] += 1
        if self._dice.random() < 0.1:
            self._dice.choice([self._doom, self._cut, self._freeze])([self._dice.randrange(len(self._incarnations))])
        deadline = self.time + seconds
        while self.time < deadline:
            self.run(deadline - self.time)

    def skip_time(self, seconds: float) -> None:
        """Put the clock forward at once, as if the whole world had slept. All that is due moves with it."""
        self.time += seconds
        self._due = [(due + seconds, order, act) for due, order, act in self._due]
        heapq.heapify(self._due)

    def _after(self, seconds: float, act: Callable[[], object]) -> None:
        heapq.heappush(self._due, (self.time + seconds, next(self._order), act))

    def _fault_seconds(self) -> float:
        return _LONGEST_FAULT * self._dice.random() ** 3

    def _hand_over(self, client: int, envelope: Envelope) -> None:
        self._ports[~client].arrive(envelope)
        self._mail = True

    def _arrive(self, incarnation: _Incarnation, data: bytes) -> None:
        """Put an envelope in an inbox. Those that come close together share a step, as on Ray."""
        incarnation.inbox.append(data)
        self._after(self._dice.uniform(0, _LATENCY[0]), partial(self._step, incarnation))

    def _tick(self, incarnation: _Incarnation) -> None:
        if incarnation.alive:
            self._step(incarnation)
            self._after(TICK_SECONDS, partial(self._tick, incarnation))

    def _step(self, incarnation: _Incarnation) -> None:
        if incarnation.frozen or incarnation.is_waiting:
            return
        deliveries, incarnation.inbox = incarnation.inbox, []
        if not incarnation.alive:
            return
        if deliveries:
            self.steps += 1
            self.trace = zlib.crc32(f"{self.time} {incarnation.host.number} {len(deliveries)}".encode(), self.trace)
            while self._planned and self._planned[0][0] < self.steps:
                heapq.heappop(self._planned)[2]()
        try:
            incarnation.host.step(deliveries, self.time)
            incarnation.host.homes.check()
        except _Killed:
            if incarnation is self._incarnations[incarnation.host.number][-1]:
                self.kill(incarnation.host.number, self._dice.uniform(0.05, 3))
            self._end(incarnation)

    def _start(self, region: int) -> None:
        self._incarnations[region].append(incarnation := _Incarnation(self, region, len(self._incarnations[region])))
        self._after(self._dice.uniform(0, TICK_SECONDS), partial(self._tick, incarnation))
        self._after(self._dice.uniform(0, PULSE_SECONDS), partial(self._pulse, incarnation))
        if incarnation.host.incarnation and self._dice.random() < 0.25:
            self.faults["kill while recovering"] += 1
            incarnation.doom = self._dice.randrange(20)

    def _end(self, incarnation: _Incarnation) -> None:
        incarnation.alive = False
        incarnation.host.homes.close()

    def _replace(self, region: int, away: float) -> None:
        """Plan a region's next incarnation. As on Ray, clients are told first, unless they missed the death."""
        self._incarnations[region][-1].is_replaced = True
        for port in self._ports:
            if self._dice.random() < 0.8:
                self._after(
                    away, partial(self._hand_over, port.address, Envelope(region, -1, [RegionDied("simulated")]))
                )
        self._after(away, partial(self._start, region))

    def _doom(self, victims: list[int]) -> None:
        for region in victims:
            self._incarnations[region][-1].doom = self._dice.randrange(4)

    def _split(self, side: list[int]) -> None:
        self.faults["partition"] += 1
        self._sides.append(members := set(side))
        self._after(self._fault_seconds(), partial(self._sides.remove, members))

    def _freeze(self, victims: list[int]) -> None:
        """Stop a region for a while. If that is noticed, it is replaced; and here it wakes all the same."""
        incarnation = self._incarnations[victims[0]][-1]
        if incarnation.alive and not incarnation.frozen:
            self.faults["freeze"] += 1
            incarnation.frozen = True
            self._after(2 * self._fault_seconds(), partial(setattr, incarnation, "frozen", False))

    def _make_wait(self, victims: list[int]) -> None:
        incarnation = self._incarnations[victims[0]][-1]
        if incarnation.alive and not incarnation.is_waiting:
            self.faults["wait for the disk"] += 1
            incarnation.is_waiting = True
            self._after(2 * self._fault_seconds(), partial(setattr, incarnation, "is_waiting", False))

    def _pulse(self, watcher: _Incarnation) -> None:
        """Let a region ping the one that it watches, and examine it when the detector says so."""
        number = watcher.host.number
        region = watched_by(number, len(self._incarnations))
        if not watcher.alive or region is None:
            return
        self._after(PULSE_SECONDS, partial(self._pulse, watcher))
        watched = self._incarnations[region][-1]
        is_apart = (
            watcher.cut_off or watched.cut_off or any((number in side) != (region in side) for side in self._sides)
        )
        has_answered = watched.alive and not watched.frozen and not is_apart
        if not watcher.frozen and watcher.detector.is_examination_due(has_answered):
            self._examine(watched)

    def _examine(self, incarnation: _Incarnation) -> None:
        if incarnation.frozen and incarnation.alive and not incarnation.is_replaced:
            self.faults["frozen region replaced"] += 1
            self._replace(incarnation.host.number, self._dice.uniform(0.05, 3))
            self._after(self._dice.uniform(0, _ZOMBIE_SECONDS), partial(self._end, incarnation))

    def _cut(self, victims: list[int]) -> None:
        """Cut a region off until it is replaced. Later it comes back, and knows nothing of that."""
        if (incarnation := self._incarnations[victims[0]][-1]).alive and not incarnation.is_replaced:
            self.faults["zombie"] += 1
            incarnation.cut_off, away = True, self._fault_seconds()
            self._replace(victims[0], away)
            self._after(away + self._fault_seconds(), partial(setattr, incarnation, "cut_off", False))
            self._after(away + self._dice.uniform(0, _ZOMBIE_SECONDS), partial(self._end, incarnation))


class SimulatedPort(LocalPort):
    def __init__(self, engine: SimulatedEngine, address: int) -> None:
        super().__init__(address, engine.post, lambda: False)
        self._world = engine

    def now(self) -> float:
        return self._world.time

    def _wait(self, seconds: float) -> None:
        self._world.run(seconds)
