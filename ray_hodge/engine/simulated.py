"""The simulated engine, which runs the real regions, journals and clients under a virtual clock and injects faults.

Nothing here waits. The engine keeps a queue of timed events, such as "this envelope arrives" or "this region gets a
tick". When a client waits for a reply, the engine takes the earliest event, sets the clock to its time and runs it,
until the client has mail. So minutes of time-outs pass in moments, on one thread.

A message may be dropped, repeated or delayed, and a commit may fail. These faults come by chance, at the `FaultRates`.
The others strike whole regions, and are planned for random steps:

| Fault | What happens to the region |
|---|---|
| Crash | It dies at one of its next few commits or sends, so in the middle of a step, and is started again |
| Partition | For a while, a group of regions can reach only each other |
| Freeze | It does nothing for a while. If the failure detector notices, it is replaced, and may wake all the same |
| Disk wait | It takes no step for a while, but answers pings, so it must not be replaced |
| Zombie | What it sends is lost, and it is replaced. Later it is heard again, beside its successor |

After every step of a region, the invariants of its homes are checked.

All chance comes from one seed, so a seed replays a run exactly. Adding, removing or reordering a random draw here
changes the run of every seed.
"""

import heapq
import random
import zlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Self, TypeAlias

from ray_hodge.base.errors import UnavailableError
from ray_hodge.base.timeouts import PULSE_SECONDS, TICK_SECONDS, WATCHER_SILENT_PULSES
from ray_hodge.engine.detector import Detector, watched_by
from ray_hodge.engine.driver import RegionDriver
from ray_hodge.engine.local import HOST, LocalPort
from ray_hodge.engine.recovery_store import MemoryRecoveryStore
from ray_hodge.journal.sql import SqlJournal
from ray_hodge.journal.states import open_journal
from ray_hodge.journal.tables import Database
from ray_hodge.region.codec import decode
from ray_hodge.region.messages import Envelope, RegionDied
from ray_hodge.region.region import Region

_Action: TypeAlias = Callable[[], object]

_MIN_LATENCY_SECONDS = 0.0005
_MAX_LATENCY_SECONDS = 0.003
_MIN_RESTART_SECONDS = 0.05
_MAX_RESTART_SECONDS = 3
_MAX_FAULT_SECONDS = 15.0  # longer than a gateway waits for a home
_MAX_ZOMBIE_SECONDS = 30.0  # that a replaced incarnation lives on

_MAX_PLANNED_FAULTS = 3
_FAULT_WITHOUT_CLIENT_CHANCE = 0.1
_DEATH_REPORT_CHANCE = 0.8  # for each client
_RECOVERY_CRASH_CHANCE = 0.25

# A crash comes within this many effects, which are commits and sends.
_CRASH_WITHIN_EFFECTS = 4
_RECOVERY_CRASH_WITHIN_EFFECTS = 20


@dataclass(frozen=True)
class FaultRates:
    """The chances that a simulated message is dropped, repeated or delayed, and that a simulated commit fails."""

    drop: float = 0.0
    repeat: float = 0.0
    delay: float = 0.0
    disk: float = 0.0

    @classmethod
    def drawn(cls, dice: random.Random) -> Self:
        """Draw random fault rates for a run. Each kind is absent from half of the runs, as one can hide another."""

        def draw(max_rate: float) -> float:
            rate = dice.uniform(0, max_rate)
            return dice.choice([0, rate])

        return cls(drop=draw(0.08), repeat=draw(0.2), delay=draw(0.05), disk=draw(0.05))


class _Killed(BaseException):
    """Raised to simulate a region's crash. It unwinds the region's step, wherever that has got to."""


class _Incarnation:
    """One simulated process of a region. One that was given up for dead may run on beside its successor."""

    def __init__(self, engine: "SimulatedEngine", number: int, incarnation: int) -> None:
        self.is_alive = True
        self.is_replaced = False  # its successor has started, or is planned. It may still be alive
        self.is_cut_off = False  # what it sends is lost, and no ping gets through
        self.is_frozen = False  # it does nothing at all
        self.is_waiting_for_disk = False  # it takes no step, but answers pings
        self.effects_before_crash: int | None = None  # the commits and sends that it has left, if it is to crash

        self.inbox: list[bytes] = []
        self.detector = Detector(WATCHER_SILENT_PULSES)  # of the region that it watches
        self._engine = engine

        make_journal = partial(_FaultyJournal, self._maybe_fail_commit, lambda: engine.time)
        opener = partial(open_journal, incarnation=incarnation, host=HOST, make=make_journal)
        region = Region(number, incarnation, (HOST, 0), opener)
        self.driver = RegionDriver(region, engine.recovery_store, self._send)

    def _send(self, receiver: int, data: bytes) -> None:
        self._count_down_to_crash()
        if not self.is_cut_off:
            self._engine.post(receiver, data, self.driver.number)

    def _maybe_fail_commit(self) -> None:
        self._count_down_to_crash()
        if self._engine.draw_fault("disk"):
            raise UnavailableError("the simulated disk has failed")

    def _count_down_to_crash(self) -> None:
        if self.effects_before_crash is None:
            return
        if self.effects_before_crash == 0:
            raise _Killed
        self.effects_before_crash -= 1


class _FaultyJournal(SqlJournal):
    """A database journal of live movers for the simulation, whose commits may fail before they are stored or after."""

    def __init__(
        self,
        maybe_fail: Callable[[], None],
        clock: Callable[[], float],
        database: Database,
        claim_id: str,
        incarnation: int,
    ) -> None:
        super().__init__(database, claim_id, incarnation, clock)
        self._maybe_fail = maybe_fail

    def commit(self) -> None:
        if self._database.in_transaction:
            self._maybe_fail()
            super().commit()
            self._maybe_fail()


class SimulatedEngine:
    """Runs every region of a network on one thread, as a queue of timed events, and injects random faults."""

    def __init__(self, regions: int, seed: int, fault_rates: FaultRates) -> None:
        self.time = 0.0
        self.steps = 0  # how often any region has worked on messages. Ticks with no messages do not count
        self.faults: Counter[str] = Counter()  # how often each kind has happened
        self.trace = 0  # a checksum of who did what when
        self.recovery_store = MemoryRecoveryStore()
        self._dice = random.Random(seed)
        self._fault_rates = fault_rates

        # Two heaps of (when, serial number, action). The serial number keeps ties in the order of their scheduling.
        self._events: list[tuple[float, int, _Action]] = []  # by time
        self._planned: list[tuple[int, int, _Action]] = []  # faults, by step
        self._serial_numbers = count()

        self._ports: list[SimulatedPort] = []  # the one at index i has the address ~i, so -1, -2 and so on
        self._has_client_mail = False  # since `run` last began
        self._partitions: list[set[int]] = []  # each set of regions is cut off from all else

        # All incarnations that each region has had, dead or alive, with the latest last.
        self._incarnations: list[list[_Incarnation]] = [[] for _ in range(regions)]
        for region in range(regions):
            self._start(region)

    def connect(self) -> "SimulatedPort":
        port = SimulatedPort(self, address=~len(self._ports))
        self._ports.append(port)
        return port

    def close(self) -> None:
        for incarnations in self._incarnations:
            for incarnation in incarnations:
                incarnation.driver.homes.close()

    # The clock.

    def run(self, seconds: float) -> None:
        """Run the simulation until some client has mail, or until its clock has advanced by `seconds`."""
        deadline = self.time + seconds
        self._has_client_mail = False
        while self._has_event_by(deadline) and not self._has_client_mail:
            self.time, _, action = heapq.heappop(self._events)
            action()
        if not self._has_client_mail:
            self.time = deadline + 1e-9  # a little over, so that the clock moves however short the wait

    def pass_time(self, seconds: float) -> None:
        """Run the simulation for a time in which no client is there, and perhaps bring about a fault meanwhile."""
        self.faults["second with no client"] += 1
        if self._dice.random() < _FAULT_WITHOUT_CLIENT_CHANCE:
            fault = self._dice.choice([self._crash_soon, self._make_zombie, self._freeze])
            victim = self._dice.randrange(len(self._incarnations))
            fault([victim])

        deadline = self.time + seconds
        while self.time < deadline:
            self.run(deadline - self.time)

    def skip_time(self, seconds: float) -> None:
        """Put the simulated clock forward at once, as if the whole world had slept. All events move with it."""
        self.time += seconds
        self._events = [(due + seconds, serial_number, action) for due, serial_number, action in self._events]
        heapq.heapify(self._events)

    def _schedule(self, seconds: float, action: _Action) -> None:
        heapq.heappush(self._events, (self.time + seconds, next(self._serial_numbers), action))

    def _has_event_by(self, deadline: float) -> bool:
        if not self._events:
            return False
        earliest, _, _ = self._events[0]
        return earliest <= deadline

    # Messages.

    def post(self, receiver: int, data: bytes, sender: int = -1) -> None:
        """Send encoded messages over the simulated network, which may drop, repeat or delay them."""
        if self._are_partitioned(sender, receiver) or self.draw_fault("drop"):
            return

        copies = 2 if self.draw_fault("repeat") else 1
        for _ in range(copies):
            latency = self._dice.uniform(_MIN_LATENCY_SECONDS, _MAX_LATENCY_SECONDS)
            if self.draw_fault("delay"):
                latency += self._draw_fault_seconds()

            if receiver < 0:
                self._schedule(latency, partial(self._deliver_to_client, receiver, decode(data)))
            else:
                self._schedule(latency, partial(self._deliver_to_region, self._draw_incarnation(receiver), data))

    def _are_partitioned(self, first: int, second: int) -> bool:
        return any((first in side) != (second in side) for side in self._partitions)

    def _draw_incarnation(self, region: int) -> _Incarnation:
        """Pick which copy of a restarted region gets a message, as its sender may not know of the latest one yet."""
        incarnations = self._incarnations[region]
        alive = [incarnation for incarnation in incarnations if incarnation.is_alive]
        return self._dice.choice(alive or incarnations)

    def _deliver_to_client(self, client: int, envelope: Envelope) -> None:
        self._ports[~client].arrive(envelope)
        self._has_client_mail = True

    def _deliver_to_region(self, incarnation: _Incarnation, data: bytes) -> None:
        """Put messages in a simulated region's inbox. Those that come close together share a step, as on Ray."""
        incarnation.inbox.append(data)
        self._schedule(self._dice.uniform(0, _MIN_LATENCY_SECONDS), partial(self._step, incarnation))

    # The life of a region.

    def kill(self, region: int, restart_seconds: float) -> None:
        """Kill a simulated region at once. It starts again after `restart_seconds`."""
        incarnation = self._latest(region)
        if incarnation.is_alive and not incarnation.is_replaced:
            self.faults["kill"] += 1
            self._end(incarnation)
            self._replace(region, restart_seconds)

    def _latest(self, region: int) -> _Incarnation:
        return self._incarnations[region][-1]

    def _start(self, region: int) -> None:
        """Start a new simulated process for a region. One that is a restart may be set to crash while it recovers."""
        earlier_starts = len(self._incarnations[region])
        incarnation = _Incarnation(self, region, earlier_starts)
        self._incarnations[region].append(incarnation)
        self._schedule(self._dice.uniform(0, TICK_SECONDS), partial(self._tick, incarnation))
        self._schedule(self._dice.uniform(0, PULSE_SECONDS), partial(self._pulse, incarnation))

        if earlier_starts and self._dice.random() < _RECOVERY_CRASH_CHANCE:
            self.faults["kill while recovering"] += 1
            incarnation.effects_before_crash = self._dice.randrange(_RECOVERY_CRASH_WITHIN_EFFECTS)

    def _tick(self, incarnation: _Incarnation) -> None:
        if incarnation.is_alive:
            self._step(incarnation)
            self._schedule(TICK_SECONDS, partial(self._tick, incarnation))

    def _step(self, incarnation: _Incarnation) -> None:
        """Let a simulated region work on its inbox, unless held up or dead, and check its live movers' invariants."""
        if incarnation.is_frozen or incarnation.is_waiting_for_disk:
            return
        deliveries = incarnation.inbox
        incarnation.inbox = []
        if not incarnation.is_alive:
            return

        driver = incarnation.driver
        if deliveries:
            self.steps += 1
            self.trace = zlib.crc32(f"{self.time} {driver.number} {len(deliveries)}".encode(), self.trace)
            self._start_planned_faults()

        try:
            driver.step(deliveries, self.time)
            driver.homes.check()
        except _Killed:
            if incarnation is self._latest(driver.number):
                self.kill(driver.number, self._draw_restart_seconds())
            self._end(incarnation)

    def _end(self, incarnation: _Incarnation) -> None:
        incarnation.is_alive = False
        incarnation.driver.homes.close()

    def _replace(self, region: int, restart_seconds: float) -> None:
        """Schedule a simulated region's restart. As on Ray, clients are told first, unless they miss the death."""
        self._latest(region).is_replaced = True
        for port in self._ports:
            if self._dice.random() < _DEATH_REPORT_CHANCE:
                report = Envelope(region, -1, [RegionDied("simulated")])
                self._schedule(restart_seconds, partial(self._deliver_to_client, port.address, report))
        self._schedule(restart_seconds, partial(self._start, region))

    # The failure detector.

    def _pulse(self, watcher: _Incarnation) -> None:
        """Let a region ping the one that it watches, and examine that one when the failure detector says so."""
        watcher_region = watcher.driver.number
        watched_region = watched_by(watcher_region, len(self._incarnations))
        if not watcher.is_alive or watched_region is None:
            return
        self._schedule(PULSE_SECONDS, partial(self._pulse, watcher))

        watched = self._latest(watched_region)
        is_apart = watcher.is_cut_off or watched.is_cut_off or self._are_partitioned(watcher_region, watched_region)
        has_answered = watched.is_alive and not watched.is_frozen and not is_apart
        if not watcher.is_frozen and watcher.detector.is_examination_due(has_answered):
            self._examine(watched)

    def _examine(self, incarnation: _Incarnation) -> None:
        """Replace a silent simulated region if it is frozen. The old copy is ended only later, so it may wake first."""
        if incarnation.is_frozen and incarnation.is_alive and not incarnation.is_replaced:
            self.faults["frozen region replaced"] += 1
            self._replace(incarnation.driver.number, self._draw_restart_seconds())
            self._schedule(self._dice.uniform(0, _MAX_ZOMBIE_SECONDS), partial(self._end, incarnation))

    # Drawing and planning faults.

    def draw_fault(self, fault: str) -> bool:
        """Decide by chance whether a fault happens, and count it if so. `fault` names a field of `FaultRates`."""
        happens = bool(self._dice.random() < getattr(self._fault_rates, fault))
        self.faults[fault] += int(happens)
        return happens

    def plan_faults(self, steps: int) -> None:
        """Plan a few random faults of regions within the next `steps` steps, in place of any that are still planned."""
        faults = [self._crash_soon, self._crash_soon, self._make_zombie, self._partition, self._freeze, self._stall]
        self._planned = []
        for _ in range(self._dice.randint(0, _MAX_PLANNED_FAULTS)):
            victims = self._draw_victims()
            fault = self._dice.choice(faults)
            step = self.steps + self._dice.randrange(steps)
            action: _Action = partial(fault, victims)
            heapq.heappush(self._planned, (step, next(self._serial_numbers), action))

    def _start_planned_faults(self) -> None:
        while self._planned:
            step, _, action = self._planned[0]
            if step >= self.steps:
                return
            heapq.heappop(self._planned)
            action()

    def _draw_victims(self) -> list[int]:
        """Pick the regions that a fault strikes: most often one, and otherwise any number."""
        regions = len(self._incarnations)
        any_number = self._dice.randint(1, regions)
        victim_count = self._dice.choice([1, 1, any_number])
        return self._dice.sample(range(regions), victim_count)

    def _draw_fault_seconds(self) -> float:
        """Draw how long a fault lasts. Most are short, and a few outlast a request's time-out."""
        return _MAX_FAULT_SECONDS * self._dice.random() ** 3

    def _draw_restart_seconds(self) -> float:
        return self._dice.uniform(_MIN_RESTART_SECONDS, _MAX_RESTART_SECONDS)

    # The faults of regions. All take a list of victims, though the last three strike only the first.

    def _crash_soon(self, victims: list[int]) -> None:
        for region in victims:
            self._latest(region).effects_before_crash = self._dice.randrange(_CRASH_WITHIN_EFFECTS)

    def _partition(self, victims: list[int]) -> None:
        self.faults["partition"] += 1
        side = set(victims)
        self._partitions.append(side)
        self._schedule(self._draw_fault_seconds(), partial(self._partitions.remove, side))

    def _freeze(self, victims: list[int]) -> None:
        """Simulate a region that freezes for a while. If that is noticed it is replaced, but may wake all the same."""
        incarnation = self._latest(victims[0])
        if incarnation.is_alive and not incarnation.is_frozen:
            self.faults["freeze"] += 1
            incarnation.is_frozen = True
            thaw = partial(setattr, incarnation, "is_frozen", False)
            self._schedule(2 * self._draw_fault_seconds(), thaw)

    def _stall(self, victims: list[int]) -> None:
        """Simulate a slow disk: for a while a region does no work, but still answers pings."""
        incarnation = self._latest(victims[0])
        if incarnation.is_alive and not incarnation.is_waiting_for_disk:
            self.faults["wait for the disk"] += 1
            incarnation.is_waiting_for_disk = True
            resume = partial(setattr, incarnation, "is_waiting_for_disk", False)
            self._schedule(2 * self._draw_fault_seconds(), resume)

    def _make_zombie(self, victims: list[int]) -> None:
        """Simulate a region that is cut off until it has been replaced, and then returns unaware of its successor."""
        region = victims[0]
        incarnation = self._latest(region)
        if not incarnation.is_alive or incarnation.is_replaced:
            return

        self.faults["zombie"] += 1
        incarnation.is_cut_off = True
        restart_seconds = self._draw_fault_seconds()
        self._replace(region, restart_seconds)

        reconnect = partial(setattr, incarnation, "is_cut_off", False)
        self._schedule(restart_seconds + self._draw_fault_seconds(), reconnect)
        self._schedule(restart_seconds + self._dice.uniform(0, _MAX_ZOMBIE_SECONDS), partial(self._end, incarnation))


class SimulatedPort(LocalPort):
    """A client's connection to the simulated engine. When the client waits for mail, the simulation runs."""

    def __init__(self, engine: SimulatedEngine, address: int) -> None:
        super().__init__(address, engine.post, deliver_one=lambda: False)
        self._engine = engine

    def now(self) -> float:
        return self._engine.time

    def _wait(self, seconds: float) -> None:
        self._engine.run(seconds)
