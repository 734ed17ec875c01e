"""How a file's movers move: their speeds, the time between their fixes, and the noise of their receivers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ray_hodge.base.arrays import BLOCK, Bools, Floats, Ints, Lines, rows_of

_ONWARD = 0.7  # the least cosine between two steps, for the second to carry the first on
_BACKWARD = -0.3  # and the greatest, for it to go back
_LONGEST_JITTER = 2  # times the usual step. A longer step back is from a wild fix, or a true turn


@dataclass(frozen=True)
class Steps:
    """The step from each fix of some lines to the next. A line's last fix has a step of no length and no time."""

    lines: Lines
    times: Floats

    @cached_property
    def runs(self) -> Floats:
        runs = np.diff(self.lines.points, axis=0, append=self.lines.points[-1:])
        runs[self._lasts] = 0
        return runs

    @cached_property
    def seconds(self) -> Floats:
        seconds = np.diff(self.times, append=self.times[-1:])
        seconds[self._lasts] = 0
        return seconds

    @cached_property
    def lengths(self) -> Floats:
        """A step that takes no time was put in to lead a line round the globe, and nobody went it."""
        return np.sqrt(np.einsum("ij,ij->i", self.runs, self.runs)) * (self.seconds > 0)

    @cached_property
    def speeds(self) -> Floats:
        return self.lengths / np.where(self.seconds > 0, self.seconds, 1)

    @cached_property
    def cosines(self) -> Floats:
        """Of the angle between each step and the next. It is 0 if either has no length."""
        products = self.lengths * np.roll(self.lengths, -1)
        dots = np.einsum("ij,ij->i", self.runs, np.roll(self.runs, -1, axis=0))
        return np.where(products > 0, dots, 0) / np.where(products > 0, products, 1)

    @cached_property
    def is_steady(self) -> Bools:
        """Whether each step carries on the one before it, and is carried on by the next. Noise seldom does that."""
        return (self.cosines > _ONWARD) & (np.roll(self.cosines, 1) > _ONWARD)

    @cached_property
    def line(self) -> Ints:
        return rows_of(self.lines.offsets)

    @property
    def _lasts(self) -> Ints:
        return self.lines.offsets[1:][self.lines.sizes > 0] - 1


@dataclass(frozen=True)
class Pace:
    """What is usual among some lines, in their own units."""

    speed: float  # under way
    interval: float  # seconds between fixes, under way
    noise: float  # the length of a step that only jitters, or 0 if there are none
    size: float  # the diagonal of a line's bounding box

    @classmethod
    def of(cls, lines: Lines, times: Floats) -> Self:
        steps = _sampled_steps(lines, times)
        # Short steps weigh less, as fleets hold many movers that only drift. But one flight must not outweigh a town.
        under_way = steps.is_steady if steps.is_steady.any() else steps.lengths > 0
        weights = np.sqrt(steps.lengths[under_way])
        speed = weighted_median(steps.speeds[under_way], weights)
        interval = weighted_median(steps.seconds[under_way], weights)
        is_short = steps.lengths < _LONGEST_JITTER * speed * interval
        jitters = steps.lengths[(steps.cosines < _BACKWARD) & is_short]
        return cls(
            speed=speed,
            interval=interval,
            noise=float(np.quantile(jitters, 0.25)) if len(jitters) else 0.0,
            size=usual(diagonals(lines)),
        )


def diagonals(lines: Lines) -> Floats:
    """The diagonal of each line's bounding box."""
    if not len(lines):
        return np.empty(0)
    low, high = lines.boxes()
    return np.linalg.norm(high - low, axis=1)


def usual(sizes: Floats) -> float:
    """The median of sizes, each weighed by itself, as fleets hold many tracks that hardly move."""
    return weighted_median(sizes, sizes)


def weighted_median(values: Floats, weights: Floats) -> float:
    """A median in which no weight counts for more than the 90th percentile of them, as the largest may be wild."""
    if not (weights > 0).any():
        return 0.0
    order = np.argsort(values)
    heaviest = np.quantile(weights[weights > 0], 0.9, method="lower")
    sums = np.minimum(weights, heaviest)[order].cumsum()
    return float(values[order[np.searchsorted(sums, sums[-1] / 2)]])


def rounded(value: float) -> float:
    """A value to two significant figures, as it is shown and saved."""
    return float(f"{value:.2g}")


def _sampled_steps(lines: Lines, times: Floats) -> Steps:
    """The steps of an even sample of the lines, with about a block of fixes."""
    rows = np.arange(0, len(lines), 1 + len(times) // BLOCK)
    return Steps(lines.take(rows), Lines(times, lines.offsets).take(rows).points)
