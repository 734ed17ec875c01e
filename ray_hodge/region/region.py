"""The region: a message or a tick goes in, and messages to send come out. Both engines run this one class."""

from collections import deque
from dataclasses import replace

import numpy as np

from ray_hodge.base.arrays import Floats
from ray_hodge.region.homes.homes import Homes
from ray_hodge.region.homes.visits import Visit
from ray_hodge.region.messages import (
    Answer,
    Basis,
    Call,
    Forget,
    Holding,
    Job,
    Load,
    Message,
    Missing,
    Outbox,
    Probe,
    Reply,
    Share,
    State,
    Walk,
)
from ray_hodge.region.solver.bases import find_basis
from ray_hodge.region.solver.hodge import decompose
from ray_hodge.region.solver.runner import Runner
from ray_hodge.walking.shard import Shard, Weights
from ray_hodge.walking.walk import FREE
from ray_hodge.walking.walkers import Walkers

_MOST_EARLY = 256  # messages that wait for the shard
_ABANDONED_SECONDS = 900  # after which a job's client must have died


class Region:
    def __init__(self, number: int, incarnation: int, process: tuple[str, int], homes: Homes) -> None:
        self.number, self._incarnation, self._process, self._homes = number, incarnation, process, homes
        self._load: Load | None = None
        self._weights: Weights | None = None
        self._jobs: dict[str, Runner] = {}
        self._early: deque[tuple[int, Message]] = deque(maxlen=_MOST_EARLY)

    def handle(self, sender: int, message: Message, now: float) -> Outbox:
        return self._settled(self._holding, self._handle(sender, message, now), now)

    @property
    def is_paused(self) -> bool:
        return any(runner.is_paused for runner in self._jobs.values())

    def go_on(self, now: float) -> Outbox:
        """Resume the jobs that paused so that their shares could be sent."""
        return self._settled(self._holding, [sent for each in self._jobs.values() for sent in each.go_on(now)], now)

    def _settled(self, held: Holding, outbox: Outbox, now: float) -> Outbox:
        for runner in self._jobs.values():
            if not self._weights and runner.done and isinstance(runner.done.result, Basis):
                self._weights = runner.done.result.weights
        if self._holding > held:
            early, self._early = self._early, deque(maxlen=_MOST_EARLY)
            outbox += [sent for each in early for sent in self.handle(*each, now)]
        return outbox

    def tick(self, now: float) -> Outbox:
        self._jobs = {job: runner for job, runner in self._jobs.items() if now - runner.touched < _ABANDONED_SECONDS}
        return [sent for runner in self._jobs.values() for sent in runner.tick(now)]

    @property
    def _holding(self) -> Holding:
        return Holding.WEIGHTS if self._weights else Holding.SHARD if self._load else Holding.NOTHING

    def _handle(self, sender: int, message: Message, now: float) -> Outbox:
        match message:
            case Load():
                self._load, self._weights = self._load or message, self._weights or message.weights
            case Forget(number):
                self._jobs.pop(f"{sender}.{number}", None)
            case Probe():
                pass
            case Share(job):
                return self._runner(job, now).receive(sender, message, now)
            case Missing(job, number):
                return self._jobs[job].send_again(sender, number) if job in self._jobs else []
            case Call(_, Job(flows)) if self._load:
                return self._start(sender, message, self._load, flows, now)
            case Walk() if self._load and self._weights:
                return self._walk(sender, message, self._load.shard, self._weights)
            case Call(number, Visit() as visit):
                self._homes.visit(sender, number, visit, now)
                return []
            case Reply(str(wave), Answer() as answer):
                self._homes.answer(wave, answer)
                return []
            case _:
                self._early.append((sender, message))
                return []
        return [(sender, State(self._holding, sum(runner.rounds for runner in self._jobs.values()), *self._process))]

    def _runner(self, job: str, now: float) -> Runner:
        if job not in self._jobs:
            self._jobs[job] = Runner(job, now)
        return self._jobs[job]

    def _start(self, client: int, call: Call, load: Load, flows: Floats | None, now: float) -> Outbox:
        given = self.number, load.shard, load.method
        runner = self._runner(f"{client}.{call.number}", now)
        rejoining = runner.ask(load.shard.shared) if self._incarnation and not runner.rounds else []
        return rejoining + runner.start(
            client, call, find_basis(*given) if flows is None else decompose(*given, flows), now
        )

    def _walk(self, sender: int, message: Walk, shard: Shard, weights: Weights) -> Outbox:
        """Walking changes nothing in the region, so a repeat only repeats an answer."""
        walkers = _with_potentials(message.walkers, 1, shard, weights) if sender < 0 else message.walkers
        walkers = walkers.walked(shard, weights, message.tip_letters)

        outbox: Outbox = []
        if len(rows := np.flatnonzero(walkers.corners >= 0)):
            ended = _with_potentials(walkers.take(rows), -1, shard, weights)
            answer = Answer(ended.pieces, ended.sums, ended.rings, ended.arc_lengths)
            outbox.append((message.asker, Reply(message.number, answer)))

        leaving = np.flatnonzero(walkers.corners < 0)
        neighbours, corners = shard.exits[~walkers.corners[leaving]].T
        for neighbour in np.unique(neighbours).tolist():
            bound = neighbours == neighbour
            forwarded = replace(walkers.take(leaving[bound]), corners=corners[bound])
            outbox.append((neighbour, replace(message, walkers=forwarded)))
        return outbox


def _with_potentials(walkers: Walkers, sign: int, shard: Shard, weights: Weights) -> Walkers:
    """f where each walker stands. A blocked one has none, at the end of one piece as at the start of the next."""
    free, values = walkers.rings == FREE, walkers.sums.values.copy()
    values[free] += sign * weights.potentials[shard.patch.corners[walkers.corners[free]]]
    return replace(walkers, sums=replace(walkers.sums, values=values))
