"""Keeping a home's movers on the disk, and restoring them from it.

The journal's entries hold the fixes as they came, and its table of movers holds each mover as it stood at some fix. A
mover is saved whenever it gives an event, in the same transaction. So a restart sums the fixes beyond that again, and
they give no event twice.

A compaction lets old entries go. It stores the summed fixes as a segment, and appends the others again. Then it saves
the movers that have changed, a few at each step, so that the region keeps answering. Last, it deletes the old entries.
A crash before that leaves some fixes stored twice, and each counts once.
"""

from dataclasses import dataclass

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.region.homes.journal import Entry, Journal
from ray_hodge.region.homes.settings import Spans
from ray_hodge.region.homes.state.fixes import MoverFixes
from ray_hodge.region.homes.state.movers import Movers
from ray_hodge.region.homes.state.repeats import keys_of_fixes
from ray_hodge.region.homes.state.roster import Keys, keys_of

COMPACT_FIXES = 200_000  # in the entries, which is about the most that a restart sums again
_COMPACT_ENTRIES = 1000
_FIXES_PER_MOVER = 20  # a large home compacts less often, as saving a mover costs about as much as so many fixes
SAVED_AT_ONCE = 500  # movers, in one step of a compaction


@dataclass
class _Compaction:
    """A compaction that is under way."""

    last_entry: int  # that it will delete
    rows: Ints  # of the movers that it has yet to save


class Store:
    """Writes the journal's entries and saves the movers. Each entry is one of these four:

    - accepted fixes, as `Roster.entry_of` gives them;
    - late fixes, which also have `serials`;
    - `seen`: the keys of fixes, by which repeats are told;
    - `reset`: the names of movers whose fixes in earlier entries are void.
    """

    def __init__(self, movers: Movers, journal: Journal, spans: Spans, now: float) -> None:
        self._movers = movers
        self._journal = journal
        self._spans = spans
        self._compaction: _Compaction | None = None
        self._compacted = now
        self._entries = 0  # since the last compaction began
        self._fixes = 0  # in those entries

    def admit(self, names: list[str], now: float) -> None:
        """Take on some distinct new movers."""
        if names:
            rows = self._movers.admit(names, self._journal.retired(names), now)
            self._movers.unsaved.mark(rows)

    def log_accepted(self, fixes: MoverFixes) -> None:
        self._append(self._movers.roster.entry_of(fixes), len(fixes))

    def log_late(self, fixes: MoverFixes, serials: Ints) -> None:
        self._append(self._movers.roster.entry_of(fixes) | {"serials": serials}, len(fixes))

    def log_seen(self, keys: Keys) -> None:
        self._append({"seen": keys}, len(keys))

    def save(self, rows: Ints) -> None:
        """Save some distinct movers as they stand."""
        if len(rows):
            self._journal.movers.put(self._movers.roster.names_of(rows), self._movers.snapshot(rows))
            self._movers.unsaved.clear(rows)

    def restart(self, rows: Ints, times: Floats) -> None:
        """Let some movers begin afresh after some times, with none of their fixes."""
        self._append({"reset": self._movers.roster.names_of(rows)}, len(rows))
        self._movers.restart(rows, times)
        self.save(rows)

    def remove(self, rows: Ints) -> None:
        """Remove some movers with their fixes. Their names stay in the entries until the next compaction."""
        names = self._movers.roster.names_of(rows)
        self._append({"reset": names}, len(rows))
        self._journal.movers.delete(names)
        self._movers.remove(rows)

    @property
    def is_compact(self) -> bool:
        return not (self._entries or self._compaction)

    def compact_if_due(self, now: float) -> None:
        """Take one step of a compaction, if one is under way or due."""
        most_fixes = max(COMPACT_FIXES, _FIXES_PER_MOVER * len(self._movers.roster))
        is_large = self._fixes >= most_fixes or self._entries >= _COMPACT_ENTRIES
        is_old = self._entries > 0 and now - self._compacted >= self._spans.compaction_interval
        if not self._compaction and (is_large or is_old):
            self._begin_compaction(now)
        elif self._movers.history.recent_count >= COMPACT_FIXES:  # or a large home's would hold it up for long
            self._movers.history.store_segment()
        if self._compaction:
            self._continue_compaction(self._compaction)

    def compact(self, now: float) -> None:
        """Compact the journal whole, so that it has no entry from before now."""
        while self._compaction:
            self._continue_compaction(self._compaction)
        self._begin_compaction(now)
        while self._compaction:
            self._continue_compaction(self._compaction)

    def restore(self, now: float) -> None:
        """Read the saved movers, and put each fix of the entries where it belongs."""
        movers = self._movers
        for names, snapshot in self._journal.movers.read():
            movers.restore(movers.admit(names, {}, now), snapshot, now)

        entries = list(self._journal.entries())
        last_resets = {name: number for number, entry in enumerate(entries) for name in entry.get("reset", ())}
        settled = [MoverFixes.none(movers.progress.width)]
        for number, entry in enumerate(entries):
            if "seen" in entry:
                movers.ordering.recent.add(entry["seen"])
            elif "tracks" in entry:
                is_void = np.array([last_resets.get(name, -1) > number for name in entry["tracks"]], bool)
                settled.append(self._restore_fixes(entry, is_void, now))
        self._entries = len(entries)

        fixes = MoverFixes.stacked(settled).distinct()
        is_summed = fixes.time <= movers.progress.cleaning.time[fixes.row]
        movers.history.keep(fixes.where(is_summed))
        movers.ordering.accept(fixes.where(~is_summed))

    def _restore_fixes(self, entry: Entry, is_void: Bools, now: float) -> MoverFixes:
        """Put an entry's late fixes back in the backlog, unless they are settled. Returns all its other fixes."""
        movers = self._movers
        names = [name for name, void in zip(entry["tracks"], is_void.tolist(), strict=True) if not void]
        self.admit(movers.roster.unknown(names), now)
        holds = ~is_void[entry["track"]]
        fixes = movers.roster.fixes_in(entry).where(holds)
        self._fixes += len(fixes)
        if "serials" not in entry:
            mover_keys = keys_of(entry["tracks"])[entry["track"]]
            movers.ordering.recent.add(keys_of_fixes(mover_keys, entry["times"]))
            return fixes

        serials = entry["serials"][holds]
        is_settled = serials <= movers.backlog.settled_serial[fixes.row]
        is_new = ~is_settled & ~np.isin(serials, movers.backlog.serials)
        movers.backlog.add(fixes.where(is_new), serials[is_new], now)
        return fixes.where(is_settled)

    def _begin_compaction(self, now: float) -> None:
        movers = self._movers
        self._compaction = _Compaction(self._journal.last_entry(), movers.unsaved.pop_listed())
        movers.history.store_segment()
        if len(movers.ordering.queue):
            self.log_accepted(movers.ordering.queue)
        if len(movers.backlog.fixes):
            self.log_late(movers.backlog.fixes, movers.backlog.serials)
        self.log_seen(movers.ordering.recent.oldest_first())
        self._compacted = now
        # Fixes that are carried over will need a compaction of their own, even if no others come.
        self._entries = int(len(movers.ordering.queue) + len(movers.backlog.fixes) > 0)
        self._fixes = 0

    def _continue_compaction(self, compaction: _Compaction) -> None:
        rows = compaction.rows[:SAVED_AT_ONCE]
        compaction.rows = compaction.rows[SAVED_AT_ONCE:]
        self.save(rows[self._movers.unsaved.is_marked[rows]])
        if not len(compaction.rows):
            self._journal.delete_entries(compaction.last_entry)
            self._compaction = None

    def _append(self, entry: Entry, fixes: int) -> None:
        self._journal.append(entry)
        self._entries += 1
        self._fixes += fixes
