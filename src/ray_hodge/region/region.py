"""The region: a message goes in, and messages to send come out. Both engines run this one class."""

from dataclasses import replace

import numpy as np

from ray_hodge.arrays import Floats
from ray_hodge.region.messages import CLIENT, Answer, Load, Message, Outbox, Share, Solved, Walk
from ray_hodge.region.rounds import Runner
from ray_hodge.region.shard import Shard
from ray_hodge.region.solver import Solution, solve
from ray_hodge.region.walkers import Sums


class Region:
    def __init__(self, number: int) -> None:
        self.number = number
        self._shard: Shard | None = None
        self._solver: Runner[Solution] = Runner(number)
        # With the shard's marks, these are the region's edge weights: z - df.
        self._potentials: Floats | None = None
        self._early: list[Walk] = []

    def handle(self, message: Message) -> Outbox:
        outbox: Outbox = []
        match message:
            case Load() if self._shard is None:
                self._shard, self._potentials = message.shard, message.potentials
                if message.potentials is None:
                    outbox += self._solver.start(solve(self.number, message.shard))
            case Share():
                outbox += self._solver.receive(message)
            case Walk():
                self._early.append(message)

        if self._potentials is None and (solution := self._solver.result):
            self._potentials = solution.potentials
            cost = solution.steps, solution.residual, self._solver.depth, self._solver.messages
            outbox.append((CLIENT, Solved(self.number, solution.potentials, *cost)))
        while self._early and self._shard and self._potentials is not None:
            outbox += self._walk(self._early.pop(), self._shard, self._potentials)
        return outbox

    def _walk(self, message: Walk, shard: Shard, potentials: Floats) -> Outbox:
        """Walking changes nothing in the region, so a repeat only repeats an answer."""
        walkers, nodes = message.walkers, shard.patch.corners
        if message.sender == CLIENT:
            walkers = replace(walkers, sums=Sums(walkers.sums.tally, potentials[nodes[walkers.corners]]))
        walkers = walkers.walked(shard.patch)

        outbox: Outbox = []
        if len(rows := np.flatnonzero(walkers.corners >= 0)):
            sums = walkers.sums.take(rows)
            sums = Sums(sums.tally, sums.drop - potentials[nodes[walkers.corners[rows]]])
            outbox.append((CLIENT, Answer(self.number, message.query, walkers.pieces[rows], sums)))

        leaving = np.flatnonzero(walkers.corners < 0)
        neighbours, corners = shard.exits[~walkers.corners[leaving]].T
        for neighbour in np.unique(neighbours).tolist():
            bound = neighbours == neighbour
            forwarded = replace(walkers.take(leaving[bound]), corners=corners[bound])
            outbox.append((neighbour, Walk(self.number, message.query, forwarded)))
        return outbox
