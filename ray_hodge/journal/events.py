"""Stores a home's log of events in SQL, together with the totals of trips and alerts in each class.

An event is *current* until a later one replaces it, and the column `stands` says so. The table `classes` always holds
the totals of just the current events. So whatever adds, supersedes or deletes an event changes the totals too, in the
same transaction.
"""

import json
import zlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from ray_hodge.journal.tables import Database, Tables, damage_error
from ray_hodge.region.homes.events import ALERT_KINDS, ANY_ALERT_KINDS, TRIP_KINDS, Event
from ray_hodge.region.homes.requests import ListClasses, ReadEvents

# The columns of an event's row: those of `Event` itself, and those of `DerivedFields`, each in the order of its fields.
_EVENT_COLUMNS = ("kind", "record", "line", "about", "stands", "map")
DERIVED_COLUMNS = ("class", "track", "source", "target", "time", "uncertain", "checksum")
_ALL_COLUMNS = ("number", *_EVENT_COLUMNS, *DERIVED_COLUMNS, "stored")

IS_ALERT = f"kind IN {tuple(ANY_ALERT_KINDS)}"  # a query that has this very text can use the index of alerts
_FILTER_TESTS = {
    "since": "time >= ?",
    "until": "time < ?",
    "class": "class = ?",
    "track": "track = ?",
    "source": "source = ?",
    "target": "target = ?",
    "stands": "stands = ?",
}

_CLASS_COLUMNS = ("class", "source", "target", "label", "count", "uncertain", "off_route")
_ADD_TO_CLASS = """
INSERT INTO classes VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT (class) DO UPDATE
SET count = classes.count + excluded.count, uncertain = classes.uncertain + excluded.uncertain,
    off_route = classes.off_route + excluded.off_route
"""
_MAX_CLASSES = 2000  # that are read if no page is asked for
_MAX_PRUNED = 100_000  # events at one time


class DerivedFields(NamedTuple):
    """The values that are worked out from an event and stored beside it, for searching and for verifying it."""

    class_id: str
    track: str
    source: str
    target: str | None
    time: float  # a trip's end, or else the time that the record gives
    uncertain: int  # 0 or 1
    checksum: int


class _CountedEvent(NamedTuple):
    """The fields of a logged trip or alert that decide how it counts in the totals of its route class."""

    kind: str
    class_id: str | None
    source: str | None
    target: str | None
    label: str | None
    uncertain: Any  # only its truth matters


@dataclass
class _ClassChange:
    """The amounts by which some events change a route class's counts of trips and alerts.

    It also has what describes the class, in case that is new.
    """

    class_id: str | None
    source: str | None
    target: str | None
    label: str | None
    count: int = 0  # of trips
    uncertain: int = 0
    off_route: int = 0

    def as_row(self) -> tuple[Any, ...]:
        return (self.class_id, self.source, self.target, self.label, self.count, self.uncertain, self.off_route)


class SqlEventLog:
    """A home's log of trips, alerts and corrections in SQL. The protocol `EventLog` describes its main methods."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables

    @property
    def last(self) -> int:
        return self._tables.counts.get("events", 0)

    def add(self, events: list[Event]) -> None:
        if not events:
            return
        now = self._tables.clock()
        parsed = [(event, json.loads(event.record)) for event in events]

        numbered = enumerate(parsed, self.last + 1)
        rows = (_row_of(number, event, record, now) for number, (event, record) in numbered)
        insert = f"INSERT INTO events ({', '.join(_ALL_COLUMNS)}) VALUES ({_placeholders(len(_ALL_COLUMNS))})"
        self._tables.write_each(insert, rows)

        current = [_counted_event(event.kind, record) for event, record in parsed if event.is_current]
        self._change_totals(current, sign=1)

        counts = Counter(event.kind for event in events)
        counts["events"] = len(events)
        self._tables.count(counts)

    def read(self, read: ReadEvents) -> list[list[Any]]:
        return read_events(self._tables.database, read)

    def supersede(self, numbers: list[int]) -> None:
        if numbers:
            test, value = self._tables.database.membership_test(numbers)
            self._retract("UPDATE events SET stands = 0", f"number {test}", value)

    def classes(self, page: ListClasses | None = None) -> list[dict[str, Any]]:
        if page:
            statement = "SELECT * FROM classes WHERE class > ? ORDER BY class LIMIT ?"
            rows = self._tables.run(statement, page.after, page.limit)
        else:
            rows = self._tables.run("SELECT * FROM classes ORDER BY count DESC LIMIT ?", _MAX_CLASSES)
        return [dict(zip(_CLASS_COLUMNS, row, strict=True)) for row in rows]

    def erase(self, track: str) -> int:
        """Delete all events of one track from the log, and return how many there were."""
        count = self._tables.run("SELECT count(*) FROM events WHERE track = ?", track)[0][0]
        if count:
            self.delete("track = ?", track)
        return int(count)

    def prune(self, before: float) -> None:
        """Delete a limited number of events from the start of the log, up to the first not stored before some time."""
        oldest = self._tables.run("SELECT number, stored FROM events ORDER BY number LIMIT 1")
        if not oldest:
            return
        oldest_number, oldest_stored = oldest[0]
        if oldest_stored >= before:
            return

        limit = oldest_number + _MAX_PRUNED
        statement = "SELECT number FROM events WHERE number < ? AND stored >= ? ORDER BY number LIMIT 1"
        recent = self._tables.run(statement, limit, before)
        first_kept = recent[0][0] if recent else limit
        self.delete("number < ?", first_kept)

    def delete(self, test: str, value: Any) -> None:
        """Delete the events that pass an SQL test with one value, and take them out of their classes' totals."""
        self._retract("DELETE FROM events", test, value)

    def _retract(self, statement: str, test: str, value: Any) -> None:
        """Take the events that pass an SQL test out of their classes' totals, and then run a statement on them."""
        columns = "kind, class, source, target, '', uncertain"  # no label is needed, as the class has its row already
        rows = self._tables.run(f"SELECT {columns} FROM events WHERE stands = 1 AND {test}", value)
        self._change_totals(map(_CountedEvent._make, rows), sign=-1)
        self._tables.write(f"{statement} WHERE {test}", value)
        self._tables.write("DELETE FROM classes WHERE count <= 0 AND off_route <= 0")

    def _change_totals(self, events: Iterable[_CountedEvent], sign: int) -> None:
        """Add events to their classes' totals of trips and alerts if `sign` is 1, or take them away if it is -1."""
        changes: dict[str | None, _ClassChange] = {}
        for event in events:
            is_trip = event.kind in TRIP_KINDS
            if not is_trip and event.kind not in ALERT_KINDS:
                continue
            if event.class_id not in changes:
                changes[event.class_id] = _ClassChange(event.class_id, event.source, event.target, event.label)

            change = changes[event.class_id]
            if is_trip:
                change.count += sign
                if event.uncertain:
                    change.uncertain += sign
            else:
                change.off_route += sign
        self._tables.write_each(_ADD_TO_CLASS, [change.as_row() for change in changes.values()])


def read_events(database: Database, read: ReadEvents) -> list[list[Any]]:
    """Read a page of a home's log as pairs of a number and an event, in order, and verify each event's checksum."""
    condition, values = _condition_for(read)
    order = "DESC" if read.after is None else "ASC"

    # The numbers are chosen first, from the narrow indexes alone, as the rows are wide.
    numbers = f"SELECT number FROM events WHERE {condition} ORDER BY number {order} LIMIT ?"
    columns = ", ".join(_EVENT_COLUMNS)
    statement = f"SELECT number, checksum, {columns} FROM events WHERE number IN ({numbers}) ORDER BY number"

    page = []
    for number, checksum, *fields in database.run(statement, *values, read.limit):
        event = Event(*fields)
        if _checksum(event) != checksum:
            raise damage_error(database.name, f"event {number} does not match its checksum")
        page.append([number, event])
    return page


def derive_fields(event: Event, record: dict[str, Any] | None = None) -> DerivedFields:
    """Work out the searchable columns and the checksum of an event. `record` is its record, if parsed already."""
    record = record or json.loads(event.record)
    time_text = record.get("end") or record["time"]
    return DerivedFields(
        class_id=record.get("class", ""),
        track=record["track"],
        source=record["source"],
        target=record.get("target"),
        time=datetime.fromisoformat(time_text).timestamp(),
        uncertain=1 if record.get("uncertain") else 0,
        checksum=_checksum(event),
    )


def _condition_for(read: ReadEvents) -> tuple[str, list[Any]]:
    """Build the SQL condition that selects the events that a request asks for, and the values for its ? marks."""
    tests = ["true"]
    values = []
    for name, value in read.filters.items():
        tests.append(_FILTER_TESTS[name])
        values.append(value)

    if read.after is not None:
        tests.append("number > ?")
        values.append(read.after)

    if read.kinds:
        tests.append(f"kind IN ({_placeholders(len(read.kinds))})")
        values += read.kinds
        if set(read.kinds) <= set(ANY_ALERT_KINDS):
            tests.append(IS_ALERT)
    return " AND ".join(tests), values


def _row_of(number: int, event: Event, record: dict[str, Any], stored: float) -> tuple[Any, ...]:
    """Make an event's row for the table of events, in the order of `_ALL_COLUMNS`."""
    event_fields = (event.kind, event.record, event.line, event.about, int(event.is_current), event.map)
    return (number, *event_fields, *derive_fields(event, record), stored)


def _counted_event(kind: str, record: dict[str, Any]) -> _CountedEvent:
    return _CountedEvent(
        kind=kind,
        class_id=record.get("class"),
        source=record.get("source"),
        target=record.get("target"),
        label=record.get("label"),
        uncertain=record.get("uncertain"),
    )


def _placeholders(count: int) -> str:
    return ", ".join(["?"] * count)


def _checksum(event: Event) -> int:
    line = event.line if isinstance(event.line, bytes) else b"?"  # a damaged row may hold another type
    text = f"{event.kind} {event.map} {event.record} {event.about}"
    return zlib.crc32(line, zlib.crc32(text.encode()))
