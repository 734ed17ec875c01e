"""Tests fault tolerance by killing real Ray actors while they work, and measures how long each takes to recover.

Each phase's work is repeated in *rounds*. At a random moment early in a round, a *strike* kills one region or two. A
kill has *landed* if the client learns of the death while the work is still under way. Only those count, so the rounds
go on until enough have landed.

The killer has no thread of its own. It sees the client's messages through a wrapped port, and strikes when the client
waits for replies.
"""

import random
import signal
import time
from dataclasses import dataclass
from pathlib import Path

from ray_hodge.base.errors import EngineError
from ray_hodge.base.notes import log, muted
from ray_hodge.chaos.sender import DeliveryPlan
from ray_hodge.chaos.trial import PHASES, ROUNDING, Errors, Trial
from ray_hodge.client.client import Client
from ray_hodge.engine.on_ray.engine import RayEngine, RayPort
from ray_hodge.region.messages import Call, Envelope, LoadState, Message, RegionDied, RegionStatus, Reply

_LIVE_BATCHES = 40
_SECOND_VICTIM_CHANCE = 0.2
_SECOND_DEATH_CHANCE = 0.15  # that a region is killed again while it recovers
_KILLS_BEFORE_FIRST_FREEZE = 2
_KILLS_PER_FREEZE = 10  # Freezes are few, as each takes some ten seconds to notice.
_MAX_MISSES = 20  # rounds in a row in which no kill lands
_NO_STATUS_YET = -1  # below every LoadState


@dataclass
class Kill:
    """The record of one kill of one region, and of what came of it."""

    phase: str
    region: int
    how: str  # "SIGKILL", "SIGSTOP" or "ray.kill"
    time: float  # on the monotonic clock
    while_recovering: bool  # the region had not recovered from an earlier kill
    together: bool  # another region was killed in the same strike
    landed: bool = False  # the work was still under way when its client learnt of the death
    recovery: float | None = None  # seconds until the region had its shard, and had answered again or the work was done


class Killer:
    """Tests recovery on Ray by repeating a solve, a batch and a live feed until enough region kills have hit each."""

    def __init__(self, trial: Trial, engine: RayEngine, seed: int, state: Path | None) -> None:
        self.kills: list[Kill] = []
        self.errors = Errors()
        self.rounds = dict.fromkeys(PHASES, 0)

        self._trial = trial
        self._engine = engine
        self._dice = random.Random(seed)
        self._state_parent = state  # the folder in which live state is kept, or None for a temporary one

        # The current phase.
        self._phase = PHASES[0]
        self._kills_wanted = 0
        self._round_seconds = 0.0  # how long its work takes undisturbed

        # The current round. All three are None between rounds. Times are on the monotonic clock.
        self._client: Client | None = None
        self._work_began: float | None = None
        self._strike_at: float | None = None

        # The kills of each region that has not recovered yet, oldest first.
        self._unrecovered: dict[int, list[Kill]] = {}
        # For those of them whose latest death the client has learnt of, the last load state that they reported.
        self._load_states: dict[int, int] = {}

    def run(self, kills: int) -> None:
        """Spread some region kills evenly over solving, batch and live work, and then kill one with no client."""
        for number, phase in enumerate(PHASES):
            share = len(range(number, kills, len(PHASES)))  # as if the kills were dealt to the phases in turn
            self._run_phase(phase, share)
        self._run_without_client()

    def on_send(self, message: Message) -> None:
        """Note that the work under test begins when the client sends its first call, and schedule a region's kill."""
        if self._work_began is None and self._client and isinstance(message, Call):
            self._work_began = time.monotonic()
            self._schedule_strike()

    def strike_if_due(self) -> None:
        """Kill one random region, or sometimes two, if the time that was set for the next kill has come."""
        if self._strike_at is None or self._strike_at > time.monotonic():
            return
        self._strike_at = None

        regions = self._trial.layout.regions
        can_kill_two = regions > 1 and self._kills_wanted - self._kills_landed > 1
        kills_two = self._dice.random() < _SECOND_VICTIM_CHANCE and can_kill_two
        victims = self._dice.sample(range(regions), 2 if kills_two else 1)

        assert self._client
        for region in victims:
            self._kill(region, self._client.caller.health[region].state, together=kills_two)

    def seconds_to_strike(self) -> float:
        """Return the seconds until a region is next to be killed, or infinity if no kill is scheduled."""
        if self._strike_at is None:
            return float("inf")
        return max(0.0, self._strike_at - time.monotonic())

    def on_receive(self, envelope: Envelope) -> None:
        """Follow a killed region's death, restart and recovery in the messages that the client gets from it."""
        region = envelope.sender
        for message in envelope.messages:
            kills = self._unrecovered.get(region)
            if not kills:
                return

            if isinstance(message, RegionDied):
                kills[-1].landed = self._work_began is not None
                self._load_states[region] = _NO_STATUS_YET
            elif isinstance(message, RegionStatus) and region in self._load_states:
                has_just_restarted = self._load_states[region] == _NO_STATUS_YET
                self._load_states[region] = message.load_state
                if has_just_restarted and self._may_strike and self._dice.random() < _SECOND_DEATH_CHANCE:
                    self._kill(region, message)
            elif isinstance(message, Reply) and self._is_loaded(region):
                self._record_recovery(region)

    @property
    def _kills_landed(self) -> int:
        """The number of region kills in this phase of the test that landed, by being noticed during the work."""
        return sum(kill.landed for kill in self.kills if kill.phase == self._phase)

    @property
    def _may_strike(self) -> bool:
        """Whether to kill another region: work is under way, and too few kills have hit it or may yet do so."""
        unnoticed = sum(region not in self._load_states for region in self._unrecovered)
        return self._work_began is not None and self._kills_landed + unnoticed < self._kills_wanted

    def _run_phase(self, phase: str, kills: int) -> None:
        """Time one phase of the fault test undisturbed, and then repeat it until enough region kills have hit it."""
        self._phase = phase
        self._kills_wanted = 0
        # Two rounds are timed, as the first also loads code.
        self._round_seconds = min(self._run_round(), self._run_round())

        self._kills_wanted = kills
        misses = 0
        while self._kills_landed < kills:
            landed_before = self._kills_landed
            self._run_round()
            if self._kills_landed > landed_before:
                misses = 0
                log.info(f"{self._kills_landed} of {kills} kills have landed in the {phase} phase")
            else:
                misses += 1
            if misses == _MAX_MISSES:
                raise EngineError(f"the {phase} phase ends before a kill can land. Give it more nodes or tracks.")

    def _run_round(self) -> float:
        """Do the work under test once, wait for any killed regions to recover, and return the work's seconds."""
        self.rounds[self._phase] += 1
        with muted():
            self.errors += self._do_work()
            client = self._client
            assert client
            seconds = time.monotonic() - (self._work_began or 0)

            self._client = None
            self._work_began = None
            self._strike_at = None
            client.caller.until(self._check_all_recovered)
        return seconds

    def _do_work(self) -> Errors:
        if self._phase == "solve":
            return self._trial.solve(self._connect(), ROUNDING)
        if self._phase == "batch":
            return self._trial.batch(self._connect())
        return self._trial.live(self._connect, DeliveryPlan(_LIVE_BATCHES, parent=self._state_parent))

    def _run_without_client(self) -> None:
        """Test that regions finish live trips unaided: send them fixes, take away their client, and kill one."""
        log.info("Leaving the regions alone with held fixes, and killing one")
        self.rounds["live"] += 1
        trial = self._trial
        trial.store_shards(self._engine.recovery_store)
        clients: list[Client] = []

        def connect() -> Client:
            client = trial.client(self._engine.connect(), "live", has_stored_shards=True)
            clients.append(client)
            _wait_for_statuses(client)
            return client

        def pass_time(seconds: float) -> None:
            # The abandoned client knows the regions' processes. It is popped, so that only one kill is made.
            if clients:
                region = self._dice.randrange(trial.layout.regions)
                status = clients.pop().caller.health[region].state
                self._engine.kill(region, status, signal.SIGKILL)
            time.sleep(seconds)

        feeding = DeliveryPlan(_LIVE_BATCHES, reorder=1, parent=self._state_parent, pass_time=pass_time)
        with muted():
            self.errors += trial.live(connect, feeding)

    def _connect(self) -> Client:
        """Make the client for a fault test's round, whose messages the killer watches to time kills and recoveries."""
        client = self._trial.client(_WatchedPort(self._engine, self), self._phase)
        self._client = client
        _wait_for_statuses(client)
        return client

    def _schedule_strike(self) -> None:
        """Choose a random time for the fault test's next kill, if it still owes one and no region is recovering."""
        if self._may_strike and not self._unrecovered:
            self._strike_at = time.monotonic() + self._dice.uniform(0, self._round_seconds / 2)

    def _kill(self, region: int, status: RegionStatus | None, together: bool = False) -> None:
        """Kill or freeze a region, and record the kill. A signal needs the region's status, which names its process."""
        how = self._choose_method()
        if not status:
            how = "ray.kill"

        kill = Kill(self._phase, region, how, time.monotonic(), region in self._unrecovered, together)
        self.kills.append(kill)
        self._unrecovered.setdefault(region, []).append(kill)
        self._load_states.pop(region, None)

        if how == "ray.kill":
            self._engine.kill(region, None, 0)
        else:
            self._engine.kill(region, status, getattr(signal, how))

    def _choose_method(self) -> str:
        """Choose how to kill the next region: by a freeze if one is due, and otherwise by one of two ways at random."""
        landed = [kill.how for kill in self.kills if kill.landed]
        next_freeze = _KILLS_BEFORE_FIRST_FREEZE + _KILLS_PER_FREEZE * landed.count("SIGSTOP")
        if not self._unrecovered and len(landed) >= next_freeze:
            return "SIGSTOP"
        return self._dice.choice(["SIGKILL", "ray.kill"])

    def _is_loaded(self, region: int) -> bool:
        """Whether a killed region has reported reloading its mesh, and its weights if the work needs them."""
        needed = LoadState.SHARD if self._phase == "solve" else LoadState.WEIGHTS
        return self._load_states.get(region, _NO_STATUS_YET) >= needed

    def _record_recovery(self, region: int) -> None:
        """Note how long a region took to recover from each of its kills, and schedule the next kill."""
        del self._load_states[region]
        for kill in self._unrecovered.pop(region):
            kill.recovery = time.monotonic() - kill.time
        self._schedule_strike()

    def _check_all_recovered(self) -> bool:
        """Record the recovery of every killed region that is loaded again, and return whether all have recovered."""
        for region in list(self._unrecovered):
            if self._is_loaded(region):
                self._record_recovery(region)
        return not self._unrecovered


def _wait_for_statuses(client: Client) -> None:
    """Wait until a client has had a status from every region."""
    client.caller.until(lambda: all(health.state for health in client.caller.health))


class _WatchedPort(RayPort):
    """A client's connection to the regions in a fault test, which lets the killer watch messages and kill on time."""

    def __init__(self, engine: RayEngine, killer: Killer) -> None:
        super().__init__(engine)
        self._killer = killer

    def send(self, region: int, message: Message) -> None:
        self._killer.on_send(message)
        super().send(region, message)

    def receive(self, seconds: float) -> list[Envelope]:
        self.flush()
        self._killer.strike_if_due()
        envelopes = super().receive(min(seconds, self._killer.seconds_to_strike()))
        for envelope in envelopes:
            self._killer.on_receive(envelope)
        return envelopes
