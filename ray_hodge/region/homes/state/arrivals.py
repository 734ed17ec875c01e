"""Deciding when a mover that is arriving at a gate is presumed to have stopped there, though no fix has shown it.

That is when it has been silent for the gate's `min_stop`, or when a flush asks for all that can be known. Its trip is
then reported. The presumption is kept apart from the rule's own decision, so its next fixes may still correct it.
"""

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.region.homes.state.alarms import Alarms
from ray_hodge.region.homes.state.columns import Part, require, transient
from ray_hodge.region.homes.state.ordering import Ordering
from ray_hodge.region.homes.state.progress import Progress
from ray_hodge.region.homes.state.roster import Roster


class Arrivals(Part):
    """Keeps an alarm for each mover that has undecided fixes, which rings no later than its presumption is due."""

    flushed_time: Floats = transient(-np.inf)  # of the last fix that a flush has asked about

    def __init__(self, roster: Roster, ordering: Ordering, progress: Progress) -> None:
        super().__init__()
        self._roster = roster
        self._ordering = ordering
        self._progress = progress
        self.alarms = Alarms()

    def watch(self, rows: Ints) -> None:
        """Set the alarms of some distinct movers that have moved on, or whose presumption has not been reported."""
        rows = self._undecided(rows)
        self.alarms.set(rows, self._deadlines(rows))

    def flush(self, rows: Ints, times: Floats) -> None:
        """Presume that some movers' tracks end at some times."""
        self.flushed_time[rows] = times
        self.watch(rows)

    def is_flushed(self, rows: Ints, times: Floats) -> Bools:
        return self.flushed_time[rows] == times

    def due(self, silent_since: float) -> Ints:
        """The movers that are now presumed to have stopped. Each stays due until it has moved on."""
        rows = self._undecided(self.alarms.pop_due(silent_since))
        deadlines = self._deadlines(rows)
        self.alarms.set(rows, deadlines)
        time = self._progress.cleaning.time[rows]
        has_no_later_fix = time == self._ordering.newest[rows]
        return rows[(deadlines <= silent_since) & (has_no_later_fix | self.is_flushed(rows, time))]

    def undecided_movers(self) -> Ints:
        """All the movers that have undecided fixes."""
        return self._undecided(self.alarms.waiting())

    def check(self) -> None:
        rows = self._undecided(np.flatnonzero(self._roster.is_present))
        require(self.alarms.due[rows] <= self._deadlines(rows), "an undecided mover's alarm rings in time")

    def _undecided(self, rows: Ints) -> Ints:
        return rows[self._progress.rule.undecided(rows) > 0]

    def _deadlines(self, rows: Ints) -> Floats:
        is_flushed = self.is_flushed(rows, self._progress.cleaning.time[rows])
        return np.where(is_flushed, -np.inf, self._roster.heard[rows] + self._progress.rule.min_stop(rows))
