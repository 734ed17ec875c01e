"""A home's journal, in a database. Only that home's region writes it."""

import json
import time
from collections.abc import Callable, Iterator, Mapping
from itertools import compress
from typing import Any, SupportsInt

import numpy as np

from ray_hodge.base.arrays import Floats
from ray_hodge.journal.events import SqlEventLog
from ray_hodge.journal.movers import SqlCheckpoints, SqlMovers
from ray_hodge.journal.rows import SnapshotCodec
from ray_hodge.journal.segments import SqlSegments
from ray_hodge.journal.tables import SCRUBS_WANTED, Database, Tables, packed
from ray_hodge.region.homes.journal import Entry, NameTest, Retired
from ray_hodge.region.homes.requests import Fixes, ReadLateFixes

KEPT_LATE = 250_000  # the latest ones
_RETIRE = """
INSERT INTO retired VALUES (?, ?, ?, ?, ?) ON CONFLICT (track) DO UPDATE
SET time = excluded.time, trips = excluded.trips, place = excluded.place, stored = excluded.stored
"""
_BY_TRACK = "late", "retired"


class SqlJournal:
    """See `Journal`."""

    def __init__(
        self, database: Database, claim_id: str, incarnation: int, clock: Callable[[], float] = time.time
    ) -> None:
        self._database = database
        try:
            self._tables = Tables(database, claim_id, incarnation, clock)
            codec = SnapshotCodec(self._tables)
        except BaseException:
            self.close()
            raise
        self.epoch = self._tables.epoch
        self.counts = self._tables.counts
        self.log = SqlEventLog(self._tables)
        self.movers = SqlMovers(self._tables, codec)
        self.checkpoints = SqlCheckpoints(self._tables, codec)
        self.segments = SqlSegments(self._tables)

    def entries(self) -> Iterator[Entry]:
        for (number,) in self._tables.run("SELECT number FROM entries ORDER BY number"):
            yield self._tables.entry("entries", number)

    def append(self, entry: Entry) -> None:
        self._tables.write("INSERT INTO entries (checksum, data) VALUES (?, ?)", *packed(entry))

    def last_entry(self) -> int:
        return self._tables.run("SELECT coalesce(max(number), 0) FROM entries")[0][0]

    def delete_entries(self, last: int) -> None:
        self._tables.write("DELETE FROM entries WHERE number <= ?", last)

    def count(self, amounts: Mapping[str, SupportsInt]) -> None:
        self._tables.count(amounts)

    def add_late(self, fixes: Fixes) -> None:
        names = map(fixes.names.__getitem__, fixes.track.tolist())
        now = [self._tables.clock()] * len(fixes.times)
        rows = zip(names, fixes.times.tolist(), map(json.dumps, fixes.places.tolist()), now, strict=True)
        self._tables.write_each(
            "INSERT INTO late (track, time, place, stored) VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING", rows
        )
        self._tables.write("DELETE FROM late WHERE number <= (SELECT max(number) FROM late) - ?", KEPT_LATE)

    def late(self, read: ReadLateFixes) -> list[list[Any]]:
        statement = (
            "SELECT number, track, time, place FROM late WHERE number > ? AND track <> '' ORDER BY number LIMIT ?"
        )
        return [[*row, json.loads(place)] for *row, place in self._tables.run(statement, read.after, read.most)]

    def retire(self, movers: Mapping[str, Retired]) -> None:
        now = self._tables.clock()
        rows = ((name, last, trips, place and json.dumps(place), now) for name, (last, trips, place) in movers.items())
        self._tables.write_each(_RETIRE, rows)

    def retired(self, names: list[str]) -> dict[str, Retired]:
        test, value = self._database.among(names)
        rows = self._tables.run(f"SELECT track, time, trips, place FROM retired WHERE track {test}", value)
        return {name: Retired(last, trips, place and json.loads(place)) for name, last, trips, place in rows}

    def move_positions(self, move: Callable[[Floats], Floats]) -> None:
        for table, key in zip(_BY_TRACK, ("number", "track"), strict=True):
            if rows := self._tables.run(f"SELECT {key}, place FROM {table} WHERE place <> ''"):
                keys, places = zip(*rows, strict=True)
                moved = map(json.dumps, move(np.array(list(map(json.loads, places)))).tolist())
                self._tables.write_each(f"UPDATE {table} SET place = ? WHERE {key} = ?", zip(moved, keys, strict=True))

    def prune(self, seconds: float) -> None:
        before = self._tables.clock() - seconds
        self.log.prune(before)
        self.checkpoints.prune(before)
        self._delete("stored < ?", before)

    def is_empty(self) -> bool:
        tables = "events", "checkpoints", "segments", *_BY_TRACK
        return not any(self._tables.run(f"SELECT 1 FROM {each} WHERE stored IS NOT NULL LIMIT 1") for each in tables)

    def erase(self, name: str) -> int | None:
        events = self.log.erase(name)
        return events if self._delete("track = ?", name) or events else None

    def shed(self, are_foreign: NameTest) -> None:
        tables = " UNION ".join(f"SELECT track FROM {table}" for table in ("events", "checkpoints", *_BY_TRACK))
        names = [name for (name,) in self._tables.run(tables) if name]
        foreign = list(compress(names, are_foreign(names)))
        if foreign:
            test, value = self._database.among(foreign)
            self.log.delete(f"track {test}", value)
            self.checkpoints.delete(foreign)
            self._delete(f"track {test}", value)

    def scrub(self) -> None:
        self.count({SCRUBS_WANTED: 1})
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
        """Delete some late fixes and retired movers, and say whether there were any."""
        tables = [each for each in _BY_TRACK if self._tables.run(f"SELECT 1 FROM {each} WHERE {test} LIMIT 1", value)]
        if "late" in tables:  # an empty row holds the last number, which SQLite would hand out again
            blank = "track = '', time = number, place = '', stored = NULL"
            self._tables.write(
                f"UPDATE late SET {blank} WHERE number = (SELECT max(number) FROM late) AND {test}", value
            )
        for table in tables:
            self._tables.write(f"DELETE FROM {table} WHERE {test}", value)
        return bool(tables)
