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
ABSENT = -1  # in place of a row
_MOST_RECENT = 5000  # movers, of which it is known that they were heard last


class Roster(Part):
    """Gives each mover a row, which is its own in every part for as long as it stays."""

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
        """Give free rows to some distinct new movers."""
        rows = np.array([self._free_rows.pop() for _ in names], np.int64)
        for row, name in zip(rows.tolist(), names, strict=True):
            self._names[row] = name
            self._row_of[name] = row
        self._sorted_names.update(names)
        self.is_present[rows] = True
        self.key[rows] = keys_of(names)
        self.hear(rows, now)
        return rows

    def clear(self, rows: Ints) -> None:
        """Remove some movers, and free their rows."""
        super().clear(rows)
        for row in rows.tolist():
            del self._row_of[self._names[row]]
            self._sorted_names.remove(self._names[row])
            self._names[row] = ""
            self._free_rows.append(row)

    def hear(self, rows: Ints, now: float) -> None:
        self.heard[rows] = now
        self._recent = np.concatenate([self._recent, rows])
        if len(self._recent) > 10 * _MOST_RECENT:
            self._recent = self.last_heard(_MOST_RECENT)[::-1]

    def last_heard(self, most: int) -> Ints:
        """The movers that were heard last, the latest first."""
        rows, first_places = np.unique(self._recent[::-1], return_index=True)
        rows = rows[np.argsort(first_places)]
        return rows[self.is_present[rows]][:most]

    def following(self, name: str, most: int) -> Ints:
        """The movers whose names come next after one."""
        later = self._sorted_names.irange(minimum=name, inclusive=(False, True))
        return self.rows_of(list(islice(later, most)))

    def matching(self, text: str, most: int) -> Ints:
        """The movers with the shortest names that hold some text, in any case."""
        wanted = text.lower()
        return self.rows_of(heapq.nsmallest(most, (name for name in self._row_of if wanted in name.lower()), key=len))

    def rows_of(self, names: list[str]) -> Ints:
        """The row of each name, or ABSENT."""
        return np.fromiter(map(self._row_of.get, names, repeat(ABSENT)), np.int64, len(names))

    def names_of(self, rows: Ints) -> list[str]:
        return list(map(self._names.__getitem__, rows.tolist()))

    def unknown(self, names: list[str]) -> list[str]:
        """The names that have no row, each once."""
        absent = np.flatnonzero(self.rows_of(names) == ABSENT)
        return list(dict.fromkeys(names[at] for at in absent.tolist()))

    def entry_of(self, fixes: MoverFixes) -> Entry:
        """Fixes as they are stored, with names in place of rows."""
        rows, track = np.unique(fixes.row, return_inverse=True)
        return {"tracks": self.names_of(rows), "track": track, "times": fixes.time, "places": fixes.position}

    def fixes_in(self, entry: Entry) -> MoverFixes:
        """The inverse of `entry_of`. Fixes of movers that are not here have the row ABSENT."""
        return MoverFixes(self.rows_of(entry["tracks"])[entry["track"]], entry["times"], entry["places"])

    def check(self) -> None:
        present = np.flatnonzero(self.is_present)
        require(self.rows_of(self.names_of(present)) == present, "a mover's name leads to its row")
        require(len(present) == len(self) == len(self._sorted_names), "every name has a row")
        require(len(present) + len(self._free_rows) == self.capacity, "every other row is free")


def keys_of(names: Iterable[str]) -> Keys:
    """A hash of each name. Stored state rests on it, so it must never change."""
    return np.frombuffer(b"".join(hashlib.sha256(name.encode()).digest()[:8] for name in names), "<u8")
