"""A home's journal, in a database. Only that home's region writes it."""

import json
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ray_hodge.base.arrays import Floats
from ray_hodge.journal.events import SqlEventLog
from ray_hodge.journal.segments import SqlSegments
from ray_hodge.journal.tables import Database, Tables, packed
from ray_hodge.region.homes.journal import Entry, Retired
from ray_hodge.region.homes.visits import Fixes, ReadLate

KEPT_LATE = 250_000  # the latest ones
_RETIRE = """
INSERT INTO retired VALUES (?, ?, ?, ?, ?) ON CONFLICT (track) DO UPDATE
SET time = excluded.time, trips = excluded.trips, place = excluded.place, stored = excluded.stored
"""
_BY_TRACK = "late", "retired"


class SqlJournal:
    def __init__(self, database: Database, claim_id: str, incarnation: int) -> None:
        self._database = database
        try:
            self._tables = tables = Tables(database, claim_id, incarnation)
        except BaseException:
            self.close()
            raise
        self.epoch, self.counts, self.log, self.segments = (
            tables.epoch,
            tables.counts,
            SqlEventLog(tables),
            SqlSegments(tables),
        )

    def entries(self) -> Iterator[Entry]:
        for (number,) in self._tables.run("SELECT number FROM entries ORDER BY number"):
            yield self._tables.entry("entries", number)

    def append(self, entry: Entry) -> None:
        self._tables.write("INSERT INTO entries (checksum, data) VALUES (?, ?)", *packed(entry))

    def clear(self) -> None:
        self._tables.write("DELETE FROM entries")

    def count(self, amounts: Mapping[str, int]) -> None:
        self._tables.count(amounts)

    def add_late(self, fixes: Fixes) -> None:
        names, now = map(fixes.names.__getitem__, fixes.track.tolist()), [time.time()] * len(fixes.times)
        rows = zip(names, fixes.times.tolist(), map(json.dumps, fixes.places.tolist()), now, strict=True)
        self._tables.write_each(
            "INSERT INTO late (track, time, place, stored) VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING", rows
        )
        self._tables.write("DELETE FROM late WHERE number <= (SELECT max(number) FROM late) - ?", KEPT_LATE)

    def late(self, read: ReadLate) -> list[list[Any]]:
        statement = (
            "SELECT number, track, time, place FROM late WHERE number > ? AND track <> '' ORDER BY number LIMIT ?"
        )
        return [[*row, json.loads(place)] for *row, place in self._tables.run(statement, read.after, read.most)]

    def retire(self, targets: Mapping[str, Retired]) -> None:
        now = time.time()
        rows = ((name, last, trips, place and json.dumps(place), now) for name, (last, trips, place) in targets.items())
        self._tables.write_each(_RETIRE, rows)

    def retired(self, names: list[str]) -> dict[str, Retired]:
        test, value = self._database.among(names)
        rows = self._tables.run(f"SELECT track, time, trips, place FROM retired WHERE track {test}", value)
        return {name: Retired(last, trips, place and json.loads(place)) for name, last, trips, place in rows}

    def move_places(self, move: Callable[[Floats], Floats]) -> None:
        for table, key in zip(_BY_TRACK, ("number", "track"), strict=True):
            if rows := self._tables.run(f"SELECT {key}, place FROM {table} WHERE place <> ''"):
                keys, places = zip(*rows, strict=True)
                moved = map(json.dumps, move(np.array(list(map(json.loads, places)))).tolist())
                self._tables.write_each(f"UPDATE {table} SET place = ? WHERE {key} = ?", zip(moved, keys, strict=True))

    def prune(self, seconds: float) -> None:
        self.log.prune(before := time.time() - seconds)
        self._delete("stored < ?", before)

    def erase(self, name: str) -> int | None:
        events = self.log.erase(name)
        return events if self._delete("track = ?", name) or events else None

    def scrub(self) -> None:
        self.commit()
        self._database.vacuum()

    def commit(self) -> None:
        if self._database.in_transaction:
            self._tables.run("COMMIT")

    def close(self) -> None:
        self._database.close()

    def check_epoch(self) -> None:
        self._tables.check_epoch()

    def _delete(self, test: str, value: Any) -> bool:
        """Delete some late fixes and retired targets, and say whether there were any."""
        tables = [each for each in _BY_TRACK if self._tables.run(f"SELECT 1 FROM {each} WHERE {test} LIMIT 1", value)]
        if "late" in tables:  # an empty row holds the last number, which SQLite would hand out again
            blank = "track = '', time = number, place = '', stored = NULL"
            self._tables.write(
                f"UPDATE late SET {blank} WHERE number = (SELECT max(number) FROM late) AND {test}", value
            )
        for table in tables:
            self._tables.write(f"DELETE FROM {table} WHERE {test}", value)
        return bool(tables)
