"""Implements a journal, the durable record of some live tracks, in SQL. Only the region of their home writes it."""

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
from ray_hodge.journal.tables import SCRUBS_WANTED, Database, Tables, pack_entry
from ray_hodge.region.homes.journal import Entry, NameTest, Retired
from ray_hodge.region.homes.requests import Fixes, ReadLateFixes

_MAX_LATE_FIXES = 250_000  # in the list of late fixes, which keeps the latest
_RETIRE = """
INSERT INTO retired VALUES (?, ?, ?, ?, ?) ON CONFLICT (track) DO UPDATE
SET time = excluded.time, trips = excluded.trips, place = excluded.place, stored = excluded.stored
"""

# The tables of late fixes and of retired movers. Both have the columns `track`, `place` and `stored`.
_LATE_AND_RETIRED = ("late", "retired")


class SqlJournal:
    """The durable record of some live tracks' fixes, movers and events, in SQLite or PostgreSQL.

    The protocol `Journal` describes its methods.
    """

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
            yield self._tables.read_entry("entries", number)

    def append(self, entry: Entry) -> None:
        self._tables.write("INSERT INTO entries (checksum, data) VALUES (?, ?)", *pack_entry(entry))

    def last_entry(self) -> int:
        return self._tables.run("SELECT coalesce(max(number), 0) FROM entries")[0][0]

    def delete_entries(self, last: int) -> None:
        self._tables.write("DELETE FROM entries WHERE number <= ?", last)

    def count(self, amounts: Mapping[str, SupportsInt]) -> None:
        self._tables.count(amounts)

    def add_late(self, fixes: Fixes) -> None:
        names = (fixes.names[track] for track in fixes.track.tolist())
        positions = map(json.dumps, fixes.places.tolist())
        stored_times = [self._tables.clock()] * len(fixes.times)
        rows = zip(names, fixes.times.tolist(), positions, stored_times, strict=True)

        insert = "INSERT INTO late (track, time, place, stored) VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING"
        self._tables.write_each(insert, rows)
        self._tables.write("DELETE FROM late WHERE number <= (SELECT max(number) FROM late) - ?", _MAX_LATE_FIXES)

    def late(self, read: ReadLateFixes) -> list[list[Any]]:
        statement = (
            "SELECT number, track, time, place FROM late WHERE number > ? AND track <> '' ORDER BY number LIMIT ?"
        )
        rows = self._tables.run(statement, read.after, read.limit)
        return [[number, track, fix_time, json.loads(position)] for number, track, fix_time, position in rows]

    def retire(self, movers: Mapping[str, Retired]) -> None:
        now = self._tables.clock()
        rows = []
        for name, (last_time, trips, position) in movers.items():
            position_json = json.dumps(position) if position else None
            rows.append((name, last_time, trips, position_json, now))
        self._tables.write_each(_RETIRE, rows)

    def retired(self, names: list[str]) -> dict[str, Retired]:
        test, value = self._database.membership_test(names)
        rows = self._tables.run(f"SELECT track, time, trips, place FROM retired WHERE track {test}", value)
        movers = {}
        for name, last_time, trips, position_json in rows:
            position = json.loads(position_json) if position_json else None
            movers[name] = Retired(last_time, trips, position)
        return movers

    def move_positions(self, move: Callable[[Floats], Floats]) -> None:
        self._move_positions_in("late", "number", move)
        self._move_positions_in("retired", "track", move)

    def prune(self, seconds: float) -> None:
        before = self._tables.clock() - seconds
        self.log.prune(before)
        self.checkpoints.prune(before)
        self._delete_late_and_retired("stored < ?", before)

    def is_empty(self) -> bool:
        for table in ("events", "checkpoints", "segments", *_LATE_AND_RETIRED):
            if self._tables.run(f"SELECT 1 FROM {table} WHERE stored IS NOT NULL LIMIT 1"):
                return False
        return True

    def erase(self, name: str) -> int | None:
        event_count = self.log.erase(name)
        had_other_rows = self._delete_late_and_retired("track = ?", name)
        return event_count if event_count or had_other_rows else None

    def shed(self, are_foreign: NameTest) -> None:
        tables = ("events", "checkpoints", *_LATE_AND_RETIRED)
        all_tracks = " UNION ".join(f"SELECT track FROM {table}" for table in tables)
        names = [name for (name,) in self._tables.run(all_tracks) if name]
        foreign = list(compress(names, are_foreign(names)))
        if foreign:
            test, value = self._database.membership_test(foreign)
            self.log.delete(f"track {test}", value)
            self.checkpoints.delete(foreign)
            self._delete_late_and_retired(f"track {test}", value)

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

    def _move_positions_in(self, table: str, key_column: str, move: Callable[[Floats], Floats]) -> None:
        rows = self._tables.run(f"SELECT {key_column}, place FROM {table} WHERE place <> ''")
        if not rows:
            return
        keys, positions_json = zip(*rows, strict=True)
        positions = np.array([json.loads(text) for text in positions_json])
        moved_json = map(json.dumps, move(positions).tolist())
        update = f"UPDATE {table} SET place = ? WHERE {key_column} = ?"
        self._tables.write_each(update, zip(moved_json, keys, strict=True))

    def _delete_late_and_retired(self, test: str, value: Any) -> bool:
        """Delete the late fixes and retired movers that pass an SQL test, and say whether there were any."""
        tables = [
            table
            for table in _LATE_AND_RETIRED
            if self._tables.run(f"SELECT 1 FROM {table} WHERE {test} LIMIT 1", value)
        ]

        # The last late fix is blanked and not deleted, or SQLite would hand its number out again.
        if "late" in tables:
            blank = "track = '', time = number, place = '', stored = NULL"
            blank_last = f"UPDATE late SET {blank} WHERE number = (SELECT max(number) FROM late) AND {test}"
            self._tables.write(blank_last, value)

        for table in tables:
            self._tables.write(f"DELETE FROM {table} WHERE {test}", value)
        return bool(tables)
