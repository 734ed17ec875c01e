"""Sample points: the points along a trip at which it is compared with known trips, to notice whether it has strayed.

Regions return only the total along each piece of a leg. So legs are cut at their sample points too. The running sum
at a sample point is then the total of the leg's pieces before it.
"""

from dataclasses import replace

import numpy as np

from ray_hodge.base.arrays import Floats, Ints, rows_at, rows_of
from ray_hodge.trips.segmenting.legs import Legs, Segmenter
from ray_hodge.trips.segmenting.rule import NO_GATE
from ray_hodge.walking.walk import FREE


class SamplePoints:
    """The points at which trips are checked for straying, and the request for regions to sum edge weights up to each.

    A point is sampled if it is in free space, and lies in another cell of a grid than the point before it. So the
    choice does not depend on how a live track is cut into waves.
    """

    def __init__(self, segmenter: Segmenter, legs: Legs, spacing: Floats | None) -> None:
        """Choose the points at which trips are checked for straying, one wherever a trip enters another cell of a grid.

        `spacing` is the size of each leg's cells, or 0 for a leg that is not sampled.
        """
        if spacing is None or not spacing.any():
            points = np.empty(0, np.int64)
        else:
            points = _choose_points(segmenter, legs, spacing)
        self.leg: Ints = rows_at(legs.lines.offsets, points)  # of each sample point
        self.positions = segmenter.located(legs.lines.points[points])
        if not len(points):
            self.query = segmenter.along(legs)
            return

        parts, leg_of_part, part_after_point = _split_legs(legs, points)
        query_of_parts = segmenter.along(parts)
        self.query = replace(query_of_parts, count=len(legs.track), path=leg_of_part[query_of_parts.path])

        # The range of pieces that leads up to each sample point, from the start of its leg's line.
        self._first_piece = np.searchsorted(self.query.path, self.leg)
        self._stop_piece = np.searchsorted(query_of_parts.path, part_after_point)

    def sums_at_points(self, pieces: Ints, h: Floats) -> Floats:
        """Total the edge weights along a trip up to each point at which it is checked for straying from known routes.

        The totals run from the start of the leg's line, and are added up from the sums along its pieces.

        Pieces that are not part of `query`, such as those of direct ways, are ignored.
        """
        piece_count = len(self.query.path)
        is_in_query = pieces < piece_count
        sums_before = np.zeros((piece_count + 1, h.shape[1]))  # of all the pieces before each one
        sums_before[pieces[is_in_query] + 1] = h[is_in_query]
        sums_before.cumsum(axis=0, out=sums_before)
        return sums_before[self._stop_piece] - sums_before[self._first_piece]


def _choose_points(segmenter: Segmenter, legs: Legs, spacing: Floats) -> Ints:
    """Choose where to check trips for straying: at each point in free space at which one enters another grid cell."""
    lines = legs.lines
    cell_size = spacing[rows_of(lines.offsets)]
    cells = np.floor(segmenter.located(lines.points) / np.where(cell_size, cell_size, 1)[:, None])
    changes_cell = (cells[1:] != cells[:-1]).any(axis=1)
    is_chosen = np.append(False, changes_cell) & (cell_size > 0)

    # A line's first point is no fix, or was looked at with the line before. The end of a leg is no fix either.
    is_chosen[lines.offsets[:-1]] = False
    is_chosen[lines.offsets[1:][legs.ended] - 1] = False

    points = np.flatnonzero(is_chosen)
    return points[segmenter.is_free(legs, points)]


def _split_legs(legs: Legs, points: Ints) -> tuple[Legs, Ints, Ints]:
    """Split trips into consecutive parts at some of their points, so that regions report the sums up to those points.

    Returns the parts, the leg of each part, and the part that begins at each point.
    """
    offsets = legs.lines.offsets
    starts = np.sort(np.concatenate([offsets[:-1], points]))
    leg = rows_at(offsets, starts)
    is_first = starts == offsets[leg]
    is_last = np.diff(leg, append=-1) != 0
    stops = np.where(is_last, offsets[leg + 1], np.roll(starts, -1) + 1)

    is_later = ~is_first
    before = legs.before.take(leg)
    before.source[is_later] = legs.source[leg[is_later]]
    before.rings[is_later] = FREE

    parts = Legs(
        track=legs.track[leg],
        source=legs.source[leg],
        target=np.where(is_last, legs.target[leg], NO_GATE),
        start=legs.start[leg],
        end=legs.end[leg],
        longest_gap=legs.longest_gap[leg],
        lines=legs.lines.slices(starts, stops),
        before=before,
        is_uncertain=legs.is_uncertain[leg] & is_first,
        has_gone_far=legs.has_gone_far[leg],
    )
    return parts, leg, np.flatnonzero(is_later)
