"""The region as a state machine: a message or a tick goes in, and the messages to send come out.

It does no I/O of its own, and is told the time. So Ray, the local engine and the simulation all run this one class.
"""

from collections import deque
from collections.abc import Callable, Iterable

from ray_hodge.base.arrays import Floats
from ray_hodge.base.timeouts import ABANDONED_JOB_SECONDS
from ray_hodge.region.block_jobs import BlockJobs
from ray_hodge.region.classifier_specs import Classifiers
from ray_hodge.region.homes.homes import Homes
from ray_hodge.region.homes.journal import Journal
from ray_hodge.region.homes.requests import HomeRequest
from ray_hodge.region.homes.settings import HomeSetup
from ray_hodge.region.messages import (
    BasisPart,
    Call,
    ClassifyBlock,
    Failure,
    FindRingNode,
    ForgetJob,
    LoadShard,
    LoadState,
    Message,
    Outbox,
    Ping,
    RegionStatus,
    Reply,
    ResendShares,
    Share,
    SolveJob,
    Walk,
    caller_of,
    client_of,
    job_of,
)
from ray_hodge.region.solver.bases import find_basis
from ray_hodge.region.solver.hodge import decompose
from ray_hodge.region.solver.runner import JobProgram, Runner
from ray_hodge.region.walks import handle_walk, merge_walks
from ray_hodge.walking.shard import Shard, Weights

_MAX_DEFERRED = 256  # messages that wait for the shard or for the weights
_MAX_CLIENTS = 256  # whose walks are counted


class Region:
    """Holds one shard of the mesh, and acts on messages about it.

    It solves for the edge weights, sums them along paths, classifies tracks, and stores live movers in its homes.
    """

    def __init__(
        self, number: int, incarnation: int, process: tuple[str, int], open_journal: Callable[[HomeSetup], Journal]
    ) -> None:
        self.number = number
        self.incarnation = incarnation  # how often this region had been started before
        self._process = process  # its host and its pid

        classifiers = Classifiers()
        self.homes = Homes(number, open_journal, classifiers)
        self._block_jobs = BlockJobs(number, classifiers)
        self._solve_jobs: dict[str, Runner] = {}

        # Each of these is set once. The weights come with the shard, or later, or from a solve.
        self._loaded: LoadShard | None = None
        self._weights: Weights | None = None

        # Messages that came too soon, each after its sender. Any that are dropped will be sent again.
        self._deferred: deque[tuple[int, Message]] = deque(maxlen=_MAX_DEFERRED)
        self._walk_counts: dict[int, int] = {}  # by client, with the latest last

    @property
    def load_state(self) -> LoadState:
        """How much of its data the region holds: nothing, its shard of the mesh, or the solved edge weights too."""
        if self._weights:
            return LoadState.WEIGHTS
        if self._loaded:
            return LoadState.SHARD
        return LoadState.NOTHING

    @property
    def is_paused(self) -> bool:
        """Whether a solve has paused before long work, and waits to be resumed once its messages have been sent."""
        return any(runner.is_paused for runner in self._solve_jobs.values())

    @property
    def is_idle(self) -> bool:
        """Whether the region has nothing to do until a message comes, and so need not be woken by a timer."""
        return bool(self._loaded) and not (self._solve_jobs or self._block_jobs or self.homes)

    def handle_all(self, inbox: Iterable[tuple[int, Message]], now: float) -> Outbox:
        """Handle several messages that came together. Those with paths to sum along are merged, and handled last."""
        outbox: Outbox = []
        walks = []
        for sender, message in inbox:
            if isinstance(message, Walk):
                walks.append(message)
            else:
                outbox += self.handle(sender, message, now)

        for walk in merge_walks(walks):
            outbox += self.handle(self.number, walk, now)
        return outbox

    def handle(self, sender: int, message: Message, now: float) -> Outbox:
        """Act on one message, and return the messages to send. An exception fails only the job that it belongs to."""
        state_before = self.load_state
        try:
            outbox = self._dispatch(sender, message, now)
        except Exception as error:
            outbox = self._report_failure(sender, message, Failure.of(error))
        return outbox + self._catch_up(state_before, now)

    def load(self, load: LoadShard, now: float) -> Outbox:
        """Take in the region's part of the mesh and its weights, if new, and handle the messages that awaited them."""
        state_before = self.load_state
        if not self._loaded:
            self._loaded = load
        if not self._weights:
            self._weights = load.weights
        return self._catch_up(state_before, now)

    def resume(self, now: float) -> Outbox:
        """Resume the solves that have paused so that their messages could be sent."""
        state_before = self.load_state
        outbox: Outbox = []
        for job, runner in list(self._solve_jobs.items()):
            try:
                outbox += runner.resume(now)
            except Exception as error:
                outbox += self._fail_job(job, Failure.of(error))
        return outbox + self._catch_up(state_before, now)

    def tick(self, now: float) -> Outbox:
        """Do the region's timed work: drop abandoned jobs, ask for late solver values, and advance live movers."""
        self._block_jobs.tick(now)
        self._solve_jobs = {
            job: runner for job, runner in self._solve_jobs.items() if now - runner.last_active < ABANDONED_JOB_SECONDS
        }

        outbox: Outbox = []
        for runner in self._solve_jobs.values():
            outbox += runner.tick(now)
        return outbox + self.homes.tick(now)

    def _catch_up(self, state_before: LoadState, now: float) -> Outbox:
        """Adopt the edge weights of a finished solve, and retry the messages that waited for data that has come."""
        for runner in self._solve_jobs.values():
            if not self._weights and runner.done and isinstance(runner.done.result, BasisPart):
                self._weights = runner.done.result.weights

        outbox: Outbox = []
        if self.load_state > state_before:
            deferred = self._deferred
            self._deferred = deque(maxlen=_MAX_DEFERRED)
            for sender, message in deferred:
                outbox += self.handle(sender, message, now)
        return outbox

    def _dispatch(self, sender: int, message: Message, now: float) -> Outbox:
        """Pass a message to the part of the region that handles it, or defer it if the region lacks the data."""
        match message:
            case Ping():
                return self._status_for(sender)
            case LoadShard():
                return self.load(message, now) + self._status_for(sender)
            case ForgetJob(number):
                self._forget(job_of(sender, number))

            # Solving.
            case Call(_, SolveJob(flows)) if self._loaded:
                return self._start_solve(sender, message, self._loaded, flows, now)
            case Share(job):
                return self._runner(job, now).receive(sender, message, now)
            case ResendShares(job, number):
                if job in self._solve_jobs:
                    return self._solve_jobs[job].resend(sender, number)

            # Reading the forms.
            case Walk() if self._loaded and self._weights:
                self._count_walk(message)
                return handle_walk(message, self._loaded.shard, self._weights)
            case Call(number, FindRingNode() as request) if self._loaded and self._weights:
                return [(sender, Reply(number, _find_ring_node(request, self._loaded.shard, self._weights)))]

            # Classifying blocks of tracks.
            case Call(number, ClassifyBlock() as request):
                return self._block_jobs.classify(job_of(sender, number), request, now)
            case Reply(str(job), body) if job in self._block_jobs:
                if isinstance(body, Failure):
                    return self._fail_job(job, body)
                return self._block_jobs.answer(job, body, now)

            # Following live movers.
            case Call(number, HomeRequest() as request):
                self.homes.handle(sender, number, request, now)
            case Reply(str(wave), body):
                self.homes.answer(wave, body, now)

            case _:
                self._deferred.append((sender, message))
        return []

    def _report_failure(self, sender: int, message: Message, failure: Failure) -> Outbox:
        """Tell whoever waits for the outcome of a message that handling it has failed."""
        match message:
            case Call(number):
                return self._fail_job(job_of(sender, number), failure)
            case Share(job) | ResendShares(job) | Reply(str(job)):
                return self._fail_job(job, failure)
            case Walk(jobs):
                return [(asker, Reply(job, failure)) for asker, job in jobs]
        return []

    def _fail_job(self, job: str, failure: Failure) -> Outbox:
        """Drop a job, and send its client the failure as the reply."""
        self._forget(job)
        client, call = caller_of(job)
        return [(client, Reply(call, failure))]

    def _forget(self, job: str) -> None:
        self._solve_jobs.pop(job, None)
        self._block_jobs.forget(job)

    def _status_for(self, client: int) -> Outbox:
        host, pid = self._process
        rounds = sum(runner.rounds for runner in self._solve_jobs.values())
        walks = self._walk_counts.get(client, 0)
        return [(client, RegionStatus(self.load_state, rounds, host, pid, walks))]

    def _count_walk(self, walk: Walk) -> None:
        """Count some summing along paths as progress for each client that waits, so it can tell slow work from lost."""
        for asker, job in walk.jobs:
            client = client_of(asker, job)
            if client is not None:
                self._walk_counts[client] = self._walk_counts.pop(client, 0) + 1  # which also moves it to the end

        while len(self._walk_counts) > _MAX_CLIENTS:
            oldest = next(iter(self._walk_counts))
            del self._walk_counts[oldest]

    def _runner(self, job: str, now: float) -> Runner:
        """Get the object that runs this region's part of a joint solve, making it if the job is new here."""
        if job not in self._solve_jobs:
            self._solve_jobs[job] = Runner(job, now)
        return self._solve_jobs[job]

    def _start_solve(self, client: int, call: Call, loaded: LoadShard, flows: Floats | None, now: float) -> Outbox:
        """Start the region's part of a joint solve: to decompose flows if given, or else to find the edge weights."""
        program: JobProgram
        if flows is None:
            program = find_basis(self.number, loaded.shard, loaded.method)
        else:
            program = decompose(self.number, loaded.shard, loaded.method, flows)

        runner = self._runner(job_of(client, call.number), now)
        outbox: Outbox = []
        # After a restart, the neighbours may have sent their shares to the old copy.
        may_be_rejoining = self.incarnation != 0 and runner.rounds == 0
        if may_be_rejoining:
            outbox += runner.ask_to_resend(loaded.shard.shared)
        return outbox + runner.start(client, call, program, now)


def _find_ring_node(request: FindRingNode, shard: Shard, weights: Weights) -> list[float | Floats] | None:
    """Find the region's last node before a point on a boundary loop (ring) of the mesh, or else give None.

    The result is the node's distance along the loop, and its solved potentials.
    """
    before = shard.node_before(request.ring, request.arc_length)
    if before is None:
        return None
    arc_length, node = before
    return [arc_length, weights.potentials[node]]
