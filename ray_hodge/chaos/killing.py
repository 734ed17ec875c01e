"""Killing real actors, while a trial's work is under way."""

import random
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ray_hodge.base.errors import EngineError
from ray_hodge.base.notes import log, muted
from ray_hodge.chaos.sender import Feeding
from ray_hodge.chaos.trial import PHASES, ROUNDING, Errors, Trial
from ray_hodge.client.client import Client
from ray_hodge.engine.on_ray.engine import RayEngine, RayPort
from ray_hodge.region.messages import Call, Envelope, LoadState, Message, RegionDied, RegionStatus, Reply

_BATCHES = 40
_TOGETHER, _AGAIN = 0.2, 0.15  # the chances of a second victim, and of a second death while recovering
_FREEZE_EVERY = 10  # kills, as each freeze takes some ten seconds to notice
_MOST_MISSES = 20  # rounds in a row in which no kill lands


@dataclass
class Kill:
    """One kill of one region, and what came of it."""

    phase: str
    region: int
    how: str
    time: float
    while_recovering: bool
    together: bool
    landed: bool = False  # the work was still under way when its client learnt of the death
    recovery: float | None = None  # until the region had its shard, and had answered again or the work was done


class Killer:
    """Repeats each phase's work until enough kills have landed in it."""

    def __init__(self, trial: Trial, engine: RayEngine, seed: int, state: Path | None) -> None:
        self.kills: list[Kill] = []
        self.errors, self.rounds = Errors(), dict.fromkeys(PHASES, 0)
        self._trial, self._engine, self._dice, self._state = trial, engine, random.Random(seed), state
        self._phase, self._wanted, self._span = PHASES[0], 0, 0.0
        self._client: Client | None = None
        self._began: float | None = None  # the work of this round, until it ends
        self._strike_at: float | None = None
        self._wounds: dict[int, list[Kill]] = {}  # of the regions that have not recovered
        self._load_states: dict[int, int] = {}  # of those that are known to have died

    def run(self, kills: int) -> None:
        for number, phase in enumerate(PHASES):
            self._phase, self._wanted = phase, 0
            self._span = min(self._round(), self._round())  # the first loads code
            self._wanted, misses = len(range(number, kills, len(PHASES))), 0
            while (landed := self._landed) < self._wanted:
                self._round()
                misses = 0 if self._landed > landed else misses + 1
                if misses == _MOST_MISSES:
                    raise EngineError(f"the {phase} phase ends before a kill can land. Give it more nodes or tracks.")
                if not misses:
                    log.info(f"{self._landed} of {self._wanted} kills have landed in the {phase} phase")
        self._run_alone()

    def sent(self, message: Message) -> None:
        if self._began is None and self._client and isinstance(message, Call):
            self._began = time.monotonic()
            self._take_aim()

    def seconds_free(self) -> float:
        """Make any strike that is due, and return the seconds until the next."""
        if self._strike_at is not None and self._strike_at <= time.monotonic():
            self._strike_at, regions = None, self._trial.layout.regions
            count = 1 + (self._dice.random() < _TOGETHER and min(regions, self._wanted - self._landed) > 1)
            assert self._client
            for region in self._dice.sample(range(regions), count):
                self._kill(region, self._client.caller.health[region].state, together=count > 1)
        return float("inf") if self._strike_at is None else max(0.0, self._strike_at - time.monotonic())

    def heard(self, envelope: Envelope) -> None:
        region = envelope.sender
        for message in envelope.messages:
            if not (wounds := self._wounds.get(region)):
                return
            if isinstance(message, RegionDied):
                wounds[-1].landed, self._load_states[region] = self._began is not None, -1
            elif isinstance(message, RegionStatus) and region in self._load_states:
                is_first, self._load_states[region] = self._load_states[region] < 0, message.load_state
                if is_first and self._may_strike and self._dice.random() < _AGAIN:
                    self._kill(region, message)
            elif isinstance(message, Reply) and self._is_loaded(region):
                self._heal(region)

    @property
    def _landed(self) -> int:
        return sum(kill.landed for kill in self.kills if kill.phase == self._phase)

    @property
    def _may_strike(self) -> bool:
        unseen = sum(region not in self._load_states for region in self._wounds)
        return self._began is not None and self._landed + unseen < self._wanted

    def _round(self) -> float:
        """Do the phase's work once, and return how long it took."""
        trial, self.rounds[self._phase] = self._trial, self.rounds[self._phase] + 1
        work: dict[str, Callable[[], Errors]] = {
            "solve": lambda: trial.solve(self._connect(), ROUNDING),
            "batch": lambda: trial.batch(self._connect()),
            "live": lambda: trial.live(self._connect, Feeding(_BATCHES, parent=self._state)),
        }
        with muted():
            self.errors += work[self._phase]()
            client = self._client
            assert client
            seconds = time.monotonic() - (self._began or 0)
            self._client = self._began = self._strike_at = None
            client.caller.until(self._all_healed)
        return seconds

    def _run_alone(self) -> None:
        """Stream once more, and leave the regions with held fixes and no client. Then kill one of them."""
        log.info("Leaving the regions alone with held fixes, and killing one")
        trial, clients, self.rounds["live"] = self._trial, list[Client](), self.rounds["live"] + 1
        trial.store_shards(self._engine.recovery_store)

        def connect() -> Client:
            clients.append(client := trial.client(self._engine.connect(), "live", has_stored_shards=True))
            client.caller.until(lambda: all(health.state for health in client.caller.health))
            return client

        def pass_time(seconds: float) -> None:
            if clients:
                region = self._dice.randrange(trial.layout.regions)
                self._engine.kill(region, clients.pop().caller.health[region].state, signal.SIGKILL)
            time.sleep(seconds)

        with muted():
            self.errors += trial.live(connect, Feeding(_BATCHES, reorder=1, parent=self._state, pass_time=pass_time))

    def _connect(self) -> Client:
        self._client = client = self._trial.client(_WatchedPort(self._engine, self), self._phase)
        client.caller.until(lambda: all(health.state for health in client.caller.health))
        return client

    def _take_aim(self) -> None:
        if self._may_strike and not self._wounds:
            self._strike_at = time.monotonic() + self._dice.uniform(0, self._span / 2)

    def _kill(self, region: int, state: RegionStatus | None, together: bool = False) -> None:
        landed = [kill.how for kill in self.kills if kill.landed]
        is_time_to_freeze = not self._wounds and len(landed) >= 2 + _FREEZE_EVERY * landed.count("SIGSTOP")
        how = "SIGSTOP" if is_time_to_freeze else self._dice.choice(["SIGKILL", "ray.kill"])
        how = how if state else "ray.kill"
        self.kills.append(Kill(self._phase, region, how, time.monotonic(), region in self._wounds, together))
        self._wounds.setdefault(region, []).append(self.kills[-1])
        self._load_states.pop(region, None)
        self._engine.kill(region, state if how != "ray.kill" else None, getattr(signal, how, 0))

    def _is_loaded(self, region: int) -> bool:
        return self._load_states.get(region, -1) >= (LoadState.SHARD if self._phase == "solve" else LoadState.WEIGHTS)

    def _heal(self, region: int) -> None:
        del self._load_states[region]
        for kill in self._wounds.pop(region):
            kill.recovery = time.monotonic() - kill.time
        self._take_aim()

    def _all_healed(self) -> bool:
        for region in filter(self._is_loaded, list(self._wounds)):
            self._heal(region)
        return not self._wounds


class _WatchedPort(RayPort):
    def __init__(self, engine: RayEngine, killer: Killer) -> None:
        super().__init__(engine)
        self._killer = killer

    def send(self, region: int, message: Message) -> None:
        self._killer.sent(message)
        super().send(region, message)

    def receive(self, seconds: float) -> list[Envelope]:
        self.flush()
        envelopes = super().receive(min(seconds, self._killer.seconds_free()))
        for envelope in envelopes:
            self._killer.heard(envelope)
        return envelopes
