"""A region's part in walks: it adds to the sums of the walkers that come, and sends each on or back."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ray_hodge.base.arrays import groups_of
from ray_hodge.region.messages import JOB_PIECES, Outbox, Reply, Walk, WalkAnswer
from ray_hodge.walking.shard import Shard, Weights
from ray_hodge.walking.walkers import Walkers


def merged(walks: Iterable[Walk]) -> list[Walk]:
    """Join the walks that can go on together, whatever their jobs. Otherwise each border would split them further."""
    alike = defaultdict(list)
    for walk in walks:
        letters = None if walk.tip_letters is None else walk.tip_letters.tobytes()
        walkers = walk.walkers
        alike[walk.is_new, walkers.lines.points.ndim, walkers.sums.values.shape[1], letters].append(walk)
    return [_joined(each) for each in alike.values()]


def walked(walk: Walk, shard: Shard, weights: Weights) -> Outbox:
    """Walking changes nothing in the region, so a repeat only repeats an answer."""
    walkers = walk.walkers
    outbox: Outbox = []
    if walk.is_new:
        walkers = walkers.placed(shard)
        outbox += _forwarded(replace(walk, walkers=walkers), shard)
        here = np.flatnonzero(walkers.corners >= 0)
        if not len(here):
            return outbox
        walkers = replace(walkers.take(here), signposts=None).with_potentials(1, shard, weights)
    walkers = walkers.walked(shard, weights, walk.tip_letters)
    ended = np.flatnonzero(walkers.corners >= 0)
    if len(ended):
        outbox += _answers(walk, walkers.take(ended).with_potentials(-1, shard, weights))
    return outbox + _forwarded(replace(walk, walkers=walkers, is_new=False), shard)


def _joined(walks: list[Walk]) -> Walk:
    if len(walks) == 1:
        return walks[0]
    numbers: dict[tuple[int, int | str], int] = {}
    parts = []
    for walk in walks:
        new_numbers = np.array([numbers.setdefault((asker, job), len(numbers)) for asker, job in walk.jobs])
        job, piece = np.divmod(walk.walkers.pieces, JOB_PIECES)
        parts.append(replace(walk.walkers, pieces=new_numbers[job] * JOB_PIECES + piece))
    return replace(walks[0], jobs=list(numbers), walkers=Walkers.stacked(parts))


def _answers(walk: Walk, ended: Walkers) -> Outbox:
    outbox: Outbox = []
    for (asker, job), rows in zip(walk.jobs, groups_of(ended.pieces // JOB_PIECES, len(walk.jobs)), strict=True):
        if len(rows):
            sums = ended.sums if len(rows) == len(ended.pieces) else ended.sums.take(rows)
            answer = WalkAnswer(ended.pieces[rows] % JOB_PIECES, sums, ended.rings[rows], ended.arc_lengths[rows])
            outbox.append((asker, Reply(job, answer)))
    return outbox


def _forwarded(walk: Walk, shard: Shard) -> Outbox:
    """Send the walkers that stand at exits on to the neighbours there."""
    walkers = walk.walkers
    leaving = np.flatnonzero(walkers.corners < 0)
    neighbours, corners = shard.exits[~walkers.corners[leaving]].T
    outbox: Outbox = []
    for neighbour in np.unique(neighbours).tolist():
        is_bound = neighbours == neighbour
        own = replace(walkers.take(leaving[is_bound]), corners=corners[is_bound])
        outbox.append((neighbour, _with_own_jobs(walk, own)))
    return outbox


def _with_own_jobs(walk: Walk, walkers: Walkers) -> Walk:
    """Some of a walk's walkers, with only the jobs that they belong to."""
    if len(walk.jobs) == 1:
        return replace(walk, walkers=walkers)
    job, piece = np.divmod(walkers.pieces, JOB_PIECES)
    used, job = np.unique(job, return_inverse=True)
    jobs = [walk.jobs[each] for each in used.tolist()]
    return replace(walk, jobs=jobs, walkers=replace(walkers, pieces=job * JOB_PIECES + piece))
