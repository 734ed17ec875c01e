"""Finds turnarounds: where a mover heads back the way it came, with too short a pause for a stop, or with none.

A journey that is much longer than its bounding box is simplified to a few corners. A corner is a turnaround if both of
its sides are long and it is sharp. It need not be so sharp if the mover also paused there.
"""

import numpy as np
import shapely

from ray_hodge.base.arrays import Bools, Ints, offsets_of, ranges, rows_of
from ray_hodge.discovery.journeys import Journeys, cosines_between

# Lengths, as multiples of the journey's size.
_MIN_LENGTH = 1.6  # a shorter journey cannot have turned round
_TOLERANCE = 0.15  # smaller bends do not count
_MIN_SIDE = 0.3  # on either side of a turnaround

_REVERSAL_COSINE = -0.82  # the greatest between the ways in and out: they lie within 35° of each other
_PAUSED_REVERSAL_COSINE = -0.25  # the same if the mover also paused there: 75°
_PAUSE_SPEED_SHARE = 0.15  # of the journey's mean speed
_PAUSE_FIXES = 3  # on either side of the corner, among which a pause is looked for


def cut_at_turnarounds(journeys: Journeys) -> tuple[Journeys, Ints]:
    """Cut journeys wherever their movers turn back. Returns the new journeys, and the fixes at which they were cut."""
    turnarounds = _find_turnarounds(journeys)
    if not len(turnarounds):
        return journeys, turnarounds

    firsts = np.sort(np.concatenate([journeys.fixes[:, 0], turnarounds]))
    lasts = np.sort(np.concatenate([journeys.fixes[:, 1], turnarounds]))
    return journeys.with_fixes(np.column_stack([firsts, lasts])), turnarounds


def _find_turnarounds(journeys: Journeys) -> Ints:
    """Find the fixes at which movers turn back in the middle of a journey."""
    returning = np.flatnonzero(journeys.lengths > _MIN_LENGTH * journeys.sizes)
    if not len(returning):
        return returning

    # Only a corner with another of its own journey on either side has an angle.
    corners, owner = _simplify(journeys, returning)
    inner = np.flatnonzero(owner[:-2] == owner[2:]) + 1
    journey = returning[owner[inner]]
    fixes = corners[inner]

    points = journeys.lines.points
    ways_in = points[fixes] - points[corners[inner - 1]]
    ways_out = points[corners[inner + 1]] - points[fixes]
    shorter_side = np.minimum(np.linalg.norm(ways_in, axis=1), np.linalg.norm(ways_out, axis=1))
    has_long_sides = shorter_side > _MIN_SIDE * journeys.sizes[journey]

    has_paused = _have_paused(journeys, fixes, journey)
    max_cosines = np.where(has_paused, _PAUSED_REVERSAL_COSINE, _REVERSAL_COSINE)
    is_sharp = cosines_between(ways_in, ways_out) < max_cosines
    return fixes[has_long_sides & is_sharp]


def _simplify(journeys: Journeys, chosen: Ints) -> tuple[Ints, Ints]:
    """Simplify some journeys to their corners. Returns each corner's fix, and its journey as an index into `chosen`."""
    firsts, lasts = journeys.fixes[chosen].T
    counts = lasts + 1 - firsts
    fixes = ranges(firsts, counts)

    # Simplifying keeps a third coordinate, so that can carry each fix's number.
    numbered = np.column_stack([journeys.lines.points[fixes, :2], fixes])
    lines = shapely.linestrings(numbered, indices=rows_of(offsets_of(counts)))
    simplified = shapely.simplify(lines, _TOLERANCE * journeys.sizes[chosen], preserve_topology=False)
    corners, owner = shapely.get_coordinates(simplified, include_z=True, return_index=True)
    return corners[:, 2].astype(np.int64), owner


def _have_paused(journeys: Journeys, corners: Ints, journey: Ints) -> Bools:
    """Say whether the mover paused near each sharp bend (corner) of a journey, a sign that it turned back there."""
    firsts, lasts = journeys.fixes[journey].T
    near = corners[:, None] + np.arange(-_PAUSE_FIXES, _PAUSE_FIXES)
    steps = near.clip(firsts[:, None], lasts[:, None] - 1)

    seconds = journeys.times[steps + 1] - journeys.times[steps]
    lengths = journeys.travelled[steps + 1] - journeys.travelled[steps]
    mean_speeds = (journeys.lengths / journeys.durations)[journey]
    return (lengths < _PAUSE_SPEED_SHARE * mean_speeds[:, None] * seconds).any(axis=1)
