"""A region's part in summing along paths: it adds its edges' weights, and passes each path on or returns its total.

One message may carry the walkers of several jobs. A walker's number then says which: see JOB_PIECES.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ray_hodge.base.arrays import groups_of
from ray_hodge.region.messages import JOB_PIECES, Outbox, Reply, Walk, WalkAnswer
from ray_hodge.walking.shard import Shard, Weights
from ray_hodge.walking.walkers import Walkers


def merge_walks(walks: Iterable[Walk]) -> list[Walk]:
    """Merge the messages whose pieces of paths (walkers) can be summed and sent on together, whatever their jobs.

    Otherwise each border between regions would split the walkers into ever more messages.
    """
    compatible = defaultdict(list)
    for walk in walks:
        kind_of_line = walk.walkers.lines.points.ndim  # of points, or of nodes
        form_count = walk.walkers.sums.values.shape[1]
        letters = None if walk.tip_letters is None else walk.tip_letters.tobytes()
        compatible[walk.is_new, kind_of_line, form_count, letters].append(walk)
    return [_merge(group) for group in compatible.values()]


def handle_walk(walk: Walk, shard: Shard, weights: Weights) -> Outbox:
    """Sum along some pieces of paths within this region. Return the totals of those that end, and forward the rest.

    Walking changes nothing in the region, so a repeated message only repeats an answer.
    """
    walkers = walk.walkers
    outbox: Outbox = []

    if walk.is_new:
        # A new walker first goes from its signpost to its first point, which may be in another region.
        walkers = walkers.seek_starts(shard)
        outbox += _forward(replace(walk, walkers=walkers), shard)
        starting_here = np.flatnonzero(walkers.corners >= 0)
        if not len(starting_here):
            return outbox
        walkers = replace(walkers.take(starting_here), signposts=None)
        walkers = walkers.with_potentials(1, shard, weights)

    walkers = walkers.advance(shard, weights, walk.tip_letters)
    ending_here = np.flatnonzero(walkers.corners >= 0)
    if len(ending_here):
        ended = walkers.take(ending_here).with_potentials(-1, shard, weights)
        outbox += _answer(walk, ended)
    return outbox + _forward(replace(walk, walkers=walkers, is_new=False), shard)


def _merge(walks: list[Walk]) -> Walk:
    """Merge messages that carry pieces of paths into one, and renumber the pieces for the combined list of jobs."""
    if len(walks) == 1:
        return walks[0]

    index_of_job: dict[tuple[int, int | str], int] = {}
    parts = []
    for walk in walks:
        new_index = np.array([index_of_job.setdefault((asker, job), len(index_of_job)) for asker, job in walk.jobs])
        old_index, piece = np.divmod(walk.walkers.pieces, JOB_PIECES)
        parts.append(replace(walk.walkers, pieces=new_index[old_index] * JOB_PIECES + piece))
    return replace(walks[0], jobs=list(index_of_job), walkers=Walkers.stacked(parts))


def _answer(walk: Walk, ended: Walkers) -> Outbox:
    """Send the totals along the pieces of paths that have ended to whoever asked, in one reply for each job."""
    outbox: Outbox = []
    rows_by_job = groups_of(ended.pieces // JOB_PIECES, len(walk.jobs))
    for (asker, job), rows in zip(walk.jobs, rows_by_job, strict=True):
        if len(rows):
            sums = ended.sums if len(rows) == len(ended.pieces) else ended.sums.take(rows)
            answer = WalkAnswer(ended.pieces[rows] % JOB_PIECES, sums, ended.rings[rows], ended.arc_lengths[rows])
            outbox.append((asker, Reply(job, answer)))
    return outbox


def _forward(walk: Walk, shard: Shard) -> Outbox:
    """Hand the paths that are leaving this region, with their sums so far, to the neighbours that they enter."""
    walkers = walk.walkers
    leaving = np.flatnonzero(walkers.corners < 0)
    exits = ~walkers.corners[leaving]
    neighbours, corners_there = shard.exits[exits].T

    outbox: Outbox = []
    for neighbour in np.unique(neighbours).tolist():
        goes_there = neighbours == neighbour
        forwarded = replace(walkers.take(leaving[goes_there]), corners=corners_there[goes_there])
        outbox.append((neighbour, _message_for(forwarded, walk)))
    return outbox


def _message_for(walkers: Walkers, walk: Walk) -> Walk:
    """Make a message to forward some of another message's pieces of paths, listing only the jobs they belong to."""
    if len(walk.jobs) == 1:
        return replace(walk, walkers=walkers)

    old_index, piece = np.divmod(walkers.pieces, JOB_PIECES)
    used, new_index = np.unique(old_index, return_inverse=True)
    jobs = [walk.jobs[index] for index in used.tolist()]
    return replace(walk, jobs=jobs, walkers=replace(walkers, pieces=new_index * JOB_PIECES + piece))
