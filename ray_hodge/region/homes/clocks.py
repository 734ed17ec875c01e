"""Wrong clocks. A fix from the future would make all the right ones after it late, so it must not count.

Being ahead of the server's clock proves nothing, as a whole feed may be. What gives a wrong clock away is a leap.
"""

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.region.homes.table import TargetTable

AHEAD = 600.0  # seconds beyond the server's clock, from which a time is in the future
LEAP_IN, LEAP = 1800.0, 12 * 3600.0  # the least leap into the future, and within it
_PACES, _SLOWEST_PACE = 4, 30 * 86_400.0  # a leap is also so many times the step before it
_ROUNDS = 2  # of taking off a track's last fix


def leaps(table: TargetTable, rows: Ints, times: Floats, today: float) -> tuple[Bools, Ints]:
    """Which fixes leap alone into the future; and the targets that others take far into it, which are noted.

    A fix that follows on from one that was just refused is believed.
    """
    soon, is_new = today + AHEAD, times > table["newest"][rows]
    own = np.unique(rows[is_new & (times > soon)])
    suspects, table["suspect"][rows[is_new]] = table["suspect"].copy() if len(own) else np.empty(0), np.inf
    if not len(own):
        return np.zeros(len(rows), bool), own
    newest, is_judged = table["newest"], is_new & np.isin(rows, own)
    row = np.concatenate([own, own, rows[is_judged]])
    time = np.concatenate([newest[own] - table["step"][own], newest[own], times[is_judged]])
    order = np.lexsort([time, row])
    row, time = row[order], time[order]
    is_distinct = np.append(True, (row[1:] != row[:-1]) | (time[1:] != time[:-1]))
    row, time = row[is_distinct], time[is_distinct]
    for _ in range(_ROUNDS):
        last, before = np.flatnonzero(np.diff(row, append=-1)), np.roll(time, 1)
        steps = np.nan_to_num(_steps(row, time), posinf=0)
        least = np.maximum(
            np.where(before > soon, LEAP, LEAP_IN), _PACES * np.minimum(np.roll(steps, 1), _SLOWEST_PACE)
        )
        follows = (before == newest[row]) & (time > suspects[row])
        wrong = last[((time > np.maximum(soon, newest[row])) & (steps > least) & ~follows)[last]]
        table["suspect"][row[wrong]] = time[wrong]
        row, time = np.delete(row, wrong), np.delete(time, wrong)

    steps, last = _steps(row, time), np.flatnonzero(np.diff(row, append=-1))
    table["step"][row[last]] = np.nan_to_num(steps[last], posinf=0)
    far = np.flatnonzero((steps > LEAP) & (time > np.maximum(soon, newest[row])))
    table["leapt_from"][row[far]], table["leapt_to"][row[far]] = time[far - 1], time[far]
    return is_judged & (times >= table["suspect"][rows]), np.unique(row[far])


def misdated(table: TargetTable, rows: Ints, times: Floats, today: float, backfill: float) -> tuple[Ints, Floats]:
    """The targets whose leap into the future these fixes disprove, and the time that each goes back to."""
    soon = today + AHEAD
    ahead = np.flatnonzero((table["newest"][rows] > soon) & (times < table["newest"][rows] - AHEAD))
    rows, times = rows[ahead], times[ahead]
    newest, since, until = table["newest"][rows], table["leapt_from"][rows], table["leapt_to"][rows]
    is_unknown = np.isnan(until)  # then only a time of today is believed, unless no trip could be made twice
    since[is_unknown] = np.where(table["trips"][rows], np.where(newest > today + LEAP, today - LEAP, np.inf), -np.inf)[
        is_unknown
    ]
    until[is_unknown] = newest[is_unknown]
    is_before = (since < times) & (times < until - np.where(times > soon, max(LEAP, backfill), AHEAD))
    outweighs = (until == newest) | np.isfinite(since) | (np.abs(times - today) < LEAP)
    found, first = np.unique(rows[hit := is_before & outweighs & (until > soon)], return_index=True)
    return found, since[hit][first]


def _steps(row: Ints, time: Floats) -> Floats:
    """The seconds since each time's predecessor in its row, or 0."""
    with np.errstate(invalid="ignore"):
        return np.where(np.diff(row, prepend=-1) == 0, np.diff(time, prepend=0), 0)
