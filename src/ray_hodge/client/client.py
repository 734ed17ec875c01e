"""The client gives the regions their shards and their questions, and waits. It relays nothing."""

import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ray_hodge.arrays import Floats, Ints, Lines, Sparse, groups_of
from ray_hodge.client.paths import Locator, Pieces, pressed_into
from ray_hodge.domain.plan import Plan
from ray_hodge.domain.shards import Sharding
from ray_hodge.engine.base import Engine
from ray_hodge.region.messages import CLIENT, Answer, Load, Solved, Walk
from ray_hodge.region.walkers import Walkers

WINDOW_FIXES = 500_000  # in the network at one time, which bounds every queue in it


@dataclass(frozen=True)
class Cost:
    """What solving for the forms took."""

    steps: int
    residual: float
    rounds: int
    messages: int
    seconds: float


@dataclass(frozen=True)
class Totals:
    """What the regions summed along each path."""

    crossings: Sparse  # (paths, cuts), integers
    h: Floats  # (paths, forms)
    doubts: Sparse  # (paths, rings): detours that were nearly as short the other way
    detours: Sparse  # (paths, rings): the distance gone along each, positive with the obstacle on the left


class Client:
    def __init__(self, engine: Engine, plan: Plan, sharding: Sharding, form_cuts: Ints) -> None:
        self.engine = engine
        self._plan, self._sharding, self._form_cuts = plan, sharding, form_cuts
        self._mesh = sharding.mesh
        self._query = 0

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self._mesh)

    def load(self, potentials: Floats | None) -> None:
        shards = self._sharding.shards(self._mesh.cuts.at_marks(self._form_cuts), self._plan.tolerance)
        for region, (shard, nodes) in enumerate(zip(shards, self._sharding.free_nodes, strict=True)):
            self.engine.send(region, Load(shard, None if potentials is None else potentials[nodes]))

    def solve(self) -> tuple[Floats, Cost]:
        """Have the regions find the forms. Returns a copy of their potentials, to be stored."""
        started = time.perf_counter()
        self.load(None)
        solved: dict[int, Solved] = {}
        while len(solved) < self._sharding.count:
            solved |= {each.sender: each for each in self.engine.receive() if isinstance(each, Solved)}
        parts = [solved[region] for region in sorted(solved)]
        return self._sharding.assembled([part.potentials for part in parts]), Cost(
            steps=max(part.steps for part in parts),
            residual=max(part.residual for part in parts),
            rounds=max(part.depth for part in parts),
            messages=sum(part.messages for part in parts),
            seconds=time.perf_counter() - started,
        )

    def components(self, points: Floats) -> Ints:
        """The piece of the free space that each point is in, or -1."""
        return self._locator.components(self._locator.corners(np.clip(points, *self._plan.reach)))

    def sum_along(self, paths: Lines) -> Totals:
        """Each path must start and end in one piece of the free space."""
        marks = self._mesh.cuts.mark_count
        columns = marks + 2 * len(self._mesh.ring_obstacle)
        tally, drop = sparse.csr_array((len(paths), columns)), np.zeros((len(paths), len(self._form_cuts)))
        pieces = self._locator.pieces(pressed_into(paths, self._plan.reach))
        window = pieces.lines.offsets[:-1] // WINDOW_FIXES
        for rows in groups_of(window, int(window.max(initial=-1)) + 1):
            if answers := self._ask(pieces, rows, columns):
                path = pieces.path[np.concatenate([answer.pieces for answer in answers])]
                join = sparse.csr_array((np.ones(len(path)), (path, np.arange(len(path)))), (len(paths), len(path)))
                tally += join @ sparse.vstack([answer.sums.tally for answer in answers], "csr")
                drop += join @ np.vstack([answer.sums.drop for answer in answers])
        crossings = self._mesh.cuts.crossed(tally[:, :marks])
        h = crossings[:, self._form_cuts].toarray() + drop
        return Totals(crossings, h, tally[:, marks::2], tally[:, marks + 1 :: 2])

    def _ask(self, pieces: Pieces, rows: Ints, columns: int) -> list[Answer]:
        """Send each piece to the region where it starts, and wait for exactly one answer to each."""
        self._query += 1
        regions, corners = self._sharding.addresses(pieces.corners[rows]).T
        for region, here in enumerate(groups_of(regions, self._sharding.count)):
            if len(here):
                lines = pieces.lines.take(rows[here])
                walkers = Walkers.starting(rows[here], lines, corners[here], columns, len(self._form_cuts))
                self.engine.send(region, Walk(CLIENT, self._query, walkers))

        waiting = np.zeros(len(pieces.path), bool)
        waiting[rows] = True
        answers = []
        while waiting.any():
            for answer in self.engine.receive():
                if isinstance(answer, Answer) and answer.query == self._query:
                    new = np.flatnonzero(waiting[answer.pieces])
                    waiting[answer.pieces] = False
                    answers.append(Answer(answer.sender, answer.query, answer.pieces[new], answer.sums.take(new)))
        return answers
