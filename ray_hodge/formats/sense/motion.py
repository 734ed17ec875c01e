"""Measures of how tracks move, by which one reading of a file is compared with another."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ray_hodge.base.arrays import Bools, Floats, Ints

LOOK_AHEAD = 8  # fixes, within which a track that jumps to and fro is back
_EARTH_RADIUS = 6_371_000
_NOISE_METRES, _NOISE_SHARE = 50, 0.02  # in degrees; and of the tracks' extent in units that are unknown
_SAMPLE = 10_000


def in_space(points: Floats, axes: Sequence[str]) -> Floats:
    """Points whose distances compare: degrees become metres on the globe."""
    if axes[0] != "lon":
        return points
    lon, lat = np.radians(points).T
    return _EARTH_RADIUS * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def noise_of(points: Floats, axes: Sequence[str]) -> float:
    """The length up to which a step may be a receiver's noise."""
    if axes[0] == "lon" or not len(points):
        return _NOISE_METRES
    low, high = np.quantile(points[:: 1 + len(points) // _SAMPLE], [0.05, 0.95], axis=0, method="nearest")
    return _NOISE_SHARE * float(np.linalg.norm(high - low))


def norms(vectors: Floats) -> Floats:
    return np.sqrt(dots(vectors, vectors))


def dots(first: Floats, second: Floats) -> Floats:
    return np.einsum("...i,...i->...", first, second)


@dataclass(frozen=True)
class Motion:
    """Fixes, grouped by track. Each has the step to the next fix, which for a track's last is nothing."""

    track: Ints  # ascending, and numbered without gaps
    times: Floats
    points: Floats  # in space
    noise: float

    @classmethod
    def of(cls, labels: NDArray[Any], times: Floats, points: Floats, noise: float) -> Self:
        """Group fixes by their labels, in time order."""
        track = np.unique(labels, return_inverse=True)[1]
        return cls(track, times, points, noise).by_time()

    @classmethod
    def of_table(cls, fixes: pl.DataFrame, axes: Sequence[str]) -> Self:
        """Take the rows as they are. Those of each track must be together."""
        points = fixes[list(axes)].to_numpy()
        track = fixes["track"].to_physical().rle_id().cast(pl.Int64).to_numpy()
        return cls(track, fixes["time"].to_numpy(), in_space(points, axes), noise_of(points, axes))

    def by_time(self) -> Self:
        order = np.lexsort([self.times, self.track])
        return replace(self, track=self.track[order], times=self.times[order], points=self.points[order])

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.track)

    @cached_property
    def seconds(self) -> Floats:
        return self.times[self.ahead(1)] - self.times

    @cached_property
    def lengths(self) -> Floats:
        return norms(self.shift(1))

    @cached_property
    def turns_back(self) -> Bools:
        """Whether each step, beyond noise, is at over a right angle to the one before or after it."""
        steps = self.shift(1)
        is_sharp = (dots(steps, self.shift(-1)) > 0) | (dots(steps, steps[self.ahead(1)]) < 0)
        return is_sharp & (self.lengths > self.noise)

    def ahead(self, count: int) -> Ints:
        """The fix that lies so many later than each, or else its track's first or last."""
        stops = np.cumsum(self.sizes)
        return np.clip(np.arange(len(self.track)) + count, (stops - self.sizes)[self.track], stops[self.track] - 1)

    def shift(self, count: int) -> Floats:
        return self.points[self.ahead(count)] - self.points

    def total(self, values: NDArray[Any]) -> Floats:
        """The sum over each track."""
        return np.bincount(self.track, values).astype(float)

    def quantile(self, values: Floats, among: Bools, share: float) -> Floats:
        """A quantile of some of each track's values, or 0 if it has none."""
        chosen = pl.DataFrame({"track": self.track[among], "value": values[among]})
        found, quantiles = chosen.group_by("track").agg(pl.col("value").quantile(share)), np.zeros(len(self.sizes))
        quantiles[found["track"]] = found["value"]
        return quantiles

    def returns(self) -> int:
        """How many steps lead far from a place to which the track soon comes back."""
        later = [
            np.where(self.ahead(n) > self.ahead(n - 1), norms(self.shift(n)), np.inf) for n in range(2, LOOK_AHEAD)
        ]
        return int((self.lengths > np.maximum(2 * np.min(later, axis=0), self.noise)).sum())
