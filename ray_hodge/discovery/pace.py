"""Measures how a file's movers move: their speeds, the time between their fixes, and the noise of their receivers.

Discovery takes its scales from these measures, so that the same rules serve walkers, ships and aircraft.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ray_hodge.base.arrays import BLOCK, Bools, Floats, Ints, Lines, rows_of

_ONWARD_COSINE = 0.7  # between two steps. Above this, the second carries the first on
_BACKWARD_COSINE = -0.3  # between two steps. Below this, the second goes back
_MAX_JITTER_STEPS = 2  # times the usual step. A longer step back is from a wild fix, or a true turn


@dataclass(frozen=True)
class Steps:
    """The step from each fix of some tracks to the next. A track's last fix has a step of no length and no time."""

    lines: Lines
    times: Floats

    @cached_property
    def vectors(self) -> Floats:
        vectors = np.diff(self.lines.points, axis=0, append=self.lines.points[-1:])
        vectors[self._last_fixes] = 0
        return vectors

    @cached_property
    def seconds(self) -> Floats:
        seconds = np.diff(self.times, append=self.times[-1:])
        seconds[self._last_fixes] = 0
        return seconds

    @cached_property
    def lengths(self) -> Floats:
        """The distance from each fix to the next, or 0 if no time passes, as when a track wraps round the globe."""
        lengths = np.sqrt(np.einsum("ij,ij->i", self.vectors, self.vectors))
        return lengths * (self.seconds > 0)

    @cached_property
    def speeds(self) -> Floats:
        return self.lengths / np.where(self.seconds > 0, self.seconds, 1)

    @cached_property
    def cosines(self) -> Floats:
        """How straight a track runs: the cosine between each fix's step and the next, or 0 if either has no length."""
        products = self.lengths * np.roll(self.lengths, -1)
        dots = np.einsum("ij,ij->i", self.vectors, np.roll(self.vectors, -1, axis=0))
        has_angle = products > 0
        return np.where(has_angle, dots, 0) / np.where(has_angle, products, 1)

    @cached_property
    def is_steady(self) -> Bools:
        """Whether each step between fixes is true travel: it keeps its neighbours' direction, as noise seldom does."""
        leads_onward = self.cosines > _ONWARD_COSINE
        return leads_onward & np.roll(leads_onward, 1)

    @cached_property
    def line(self) -> Ints:
        """The number of the track (line) to which each step from fix to fix belongs."""
        return rows_of(self.lines.offsets)

    @property
    def _last_fixes(self) -> Ints:
        return self.lines.offsets[1:][self.lines.sizes > 0] - 1


@dataclass(frozen=True)
class Pace:
    """The usual speed, time between fixes, noise and extent of some tracks, in the units of their coordinates."""

    speed: float  # under way
    interval: float  # seconds between fixes, under way
    noise: float  # the length of a step that only jitters, or 0 if there are none
    size: float  # the diagonal of a line's bounding box

    @classmethod
    def of(cls, lines: Lines, times: Floats) -> Self:
        """Measure how some tracks usually move, from a sample of their steps."""
        steps = _sample_steps(lines, times)
        is_under_way = steps.is_steady if steps.is_steady.any() else steps.lengths > 0

        # Short steps weigh less, as fleets hold many movers that only drift. But one flight must not outweigh a town.
        weights = np.sqrt(steps.lengths[is_under_way])
        speed = _weighted_median(steps.speeds[is_under_way], weights)
        interval = _weighted_median(steps.seconds[is_under_way], weights)

        is_short = steps.lengths < _MAX_JITTER_STEPS * speed * interval
        goes_back = steps.cosines < _BACKWARD_COSINE
        jitters = steps.lengths[goes_back & is_short]
        noise = float(np.quantile(jitters, 0.25)) if len(jitters) else 0.0
        return cls(speed=speed, interval=interval, noise=noise, size=usual_size_of(diagonals(lines)))


def diagonals(lines: Lines) -> Floats:
    """Measure the size of each track or trip, as the diagonal of its bounding box."""
    if not len(lines):
        return np.empty(0)
    low, high = lines.boxes()
    return np.linalg.norm(high - low, axis=1)


def usual_size_of(sizes: Floats) -> float:
    """Find the typical size of some tracks: a median with each size weighted by itself, as many tracks hardly move."""
    return _weighted_median(sizes, sizes)


def two_figures(value: float) -> float:
    """Round a value to two significant figures, as it will be shown and saved."""
    return float(f"{value:.2g}")


def _weighted_median(values: Floats, weights: Floats) -> float:
    """Take a weighted median, with the weights capped at their 90th percentile, as the largest may be wild."""
    if not (weights > 0).any():
        return 0.0
    order = np.argsort(values)
    max_weight = np.quantile(weights[weights > 0], 0.9, method="lower")
    running_weights = np.minimum(weights, max_weight)[order].cumsum()
    middle = np.searchsorted(running_weights, running_weights[-1] / 2)
    return float(values[order[middle]])


def _sample_steps(lines: Lines, times: Floats) -> Steps:
    """Sample the steps from fix to fix of every nth track, where n is chosen to leave about `BLOCK` fixes."""
    stride = 1 + len(times) // BLOCK
    rows = np.arange(0, len(lines), stride)
    sampled_times = Lines(times, lines.offsets).take(rows).points
    return Steps(lines.take(rows), sampled_times)
