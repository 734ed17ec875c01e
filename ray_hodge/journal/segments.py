"""Stores batches of past fixes (segments) in SQL, so that live tracks can be summed again when late fixes come."""

from collections.abc import Callable, Iterable, Iterator, Mapping

from ray_hodge.journal.tables import Tables, pack_entry
from ray_hodge.region.homes.journal import Entry

MAX_SEGMENT_BYTES = 2 * 2**30  # of one home's segments, beyond which the oldest are pruned


class SqlSegments:
    """The SQL table of batches of past fixes (segments), kept for summing tracks again with late fixes.

    It has a row for each part of a segment. The protocol `Segments` describes its methods.
    """

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._counts = tables.counts

    @property
    def numbers(self) -> range:
        first_kept = self._counts.get("pruned segments", 0)
        next_number = self._counts.get("segments", 0)
        return range(first_kept, next_number)

    def add(self, parts: Mapping[int, Entry]) -> None:
        number = self.numbers.stop
        now = self._tables.clock()
        rows = []
        added_bytes = 0
        for part, entry in parts.items():
            checksum, data = pack_entry(entry)
            rows.append((part, number, now, len(data), checksum, data))
            added_bytes += len(data)

        self._tables.write_each("INSERT INTO segments VALUES (?, ?, ?, ?, ?, ?)", rows)
        self._tables.count({"segments": 1, "kept bytes": added_bytes})

    def read(self, part: int, first_number: int = 0) -> Iterator[tuple[int, Entry]]:
        statement = "SELECT number FROM segments WHERE part = ? AND number >= ? ORDER BY number DESC"
        for (number,) in self._tables.run(statement, part, first_number):
            yield number, self._tables.read_entry("segments", number, f"part = {part:d}")

    def rewrite(self, parts: Iterable[int], change: Callable[[Entry], Entry | None]) -> None:
        statement = "UPDATE segments SET checksum = ?, data = ? WHERE part = ? AND number = ?"
        for part in parts:
            for number, entry in self.read(part):
                changed = change(entry)
                if changed:
                    self._tables.write(statement, *pack_entry(changed), part, number)

    def prune(self, seconds: float) -> None:
        before = self._tables.clock() - seconds
        excess_bytes = self._counts.get("kept bytes", 0) - MAX_SEGMENT_BYTES
        segments = self._tables.run("SELECT number, min(stored), sum(size) FROM segments GROUP BY 1 ORDER BY 1")

        pruned = []
        freed_bytes = 0
        for number, stored, size in segments:
            if stored >= before and freed_bytes >= excess_bytes:
                break
            pruned.append((number, stored))
            freed_bytes += int(size)
        if not pruned:
            return

        last_number, last_stored = pruned[-1]
        self._tables.write("DELETE FROM segments WHERE number <= ?", last_number)
        # A checkpoint is stored before its segment, and only that time has an index.
        self._tables.write("DELETE FROM checkpoints WHERE stored <= ? AND segment <= ?", last_stored, last_number)
        pruned_count = last_number + 1 - self.numbers.start
        self._tables.count({"pruned segments": pruned_count, "kept bytes": -freed_bytes})
