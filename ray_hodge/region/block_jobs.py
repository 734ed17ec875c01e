"""The blocks of tracks that one region is classifying for clients."""

from dataclasses import dataclass

from ray_hodge.base.timeouts import ABANDONED_JOB_SECONDS
from ray_hodge.region.classifier_specs import Classifiers
from ray_hodge.region.messages import ClassifyBlock, NotFound, Outbox, Reply, WalkAnswer, caller_of
from ray_hodge.region.pending_query import PendingQuery
from ray_hodge.trips.classifying.blocks import Block, Classified


@dataclass
class _Work:
    touched: float
    stage: tuple[Block, PendingQuery] | Classified


class BlockJobs:
    """A block changes nothing in any region, so one that is lost is simply sent again."""

    def __init__(self, region: int, classifiers: Classifiers) -> None:
        self._region, self._classifiers = region, classifiers
        self._jobs: dict[str, _Work] = {}

    def __contains__(self, job: str) -> bool:
        return job in self._jobs

    def __len__(self) -> int:
        return len(self._jobs)

    def classify(self, job: str, request: ClassifyBlock, now: float) -> Outbox:
        """Start on a block. Asked again, repeat its reply; or if told to, its pieces that have no answer."""
        if work := self._jobs.get(job):
            work.touched = now
            if not isinstance(work.stage, tuple):
                return _reply(job, work.stage)
            return work.stage[1].walks() if request.walks_again else []
        spec, classifiers = request.spec, self._classifiers
        classifier = classifiers.find(spec) if isinstance(spec, str) else classifiers.under(spec)
        if not (classifier and request.tracks):
            return _reply(job, NotFound())
        block = Block(classifier, request.tracks)
        if not block.query:
            return self._finish(job, block.classified(None), now)
        pending = PendingQuery(block.query, self._region, job, classifier.solved.count, classifier.letters)
        self._jobs[job] = _Work(now, (block, pending))
        return pending.walks()

    def answer(self, job: str, answer: WalkAnswer, now: float) -> Outbox:
        if not isinstance(stage := self._jobs[job].stage, tuple):
            return []
        block, pending = stage
        pending.add(answer)
        if not pending.answered.all():
            return []
        sums = pending.in_order().sums.joined(pending.query.path, pending.query.count)
        return self._finish(job, block.classified(sums), now)

    def forget(self, job: str) -> None:
        self._jobs.pop(job, None)

    def tick(self, now: float) -> None:
        self._jobs = {job: work for job, work in self._jobs.items() if now - work.touched < ABANDONED_JOB_SECONDS}

    def _finish(self, job: str, classified: Classified, now: float) -> Outbox:
        self._jobs[job] = _Work(now, classified)
        return _reply(job, classified)


def _reply(job: str, body: Classified | NotFound) -> Outbox:
    client, call = caller_of(job)
    return [(client, Reply(call, body))]
