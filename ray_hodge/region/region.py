"""The region: a message or a tick goes in, and messages to send come out. Every engine runs this one class."""

from collections import deque
from collections.abc import Callable, Iterable

from ray_hodge.base.arrays import Floats
from ray_hodge.base.timeouts import ABANDONED_JOB_SECONDS
from ray_hodge.region.block_jobs import BlockJobs
from ray_hodge.region.classifier_specs import Classifiers
from ray_hodge.region.homes.homes import Homes
from ray_hodge.region.homes.journal import Journal
from ray_hodge.region.homes.requests import HomeRequest
from ray_hodge.region.homes.settings import Setup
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
from ray_hodge.region.solver.runner import Runner
from ray_hodge.region.walks import merged, walked
from ray_hodge.walking.shard import Weights

_MOST_EARLY = 256  # messages that wait for the shard
_MOST_CLIENTS = 256  # whose walks are counted


class Region:
    def __init__(
        self, number: int, incarnation: int, process: tuple[str, int], open_journal: Callable[[Setup], Journal]
    ) -> None:
        self.number, self.incarnation, self._process = number, incarnation, process
        classifiers = Classifiers()
        self.homes, self._block_jobs = Homes(number, open_journal, classifiers), BlockJobs(number, classifiers)
        self._load: LoadShard | None = None
        self._weights: Weights | None = None
        self._jobs: dict[str, Runner] = {}
        self._early: deque[tuple[int, Message]] = deque(maxlen=_MOST_EARLY)
        self._walks: dict[int, int] = {}  # by client, with the latest last

    @property
    def load_state(self) -> LoadState:
        return LoadState.WEIGHTS if self._weights else LoadState.SHARD if self._load else LoadState.NOTHING

    @property
    def is_paused(self) -> bool:
        return any(runner.is_paused for runner in self._jobs.values())

    @property
    def is_idle(self) -> bool:
        """Whether it has nothing to do until a message comes, and so needs no tick."""
        return bool(self._load) and not (self._jobs or self._block_jobs or self.homes)

    def handle_all(self, inbox: Iterable[tuple[int, Message]], now: float) -> Outbox:
        """Handle messages that came together. Their walkers go on together."""
        outbox: Outbox = []
        walks = []
        for sender, message in inbox:
            if isinstance(message, Walk):
                walks.append(message)
            else:
                outbox += self.handle(sender, message, now)
        for walk in merged(walks):
            outbox += self.handle(self.number, walk, now)
        return outbox

    def handle(self, sender: int, message: Message, now: float) -> Outbox:
        """Act on a message. If that raises, only the job that it belongs to fails."""
        held = self.load_state
        try:
            outbox = self._handle(sender, message, now)
        except Exception as error:
            outbox = self._failed(sender, message, Failure.of(error))
        return self._settled(held, outbox, now)

    def load(self, load: LoadShard, now: float) -> Outbox:
        held = self.load_state
        self._load, self._weights = self._load or load, self._weights or load.weights
        return self._settled(held, [], now)

    def go_on(self, now: float) -> Outbox:
        """Resume the jobs that paused so that their shares could be sent."""
        held, outbox = self.load_state, []
        for job, runner in list(self._jobs.items()):
            try:
                outbox += runner.go_on(now)
            except Exception as error:
                outbox += self._end(job, Failure.of(error))
        return self._settled(held, outbox, now)

    def tick(self, now: float) -> Outbox:
        self._block_jobs.tick(now)
        self._jobs = {job: runner for job, runner in self._jobs.items() if now - runner.touched < ABANDONED_JOB_SECONDS}
        return [sent for runner in self._jobs.values() for sent in runner.tick(now)] + self.homes.tick(now)

    def _settled(self, held: LoadState, outbox: Outbox, now: float) -> Outbox:
        for runner in self._jobs.values():
            if not self._weights and runner.done and isinstance(runner.done.result, BasisPart):
                self._weights = runner.done.result.weights
        if self.load_state > held:
            early, self._early = self._early, deque(maxlen=_MOST_EARLY)
            outbox += [sent for each in early for sent in self.handle(*each, now)]
        return outbox

    def _handle(self, sender: int, message: Message, now: float) -> Outbox:
        match message:
            case Ping():
                return self._state(sender)
            case LoadShard():
                return self.load(message, now) + self._state(sender)
            case ForgetJob(number):
                self._forget(job_of(sender, number))
            case Share(job):
                return self._runner(job, now).receive(sender, message, now)
            case ResendShares(job, number):
                return self._jobs[job].send_again(sender, number) if job in self._jobs else []
            case Call(_, SolveJob(flows)) if self._load:
                return self._start(sender, message, self._load, flows, now)
            case Walk() if self._load and self._weights:
                self._count_walk(message)
                return walked(message, self._load.shard, self._weights)
            case Call(number, FindRingNode(ring, arc_length)) if self._load and self._weights:
                found = self._load.shard.node_before(ring, arc_length)
                return [(sender, Reply(number, found and [found[0], self._weights.potentials[found[1]]]))]
            case Call(number, ClassifyBlock() as request):
                return self._block_jobs.classify(job_of(sender, number), request, now)
            case Call(number, HomeRequest() as request):
                self.homes.handle(sender, number, request, now)
            case Reply(str(job), body) if job in self._block_jobs:
                return self._end(job, body) if isinstance(body, Failure) else self._block_jobs.answer(job, body, now)
            case Reply(str(wave), body):
                self.homes.answer(wave, body, now)
            case _:
                self._early.append((sender, message))
        return []

    def _failed(self, sender: int, message: Message, failure: Failure) -> Outbox:
        match message:
            case Call(number):
                return self._end(job_of(sender, number), failure)
            case Share(job) | ResendShares(job) | Reply(str(job)):
                return self._end(job, failure)
            case Walk(jobs):
                return [(asker, Reply(job, failure)) for asker, job in jobs]
        return []

    def _end(self, job: str, failure: Failure) -> Outbox:
        self._forget(job)
        client, call = caller_of(job)
        return [(client, Reply(call, failure))]

    def _forget(self, job: str) -> None:
        self._jobs.pop(job, None)
        self._block_jobs.forget(job)

    def _state(self, client: int) -> Outbox:
        rounds = sum(runner.rounds for runner in self._jobs.values())
        return [(client, RegionStatus(self.load_state, rounds, *self._process, self._walks.get(client, 0)))]

    def _count_walk(self, walk: Walk) -> None:
        """Count a walk for each client that waits for it, by which that tells slow work from lost work."""
        for asker, job in walk.jobs:
            client = client_of(asker, job)
            if client is not None:
                self._walks[client] = self._walks.pop(client, 0) + 1
        while len(self._walks) > _MOST_CLIENTS:
            del self._walks[next(iter(self._walks))]

    def _runner(self, job: str, now: float) -> Runner:
        if job not in self._jobs:
            self._jobs[job] = Runner(job, now)
        return self._jobs[job]

    def _start(self, client: int, call: Call, load: LoadShard, flows: Floats | None, now: float) -> Outbox:
        given = self.number, load.shard, load.method
        runner = self._runner(job_of(client, call.number), now)
        rejoining = runner.ask(load.shard.shared) if self.incarnation and not runner.rounds else []
        return rejoining + runner.start(
            client, call, find_basis(*given) if flows is None else decompose(*given, flows), now
        )
