"""Assigns each live mover to a home, the part of a region that stores it, and splits homes when regions are added.

A mover's home is its hash modulo the number of homes. That number only ever grows to a multiple, so each new home gets
its movers from one old home:

    2 homes     0: hashes 0, 2, 4, 6       1: hashes 1, 3, 5, 7
    4 homes     0: 0, 4      2: 2, 6       1: 1, 5      3: 3, 7

The gateway that claims the state copies each old journal whole for its new homes, and marks them all. A home that finds
the mark sheds, that is deletes, what belongs to other homes. Events keep their numbers, so a cursor in an old home's
log holds in its copies.
"""

import zlib
from collections.abc import Sequence

import numpy as np

from ray_hodge.base.arrays import Ints
from ray_hodge.region.homes.events import KINDS, REVISED_ALERT, REVISED_TRIP
from ray_hodge.region.homes.journal import Journal
from ray_hodge.region.homes.settings import HomeSetup
from ray_hodge.region.homes.state.movers import Movers
from ray_hodge.region.homes.store import Store

# The name of the count that marks a journal as split, and its two values.
SPLIT = "split"
ORIGINAL = 1
COPY = 2

# The counts that a status adds up over the homes. They stay with the original.
_TOTALS = (
    *("accepted", "repeated", "late", "backfilled", "not_counted", "too_fast", "wrong_clock"),
    *("expired", "abandoned", "erased", "scrubbed"),
    *(*KINDS, REVISED_TRIP, REVISED_ALERT),
)


def homes_of(names: Sequence[str], homes: int) -> Ints:
    """Hash each track's name to the number of the home that stores it.

    Stored state rests on this hash, so it must never change.
    """
    checksums = map(zlib.crc32, map(str.encode, names))
    return np.fromiter(checksums, np.int64, len(names)) % homes


def shed_if_split(setup: HomeSetup, movers: Movers, store: Store, journal: Journal, now: float) -> None:
    """Finish splitting a store of live tracks (a home), by deleting the tracks that now belong to the others.

    Nothing is done unless its journal is marked as split.

    The mark is removed last, so after a crash it is all done again.
    """
    mark = journal.counts.get(SPLIT, 0)
    if not mark:
        return

    def are_foreign(names: Sequence[str]) -> list[bool]:
        return (homes_of(names, setup.homes) != setup.number).tolist()

    present = np.flatnonzero(movers.roster.is_present)
    is_foreign = np.array(are_foreign(movers.roster.names_of(present)), bool)
    store.remove(present[is_foreign])
    store.compact(now)
    movers.history.shed(are_foreign)
    journal.shed(are_foreign)
    if mark == COPY:
        journal.count({name: -journal.counts.get(name, 0) for name in _TOTALS})

    journal.scrub()  # or a later erasure would miss what is left here in free pages
    journal.count({SPLIT: -mark})
