"""The fixes that a home has stored but not yet summed, and the rules for repeats, order and lateness."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Bools, Floats, Ints, ranges
from ray_hodge.region.homes.table import TargetTable, stacked_fixes
from ray_hodge.region.homes.visits import Newest, Verdict

REMEMBERED = 500_000  # fixes. An older one that is sent again cannot be told from a late one, and is as harmless
Keys = NDArray[np.uint64]


class Queue:
    """Holds each fix until its target's horizon has passed it, and remembers recent ones to tell repeats."""

    def __init__(self, table: TargetTable) -> None:
        self._table = table
        self.fixes = table.no_fixes()
        self._seen = np.zeros(REMEMBERED, np.uint64)  # a ring
        self._seen_count = 0

    def __len__(self) -> int:
        return len(self.fixes)

    def verdicts(self, rows: Ints, times: Floats) -> Ints:
        """Whether each new fix is accepted, repeated or late.

        Fixes that come together are not late against each other. Of those with one time, the first counts.
        """
        late = times <= self._table["horizon"][rows]
        verdicts = np.where(late, Verdict.LATE, Verdict.ACCEPTED)
        verdicts[self._repeated(rows, times, late)] = Verdict.REPEATED
        return verdicts

    def add(self, fixes: NDArray[Any], reorder: float, now: float) -> None:
        table, rows = self._table, fixes["row"]
        self.fixes = stacked_fixes([self.fixes, fixes])
        np.maximum.at(table["newest"], rows, fixes["time"])
        just_before = np.nextafter(table["newest"][rows] - reorder, -np.inf)
        table["horizon"][rows] = np.maximum(table["horizon"][rows], just_before)
        table["heard"][rows] = now

    def insert(self, late: NDArray[Any]) -> None:
        """Add late fixes that their targets have not been summed past, unless they are here."""
        is_here = _among(self.keys(late["row"], late["time"]), self.keys(self.fixes["row"], self.fixes["time"]))
        self.fixes = stacked_fixes([self.fixes, late.compress(~is_here)])

    def ready(self, silent_since: float, most: int) -> NDArray[Any]:
        """The fixes that may go on, by target and time. If they are too many, each target's first come first.

        Parked fixes go on only with a later one, or when their track has ended, and do not count towards `most`.
        """
        table = self._table
        silent = table["heard"] <= silent_since
        table["horizon"][silent] = table["newest"][silent]
        fixes = self.fixes.compress(self.fixes["time"] <= table["horizon"][self.fixes["row"]])
        is_parked = fixes["time"] <= table["parked"][fixes["row"]]
        parked = np.bincount(fixes["row"][is_parked], minlength=len(table))
        if parked.any():
            moves = self.has_ended(np.arange(len(table)), table["parked"], silent_since)
            moves[fixes["row"][~is_parked]] = True
            fixes, most = fixes.compress(moves[fixes["row"]]), most + parked[moves].sum()
        fixes = fixes.take(np.lexsort([fixes["time"], fixes["row"]]))
        if len(fixes) <= most:
            return fixes
        rows, counts = np.unique(fixes["row"], return_counts=True)
        return fixes[np.sort(np.argsort(ranges(-parked[rows], counts), kind="stable")[:most])]

    def has_ended(self, rows: Ints, times: Floats, silent_since: float) -> Bools:
        """Whether some tracks are taken to end at these times: a flush asks for it, or they are parked and silent."""
        table = self._table
        patience, flushed = table["patience"][rows], table["flushed"][rows]
        is_silent = (
            (patience > 0) & (table["heard"][rows] + patience <= silent_since) & (times == table["newest"][rows])
        )
        return is_silent | ((table["time"][rows] < flushed) & (flushed <= times))

    def count_ready(self) -> int:
        rows, times = self.fixes["row"], self.fixes["time"]
        return int(((self._table["parked"][rows] < times) & (times <= self._table["horizon"][rows])).sum())

    def release(self, newest: Newest, is_behind: Bools) -> Newest:
        """Let the fixes up to these go on. Returns those that are not summed yet, or whose targets are behind."""
        table, rows = self._table, self._table.rows_of(newest.names)
        rows, times = rows[rows >= 0], newest.times[rows >= 0]  # a target expires only with nothing pending
        table["horizon"][rows] = np.maximum(table["horizon"][rows], times)
        table["flushed"][rows] = np.maximum(table["flushed"][rows], times)
        table["late_since"][rows[is_behind[rows]]] = -np.inf
        is_pending = (table["time"][rows] < times) | is_behind[rows]
        return Newest(table.names_of(rows[is_pending]), times[is_pending])

    def pop_summed(self) -> NDArray[Any]:
        fixes, is_summed = self.fixes, self.fixes["time"] <= self._table["time"][self.fixes["row"]]
        self.fixes = fixes.compress(~is_summed)
        return fixes.compress(is_summed)

    def keys(self, rows: Ints, times: Floats) -> Keys:
        return self._table["key"][rows] ^ np.ascontiguousarray(times).view(np.uint64)

    def remember(self, keys: Keys) -> None:
        keys = keys[-len(self._seen) :]
        self._seen[(self._seen_count + np.arange(len(keys))) % len(self._seen)] = keys
        self._seen_count += len(keys)

    def remembered(self) -> Keys:
        """The keys of recent fixes, the oldest first."""
        return np.roll(self._seen[: self._seen_count], -self._seen_count)

    def forget(self, key: np.uint64) -> None:
        """Forget one track's fixes. A few other tracks' may go with them, and then count as late if sent again."""
        keys = self.remembered()
        sizes = np.abs((keys ^ key).view(float))
        self._seen[:], self._seen_count = 0, 0
        self.remember(keys[~((sizes == 0) | ((sizes > 1e-6) & (sizes < 1e12)))])

    def _repeated(self, rows: Ints, times: Floats, late: Bools) -> Bools:
        keys, newest = self.keys(rows, times), self._table["newest"][rows]
        repeated = np.ones(len(keys), bool)
        repeated[np.unique(keys, return_index=True)[1]] = False
        repeated |= times == newest
        if (behind := ~repeated & (times < newest)).any():
            repeated[behind] = _among(keys[behind], self.keys(self.fixes["row"], self.fixes["time"]))
        if (old := ~repeated & late).any():
            repeated[old] = _among(keys[old], self._seen[: self._seen_count])
        return repeated


def _among(few: Keys, many: Keys) -> Bools:
    """Whether each of a few values is among many. A table of the few's hashes saves sorting the many."""
    spread, shift = np.uint64(0x9E3779B97F4A7C15), np.uint64(46)
    table = np.zeros(2**18, bool)
    table[few * spread >> shift] = True
    return np.isin(few, many[table[many * spread >> shift]])
