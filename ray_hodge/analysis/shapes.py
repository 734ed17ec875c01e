"""Compares the shapes of trips. A shape is a fixed number of points at even steps along a trip, so any two match up."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ray_hodge.analysis.groups import first_of_each, medians, weighted_means
from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.trips.records import Trip

_BLOCK = 2000  # trips, whose arrays stay in the cache


class Shapes:
    """The paths of some trips, each resampled to the same number of points in metres, so that they can be compared."""

    def __init__(self, trips: Sequence[Trip]) -> None:
        self._points: Floats = np.array([trip._shape for trip in trips])  # by trip, by step and by axis

    @property
    def spans(self) -> Floats:
        """The straight distance between the ends of each trip."""
        return np.linalg.norm(self._points[:, -1] - self._points[:, 0], axis=1)

    def most_central(self, group: Ints, is_uncertain: Bools) -> Ints:
        """Find the trip whose shape is most central in each group, to stand for it on maps.

        An uncertain one is taken only if all are.

        It is the nearest to the mean shape of the half that is nearest to the mean of all, so outliers do not pull it.
        """
        distances = self._distances_from_mean(group, np.ones(len(group)))
        is_in_nearer_half = distances <= medians(distances, group)[group]
        distances = self._distances_from_mean(group, is_in_nearer_half.astype(float))
        return first_of_each(group, is_uncertain, distances.round(6))  # rounded, so that ties are ties everywhere

    def distances_from(self, others: Ints) -> Floats:
        """Measure how far each point of each trip is from the line of another trip, whose number is in `others`."""
        distances = []
        for first in range(0, len(others), _BLOCK):
            rows = slice(first, first + _BLOCK)
            distances.append(_distances_from_lines(self._points[rows], self._points[others[rows]]))
        return np.concatenate(distances)

    def _distances_from_mean(self, group: Ints, weights: Floats) -> Floats:
        """Measure how far each trip's points lie, on average, from those of its group's weighted mean shape."""
        means = weighted_means(self._points.reshape(len(group), -1), weights, group)
        offsets = self._points - means[group].reshape(self._points.shape)
        squares = np.einsum("ijk,ijk->ij", offsets, offsets)
        return np.sqrt(squares).mean(axis=1)


def _distances_from_lines(shapes: Floats, lines: Floats) -> Floats:
    """Measure how far each point of a trip lies from the path of another trip, for many such pairs of trips at once."""
    points = np.ascontiguousarray(shapes.T)  # by axis, by step and by trip
    corners = np.ascontiguousarray(lines.transpose(1, 2, 0))[:, :, None]

    squares = np.full(points.shape[1:], np.inf)
    for tail, head in pairwise(corners):
        segment = head - tail
        square_length = np.maximum((segment * segment).sum(axis=0), np.finfo(float).tiny)
        offsets = points - tail
        share = np.clip((offsets * segment).sum(axis=0) / square_length, 0, 1)  # of the way to the nearest point
        offsets -= share * segment
        np.minimum(squares, (offsets * offsets).sum(axis=0), out=squares)
    return np.sqrt(squares).T
