"""Migrating a home's journal from formats 1 and 2, in which movers and checkpoints had no tables of their own.

There, an entry with the key `targets` held some movers' columns, and each part of a segment held checkpoints beside its
fixes. Fixes that waited in a gate were still in the queue, so no mover is arriving yet.
"""

from collections import Counter

import numpy as np

from ray_hodge.base.arrays import Floats, Ints, Lines, offsets_of
from ray_hodge.region.homes.journal import Checkpoint, Entry, Journal, Snapshot
from ray_hodge.region.homes.settings import Setup
from ray_hodge.region.homes.state.history import SEGMENT_PARTS
from ray_hodge.trips.segmenting.rule import NO_GATE
from ray_hodge.walking.walk import FREE

_MIGRATED = "movers in a table"  # the name of a count
_NEW_NAMES = {
    "time": "time",
    "doubted": "last_position",
    "place_time": "kept_time",
    "place": "kept_position",
    "run": "dropped_run",
    "trusted": "is_trusted",
    "source": "source",
    "start": "start",
    "length": "length",
    "longest_gap": "longest_gap",
    "ring": "ring",
    "ring_place": "arc_length",
    "misses": "misses",
    "trips": "trips",
    "newest": "newest",
    "horizon": "watermark",
    "stale": "adoption",
    "leapt_from": "leapt_from",
    "leapt_to": "leapt_to",
}
_UNKNOWN_IN_FORMAT_1 = "length", "longest_gap", "leapt_to"


def migrate(journal: Journal, setup: Setup) -> None:
    """Migrate a journal within the caller's transaction, unless that has been done."""
    if not journal.counts.get(_MIGRATED):
        migration = _Migration(journal, np.array(setup.potential_offset))
        migration.convert_entries()
        migration.convert_segments()
        journal.count({_MIGRATED: 1})


class _Migration:
    """Reads the entries forwards, and then the segments backwards, as a checkpoint depends on what came after it."""

    def __init__(self, journal: Journal, potential_offset: Floats) -> None:
        self._journal = journal
        self._potential_offset = potential_offset
        self._trips: dict[str, int] = {}
        self._origins: dict[str, tuple[int, float, Floats | None]] = {}  # the first segment, time and position
        self._later_fixes: Counter[str] = Counter()  # in the segments that have been read
        self._earliest_later_fix: dict[str, float] = {}

    def convert_entries(self) -> None:
        journal = self._journal
        entries = list(journal.entries())
        journal.delete_entries(journal.last_entry())
        for entry in entries:
            if "targets" in entry:
                self._convert_movers(entry)
            elif "reset" in entry:
                self._convert_reset(entry)
            elif "tracks" in entry:
                self._convert_fixes(entry)
            else:
                journal.append(entry)

    def convert_segments(self) -> None:
        segments = self._journal.segments
        for part in range(SEGMENT_PARTS):
            for number, entry in segments.read(part):
                if entry["checkpoints"]:
                    self._convert_checkpoints(entry["checkpoints"], number)
                self._note_fixes(entry)
        segments.rewrite(range(SEGMENT_PARTS), _without_checkpoints)
        self._add_origins()

    def _convert_movers(self, entry: Entry) -> None:
        names = entry["targets"]
        self._journal.movers.put(names, self._snapshot_of(entry))
        self._trips.update(zip(names, entry["trips"].tolist(), strict=True))
        if "first_segment" in entry:
            origins = zip(
                entry["first_segment"].tolist(), entry["first_time"].tolist(), entry["first_place"], strict=True
            )
            self._origins.update(zip(names, origins, strict=True))

    def _convert_reset(self, entry: Entry) -> None:
        names = entry["reset"]
        trips = np.array([self._trips.get(name, 0) for name in names])
        snapshot = dict.fromkeys(("time", "kept_time", "newest", "watermark"), entry["times"])
        self._journal.movers.put(names, snapshot | {"trips": trips, "summed_count": np.zeros_like(trips)})
        self._journal.append({"reset": names})
        for name, time in zip(names, entry["times"].tolist(), strict=True):
            self._origins[name] = self._journal.segments.numbers.stop, time, None

    def _convert_fixes(self, entry: Entry) -> None:
        journal = self._journal
        new_names = [name for name in entry["tracks"] if name not in self._trips]
        retired = journal.retired(new_names)
        for name in new_names:
            self._trips[name] = retired[name].trips if name in retired else 0
            if name not in retired:
                self._origins[name] = journal.segments.numbers.stop, -np.inf, None

        # Late fixes were counted as they came. Now they are counted when they are replayed, and these will be.
        if entry.pop("is_late", False):
            count = len(entry["times"])
            entry["serials"] = journal.counts.get("late serials", 0) + 1 + np.arange(count)
            journal.count({"late serials": count, "backfilled": -count})
        journal.append(entry)

    def _convert_checkpoints(self, entry: Entry, segment: int) -> None:
        """Keep the checkpoints at the end of a segment that still hold: no later segment has an earlier fix."""
        indices = []
        checkpoints = []
        for at, (name, time) in enumerate(zip(entry["targets"], entry["time"].tolist(), strict=True)):
            is_of_this_life = name in self._trips and segment >= self._origins.get(name, (0,))[0]
            if is_of_this_life and time < self._earliest_later_fix.get(name, np.inf):
                indices.append(at)
                checkpoints.append(Checkpoint(name, time, -self._later_fixes[name], segment + 1))
        if checkpoints:
            self._journal.checkpoints.add(checkpoints, _taken(self._snapshot_of(entry), np.array(indices)))

    def _note_fixes(self, entry: Entry) -> None:
        names = entry["tracks"]
        counts = np.bincount(entry["track"], minlength=len(names))
        earliest = np.full(len(names), np.inf)
        np.minimum.at(earliest, entry["track"], entry["times"])
        for name, count, time in zip(names, counts.tolist(), earliest.tolist(), strict=True):
            self._later_fixes[name] += count
            self._earliest_later_fix[name] = min(time, self._earliest_later_fix.get(name, np.inf))

    def _add_origins(self) -> None:
        """Give a checkpoint at its very start to each mover whose fixes are all kept."""
        for name, (segment, time, position) in self._origins.items():
            if segment < self._journal.segments.numbers.start:
                continue
            snapshot = {"time": np.array([time]), "kept_time": np.array([time])}
            if position is not None:
                snapshot["kept_position"] = position[None]
            self._journal.checkpoints.add([Checkpoint(name, time, -self._later_fixes[name], segment)], snapshot)

    def _snapshot_of(self, entry: Entry) -> Snapshot:
        count = len(entry["targets"])
        snapshot = {new: entry[old] for old, new in _NEW_NAMES.items() if old in entry}
        snapshot["summed_count"] = np.zeros(count, np.int64)
        if "gauge" not in entry:
            snapshot |= dict.fromkeys(_UNKNOWN_IN_FORMAT_1, np.full(count, np.nan))
        if "values" in entry:
            snapshot |= self._sums_in(entry)
        return snapshot

    def _sums_in(self, entry: Entry) -> Snapshot:
        offset = np.array(entry.get("gauge", self._potential_offset))
        values = entry["values"].copy()
        if len(offset) == values.shape[1]:
            values[entry["ring"] != FREE] -= offset
        is_in_sketch = np.arange(entry["sketch"].shape[1]) < entry["sketch_size"][:, None]
        return {
            "is_resumed": entry["source"] != NO_GATE,
            "values": values,
            "tally_columns": Lines(entry["tally_columns"], entry["tally_offsets"]),
            "tally_amounts": Lines(entry["tally"], entry["tally_offsets"]),
            "letters": Lines(entry["letters"], entry["letter_offsets"]),
            "sketch": Lines(entry["sketch"][is_in_sketch], offsets_of(entry["sketch_size"])),
        }


def _taken(snapshot: Snapshot, rows: Ints) -> Snapshot:
    return {name: column.take(rows) if isinstance(column, Lines) else column[rows] for name, column in snapshot.items()}


def _without_checkpoints(entry: Entry) -> Entry | None:
    if not entry["checkpoints"]:
        return None
    return {key: value for key, value in entry.items() if key != "checkpoints"}
