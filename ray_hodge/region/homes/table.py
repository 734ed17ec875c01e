"""The state of a home's targets, a row each. No part of a row grows with the track."""

import hashlib
from collections.abc import Iterable, Mapping
from itertools import repeat
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Floats, Ints, Lines
from ray_hodge.base.sparse_rows import SparseRows
from ray_hodge.domain.plan import Plan
from ray_hodge.region.homes.journal import Entry, Retired
from ray_hodge.region.homes.sketches import SKETCH_POINTS
from ray_hodge.trips.classifier import Classifier
from ray_hodge.trips.legs import NO_GATE, Carried
from ray_hodge.walking.sums import Sums
from ray_hodge.walking.walk import FREE

_CARRIED = "source", "start", "ring", "ring_place", "length", "longest_gap"
STALE, STALE_MID_TRIP = 1, 2  # its sums were made on another map
_BLANK = {"place": np.nan, "source": NO_GATE, "ring": FREE, "leapt_to": -np.inf, "late_since": np.inf}
_BLANK |= dict.fromkeys(("parked", "flushed", "checkpoint"), -np.inf) | {"suspect": np.inf}
_NOT_IN_FORMAT_1 = {"length": np.nan, "longest_gap": np.nan, "leapt_to": np.nan, "first_segment": -1}


class TargetTable:
    """Columns by name, as arrays that can be written through."""

    def __init__(self, classifier: Classifier, gauge: list[float]) -> None:
        self.place_width = 3 if isinstance(classifier.solved.layout.domain, Plan) else 1  # x, y and floor, or a node
        self._classifier, self._gauge, place = classifier, gauge, (self.place_width,)
        # This list and the next are stored under these names. This one is what summing a target's fixes leads to.
        self._summed: list[Any] = [
            ("time", "f8"),  # of the last fix that was summed or dropped
            ("place", "f8", place),  # of the last that was summed. NaN if there is none
            ("place_time", "f8"),
            ("doubted", "f8", place),  # the place at `time`
            ("run", "i8"),  # see Doubts
            ("trusted", "?"),
            ("source", "i8"),  # the rest is about the leg under way
            ("start", "f8"),
            ("length", "f8"),
            ("longest_gap", "f8"),
            ("ring", "i8"),
            ("ring_place", "f8"),
            ("values", "f8", (classifier.solved.count,)),
            ("sketch", "f8", (SKETCH_POINTS, classifier.segmenter.drawn_width)),
            ("sketch_size", "i8"),
            ("misses", "i8"),  # probes in a row that matched no known trip
        ]
        self._others: list[Any] = [
            ("trips", "i8"),  # the highest number that one has had
            ("newest", "f8"),  # the latest time that is stored
            ("horizon", "f8"),  # fixes up to this time go on, and any that come with such a time are late
            ("first_segment", "i8"),  # in which its history begins, after this time and at this place
            ("first_time", "f8"),
            ("first_place", "f8", place),
            ("checkpoint", "f8"),  # the time of its last
            ("stale", "i8"),
            ("leapt_from", "f8"),  # the two ends of its last leap into the future. NaN if that is not known
            ("leapt_to", "f8"),
        ]
        passing: list[Any] = [
            ("heard", "f8"),  # when its last fix came, by the home's clock
            ("key", "u8"),
            ("parked", "f8"),  # fixes up to this time wait in a gate, to show whether the target stops there
            ("patience", "f8"),  # the seconds of silence after which it has
            ("flushed", "f8"),  # the time up to which a flush wants fixes summed
            ("late_since", "f8"),  # when the first of its backlog came, by the home's clock
            ("unchecked", "i8"),  # fixes since its last checkpoint
            ("step", "f8"),  # the seconds between its two newest fixes, if those are in the future
            ("suspect", "f8"),  # the time of its last fix, if that was refused as a leap
        ]
        self._room = np.zeros(0, [*self._summed, *self._others, *passing])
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

    def add(self, names: list[str], retired: Mapping[str, Retired], segment: int, now: float) -> None:
        first, size = len(self), len(self) + len(names)
        if size > len(self._room):
            old, self._room = self._room, np.zeros(2 * size, self._room.dtype)
            self._room[:first] = old[:first]
        self._row.update(zip(names, range(first, size), strict=True))
        self.names += names
        self._sparse = Sums.stacked([self._sparse, Sums.zero(len(names), 0)])
        new, times = self._room[first:size], np.full(len(names), -np.inf)
        new["key"], new["heard"] = keys_of(names), now
        places = np.full((len(names), self.place_width), np.nan)
        for name, (time, trips, place) in retired.items():
            row = self._row[name] - first
            times[row], new["trips"][row], places[row] = time, trips, place or np.nan
        self.begin(np.arange(first, size), times, places, segment)
        new["leapt_to"][np.isfinite(times)] = np.nan

    def begin(self, rows: Ints, times: Floats, places: Floats | float, segment: int) -> None:
        """Begin some targets anew, with no trip under way. Their counts of trips go on."""
        new = np.zeros(len(rows), self._room.dtype)
        for column, value in _BLANK.items():
            new[column] = value
        for column in ("trips", "key", "heard"):
            new[column] = self[column][rows]
        for column in ("time", "place_time", "newest", "horizon", "first_time"):
            new[column] = times
        new["place"], new["first_place"], new["first_segment"] = places, places, segment
        self._room[rows] = new

    def blank_copy(self, rows: Ints) -> Self:
        """A table of some of these targets, as if none had had a fix."""
        copy = type(self)(self._classifier, self._gauge)
        copy.add(self.names_of(rows), {}, 0, 0)
        return copy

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

    def fixes(self, rows: Ints, times: Floats, places: Floats) -> NDArray[Any]:
        """Some targets' fixes, as one array."""
        fixes = np.empty(len(rows), [("row", "i8"), ("time", "f8"), ("place", "f8", (self.place_width,))])
        fixes["row"], fixes["time"], fixes["place"] = rows, times, places
        return fixes

    def no_fixes(self) -> NDArray[Any]:
        return self.fixes(np.empty(0, np.int64), np.empty(0), np.empty((0, 1)))

    def fixes_entry(self, fixes: NDArray[Any]) -> Entry:
        used, track = np.unique(fixes["row"], return_inverse=True)
        return {"tracks": self.names_of(used), "track": track, "times": fixes["time"], "places": fixes["place"]}

    def fixes_in(self, entry: Entry) -> NDArray[Any]:
        """The fixes in a journal's entry. Those of targets that are not in this table have the row -1."""
        return self.fixes(self.rows_of(entry["tracks"])[entry["track"]], entry["times"], entry["places"])

    def entry(self, rows: Ints, only_sums: bool = False) -> Entry:
        tally, words = self._sparse.tally.take(rows), self._sparse.words.take(rows)
        return {
            "targets": self.names_of(rows),
            **{column: self[column][rows] for column, *_ in self._summed + self._others * (not only_sums)},
            "tally": tally.amounts,
            "tally_columns": tally.columns,
            "tally_offsets": tally.offsets,
            "letters": words.points,
            "letter_offsets": words.offsets,
            "gauge": self._gauge,
        }

    def restore(self, entry: Entry, taken: Ints | None = None) -> None:
        """Set targets, which must be here, to their state in an entry: all of its targets, or some."""
        taken = np.arange(len(entry["targets"])) if taken is None else taken
        rows = self.rows_of(entry["targets"])[taken]
        for column, *_ in self._summed + self._others:
            if column in entry:
                self[column][rows] = entry[column][taken]
            elif "gauge" not in entry and column in _NOT_IN_FORMAT_1:
                self[column][rows] = _NOT_IN_FORMAT_1[column]
        if "values" in entry:
            self.set_sums(rows, _sums_in(entry).take(taken))
            # The sum of a target inside an obstacle lacks the potential at its end, which would cancel this.
            self["values"][rows[self["ring"][rows] != FREE]] += np.subtract(
                self._gauge, entry.get("gauge", self._gauge)
            )


def keys_of(names: Iterable[str]) -> NDArray[np.uint64]:
    return np.frombuffer(b"".join(hashlib.sha256(name.encode()).digest()[:8] for name in names), "<u8")


def _sums_in(entry: Entry) -> Sums:
    tally = SparseRows(entry["tally_offsets"], entry["tally_columns"], entry["tally"])
    return Sums(tally, entry["values"], Lines(entry["letters"], entry["letter_offsets"]))


def stacked_fixes(parts: list[NDArray[Any]]) -> NDArray[Any]:
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)  # far quicker as bytes
