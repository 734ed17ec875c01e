"""A home's log of events, with the totals of the classes of those that stand."""

import json
import zlib
from collections import Counter
from datetime import datetime
from typing import Any

from ray_hodge.journal.tables import Database, Tables, damaged
from ray_hodge.region.homes.events import ALERT_KINDS, ANY_ALERT_KINDS, TRIP_KINDS, Event
from ray_hodge.region.homes.requests import ListClasses, ReadEvents

KEYS = "class", "track", "source", "target", "time", "uncertain", "checksum"  # the columns that follow from an event
IS_ALERT = f"kind IN {tuple(ANY_ALERT_KINDS)}"  # a query that has this very text can use the index of alerts
_OWN = "kind", "record", "line", "about", "stands", "map"
_TESTS = {"since": "time >=", "until": "time <"} | {key: f"{key} =" for key in (*KEYS[:4], "stands")}
_CLASS_FIELDS = "class", "source", "target", "label", "count", "uncertain", "off_route"
_COUNT_CLASS = """
INSERT INTO classes VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT (class) DO UPDATE
SET count = classes.count + excluded.count, uncertain = classes.uncertain + excluded.uncertain,
    off_route = classes.off_route + excluded.off_route
"""
_MOST_CLASSES = 2000
_MOST_PRUNED = 100_000  # at one time


class SqlEventLog:
    def __init__(self, tables: Tables) -> None:
        self._tables = tables

    @property
    def last(self) -> int:
        return self._tables.counts.get("events", 0)

    def add(self, events: list[Event]) -> None:
        if not events:
            return
        now = self._tables.clock()
        records = [json.loads(event.record) for event in events]
        rows = (
            (
                number,
                each.kind,
                each.record,
                each.line,
                each.about,
                int(each.is_current),
                each.map,
                *keys_of(each, record),
                now,
            )
            for number, (each, record) in enumerate(zip(events, records, strict=True), self.last + 1)
        )
        columns = "number", *_OWN, *KEYS, "stored"
        self._tables.write_each(
            f"INSERT INTO events ({', '.join(columns)}) VALUES ({', '.join('?' * len(columns))})", rows
        )
        standing = ((each.kind, record) for each, record in zip(events, records, strict=True) if each.is_current)
        self._total(
            [(kind, *map(record.get, _CLASS_FIELDS[:4]), record.get("uncertain")) for kind, record in standing], 1
        )
        self._tables.count(Counter(event.kind for event in events) | Counter(events=len(events)))

    def read(self, read: ReadEvents) -> list[list[Any]]:
        return read_events(self._tables.database, read)

    def supersede(self, numbers: list[int]) -> None:
        if numbers:
            test, value = self._tables.database.among(numbers)
            self._take_back("UPDATE events SET stands = 0", f"number {test}", value)

    def classes(self, page: ListClasses | None = None) -> list[dict[str, Any]]:
        if page:
            rows = self._tables.run(
                "SELECT * FROM classes WHERE class > ? ORDER BY class LIMIT ?", page.after, page.most
            )
        else:
            rows = self._tables.run("SELECT * FROM classes ORDER BY count DESC LIMIT ?", _MOST_CLASSES)
        return [dict(zip(_CLASS_FIELDS, row, strict=True)) for row in rows]

    def erase(self, track: str) -> int:
        if count := self._tables.run("SELECT count(*) FROM events WHERE track = ?", track)[0][0]:
            self.delete("track = ?", track)
        return int(count)

    def prune(self, before: float) -> None:
        """Delete from the start of the log, up to the first event that was stored later."""
        if (
            not (rows := self._tables.run("SELECT number, stored FROM events ORDER BY number LIMIT 1"))
            or rows[0][1] >= before
        ):
            return
        stop = rows[0][0] + _MOST_PRUNED
        kept = self._tables.run(
            "SELECT number FROM events WHERE number < ? AND stored >= ? ORDER BY number LIMIT 1", stop, before
        )
        self.delete("number < ?", kept[0][0] if kept else stop)

    def delete(self, test: str, value: Any) -> None:
        self._take_back("DELETE FROM events", test, value)

    def _take_back(self, statement: str, test: str, value: Any) -> None:
        columns = "kind, class, source, target, '', uncertain"
        self._total(self._tables.run(f"SELECT {columns} FROM events WHERE stands = 1 AND {test}", value), -1)
        self._tables.write(f"{statement} WHERE {test}", value)
        self._tables.write("DELETE FROM classes WHERE count <= 0 AND off_route <= 0")

    def _total(self, events: list[Any], sign: int) -> None:
        """Add events to their classes' totals, or take them away. Each is a kind, a class's fields, and a doubt."""
        totals: dict[str, list[Any]] = {}
        for kind, *fields, doubt in events:
            if (is_trip := kind in TRIP_KINDS) or kind in ALERT_KINDS:
                row = totals.setdefault(fields[0], [*fields, 0, 0, 0])
                for column, holds in enumerate((is_trip, is_trip and doubt, not is_trip), 4):
                    row[column] += sign * bool(holds)
        self._tables.write_each(_COUNT_CLASS, totals.values())


def read_events(database: Database, read: ReadEvents) -> list[list[Any]]:
    """Read events with their numbers. They are chosen from the narrow indexes alone, as the rows are wide."""
    tests = {f"{_TESTS[name]} ?": value for name, value in read.filters.items()}
    tests |= {} if read.after is None else {"number > ?": read.after}
    kinds = [f"kind IN ({', '.join('?' * len(read.kinds))})"] if read.kinds else []
    kinds += [IS_ALERT] if read.kinds and set(read.kinds) <= set(ANY_ALERT_KINDS) else []
    order = "DESC" if read.after is None else "ASC"
    chosen = f"SELECT number FROM events WHERE {' AND '.join(['true', *tests, *kinds])} ORDER BY number {order} LIMIT ?"
    statement = f"SELECT number, checksum, {', '.join(_OWN)} FROM events WHERE number IN ({chosen}) ORDER BY number"
    found = []
    for number, checksum, *fields in database.run(statement, *tests.values(), *read.kinds or (), read.most):
        if _checksum(event := Event(*fields)) != checksum:
            raise damaged(database.name, f"event {number} does not match its checksum")
        found.append([number, event])
    return found


def keys_of(event: Event, record: dict[str, Any] | None = None) -> tuple[Any, ...]:
    record = record or json.loads(event.record)
    when = datetime.fromisoformat(record.get("end") or record["time"]).timestamp()
    ends = record["source"], record.get("target")
    return record.get("class", ""), record["track"], *ends, when, int(bool(record.get("uncertain"))), _checksum(event)


def _checksum(event: Event) -> int:
    line = event.line if isinstance(event.line, bytes) else b"?"
    return zlib.crc32(line, zlib.crc32(f"{event.kind} {event.map} {event.record} {event.about}".encode()))
