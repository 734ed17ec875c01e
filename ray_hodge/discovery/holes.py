"""Holes in the traffic between one pair of gates: discs that trips pass on both sides and keep out of."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines
from ray_hodge.base.kernels import compiled
from ray_hodge.discovery.evidence import surprise
from ray_hodge.discovery.grid import Grid, turns_about
from ray_hodge.discovery.journeys import diagonals

MOST_HOLES = 24  # of one pair
LEAST_SIDE = 3  # trips
# Radii, as shares of the median trip's size.
_RADII = 0.01 * 2 ** (np.arange(28) / 4)
_WIDE, _FAINT = 0.05, 0.02  # from here on: less evidence will do; and a disc that no trip enters is a difference
_EVIDENCE, _WIDE_EVIDENCE = 8.0, 5.0
_LOOKS = 1, 2, 4, 6  # how many radii further out to compare with
_ENTERING = 0.1  # of the smaller side, at most: gaps and wild fixes cut across anything
_STRAYING = 0.01  # the same for a verge, of the larger side
_MAIN_SHARE = 0.03  # of the trips, that a hole must newly part to count by default


@dataclass(frozen=True)
class Hole:
    centre: Floats
    radius: float
    is_main: bool  # it counts at the default detail
    turns: Ints  # of each trip
    is_clear: Bools  # whether each trip keeps out of it


def holes_between(trips: Lines, ground: Callable[[Floats], tuple[Bools, Bools]], given: Floats) -> list[Hole]:
    """Rank the holes among trips that share their ends. The main ones come first.

    `ground` tells which points lie in real obstacles, which need no evidence, and which can be no holes.
    `given` are points that count already.
    """
    size = float(np.median(diagonals(trips)))
    grid, is_loop = Grid.under(trips), bool((trips.first[0] == trips.last[0]).all())
    counts = _counts_by_side(grid.turns, grid.distances, (size * _RADII).astype(np.float32), is_loop)
    is_solid, is_barred = ground(grid.centres)
    forks, verges = (radius * size * ~is_barred for radius in _proven_radii(counts, is_solid, is_loop))
    empty = grid.distances.min(axis=0).astype(float) * ~is_barred

    picker = _Picker(grid, is_loop, [turns_about(point, trips) for point in given])
    picker.pick(forks, max(LEAST_SIDE, _MAIN_SHARE * len(trips)), is_main=True)
    if picker.holes:  # only traffic that keeps to routes can have strays
        picker.pick(verges, LEAST_SIDE, is_main=True)
    picker.pick(np.maximum(forks, empty * (empty >= _FAINT * size)), 1, is_main=False)
    return picker.holes


class _Picker:
    """Picks holes one by one, and keeps track of the groups into which they have parted the trips."""

    def __init__(self, grid: Grid, is_loop: bool, given: list[Ints]) -> None:
        self.holes: list[Hole] = []
        self._grid, self._trips = grid, len(grid.turns)
        # Staying at home is one more way to make a round trip, which a loop must be told from.
        self._at_home = (0, self._trips if is_loop else 0)
        self._groups = np.zeros(self._trips + self._at_home[1], np.int64)
        self._is_clear = np.ones(len(self._groups), bool)  # of all holes so far. The others' sides are chance
        for turns in given:
            self._part(np.pad(turns, self._at_home))

    def pick(self, radius: Floats, least: float, is_main: bool) -> None:
        """Take holes among the cells that have a radius, for as long as one newly parts `least` trips."""
        grid, cells = self._grid, np.flatnonzero(radius)
        radius, padding = radius[cells], ((0, 0), self._at_home)
        sides = np.ascontiguousarray(np.pad(grid.turns[:, cells].T, padding))
        keeps_out = np.ascontiguousarray(np.pad((grid.distances[:, cells] >= radius).T, padding, constant_values=True))
        while len(self.holes) < MOST_HOLES and len(cells):
            rows = np.flatnonzero(self._is_clear)
            gains = _newly_parted(sides, keeps_out, rows[np.argsort(self._groups[rows], kind="stable")], self._groups)
            if gains.max() < least:
                return
            scores = radius * gains * (gains >= least)
            best = _roomiest(grid, cells, np.flatnonzero(scores >= 0.95 * scores.max()))
            turns, is_clear = sides[best, : self._trips].astype(int), keeps_out[best, : self._trips].copy()
            self.holes.append(Hole(grid.centres[cells[best]], radius[best], is_main, turns, is_clear))
            self._part(sides[best])
            self._is_clear &= keeps_out[best]
            left = gains >= least
            cells, radius, sides, keeps_out = cells[left], radius[left], sides[left], keeps_out[left]

    def _part(self, turns: NDArray[Any]) -> None:
        self._groups = np.unique(256 * self._groups + turns, return_inverse=True)[1]


def _roomiest(grid: Grid, cells: Ints, rivals: Ints) -> int:
    """Of cells that do about as well, the one from which the nearest trips stay furthest."""
    distances = np.sort(grid.distances[:, cells[rivals]], axis=0)
    return int(rivals[distances[: 1 + len(distances) // 10].mean(axis=0).argmax()])


def _proven_radii(counts: Ints, is_solid: Bools, is_loop: bool) -> tuple[Floats, Floats]:
    """The widest of the radii at which each cell is a fork, and at which it is a verge; or 0.

    Few trips enter a fork, and the traffic thins out towards it from both sides. Were the traffic even, a disc would
    meet trips in proportion to its radius. A verge lies beside a route, with only strays on its other side.
    """
    (forks, verges), sides = np.zeros((2, len(counts))), counts[:, :2, -1]
    smaller = sides[:, 0] if is_loop else sides.min(axis=1)
    entering = counts[:, :, : len(_RADII) - max(_LOOKS)].sum(axis=1)
    is_avoided = entering <= _ENTERING * smaller[:, None]
    is_nearly_empty = entering <= _STRAYING * sides[:, :1]
    cell, step = np.nonzero((is_avoided | is_nearly_empty) & (smaller >= LEAST_SIDE)[:, None])
    evidence = np.zeros((len(cell), 2))
    for look in _LOOKS:
        inner, outer, chance = counts[cell, :2, step], counts[cell, :2, step + look], 2 ** (-look / 4)
        evidence = np.maximum(evidence, surprise(inner, outer, chance) * (inner < chance * outer))
    needed = np.where(_RADII[step] >= _WIDE, _WIDE_EVIDENCE, _EVIDENCE)
    is_fork = is_avoided[cell, step] & ((evidence[:, : 2 - is_loop].min(axis=1) >= needed) | is_solid[cell])
    is_verge = (
        is_nearly_empty[cell, step] & (evidence[:, 0] >= 2 * _EVIDENCE) & (_RADII[step] >= _FAINT) & (not is_loop)
    )
    np.maximum.at(forks, cell[is_fork], _RADII[step[is_fork]])
    np.maximum.at(verges, cell[is_verge], _RADII[step[is_verge]])
    return forks, verges


@compiled
def _counts_by_side(turns: Any, distances: Any, radii: Any, is_loop: bool) -> Ints:
    """Count the trips within each radius of each cell, and last all: on its two commonest sides, and on any other.

    Round trips have one side, as those that do not go round a cell need not come near it.
    """
    trips, cells = turns.shape
    counts, tally = np.zeros((cells, 3, len(radii) + 1), np.int64), np.zeros(9, np.int64)
    for cell in range(cells):
        tally[:] = 0
        for trip in range(trips):
            tally[min(max(turns[trip, cell], -4), 4) + 4] += 1
        tally[4] *= not is_loop
        first = tally.argmax()
        most, tally[first] = tally[first], 0
        second = tally.argmax()
        if (most if is_loop else tally[second]) < LEAST_SIDE:
            continue
        for trip in range(trips):
            turn = turns[trip, cell] + 4
            side = 0 if turn == first else 1 if turn == second else 2
            counts[cell, side, np.searchsorted(radii, distances[trip, cell], "right")] += 1
        for side in range(3):
            for step in range(len(radii)):
                counts[cell, side, step + 1] += counts[cell, side, step]
    return counts


@compiled
def _newly_parted(sides: Any, keeps_out: Any, rows: Ints, groups: Ints) -> Ints:
    """Count the trips that each cell would part from the majority of their group. `rows` are trips, by group."""
    gains, tally = np.zeros(len(sides), np.int64), np.zeros(9, np.int64)
    for cell in range(len(sides)):
        for at, trip in enumerate(rows):
            tally[min(max(sides[cell, trip], -4), 4) + 4] += keeps_out[cell, trip]
            if at + 1 == len(rows) or groups[rows[at + 1]] != groups[trip]:
                gains[cell] += tally.sum() - tally.max()
                tally[:] = 0
    return gains
