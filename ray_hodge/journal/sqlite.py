"""A home's journal: one SQLite file, which only that home's region writes.

It uses a rollback journal and no lasting lock, so that it works in a shared folder, and so that a region can take over
from a copy that is cut off but still running. Each opening raises the file's epoch, and every transaction checks it.
"""

import json
import sqlite3
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from ray_hodge.base.errors import UnavailableError
from ray_hodge.region.homes.visits import Event, Fixes, Read, ReadLate

KEPT_LATE = 250_000  # the latest ones
TRIP, OFF_ROUTE = "trip", "off-route"
SCHEMA = """
CREATE TABLE holder (epoch INTEGER NOT NULL, owner TEXT NOT NULL, life INTEGER NOT NULL);
INSERT INTO holder VALUES (0, '', 0);
CREATE TABLE entries (number INTEGER PRIMARY KEY, data BLOB NOT NULL, checksum INTEGER NOT NULL);
CREATE TABLE counts (name TEXT PRIMARY KEY, amount INTEGER NOT NULL);
CREATE TABLE events (number INTEGER PRIMARY KEY, kind TEXT NOT NULL, class TEXT NOT NULL, record TEXT NOT NULL,
                     line BLOB NOT NULL);
CREATE INDEX events_by_class ON events (class);
CREATE TABLE classes (class TEXT PRIMARY KEY, source TEXT, target TEXT, label TEXT, count INTEGER,
                      uncertain INTEGER, off_route INTEGER);
CREATE INDEX classes_by_count ON classes (count);
CREATE TABLE late (number INTEGER PRIMARY KEY, track TEXT NOT NULL, time REAL NOT NULL, place TEXT NOT NULL,
                   UNIQUE (track, time));
CREATE TABLE retired (track TEXT PRIMARY KEY, time REAL NOT NULL, trips INTEGER NOT NULL) WITHOUT ROWID;
"""
_COUNT_CLASSES = """
INSERT INTO classes
SELECT class, json_extract(record, '$.source'), json_extract(record, '$.target'), json_extract(record, '$.label'),
       kind = 'trip', kind = 'trip' AND json_array_length(record, '$.uncertain') > 0, kind = 'off-route'
FROM events WHERE number > ? ORDER BY number
ON CONFLICT (class) DO UPDATE
SET count = count + excluded.count, uncertain = uncertain + excluded.uncertain,
    off_route = off_route + excluded.off_route
"""
_CLASS_FIELDS = "class", "source", "target", "label", "count", "uncertain", "off_route"
_MOST_CLASSES = 2000
_LOCK_SECONDS = 5


def connect(path: Path) -> sqlite3.Connection:
    """Connect to a journal that exists already."""
    try:
        connection = sqlite3.connect(
            f"{path.absolute().as_uri()}?mode=rw",
            _LOCK_SECONDS,
            isolation_level=None,
            check_same_thread=False,
            uri=True,
        )
        for setting in ("journal_mode = TRUNCATE", "synchronous = FULL", "secure_delete = OFF"):
            connection.execute(f"PRAGMA {setting}")
    except sqlite3.Error as error:
        raise _failure(str(path), "opened", error) from None
    return connection


class SqliteJournal:
    def __init__(self, connection: sqlite3.Connection, name: str, claim_id: str, incarnation: int) -> None:
        self._connection, self._name = connection, name
        try:
            self._run("BEGIN IMMEDIATE")
            ((epoch, last_claim_id, last_incarnation),) = self._run("SELECT * FROM holder")
            if last_claim_id == claim_id and last_incarnation > incarnation:
                raise UnavailableError(f"{name} belongs to a later incarnation of this region")
            self.epoch: int = epoch + 1
            self._run("UPDATE holder SET epoch = ?, owner = ?, life = ?", self.epoch, claim_id, incarnation)
            self.last_event: int = self._run("SELECT coalesce(max(number), 0) FROM events")[0][0]
            self.counts: dict[str, int] = dict(self._run("SELECT * FROM counts"))
        except BaseException:
            self.close()
            raise

    def entries(self) -> Iterator[dict[str, Any]]:
        for (number,) in self._run("SELECT number FROM entries ORDER BY number"):
            ((data, checksum),) = self._run("SELECT CAST(data AS BLOB), checksum FROM entries WHERE number = ?", number)
            if zlib.crc32(data) != checksum:
                raise _damaged(self._name, f"entry {number} does not match its checksum")
            yield _unpacked(data)

    def append(self, entry: dict[str, Any]) -> None:
        data = _packed(entry)
        self._write("INSERT INTO entries (data, checksum) VALUES (?, ?)", [[data, zlib.crc32(data)]])

    def clear(self) -> None:
        self._write("DELETE FROM entries", [[]])

    def count(self, amounts: Mapping[str, int]) -> None:
        if changed := {name: self.counts.get(name, 0) + amount for name, amount in amounts.items() if amount}:
            self._write("REPLACE INTO counts VALUES (?, ?)", changed.items())
            self.counts |= changed

    def add_events(self, events: list[Event]) -> None:
        rows = ((event.kind, event.class_id, event.record, event.line) for event in events)
        self._write("INSERT INTO events (kind, class, record, line) VALUES (?, ?, ?, ?)", rows)
        self._write(_COUNT_CLASSES, [[self.last_event]])
        self.count(Counter(event.kind for event in events))
        self.last_event += len(events)

    def events(self, read: Read) -> list[list[Any]]:
        wanted = {"number >": read.after, "kind =": read.kind, "class =": read.class_id}
        tests = {test: value for test, value in wanted.items() if value is not None}
        where = " AND ".join(["true", *(f"{test} ?" for test in tests)])
        order = "DESC" if read.after is None else "ASC"
        rows = self._run(
            f"SELECT * FROM events WHERE {where} ORDER BY number {order} LIMIT ?", *tests.values(), read.most
        )
        return [[number, Event(*event)] for number, *event in sorted(rows)]

    def classes(self) -> list[dict[str, Any]]:
        """The largest."""
        rows = self._run("SELECT * FROM classes ORDER BY count DESC LIMIT ?", _MOST_CLASSES)
        return [dict(zip(_CLASS_FIELDS, row, strict=True)) for row in rows]

    def add_late(self, fixes: Fixes) -> None:
        names = map(fixes.names.__getitem__, fixes.track.tolist())
        rows = zip(names, fixes.times.tolist(), map(json.dumps, fixes.places.tolist()), strict=True)
        self._write("INSERT OR IGNORE INTO late (track, time, place) VALUES (?, ?, ?)", rows)
        self._write("DELETE FROM late WHERE number <= (SELECT max(number) FROM late) - ?", [[KEPT_LATE]])

    def late(self, read: ReadLate) -> list[list[Any]]:
        rows = self._run("SELECT * FROM late WHERE number > ? ORDER BY number LIMIT ?", read.after, read.most)
        return [[*row, json.loads(place)] for *row, place in rows]

    def retire(self, targets: list[tuple[str, float, int]]) -> None:
        self._write("REPLACE INTO retired VALUES (?, ?, ?)", targets)

    def retired(self, names: list[str]) -> dict[str, tuple[float, int]]:
        rows = self._run("SELECT * FROM retired WHERE track IN (SELECT value FROM json_each(?))", json.dumps(names))
        return {name: (time, trips) for name, time, trips in rows}

    def commit(self) -> None:
        if self._connection.in_transaction:
            self._run("COMMIT")

    def close(self) -> None:
        with suppress(sqlite3.Error):
            self._connection.close()

    def check_epoch(self) -> None:
        if self._run("SELECT epoch FROM holder")[0][0] != self.epoch:
            raise UnavailableError(f"{self._name} has been opened by another copy of this region")

    def _write(self, statement: str, rows: Iterable[Sequence[Any]]) -> None:
        if not self._connection.in_transaction:
            self._run("BEGIN IMMEDIATE")
            self.check_epoch()
        try:
            self._connection.executemany(statement, rows)
        except sqlite3.Error as error:
            raise _failure(self._name, "written", error) from None

    def _run(self, statement: str, *values: Any) -> list[Any]:
        try:
            return self._connection.execute(statement, values).fetchall()
        except sqlite3.Error as error:
            raise _failure(self._name, "used", error) from None


def _failure(name: str, doing: str, error: sqlite3.Error) -> UnavailableError:
    if type(error) is sqlite3.DatabaseError or "no such table" in str(error):  # it is malformed, or empty
        return _damaged(name, str(error))
    return UnavailableError(f"{name} cannot be {doing} ({error})")


def _damaged(name: str, fault: str) -> UnavailableError:
    return UnavailableError(f"{name} is damaged: {fault}. Restore the folder from a backup")


def _packed(entry: dict[str, Any]) -> bytes:
    """Apart from the encoding of messages, which is free to change."""
    return msgpack.packb(entry, default=lambda array: {None: [array.dtype.str, array.shape, array.tobytes()]})


def _unpacked(data: bytes) -> dict[str, Any]:
    def restore(mapping: dict[Any, Any]) -> Any:
        dtype, shape, content = mapping.get(None, (None,) * 3)
        return mapping if dtype is None else np.frombuffer(content, dtype).reshape(shape).copy()

    return msgpack.unpackb(data, object_hook=restore, strict_map_key=False)
