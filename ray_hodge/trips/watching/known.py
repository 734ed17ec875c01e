"""Known trips, against which a trip under way is compared.

A place matches a known trip from the same gate that passes within reach of it, with the same running sums there to
within an eighth of a turn. The sums tell apart routes that share a street, which a corridor cannot.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.base.kernels import compiled

AGREEMENT = 1 / 8  # of a turn. Passing through a door or round a wall's end changes a sum by more
MISSES = 2  # in a row, after which a target is straying
_TURN = 64  # the stored sums are whole numbers, with so many to a turn
_GATE_STRIDE, _COLUMN_STRIDE = 2**42, 2**21


@dataclass(frozen=True)
class KnownTrips:
    """Points along the trips, in the order of their cells in a grid for each gate."""

    reach: Floats  # by gate; 0 if its trips are not watched
    cells: Ints
    places: Floats
    sums: NDArray[np.int16]
    trip: Ints
    route: Ints  # of each trip
    counted: Bools  # by route: the forms that count between its gates

    @classmethod
    def of(
        cls, reach: Floats, source: Ints, places: Floats, h: Floats, trip: Ints, route: Ints, counted: Bools
    ) -> Self:
        order = np.argsort(cells := _cells(reach, source, places), kind="stable")
        sums = np.rint(_TURN * h[order]).clip(-(2**15), 2**15 - 1).astype(np.int16)
        return cls(reach, cells[order], places[order], sums, trip[order], route, counted)

    def strays(
        self, source: Ints, places: Floats, h: Floats, leg: Ints, misses: Ints, leaves_out: bool = False
    ) -> tuple[Ints, Ints]:
        """The probe at which each of some legs strays; and each leg's misses in a row, given those before.

        With `leaves_out`, the legs are the known trips themselves, and each is compared with the others.
        """
        missed = ~self._matches(source, places, h, leg if leaves_out else np.full(len(leg), -1), np.zeros(0, bool))
        is_first, is_last = np.diff(leg, prepend=-1) != 0, np.diff(leg, append=-1) != 0
        again = np.flatnonzero(missed & np.where(is_first, misses[leg] > 0, np.roll(missed, 1)))
        misses = misses.copy()
        misses[leg[is_last]], misses[leg[again]] = missed[is_last], MISSES
        return again[np.unique(leg[again], return_index=True)[1]], misses

    def shares(self, source: int, place: Floats, h: Floats) -> Floats:
        """Each route's share of the trips that match one place, or zeros if none does."""
        voters = np.zeros(len(self.route), bool)
        if self.reach[source]:
            self._matches(np.array([source]), place[None], h[None], np.array([-1]), voters)
        return np.bincount(self.route[voters], minlength=len(self.counted)) / max(voters.sum(), 1)

    def _matches(self, source: Ints, places: Floats, h: Floats, own: Ints, voters: Bools) -> Bools:
        found = np.zeros(len(source), bool)
        known = self.cells, self.places, self.sums, self.trip, self.route, self.counted
        _match(*known, _cells(self.reach, source, places), self.reach[source], places, _TURN * h, own, found, voters)
        return found


def _cells(reach: Floats, source: Ints, places: Floats) -> Ints:
    """Cells are as wide as the reach. Those beyond a million from the origin are shared, which only costs time."""
    column, row = (np.floor(places[:, :2] / reach[source, None]).clip(2 - 2**20, 2**20 - 2).astype(np.int64) + 2**20).T
    return source * _GATE_STRIDE + column * _COLUMN_STRIDE + row


@compiled
def _match(
    cells: Ints,
    places: Floats,
    sums: NDArray[np.int16],
    trip: Ints,
    route: Ints,
    counted: Bools,
    asked_cells: Ints,
    reach: Floats,
    asked: Floats,
    asked_sums: Floats,
    own: Ints,
    found: Bools,
    voters: Bools,
) -> None:
    """Find whether each asked place has a match. If there is room for voters, mark every trip that matches."""
    for probe in range(len(asked)):
        for columns, rows in ((0, 0), (0, 1), (-1, 1), (1, 1)):  # its own cell first, where a match is likeliest
            middle = asked_cells[probe] + columns * _COLUMN_STRIDE
            for point in range(np.searchsorted(cells, middle - rows), np.searchsorted(cells, middle + rows + 1)):
                square = 0.0
                for axis in range(3):
                    square += (places[point, axis] - asked[probe, axis]) ** 2
                agrees, form = square <= reach[probe] ** 2 and trip[point] != own[probe], 0
                while agrees and form < sums.shape[1]:
                    is_near = abs(sums[point, form] - asked_sums[probe, form]) < _TURN * AGREEMENT
                    agrees, form = is_near or not counted[route[trip[point]], form], form + 1
                if agrees:
                    found[probe] = True
                    if not len(voters):
                        break
                    voters[trip[point]] = True
            if found[probe] and not len(voters):
                break
