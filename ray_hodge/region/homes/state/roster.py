"""The roster: which movers a home has, the row of each, and when it was last heard."""

import hashlib
import heapq
from collections.abc import Iterable
from itertools import islice, repeat
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from sortedcontainers import SortedList

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.region.homes.journal import Entry
from ray_hodge.region.homes.state.columns import Part, require, transient
from ray_hodge.region.homes.state.fixes import MoverFixes

Keys: TypeAlias = NDArray[np.uint64]

ABSENT = -1  # the row of a name that the home does not have

# The order in which movers were last heard is known for at least so many. It is cut back once it is far longer.
_MAX_RECENT = 5000
_TRIM_RECENT_AT = 10 * _MAX_RECENT


class Roster(Part):
    """Maps the names of a home's movers to their rows, and records when each mover was last heard.

    A mover has the same row in every part for as long as it stays. Afterwards, the row may go to another.
    """

    is_present: Bools = transient(False)  # whether the row has a mover
    key: Keys = transient(np.uint64(0))  # a hash of its name
    heard: Floats = transient(-np.inf)  # when its last fix came, by the home's clock

    def __init__(self) -> None:
        super().__init__()
        self._names: list[str] = []  # by row, and empty for a free row
        self._row_of: dict[str, int] = {}
        self._sorted_names = SortedList()
        self._free_rows: list[int] = []
        self._recent = np.empty(0, np.int64)  # rows in the order in which they were heard, perhaps more than once

    def __len__(self) -> int:
        return len(self._row_of)

    @property
    def capacity(self) -> int:
        return len(self._names)

    def grow(self, capacity: int) -> None:
        super().grow(capacity)
        self._free_rows += reversed(range(len(self._names), capacity))
        self._names += [""] * (capacity - len(self._names))

    def add(self, names: list[str], now: float) -> Ints:
        """Give a free row in the tables of movers to each of some distinct new movers' names, and return the rows."""
        rows = np.array([self._free_rows.pop() for _ in names], np.int64)
        for row, name in zip(rows.tolist(), names, strict=True):
            self._names[row] = name
            self._row_of[name] = row
        self._sorted_names.update(names)

        self.is_present[rows] = True
        self.key[rows] = keys_of_names(names)
        self.mark_heard(rows, now)
        return rows

    def clear(self, rows: Ints) -> None:
        """Remove some movers, and free their rows."""
        super().clear(rows)
        for row in rows.tolist():
            del self._row_of[self._names[row]]
            self._sorted_names.remove(self._names[row])
            self._names[row] = ""
            self._free_rows.append(row)

    def mark_heard(self, rows: Ints, now: float) -> None:
        """Record that fixes of some movers have just come. A row may occur more than once."""
        self.heard[rows] = now
        self._recent = np.concatenate([self._recent, rows])
        if len(self._recent) > _TRIM_RECENT_AT:
            self._recent = self.last_heard(_MAX_RECENT)[::-1]

    def last_heard(self, max_count: int) -> Ints:
        """Return the movers whose fixes have come most recently, the latest first."""
        latest_first = self._recent[::-1]
        rows, first_indices = np.unique(latest_first, return_index=True)
        rows = rows[np.argsort(first_indices)]
        return rows[self.is_present[rows]][:max_count]

    def rows_after(self, name: str, max_count: int) -> Ints:
        """Return the movers whose names come next after a given name, in sorted order."""
        later_names = self._sorted_names.irange(minimum=name, inclusive=(False, True))
        return self.rows_of(list(islice(later_names, max_count)))

    def search(self, text: str, max_count: int) -> Ints:
        """Find the movers whose names contain a text, ignoring case. The shortest names come first."""
        wanted = text.lower()
        matches = (name for name in self._row_of if wanted in name.lower())
        return self.rows_of(heapq.nsmallest(max_count, matches, key=len))

    def rows_of(self, names: list[str]) -> Ints:
        """Look up the row of each mover's name, giving ABSENT for a name that the home does not have."""
        rows = map(self._row_of.get, names, repeat(ABSENT))
        return np.fromiter(rows, np.int64, len(names))

    def names_of(self, rows: Ints) -> list[str]:
        return list(map(self._names.__getitem__, rows.tolist()))

    def unknown(self, names: list[str]) -> list[str]:
        """Select the names that belong to no known mover, each once and in their order."""
        absent = np.flatnonzero(self.rows_of(names) == ABSENT)
        return list(dict.fromkeys(names[index] for index in absent.tolist()))

    def entry_of(self, fixes: MoverFixes) -> Entry:
        """Convert fixes to the form in which the journal stores them, with movers' names in place of rows."""
        rows, track = np.unique(fixes.row, return_inverse=True)
        return {"tracks": self.names_of(rows), "track": track, "times": fixes.time, "places": fixes.position}

    def fixes_in(self, entry: Entry) -> MoverFixes:
        """Convert fixes from their stored form, with movers' names, to that in memory, with movers' row numbers.

        A fix whose mover the home does not have gets ABSENT.
        """
        rows = self.rows_of(entry["tracks"])
        return MoverFixes(rows[entry["track"]], entry["times"], entry["places"])

    def check(self) -> None:
        present = np.flatnonzero(self.is_present)
        require(self.rows_of(self.names_of(present)) == present, "a mover's name leads to its row")
        require(len(present) == len(self) == len(self._sorted_names), "every name has a row")
        require(len(present) + len(self._free_rows) == self.capacity, "every other row is free")


def keys_of_names(names: Iterable[str]) -> Keys:
    """Hash each mover's name to a 64-bit key. Stored state rests on this hash, so it must never change."""
    digests = (hashlib.sha256(name.encode()).digest() for name in names)
    first_bytes = b"".join(digest[:8] for digest in digests)
    return np.frombuffer(first_bytes, "<u8")
