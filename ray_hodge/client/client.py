"""The client gives the regions their shards and their questions, and waits. It relays nothing."""

import time
from collections.abc import Callable
from itertools import chain, islice
from typing import Any

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints, groups_of
from ray_hodge.base.errors import EngineError
from ray_hodge.base.notes import log
from ray_hodge.base.progress import progress
from ray_hodge.client.caller import Caller
from ray_hodge.domain.layout import Layout
from ray_hodge.domain.shards import Sharding
from ray_hodge.domain.solved_network import Cost, SolvedNetwork
from ray_hodge.engine.base import Port
from ray_hodge.region.asking import Answers
from ray_hodge.region.messages import Call, Done, Forget, Holding, Job, Load, Parts, Refusal, Walk
from ray_hodge.walking.queries import Query
from ray_hodge.walking.shard import Weights
from ray_hodge.walking.sums import Sums
from ray_hodge.walking.walkers import Walkers

WINDOW_FIXES = 500_000  # of one query in the network at one time, which bounds every queue in it
_MOST_STARTS = 5  # of one job


class Client:
    """Asks a network's regions to solve, to decompose flows and to sum along paths."""

    def __init__(self, port: Port, layout: Layout, weights: Weights | None) -> None:
        self.port, self._layout, self._sharding, self._weights = port, layout, Sharding(layout), weights
        self.caller = Caller(port, layout.regions, self._load_of, Holding.WEIGHTS if weights else Holding.SHARD)

    def solve(self) -> SolvedNetwork:
        """Have the regions find the forms. Returns a copy, to be stored."""
        layout, caller = self._layout, self.caller
        caller.wanted = Holding.NOTHING  # the time that actors take to start is no part of the cost
        caller.until(lambda: all(health.state for health in caller.health))
        started = time.perf_counter()
        caller.want(Holding.SHARD)
        done = self._run(lambda _: Job(None))
        bases: list[Any] = [each.result for each in done]
        self._weights = weights = self._sharding.assembled([basis.weights for basis in bases])
        caller.wanted, rings = Holding.WEIGHTS, bases[0].rings
        columns = layout.forms if weights.dense is None else None if rings is None else layout.mesh.ring_name[rings]
        cost = Cost(
            steps=max(basis.steps for basis in bases),
            residual=max(basis.residual for basis in bases),
            rounds=max(each.depth for each in done),
            messages=sum(each.messages for each in done),
            seconds=time.perf_counter() - started,
        )
        return SolvedNetwork(layout, weights, columns, bases[0].error, cost)

    def split(self, flows: Floats) -> Parts:
        """Have the regions decompose flows, given and returned as (half-edges, flows)."""
        half_edges, whole = self._sharding.free_half_edges, self._sharding.on_half_edges
        parts: list[Any] = [each.result for each in self._run(lambda region: Job(flows[half_edges[region]]))]
        steps = np.max([part.steps for part in parts], axis=0)
        return Parts(whole([part.gradient for part in parts]), whole([part.curl for part in parts]), steps)

    def sum_along(self, query: Query, tip_letters: Ints | None = None) -> Sums:
        """Have the regions sum the forms along each path. With letters, they spell its word too."""
        return self.start_summing(query, tip_letters)()

    def start_summing(self, query: Query, tip_letters: Ints | None) -> Callable[[], Sums]:
        """Set the regions to work on a query, and return a function that waits for its sums."""
        answers, window = Answers(self._zero(0)), np.cumsum(query.sizes) // WINDOW_FIXES
        asked = (self._ask(query, window == number, tip_letters, answers) for number in np.unique(window))
        first = list(islice(asked, 1))

        def finish() -> Sums:
            for wait in chain(first, asked):
                wait()
            return answers.in_order().sums.joined(query.path, query.count)

        return finish

    def send_walking(self, query: Query, wanted: Bools, asker: int, number: int | str, letters: Ints | None) -> None:
        """Send each wanted piece to the region where it starts."""
        for pieces in query.parts:
            rows = np.flatnonzero(wanted[pieces.numbers])
            regions, corners = self._sharding.addresses(pieces.corners[rows]).T
            for region, among in enumerate(groups_of(regions, self._sharding.count)):
                if len(here := rows[among]):
                    sums = self._zero(len(here)).doubted(pieces.is_doubtful[here])
                    start = corners[among], pieces.rings[here], pieces.arc_lengths[here], sums
                    walkers = Walkers(pieces.numbers[here], pieces.lines.take(here), *start)
                    self.port.send(region, Walk(asker, number, walkers, letters))

    def _zero(self, count: int) -> Sums:
        return Sums.zero(count, self._weights.potentials.shape[1] if self._weights else 0)

    def _load_of(self, region: int) -> Load:
        shard, weights = self._sharding.shard(region, self._weights)
        return Load(shard, self._layout.method, weights)

    def _ask(self, query: Query, wanted: Bools, letters: Ints | None, answers: Answers) -> Callable[[], None]:
        def waiting() -> Bools:
            return wanted & ~answers.answered(len(wanted))

        call = self.caller.open(
            lambda number: self.send_walking(query, waiting(), self.port.address, number, letters),
            lambda _, answer: answers.add(answer),
            patience=2.0,
        )
        self.port.flush()

        def wait() -> None:
            self.caller.until(lambda: not waiting().any())
            self.caller.close(call)

        return wait

    def _run(self, job_of: Callable[[int], Job]) -> list[Done]:
        starts = 0
        while isinstance(outcome := self._attempt(job_of), Refusal):
            if (starts := starts + 1) == _MOST_STARTS:
                raise EngineError(f"{starts} times, {outcome.reason}. Raise --epsilon, or use the default solver.")
            log.warning(f"{outcome.reason}, so all start again")
        return outcome

    def _attempt(self, job_of: Callable[[int], Job]) -> list[Done] | Refusal:
        """Run a job once on all regions. One that dies after its reply repeats it, as others may need its shares."""
        health = self.caller.health
        replies: dict[int, tuple[int, Done]] = {}
        refusals: list[Refusal] = []

        def waiting() -> list[int]:
            return [r for r, each in enumerate(health) if r not in replies or replies[r][0] != each.deaths]

        def send(number: int) -> None:
            for region in waiting():
                self.port.send(region, Call(number, job_of(region)))

        def hear(region: int, body: Done | Refusal) -> None:
            if isinstance(body, Refusal):
                refusals.append(body)
            else:
                replies[region] = health[region].deaths, body

        call = self.caller.open(send, hear, patience=2.0)
        with progress("Solving"):
            self.caller.until(lambda: bool(refusals) or not waiting())
        self.caller.close(call)
        for region in range(len(health)):
            self.port.send(region, Forget(call))
        self.port.flush()
        return refusals[0] if refusals else [replies[region][1] for region in range(len(health))]
