"""What lets late fixes count: the fixes that were summed lately, and checkpoints from which to sum them again.

Each compaction stores a segment: the fixes summed since the last, and the sums of some targets after them. Segments
are only appended. So a checkpoint holds unless a later segment has an earlier fix of its target, as a reader sees.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Bools, Floats, Ints, groups_of
from ray_hodge.region.homes.journal import Entry, Segments
from ray_hodge.region.homes.table import TargetTable, keys_of, stacked_fixes

PARTS = 32  # of a segment. Stored state rests on this number
CHECKPOINT_FIXES, CHECKPOINTS = 256, 4  # one comes after so many fixes, and at least so often within --backfill
MOST_REWOUND = 1_000_000  # fixes of one target. It is rewound no further
_ENOUGH = 100_000  # fixes, after which no more targets are rewound with them


@dataclass(frozen=True)
class Rewound:
    """Some targets as they stood before their late fixes, in a table of their own. No other table has changed."""

    rows: Ints  # in the home's table
    table: TargetTable
    since: Floats  # the time of each one's place there
    fixes: NDArray[Any]  # all that follow, by target and time. None follow for a target with nothing new
    is_late: Bools
    backlog: int  # the length that it had


class History:
    def __init__(self, table: TargetTable, segments: Segments, backfill: float) -> None:
        self._table, self._segments, self._backfill = table, segments, backfill
        self.backlog = table.no_fixes()  # late fixes that are yet to count, as they came
        self._recent = [table.no_fixes()]  # summed since the last segment

    @property
    def is_behind(self) -> Bools:
        """Whether each target must be summed again before it goes on."""
        return (self._table["stale"] > 0) | (np.bincount(self.backlog["row"], minlength=len(self._table)) > 0)

    def can_count(self, late: NDArray[Any]) -> Bools:
        table, rows, times = self._table, late["row"], late["time"]
        return (
            (times >= table["newest"][rows] - self._backfill)
            & (times > table["first_time"][rows])
            & (self._backfill > 0)
        )

    def add_late(self, late: NDArray[Any], now: float) -> None:
        table, rows = self._table, late["row"]
        self.backlog = stacked_fixes([self.backlog, late])
        table["late_since"][rows], table["heard"][rows] = np.minimum(table["late_since"][rows], now), now

    def add_summed(self, fixes: NDArray[Any]) -> None:
        if len(fixes):
            self._recent.append(fixes)

    def pop_unsummed(self) -> NDArray[Any]:
        """The late fixes that their targets have not been summed past, and which so need no rewinding."""
        backlog, is_ahead = self.backlog, self.backlog["time"] > self._table["time"][self.backlog["row"]]
        self.backlog = backlog.compress(~is_ahead)
        self._table["late_since"][~self.is_behind] = np.inf
        return _distinct(backlog.compress(is_ahead))[0]

    def rewound(self, rows: Ints) -> Rewound:
        """Rewind some of these targets, or all if that takes few fixes."""
        table, past = self._table, self._table.blank_copy(rows)
        own = np.full(len(table), -1)
        own[rows] = np.arange(len(rows))
        self._recent = [stacked_fixes(self._recent)]
        late, search = _moved(self.backlog, own), _Search(table, rows, past, _moved(self._recent[0], own))
        np.minimum.at(search.needed, late["row"], late["time"])
        parts, is_taken = _parts_of(table["key"][rows]), np.zeros(len(rows), bool)
        for part in np.unique(parts).tolist():
            if not is_taken.any() or search.counts[is_taken].sum() < _ENOUGH:
                search.through(self._segments, part, parts == part)
                is_taken |= parts == part
        search.from_the_start(is_taken, self._segments.numbers.start)

        fixes = stacked_fixes([*search.fixes, late])
        fixes, origin = _distinct(fixes)
        is_late, row = origin >= sum(map(len, search.fixes)), fixes["row"]
        follows = (is_taken & search.has_base)[row] & (fixes["time"] > past["time"][row])
        has_news = (np.bincount(row[follows & is_late], minlength=len(rows)) > 0) | (table["stale"][rows] > 0)
        follows &= has_news[row]
        rows = np.where(is_taken, rows, -1)
        return Rewound(
            rows, past, past["place_time"].copy(), fixes.compress(follows), is_late[follows], len(self.backlog)
        )

    def catch_up(self, rewound: Rewound, moved: Ints) -> Ints:
        """Take over the sums of the rewound targets that have moved on. Returns all whose backlog is done with."""
        table, fixes, rows = self._table, rewound.fixes, rewound.rows
        table.restore(rewound.table.entry(moved, only_sums=True))
        table["checkpoint"][rows[moved]] = -np.inf
        self.add_summed(_moved(fixes.compress(rewound.is_late & np.isin(fixes["row"], moved)), rows))
        done = np.union1d(moved, np.setdiff1d(np.flatnonzero(rows >= 0), fixes["row"]))
        is_done = np.isin(self.backlog["row"], rows[done]) & (np.arange(len(self.backlog)) < rewound.backlog)
        self.backlog = self.backlog.compress(~is_done)
        table["late_since"][np.setdiff1d(rows[done], self.backlog["row"])] = np.inf
        return done

    def store(self) -> None:
        """Store the next segment."""
        table, fixes, self._recent = self._table, stacked_fixes(self._recent), [self._table.no_fixes()]
        if not self._backfill:  # an empty one, which shows that the history has a hole
            table["checkpoint"][:] = -np.inf
            self._segments.add({})
            self._segments.prune(-np.inf)
            return
        counts = np.bincount(fixes["row"], minlength=len(table))
        table["unchecked"][:] += counts
        is_old = (table["unchecked"] >= CHECKPOINT_FIXES) | (
            table["time"] > table["checkpoint"] + self._backfill / CHECKPOINTS
        )
        due = np.flatnonzero(is_old & (table["stale"] == 0))
        table["checkpoint"][due], table["unchecked"][due], parts = table["time"][due], 0, _parts_of(table["key"])
        groups = zip(groups_of(parts[fixes["row"]], PARTS), groups_of(parts[due], PARTS), strict=True)
        self._segments.add(
            {
                part: table.fixes_entry(fixes.take(own))
                | {"checkpoints": table.entry(due[marks], only_sums=True) if len(marks) else None}
                for part, (own, marks) in enumerate(groups)
                if len(own) or len(marks)
            }
        )

    def renumber(self, rows: Ints) -> None:
        """Follow targets to their new rows. Those with -1 lose the fixes that are not stored in a segment."""
        self.backlog, self._recent = _moved(self.backlog, rows), [_moved(stacked_fixes(self._recent), rows)]

    def erase(self, name: str) -> None:
        def without(part: Entry) -> Entry | None:
            marks = part["checkpoints"]
            if name not in part["tracks"] and not (marks and name in marks["targets"]):
                return None
            table = self._table.blank_copy(np.empty(0, np.int64))
            table.add(
                [each for each in {*part["tracks"], *(marks["targets"] if marks else [])} if each != name], {}, 0, 0
            )
            fixes, others = table.fixes_in(part), table.rows_of(marks["targets"] if marks else [])
            if marks:
                table.restore(marks, np.flatnonzero(others >= 0))
            marks = table.entry(others[others >= 0], only_sums=True) if (others >= 0).any() else None
            return table.fixes_entry(fixes.compress(fixes["row"] >= 0)) | {"checkpoints": marks}

        self._segments.rewrite(_parts_of(keys_of([name])).tolist(), without)


class _Search:
    """Reads segments backwards, until each target has a checkpoint from before its first late fix."""

    def __init__(self, table: TargetTable, rows: Ints, past: TargetTable, recent: NDArray[Any]) -> None:
        self._table, self._rows, self._past = table, rows, past
        self._is_stale = table["stale"][rows] > 0
        self.needed = np.where(self._is_stale, -np.inf, np.inf)
        self.has_base, self.counts = np.zeros(len(rows), bool), np.zeros(len(rows), np.int64)
        self.fixes: list[NDArray[Any]] = []
        self._earliest = np.full(len(rows), np.inf)
        self._add(recent)
        own = np.flatnonzero(self._is_stale & ~np.isnan(table["place"][rows, 0]))  # which may be all that is kept
        self._add(table.fixes(own, table["place_time"][rows[own]], table["place"][rows[own]]))

    def through(self, segments: Segments, part: int, wanted: Bools) -> None:
        past, first = self._past, self._table["first_segment"][self._rows]
        for number, entry in segments.read(part):
            if not (wanted := wanted & (number >= first) & (self.counts < MOST_REWOUND)).any():
                return
            if marks := entry["checkpoints"]:
                own = past.rows_of(marks["targets"])
                holds = np.flatnonzero((own >= 0) & wanted[own] & (marks["time"] < self._earliest[own]))
                past.restore(marks, holds)
                self.has_base[own[holds]] = True
            if not (wanted := wanted & ~self._is_found()).any():
                return
            fixes = past.fixes_in(entry)
            self._add(fixes.compress((fixes["row"] >= 0) & wanted[fixes["row"]]))

    def from_the_start(self, wanted: Bools, oldest_segment: int) -> None:
        """Begin from nothing, for the targets whose whole history has been read, and for those that are stale."""
        table, rows = self._table, self._rows
        is_whole = (table["first_segment"][rows] >= oldest_segment) & (self.counts < MOST_REWOUND)
        own = np.flatnonzero(wanted & ~self._is_found() & (is_whole | self._is_stale))
        places = np.where(is_whole[own, None], table["first_place"][rows[own]], np.nan)
        self._past.begin(own, np.where(is_whole, table["first_time"][rows], -np.inf)[own], places, 0)
        self.has_base[own] = True

    def _is_found(self) -> Bools:
        return self.has_base & (self._past["time"] < self.needed)

    def _add(self, fixes: NDArray[Any]) -> None:
        self.fixes.append(fixes)
        self.counts += np.bincount(fixes["row"], minlength=len(self.counts))
        np.minimum.at(self._earliest, fixes["row"], fixes["time"])


def _parts_of(keys: NDArray[np.uint64]) -> Ints:
    return (keys % PARTS).astype(np.int64)


def _moved(fixes: NDArray[Any], rows: Ints) -> NDArray[Any]:
    """The fixes with new rows, without those whose new row is -1."""
    fixes = fixes.compress(rows[fixes["row"]] >= 0)
    fixes["row"] = rows[fixes["row"]]
    return fixes


def _distinct(fixes: NDArray[Any]) -> tuple[NDArray[Any], Ints]:
    """Fixes by target and time, with only the first of each; and where they were."""
    order = np.lexsort([fixes["time"], fixes["row"]])
    order = order[(np.diff(fixes["row"][order], prepend=-1) != 0) | (np.diff(fixes["time"][order], prepend=0) != 0)]
    return fixes.take(order), order
