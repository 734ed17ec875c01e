"""A home's journal, in SQL that SQLite and PostgreSQL both take. Only that home's region writes it.

Each opening raises the journal's epoch, and every transaction checks it. So a copy that was given up cannot write.
"""

import json
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Protocol

import msgpack
import numpy as np

from ray_hodge.base.errors import UnavailableError
from ray_hodge.region.homes.journal import SupersededError
from ray_hodge.region.homes.visits import OFF_ROUTE, TRIP, Event, Fixes, Read, ReadLate

KEPT_LATE = 250_000  # the latest ones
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
_COUNT_CLASS = """
INSERT INTO classes VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT (class) DO UPDATE
SET count = classes.count + excluded.count, uncertain = classes.uncertain + excluded.uncertain,
    off_route = classes.off_route + excluded.off_route
"""
_SET_COUNT = "INSERT INTO counts VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET amount = excluded.amount"
_RETIRE = """
INSERT INTO retired VALUES (?, ?, ?) ON CONFLICT (track) DO UPDATE SET time = excluded.time, trips = excluded.trips
"""
_CLASS_FIELDS = "class", "source", "target", "label", "count", "uncertain", "off_route"
_MOST_CLASSES = 2000


class Database(Protocol):
    """A connection to one journal's tables. Any method may raise UnavailableError."""

    name: str
    bytes_type: str

    @property
    def in_transaction(self) -> bool: ...

    def begin(self) -> None:
        """Begin a transaction that shuts out every other writer."""

    def run(self, statement: str, *values: Any) -> list[Any]: ...

    def run_for_each(self, statement: str, rows: Iterable[Sequence[Any]]) -> None: ...

    def among(self, names: list[str]) -> tuple[str, Any]:
        """A test for being one of many names, and the value that goes with it."""

    def close(self) -> None: ...


class SqlJournal:
    def __init__(self, database: Database, claim_id: str, incarnation: int) -> None:
        self._database, self._name, self._run = database, database.name, database.run
        try:
            database.begin()
            ((epoch, last_claim_id, last_incarnation),) = self._run("SELECT * FROM holder")
            if last_claim_id == claim_id and last_incarnation > incarnation:
                raise SupersededError(f"{self._name} belongs to a later incarnation of this region")
            self.epoch: int = epoch + 1
            self._run("UPDATE holder SET epoch = ?, owner = ?, life = ?", self.epoch, claim_id, incarnation)
            self.last_event: int = self._run("SELECT coalesce(max(number), 0) FROM events")[0][0]
            self.counts: dict[str, int] = dict(self._run("SELECT * FROM counts"))
        except BaseException:
            self.close()
            raise

    def entries(self) -> Iterator[dict[str, Any]]:
        for (number,) in self._run("SELECT number FROM entries ORDER BY number"):
            columns = f"CAST(data AS {self._database.bytes_type}), checksum"
            ((data, checksum),) = self._run(f"SELECT {columns} FROM entries WHERE number = ?", number)
            if zlib.crc32(data) != checksum:
                raise damaged(self._name, f"entry {number} does not match its checksum")
            yield _unpacked(data)

    def append(self, entry: dict[str, Any]) -> None:
        data = _packed(entry)
        self._write("INSERT INTO entries (data, checksum) VALUES (?, ?)", [[data, zlib.crc32(data)]])

    def clear(self) -> None:
        self._write("DELETE FROM entries", [[]])

    def count(self, amounts: Mapping[str, int]) -> None:
        if changed := {name: self.counts.get(name, 0) + amount for name, amount in amounts.items() if amount}:
            self._write(_SET_COUNT, changed.items())
            self.counts |= changed

    def add_events(self, events: list[Event]) -> None:
        rows = ((number, *vars(event).values()) for number, event in enumerate(events, self.last_event + 1))
        self._write("INSERT INTO events VALUES (?, ?, ?, ?, ?)", rows)
        self._write(_COUNT_CLASS, _class_totals(events))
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
        self._write("INSERT INTO late (track, time, place) VALUES (?, ?, ?) ON CONFLICT DO NOTHING", rows)
        self._write("DELETE FROM late WHERE number <= (SELECT max(number) FROM late) - ?", [[KEPT_LATE]])

    def late(self, read: ReadLate) -> list[list[Any]]:
        rows = self._run("SELECT * FROM late WHERE number > ? ORDER BY number LIMIT ?", read.after, read.most)
        return [[*row, json.loads(place)] for *row, place in rows]

    def retire(self, targets: list[tuple[str, float, int]]) -> None:
        self._write(_RETIRE, targets)

    def retired(self, names: list[str]) -> dict[str, tuple[float, int]]:
        test, value = self._database.among(names)
        rows = self._run(f"SELECT * FROM retired WHERE track {test}", value)
        return {name: (time, trips) for name, time, trips in rows}

    def commit(self) -> None:
        if self._database.in_transaction:
            self._run("COMMIT")

    def close(self) -> None:
        self._database.close()

    def check_epoch(self) -> None:
        if self._run("SELECT epoch FROM holder")[0][0] != self.epoch:
            raise UnavailableError(f"{self._name} has been opened by another copy of this region")

    def _write(self, statement: str, rows: Iterable[Sequence[Any]]) -> None:
        if not self._database.in_transaction:
            self._database.begin()
            self.check_epoch()
        self._database.run_for_each(statement, rows)


def damaged(name: str, fault: str) -> UnavailableError:
    return UnavailableError(f"{name} is damaged: {fault}. Restore the state from a backup")


def _class_totals(events: list[Event]) -> list[list[Any]]:
    totals: dict[str, list[Any]] = {}
    for event in events:
        record = json.loads(event.record)
        row = totals.setdefault(event.class_id, [*map(record.get, _CLASS_FIELDS[:4]), 0, 0, 0])
        for column, holds in enumerate(
            (event.kind == TRIP, event.kind == TRIP and record["uncertain"], event.kind == OFF_ROUTE), 4
        ):
            row[column] += bool(holds)
    return list(totals.values())


def _packed(entry: dict[str, Any]) -> bytes:
    """Apart from the encoding of messages, which is free to change."""
    return msgpack.packb(entry, default=lambda array: {None: [array.dtype.str, array.shape, array.tobytes()]})


def _unpacked(data: bytes) -> dict[str, Any]:
    def restore(mapping: dict[Any, Any]) -> Any:
        dtype, shape, content = mapping.get(None, (None,) * 3)
        return mapping if dtype is None else np.frombuffer(content, dtype).reshape(shape).copy()

    return msgpack.unpackb(data, object_hook=restore, strict_map_key=False)
