"""Flushing a home: letting the fixes that it holds now go on, so that a gateway can wait until they are summed."""

import numpy as np

from ray_hodge.region.homes.requests import FlushMarks
from ray_hodge.region.homes.state.movers import Movers
from ray_hodge.region.homes.state.roster import ABSENT


def newest_pending(movers: Movers) -> FlushMarks:
    """The time of the newest fix of each mover that has anything pending."""
    pending = [movers.ordering.queue.row, movers.backlog.behind, movers.arrivals.undecided_movers()]
    rows = np.unique(np.concatenate(pending))
    return FlushMarks(movers.roster.names_of(rows), movers.ordering.newest[rows])


def release(movers: Movers, newest: FlushMarks) -> FlushMarks:
    """Let the fixes up to some times go on. Returns those of the times that still have anything pending."""
    rows = movers.roster.rows_of(newest.names)
    is_present = rows != ABSENT  # a mover expires only with nothing pending
    rows = rows[is_present]
    times = np.minimum(newest.times[is_present], movers.ordering.newest[rows])
    movers.ordering.release(rows, times)
    movers.arrivals.flush(rows, times)
    movers.backlog.hurry(rows)

    summed_until = movers.progress.cleaning.time[rows]
    is_undecided = (summed_until == times) & (movers.progress.rule.undecided(rows) > 0)
    is_queued = (summed_until < times) & np.isin(rows, movers.ordering.queue.row)
    is_pending = is_queued | is_undecided | movers.backlog.is_behind(rows)
    return FlushMarks(movers.roster.names_of(rows[is_pending]), times[is_pending])


def is_settled(movers: Movers, silent_since: float) -> bool:
    """Whether every fix that is not held has been summed."""
    movers.ordering.release_silent(silent_since)
    is_any_due = len(movers.ordering.ready()) or len(movers.backlog.behind) or len(movers.arrivals.due(silent_since))
    return not is_any_due
