"""The backlog: late fixes that are yet to count, and the movers that must be replayed before they go on."""

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.region.homes.state.columns import Part, require, stored, transient
from ray_hodge.region.homes.state.fixes import MoverFixes

ADOPTED = 1  # its sums were made on another map
ADOPTED_MID_TRIP = 2  # the same, and it had a trip under way there


class Backlog(Part):
    """Late fixes in the order in which they came.

    Each has a serial number, which never falls. A late fix is in the backlog if and only if its serial is beyond its
    mover's `settled_serial`, so a restart can tell which of the journal's late fixes are done with.
    """

    settled_serial: Ints = stored(0)
    adoption: Ints = stored(0)  # 0 once it has been replayed on this map
    behind_since: Floats = transient(np.inf)  # by the home's clock. Infinite unless the mover is among `behind`

    def __init__(self, width: int) -> None:
        super().__init__()
        self.fixes = MoverFixes.none(width)
        self.serials = np.empty(0, np.int64)
        self.behind = np.empty(0, np.int64)  # the movers that have late fixes or an adoption, in ascending order

    @property
    def pending(self) -> int:
        """The count of late fixes, and of movers that have yet to be replayed on a new map."""
        return len(self.fixes) + int(np.count_nonzero(self.adoption[self.behind]))

    @property
    def is_adopting(self) -> bool:
        """Whether some mover has yet to be replayed on this map."""
        return bool(self.adoption[self.behind].any())

    def is_behind(self, rows: Ints) -> Bools:
        return self.behind_since[rows] < np.inf

    def add(self, fixes: MoverFixes, serials: Ints, now: float) -> None:
        self.fixes = MoverFixes.stacked([self.fixes, fixes])
        self.serials = np.concatenate([self.serials, serials])
        self.fall_behind(fixes.row, now)

    def fall_behind(self, rows: Ints, now: float) -> None:
        self.behind_since[rows] = np.minimum(self.behind_since[rows], now)
        self.behind = np.union1d(self.behind, rows)

    def hurry(self, rows: Ints) -> None:
        """Make those of some movers that are behind due for their replay at once."""
        self.behind_since[rows[self.is_behind(rows)]] = -np.inf

    def settle(self, rows: Ints, last_serial: int) -> None:
        """Note that some movers have been replayed, with their late fixes up to a serial. More may have come since."""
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
        require(np.array_equal(self.behind, np.flatnonzero(self.behind_since < np.inf)), "it is known since when")
        require(self.serials > self.settled_serial[self.fixes.row], "no fix in the backlog is settled")

    def _keep(self, is_kept: Bools) -> None:
        self.fixes = self.fixes.where(is_kept)
        self.serials = self.serials[is_kept]
