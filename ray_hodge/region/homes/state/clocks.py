"""Tells whether a jump forwards in a track's times is a sender's wrong clock, or a true pause in its fixes.

One fix that is dated next year would make every right fix after it late, so it must not count. But a time ahead of the
server's clock proves nothing, as a whole feed may be ahead. What gives a wrong clock away is a leap: a step into the
future that is far longer than the step before it. A step is the time between two fixes of one mover, and the future
begins FUTURE_SECONDS beyond the server's clock.

There are two defences.

1. A fix that leaps alone is refused, and its time is kept as a suspect. If the mover's next fix follows on from the
   suspect, its clock has truly moved, and that fix is believed.
2. A leap that was believed is remembered. If a fix then comes from well inside the time that was leapt over, the leap
   is disproved, and the mover must start afresh. A first fix in the future counts as a leap from minus infinity.

For example, with one fix a request, and the server's clock at about 12:00 on Monday:

    Mon 12:00   Mon 12:01   Fri 09:00   Mon 12:02                Friday is refused, and the track goes on.
    Mon 12:00   Mon 12:01   Fri 09:00   Fri 09:01                09:00 is refused, but 09:01 is believed.
    Mon 12:00   Mon 12:01   Fri 09:00   Fri 09:01   Mon 12:04    The leap is disproved: a fresh start after 12:01.
"""

from dataclasses import dataclass

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.region.homes.state.columns import Part, require, stored, transient
from ray_hodge.region.homes.state.fixes import MoverFixes

# A time that is more than this far beyond the server's clock is in the future.
FUTURE_SECONDS = 600.0

# The seconds that a step must exceed to be a leap: if it begins in the present, and if it begins in the future.
_LEAP_INTO_FUTURE = 1800.0
_LEAP_WITHIN_FUTURE = 12 * 3600.0

# A leap is also so many times as long as the step before it, which counts as at most the slowest pace.
_LEAP_PACES = 4
_SLOWEST_PACE = 30 * 86_400.0

# The most times of one mover that are refused as leaps in one request.
_MAX_REFUSED = 2


@dataclass(frozen=True)
class _Timeline:
    """The distinct times of some movers' fixes, sorted by mover and time, in which to look for wrong clocks."""

    row: Ints
    time: Floats

    @property
    def last_indices(self) -> Ints:
        """The index of each mover's latest fix, in this sorted list of fixes' times."""
        return np.flatnonzero(np.diff(self.row, append=-1))

    @property
    def steps(self) -> Floats:
        """The seconds since the same mover's previous fix, for each fix's time, or 0 where a mover's times begin.

        The step to a mover's very first fix is infinite, as it comes from minus infinity.
        """
        has_predecessor = np.diff(self.row, prepend=-1) == 0
        with np.errstate(invalid="ignore"):
            return np.where(has_predecessor, np.diff(self.time, prepend=0), 0)

    @property
    def paces(self) -> Floats:
        """The seconds from each fix back to its mover's previous one, with 0 and not infinity for a first fix."""
        return np.nan_to_num(self.steps, posinf=0)

    def without(self, indices: Ints) -> "_Timeline":
        return _Timeline(np.delete(self.row, indices), np.delete(self.time, indices))


class Clocks(Part):
    """Remembers each mover's leaps into the future, and uses them to judge whether new fixes are misdated.

    A mover that has leapt has leapt_from < leapt_to. One that has not has a `leapt_to` of minus infinity. It is NaN if
    that is not known, as after an expiry.
    """

    leapt_from: Floats = stored(0.0)  # the time of the fix before its last long leap that was believed
    leapt_to: Floats = stored(-np.inf)  # the time of the fix after that leap
    pace: Floats = transient(0.0)  # the seconds between its two newest fixes, if those are in the future
    suspect_time: Floats = transient(np.inf)  # of its last fix, if that was refused as a leap

    def forget_leaps(self, rows: Ints) -> None:
        """Mark it as unknown whether some movers' clocks have leapt into the future."""
        self.leapt_to[rows] = np.nan

    def refuse_leaps(self, fixes: MoverFixes, newest: Floats, today: float) -> tuple[Bools, Ints]:
        """Decide which new fixes to refuse because their times leap alone into the future.

        `newest` has the newest time so far of every mover in the home, and `today` is the server's clock. Returns
        whether each fix is refused, and the movers that must be saved because a leap of theirs is believed.
        """
        future = today + FUTURE_SECONDS
        is_newer = fixes.time > newest[fixes.row]
        movers = np.unique(fixes.row[is_newer & (fixes.time > future)])

        # A newer fix ends the suspicion, but it is judged against the old suspect first.
        earlier_suspects = self.suspect_time[movers]
        self.suspect_time[fixes.row[is_newer]] = np.inf
        if not len(movers):
            return np.zeros(len(fixes), bool), movers

        is_judged = is_newer & np.isin(fixes.row, movers)
        timeline = self._make_timeline(movers, newest[movers], fixes.where(is_judged))

        # Refusing a mover's last time may show that the one before it leaps too.
        for _ in range(_MAX_REFUSED):
            leaps = _find_lone_leaps(timeline, newest[movers], earlier_suspects, future)
            self.suspect_time[timeline.row[leaps]] = timeline.time[leaps]
            timeline = timeline.without(leaps)

        is_refused = is_judged & (fixes.time >= self.suspect_time[fixes.row])
        return is_refused, self._record_leaps(timeline, newest, future)

    def disproved_leaps(
        self, fixes: MoverFixes, newest: Floats, trips: Ints, today: float, backfill: float
    ) -> tuple[Ints, Floats]:
        """Find the movers whose leaps into the future are disproved by new fixes, and the time each must go back to.

        `newest` and `trips` have the newest time and the count of trips of every mover in the home.
        """
        future = today + FUTURE_SECONDS
        is_ahead = newest[fixes.row] > future
        is_well_before = fixes.time < newest[fixes.row] - FUTURE_SECONDS
        fixes = fixes.where(is_ahead & is_well_before)
        mover_newest = newest[fixes.row]
        leapt_from, leapt_to = self._leaps_of(fixes.row, mover_newest, trips[fixes.row] > 0, today)

        # A feed that is all in the future has late fixes too, so there a fix must be older than any that could count.
        margin = np.where(fixes.time > future, max(_LEAP_WITHIN_FUTURE, backfill), FUTURE_SECONDS)
        is_inside_leap = (leapt_from < fixes.time) & (fixes.time < leapt_to - margin)

        # Many fixes that began in the future outweigh one other, unless that one agrees with the server's clock.
        leap_stands_alone = leapt_to == mover_newest
        had_earlier_fixes = np.isfinite(leapt_from)
        is_of_today = np.abs(fixes.time - today) < _LEAP_WITHIN_FUTURE
        outweighs_leap = leap_stands_alone | had_earlier_fixes | is_of_today

        disproves_leap = is_inside_leap & outweighs_leap & (leapt_to > future)
        movers, first_fix = np.unique(fixes.row[disproves_leap], return_index=True)
        return movers, leapt_from[disproves_leap][first_fix]

    def check(self) -> None:
        has_leapt = np.isfinite(self.leapt_to)
        require(self.leapt_from[has_leapt] < self.leapt_to[has_leapt], "a leap goes forwards")
        require(self.pace >= 0, "a pace is not negative")

    def _make_timeline(self, movers: Ints, newest: Floats, fixes: MoverFixes) -> _Timeline:
        """List each mover's two newest times so far and its new fixes' times, to be checked for a wrong clock."""
        rows = np.concatenate([movers, movers, fixes.row])
        times = np.concatenate([newest - self.pace[movers], newest, fixes.time])
        order = np.lexsort([times, rows])
        rows = rows[order]
        times = times[order]

        is_other_mover = rows[1:] != rows[:-1]
        is_other_time = times[1:] != times[:-1]
        is_distinct = np.append(True, is_other_mover | is_other_time)
        return _Timeline(rows[is_distinct], times[is_distinct])

    def _record_leaps(self, timeline: _Timeline, newest: Floats, future: float) -> Ints:
        """Record each mover's interval between fixes and any new long leap of its clock, to judge later fixes by.

        Returns the movers with such a leap.
        """
        last_indices = timeline.last_indices
        self.pace[timeline.row[last_indices]] = timeline.paces[last_indices]

        is_new_in_future = timeline.time > np.maximum(future, newest[timeline.row])
        leaps = np.flatnonzero(is_new_in_future & (timeline.steps > _LEAP_WITHIN_FUTURE))
        movers = timeline.row[leaps]
        self.leapt_from[movers] = timeline.time[leaps - 1]
        self.leapt_to[movers] = timeline.time[leaps]
        return np.unique(movers)

    def _leaps_of(self, rows: Ints, newest: Floats, has_trips: Bools, today: float) -> tuple[Floats, Floats]:
        """Return the times from which and to which each mover's clock leapt ahead, with a safe guess if unknown.

        A leap that is not known is taken to end at the newest fix. A mover with trips must not make them twice, so it
        goes back only to about today, and only from far ahead.
        """
        is_far_ahead = newest > today + _LEAP_WITHIN_FUTURE
        safe_start = np.where(is_far_ahead, today - _LEAP_WITHIN_FUTURE, np.inf)
        assumed_start = np.where(has_trips, safe_start, -np.inf)

        is_unknown = np.isnan(self.leapt_to[rows])
        starts = np.where(is_unknown, assumed_start, self.leapt_from[rows])
        ends = np.where(is_unknown, newest, self.leapt_to[rows])
        return starts, ends


def _find_lone_leaps(timeline: _Timeline, newest: Floats, suspects: Floats, future: float) -> Ints:
    """Find the movers' last times that leap into the future with no other fix to confirm them, as timeline indices.

    `newest` and `suspects` have a value for each of the timeline's movers.
    """
    last = timeline.last_indices
    paces = timeline.paces
    time = timeline.time[last]
    time_before = timeline.time[last - 1]
    pace_before = np.minimum(paces[last - 1], _SLOWEST_PACE)

    min_leap = np.where(time_before > future, _LEAP_WITHIN_FUTURE, _LEAP_INTO_FUTURE)
    min_leap = np.maximum(min_leap, _LEAP_PACES * pace_before)
    is_new_in_future = time > np.maximum(future, newest)
    is_leap = is_new_in_future & (paces[last] > min_leap)

    follows_suspect = (time_before == newest) & (time > suspects)
    return last[is_leap & ~follows_suspect]
