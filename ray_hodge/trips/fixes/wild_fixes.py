"""Warning of wild fixes, such as GPS glitches, when the user has set no speed limit.

A step from one fix to the next is a leap if it is both far longer and far faster than nearly all steps. A fix looks
wild if its track leaps to it and leaps away again. At either end of a track, the one step is enough.
"""

from typing import NamedTuple

import numpy as np

from ray_hodge.base.arrays import BLOCK, Bools, Floats, Ints, row_norms
from ray_hodge.trips.fixes.tracks import Tracks

_USUAL_SHARE = 0.95  # of the steps, which stay under the usual length and the usual speed
_LEAP_FACTOR = 8  # times the usual length and the usual speed
_MIN_STEPS = 4  # from which to tell what is usual
_MIN_UNUSUAL_STEPS = 4  # that rank above the usual step if possible, so that a few leaps cannot set the standard


class _Steps(NamedTuple):
    """Some steps of tracks from one fix to the next, with their lengths in metres and speeds in metres a second."""

    first_fixes: Ints
    lengths: Floats
    speeds: Floats


def wild_fix_warning(tracks: Tracks, metres: Floats) -> str | None:
    """Word a warning about fixes that lie far off their track and are reached far too fast, if there are any.

    `metres` has the position of each fix.
    """
    fix_count = len(tracks.times)
    stride = 1 + fix_count // BLOCK
    sample = _measure_steps(tracks, metres, np.arange(0, fix_count, stride))
    if len(sample.first_fixes) < _MIN_STEPS:
        return None
    usual_length = _usual(sample.lengths)
    usual_speed = _usual(sample.speeds)
    if not usual_length:
        return None

    is_long = _are_long_steps(metres, _LEAP_FACTOR * usual_length)
    long_steps = _measure_steps(tracks, metres, np.flatnonzero(is_long))
    is_leap = long_steps.speeds > _LEAP_FACTOR * usual_speed
    leaps = long_steps.first_fixes[is_leap]

    leap_ends = np.concatenate([leaps, leaps + 1])
    fixes, fix_of_end, leap_counts = np.unique(leap_ends, return_inverse=True, return_counts=True)
    offsets = tracks.lines.offsets
    is_track_end = np.isin(fixes, offsets) | np.isin(fixes, offsets[1:] - 1)
    wild = np.flatnonzero(leap_counts == np.where(is_track_end, 1, 2))
    if not len(wild):
        return None

    # The warning names the clearest case: a fix with two leaps if there is one, and of those the fastest.
    top_speeds = np.zeros(len(fixes))
    np.maximum.at(top_speeds, fix_of_end, np.tile(long_steps.speeds[is_leap], 2))
    ranking = np.lexsort([top_speeds[wild], leap_counts[wild]])
    worst = wild[ranking[-1]]
    more = f", and {len(wild) - 1:,} more look wild" if len(wild) > 1 else ""
    return (
        f"{tracks.origin}: track {tracks.name_at(fixes[worst])!r} leaps to its fix at {tracks.time_of(fixes[worst])} "
        f"at {top_speeds[worst]:,.0f} m/s, while most steps are under {usual_speed:.3g} m/s{more}. "
        "One wild fix can change a class: set --max-speed to drop such fixes"
    )


def _measure_steps(tracks: Tracks, metres: Floats, fixes: Ints) -> _Steps:
    """Measure the step from each of the given fixes to the next, leaving out any fix that is the last of its track."""
    last_fixes = tracks.lines.offsets[1:] - 1
    fixes = fixes[~np.isin(fixes, last_fixes)]
    lengths = row_norms(metres.take(fixes + 1, axis=0) - metres.take(fixes, axis=0))
    seconds = tracks.times[fixes + 1] - tracks.times[fixes]
    return _Steps(fixes, lengths, lengths / seconds)


def _usual(values: Floats) -> float:
    """Find the length or the speed that nearly all steps between fixes stay under, as a yardstick for GPS glitches."""
    highest_rank = len(values) - 1 - _MIN_UNUSUAL_STEPS
    rank = min(int(_USUAL_SHARE * len(values)), highest_rank)
    rank = max(1, rank)
    return np.partition(values, rank)[rank]


def _are_long_steps(points: Floats, min_length: float) -> Bools:
    """Tell whether each point is further than `min_length` from the next. It works in blocks, to save memory."""
    blocks = []
    for first in range(0, len(points), BLOCK):
        moves = np.diff(points[first : first + BLOCK + 1], axis=0)
        squared_lengths = np.einsum("ij->i", np.square(moves))
        blocks.append(squared_lengths > min_length**2)
    return np.concatenate(blocks)
