"""The client gives the regions their shards and their questions, and waits. It relays nothing."""

import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import EngineError, JobError
from ray_hodge.base.notes import log
from ray_hodge.base.progress import progress
from ray_hodge.client.caller import Caller
from ray_hodge.client.loading import ShardSource
from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.networks.solved_network import Cost, SolvedNetwork
from ray_hodge.engine.base import Port
from ray_hodge.region.messages import (
    Call,
    ForgetJob,
    HodgeParts,
    JobDone,
    LoadState,
    Refusal,
    SolveJob,
    WalkAnswer,
)
from ray_hodge.region.pending_query import PendingQuery
from ray_hodge.walking.queries import Query
from ray_hodge.walking.shard import Weights

_MOST_STARTS = 5  # of one job


class Client:
    """Asks a network's regions to solve and to decompose flows. Its `caller` carries all other calls."""

    def __init__(self, port: Port, layout: Layout, weights: Weights | None, has_stored_shards: bool = False) -> None:
        """If the network is on the engine's shelf, the client needs neither its mesh nor its weights."""
        self.port = port
        self._layout = layout
        self._shards = ShardSource(layout, weights)
        wanted = LoadState.WEIGHTS if weights or has_stored_shards else LoadState.SHARD
        self.caller = Caller(port, layout.regions, None if has_stored_shards else self._shards.message_for, wanted)
        self.sent_specs: dict[int, str] = {}  # the key of the last that was sent to each region

    def solve(self) -> SolvedNetwork:
        """Have the regions find the forms. Returns a copy, to be stored."""
        layout, caller = self._layout, self.caller
        caller.wanted = LoadState.NOTHING  # the time that actors take to start is no part of the cost
        caller.until(lambda: all(health.state for health in caller.health))
        started = time.perf_counter()
        caller.want(LoadState.SHARD)
        done = self._run(lambda _: SolveJob(None))
        bases: list[Any] = [each.result for each in done]
        self._shards.weights = weights = self._shards.sharding.assembled([basis.weights for basis in bases])
        caller.wanted, rings = LoadState.WEIGHTS, bases[0].rings
        columns = layout.forms if weights.dense is None else None if rings is None else layout.mesh.ring_name[rings]
        cost = Cost(
            steps=max(basis.steps for basis in bases),
            residual=max(basis.residual for basis in bases),
            rounds=max(each.depth for each in done),
            messages=sum(each.messages for each in done),
            seconds=time.perf_counter() - started,
        )
        return SolvedNetwork.of(layout, weights, columns, bases[0].error, cost)

    def split(self, flows: Floats) -> HodgeParts:
        """Have the regions decompose flows, given and returned as (half-edges, flows)."""
        half_edges, whole = self._shards.sharding.free_half_edges, self._shards.sharding.on_half_edges
        parts: list[Any] = [each.result for each in self._run(lambda region: SolveJob(flows[half_edges(region)]))]
        steps = np.max([part.steps for part in parts], axis=0)
        return HodgeParts(whole([part.gradient for part in parts]), whole([part.curl for part in parts]), steps)

    def walk(self, query: Query, forms: int) -> WalkAnswer:
        """Have the regions sum the forms along each piece of a query."""
        pending = PendingQuery(query, self.port.address, 0, forms, None)

        losses = -1  # of the caller, when the pieces were last sent

        def send(number: int) -> None:
            nonlocal losses
            pending.job = number
            for region, message in pending.walks() if losses < self.caller.losses else ():
                self.port.send(region, message)
            losses = self.caller.losses

        self.caller.until_started()
        call = self.caller.open(send, lambda _, answer: pending.add(answer))
        try:
            self.caller.until(lambda: bool(pending.answered.all()))
        finally:
            self.caller.close(call)
        return pending.in_order()

    def forget(self, call: int, regions: Iterable[int]) -> None:
        """Close a call, and let regions drop what they keep for it."""
        self.caller.close(call)
        for region in regions:
            self.port.send(region, ForgetJob(call))
        self.port.flush()

    def _run(self, job_of: Callable[[int], SolveJob]) -> list[JobDone]:
        starts = 0
        while isinstance(outcome := self._attempt(job_of), Refusal):
            if (starts := starts + 1) == _MOST_STARTS:
                raise EngineError(f"{starts} times, {outcome.reason}. Raise --epsilon, or use the default solver.")
            log.warning(f"{outcome.reason}, so all start again")
        return outcome

    def _attempt(self, job_of: Callable[[int], SolveJob]) -> list[JobDone] | Refusal:
        """Run a job once on all regions. One that dies after its reply repeats it, as others may need its shares."""
        health = self.caller.health
        replies: dict[int, tuple[int, JobDone]] = {}
        refusals: list[Refusal] = []

        def waiting() -> list[int]:
            return [r for r, each in enumerate(health) if r not in replies or replies[r][0] != each.deaths]

        def send(number: int) -> None:
            for region in waiting():
                self.port.send(region, Call(number, job_of(region)))

        def hear(region: int, body: JobDone | Refusal) -> None:
            if isinstance(body, Refusal):
                refusals.append(body)
            else:
                replies[region] = health[region].deaths, body

        call = self.caller.open(send, hear, patience=2.0)
        try:
            with progress("Solving"):
                self.caller.until(lambda: bool(refusals) or not waiting())
        except JobError:
            self.forget(call, range(len(health)))
            raise
        self.forget(call, range(len(health)))
        return refusals[0] if refusals else [replies[region][1] for region in range(len(health))]
