"""Joins the tables of live movers' state, and does what concerns a whole mover, such as adding or removing it."""

from collections.abc import Mapping

import numpy as np

from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.region.homes.journal import Journal, Retired, Snapshot
from ray_hodge.region.homes.settings import HomeSetup
from ray_hodge.region.homes.state.alarms import Alarms
from ray_hodge.region.homes.state.arrivals import Arrivals
from ray_hodge.region.homes.state.backlog import Backlog
from ray_hodge.region.homes.state.clocks import Clocks
from ray_hodge.region.homes.state.columns import Part, require
from ray_hodge.region.homes.state.history import History
from ray_hodge.region.homes.state.numbering import Numbering
from ray_hodge.region.homes.state.ordering import Ordering
from ray_hodge.region.homes.state.progress import Progress
from ray_hodge.region.homes.state.roster import Roster
from ray_hodge.region.homes.state.unsaved import Unsaved
from ray_hodge.trips.classifying.classifier import Classifier


class Movers:
    """All that a home holds in memory about its movers, as a set of tables in which each mover has the same row.

    A stored fix is in exactly one place: the queue or the backlog until it is summed, and the history afterwards.
    """

    def __init__(self, classifier: Classifier, setup: HomeSetup, journal: Journal) -> None:
        self.roster = Roster()
        self.progress = Progress(classifier, setup)
        self.ordering = Ordering(self.roster, self.progress.width, setup.spans.reorder)
        self.clocks = Clocks()
        self.backlog = Backlog(self.progress.width)
        self.history = History(self.roster, self.progress, journal, setup.spans)
        self.arrivals = Arrivals(self.roster, self.ordering, self.progress)
        self.numbering = Numbering()
        self.unsaved = Unsaved()
        self.idleness = Alarms()  # for --expire. Every mover has one, set no later than when it was last heard

        # The parts that a wrong clock spoils, and that a restart of the mover therefore clears.
        self._timed_parts: list[Part] = [
            self.ordering,
            self.clocks,
            self.backlog,
            self.history,
            *self.progress.parts,
            self.arrivals,
            self.arrivals.alarms,
        ]

        # The roster is last, as the others may need its names while they clear a row.
        self._parts = [*self._timed_parts, self.numbering, self.unsaved, self.idleness, self.roster]

    @property
    def pending(self) -> int:
        """The count of fixes that are stored, but whose effect on trips is still to come."""
        return len(self.ordering.queue) + self.backlog.pending + self.progress.rule.undecided_total

    def pending_of(self, row: int) -> int:
        """Count one mover's fixes that are stored, but whose effect on trips is still to come."""
        queued = np.count_nonzero(self.ordering.queue.row == row)
        late = np.count_nonzero(self.backlog.fixes.row == row)
        undecided = self.progress.rule.undecided(np.array([row]))[0]
        return int(queued + late + undecided)

    def admit(self, names: list[str], retired: Mapping[str, Retired], now: float) -> Ints:
        """Give rows to new movers with distinct names, and return the rows. Those in `retired` carry on from there."""
        needed = len(self.roster) + len(names)
        if needed > self.roster.capacity:
            for part in self._parts:
                part.grow(2 * needed)

        rows = self.roster.add(names, now)
        self.idleness.set(rows, self.roster.heard[rows])
        if retired:
            self._bring_back(retired)
        return rows

    def restart(self, rows: Ints, times: Floats) -> None:
        """Make movers begin afresh with no fix, each after a given time. Only their counts of trips go on."""
        for part in self._timed_parts:
            part.clear(rows)
        self._begin(rows, times, np.nan)

    def remove(self, rows: Ints) -> None:
        for part in self._parts:
            part.clear(rows)

    def snapshot(self, rows: Ints) -> Snapshot:
        """Copy all that is saved of some movers, as the stored columns of every part by name."""
        return {name: column for part in self._parts for name, column in part.snapshot(rows).items()}

    def restore(self, rows: Ints, snapshot: Snapshot, now: float) -> None:
        """Restore movers from their saved state, and note which wait to be summed again or to be presumed stopped."""
        for part in self._parts:
            part.restore(rows, snapshot)

        on_new_map = rows[self.backlog.adoption[rows] > 0]
        self.backlog.fall_behind(on_new_map, now)
        self.arrivals.watch(rows)

    def check(self) -> None:
        """Raise InvariantError unless every invariant holds. This looks at all movers, so only simulations call it."""
        self.roster.check()
        self.progress.check()
        self.ordering.check(self.progress.cleaning.time)
        self.clocks.check()
        self.backlog.check()
        self.history.check()
        self.arrivals.check()
        self.unsaved.check(self.roster.is_present)

        is_present = self.roster.is_present
        require(self.idleness.due[is_present] <= self.roster.heard[is_present], "every mover's idleness is watched")
        require(self.ordering.newest[~is_present] == -np.inf, "a free row is blank")
        require(is_present[self.backlog.behind], "a backlog has a mover")

    def _bring_back(self, retired: Mapping[str, Retired]) -> None:
        """Give newly admitted movers the last time, position and count of trips that they had when they expired."""
        rows = self.roster.rows_of(list(retired))
        nowhere = [np.nan] * self.progress.width
        times = np.array([mover.time for mover in retired.values()])
        positions = np.array([mover.position or nowhere for mover in retired.values()])
        trip_counts = np.array([mover.trips for mover in retired.values()])

        self._begin(rows, times, positions)
        self.numbering.raise_to(rows, trip_counts)
        self.clocks.forget_leaps(rows[np.isfinite(times)])

    def _begin(self, rows: Ints, times: Floats, positions: Floats | float) -> None:
        self.ordering.begin(rows, times)
        self.progress.cleaning.begin(rows, times, positions)
