"""Finds lanes that touch: two streams of trips side by side, with no empty ground between them.

Each trip gets one number, its sideways offset from the middle of the stream. The offsets are cut in two where that
explains most of their variance (Otsu's method). Cutting a bell curve at its middle explains 2/π of its variance, and
cutting two humps explains more. So there are two lanes if the share is above 2/π by more than chance would add.

The divider is then the cell of the grid that has most of each lane on its own side.
"""

import numpy as np
import shapely

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, cross, rows_of
from ray_hodge.discovery.grid import Grid

_MIN_LANE_TRIPS = 10
_STATIONS = 16  # the points along a trip at which its offset from the middle of its stream is measured
_ONE_LANE_SHARE = 2 / np.pi  # the share of a bell curve's variance that lies between its two halves
_CHANCE_MARGIN = 0.75  # over the root of the count of trips: what chance may add to that share
_MIN_AGREEMENT = 0.8  # of each lane's trips, that a divider must have on their own side


def find_lane_divider(trips: Lines, group: Ints, grid: Grid, is_barred: Bools) -> int | None:
    """Find the cell of a grid that best parts a group of trips into its two lanes, or None if it has only one."""
    if len(group) < 2 * _MIN_LANE_TRIPS:
        return None
    is_in_first_lane = _split_into_lanes(_sideways_offsets(trips.take(group)))
    if is_in_first_lane is None:
        return None

    # For each cell, the first lane's side is the one that most of its trips take.
    turns = grid.turns[group]
    first_lane_turns = np.median(turns[is_in_first_lane], axis=0).round()
    is_on_first_side = turns == first_lane_turns
    first_agreement = is_on_first_side[is_in_first_lane].mean(axis=0)
    second_agreement = (~is_on_first_side[~is_in_first_lane]).mean(axis=0)
    agreement = np.minimum(first_agreement, second_agreement)
    agreement[is_barred] = 0
    if agreement.max() < _MIN_AGREEMENT:
        return None

    best_cells = np.flatnonzero(agreement == agreement.max())
    clearances = grid.distances[np.ix_(group, best_cells)].min(axis=0)
    return int(best_cells[clearances.argmax()])


def _sideways_offsets(trips: Lines) -> Floats:
    """Measure how far each trip keeps to the left or right of its stream of traffic, as one number, to detect lanes.

    That is the first principal component of its offsets from the median line, at even stations along it.
    """
    lines = shapely.linestrings(trips.points, indices=rows_of(trips.offsets))
    shares = np.linspace(0, 1, _STATIONS + 2)  # the two ends only give directions
    stations = shapely.line_interpolate_point(lines[:, None], shares, normalized=True)
    points = shapely.get_coordinates(stations).reshape(len(trips), len(shares), 2)

    middle = np.median(points, axis=0)
    directions = middle[2:] - middle[:-2]
    directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)
    offsets = cross(directions, points[:, 1:-1] - middle[1:-1])

    # A stray must not be taken for the direction in which the trips differ most.
    low, high = np.quantile(offsets, [0.02, 0.98], axis=0)
    offsets = offsets.clip(low, high)
    offsets -= offsets.mean(axis=0)
    _, _, components = np.linalg.svd(offsets, full_matrices=False)
    return offsets @ components[0]


def _split_into_lanes(offsets: Floats) -> Bools | None:
    """Say from their sideways offsets which trips are in the first of two lanes, or give None if there is only one."""
    ordered = np.sort(offsets)
    count = len(ordered)

    # Every cut that leaves both lanes enough trips is tried.
    lower_counts = np.arange(_MIN_LANE_TRIPS, count - _MIN_LANE_TRIPS + 1)
    upper_counts = count - lower_counts
    lower_means = ordered.cumsum()[lower_counts - 1] / lower_counts
    upper_means = (ordered.sum() - lower_means * lower_counts) / upper_counts
    variances_between = lower_counts * upper_counts * ((upper_means - lower_means) / count) ** 2
    best = variances_between.argmax()

    max_share_of_one_lane = _ONE_LANE_SHARE + _CHANCE_MARGIN / np.sqrt(count)
    if variances_between[best] <= max_share_of_one_lane * ordered.var():
        return None
    return offsets < ordered[lower_counts[best]]
