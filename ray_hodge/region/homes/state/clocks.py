"""Telling a sender's wrong clock from a true silence.

One fix that is dated next year would make every right fix after it late, so it must not count. But a time ahead of
the server's clock proves nothing, as a whole feed may be ahead. What gives a wrong clock away is a leap: a step into
the future that is far longer than the step before it. There are two defences.

1. A fix that leaps alone is refused, and its time is kept as a suspect. If the mover's next fix follows on from the
   suspect, its clock has truly moved, and that fix is believed.
2. A leap that was believed is remembered. If a fix then comes from well inside the time that was leapt over, the leap
   is disproved, and the mover must start afresh. A first fix in the future counts as a leap from minus infinity.
"""

from dataclasses import dataclass

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.region.homes.state.columns import Part, require, stored, transient
from ray_hodge.region.homes.state.fixes import MoverFixes

FUTURE_SECONDS = 600.0  # a time that is so far beyond the server's clock is in the future
_LEAP_INTO_FUTURE = 1800.0  # the shortest step from the present that is a leap
_LEAP_WITHIN_FUTURE = 12 * 3600.0  # the shortest step that is one if it begins in the future
_LEAP_PACES = 4  # a leap is also so many times as long as the step before it
_SLOWEST_PACE = 30 * 86_400.0  # a longer step before it counts as only this long
_MOST_REFUSED = 2  # of one mover's times in one request


@dataclass(frozen=True)
class _Timeline:
    """Some movers' distinct times, by mover and time."""

    row: Ints
    time: Floats

    @property
    def lasts(self) -> Ints:
        """The index of each mover's last time."""
        return np.flatnonzero(np.diff(self.row, append=-1))

    @property
    def steps(self) -> Floats:
        """The seconds since each time's predecessor. They are 0 if it has none, and infinite for a first fix."""
        has_predecessor = np.diff(self.row, prepend=-1) == 0
        with np.errstate(invalid="ignore"):
            return np.where(has_predecessor, np.diff(self.time, prepend=0), 0)

    @property
    def paces(self) -> Floats:
        """The steps, with 0 for a first fix."""
        return np.nan_to_num(self.steps, posinf=0)

    def without(self, indices: Ints) -> "_Timeline":
        return _Timeline(np.delete(self.row, indices), np.delete(self.time, indices))


class Clocks(Part):
    """What is known of each mover's leaps into the future.

    A mover that has leapt has leapt_from < leapt_to. One that has not has a `leapt_to` of minus infinity. It is NaN if
    that is not known, as after an expiry.
    """

    leapt_from: Floats = stored(0.0)
    leapt_to: Floats = stored(-np.inf)
    pace: Floats = transient(0.0)  # the seconds between its two newest fixes, if those are in the future
    suspect_time: Floats = transient(np.inf)  # of its last fix, if that was refused as a leap

    def forget_leaps(self, rows: Ints) -> None:
        """Note that it is not known whether some movers have leapt."""
        self.leapt_to[rows] = np.nan

    def refuse_leaps(self, fixes: MoverFixes, newest: Floats, today: float) -> tuple[Bools, Ints]:
        """Judge new fixes, given the newest time of each mover so far.

        Returns whether each fix is refused, and the movers whose leap is believed, and so has to be saved.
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
        timeline = self._timeline(movers, newest[movers], fixes.where(is_judged))
        for _ in range(_MOST_REFUSED):
            leaps = _lone_leaps(timeline, newest[movers], earlier_suspects, future)
            self.suspect_time[timeline.row[leaps]] = timeline.time[leaps]
            timeline = timeline.without(leaps)

        is_refused = is_judged & (fixes.time >= self.suspect_time[fixes.row])
        return is_refused, self._believe(timeline, newest, future)

    def disproved_leaps(
        self, fixes: MoverFixes, newest: Floats, trips: Ints, today: float, backfill: float
    ) -> tuple[Ints, Floats]:
        """Find the movers whose leaps some new fixes disprove, and the time that each must go back to.

        `newest` and `trips` have each mover's newest time and count of trips.
        """
        future = today + FUTURE_SECONDS
        is_ahead = newest[fixes.row] > future
        is_well_before = fixes.time < newest[fixes.row] - FUTURE_SECONDS
        fixes = fixes.where(is_ahead & is_well_before)
        own_newest = newest[fixes.row]
        leapt_from, leapt_to = self._leaps_of(fixes.row, own_newest, trips[fixes.row] > 0, today)

        # A feed that is all in the future has late fixes too, so there a fix must be older than any that could count.
        margin = np.where(fixes.time > future, max(_LEAP_WITHIN_FUTURE, backfill), FUTURE_SECONDS)
        is_inside_leap = (leapt_from < fixes.time) & (fixes.time < leapt_to - margin)

        # Many fixes that began in the future outweigh one other, unless that one agrees with the server's clock.
        leap_stands_alone = leapt_to == own_newest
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

    def _timeline(self, movers: Ints, newest: Floats, fixes: MoverFixes) -> _Timeline:
        """Each mover's two newest times so far, and those of its new fixes."""
        rows = np.concatenate([movers, movers, fixes.row])
        times = np.concatenate([newest - self.pace[movers], newest, fixes.time])
        order = np.lexsort([times, rows])
        rows = rows[order]
        times = times[order]
        is_distinct = np.append(True, (rows[1:] != rows[:-1]) | (times[1:] != times[:-1]))
        return _Timeline(rows[is_distinct], times[is_distinct])

    def _believe(self, timeline: _Timeline, newest: Floats, future: float) -> Ints:
        """Note the paces and the long leaps of a timeline. Returns the movers that have such a leap."""
        lasts = timeline.lasts
        self.pace[timeline.row[lasts]] = timeline.paces[lasts]

        is_new_in_future = timeline.time > np.maximum(future, newest[timeline.row])
        leaps = np.flatnonzero(is_new_in_future & (timeline.steps > _LEAP_WITHIN_FUTURE))
        movers = timeline.row[leaps]
        self.leapt_from[movers] = timeline.time[leaps - 1]
        self.leapt_to[movers] = timeline.time[leaps]
        return np.unique(movers)

    def _leaps_of(self, rows: Ints, newest: Floats, has_trips: Bools, today: float) -> tuple[Floats, Floats]:
        """The start and the end of some movers' leaps. A leap that is not known is taken to end at the newest fix.

        A mover with trips must not make them twice. So it goes back only to about today, and only from far ahead.
        """
        is_far_ahead = newest > today + _LEAP_WITHIN_FUTURE
        safe_start = np.where(is_far_ahead, today - _LEAP_WITHIN_FUTURE, np.inf)
        assumed_start = np.where(has_trips, safe_start, -np.inf)
        is_unknown = np.isnan(self.leapt_to[rows])
        starts = np.where(is_unknown, assumed_start, self.leapt_from[rows])
        ends = np.where(is_unknown, newest, self.leapt_to[rows])
        return starts, ends


def _lone_leaps(timeline: _Timeline, newest: Floats, suspects: Floats, future: float) -> Ints:
    """The indices of the last times that are leaps. `newest` and `suspects` have a value for each of its movers."""
    lasts = timeline.lasts
    paces = timeline.paces
    time = timeline.time[lasts]
    time_before = timeline.time[lasts - 1]

    shortest_leap = np.where(time_before > future, _LEAP_WITHIN_FUTURE, _LEAP_INTO_FUTURE)
    shortest_leap = np.maximum(shortest_leap, _LEAP_PACES * np.minimum(paces[lasts - 1], _SLOWEST_PACE))
    is_leap = (time > np.maximum(future, newest)) & (paces[lasts] > shortest_leap)

    follows_suspect = (time_before == newest) & (time > suspects)
    return lasts[is_leap & ~follows_suspect]
