"""Noticing that a trip under way has strayed, by comparing it with known trips from the same gate.

Both are looked at in sample points, each with a position and the running sums of the forms up to there. A sample point
matches a known trip if that passes within reach of it, with the same running sums to within an eighth of a turn. The
sums tell apart routes that share a street, which a corridor round the known trips could not.

A sample point that matches no known trip is a miss. A mover strays at its second miss in a row.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.base.kernels import compiled

MAX_SUM_DIFFERENCE = 1 / 8  # of a turn. Passing through a door or round a wall's end changes a sum by more
MISSES_TO_STRAY = 2  # in a row, after which a mover is straying

_UNITS_PER_TURN = 64  # in which the sums are stored, as whole numbers
_NO_TRIP = -1

# A cell's key holds its gate, its column and its row, so the cells of one column have keys in a row.
_GATE_STRIDE = 2**42
_COLUMN_STRIDE = 2**21
_ORIGIN_CELL = 2**20  # the column and the row of the origin
_MAX_CELLS_FROM_ORIGIN = _ORIGIN_CELL - 2  # which leaves room for the neighbouring cells


@dataclass(frozen=True)
class KnownTrips:
    """An index of points along example trips, for telling whether a trip under way still follows a known route.

    The points are sorted by their cell, in a grid that each source gate has to itself.
    """

    reach: Floats  # by gate: how near a match must be, which is also the cells' width. 0 if the gate is not watched
    cells: Ints  # of each point, as are the next three
    positions: Floats
    sums: NDArray[np.int16]
    trip: Ints
    route: Ints  # of each trip
    counted: Bools  # by route: the forms that count between its gates

    @classmethod
    def of(
        cls, reach: Floats, source: Ints, positions: Floats, h: Floats, trip: Ints, route: Ints, counted: Bools
    ) -> Self:
        """Index points along example trips, so that live trips can be checked against them for straying.

        Each point comes with its source gate, its position, its running sums and its trip.
        """
        cells = _cell_keys(reach, source, positions)
        order = np.argsort(cells, kind="stable")
        limits = np.iinfo(np.int16)
        sums = np.rint(_UNITS_PER_TURN * h[order]).clip(limits.min, limits.max).astype(np.int16)
        return cls(reach, cells[order], positions[order], sums, trip[order], route, counted)

    def find_strays(
        self, source: Ints, positions: Floats, h: Floats, leg: Ints, misses: Ints, leaves_out: bool = False
    ) -> tuple[Ints, Ints]:
        """Find where trips under way stray from every known route, by comparing points along them with example trips.

        `misses` has each leg's misses in a row before these points. Returns the first point at which each straying leg
        strays, and each leg's misses afterwards.

        With `leaves_out`, the legs are the known trips themselves, and each is compared only with the others.
        """
        ignored_trip = leg if leaves_out else np.full(len(leg), _NO_TRIP)
        is_miss = ~self._matches(source, positions, h, ignored_trip, matching_trips=np.zeros(0, bool))

        is_first_of_leg = np.diff(leg, prepend=-1) != 0
        is_last_of_leg = np.diff(leg, append=-1) != 0
        follows_miss = np.where(is_first_of_leg, misses[leg] > 0, np.roll(is_miss, 1))
        repeated_misses = np.flatnonzero(is_miss & follows_miss)

        misses_after = misses.copy()
        misses_after[leg[is_last_of_leg]] = np.where(is_miss[is_last_of_leg], 1, 0)
        misses_after[leg[repeated_misses]] = MISSES_TO_STRAY

        _, first_of_each_leg = np.unique(leg[repeated_misses], return_index=True)
        return repeated_misses[first_of_each_leg], misses_after

    def shares(self, source: int, position: Floats, h: Floats) -> Floats:
        """Estimate which route a mover is on, as each route's fraction of the example trips that got here the same way.

        All shares are 0 if no trip matches.
        """
        matching_trips = np.zeros(len(self.route), bool)
        if self.reach[source]:
            self._matches(np.array([source]), position[None], h[None], np.array([_NO_TRIP]), matching_trips)
        counts = np.bincount(self.route[matching_trips], minlength=len(self.counted))
        return counts / max(matching_trips.sum(), 1)

    def _matches(self, source: Ints, positions: Floats, h: Floats, ignored_trip: Ints, matching_trips: Bools) -> Bools:
        """Tell whether each point of a trip is on a known route: near an example trip that passed the obstacles alike.

        Each point may have one example trip to ignore.

        Unless `matching_trips` is empty, every known trip that matches is marked in it.
        """
        has_match = np.zeros(len(source), bool)
        _find_matches(
            known_cells=self.cells,
            known_positions=self.positions,
            known_sums=self.sums,
            known_trip=self.trip,
            route=self.route,
            counted=self.counted,
            cells=_cell_keys(self.reach, source, positions),
            reach=self.reach[source],
            positions=positions,
            sums=_UNITS_PER_TURN * h,
            ignored_trip=ignored_trip,
            has_match=has_match,
            matching_trips=matching_trips,
        )
        return has_match


def _cell_keys(reach: Floats, source: Ints, positions: Floats) -> Ints:
    """Find the grid cell of each position, as a key under which nearby points of example trips are looked up.

    Each source gate has its own grid, whose cells are one `reach` wide.

    Positions beyond a million cells from the origin share the outermost cells, which only costs time.
    """
    cells = np.floor(positions[:, :2] / reach[source, None])
    cells = cells.clip(-_MAX_CELLS_FROM_ORIGIN, _MAX_CELLS_FROM_ORIGIN)
    column, row = (cells.astype(np.int64) + _ORIGIN_CELL).T
    return source * _GATE_STRIDE + column * _COLUMN_STRIDE + row


@compiled
def _find_matches(
    known_cells: Ints,
    known_positions: Floats,
    known_sums: NDArray[np.int16],
    known_trip: Ints,
    route: Ints,
    counted: Bools,
    cells: Ints,
    reach: Floats,
    positions: Floats,
    sums: Floats,
    ignored_trip: Ints,
    has_match: Bools,
    matching_trips: Bools,
) -> None:
    """Mark in `has_match` each point of a trip that is near an example trip which passed the obstacles the same way.

    The nine grid cells round each point are searched.

    If `matching_trips` is empty, a search ends at its first match. Otherwise every trip that matches is marked there.
    """
    needs_all_matches = len(matching_trips) > 0
    for sample in range(len(positions)):
        # Its own cell comes first, where a match is likeliest. Then come three columns of three cells each.
        for column_shift, row_radius in ((0, 0), (0, 1), (-1, 1), (1, 1)):
            middle_cell = cells[sample] + column_shift * _COLUMN_STRIDE
            first_point = np.searchsorted(known_cells, middle_cell - row_radius)
            stop_point = np.searchsorted(known_cells, middle_cell + row_radius + 1)

            for point in range(first_point, stop_point):
                squared_distance = 0.0
                for axis in range(3):
                    squared_distance += (known_positions[point, axis] - positions[sample, axis]) ** 2
                agrees = squared_distance <= reach[sample] ** 2 and known_trip[point] != ignored_trip[sample]

                form = 0
                while agrees and form < known_sums.shape[1]:
                    is_near = abs(known_sums[point, form] - sums[sample, form]) < _UNITS_PER_TURN * MAX_SUM_DIFFERENCE
                    agrees = is_near or not counted[route[known_trip[point]], form]
                    form += 1

                if agrees:
                    has_match[sample] = True
                    if not needs_all_matches:
                        break
                    matching_trips[known_trip[point]] = True

            if has_match[sample] and not needs_all_matches:
                break
