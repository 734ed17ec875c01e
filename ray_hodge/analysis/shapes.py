"""The shapes of trips, each as the same number of points at even steps along it, so that any two can be compared."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ray_hodge.analysis.groups import first_of_each, medians, weighted_means
from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.trips.records import Trip

_BLOCK = 2000  # trips, whose arrays stay in the cache


class Shapes:
    """The shapes of some trips, in metres."""

    def __init__(self, trips: Sequence[Trip]) -> None:
        self._points: Floats = np.array([trip._shape for trip in trips])  # by trip, by step and by axis

    @property
    def spans(self) -> Floats:
        """The straight distance between the ends of each trip."""
        return np.linalg.norm(self._points[:, -1] - self._points[:, 0], axis=1)

    def central(self, group: Ints, is_doubtful: Bools) -> Ints:
        """The most central trip of each group. A doubtful one is taken only if the group has no other.

        It is the nearest to the mean shape of the half that is nearest to the mean of all, so outliers do not pull it.
        """
        distances = self._distances_from_mean(group, np.ones(len(group)))
        is_in_nearer_half = distances <= medians(distances, group)[group]
        distances = self._distances_from_mean(group, is_in_nearer_half.astype(float))
        return first_of_each(group, is_doubtful, distances.round(6))  # rounded, so that ties are ties everywhere

    def distances_from(self, others: Ints) -> Floats:
        """How far each point of each trip is from the line of another trip."""
        blocks = [slice(first, first + _BLOCK) for first in range(0, len(others), _BLOCK)]
        return np.concatenate([_distances(self._points[rows], self._points[others[rows]]) for rows in blocks])

    def _distances_from_mean(self, group: Ints, weights: Floats) -> Floats:
        means = weighted_means(self._points.reshape(len(group), -1), weights, group)
        offsets = self._points - means[group].reshape(self._points.shape)
        return np.sqrt(np.einsum("ijk,ijk->ij", offsets, offsets)).mean(axis=1)


def _distances(shapes: Floats, lines: Floats) -> Floats:
    """The distance of each point of each shape from the line in the same row."""
    by_axis = np.ascontiguousarray(shapes.T)  # by axis, by step and by trip
    corners = np.ascontiguousarray(lines.transpose(1, 2, 0))[:, :, None]
    squares = np.full(by_axis.shape[1:], np.inf)
    for tail, head in pairwise(corners):
        run = head - tail
        offsets = by_axis - tail
        square_length = np.maximum((run * run).sum(axis=0), np.finfo(float).tiny)
        share = np.clip((offsets * run).sum(axis=0) / square_length, 0, 1)
        offsets -= share * run
        np.minimum(squares, (offsets * offsets).sum(axis=0), out=squares)
    return np.sqrt(squares).T
