"""Turnarounds: where a mover heads back the way it came, with too short a pause for a stop, or with none."""

import numpy as np
import shapely

from ray_hodge.base.arrays import Bools, Ints, offsets_of, ranges, rows_of
from ray_hodge.discovery.journeys import Journeys, cosines_between

_COMES_BACK = 1.6  # times its size. A shorter journey cannot have turned round
_TOLERANCE = 0.15  # of its size. Smaller bends do not count
_SHORTEST_SIDE = 0.3  # of its size, on either side of a turnaround
_REVERSAL = -0.82  # the greatest cosine between the ways in and out: they lie within 35° of each other
_PAUSED_REVERSAL = -0.25  # the same if the mover also paused there: 75°
_PAUSE = 0.15  # of its journey's mean speed
_PAUSE_FIXES = 3  # on either side of the corner, among which a pause is looked for


def cut_at_turnarounds(journeys: Journeys) -> tuple[Journeys, Ints]:
    """The journeys, cut at each turnaround; and the fixes of those."""
    turns = _turnarounds(journeys)
    starts = np.sort(np.concatenate([journeys.fixes[:, 0], turns]))
    ends = np.sort(np.concatenate([journeys.fixes[:, 1], turns]))
    return journeys.with_fixes(np.column_stack([starts, ends])) if len(turns) else journeys, turns


def _turnarounds(journeys: Journeys) -> Ints:
    returning = np.flatnonzero(journeys.lengths > _COMES_BACK * journeys.sizes)
    if not len(returning):
        return returning
    corners, owner = _corners(journeys, returning)
    is_inner = (owner[:-2] == owner[2:]) if len(owner) > 2 else np.empty(0, bool)
    middle = np.flatnonzero(is_inner) + 1
    journey = returning[owner[middle]]

    points = journeys.lines.points
    ways_in = points[corners[middle]] - points[corners[middle - 1]]
    ways_out = points[corners[middle + 1]] - points[corners[middle]]
    shorter_side = np.minimum(np.linalg.norm(ways_in, axis=1), np.linalg.norm(ways_out, axis=1))
    is_major = shorter_side > _SHORTEST_SIDE * journeys.sizes[journey]
    cosines = cosines_between(ways_in, ways_out)
    has_paused = _have_paused(journeys, corners[middle], journey)
    return corners[middle[is_major & (cosines < np.where(has_paused, _PAUSED_REVERSAL, _REVERSAL))]]


def _corners(journeys: Journeys, chosen: Ints) -> tuple[Ints, Ints]:
    """The fixes that are left of some journeys once they are simplified, and the place in `chosen` of each."""
    firsts, lasts = journeys.fixes[chosen].T
    counts = lasts + 1 - firsts
    fixes = ranges(firsts, counts)
    # Simplifying keeps a third coordinate, so that can carry each point's number.
    numbered = np.column_stack([journeys.lines.points[fixes, :2], fixes])
    lines = shapely.linestrings(numbered, indices=rows_of(offsets_of(counts)))
    simple = shapely.simplify(lines, _TOLERANCE * journeys.sizes[chosen], preserve_topology=False)
    corners, owner = shapely.get_coordinates(simple, include_z=True, return_index=True)
    return corners[:, 2].astype(np.int64), owner


def _have_paused(journeys: Journeys, corners: Ints, journey: Ints) -> Bools:
    """Whether the mover all but stood, at some step near each corner."""
    firsts, lasts = journeys.fixes[journey].T
    near = corners[:, None] + np.arange(-_PAUSE_FIXES, _PAUSE_FIXES)
    steps = near.clip(firsts[:, None], lasts[:, None] - 1)
    seconds = journeys.times[steps + 1] - journeys.times[steps]
    lengths = journeys.travelled[steps + 1] - journeys.travelled[steps]
    mean_speeds = (journeys.lengths / journeys.durations)[journey]
    return (lengths < _PAUSE * mean_speeds[:, None] * seconds).any(axis=1)
