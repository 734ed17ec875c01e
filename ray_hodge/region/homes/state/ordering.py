"""Puts each mover's fixes in order of time, by holding them briefly in a queue.

A fix waits until its mover's watermark has reached it. The watermark is the time up to which no more fixes are
expected. It trails the mover's newest fix by the reordering window, and catches up with that fix once the mover falls
silent. With a window of 3 seconds:

    fix times    10   12   |   13   15   16         the watermark, |, is just before 16 - 3
                 ready         held

A fix for time 14 would still be accepted here. One that comes at or behind the watermark is late, and takes another
way: see `backlog`.
"""

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints, ranges
from ray_hodge.region.homes.requests import Verdict
from ray_hodge.region.homes.state.columns import Part, require, stored
from ray_hodge.region.homes.state.fixes import MoverFixes
from ray_hodge.region.homes.state.repeats import RecentFixes, is_among, keys_of_fixes
from ray_hodge.region.homes.state.roster import Keys, Roster


class Ordering(Part):
    """Queues the fixes that are stored but not yet summed, and releases each once no earlier fix is expected.

    For each mover, the time of its last summed fix ≤ watermark ≤ newest. Its queued fixes are later than its last
    summed fix, are no later than `newest`, and have distinct times.
    """

    newest: Floats = stored(-np.inf)  # the latest time of any fix that was accepted
    watermark: Floats = stored(-np.inf)  # queued fixes up to this time are ready, and new ones up to it are late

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
        """Give new or restarted movers a starting time, so that any fix up to that time counts as late."""
        self.newest[rows] = times
        self.watermark[rows] = times

    def verdicts(self, fixes: MoverFixes) -> Ints:
        """Judge each new fix as accepted, repeated or late, changing no state.

        Fixes that come together are not late against each other. Of a mover's fixes with one time, the first counts.
        """
        is_late = fixes.time <= self.watermark[fixes.row]
        verdicts = np.where(is_late, Verdict.LATE, Verdict.ACCEPTED)
        verdicts[self._is_repeated(fixes, is_late)] = Verdict.REPEATED
        return verdicts

    def accept(self, fixes: MoverFixes) -> None:
        """Queue fixes that have come in time, and advance the time up to which their movers expect no more fixes."""
        rows = fixes.row
        self.queue = MoverFixes.stacked([self.queue, fixes])
        np.maximum.at(self.newest, rows, fixes.time)
        just_before_window = np.nextafter(self.newest[rows] - self._window, -np.inf)
        self.release(rows, just_before_window)

    def insert(self, late: MoverFixes) -> None:
        """Queue late fixes that still follow their mover's last summed fix, unless they are queued already."""
        is_queued = is_among(self.keys_of(late), self.keys_of(self.queue))
        self.queue = MoverFixes.stacked([self.queue, late.where(~is_queued)])

    def release(self, rows: Ints, times: Floats) -> None:
        """Stop waiting for out-of-order fixes up to a time for each mover, so that its queued ones can be summed.

        That time becomes its watermark.
        """
        self.watermark[rows] = np.maximum(self.watermark[rows], np.minimum(times, self.newest[rows]))

    def release_silent(self, silent_since: float) -> None:
        """Make all the queued fixes ready for each mover that has not been heard since a given time."""
        rows = self.queue.row
        silent = rows[self._roster.heard[rows] <= silent_since]
        self.watermark[silent] = self.newest[silent]

    def ready(self) -> MoverFixes:
        """Return the queued fixes that are no longer held back for reordering, in no particular order."""
        return self.queue.where(self.queue.time <= self.watermark[self.queue.row])

    def pop_summed(self, summed_until: Floats) -> MoverFixes:
        """Remove and return the queued fixes that have been summed, given the time of every mover's last summed fix."""
        is_summed = self.queue.time <= summed_until[self.queue.row]
        summed = self.queue.where(is_summed)
        self.queue = self.queue.where(~is_summed)
        return summed

    def is_in_window(self, fixes: MoverFixes) -> Bools:
        """Say of each fix whether it lies within the reordering window of its mover's newest fix.

        Such a fix can be late only because a silence or a flush has moved the watermark.
        """
        return fixes.time >= self.newest[fixes.row] - self._window

    def keys_of(self, fixes: MoverFixes) -> Keys:
        """Hash each fix's mover and time to a key, by which a repeat of the fix is recognised."""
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
        """Say of each new fix whether its mover has sent that time before: in this batch, in the queue, or lately."""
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


def earliest_fixes(fixes: MoverFixes, max_count: int) -> MoverFixes:
    """Choose at most `max_count` fixes, fairly among the movers, and sort them by mover and time.

    If there are too many, each mover's first is taken, then its second, and so on.
    """
    ordered = fixes.take(np.lexsort([fixes.time, fixes.row]))
    if len(ordered) <= max_count:
        return ordered

    _, counts = np.unique(ordered.row, return_counts=True)
    rank_within_mover = ranges(np.zeros_like(counts), counts)
    chosen = np.argsort(rank_within_mover, kind="stable")[:max_count]
    return ordered.take(np.sort(chosen))
