"""Makes, migrates and copies the tables of a live state in PostgreSQL, and defines its views for people.

The schema `ray_hodge` holds the views, and the table `state`, whose one row has the manifest and the claim. Each home's
journal has a schema of its own, `ray_hodge_home_N`. The functions here that write do so in the caller's transaction,
and leave the connection's search path at the main schema.
"""

import json
from collections.abc import Mapping
from typing import Any

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import log
from ray_hodge.journal import schema
from ray_hodge.journal.postgres import PostgresDatabase, without_nuls
from ray_hodge.journal.sqlite import SqliteDatabase
from ray_hodge.journal.tables import SCRUBS_WANTED
from ray_hodge.region.homes.events import ALERT_KINDS, OFF_ROUTE, TRIP, TRIP_KINDS
from ray_hodge.region.homes.spreading import COPY, ORIGINAL

MAIN_SCHEMA = "ray_hodge"

_NUMBERED_TABLES = ("entries", "events", "late")  # each has a sequence for its column `number`
_COPIED_TABLES = (*_NUMBERED_TABLES, "counts", "classes", "retired", "segments", "layouts", "movers", "checkpoints")
_PERSONAL_COLUMNS = ["track", "record", "about", "line", "place", "data"]

# The fields of an event's JSON record that the views show, with their types.
_COMMON_FIELDS = {
    "track": "text",
    "trip": "bigint",
    "source": "text",
    "target": "text",
    "start": "timestamptz",
    "end": "timestamptz",
    "class": "text",
    "label": "text",
    "uncertain": "jsonb",
}
_TRIP_FIELDS = _COMMON_FIELDS | {
    "duration": "float8",
    "length": "float8",
    "longest_gap": "float8",
    "winding": "jsonb",
    "word": "jsonb",
    "h": "jsonb",
}
_ALERT_FIELDS = _COMMON_FIELDS | {"expected": "text", "obstacles": "jsonb", "message": "text"}

# For each view, the test that chooses its events, and its fields.
_VIEWS = {
    "trips": (f"kind = '{TRIP}'", _TRIP_FIELDS),
    "alerts": (f"kind = '{OFF_ROUTE}'", _ALERT_FIELDS),
    "corrected_trips": (f"kind IN {tuple(TRIP_KINDS)} AND stands = 1", _TRIP_FIELDS),
    "corrected_alerts": (f"kind IN {tuple(ALERT_KINDS)} AND stands = 1", _ALERT_FIELDS),
}

# A query with the columns that the views need, which reads no table.
_NO_EVENTS = "SELECT 0 AS home, 0::bigint AS number, '' AS kind, '' AS record, 0 AS stands, 0::bigint AS map"


def home_schema(home: int) -> str:
    """Return the name of the PostgreSQL schema that holds one partition (home) of the live tracks."""
    return f"{MAIN_SCHEMA}_home_{home}"


def has_state(database: PostgresDatabase) -> bool:
    return bool(database.run(f"SELECT 1 FROM pg_tables WHERE schemaname = '{MAIN_SCHEMA}' AND tablename = 'state'"))


def warn_of_encoding(database: PostgresDatabase) -> None:
    """Warn the user if a database that holds live state already has another encoding than UTF-8."""
    fault = _encoding_fault(database)
    if fault:
        log.warning(f"{fault}. Dump it, and restore it into a database with ENCODING 'UTF8'")


def make_state(database: PostgresDatabase, manifest: Mapping[str, Any]) -> None:
    """Make the tables and views of an empty live state in a database, which must have the encoding UTF-8."""
    fault = _encoding_fault(database)
    if fault:
        raise InputError(f"{fault}. Make one with ENCODING 'UTF8' TEMPLATE template0, or name a new one.")

    _make_journals(database, range(manifest["homes"]))
    database.run(f"CREATE SCHEMA IF NOT EXISTS {MAIN_SCHEMA}; SET search_path = {MAIN_SCHEMA}")
    database.run("CREATE TABLE state (manifest TEXT NOT NULL, claim TEXT NOT NULL)")
    database.run("INSERT INTO state VALUES (?, '{}')", json.dumps(manifest))
    migrate_state(database, manifest["homes"])


def migrate_state(database: PostgresDatabase, homes: int) -> None:
    """Migrate all the tables of live tracks in a database to the present format, and define the views over them."""
    # A view keeps the columns that it reads from being altered, so for a moment the views read none.
    _define_views(database, _NO_EVENTS)

    for home in range(homes):
        database.run(f"SET search_path = {home_schema(home)}")
        if schema.version_of(database) < schema.VERSION:  # earlier releases may have left what they erased
            database.run("INSERT INTO counts SELECT ?, 1 FROM counts WHERE name = 'erased'", SCRUBS_WANTED)
        schema.migrate(database)
        _add_missing_key(database, "holder")
        _keep_no_samples(database, home_schema(home))

    columns = "number, kind, record, stands, map + 1 AS map"
    selects = [f"SELECT {home} AS home, {columns} FROM {home_schema(home)}.events" for home in range(homes)]
    _define_views(database, " UNION ALL ".join(selects))
    _add_missing_key(database, "state")


def spread_state(database: PostgresDatabase, old_homes: int, homes: int) -> None:
    """Copy the tables of live tracks in a database, so that the tracks can be divided among more regions.

    All the journals are marked as split, so that each home then deletes the tracks of the others.
    """
    _make_journals(database, range(old_homes, homes))
    migrate_state(database, homes)

    for home in range(homes):
        database.run(f"SET search_path = {home_schema(home)}")
        if home < old_homes:
            schema.mark_split(database, ORIGINAL)
        else:
            _copy_journal(database, original=home_schema(home % old_homes), copy=home_schema(home))
            schema.mark_split(database, COPY)
    database.run(f"SET search_path = {MAIN_SCHEMA}")


def copy_from_sqlite(source: SqliteDatabase, database: PostgresDatabase, home: int) -> None:
    """Copy a home's journal from an SQLite file into its new, empty tables in PostgreSQL."""
    destination = home_schema(home)
    database.run(f"DELETE FROM {destination}.counts")
    for table in _COPIED_TABLES:
        with (
            database.as_unavailable("written"),
            database.connection.cursor().copy(f"COPY {destination}.{table} FROM STDIN") as copy,
        ):
            for row in source.rows(f"SELECT * FROM {table}"):
                copy.write_row(without_nuls(row))

    for table in _NUMBERED_TABLES:
        sequence = _sequence_of(destination, table)
        database.run(f"SELECT setval({sequence}, max(number)) FROM {destination}.{table}")


def _encoding_fault(database: PostgresDatabase) -> str | None:
    """Say what is wrong with a database's encoding, or return None if it is UTF-8."""
    encoding = database.run("SHOW server_encoding")[0][0]
    if encoding == "UTF8":
        return None
    return f"{database.name} has the encoding {encoding}, which cannot hold every name"


def _make_journals(database: PostgresDatabase, homes: range) -> None:
    for name in map(home_schema, homes):
        database.define(f"CREATE SCHEMA {name}; SET search_path = {name}; {schema.FORMAT_1}")


def _copy_journal(database: PostgresDatabase, original: str, copy: str) -> None:
    """Copy the rows of one partition (home) of the live tracks into a new one's schema, as part of splitting it.

    The new schema must be the search path.
    """
    database.run("DELETE FROM counts")
    for table in _COPIED_TABLES:
        database.run(f"INSERT INTO {table} SELECT * FROM {original}.{table}")

    # The copy's new rows go on from the last numbers that the original gave out.
    for table in _NUMBERED_TABLES:
        last_number = f"pg_sequence_last_value({_sequence_of(original, table)}::regclass)"
        database.run(f"SELECT setval({_sequence_of(copy, table)}, {last_number})")


def _sequence_of(schema_name: str, table: str) -> str:
    """Return an SQL expression for the name of the sequence that numbers a table's rows."""
    return f"pg_get_serial_sequence('{schema_name}.{table}', 'number')"


def _add_missing_key(database: PostgresDatabase, table: str) -> None:
    """Give a table of one row a primary key, without which it could not be updated once it is in a publication."""
    if not database.run(f"SELECT 1 FROM pg_index WHERE indrelid = '{table}'::regclass AND indisprimary"):
        database.run(f"ALTER TABLE {table} ADD is_only BOOLEAN PRIMARY KEY DEFAULT true")


def _keep_no_samples(database: PostgresDatabase, schema_name: str) -> None:
    """Keep tracks' names and positions out of PostgreSQL's statistics, where no erasure would reach them."""
    columns = database.run(
        "SELECT table_name, column_name, data_type FROM information_schema.columns "
        "WHERE table_schema = ? AND column_name = ANY(?)",
        schema_name,
        _PERSONAL_COLUMNS,
    )
    for table, column, data_type in columns:
        # Setting a column's type, even to the same one, drops the samples that are there already.
        database.run(f"ALTER TABLE {table} ALTER {column} TYPE {data_type}, ALTER {column} SET STATISTICS 0")


def _define_views(database: PostgresDatabase, events_query: str) -> None:
    """Define the views of trips and alerts, which unpack the JSON records of the events that a query gives."""
    database.run(f"SET search_path = {MAIN_SCHEMA}")
    for view, (test, field_types) in _VIEWS.items():
        fields = ", ".join(f'"{name}" {data_type}' for name, data_type in field_types.items())
        source = f"({events_query}) AS events, json_to_record(record::json) AS fields({fields})"
        database.run(f"CREATE OR REPLACE VIEW {view} AS SELECT fields.*, home, number, map FROM {source} WHERE {test}")
