"""The state of a home's targets, a row each. No part of a row grows with the track."""

import hashlib
from collections.abc import Mapping
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Ints, Lines
from ray_hodge.base.sparse_rows import SparseRows
from ray_hodge.domain.plan import Plan
from ray_hodge.region.homes.sketches import SKETCH_POINTS
from ray_hodge.trips.classifier import Classifier
from ray_hodge.trips.legs import NO_GATE, Carried
from ray_hodge.walking.sums import Sums

_CARRIED = "source", "start", "ring", "ring_place", "length", "longest_gap"


class TargetTable:
    """Columns by name, as arrays that can be written through."""

    def __init__(self, classifier: Classifier) -> None:
        self.place_width = 3 if isinstance(classifier.solved.layout.domain, Plan) else 1  # x, y and floor, or a node
        # Stored under these names.
        self._kept: list[Any] = [
            ("time", "f8"),  # of the last fix that was summed or dropped
            ("place", "f8", (self.place_width,)),  # of the last that was summed. NaN if there is none
            ("place_time", "f8"),
            ("doubted", "f8", (self.place_width,)),  # the place at `time`
            ("run", "i8"),  # see Doubts
            ("trusted", "?"),
            ("trips", "i8"),
            ("newest", "f8"),  # the latest time that is stored
            ("horizon", "f8"),  # fixes up to this time go on, and any that come with such a time are too late
            ("source", "i8"),  # the rest is about the leg under way
            ("start", "f8"),
            ("length", "f8"),
            ("longest_gap", "f8"),
            ("ring", "i8"),
            ("ring_place", "f8"),
            ("values", "f8", (classifier.solved.count,)),
            ("sketch", "f8", (SKETCH_POINTS, classifier.segmenter.drawn_width)),
            ("sketch_size", "i8"),
        ]
        passing: list[Any] = [
            ("heard", "f8"),  # when its last fix came, by the home's clock
            ("key", "u8"),
            ("parked", "f8"),  # fixes up to this time wait in a gate, to show whether the target stops there
            ("patience", "f8"),  # the seconds of silence after which it has
            ("flushed", "f8"),  # the time up to which a flush wants fixes summed
        ]
        self._room = np.zeros(0, [*self._kept, *passing])
        self.names: list[str] = []
        self._row: dict[str, int] = {}
        self._sparse = Sums.zero(0, 0)  # tallies and words, which have no fixed size

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, column: str) -> NDArray[Any]:
        return self._room[column][: len(self.names)]

    def rows_of(self, names: list[str]) -> Ints:
        """The row of each name, or -1 if it is not here."""
        return np.fromiter(map(self._row.get, names, repeat(-1)), np.int64, len(names))

    def names_of(self, rows: Ints) -> list[str]:
        return list(map(self.names.__getitem__, rows.tolist()))

    def unknown(self, names: list[str]) -> list[str]:
        return list(dict.fromkeys(map(names.__getitem__, np.flatnonzero(self.rows_of(names) < 0).tolist())))

    def add(self, names: list[str], retired: Mapping[str, tuple[float, int]], now: float) -> None:
        first, size = len(self), len(self) + len(names)
        if size > len(self._room):
            old, self._room = self._room, np.zeros(2 * size, self._room.dtype)
            self._room[:first] = old[:first]
        self._row.update(zip(names, range(first, size), strict=True))
        self.names += names
        self._sparse = Sums.stacked([self._sparse, Sums.zero(len(names), 0)])
        new = self._room[first:size]
        new["time"], new["trips"] = np.reshape([retired.get(name, (-np.inf, 0)) for name in names], (-1, 2)).T
        new["newest"] = new["horizon"] = new["place_time"] = new["time"]
        new["place"], new["source"], new["heard"] = np.nan, NO_GATE, now
        new["parked"], new["patience"], new["flushed"] = -np.inf, 0, -np.inf
        new["key"] = np.frombuffer(b"".join(hashlib.sha256(name.encode()).digest()[:8] for name in names), "<u8")

    def keep(self, rows: Ints) -> None:
        self._room, self._sparse, self.names = self._room[rows], self._sparse.take(rows), self.names_of(rows)
        self._row = dict(zip(self.names, range(len(rows)), strict=True))

    def carried(self, rows: Ints) -> Carried:
        return Carried(*(self[column][rows] for column in _CARRIED))

    def sums(self, rows: Ints) -> Sums:
        return Sums(self._sparse.tally.take(rows), self["values"][rows], self._sparse.words.take(rows))

    def set_sums(self, rows: Ints, sums: Sums) -> None:
        self["values"][rows] = sums.values
        source = np.arange(len(self))
        source[rows] = len(self) + np.arange(len(rows))
        self._sparse = Sums.stacked([self._sparse, Sums(sums.tally, sums.values[:, :0], sums.words)]).take(source)

    def entry(self, rows: Ints) -> dict[str, Any]:
        """Some targets as a journal entry, of names and plain arrays."""
        tally, words = self._sparse.tally.take(rows), self._sparse.words.take(rows)
        return {
            "targets": self.names_of(rows),
            **{column: self[column][rows] for column, *_ in self._kept},
            "tally": tally.amounts,
            "tally_columns": tally.columns,
            "tally_offsets": tally.offsets,
            "letters": words.points,
            "letter_offsets": words.offsets,
        }

    def restore(self, entry: Mapping[str, Any]) -> None:
        """Set targets, which must be here, to their state in a journal entry."""
        rows = self.rows_of(entry["targets"])
        for column, *_ in self._kept:
            self[column][rows] = entry.get(column, np.nan)  # release 0.1 stored no length and no longest gap
        tally = SparseRows(entry["tally_offsets"], entry["tally_columns"], entry["tally"])
        self.set_sums(rows, Sums(tally, entry["values"], Lines(entry["letters"], entry["letter_offsets"])))
