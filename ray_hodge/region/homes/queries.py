"""Answering a gateway's questions about movers. Nothing here changes them."""

import numpy as np

from ray_hodge.base.arrays import Ints
from ray_hodge.region.homes.journal import Journal
from ray_hodge.region.homes.requests import MoverList, MoverState
from ray_hodge.region.homes.state.movers import Movers
from ray_hodge.region.homes.state.roster import ABSENT
from ray_hodge.trips.segmenting.legs import OpenLegs
from ray_hodge.trips.segmenting.rule import NO_GATE

_MOST_FOUND = 100


def find(movers: Movers, journal: Journal, name: str) -> MoverState | None:
    """One mover's state, or what is left of it if it has expired."""
    progress = movers.progress
    rows = movers.roster.rows_of([name])
    row = int(rows[0])
    if row == ABSENT:
        retired = journal.retired([name]).get(name)
        if not retired:
            return None
        no_sums = progress.sums.sums(rows[:0])
        return MoverState(retired.time, retired.trips, 0, None, OpenLegs.nothing(1), no_sums, is_straying=False)
    return MoverState(
        time=progress.cleaning.kept_time[row],
        trips=movers.numbering.trips[row],
        pending=movers.pending_of(row),
        position=progress.cleaning.kept_position[row],
        open_leg=progress.sums.open_legs(rows, progress.rule.reported_source(rows)),
        sums=progress.sums.sums(rows),
        is_straying=bool(progress.straying.has_strayed(rows)[0]),
    )


def on_the_map(movers: Movers, most: int, find: str, now: float) -> MoverList:
    """The movers that were heard last, that stray, or that have some text in their names, if they have a position."""
    roster = movers.roster
    present = np.flatnonzero(roster.is_present)
    straying = present[movers.progress.straying.has_strayed(present)][:most]
    found = roster.matching(find, _MOST_FOUND) if find else present[:0]
    rows = np.unique(np.concatenate([roster.last_heard(most), straying, found]))
    return _listed(movers, rows[movers.progress.cleaning.has_position(rows)], now)


def following(movers: Movers, name: str, most: int, now: float) -> MoverList:
    """The movers whose names come next after one."""
    return _listed(movers, movers.roster.following(name, most), now)


def _listed(movers: Movers, rows: Ints, now: float) -> MoverList:
    progress = movers.progress
    sources = progress.rule.reported_source(rows)
    return MoverList(
        names=movers.roster.names_of(rows),
        times=progress.cleaning.kept_time[rows],
        positions=progress.cleaning.kept_position[rows],
        sources=sources,
        starts=progress.sums.start[rows],
        trips=movers.numbering.trips[rows],
        is_straying=np.logical_and(progress.straying.has_strayed(rows), sources != NO_GATE),
        idle=now - movers.roster.heard[rows],
    )
