"""Defines a journal's tables, and migrates them from each stored format to the next.

A new journal is made in format 1 and migrated like any other, so there is only one way to each format.
"""

import time

from ray_hodge.journal.events import DERIVED_COLUMNS, IS_ALERT, derive_fields
from ray_hodge.journal.tables import Database, damage_error
from ray_hodge.region.homes.events import Event
from ray_hodge.region.homes.spreading import SPLIT

FORMAT_1 = """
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
CREATE TABLE retired (track TEXT PRIMARY KEY, time REAL NOT NULL, trips INTEGER NOT NULL) WITHOUT ROWID
"""
_TO_FORMAT_2 = """
ALTER TABLE events ADD about TEXT NOT NULL DEFAULT '';
ALTER TABLE events ADD stands INTEGER NOT NULL DEFAULT 1;
ALTER TABLE events ADD map INTEGER NOT NULL DEFAULT 0;
ALTER TABLE events ADD track TEXT;
ALTER TABLE events ADD source TEXT;
ALTER TABLE events ADD target TEXT;
ALTER TABLE events ADD time REAL;
ALTER TABLE events ADD uncertain INTEGER;
ALTER TABLE events ADD checksum INTEGER;
ALTER TABLE events ADD stored REAL;
ALTER TABLE late ADD stored REAL;
ALTER TABLE retired ADD place TEXT;
ALTER TABLE retired ADD stored REAL;
CREATE TABLE segments (part INTEGER NOT NULL, number INTEGER NOT NULL, stored REAL NOT NULL, size INTEGER NOT NULL,
                       checksum INTEGER NOT NULL, data BLOB NOT NULL, PRIMARY KEY (part, number))
"""
_FORMAT_2_INDEXES = """
CREATE INDEX events_by_track ON events (track, number);
CREATE INDEX events_in_brief ON events (number, time, source, target, kind, stands);
CREATE INDEX segments_by_age ON segments (number, stored, size);
CREATE INDEX late_by_age ON late (stored);
CREATE INDEX retired_by_age ON retired (stored)
"""
_TO_FORMAT_3 = f"""
CREATE TABLE layouts (number INTEGER NOT NULL, columns TEXT NOT NULL, PRIMARY KEY (number));
CREATE TABLE movers (track TEXT PRIMARY KEY, layout INTEGER NOT NULL, checksum INTEGER NOT NULL, data BLOB NOT NULL);
CREATE TABLE checkpoints (track TEXT NOT NULL, time REAL NOT NULL, summed_count INTEGER NOT NULL,
                          segment INTEGER NOT NULL, stored REAL NOT NULL, layout INTEGER NOT NULL,
                          checksum INTEGER NOT NULL, data BLOB NOT NULL, PRIMARY KEY (track, time));
CREATE INDEX checkpoints_by_age ON checkpoints (stored);
CREATE INDEX alerts_in_order ON events (number) WHERE {IS_ALERT};
UPDATE counts SET amount = 3 WHERE name = 'format'
"""
VERSION = 3
_PAGE = 5000  # events that are migrated at a time


def version_of(database: Database) -> int:
    """Read the number of the format that a journal's tables have. Format 1 did not record it."""
    rows = database.run("SELECT amount FROM counts WHERE name = 'format'")
    return rows[0][0] if rows else 1


def migrate(database: Database) -> None:
    """Bring a journal's tables to the present format, inside the caller's transaction.

    Format 3 also moves the movers out of the entries. Their home does that when it next opens the journal.
    """
    version = version_of(database)
    if version < 2:
        _migrate_to_format_2(database)
    if version < 3:
        database.define(_TO_FORMAT_3)


def mark_split(database: Database, mark: int) -> None:
    """Mark a store of live tracks as split, so that its home will delete the movers that now belong to other homes.

    The epoch is raised, so that a home that still has the journal open cannot write. If an earlier mark is still there,
    the higher one stays, as a copy remains a copy.
    """
    database.run("UPDATE holder SET epoch = epoch + 1")
    database.run("DELETE FROM counts WHERE name = ? AND amount < ?", SPLIT, mark)
    database.run("INSERT INTO counts VALUES (?, ?) ON CONFLICT DO NOTHING", SPLIT, mark)


def _migrate_to_format_2(database: Database) -> None:
    database.define(_TO_FORMAT_2)
    now = time.time()
    last_number = _fill_event_columns(database, now)
    for table in ("late", "retired"):
        database.run(f"UPDATE {table} SET stored = ?", now)
    database.define(_FORMAT_2_INDEXES)
    database.run("INSERT INTO counts VALUES ('format', 2), ('events', ?)", last_number)


def _fill_event_columns(database: Database, now: float) -> int:
    """Fill the columns that format 2 adds to a journal's events. Returns the last event's number, or 0 for none."""
    select = "SELECT number, kind, record, line FROM events WHERE number > ? ORDER BY number LIMIT ?"
    assignments = ", ".join(f"{column} = ?" for column in (*DERIVED_COLUMNS, "stored"))
    update = f"UPDATE events SET {assignments} WHERE number = ?"

    last_number = 0
    while True:
        rows = database.run(select, last_number, _PAGE)
        if not rows:
            return last_number

        try:
            derived = {number: derive_fields(Event(kind, record, line)) for number, kind, record, line in rows}
        except (LookupError, TypeError, ValueError):
            raise damage_error(database.name, f"an event after number {last_number} cannot be read") from None

        # When an event was stored is not known, so its own time stands in.
        values = ((*fields, min(fields.time, now), number) for number, fields in derived.items())
        database.run_for_each(update, values)
        last_number = rows[-1][0]
