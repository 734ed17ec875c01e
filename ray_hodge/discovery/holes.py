"""Finds holes in the traffic between one pair of places: discs that trips pass on both sides and keep out of.

A `Grid` is laid over the trips, and each cell is a possible centre. `forks` tells which cells have the evidence for a
hole, and how wide. Many neighbouring cells show the same hole, so holes are picked greedily: the next is the one whose
radius times its gain is highest, where the gain counts the trips that it newly parts (see `partition`).

The kinds are picked in turn, from the best evidence to none: forks, verges, dividers between lanes, and mere gaps.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.discovery.forks import MIN_EMPTY_RADIUS, MIN_RADIUS, MIN_SIDE_TRIPS, fork_and_verge_radii
from ray_hodge.discovery.grid import Grid, sides_and_distances
from ray_hodge.discovery.lanes import find_lane_divider
from ray_hodge.discovery.pairs import PairTraffic
from ray_hodge.discovery.partition import Partition

MIN_FORK_SHARE = 0.03  # of a pair's trips, that a fork must newly part

_MAX_HOLES = 24  # of one pair
_RIVAL_SHARE = 0.95  # of the best score. A cell that scores so much does about as well


class Kind(Enum):
    """The kinds of evidence that a patch of ground acts as an obstacle (a hole in traffic), from best to none."""

    FORK = "traffic thins out towards it from both sides"
    VERGE = "it lies beside a route, with only strays on its other side"
    LANE = "it lies between two lanes that touch"
    GAP = "no trip enters it"


@dataclass(frozen=True)
class Hole:
    """An obstacle inferred from traffic: a disc that the trips between two places pass on both sides.

    It records how each trip passes it.
    """

    centre: Floats
    radius: float
    kind: Kind
    turns: Ints  # of each trip about its centre
    keeps_out: Bools  # whether each trip keeps out of it


def find_holes(
    pair: PairTraffic, survey_ground: Callable[[Floats], tuple[Bools, Bools]], fixed_points: Floats
) -> list[Hole]:
    """Find the patches (holes) that the trips between two places go round, ordered by kind of evidence, then by weight.

    `survey_ground` tells which points lie in real obstacles, which need no evidence, and which points can be no holes.
    `fixed_points` are landmarks that count already.
    """
    if not pair.size:
        return []
    grid = Grid.under(pair.trips)
    is_solid, is_barred = survey_ground(grid.centres)

    fork_shares, verge_shares = fork_and_verge_radii(pair, grid, is_solid)
    fork_radii = fork_shares * pair.size * ~is_barred
    verge_radii = verge_shares * pair.size * ~is_barred
    clearances = grid.distances.min(axis=0).astype(float) * ~is_barred
    gap_radii = np.where(clearances >= MIN_EMPTY_RADIUS * pair.size, clearances, 0.0)

    picker = _HolePicker(pair, grid, fixed_points)
    min_fork_gain = max(MIN_SIDE_TRIPS, MIN_FORK_SHARE * len(pair.trips))
    picker.pick(fork_radii, min_fork_gain, Kind.FORK)
    if picker.holes:  # only traffic that keeps to routes can have strays
        picker.pick(verge_radii, MIN_SIDE_TRIPS, Kind.VERGE)
    picker.pick_lane_dividers(is_barred)
    picker.pick(np.maximum(fork_radii, gap_radii), 1, Kind.GAP)
    return picker.holes


class _HolePicker:
    """Picks inferred obstacles (holes) for the trips between two places, each for those that it newly tells apart."""

    def __init__(self, pair: PairTraffic, grid: Grid, fixed_points: Floats) -> None:
        self.holes: list[Hole] = []
        self._pair = pair
        self._grid = grid
        self._partition = Partition(len(pair.trips), pair.is_loop)

        fixed_turns, _ = sides_and_distances(fixed_points, pair.trips)
        for turns in fixed_turns:
            self._partition.split(turns)

    def pick(self, radius_by_cell: Floats, min_gain: float, kind: Kind) -> None:
        """Pick grid cells as inferred obstacles (holes), for as long as one tells `min_gain` more trips apart.

        Only the cells that have a radius are considered.
        """
        grid = self._grid
        cells = np.flatnonzero(radius_by_cell)
        radii = radius_by_cell[cells]
        turns = np.ascontiguousarray(grid.turns[:, cells].T)
        keeps_out = np.ascontiguousarray((grid.distances[:, cells] >= radii).T)

        while len(self.holes) < _MAX_HOLES and len(cells):
            gains = self._partition.gains(turns, keeps_out)
            is_useful = gains >= min_gain
            if not is_useful.any():
                return

            scores = radii * gains * is_useful
            rivals = np.flatnonzero(scores >= _RIVAL_SHARE * scores.max())
            best = rivals[_roomiest(grid, cells[rivals])]
            self._add_hole(cells[best], radii[best], kind, keeps_out[best].copy())

            # A cell's gain can only fall, so one that gains too little is dropped for good.
            cells = cells[is_useful]
            radii = radii[is_useful]
            turns = turns[is_useful]
            keeps_out = keeps_out[is_useful]

    def pick_lane_dividers(self, is_barred: Bools) -> None:
        """Put a small obstacle (hole) between side-by-side lanes of trips to tell them apart, and repeat in each."""
        while len(self.holes) < _MAX_HOLES:
            cell = self._next_lane_divider(is_barred)
            if cell is None:
                return
            all_keep_out = np.ones(len(self._pair.trips), bool)
            self._add_hole(cell, MIN_RADIUS * self._pair.size, Kind.LANE, all_keep_out)

    def _next_lane_divider(self, is_barred: Bools) -> int | None:
        """Find a grid cell that separates two side-by-side lanes of trips, in the first group that has two, if any."""
        for group in self._partition.groups:
            cell = find_lane_divider(self._pair.trips, group, self._grid, is_barred)
            if cell is not None:
                return cell
        return None

    def _add_hole(self, cell: int, radius: float, kind: Kind, keeps_out: Bools) -> None:
        turns = self._grid.turns[:, cell].astype(int)
        self.holes.append(Hole(self._grid.centres[cell], radius, kind, turns, keeps_out))
        self._partition.split(turns, keeps_out)


def _roomiest(grid: Grid, cells: Ints) -> int:
    """Choose the grid cell that trips avoid most widely, as the centre of an inferred obstacle.

    That is the one from which the nearest tenth of the trips stay furthest. It is returned as an index into `cells`.
    """
    distances = np.sort(grid.distances[:, cells], axis=0)
    nearest_tenth = distances[: 1 + len(distances) // 10]
    return int(nearest_tenth.mean(axis=0).argmax())
