"""A home's targets and their fixes: in memory, and in the journal from which they are restored.

The journal holds fixes as they were accepted, and targets as they stood at some fix. A target is written whenever it
gives an event, in the same transaction. So after a restart, the fixes beyond that are summed again, and give no event
twice. From time to time all targets are written, in place of all that came before.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.domain.identity import move_between
from ray_hodge.region.homes import clocks
from ray_hodge.region.homes.adoption import moved_fixes, moved_targets
from ray_hodge.region.homes.history import CHECKPOINTS, PARTS, History
from ray_hodge.region.homes.journal import Entry, Journal, Retired
from ray_hodge.region.homes.queue import Queue
from ray_hodge.region.homes.table import TargetTable, keys_of
from ray_hodge.region.homes.visits import Fixes, Setup, Verdict
from ray_hodge.trips.classifier import Classifier
from ray_hodge.trips.places import points_of

COMPACT_FIXES = 200_000  # at most about this many are summed again after a restart
_COMPACT_ENTRIES, _COMPACT_SECONDS = 1000, 60
_ENTRY_TARGETS = 10_000
_TARGET_WEIGHT = 10  # in fixes
_PRUNING_LEAD = 120  # seconds by which fixes go before their trips, or summing them again would bring those back


class Store:
    def __init__(self, setup: Setup, classifier: Classifier, journal: Journal, now: float) -> None:
        self._journal, self._spans, self._classifier = journal, setup.spans, classifier
        self.table = TargetTable(classifier, setup.gauge)  # a row for each target. Rows move only between waves
        self.queue = Queue(self.table)  # the stored fixes that are later than their target's `time`
        self.history = History(self.table, journal.segments, setup.spans.backfill)
        self.resets = 0  # of targets whose clocks were wrong, each of which spoils a wave that is out
        self._entries = self._weight = 0  # in the journal, since it was last compacted
        self._compacted = self._swept = now  # when it was last compacted, and when what is old last went
        self._restore(setup.maps, now)

    @property
    def pending(self) -> int:
        return len(self.queue) + len(self.history.backlog) + int(np.count_nonzero(self.table["stale"]))

    def take(self, fixes: Fixes, most_targets: int, today: float, now: float) -> Ints:
        """Store fixes, and return a verdict on each."""
        table = self.table
        if ((rows := table.rows_of(fixes.names)) < 0).any():
            self._admit(table.unknown(fixes.names)[: max(0, most_targets - len(table))], now)
            rows = table.rows_of(fixes.names)
        rows, times = rows[fixes.track], fixes.times
        verdicts, known = np.full(len(rows), Verdict.NO_ROOM), np.flatnonzero(rows >= 0)
        self._turn_back(*clocks.misdated(table, rows[known], times[known], today, self._spans.backfill))
        is_wrong, leapt = clocks.leaps(table, rows[known], times[known], today)
        verdicts[known[is_wrong]], sound = Verdict.WRONG_CLOCK, known[~is_wrong]
        verdicts[sound] = self.queue.verdicts(rows[sound], times[sound])
        if len(new := np.flatnonzero(verdicts == Verdict.ACCEPTED)):
            self._log_fixes(accepted := table.fixes(rows[new], times[new], fixes.places[new]))
            self._enqueue(accepted, now)
        if len(late := np.flatnonzero(verdicts == Verdict.LATE)):
            self._journal.add_late(fixes.take(late))
            self._take_late(table.fixes(rows[late], times[late], fixes.places[late]), now)
        self.log_targets(leapt)
        counts = np.bincount(verdicts, minlength=len(Verdict)).tolist()
        self._journal.count({each.name.lower(): counts[each] for each in Verdict if each != Verdict.NO_ROOM})
        return verdicts

    def log_targets(self, rows: Ints) -> None:
        if len(rows):
            self._log(self.table.entry(rows), _TARGET_WEIGHT * len(rows))

    def tidy(self, now: float) -> None:
        """Expire idle targets, compact the journal and delete what is old, if any is due. Only between waves."""
        table, spans = self.table, self._spans
        is_due = self._weight >= max(COMPACT_FIXES, _TARGET_WEIGHT * len(table)) or self._entries >= _COMPACT_ENTRIES
        is_due |= self._entries > 0 and now - self._compacted >= min(_COMPACT_SECONDS, spans.keep / 2)
        if is_swept := now - self._swept >= min(_COMPACT_SECONDS, spans.expire / 2, spans.keep / 2):
            self._swept = now
            is_idle = (now - table["heard"] >= min(spans.expire, spans.keep)) & ~self.history.is_behind
            is_idle[self.queue.fixes["row"]] = False
            if is_idle.any():
                self._retire(np.flatnonzero(is_idle))
                self._compact(now, is_idle)
                is_due = False
        if is_due:
            self._compact(now)
        if is_due or is_swept:
            # A target may be silent until it expires, and then send fixes from before its last checkpoint.
            needed = spans.backfill * (1 + 1 / CHECKPOINTS) + spans.expire
            self._journal.segments.prune(min(needed, spans.keep - _PRUNING_LEAD))
        if is_swept and spans.keep < np.inf:
            self._journal.prune(spans.keep)

    def erase(self, name: str, now: float) -> int | None:
        """Erase a target, as `Erase` asks. Call it only between waves."""
        journal, is_gone = self._journal, np.arange(len(self.table)) == self.table.rows_of([name])[0]
        events = journal.erase(name)
        if is_found := events is not None or is_gone.any():
            self.queue.forget(keys_of([name])[0])
            self._compact(now, is_gone)
            self.history.erase(name)
            journal.count({"erased": 1})
        if unscrubbed := journal.counts.get("erased", 0) - journal.counts.get("scrubbed", 0):
            journal.scrub()
            journal.count({"scrubbed": unscrubbed})
        return (events or 0) if is_found else None

    def _admit(self, names: list[str], now: float) -> None:
        if names:
            self.table.add(names, self._journal.retired(names), self._journal.segments.numbers.stop, now)

    def _enqueue(self, fixes: NDArray[Any], now: float) -> None:
        self.queue.add(fixes, self._spans.reorder, now)
        self.queue.remember(self.queue.keys(fixes["row"], fixes["time"]))

    def _take_late(self, late: NDArray[Any], now: float) -> None:
        self.queue.remember(keys := self.queue.keys(late["row"], late["time"]))
        self._log({"seen": keys}, len(keys))
        # The clock or a flush made these late, which replaying the fixes alone would not bring back.
        self.log_targets(
            np.unique(late["row"][late["time"] >= self.table["newest"][late["row"]] - self._spans.reorder])
        )
        if len(late := late.compress(self.history.can_count(late))):
            self._log_fixes(late, is_late=True)
            self.history.add_late(late, now)
            self._journal.count({"backfilled": len(late)})

    def _turn_back(self, rows: Ints, times: Floats) -> None:
        """Give up what some targets did by a wrong clock."""
        if len(rows):
            self._journal.count({"wrong_clock": len(rows), "abandoned": int((self.table["source"][rows] >= 0).sum())})
            self._log({"reset": self.table.names_of(rows), "times": times}, len(rows))
            self._reset(rows, times)

    def _reset(self, rows: Ints, times: Floats) -> None:
        others = np.arange(len(self.table))
        others[rows], self.resets = -1, self.resets + 1
        self.history.renumber(others)
        self.queue.fixes = self.queue.fixes.compress(others[self.queue.fixes["row"]] >= 0)
        self.table.begin(rows, times, np.nan, self._journal.segments.numbers.stop)

    def _retire(self, rows: Ints) -> None:
        """A target that is parked in a gate keeps its place, from which its next trip begins."""
        table, places = self.table, self.table["place"][rows]
        is_parked = (table["source"][rows] < 0) & ~np.isnan(places[:, 0])
        is_parked[is_parked] = self._classifier.segmenter.is_in_gate(points_of(places[is_parked]))
        columns = table["time"][rows].tolist(), table["trips"][rows].tolist(), places.tolist(), is_parked.tolist()
        retired = (
            Retired(time, trips, place if parked else None) for time, trips, place, parked in zip(*columns, strict=True)
        )
        self._journal.retire(dict(zip(table.names_of(rows), retired, strict=True)))
        self._journal.count({"expired": len(rows), "abandoned": int((table["source"][rows] >= 0).sum())})

    def _compact(self, now: float, is_gone: Bools | None = None) -> None:
        table, queue = self.table, self.queue
        if is_gone is not None:
            self.history.renumber(rows := np.where(is_gone, -1, np.cumsum(~is_gone) - 1))
            queue.fixes = queue.fixes.compress(~is_gone[queue.fixes["row"]])
            queue.fixes["row"] = rows[queue.fixes["row"]]
            table.keep(np.flatnonzero(~is_gone))
        self.history.store()
        self._journal.clear()
        for first in range(0, len(table), _ENTRY_TARGETS):
            self.log_targets(np.arange(len(table))[first : first + _ENTRY_TARGETS])
        self._log_fixes(queue.fixes)
        self._log_fixes(self.history.backlog, is_late=True)
        self._log({"seen": queue.remembered()}, 0)
        self._entries, self._weight, self._compacted = 0, 0, now

    def _log_fixes(self, fixes: NDArray[Any], is_late: bool = False) -> None:
        self._log(self.table.fixes_entry(fixes) | {"is_late": is_late}, len(fixes))

    def _log(self, entry: Entry, weight: int) -> None:
        """Append an entry to the journal. `weight` is its size, in fixes."""
        self._journal.append(entry)
        self._entries, self._weight = self._entries + 1, self._weight + weight

    def _restore(self, maps: list[dict[str, Any]], now: float) -> None:
        """Replay the journal. One that was written under an earlier map moves to the last, in one transaction."""
        table, journal, steps = self.table, self._journal, len(maps) - 1 - self._journal.counts.get("map", 0)
        move = move_between(maps[-1 - steps], maps[-1])
        if steps:
            journal.move_places(move)
            journal.segments.rewrite(range(PARTS), lambda part: moved_fixes(part, move))
            journal.count({"map": steps})
        for entry in journal.entries():
            # Format 1 does not say how many forms it was made with.
            if "targets" in entry and (steps or entry["values"].shape[1] != self._classifier.solved.count):
                entry = moved_targets(entry, move)
            self._replay(moved_fixes(entry, move) if steps and "tracks" in entry else entry, now)
        self.history.add_summed(self.queue.pop_summed())
        has_no_past = (table["first_segment"] < journal.segments.numbers.start) & (table["checkpoint"] == -np.inf)
        if steps or table["stale"].any() or (has_no_past.any() and self._spans.backfill):
            self._compact(now)

    def _replay(self, entry: Entry, now: float) -> None:
        self._entries, table = self._entries + 1, self.table
        self._admit(table.unknown(entry.get("targets") or entry.get("tracks") or entry.get("reset") or []), now)
        if "targets" in entry:
            table.restore(entry)
        elif "reset" in entry:
            self._reset(table.rows_of(entry["reset"]), entry["times"])
        elif "tracks" in entry:
            (self.history.add_late if entry.get("is_late") else self._enqueue)(table.fixes_in(entry), now)
            self._weight += len(entry["times"])
        else:
            self.queue.remember(entry["seen"])
