"""The stored segments of a home's history."""

from collections.abc import Callable, Iterable, Iterator, Mapping

from ray_hodge.journal.tables import Tables, packed
from ray_hodge.region.homes.journal import Entry

MOST_BYTES = 2 * 2**30


class SqlSegments:
    """See `Segments`."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._counts = tables.counts

    @property
    def numbers(self) -> range:
        return range(self._counts.get("pruned segments", 0), self._counts.get("segments", 0))

    def add(self, parts: Mapping[int, Entry]) -> None:
        number = self.numbers.stop
        now = self._tables.clock()
        contents = {part: packed(entry) for part, entry in parts.items()}
        rows = [(part, number, now, len(data), checksum, data) for part, (checksum, data) in contents.items()]
        self._tables.write_each("INSERT INTO segments VALUES (?, ?, ?, ?, ?, ?)", rows)
        self._tables.count({"segments": 1, "kept bytes": sum(len(data) for _, data in contents.values())})

    def read(self, part: int, first_number: int = 0) -> Iterator[tuple[int, Entry]]:
        statement = "SELECT number FROM segments WHERE part = ? AND number >= ? ORDER BY number DESC"
        for (number,) in self._tables.run(statement, part, first_number):
            yield number, self._tables.entry("segments", number, f"part = {part:d}")

    def rewrite(self, parts: Iterable[int], change: Callable[[Entry], Entry | None]) -> None:
        statement = "UPDATE segments SET checksum = ?, data = ? WHERE part = ? AND number = ?"
        for part in parts:
            for number, entry in self.read(part):
                changed = change(entry)
                if changed:
                    self._tables.write(statement, *packed(changed), part, number)

    def prune(self, seconds: float) -> None:
        before = self._tables.clock() - seconds
        excess = self._counts.get("kept bytes", 0) - MOST_BYTES
        segments = self._tables.run("SELECT number, min(stored), sum(size) FROM segments GROUP BY 1 ORDER BY 1")
        pruned = []
        freed = 0
        for number, stored, size in segments:
            if stored >= before and freed >= excess:
                break
            pruned.append((number, stored))
            freed += int(size)
        if not pruned:
            return

        last_number, last_stored = pruned[-1]
        self._tables.write("DELETE FROM segments WHERE number <= ?", last_number)
        # A checkpoint is stored before its segment, and only that time has an index.
        self._tables.write("DELETE FROM checkpoints WHERE stored <= ? AND segment <= ?", last_stored, last_number)
        self._tables.count({"pruned segments": last_number + 1 - self.numbers.start, "kept bytes": -freed})
