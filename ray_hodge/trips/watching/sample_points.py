"""Probes: the points of legs at which the running sums are wanted, and not only at their ends."""

from dataclasses import replace

import numpy as np

from ray_hodge.base.arrays import Floats, Ints, rows_of
from ray_hodge.trips.segmenting.legs import Legs, Segmenter
from ray_hodge.trips.segmenting.rule import NO_GATE
from ray_hodge.walking.walk import FREE


class SamplePoints:
    """Cuts the pieces of legs at each free point that lies in another cell of a grid than the point before it.

    So which points are probed does not depend on how a live track is cut into waves.
    """

    def __init__(self, segmenter: Segmenter, legs: Legs, spacing: Floats | None) -> None:
        """`spacing` is the size of each leg's cells, or 0 for a leg that is not probed."""
        at = np.empty(0, np.int64) if spacing is None or not spacing.any() else _chosen(segmenter, legs, spacing)
        self.leg: Ints = np.searchsorted(legs.lines.offsets, at, "right") - 1
        self.places = segmenter.located(legs.lines.points[at])
        if not len(at):
            self.query = segmenter.along(legs)
            return
        parts, leg, part = _parts(legs, at)
        query = segmenter.along(parts)
        self.query = replace(query, count=len(legs.track), path=leg[query.path])
        self._pieces = np.searchsorted(self.query.path, self.leg), np.searchsorted(query.path, part)

    def h(self, pieces: Ints, h: Floats) -> Floats:
        """The sums from the start of each probe's line, given those along some pieces."""
        totals, is_own = np.zeros((len(self.query.path) + 1, h.shape[1])), pieces < len(self.query.path)
        totals[pieces[is_own] + 1] = h[is_own]
        totals.cumsum(axis=0, out=totals)
        return totals[self._pieces[1]] - totals[self._pieces[0]]


def _chosen(segmenter: Segmenter, legs: Legs, spacing: Floats) -> Ints:
    lines = legs.lines
    size = spacing[rows_of(lines.offsets)]
    cells = np.floor(segmenter.located(lines.points) / np.where(size, size, 1)[:, None])
    is_chosen = np.append(False, (cells[1:] != cells[:-1]).any(axis=1)) & (size > 0)
    is_chosen[lines.offsets[:-1]] = is_chosen[lines.offsets[1:][legs.ended] - 1] = False  # no fixes, or probed before
    at = np.flatnonzero(is_chosen)
    return at[segmenter.is_free(legs, at)]


def _parts(legs: Legs, at: Ints) -> tuple[Legs, Ints, Ints]:
    """Cut legs in two at some points. Returns the parts, the leg of each, and the part that begins at each point."""
    offsets = legs.lines.offsets
    starts = np.sort(np.concatenate([offsets[:-1], at]))
    leg = np.searchsorted(offsets, starts, "right") - 1
    is_first, is_last = starts == offsets[leg], np.diff(leg, append=-1) != 0
    lines = legs.lines.slices(starts, np.where(is_last, offsets[leg + 1], np.roll(starts, -1) + 1))
    before = legs.before.take(leg)
    before.source[~is_first], before.rings[~is_first] = legs.source[leg[~is_first]], FREE
    ends = legs.source[leg], np.where(is_last, legs.target[leg], NO_GATE), legs.start[leg], legs.end[leg]
    marks = legs.is_doubtful[leg] & is_first, legs.has_gone_far[leg]
    parts = Legs(legs.track[leg], *ends, legs.longest_gap[leg], lines, before, *marks)
    return parts, leg, np.flatnonzero(~is_first)
