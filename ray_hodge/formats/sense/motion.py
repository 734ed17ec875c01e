"""Measures of how smoothly tracks move, for choosing the more plausible of two ways to interpret a file.

A *step* leads from a fix to the next fix of its track. A right reading has short steps that mostly keep their
direction. A wrong one has long steps that turn back, because it hops between movers or between parts of a journey.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ray_hodge.base.arrays import Bools, Floats, Ints

# A track that jumps to and fro is back in fewer than this many fixes.
LOOK_AHEAD = 8

_EARTH_RADIUS_METRES = 6_371_000
_NOISE_METRES = 50  # for tracks in degrees
_NOISE_SHARE = 0.02  # of the tracks' extent, if their unit is unknown
_SAMPLE_POINTS = 10_000


def to_cartesian(points: Floats, axes: Sequence[str]) -> Floats:
    """Convert longitudes and latitudes to 3D points in metres, so that distances compare. Other axes are unchanged."""
    if axes[0] != "lon":
        return points
    lon, lat = np.radians(points).T
    return _EARTH_RADIUS_METRES * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def noise_length(points: Floats, axes: Sequence[str]) -> float:
    """Estimate the length up to which a step between two fixes may be only a receiver's noise."""
    if axes[0] == "lon" or not len(points):
        return _NOISE_METRES
    sample = points[:: 1 + len(points) // _SAMPLE_POINTS]
    low, high = np.quantile(sample, [0.05, 0.95], axis=0, method="nearest")
    return _NOISE_SHARE * float(np.linalg.norm(high - low))


def norms(vectors: Floats) -> Floats:
    """Compute the length of each vector along the last axis."""
    return np.sqrt(dots(vectors, vectors))


def dots(first: Floats, second: Floats) -> Floats:
    """Compute the dot product of each pair of vectors along the last axis."""
    return np.einsum("...i,...i->...", first, second)


@dataclass(frozen=True)
class Motion:
    """Fixes grouped by track, with measures of each step between fixes, for judging whether the tracks are plausible.

    Arrays about steps have one item for each fix. The step from a track's last fix has no length and takes no time.
    """

    track: Ints  # of each fix: ascending, and numbered without gaps
    times: Floats
    points: Floats  # Cartesian
    noise: float  # the length up to which a step says nothing

    @classmethod
    def from_labels(cls, labels: NDArray[Any], times: Floats, points: Floats, noise: float) -> Self:
        """Group fixes into a candidate track for each label, in time order, so that their motion can be judged."""
        _, track = np.unique(labels, return_inverse=True)
        return cls(track, times, points, noise).sorted_by_time()

    @classmethod
    def from_table(cls, fixes: pl.DataFrame, axes: Sequence[str]) -> Self:
        """Take a table's fixes in row order, to judge how its tracks move. Each track's rows must be together."""
        points = fixes[list(axes)].to_numpy()
        track = fixes["track"].to_physical().rle_id().cast(pl.Int64).to_numpy()
        return cls(track, fixes["time"].to_numpy(), to_cartesian(points, axes), noise_length(points, axes))

    def sorted_by_time(self) -> Self:
        order = np.lexsort([self.times, self.track])
        return replace(self, track=self.track[order], times=self.times[order], points=self.points[order])

    @cached_property
    def sizes(self) -> Ints:
        """The number of fixes in each track."""
        return np.bincount(self.track)

    @cached_property
    def step_seconds(self) -> Floats:
        return self.times[self.index_ahead(1)] - self.times

    @cached_property
    def step_lengths(self) -> Floats:
        return norms(self.displacement(1))

    @cached_property
    def turns_back(self) -> Bools:
        """Whether each step between fixes doubles back, as the steps of a misread track often do.

        It does if it is longer than noise, and at over a right angle to the step before or after it.
        """
        steps = self.displacement(1)
        turns_at_start = dots(steps, self.displacement(-1)) > 0
        turns_at_end = dots(steps, steps[self.index_ahead(1)]) < 0
        return (turns_at_start | turns_at_end) & (self.step_lengths > self.noise)

    def index_ahead(self, count: int) -> Ints:
        """For each fix, find the fix that comes `count` later, stopping at its track's first or last fix."""
        stops = np.cumsum(self.sizes)
        starts = stops - self.sizes
        return np.clip(np.arange(len(self.track)) + count, starts[self.track], stops[self.track] - 1)

    def displacement(self, count: int) -> Floats:
        """Compute the vector from each fix to the fix that comes `count` later in its track, or earlier if negative."""
        return self.points[self.index_ahead(count)] - self.points

    def sum_by_track(self, values: NDArray[Any]) -> Floats:
        """Add up one value for each fix into one sum for each track."""
        return np.bincount(self.track, values).astype(float)

    def quantile_by_track(self, values: Floats, is_included: Bools, share: float) -> Floats:
        """Compute each track's quantile of a measure such as speed, over its included fixes, or 0 if it has none."""
        included = pl.DataFrame({"track": self.track[is_included], "value": values[is_included]})
        by_track = included.group_by("track").agg(pl.col("value").quantile(share))
        quantiles = np.zeros(len(self.sizes))
        quantiles[by_track["track"]] = by_track["value"]
        return quantiles

    def count_returns(self) -> int:
        """Count the jumps away from a position to which a track soon returns, a sign of two movers under one id."""
        later_distances = []
        for count in range(2, LOOK_AHEAD):
            is_within_track = self.index_ahead(count) > self.index_ahead(count - 1)
            later_distances.append(np.where(is_within_track, norms(self.displacement(count)), np.inf))

        nearest_return = np.min(later_distances, axis=0)
        return int((self.step_lengths > np.maximum(2 * nearest_return, self.noise)).sum())
