"""Putting each mover's fixes in order.

A fix waits in a queue until its mover's watermark has passed it. The watermark trails the mover's newest fix by the
reordering window, and catches up with it once the mover falls silent. A fix that comes at or behind the watermark is
late, and takes another way: see `backlog`.
"""

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints, ranges
from ray_hodge.region.homes.requests import Verdict
from ray_hodge.region.homes.state.columns import Part, require, stored
from ray_hodge.region.homes.state.fixes import MoverFixes
from ray_hodge.region.homes.state.repeats import RecentFixes, is_among, keys_of_fixes
from ray_hodge.region.homes.state.roster import Keys, Roster


class Ordering(Part):
    """The queue of fixes that are stored but not yet summed.

    For each mover: the time of its last summed fix ≤ watermark ≤ newest. Its queued fixes lie after the first of
    these, up to the last, and have distinct times.
    """

    newest: Floats = stored(-np.inf)  # the latest time of any fix that was accepted
    watermark: Floats = stored(-np.inf)

    def __init__(self, roster: Roster, width: int, window: float) -> None:
        super().__init__()
        self._roster = roster
        self._window = window
        self.queue = MoverFixes.none(width)
        self.recent = RecentFixes()

    def clear(self, rows: Ints) -> None:
        super().clear(rows)
        self.queue = self.queue.without(rows)

    def begin(self, rows: Ints, times: Floats) -> None:
        """Let blank movers begin after some times, so that any earlier fix is late."""
        self.newest[rows] = times
        self.watermark[rows] = times

    def verdicts(self, fixes: MoverFixes) -> Ints:
        """Whether each new fix is accepted, repeated or late.

        Fixes that come together are not late against each other. Of those with one time, the first counts.
        """
        is_late = fixes.time <= self.watermark[fixes.row]
        verdicts = np.where(is_late, Verdict.LATE, Verdict.ACCEPTED)
        verdicts[self._is_repeated(fixes, is_late)] = Verdict.REPEATED
        return verdicts

    def accept(self, fixes: MoverFixes) -> None:
        """Queue fixes that are in time, and move their movers' watermarks on."""
        rows = fixes.row
        self.queue = MoverFixes.stacked([self.queue, fixes])
        np.maximum.at(self.newest, rows, fixes.time)
        just_before_window = np.nextafter(self.newest[rows] - self._window, -np.inf)
        self.release(rows, just_before_window)

    def insert(self, late: MoverFixes) -> None:
        """Queue late fixes that their movers have not been summed past, unless they are queued already."""
        is_queued = is_among(self.keys_of(late), self.keys_of(self.queue))
        self.queue = MoverFixes.stacked([self.queue, late.where(~is_queued)])

    def release(self, rows: Ints, times: Floats) -> None:
        """Stop holding some movers' fixes, up to a time for each."""
        self.watermark[rows] = np.maximum(self.watermark[rows], np.minimum(times, self.newest[rows]))

    def release_silent(self, silent_since: float) -> None:
        """Stop holding the fixes of the movers that have not been heard since some time."""
        rows = self.queue.row
        silent = rows[self._roster.heard[rows] <= silent_since]
        self.watermark[silent] = self.newest[silent]

    def ready(self) -> MoverFixes:
        """The queued fixes that may go on, in no order."""
        return self.queue.where(self.queue.time <= self.watermark[self.queue.row])

    def pop_summed(self, summed_until: Floats) -> MoverFixes:
        """Take the fixes out of the queue that have been summed, given the time of each mover's last."""
        is_summed = self.queue.time <= summed_until[self.queue.row]
        summed = self.queue.where(is_summed)
        self.queue = self.queue.where(~is_summed)
        return summed

    def is_in_window(self, fixes: MoverFixes) -> Bools:
        """Whether each fix would be in time if only newer fixes moved the watermark, and no silence or flush did."""
        return fixes.time >= self.newest[fixes.row] - self._window

    def keys_of(self, fixes: MoverFixes) -> Keys:
        return keys_of_fixes(self._roster.key[fixes.row], fixes.time)

    def check(self, summed_until: Floats) -> None:
        queue = self.queue
        require(summed_until <= self.watermark, "no fix beyond the watermark is summed")
        require(self.watermark <= self.newest, "the watermark trails the newest fix")
        require(self._roster.is_present[queue.row], "a queued fix has a mover")
        require(queue.time > summed_until[queue.row], "no queued fix has been summed")
        require(queue.time <= self.newest[queue.row], "no queued fix is beyond the newest")
        require(len(queue.distinct()) == len(queue), "no fix is queued twice")

    def _is_repeated(self, fixes: MoverFixes, is_late: Bools) -> Bools:
        keys = self.keys_of(fixes)
        newest = self.newest[fixes.row]
        _, first_copies = np.unique(keys, return_index=True)
        is_repeated = np.ones(len(keys), bool)
        is_repeated[first_copies] = False
        is_repeated |= fixes.time == newest

        may_be_queued = ~is_repeated & (fixes.time < newest)
        if may_be_queued.any():
            is_repeated[may_be_queued] = is_among(keys[may_be_queued], self.keys_of(self.queue))

        may_be_summed = ~is_repeated & is_late
        if may_be_summed.any():
            is_repeated[may_be_summed] = self.recent.holds(keys[may_be_summed])
        return is_repeated


def earliest_of_each(fixes: MoverFixes, most: int) -> MoverFixes:
    """Some fixes by mover and time. If they are too many, each mover's first is taken, then its second, and so on."""
    ordered = fixes.take(np.lexsort([fixes.time, fixes.row]))
    if len(ordered) <= most:
        return ordered
    _, counts = np.unique(ordered.row, return_counts=True)
    ranks = ranges(np.zeros_like(counts), counts)
    chosen = np.argsort(ranks, kind="stable")[:most]
    return ordered.take(np.sort(chosen))
