"""The blocks of tracks that one region is classifying for clients.

The region cuts a block into legs and pieces, and sends the pieces out to be walked. When all have been answered, it
names the trips and replies. A block changes nothing in any region, so one that is lost is simply sent again.
"""

from dataclasses import dataclass

from ray_hodge.base.timeouts import ABANDONED_JOB_SECONDS
from ray_hodge.region.classifier_specs import Classifiers
from ray_hodge.region.messages import ClassifyBlock, NotFound, Outbox, Reply, WalkAnswer, caller_of
from ray_hodge.region.pending_query import PendingQuery
from ray_hodge.trips.classifying.blocks import Block, BlockResult


@dataclass
class _Walking:
    """A block of tracks that a region is classifying, while it waits for the sums along the tracks' pieces."""

    block: Block
    pending: PendingQuery


@dataclass
class _BlockJob:
    """One block of tracks in a region: still being summed, or classified and kept in case the client asks again."""

    last_active: float  # when the client last asked about it, or when it was finished
    stage: _Walking | BlockResult


class BlockJobs:
    """Classifies the blocks of tracks that clients send to one region, and keeps each until it may be forgotten."""

    def __init__(self, region: int, classifiers: Classifiers) -> None:
        self._region = region
        self._classifiers = classifiers
        self._jobs: dict[str, _BlockJob] = {}

    def __contains__(self, job: str) -> bool:
        return job in self._jobs

    def __len__(self) -> int:
        return len(self._jobs)

    def classify(self, job: str, request: ClassifyBlock, now: float) -> Outbox:
        """Handle a client's call to classify a block of tracks, which may be a repeat.

        A repeat gets the reply again if there is one. Otherwise it may have the unanswered pieces sent out again.
        """
        if job not in self._jobs:
            return self._start(job, request, now)

        block_job = self._jobs[job]
        block_job.last_active = now
        if isinstance(block_job.stage, BlockResult):
            return _reply(job, block_job.stage)
        return block_job.stage.pending.unanswered_walks() if request.walks_again else []

    def answer(self, job: str, answer: WalkAnswer, now: float) -> Outbox:
        """Take in the regions' sums along some pieces of a block's tracks. Once all are in, reply with the trips."""
        stage = self._jobs[job].stage
        if isinstance(stage, BlockResult):
            return []

        pending = stage.pending
        pending.add(answer)
        if not pending.answered.all():
            return []

        path_sums = pending.combined_answer().sums.join_pieces(pending.query.path, pending.query.count)
        return self._finish(job, stage.block.classified(path_sums), now)

    def forget(self, job: str) -> None:
        self._jobs.pop(job, None)

    def tick(self, now: float) -> None:
        """Drop the blocks of tracks that no client has asked about for a long time, to free their memory."""
        self._jobs = {
            job: block_job
            for job, block_job in self._jobs.items()
            if now - block_job.last_active < ABANDONED_JOB_SECONDS
        }

    def _start(self, job: str, request: ClassifyBlock, now: float) -> Outbox:
        """Start to classify a block of tracks, by cutting them into pieces for the regions to sum along.

        If the tracks or the classifier spec are missing, the client is told so instead.
        """
        if isinstance(request.spec, str):
            classifier = self._classifiers.find(request.spec)
        else:
            classifier = self._classifiers.get_or_build(request.spec)
        if not classifier or not request.tracks:
            return _reply(job, NotFound())

        block = Block(classifier, request.tracks)
        if not block.query:
            return self._finish(job, block.classified(None), now)

        pending = PendingQuery(block.query, self._region, job, classifier.solved.count, classifier.letters)
        self._jobs[job] = _BlockJob(now, _Walking(block, pending))
        return pending.unanswered_walks()

    def _finish(self, job: str, classified: BlockResult, now: float) -> Outbox:
        self._jobs[job] = _BlockJob(now, classified)
        return _reply(job, classified)


def _reply(job: str, body: BlockResult | NotFound) -> Outbox:
    client, call = caller_of(job)
    return [(client, Reply(call, body))]
