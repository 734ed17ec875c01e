"""Answers a gateway's questions about a home's movers, without changing them."""

import numpy as np

from ray_hodge.base.arrays import Ints
from ray_hodge.region.homes.journal import Journal
from ray_hodge.region.homes.requests import MoverList, MoverState
from ray_hodge.region.homes.state.movers import Movers
from ray_hodge.region.homes.state.roster import ABSENT
from ray_hodge.trips.segmenting.legs import OpenLegs
from ray_hodge.trips.segmenting.rule import NO_GATE

_MAX_MATCHES = 100  # the movers that a search by name adds to the map


def find_mover(movers: Movers, journal: Journal, name: str) -> MoverState | None:
    """Look up one mover's state by name. An expired mover gives what was kept of it, and an unknown one gives None."""
    progress = movers.progress
    rows = movers.roster.rows_of([name])
    row = int(rows[0])
    if row == ABSENT:
        retired = journal.retired([name]).get(name)
        if not retired:
            return None
        return MoverState(
            time=retired.time,
            trips=retired.trips,
            pending=0,
            position=None,
            open_leg=OpenLegs.nothing(1),
            sums=progress.sums.sums(np.empty(0, np.int64)),
            is_straying=False,
        )

    return MoverState(
        time=progress.cleaning.kept_time[row],
        trips=movers.numbering.trips[row],
        pending=movers.pending_of(row),
        position=progress.cleaning.kept_position[row],
        open_leg=progress.sums.open_legs(rows, progress.rule.reported_source(rows)),
        sums=progress.sums.sums(rows),
        is_straying=bool(progress.straying.has_strayed(rows)[0]),
    )


def list_for_map(movers: Movers, max_count: int, search_text: str, now: float) -> MoverList:
    """List the movers for the live map: those heard last, those that stray, and those whose names match a search.

    `max_count` limits each of the first two groups. A mover with no position is left out.
    """
    roster = movers.roster
    present = np.flatnonzero(roster.is_present)
    straying = present[movers.progress.straying.has_strayed(present)][:max_count]
    matches = roster.search(search_text, _MAX_MATCHES) if search_text else np.empty(0, np.int64)

    rows = np.unique(np.concatenate([roster.last_heard(max_count), straying, matches]))
    with_position = rows[movers.progress.cleaning.has_position(rows)]
    return _list_movers(movers, with_position, now)


def list_after(movers: Movers, name: str, max_count: int, now: float) -> MoverList:
    """List one page of movers in the order of their names, beginning after a given name."""
    return _list_movers(movers, movers.roster.rows_after(name, max_count), now)


def _list_movers(movers: Movers, rows: Ints, now: float) -> MoverList:
    """Gather the name, last position and trip under way of each of some movers, as a reply to a gateway."""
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
