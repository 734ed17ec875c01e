"""The stored segments of a home's history."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping

from ray_hodge.journal.tables import Tables, packed
from ray_hodge.region.homes.journal import Entry

MOST_BYTES = 2 * 2**30


class SqlSegments:
    def __init__(self, tables: Tables) -> None:
        self._tables, self._counts = tables, tables.counts

    @property
    def numbers(self) -> range:
        return range(self._counts.get("pruned segments", 0), self._counts.get("segments", 0))

    def add(self, parts: Mapping[int, Entry]) -> None:
        number, now, contents = self.numbers.stop, time.time(), {part: packed(entry) for part, entry in parts.items()}
        rows = [(part, number, now, len(data), checksum, data) for part, (checksum, data) in contents.items()]
        self._tables.write_each("INSERT INTO segments VALUES (?, ?, ?, ?, ?, ?)", rows)
        self._tables.count({"segments": 1, "kept bytes": sum(row[3] for row in rows)})

    def read(self, part: int) -> Iterator[tuple[int, Entry]]:
        for (number,) in self._tables.run("SELECT number FROM segments WHERE part = ? ORDER BY number DESC", part):
            yield number, self._tables.entry("segments", number, f"part = {part:d}")

    def rewrite(self, parts: Iterable[int], change: Callable[[Entry], Entry | None]) -> None:
        statement = "UPDATE segments SET checksum = ?, data = ? WHERE part = ? AND number = ?"
        for part in parts:
            for number, entry in self.read(part):
                if changed := change(entry):
                    self._tables.write(statement, *packed(changed), part, number)

    def prune(self, seconds: float) -> None:
        before, excess = time.time() - seconds, self._counts.get("kept bytes", 0) - MOST_BYTES
        stop, freed = self.numbers.start, 0
        for number, stored, size in self._tables.run(
            "SELECT number, min(stored), sum(size) FROM segments GROUP BY 1 ORDER BY 1"
        ):
            if stored >= before and freed >= excess:
                break
            stop, freed = number + 1, freed + int(size)
        else:
            stop = self.numbers.stop if seconds < 0 else stop
        if stop > self.numbers.start:
            self._tables.write("DELETE FROM segments WHERE number < ?", stop)
            self._tables.count({"pruned segments": stop - self.numbers.start, "kept bytes": -freed})
