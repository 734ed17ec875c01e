"""Decides when a mover that is arriving at a gate is presumed to have stopped there, though no fix has shown it.

The trip rule ends a trip once the mover has stayed in a gate for the gate's `min_stop`. Until a fix shows whether it
stays or leaves, its fixes since it entered are undecided. But a vehicle that parks often stops sending, so that fix may
never come.

So a stop is presumed once the mover has been silent for `min_stop`, or when a flush asks for all that can be known. Its
trip is then reported. The presumption is kept apart from the rule's own decision, so the mover's next fixes may still
correct it.
"""

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.region.homes.state.alarms import Alarms
from ray_hodge.region.homes.state.columns import Part, require, transient
from ray_hodge.region.homes.state.ordering import Ordering
from ray_hodge.region.homes.state.progress import Progress
from ray_hodge.region.homes.state.roster import Roster


class Arrivals(Part):
    """Finds the movers that are arriving at a gate and have been silent so long that a stop should be presumed.

    Each mover with undecided fixes has an alarm, which rings no later than its presumption is due.
    """

    flushed_time: Floats = transient(-np.inf)  # of the last fix that a flush has asked about

    def __init__(self, roster: Roster, ordering: Ordering, progress: Progress) -> None:
        super().__init__()
        self._roster = roster
        self._ordering = ordering
        self._progress = progress
        self.alarms = Alarms()

    def watch(self, rows: Ints) -> None:
        """Start a timer for each mover arriving at a gate, so that a stop is presumed if it stays silent.

        The movers are distinct, and only those with undecided fixes get one.

        It must be called whenever a mover's progress has changed.
        """
        rows = self._undecided(rows)
        self.alarms.set(rows, self._deadlines(rows))

    def flush(self, rows: Ints, times: Floats) -> None:
        """Note that a caller wants each mover's trips up to a time now (a flush), so a stop is presumed at once."""
        self.flushed_time[rows] = times
        self.watch(rows)

    def is_flushed(self, rows: Ints, times: Floats) -> Bools:
        """Say of each mover whether a caller has asked for immediate results (a flush) up to exactly the given time."""
        return self.flushed_time[rows] == times

    def due(self, silent_since: float) -> Ints:
        """Find the movers that have been silent at a gate for long enough to be presumed to have stopped there.

        Each stays due until a wave has advanced it.
        """
        rows = self._undecided(self.alarms.pop_due(silent_since))
        deadlines = self._deadlines(rows)
        self.alarms.set(rows, deadlines)

        # A later fix in the queue may yet decide the matter, but a flush does not wait for that.
        last_times = self._progress.cleaning.time[rows]
        has_no_later_fix = last_times == self._ordering.newest[rows]
        may_be_presumed = has_no_later_fix | self.is_flushed(rows, last_times)
        return rows[(deadlines <= silent_since) & may_be_presumed]

    def undecided_movers(self) -> Ints:
        """Return all the movers that have fixes waiting to show whether they stop at a gate."""
        return self._undecided(self.alarms.waiting())

    def check(self) -> None:
        rows = self._undecided(np.flatnonzero(self._roster.is_present))
        require(self.alarms.due[rows] <= self._deadlines(rows), "an undecided mover's alarm rings in time")

    def _undecided(self, rows: Ints) -> Ints:
        return rows[self._progress.rule.undecided(rows) > 0]

    def _deadlines(self, rows: Ints) -> Floats:
        """Return when each mover that is silent at a gate may be presumed to have stopped, by the home's clock.

        After a flush, it is at once.
        """
        is_flushed = self.is_flushed(rows, self._progress.cleaning.time[rows])
        end_of_silence = self._roster.heard[rows] + self._progress.rule.min_stop(rows)
        return np.where(is_flushed, -np.inf, end_of_silence)
