"""Keeps a home's movers and their fixes in its journal, and restores them from it after a restart.

The journal's entries are a write-ahead log, which holds the fixes as they came. Its table of movers holds each mover as
it stood at some fix. A restart reads that table, and sums the later fixes of the entries again. A mover is saved
whenever it gives an event, in the same transaction, so no fix gives an event twice.

A compaction lets old entries go, in three steps:

1. It stores the summed fixes as a segment, and appends the other fixes again as new entries.
2. It saves the movers that have changed, a few at a time, so that the region keeps answering.
3. It deletes the old entries. A crash before that leaves some fixes stored twice, and each still counts once.
"""

from dataclasses import dataclass

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.region.homes.journal import Entry, Journal
from ray_hodge.region.homes.settings import TimeSpans
from ray_hodge.region.homes.state.fixes import MoverFixes
from ray_hodge.region.homes.state.movers import Movers
from ray_hodge.region.homes.state.repeats import keys_of_fixes
from ray_hodge.region.homes.state.roster import Keys, keys_of_names

# A compaction begins at so many fixes in the entries, which is about the most that a restart sums again.
COMPACT_FIXES = 200_000

# It also begins at so many entries.
_COMPACT_ENTRIES = 1000

# A large home compacts less often, as saving a mover costs about as much as so many fixes.
_FIXES_PER_MOVER = 20

# The movers that one step of a compaction saves.
SAVED_AT_ONCE = 500


@dataclass
class _Compaction:
    """What is left to do of a compaction under way, which saves movers so that old logged fixes can be deleted."""

    last_entry: int  # the number of the last entry that it will delete
    rows: Ints  # of the movers that it has yet to save


class Store:
    """Writes a home's fixes and movers to its journal, compacts that, and restores the movers from it.

    Each entry of the journal is one of these four:

    - accepted fixes, as `Roster.entry_of` gives them;
    - late fixes, which also have `serials`;
    - `seen`: the keys of fixes, by which repeats are recognised;
    - `reset`: the names of movers whose fixes in earlier entries are void.
    """

    def __init__(self, movers: Movers, journal: Journal, spans: TimeSpans, now: float) -> None:
        self._movers = movers
        self._journal = journal
        self._spans = spans
        self._compaction: _Compaction | None = None
        self._last_compaction = now
        self._entry_count = 0  # since the last compaction began
        self._fix_count = 0  # in those entries

    def admit(self, names: list[str], now: float) -> None:
        """Add new movers with distinct names to the home. One that has expired before carries on where it was."""
        if names:
            rows = self._movers.admit(names, self._journal.retired(names), now)
            self._movers.unsaved.mark(rows)

    def log_accepted(self, fixes: MoverFixes) -> None:
        self._append(self._movers.roster.entry_of(fixes), len(fixes))

    def log_late(self, fixes: MoverFixes, serials: Ints) -> None:
        self._append(self._movers.roster.entry_of(fixes) | {"serials": serials}, len(fixes))

    def log_seen(self, keys: Keys) -> None:
        """Write the keys of fixes to the journal, so that repeats of them are still recognised after a restart."""
        self._append({"seen": keys}, len(keys))

    def save(self, rows: Ints) -> None:
        """Write the present state of some distinct movers to the journal's table of movers."""
        if len(rows):
            self._journal.movers.put(self._movers.roster.names_of(rows), self._movers.snapshot(rows))
            self._movers.unsaved.clear(rows)

    def restart(self, rows: Ints, times: Floats) -> None:
        """Make movers begin afresh, each after a given time, and void all their earlier fixes in the journal."""
        self._append({"reset": self._movers.roster.names_of(rows)}, len(rows))
        self._movers.restart(rows, times)
        self.save(rows)

    def remove(self, rows: Ints) -> None:
        """Remove movers and their fixes from the home. Their names stay in the entries until the next compaction."""
        names = self._movers.roster.names_of(rows)
        self._append({"reset": names}, len(rows))
        self._journal.movers.delete(names)
        self._movers.remove(rows)

    @property
    def is_compact(self) -> bool:
        """Whether the write-ahead log of fixes needs no compaction, and none is under way."""
        return not (self._entry_count or self._compaction)

    def compact_if_due(self, now: float) -> None:
        """Take one step of compacting the write-ahead log of fixes, if a compaction is under way or due."""
        max_fixes = max(COMPACT_FIXES, _FIXES_PER_MOVER * len(self._movers.roster))
        is_large = self._fix_count >= max_fixes or self._entry_count >= _COMPACT_ENTRIES
        is_old = self._entry_count > 0 and now - self._last_compaction >= self._spans.compaction_interval

        if not self._compaction and (is_large or is_old):
            self._begin_compaction(now)
        elif self._movers.history.recent_count >= COMPACT_FIXES:
            # A large home compacts seldom, and one huge segment would hold it up for long.
            self._movers.history.store_segment()

        if self._compaction:
            self._continue_compaction(self._compaction)

    def compact(self, now: float) -> None:
        """Compact the whole write-ahead log of fixes at once, so that it keeps none of its present entries."""
        while self._compaction:
            self._continue_compaction(self._compaction)
        self._begin_compaction(now)
        while self._compaction:
            self._continue_compaction(self._compaction)

    def restore(self, now: float) -> None:
        """Rebuild a home's memory from its journal: read the saved movers, and put each logged fix where it belongs."""
        movers = self._movers
        for names, snapshot in self._journal.movers.read():
            rows = movers.admit(names, {}, now)
            movers.restore(rows, snapshot, now)

        fixes = self._read_entries(now)
        is_summed = fixes.time <= movers.progress.cleaning.time[fixes.row]
        movers.history.keep(fixes.where(is_summed))
        movers.ordering.accept(fixes.where(~is_summed))

    def _read_entries(self, now: float) -> MoverFixes:
        """Restore late fixes and the memory of repeats from the write-ahead log, and return all its other fixes."""
        entries = list(self._journal.entries())
        last_resets = {name: number for number, entry in enumerate(entries) for name in entry.get("reset", ())}

        batches = [MoverFixes.none(self._movers.progress.width)]
        for number, entry in enumerate(entries):
            if "seen" in entry:
                self._movers.ordering.recent.add(entry["seen"])
            elif "tracks" in entry:
                is_void = np.array([last_resets.get(name, -1) > number for name in entry["tracks"]], bool)
                batches.append(self._restore_fixes(entry, is_void, now))

        self._entry_count = len(entries)
        return MoverFixes.stacked(batches).distinct()

    def _restore_fixes(self, entry: Entry, is_void: Bools, now: float) -> MoverFixes:
        """After a restart, put a log entry's unprocessed late fixes back in the backlog, and return its other fixes.

        `is_void` says of each of the entry's tracks whether a later entry resets it. Its fixes are then left out.
        """
        movers = self._movers
        names = [name for name, void in zip(entry["tracks"], is_void.tolist(), strict=True) if not void]
        self.admit(movers.roster.unknown(names), now)

        is_valid = ~is_void[entry["track"]]
        fixes = movers.roster.fixes_in(entry).where(is_valid)
        self._fix_count += len(fixes)
        if "serials" not in entry:
            mover_keys = keys_of_names(entry["tracks"])[entry["track"]]
            movers.ordering.recent.add(keys_of_fixes(mover_keys, entry["times"]))
            return fixes

        # An unfinished compaction leaves a late fix in two entries.
        serials = entry["serials"][is_valid]
        is_settled = serials <= movers.backlog.settled_serial[fixes.row]
        is_new = ~is_settled & ~np.isin(serials, movers.backlog.serials)
        movers.backlog.add(fixes.where(is_new), serials[is_new], now)
        return fixes.where(is_settled)

    def _begin_compaction(self, now: float) -> None:
        """Start compacting the write-ahead log: move summed fixes to the stored history, and log all else again."""
        movers = self._movers
        queue = movers.ordering.queue
        late = movers.backlog.fixes
        self._compaction = _Compaction(self._journal.last_entry(), movers.unsaved.pop_listed())

        movers.history.store_segment()
        if len(queue):
            self.log_accepted(queue)
        if len(late):
            self.log_late(late, movers.backlog.serials)
        self.log_seen(movers.ordering.recent.oldest_first())

        # Fixes that are carried over will need a compaction of their own, even if no others come.
        has_carried_fixes = len(queue) > 0 or len(late) > 0
        self._entry_count = 1 if has_carried_fixes else 0
        self._fix_count = 0
        self._last_compaction = now

    def _continue_compaction(self, compaction: _Compaction) -> None:
        """Save the next few changed movers of a compaction. After the last, delete the journal's old entries."""
        rows = compaction.rows[:SAVED_AT_ONCE]
        compaction.rows = compaction.rows[SAVED_AT_ONCE:]
        is_still_unsaved = self._movers.unsaved.is_marked[rows]
        self.save(rows[is_still_unsaved])

        if not len(compaction.rows):
            self._journal.delete_entries(compaction.last_entry)
            self._compaction = None

    def _append(self, entry: Entry, fix_count: int) -> None:
        self._journal.append(entry)
        self._entry_count += 1
        self._fix_count += fix_count
