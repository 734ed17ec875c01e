"""Lanes that touch: two streams of trips side by side, with no empty ground between them."""

import numpy as np
import shapely

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, cross, rows_of
from ray_hodge.discovery.grid import Grid

LEAST_LANE = 10  # trips
_STATIONS = 16  # at which a trip's offset from the middle of its stream is measured
_ONE_LANE = 2 / np.pi  # the share of a bell curve's variance that lies between its two halves
_MARGIN = 0.75  # over the root of the count of trips: what chance may add to that share
_LEAST_AGREEMENT = 0.8  # of each lane's trips, that a point must have on their own side


def lane_divider(trips: Lines, rows: Ints, grid: Grid, is_barred: Bools) -> int | None:
    """If some trips run in two lanes, the cell of their grid that parts those best."""
    if len(rows) < 2 * LEAST_LANE:
        return None
    is_in_first = _lanes(_offsets(trips.take(rows)))
    if is_in_first is None:
        return None

    turns = grid.turns[rows]
    first_turns = np.median(turns[is_in_first], axis=0).round()
    is_on_first_side = turns == first_turns
    agreement = np.minimum(is_on_first_side[is_in_first].mean(axis=0), (~is_on_first_side[~is_in_first]).mean(axis=0))
    agreement[is_barred] = 0
    if agreement.max() < _LEAST_AGREEMENT:
        return None
    best = np.flatnonzero(agreement == agreement.max())
    return int(best[grid.distances[np.ix_(rows, best)].min(axis=0).argmax()])


def _offsets(trips: Lines) -> Floats:
    """How far each trip keeps to one side: the first principal component of its offsets from the mean line."""
    lines = shapely.linestrings(trips.points, indices=rows_of(trips.offsets))
    shares = np.linspace(0, 1, _STATIONS + 2)
    stations = shapely.line_interpolate_point(lines[:, None], shares, normalized=True)
    points = shapely.get_coordinates(stations).reshape(len(trips), len(shares), 2)
    middle = np.median(points, axis=0)
    along = middle[2:] - middle[:-2]
    along /= np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1e-300)
    offsets = cross(along, points[:, 1:-1] - middle[1:-1])
    # A stray must not be taken for the direction in which the trips differ most.
    offsets = offsets.clip(*np.quantile(offsets, [0.02, 0.98], axis=0))
    offsets -= offsets.mean(axis=0)
    return offsets @ np.linalg.svd(offsets, full_matrices=False)[2][0]


def _lanes(offsets: Floats) -> Bools | None:
    """Whether each trip is in the first of two lanes; or None, if the offsets are those of one."""
    ordered = np.sort(offsets)
    counts = np.arange(LEAST_LANE, len(ordered) - LEAST_LANE + 1)
    lower_means = ordered.cumsum()[counts - 1] / counts
    upper_means = (ordered.sum() - lower_means * counts) / (len(ordered) - counts)
    variances_between = counts * (len(ordered) - counts) * ((upper_means - lower_means) / len(ordered)) ** 2
    best = variances_between.argmax()
    if variances_between[best] <= (_ONE_LANE + _MARGIN / np.sqrt(len(ordered))) * ordered.var():
        return None
    return offsets < ordered[counts[best]]
