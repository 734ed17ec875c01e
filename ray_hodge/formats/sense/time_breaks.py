"""Repairing tracks whose time goes back at a few rows.

A *break* is a step to an earlier time, as in the times 10, 11, 12, 2, 3, 4. It has one of three causes:

- The rows are only out of order, and sorting by time puts them right.
- The clock jumped, as at the end of summer time. The positions run on smoothly across the break.
- Another mover begins under the same id. The position leaps at the break, or goes back to the track's start.

To rule out the first cause, each track is compared as written and as sorted by time. It is repaired only if sorting
harms it. A clock jump is then taken out of the times, and another mover gets a track of its own.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import polars as pl

from ray_hodge.base.arrays import Bools, Floats, Ints, offsets_of
from ray_hodge.base.notes import count_with_noun, log
from ray_hodge.formats.sense.motion import Motion, dots, norms
from ray_hodge.formats.tables.dates import DAY
from ray_hodge.trips.records import iso, time_from_seconds

_HOUR = 3600
_YEARS = 5 * 365 * DAY  # no recording pauses for so long, but an unset clock or a new GPS week is further off

# A jump by whole hours shows only in a track whose fixes are closer in time than this.
_MAX_INTERVAL_FOR_HOURS = 300

# A mover's direction before and after a break is measured over this many fixes.
_HEADING_FIXES = 10


def repair_breaks(
    fixes: pl.DataFrame, axes: Sequence[str], origin: str, *, may_split: bool, may_retime: bool
) -> list[pl.DataFrame]:
    """Repair the tracks whose timestamps jump back, by splitting them or shifting their times, and return their fixes.

    Only tracks that sorting by time would scramble are repaired.

    The rows of each track must be together, from its oldest end. A repair that is not allowed still gets its warning.
    """
    if fixes.is_empty():
        return []
    motion = Motion.from_table(fixes, axes)
    readings = _Readings(motion)

    file = fixes["file"].to_numpy()
    is_break = motion.step_seconds < 0
    is_clock_jump = is_break & readings.runs_on() & (file == file[motion.index_ahead(1)])
    is_harmed = readings.zigzags_if_sorted() | readings.is_torn_if_sorted(is_clock_jump)

    # From here on, only the breaks of harmed tracks count.
    is_in_harmed = is_harmed[motion.track]
    ends_mover = is_break & ~is_clock_jump & is_in_harmed
    is_clock_jump &= is_in_harmed

    if ends_mover.any():
        where = _describe_first_break(fixes, motion, ends_mover, origin)
        advice = "Took each for a track; --track-column overrides that" if may_split else "Check --track-column"
        log.warning(f"{where}, and the parts overlap, as those of several movers would. {advice}")
        if not may_split:
            ends_mover[:] = False

    times = motion.times.copy()
    if is_clock_jump.any():
        where = _describe_first_break(fixes, motion, is_clock_jump, origin)
        fault = f"{where} while the track runs on, as if its clock jumped"
        if may_retime:
            log.warning(f"{fault}. Kept the file's order, and moved the times to fit; --time-column overrides that")
            mover_offsets = np.union1d(offsets_of(motion.sizes), np.flatnonzero(ends_mover) + 1)
            for start, stop in pairwise(mover_offsets.tolist()):
                if is_clock_jump[start:stop].any():
                    interval = readings.usual_interval[motion.track[start]]
                    times[start:stop] = _remove_clock_jumps(times[start:stop], interval)
        else:
            log.warning(f"{fault}. Check --time-column; with none, the order of rows counts")

    # The first mover keeps the name, and the others get "name (2)" and so on.
    number = pl.col("ends_mover").shift(fill_value=False).cum_sum().over("track") + 1
    suffix = pl.when(number > 1).then(pl.format(" ({})", number)).otherwise(pl.lit(""))
    repaired = fixes.with_columns(time=times, ends_mover=ends_mover)
    repaired = repaired.with_columns(track=pl.col("track").cast(pl.String) + suffix)
    return [repaired.filter(is_in_harmed)]


def _describe_first_break(fixes: pl.DataFrame, motion: Motion, is_break: Bools, origin: str) -> str:
    """Word the start of a warning that a track's time goes backwards, naming the first such track and the two times."""
    fix = int(is_break.argmax())
    more_count = len(np.unique(motion.track[is_break])) - 1
    more = f" (and in {count_with_noun(more_count, 'more track')})" if more_count else ""
    before, after = (iso(time_from_seconds(time)) for time in motion.times[fix : fix + 2])
    return f"{origin}: in track {fixes['track'][fix]!r}{more}, the time goes back from {before} to {after}"


class _Readings:
    """The same tracks in the order of their rows and sorted by time, with tests of whether sorting harms them."""

    def __init__(self, as_written: Motion) -> None:
        self.as_written = as_written
        self.by_time = as_written.sorted_by_time()

        # How each track usually moves, judged by those of its written steps that go forward in time.
        is_forward = as_written.step_seconds > 0
        self.usual_interval = as_written.quantile_by_track(as_written.step_seconds, is_forward, 0.5)
        self.long_step = as_written.quantile_by_track(as_written.step_lengths, is_forward, 0.9)
        speeds = as_written.step_lengths / np.where(is_forward, as_written.step_seconds, 1)
        self.high_speed = as_written.quantile_by_track(speeds, is_forward, 0.9)

    def runs_on(self) -> Bools:
        """Tell whether each step from one row's fix to the next could be the same mover going on, and not a new one.

        It could if it is about as long as its neighbours and is no return to the track's start, or goes back by years.
        """
        motion = self.as_written
        lengths = motion.step_lengths
        longer_neighbour = np.maximum(lengths[motion.index_ahead(-1)], lengths[motion.index_ahead(1)])
        usual_limit = 2 * np.maximum(longer_neighbour, self.long_step[motion.track])

        from_track_start = norms(motion.displacement(-len(motion.track)))
        limit = np.minimum(usual_limit, from_track_start[motion.index_ahead(1)]) + motion.noise
        return (lengths <= limit) | (motion.step_seconds < -_YEARS)

    def zigzags_if_sorted(self) -> Bools:
        """Tell whether sorting by time would make each track leap to and fro, far faster than in the file's order."""
        by_time = self.by_time
        is_leap = self._is_leap(by_time)
        sharp_leaps = by_time.sum_by_track(is_leap & by_time.turns_back)
        are_new = sharp_leaps >= 2 + 2 * self._count_written_leaps()
        are_most_leaps = 2 * sharp_leaps > by_time.sum_by_track(is_leap)
        return are_new & are_most_leaps

    def is_torn_if_sorted(self, is_clock_jump: Bools) -> Bools:
        """Tell whether sorting by time would scramble each track, because its clock was set back a few times.

        All of the track's breaks must be such jumps. Then either sorting makes it leap, or most of the jumps have a
        size that is typical of clocks.
        """
        motion = self.as_written
        by_time = self.by_time
        jumps = motion.sum_by_track(is_clock_jump)
        breaks = motion.sum_by_track(motion.step_seconds < 0)
        has_only_few_jumps = (jumps == breaks) & (jumps <= np.maximum(2, motion.sizes / 8))

        # In a file that is sorted by position, neighbouring rows are much further apart in time than the fixes are.
        sorted_interval = by_time.quantile_by_track(by_time.step_seconds, by_time.step_seconds > 0, 0.5)
        keeps_interval = self.usual_interval <= 3 * sorted_interval

        added_length = by_time.sum_by_track(by_time.step_lengths) - motion.sum_by_track(motion.step_lengths)
        gains_leaps = by_time.sum_by_track(self._is_leap(by_time)) > self._count_written_leaps()
        is_impossible = gains_leaps & (added_length > jumps * np.maximum(self.long_step, motion.noise))

        is_no_shorter = added_length > -motion.noise
        goes_back_years = (motion.step_seconds < -_YEARS) & is_no_shorter[motion.track]
        typical_jumps = motion.sum_by_track(is_clock_jump & (self._goes_back_whole_hours() | goes_back_years))
        return has_only_few_jumps & keeps_interval & ((2 * typical_jumps > jumps) | is_impossible)

    def _goes_back_whole_hours(self) -> Bools:
        """Tell whether each step of a moving track goes back in time by whole hours, as at a change of time zone."""
        motion = self.as_written
        behind = motion.displacement(-_HEADING_FIXES)
        ahead = motion.displacement(_HEADING_FIXES)
        is_under_way = (dots(behind, ahead) < 0) & (np.minimum(norms(behind), norms(ahead)) > motion.noise)

        # The step itself takes time too, so a few intervals may be left over.
        interval = self.usual_interval[motion.track]
        is_whole_hours = (motion.step_seconds < -_HOUR / 2) & (motion.step_seconds % _HOUR <= 3 * interval)
        return is_under_way & (interval < _MAX_INTERVAL_FOR_HOURS) & is_whole_hours

    def _is_leap(self, motion: Motion) -> Bools:
        """Tell whether each step between fixes is implausibly fast, against its track's speed in the file's order."""
        reach = self.long_step[motion.track] + 2 * self.high_speed[motion.track] * motion.step_seconds
        return motion.step_lengths > np.maximum(reach, motion.noise)

    def _count_written_leaps(self) -> Floats:
        """Count each track's implausibly fast steps in the file's order, as a baseline for judging the sorted order.

        Only steps forward in time count.
        """
        motion = self.as_written
        return motion.sum_by_track(self._is_leap(motion) & (motion.step_seconds > 0))


def _remove_clock_jumps(times: Floats, usual_interval: float) -> Floats:
    """Shift a track's times so that each jump of its clock becomes an ordinary step.

    The longest stretch between jumps keeps its times.
    """
    seconds = np.diff(times)

    # A clock that is over a day off for a while also jumps forward, by about as much as it jumps back.
    far_jumps = -seconds[seconds < -DAY]
    is_jump_forward = (seconds > 0.99 * far_jumps.min(initial=np.inf)) & (seconds < 1.01 * far_jumps.max(initial=0))
    is_jump = (seconds < 0) | is_jump_forward

    shifts: Floats = np.concatenate([[0], np.cumsum(np.where(is_jump, usual_interval - seconds, 0))])
    stretch_of_fix: Ints = offsets_of(is_jump)
    longest_stretch = np.bincount(stretch_of_fix).argmax()
    shifts -= shifts[np.searchsorted(stretch_of_fix, longest_stretch)]

    # Where the shift is small beside the largest jump, the clock had come right. Those times stay, if order allows.
    largest_jump = -seconds.min()
    is_clock_right = np.abs(shifts) < 0.1 * largest_jump
    least_changed = times + np.where(is_clock_right, 0, shifts)
    return least_changed if (np.diff(least_changed) >= 0).all() else times + shifts
