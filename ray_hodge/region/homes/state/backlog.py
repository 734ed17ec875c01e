"""The backlog: late fixes that are yet to count, and the movers whose tracks must first be summed again (replayed).

A fix is late if it comes after its mover's watermark has passed its time, as when a device leaves a tunnel and sends
what it had buffered. The mover may have been summed beyond it, so it cannot simply join the queue. It waits here until
a replay sums the track again with the fix in its place. Late fixes tend to come in runs, and waiting lets one replay
serve them all.

A mover is behind while it needs a replay: because it has late fixes here, or because the home has adopted a new map. A
mover that is behind does not advance through its new fixes. A late fix is settled once a replay has dealt with it,
whether or not it could count.
"""

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.region.homes.state.columns import Part, require, stored, transient
from ray_hodge.region.homes.state.fixes import MoverFixes

# The values of a mover's `adoption`, other than 0.
ADOPTED = 1  # its sums were made on another map
ADOPTED_MID_TRIP = 2  # the same, and it had a trip under way there


class Backlog(Part):
    """Holds late fixes until their tracks are summed again with them (a replay), and knows which movers wait for that.

    Each late fix has a serial number, which rises in the order in which they came. A late fix is in the backlog if and
    only if its serial is beyond its mover's `settled_serial`, so a restart can tell which of the journal's late fixes
    are done with.
    """

    settled_serial: Ints = stored(0)  # its late fixes up to this serial are settled
    adoption: Ints = stored(0)  # ADOPTED or ADOPTED_MID_TRIP until it has been replayed on this map, and else 0
    behind_since: Floats = transient(np.inf)  # by the home's clock. Infinite unless the mover is among `behind`

    def __init__(self, width: int) -> None:
        super().__init__()
        self.fixes = MoverFixes.none(width)  # in the order in which they came
        self.serials = np.empty(0, np.int64)  # of each of the fixes
        self.behind = np.empty(0, np.int64)  # the movers that have late fixes or an adoption, in ascending order

    @property
    def pending(self) -> int:
        """The count of late fixes yet to be fitted into their tracks, plus that of movers to sum again on a new map."""
        return len(self.fixes) + int(np.count_nonzero(self.adoption[self.behind]))

    @property
    def is_adopting(self) -> bool:
        """Whether some mover's track was summed on an earlier map, and has yet to be summed on the present one."""
        return bool(self.adoption[self.behind].any())

    def is_behind(self, rows: Ints) -> Bools:
        """Say of each mover whether its track is waiting to be summed again, for late fixes or for a new map."""
        return self.behind_since[rows] < np.inf

    def add(self, fixes: MoverFixes, serials: Ints, now: float) -> None:
        self.fixes = MoverFixes.stacked([self.fixes, fixes])
        self.serials = np.concatenate([self.serials, serials])
        self.fall_behind(fixes.row, now)

    def fall_behind(self, rows: Ints, now: float) -> None:
        """Mark movers' tracks as waiting to be summed again since a given time, unless they have waited for longer."""
        self.behind_since[rows] = np.minimum(self.behind_since[rows], now)
        self.behind = np.union1d(self.behind, rows)

    def make_due(self, rows: Ints) -> None:
        """End the delay for any of the given movers whose tracks are waiting to be summed again, as for late fixes."""
        self.behind_since[rows[self.is_behind(rows)]] = -np.inf

    def settle(self, rows: Ints, last_serial: int) -> None:
        """Drop the late fixes that have now been dealt with by summing their movers' tracks again.

        They are those up to the last serial number that the replay had.

        A mover that has sent more late fixes since then stays behind.
        """
        self.settled_serial[rows] = np.maximum(self.settled_serial[rows], last_serial)
        self.adoption[rows] = 0
        self._keep(self.serials > self.settled_serial[self.fixes.row])

        caught_up = np.setdiff1d(rows, self.fixes.row)
        self.behind_since[caught_up] = np.inf
        self.behind = np.setdiff1d(self.behind, caught_up)

    def clear(self, rows: Ints) -> None:
        super().clear(rows)
        self._keep(~np.isin(self.fixes.row, rows))
        self.behind = np.setdiff1d(self.behind, rows)

    def check(self) -> None:
        expected = np.union1d(self.fixes.row, np.flatnonzero(self.adoption))
        require(np.array_equal(self.behind, expected), "a mover is behind if it has late fixes or an adoption")
        with_time = np.flatnonzero(self.behind_since < np.inf)
        require(np.array_equal(self.behind, with_time), "it is known since when")
        require(self.serials > self.settled_serial[self.fixes.row], "no fix in the backlog is settled")

    def _keep(self, is_kept: Bools) -> None:
        self.fixes = self.fixes.where(is_kept)
        self.serials = self.serials[is_kept]
