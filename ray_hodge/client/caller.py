"""A client's side of every conversation: calls are repeated until they are answered, and regions are kept track of."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ray_hodge.base.errors import EngineError, InputError, JobError
from ray_hodge.base.notes import listed, log
from ray_hodge.base.timeouts import NO_PROGRESS_SECONDS, REGION_DOWN_SECONDS, REGION_START_SECONDS, STATUS_PING_SECONDS
from ray_hodge.engine.base import Port
from ray_hodge.region.messages import Envelope, Failure, LoadShard, LoadState, Ping, RegionDied, RegionStatus, Reply

MOST_DEATHS = 20  # of one region, during one call
_LONGEST_PATIENCE = 8.0

# Walks have stalled once every region that is up has reported so many times in a row that it had none. That doubles
# with each stall, until a call is closed.
_LEAST_QUIET_REPORTS, _MOST_QUIET_REPORTS = 2, 8


@dataclass
class Health:
    """What a client knows of one region."""

    away_since: float | None  # while it is dead, or holds less than it should
    heard: float  # when it last sent anything
    incarnation: int = -1
    buried: bool = False  # that incarnation is over, so what it still has under way is ignored
    deaths: int = 0
    state: RegionStatus | None = None
    reason: str = ""  # of its last death
    probed: float = -math.inf  # when it was last asked for its state
    loaded: float = -math.inf  # when it was last sent its shard
    quiet_reports: int = 0  # of its state, since any region last reported a walk for this client

    def is_up(self, now: float) -> bool:
        return self.away_since is None and now - self.heard < REGION_DOWN_SECONDS


@dataclass
class _OpenCall:
    """A call that is not closed yet."""

    send: Callable[[int], None]
    hear: Callable[[int, Any], None]
    patience: float
    due: float


class Caller:
    """Keeps calls open until they are closed, probes each region, and loads any that holds too little."""

    def __init__(self, port: Port, regions: int, load_of: Callable[[int], LoadShard] | None, wanted: LoadState) -> None:
        """Without `load_of`, regions are left to load themselves from the shelf."""
        self.port, self._load_of, self.wanted = port, load_of, wanted
        self.health = [Health(port.now(), port.now()) for _ in range(regions)]
        self._calls: dict[int, _OpenCall] = {}
        self.losses = 0  # how often walkers may have been lost: by a death, or as a stall has shown
        self._quiet_reports = _LEAST_QUIET_REPORTS
        self._number = 0
        self._progressed = port.now()

    def open(self, send: Callable[[int], None], hear: Callable[[int, Any], None], patience: float = 1.0) -> int:
        """Open a call. `send` is given its number now and after each silence, and `hear` is given each reply."""
        self._number += 1
        self._note_walks()
        self._calls[self._number] = _OpenCall(send, hear, patience, self.port.now() + patience)
        send(self._number)
        return self._number

    def close(self, number: int) -> None:
        self._calls.pop(number, None)
        self._quiet_reports = _LEAST_QUIET_REPORTS

    def repeat(self, number: int) -> None:
        """Send a call again at once."""
        self._calls[number].send(number)

    def want(self, load_state: LoadState) -> None:
        """Load the regions that are known to hold less."""
        self.wanted = load_state
        for region, health in enumerate(self.health):
            if health.state:
                self._learn(region, health.state, self.port.now())

    def step(self, seconds: float) -> None:
        """Wait for news, for this long at most, and do what is due."""
        now = self.port.now()
        for region, health in enumerate(self.health):
            if now - health.probed >= STATUS_PING_SECONDS:
                health.probed = now
                self.port.send(region, Ping())
        due = min([now + seconds, now + STATUS_PING_SECONDS / 2, *(call.due for call in self._calls.values())])
        for envelope in self.port.receive(max(0.0, due - now)):
            self._hear(envelope)
        now = self.port.now()
        for number, call in list(self._calls.items()):
            if call.due <= now:
                call.patience = min(2 * call.patience, max(call.patience, _LONGEST_PATIENCE))
                call.due = now + call.patience
                call.send(number)

    def until(self, finished: Callable[[], bool]) -> None:
        """Step until finished. Raises EngineError, naming the region, if one stays away or keeps dying."""
        began = self._progressed = self.port.now()
        deaths, limit = [health.deaths for health in self.health], REGION_START_SECONDS + len(self.health)
        while not finished():
            now = self.port.now()
            for region, health in enumerate(self.health):
                if health.deaths - deaths[region] >= MOST_DEATHS:
                    raise EngineError(
                        f"region {region} died {MOST_DEATHS} times. Check that every host has ray-hodge and enough "
                        f"memory. Ray says: {health.reason}"
                    )
                if health.away_since is not None and now - max(began, health.away_since) > limit:
                    raise EngineError(
                        f"region {region} did not {'come back' if health.deaths else 'start'} in {limit} s. "
                        "Check that the cluster has a free CPU, or ask for fewer --regions."
                    )
            if now - self._progressed > NO_PROGRESS_SECONDS:
                raise EngineError(
                    f"nothing has advanced for {NO_PROGRESS_SECONDS} s: {self.silence()}. "
                    "Check the load on Ray's hosts, and the links between them."
                )
            self.step(STATUS_PING_SECONDS)

    def until_started(self) -> None:
        """Step until every region has been up. One that has died since is not waited for, as work may not need it."""
        self.until(lambda: all(health.away_since is None or health.deaths for health in self.health))

    def silence(self) -> str:
        """A phrase that names the regions that are down."""
        down = [f"region {region}" for region, health in enumerate(self.health) if not health.is_up(self.port.now())]
        return f"{listed(down)} {'are' if down[1:] else 'is'} silent" if down else "yet every region answers"

    def _hear(self, envelope: Envelope) -> None:
        region, now = envelope.sender, self.port.now()
        health = self.health[region]
        for message in envelope.messages:
            if isinstance(message, RegionDied):
                self._died(region, message.reason)
            elif envelope.incarnation > health.incarnation or (
                envelope.incarnation == health.incarnation and not health.buried
            ):
                if envelope.incarnation > health.incarnation >= 0 and not health.buried:
                    self._died(region, "it was started again")
                health.incarnation, health.heard, health.buried = envelope.incarnation, now, False
                self._take(region, message, now)

    def _died(self, region: int, reason: str) -> None:
        health = self.health[region]
        log.warning(f"region {region} died, and is being started again")
        health.deaths, health.reason, health.buried, health.state = health.deaths + 1, reason, True, None
        health.probed = health.loaded = -math.inf
        health.away_since = self.port.now() if health.away_since is None else health.away_since

    def _take(self, region: int, message: Any, now: float) -> None:
        match message:
            case Reply(int(number), Failure(reason, is_input)) if number in self._calls:
                raise InputError(reason) if is_input else JobError(f"region {region} failed:\n{reason}")
            case Reply(int(number), body) if call := self._calls.get(number):
                call.due, self._progressed = now + call.patience, now
                call.hear(region, body)
            case RegionStatus():
                self._learn(region, message, now)

    def _learn(self, region: int, state: RegionStatus, now: float) -> None:
        health = self.health[region]
        if health.state and state.load_state < health.state.load_state:  # overtaken
            return
        if health.state and state.rounds > health.state.rounds:
            self._progressed = now
        self._look_for_stall(health, state, now)
        health.state = state
        if state.load_state < self.wanted:
            health.away_since = now if health.away_since is None else health.away_since
            if self._load_of and now - health.loaded >= STATUS_PING_SECONDS:
                self.port.send(region, self._load_of(region))
                self.port.flush()
                health.loaded = self.port.now()
        elif health.away_since is not None:
            health.away_since, self._progressed = None, now
            if health.deaths:
                self._note_loss(now)

    def _look_for_stall(self, health: Health, state: RegionStatus, now: float) -> None:
        if not health.state or state.walks > health.state.walks:
            self._progressed = now if health.state else self._progressed
            self._note_walks()
            return
        health.quiet_reports += 1

        # A silent region may be busy with the very walkers, and a dead one will be a loss when it returns.
        present = [each for each in self.health if each.away_since is None]
        if self._calls and all(each.quiet_reports >= self._quiet_reports for each in present):
            self._quiet_reports = min(2 * self._quiet_reports, _MOST_QUIET_REPORTS)
            self.losses += 1
            self._note_walks()

    def _note_walks(self) -> None:
        for health in self.health:
            health.quiet_reports = 0

    def _note_loss(self, now: float) -> None:
        self.losses += 1
        for call in self._calls.values():
            call.due = now
