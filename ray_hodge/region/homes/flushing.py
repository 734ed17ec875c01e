"""A region's side of a flush, by which a gateway waits until all live fixes stored so far have been processed.

A home normally holds fixes back, in case earlier ones are still on their way. A flush ends that wait, but only for the
fixes that were there when it began. So the gateway first asks for marks: the time of each mover's newest fix. It then
sends the marks back again and again. Each time, the home releases the fixes up to them, and returns the marks that are
not yet reached.
"""

import numpy as np

from ray_hodge.region.homes.requests import FlushMarks
from ray_hodge.region.homes.state.movers import Movers
from ray_hodge.region.homes.state.roster import ABSENT


def newest_pending(movers: Movers) -> FlushMarks:
    """Return what a flush of pending fixes must wait for: the newest fix's time for each mover that has any."""
    pending = [movers.ordering.queue.row, movers.backlog.behind, movers.arrivals.undecided_movers()]
    rows = np.unique(np.concatenate(pending))
    return FlushMarks(movers.roster.names_of(rows), movers.ordering.newest[rows])


def release(movers: Movers, marks: FlushMarks) -> FlushMarks:
    """Stop holding fixes back for reordering, up to each mover's time in `marks`, so that a flush can finish.

    Returns the marks that processing has not yet reached.
    """
    rows = movers.roster.rows_of(marks.names)
    is_present = rows != ABSENT  # a mover expires only with nothing pending
    rows = rows[is_present]
    times = np.minimum(marks.times[is_present], movers.ordering.newest[rows])

    movers.ordering.release(rows, times)
    movers.arrivals.flush(rows, times)
    movers.backlog.make_due(rows)

    summed_until = movers.progress.cleaning.time[rows]
    is_undecided = (summed_until == times) & (movers.progress.rule.undecided(rows) > 0)
    is_queued = (summed_until < times) & np.isin(rows, movers.ordering.queue.row)
    is_pending = is_queued | is_undecided | movers.backlog.is_behind(rows)
    return FlushMarks(movers.roster.names_of(rows[is_pending]), times[is_pending])


def is_settled(movers: Movers, silent_since: float) -> bool:
    """Say whether live processing has caught up with every fix that is not being held back for reordering.

    The held fixes of silent movers are released first.
    """
    movers.ordering.release_silent(silent_since)
    if len(movers.ordering.ready()) or len(movers.backlog.behind):
        return False
    return len(movers.arrivals.due(silent_since)) == 0
