"""Holes in the traffic between one pair of places: discs that trips pass on both sides and keep out of."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Bools, Floats, Ints, groups_of
from ray_hodge.base.kernels import compiled
from ray_hodge.discovery.evidence import surprise
from ray_hodge.discovery.grid import Grid, sides_and_distances
from ray_hodge.discovery.lanes import lane_divider
from ray_hodge.discovery.pairs import PairTraffic

MOST_HOLES = 24  # of one pair
LEAST_SIDE = 3  # trips
# Radii, as shares of the median trip's size.
_RADII = 0.01 * 2 ** (np.arange(28) / 4)
_WIDE, _FAINT = 0.05, 0.02  # from here on: less evidence will do; and a disc that no trip enters is a difference
_EVIDENCE, _WIDE_EVIDENCE = 8.0, 5.0
_LOOKS = 1, 2, 4, 6  # how many radii further out to compare with
_ENTERING = 0.1  # of the smaller side, at most: gaps and wild fixes cut across anything
_STRAYING = 0.01  # the same for a verge, of the larger side
MAIN_SHARE = 0.03  # of the trips, that a fork must newly part


class Kind(Enum):
    """What shows that a disc is a hole, from the best evidence to none."""

    FORK = "traffic thins out towards it from both sides"
    VERGE = "it lies beside a route, with only strays on its other side"
    LANE = "it lies between two lanes that touch"
    GAP = "no trip enters it"


@dataclass(frozen=True)
class Hole:
    centre: Floats
    radius: float
    kind: Kind
    turns: Ints  # of each trip
    is_clear: Bools  # whether each trip keeps out of it


class Partition:
    """The groups into which some holes have parted a pair's trips."""

    def __init__(self, trips: int, is_loop: bool) -> None:
        self._trips = trips
        # Staying at home is one more way to make a round trip, which a loop must be told from.
        self._at_home = (0, trips if is_loop else 0)
        self._group = np.zeros(trips + self._at_home[1], np.int64)
        self._is_clear = np.ones(len(self._group), bool)  # of all holes so far. The others' sides are chance

    @property
    def groups(self) -> list[Ints]:
        group = self._group[: self._trips]
        return groups_of(group, int(group.max()) + 1)

    def part(self, turns: NDArray[Any], keeps_out: Bools | None = None) -> None:
        """Part the groups by each trip's turns about one more hole."""
        self._group = np.unique(256 * self._group + np.pad(turns, self._at_home), return_inverse=True)[1]
        if keeps_out is not None:
            self._is_clear[: self._trips] &= keeps_out

    def gains(self, turns: NDArray[np.int8], keeps_out: Bools) -> Ints:
        """How many trips each of some holes would part from the majority of their group. A hole has a row."""
        if self._at_home[1]:
            turns = np.pad(turns, ((0, 0), self._at_home))
            keeps_out = np.pad(keeps_out, ((0, 0), self._at_home), constant_values=True)
        rows = np.flatnonzero(self._is_clear)
        by_group = rows[np.argsort(self._group[rows], kind="stable")]
        return _newly_parted(np.ascontiguousarray(turns), np.ascontiguousarray(keeps_out), by_group, self._group)


def holes_between(pair: PairTraffic, ground: Callable[[Floats], tuple[Bools, Bools]], given: Floats) -> list[Hole]:
    """Rank the holes in one pair's traffic, by their kinds and then by their weights.

    `ground` tells which points lie in real obstacles, which need no evidence, and which can be no holes.
    `given` are points that count already.
    """
    if not pair.size:
        return []
    grid = Grid.under(pair.trips)
    is_solid, is_barred = ground(grid.centres)
    counts = _counts_by_side(grid.turns, grid.distances, (pair.size * _RADII).astype(np.float32), pair.is_loop)
    forks, verges = (radius * pair.size * ~is_barred for radius in _proven_radii(counts, is_solid, pair.is_loop))
    clearances = grid.distances.min(axis=0).astype(float) * ~is_barred
    gaps = clearances * (clearances >= _FAINT * pair.size)

    picker = _Picker(pair, grid, given)
    picker.pick(forks, max(LEAST_SIDE, MAIN_SHARE * len(pair.trips)), Kind.FORK)
    if picker.holes:  # only traffic that keeps to routes can have strays
        picker.pick(verges, LEAST_SIDE, Kind.VERGE)
    picker.pick_lane_dividers(is_barred)
    picker.pick(np.maximum(forks, gaps), 1, Kind.GAP)
    return picker.holes


class _Picker:
    """Picks one pair's holes one by one, each for what it adds to those before it."""

    def __init__(self, pair: PairTraffic, grid: Grid, given: Floats) -> None:
        self.holes: list[Hole] = []
        self._pair = pair
        self._grid = grid
        self._partition = Partition(len(pair.trips), pair.is_loop)
        for turns in sides_and_distances(given, pair.trips)[0]:
            self._partition.part(turns)

    def pick(self, radius: Floats, least: float, kind: Kind) -> None:
        """Take holes among the cells that have a radius, for as long as one newly parts `least` trips."""
        grid = self._grid
        cells = np.flatnonzero(radius)
        radius = radius[cells]
        turns = np.ascontiguousarray(grid.turns[:, cells].T)
        keeps_out = np.ascontiguousarray((grid.distances[:, cells] >= radius).T)
        while len(self.holes) < MOST_HOLES and len(cells):
            gains = self._partition.gains(turns, keeps_out)
            is_useful = gains >= least
            if not is_useful.any():
                return
            scores = radius * gains * is_useful
            best = _roomiest(grid, cells, np.flatnonzero(scores >= 0.95 * scores.max()))
            self._take(cells[best], radius[best], kind, keeps_out[best].copy())
            cells = cells[is_useful]
            radius = radius[is_useful]
            turns = turns[is_useful]
            keeps_out = keeps_out[is_useful]

    def pick_lane_dividers(self, is_barred: Bools) -> None:
        """Part each group of trips that runs in two lanes, and then those lanes in turn."""
        trips = self._pair.trips
        while len(self.holes) < MOST_HOLES:
            dividers = (lane_divider(trips, rows, self._grid, is_barred) for rows in self._partition.groups)
            cell = next((each for each in dividers if each is not None), None)
            if cell is None:
                return
            self._take(cell, _RADII[0] * self._pair.size, Kind.LANE, np.ones(len(trips), bool))

    def _take(self, cell: int, radius: float, kind: Kind, keeps_out: Bools) -> None:
        turns = self._grid.turns[:, cell].astype(int)
        self.holes.append(Hole(self._grid.centres[cell], radius, kind, turns, keeps_out))
        self._partition.part(turns, keeps_out)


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
