"""The client gives the regions their shards and their questions, and waits. It relays nothing."""

import time
from functools import cached_property
from typing import Any

import numpy as np

from ray_hodge.arrays import Floats, Ints, groups_of
from ray_hodge.client.forms import Built, Cost
from ray_hodge.client.paths import Locator, Pieces
from ray_hodge.domain.layout import Layout
from ray_hodge.domain.shards import Sharding
from ray_hodge.engine.base import Engine
from ray_hodge.region.messages import CLIENT, Answer, Done, Load, Parts, Split, Walk
from ray_hodge.region.shard import Weights
from ray_hodge.region.sums import KINDS, Sums
from ray_hodge.region.walkers import Walkers

WINDOW_FIXES = 500_000  # in the network at one time, which bounds every queue in it


class Client:
    def __init__(self, engine: Engine, layout: Layout) -> None:
        self.engine, self._layout, self._sharding = engine, layout, Sharding(layout)
        self._query = self._job = self._forms = 0

    @cached_property
    def locator(self) -> Locator:
        return Locator(self._layout.mesh)

    def load(self, weights: Weights | None) -> None:
        self._forms = weights.potentials.shape[1] if weights else 0
        for region, (shard, own) in enumerate(self._sharding.shards(weights)):
            self.engine.send(region, Load(shard, self._layout.method, own))

    def solve(self) -> Built:
        """Have the regions find the forms. Returns a copy, to be stored."""
        layout, started = self._layout, time.perf_counter()
        self.load(None)
        done = self._wait_for_all()
        bases: list[Any] = [each.result for each in done]
        weights = self._sharding.assembled([basis.weights for basis in bases])
        self._forms, rings = weights.potentials.shape[1], bases[0].rings
        columns = layout.forms if weights.dense is None else None if rings is None else layout.mesh.ring_name[rings]
        cost = Cost(
            steps=max(basis.steps for basis in bases),
            residual=max(basis.residual for basis in bases),
            rounds=max(each.depth for each in done),
            messages=sum(each.messages for each in done),
            seconds=time.perf_counter() - started,
        )
        return Built(layout, weights, columns, bases[0].error, cost)

    def split(self, flows: Floats) -> Parts:
        """Have the regions decompose flows, given and returned as (half-edges, flows)."""
        self._job += 1
        for region, half_edges in enumerate(self._sharding.free_half_edges):
            self.engine.send(region, Split(self._job, flows[half_edges]))
        parts: list[Any] = [each.result for each in self._wait_for_all()]
        whole = self._sharding.on_half_edges
        steps = np.max([part.steps for part in parts], axis=0)
        return Parts(whole([part.gradient for part in parts]), whole([part.curl for part in parts]), steps)

    def sum_along(self, pieces: Pieces, paths: int, tip_letters: Ints | None = None) -> Sums:
        """With letters, the regions spell each path's word too."""
        answers = [Answer(CLIENT, 0, np.empty(0, np.int64), self._zero(0))]
        window = pieces.lines.offsets[:-1] // WINDOW_FIXES
        for rows in groups_of(window, int(window.max(initial=-1)) + 1):
            answers += self._ask(pieces, rows, tip_letters)
        order = np.argsort(np.concatenate([answer.pieces for answer in answers]))
        return Sums.stacked([answer.sums for answer in answers]).take(order).joined(pieces.path, paths)

    def _zero(self, count: int) -> Sums:
        mesh = self._layout.mesh
        return Sums.zero(count, KINDS * max(mesh.cuts.mark_count, len(mesh.ring_name)), self._forms)

    def _wait_for_all(self) -> list[Done]:
        done: dict[int, Done] = {}
        while len(done) < self._sharding.count:
            done |= {
                each.sender: each for each in self.engine.receive() if isinstance(each, Done) and each.job == self._job
            }
        return [done[region] for region in sorted(done)]

    def _ask(self, pieces: Pieces, rows: Ints, tip_letters: Ints | None) -> list[Answer]:
        """Send each piece to the region where it starts, and wait for exactly one answer to each."""
        self._query += 1
        regions, corners = self._sharding.addresses(pieces.corners[rows]).T
        for region, here in enumerate(groups_of(regions, self._sharding.count)):
            if len(here):
                walkers = Walkers.starting(
                    rows[here], pieces.lines.take(rows[here]), corners[here], self._zero(len(here))
                )
                self.engine.send(region, Walk(CLIENT, self._query, walkers, tip_letters))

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
