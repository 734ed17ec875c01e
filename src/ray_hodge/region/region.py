"""The region: a message goes in, and messages to send come out. Both engines run this one class."""

from dataclasses import replace

import numpy as np

from ray_hodge.region.bases import find_basis
from ray_hodge.region.hodge import decompose
from ray_hodge.region.messages import CLIENT, Answer, Basis, Done, Load, Message, Outbox, Parts, Share, Split, Walk
from ray_hodge.region.rounds import Runner
from ray_hodge.region.shard import Shard, Weights


class Region:
    def __init__(self, number: int) -> None:
        self.number = number
        self._load: Load | None = None
        self._weights: Weights | None = None
        self._runner: Runner[Basis | Parts] = Runner(number)
        self._job = 0
        self._early: list[Walk | Split] = []  # they came before the weights were here

    def handle(self, message: Message) -> Outbox:
        outbox: Outbox = []
        match message:
            case Load() if self._load is None:
                self._load, self._weights = message, message.weights
                if message.weights is None:
                    outbox += self._runner.start(find_basis(self.number, message.shard, message.method))
            case Share():
                outbox += self._runner.receive(message)
            case Walk() | Split():
                self._early.append(message)

        outbox += self._finished()
        while self._early and self._load and self._weights:
            match self._early.pop():
                case Walk() as walk:
                    outbox += self._walk(walk, self._load.shard, self._weights)
                case Split(job, flows) if job > self._job:
                    self._job = job
                    outbox += self._runner.start(decompose(self.number, self._load.shard, self._load.method, flows))
                    outbox += self._finished()
        return outbox

    def _finished(self) -> Outbox:
        runner = self._runner
        result, runner.result = runner.result, None
        if isinstance(result, Basis):
            self._weights = result.weights
        return [(CLIENT, Done(self.number, self._job, result, runner.depth, runner.messages))] if result else []

    def _walk(self, message: Walk, shard: Shard, weights: Weights) -> Outbox:
        """Walking changes nothing in the region, so a repeat only repeats an answer."""
        walkers, nodes = message.walkers, shard.patch.corners
        if message.sender == CLIENT:
            walkers = replace(walkers, sums=replace(walkers.sums, values=weights.potentials[nodes[walkers.corners]]))
        walkers = walkers.walked(shard, weights, message.tip_letters)

        outbox: Outbox = []
        if len(rows := np.flatnonzero(walkers.corners >= 0)):
            sums = walkers.sums.take(rows)
            sums = replace(sums, values=sums.values - weights.potentials[nodes[walkers.corners[rows]]])
            outbox.append((CLIENT, Answer(self.number, message.query, walkers.pieces[rows], sums)))

        leaving = np.flatnonzero(walkers.corners < 0)
        neighbours, corners = shard.exits[~walkers.corners[leaving]].T
        for neighbour in np.unique(neighbours).tolist():
            bound = neighbours == neighbour
            forwarded = replace(walkers.take(leaving[bound]), corners=corners[bound])
            outbox.append((neighbour, replace(message, sender=self.number, walkers=forwarded)))
        return outbox
