"""The client gives the regions their shards of the mesh and their work, and waits. It relays nothing between them."""

import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ray_hodge.base.arrays import Floats, Ints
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

_MAX_STARTS = 5  # of one solve
_SOLVE_RETRY_SECONDS = 2.0


class Client:
    """Asks the regions to solve for the edge weights, to decompose flows, and to sum the weights along paths.

    Its `caller` carries all other calls.
    """

    def __init__(self, port: Port, layout: Layout, weights: Weights | None, has_stored_shards: bool = False) -> None:
        """Set up a client of the regions that hold a partitioned mesh.

        If their shards are already in the engine's recovery store, the client needs neither the mesh nor the weights.
        """
        self.port = port
        self._layout = layout
        self._shards = ShardSource(layout, weights)
        self.sent_specs: dict[int, str] = {}  # the key of the classifier spec that was last sent to each region

        wanted = LoadState.WEIGHTS if weights or has_stored_shards else LoadState.SHARD
        shard_message = None if has_stored_shards else self._shards.message_for
        self.caller = Caller(port, layout.regions, shard_message, wanted)

    def solve(self) -> SolvedNetwork:
        """Have the regions solve for the harmonic forms, the edge weights whose sums tell routes apart.

        The regions keep them, and the result is a copy to be stored.
        """
        caller = self.caller

        # Wait for the regions before loading them, as the time that actors take to start is no part of the cost.
        caller.wanted = LoadState.NOTHING
        caller.until(lambda: all(health.state for health in caller.health))
        started = time.perf_counter()
        caller.want(LoadState.SHARD)

        replies = self._run_job(lambda _: SolveJob(None))
        bases: list[Any] = [reply.result for reply in replies]
        weights = self._shards.sharding.assemble_weights([basis.weights for basis in bases])

        # From here on, a region that restarts is given its weights too.
        self._shards.weights = weights
        caller.wanted = LoadState.WEIGHTS

        columns = self._form_columns(weights, bases[0].rings)
        cost = Cost(
            steps=max(basis.steps for basis in bases),
            residual=max(basis.residual for basis in bases),
            rounds=max(reply.depth for reply in replies),
            messages=sum(reply.messages for reply in replies),
            seconds=time.perf_counter() - started,
        )
        return SolvedNetwork.of(self._layout, weights, columns, bases[0].error, cost)

    def split(self, flows: Floats) -> HodgeParts:
        """Have the regions find the gradient and the curl of some flows, given and returned as (half-edges, flows)."""
        sharding = self._shards.sharding
        replies = self._run_job(lambda region: SolveJob(flows[sharding.free_half_edges(region)]))
        parts: list[Any] = [reply.result for reply in replies]
        return HodgeParts(
            gradient=sharding.on_half_edges([part.gradient for part in parts]),
            curl=sharding.on_half_edges([part.curl for part in parts]),
            steps=np.max([part.steps for part in parts], axis=0),
        )

    def walk(self, query: Query, forms: int) -> WalkAnswer:
        """Have the regions sum the forms (the edge weights) along each piece of some paths, and wait for the sums."""
        pending = PendingQuery(query, asker=self.port.address, job=0, forms=forms, tip_letters=None)
        losses_when_sent = -1

        def send(call: int) -> None:
            # Silence may only mean slow work, so pieces are sent again only if some may have been lost.
            nonlocal losses_when_sent
            pending.job = call
            if losses_when_sent < self.caller.losses:
                for region, message in pending.unanswered_walks():
                    self.port.send(region, message)
            losses_when_sent = self.caller.losses

        self.caller.until_started()
        call = self.caller.open(send, lambda _, answer: pending.add(answer))
        try:
            self.caller.until(lambda: bool(pending.answered.all()))
        finally:
            self.caller.close(call)
        return pending.combined_answer()

    def forget(self, call: int, regions: Iterable[int]) -> None:
        """Close a call, and tell some regions that they may drop what they keep for it."""
        self.caller.close(call)
        for region in regions:
            self.port.send(region, ForgetJob(call))
        self.port.flush()

    def _form_columns(self, weights: Weights, rings: Ints | None) -> Ints | None:
        """Find which obstacle each solved form (a set of edge weights) counts turns about, or None if tied to none."""
        if weights.dense is None:  # the forms come from cuts
            return self._layout.forms
        if rings is None:  # they are random, and not canonical
            return None
        return self._layout.mesh.ring_name[rings]

    def _run_job(self, job_for: Callable[[int], SolveJob]) -> list[JobDone]:
        """Run a solve on all regions and return their replies. If one refuses, all start again, up to a few times."""
        starts = 0
        while True:
            outcome = self._attempt_job(job_for)
            if not isinstance(outcome, Refusal):
                return outcome

            starts += 1
            if starts == _MAX_STARTS:
                raise EngineError(f"{starts} times, {outcome.reason}. Raise --epsilon, or use the default solver.")
            log.warning(f"{outcome.reason}, so all start again")

    def _attempt_job(self, job_for: Callable[[int], SolveJob]) -> list[JobDone] | Refusal:
        """Run a solve once on all regions, and return their replies or the first refusal.

        A region that dies after its reply must run the job again, as the others may still need its shares.
        """
        health = self.caller.health
        regions = range(len(health))
        replies: dict[int, JobDone] = {}
        deaths_at_reply: dict[int, int] = {}
        refusals: list[Refusal] = []

        def unfinished() -> list[int]:
            return [region for region in regions if deaths_at_reply.get(region) != health[region].deaths]

        def send(call: int) -> None:
            for region in unfinished():
                self.port.send(region, Call(call, job_for(region)))

        def on_reply(region: int, body: JobDone | Refusal) -> None:
            if isinstance(body, Refusal):
                refusals.append(body)
            else:
                replies[region] = body
                deaths_at_reply[region] = health[region].deaths

        call = self.caller.open(send, on_reply, _SOLVE_RETRY_SECONDS)
        try:
            with progress("Solving"):
                self.caller.until(lambda: bool(refusals) or not unfinished())
        except JobError:
            self.forget(call, regions)
            raise
        self.forget(call, regions)

        if refusals:
            return refusals[0]
        return [replies[region] for region in regions]
