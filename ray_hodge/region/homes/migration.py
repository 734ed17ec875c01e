"""Upgrades stored live tracks from formats 1 and 2, in which movers and checkpoints had no tables of their own.

In those formats, an entry with the key `targets` held some movers' columns, and each part of a segment held checkpoints
beside its fixes. Fixes that waited in a gate were still in the queue, so no migrated mover is arriving yet.

The old formats did not count a mover's summed fixes. So each mover's count starts at 0, and a checkpoint's count is
minus the number of fixes that follow it. Only the difference between the two is ever used.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ray_hodge.base.arrays import Floats, Ints, Lines, offsets_of
from ray_hodge.region.homes.journal import Checkpoint, Entry, Journal, Snapshot
from ray_hodge.region.homes.settings import HomeSetup
from ray_hodge.region.homes.state.history import SEGMENT_PARTS
from ray_hodge.trips.segmenting.rule import NO_GATE
from ray_hodge.walking.walk import FREE

_MIGRATED = "movers in a table"  # the name of the count that marks a journal as migrated

# The name of each old column of a mover, and its name in the present format.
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


class _Origin(NamedTuple):
    """The point at which a mover's stored fixes begin: its first fix, or its last fresh start."""

    segment: int  # the first that may hold its fixes
    time: float
    position: Floats | None


def migrate(journal: Journal, setup: HomeSetup) -> None:
    """Convert a journal to the present format within the caller's transaction, unless that has been done."""
    if not journal.counts.get(_MIGRATED):
        migration = _Migration(journal, np.array(setup.potential_offset))
        migration.convert_entries()
        migration.convert_segments()
        journal.count({_MIGRATED: 1})


class _Migration:
    """The conversion of one old journal to the present format.

    It reads the entries forwards, and then the segments backwards, as a checkpoint depends on what came after it.
    """

    def __init__(self, journal: Journal, potential_offset: Floats) -> None:
        self._journal = journal
        self._potential_offset = potential_offset

        # What the entries say of each mover.
        self._trips: dict[str, int] = {}
        self._origins: dict[str, _Origin] = {}

        # Each mover's count of fixes in the segments that have been read, and the time of the earliest.
        self._later_fixes: Counter[str] = Counter()
        self._earliest_later_fix: dict[str, float] = {}

    def convert_entries(self) -> None:
        """Write an old journal's entries again in the present format, moving saved movers into their own table."""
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
        """Move movers' checkpoints into their own table, out of the batches of fixes where old formats kept them."""
        segments = self._journal.segments
        for part in range(SEGMENT_PARTS):
            for number, entry in segments.read(part):
                if entry["checkpoints"]:
                    self._convert_checkpoints(entry["checkpoints"], number)
                self._note_fixes(entry)
        segments.rewrite(range(SEGMENT_PARTS), _without_checkpoints)
        self._add_origins()

    def _convert_movers(self, entry: Entry) -> None:
        """Migrate old-format movers into their table, noting their trip counts and where their fixes begin."""
        names = entry["targets"]
        self._journal.movers.put(names, self._snapshot_of(entry))
        self._trips.update(zip(names, entry["trips"].tolist(), strict=True))

        if "first_segment" in entry:
            segments = entry["first_segment"].tolist()
            times = entry["first_time"].tolist()
            for name, segment, time, position in zip(names, segments, times, entry["first_place"], strict=True):
                self._origins[name] = _Origin(segment, time, position)

    def _convert_reset(self, entry: Entry) -> None:
        """Migrate an old-format record that restarted movers, saving each as blank but for its time and trip count."""
        names = entry["reset"]
        trips = np.array([self._trips.get(name, 0) for name in names])
        snapshot = dict.fromkeys(("time", "kept_time", "newest", "watermark"), entry["times"])
        self._journal.movers.put(names, snapshot | {"trips": trips, "summed_count": np.zeros_like(trips)})
        self._journal.append({"reset": names})

        for name, time in zip(names, entry["times"].tolist(), strict=True):
            self._origins[name] = _Origin(self._journal.segments.numbers.stop, time, None)

    def _convert_fixes(self, entry: Entry) -> None:
        """Migrate an old-format record of fixes: note the movers that are new in it, and number its late fixes."""
        journal = self._journal
        new_names = [name for name in entry["tracks"] if name not in self._trips]
        retired = journal.retired(new_names)
        for name in new_names:
            if name in retired:
                self._trips[name] = retired[name].trips
            else:
                self._trips[name] = 0
                self._origins[name] = _Origin(journal.segments.numbers.stop, -np.inf, None)

        # The old formats counted a late fix as backfilled when it came. Its replay will count it, so that is undone.
        if entry.pop("is_late", False):
            count = len(entry["times"])
            first_serial = journal.counts.get("late serials", 0) + 1
            entry["serials"] = first_serial + np.arange(count)
            journal.count({"late serials": count, "backfilled": -count})
        journal.append(entry)

    def _convert_checkpoints(self, entry: Entry, segment: int) -> None:
        """Migrate the movers' checkpoints from an old-format batch of fixes, but for any that a late fix made wrong."""
        indices = []
        checkpoints = []
        for index, (name, time) in enumerate(zip(entry["targets"], entry["time"].tolist(), strict=True)):
            origin = self._origins.get(name)
            first_segment = origin.segment if origin else 0
            follows_origin = name in self._trips and segment >= first_segment
            precedes_later_fixes = time < self._earliest_later_fix.get(name, np.inf)
            if follows_origin and precedes_later_fixes:
                indices.append(index)
                checkpoints.append(Checkpoint(name, time, -self._later_fixes[name], segment + 1))

        if checkpoints:
            snapshot = _take_rows(self._snapshot_of(entry), np.array(indices))
            self._journal.checkpoints.add(checkpoints, snapshot)

    def _note_fixes(self, entry: Entry) -> None:
        """Tally a batch of stored fixes during migration, to learn which fixes follow each old checkpoint.

        It updates each mover's count of later fixes, and the time of the earliest of them.
        """
        names = entry["tracks"]
        counts = np.bincount(entry["track"], minlength=len(names))
        earliest = np.full(len(names), np.inf)
        np.minimum.at(earliest, entry["track"], entry["times"])
        for name, count, time in zip(names, counts.tolist(), earliest.tolist(), strict=True):
            self._later_fixes[name] += count
            self._earliest_later_fix[name] = min(time, self._earliest_later_fix.get(name, np.inf))

    def _add_origins(self) -> None:
        """Give each migrated mover whose fixes are all kept a checkpoint at its start, so that late fixes can count."""
        for name, (segment, time, position) in self._origins.items():
            if segment < self._journal.segments.numbers.start:
                continue

            snapshot = {"time": np.array([time]), "kept_time": np.array([time])}
            if position is not None:
                snapshot["kept_position"] = position[None]
            checkpoint = Checkpoint(name, time, -self._later_fixes[name], segment)
            self._journal.checkpoints.add([checkpoint], snapshot)

    def _snapshot_of(self, entry: Entry) -> Snapshot:
        """Convert the columns of some movers from an old format to a snapshot in the present one."""
        count = len(entry["targets"])
        snapshot = {new: entry[old] for old, new in _NEW_NAMES.items() if old in entry}
        snapshot["summed_count"] = np.zeros(count, np.int64)

        is_format_1 = "gauge" not in entry  # that is format 2's key for the potential offset
        if is_format_1:
            snapshot |= dict.fromkeys(_UNKNOWN_IN_FORMAT_1, np.full(count, np.nan))
        if "values" in entry:
            snapshot |= self._sums_in(entry)
        return snapshot

    def _sums_in(self, entry: Entry) -> Snapshot:
        """Convert movers' running sums from an old format, less the offset that depends on the network's build."""
        offset = np.array(entry.get("gauge", self._potential_offset))
        values = entry["values"].copy()
        if len(offset) == values.shape[1]:
            values[entry["ring"] != FREE] -= offset

        # The old formats padded all sketches to one length.
        is_in_sketch = np.arange(entry["sketch"].shape[1]) < entry["sketch_size"][:, None]
        return {
            "is_resumed": entry["source"] != NO_GATE,
            "values": values,
            "tally_columns": Lines(entry["tally_columns"], entry["tally_offsets"]),
            "tally_amounts": Lines(entry["tally"], entry["tally_offsets"]),
            "letters": Lines(entry["letters"], entry["letter_offsets"]),
            "sketch": Lines(entry["sketch"][is_in_sketch], offsets_of(entry["sketch_size"])),
        }


def _take_rows(snapshot: Snapshot, rows: Ints) -> Snapshot:
    return {name: column.take(rows) if isinstance(column, Lines) else column[rows] for name, column in snapshot.items()}


def _without_checkpoints(entry: Entry) -> Entry | None:
    """Return an old-format batch of stored fixes without the checkpoints that it held, or None if it held none."""
    if not entry["checkpoints"]:
        return None
    return {key: value for key, value in entry.items() if key != "checkpoints"}
