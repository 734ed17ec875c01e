"""Live state in PostgreSQL: a manifest and a claim, a schema with each home's journal, and views for people."""

import json
import secrets
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from ray_hodge.base.errors import InputError, UnavailableError
from ray_hodge.base.notes import log
from ray_hodge.journal import folder, schema
from ray_hodge.journal.manifest import (
    HeldState,
    Wanted,
    check_same_claim,
    check_same_map,
    new_manifest,
    read_manifest,
    spread,
    suited,
)
from ray_hodge.journal.postgres import PostgresDatabase, storable
from ray_hodge.journal.postgres_scrub import REWRITING, PostgresScrubber
from ray_hodge.journal.postgres_server import check_own_sessions, make_if_missing, name_of
from ray_hodge.journal.sqlite import SqliteDatabase
from ray_hodge.journal.tables import SCRUBS_WANTED, Database
from ray_hodge.region.homes.events import ALERT_KINDS, OFF_ROUTE, TRIP, TRIP_KINDS
from ray_hodge.region.homes.journal import SupersededError
from ray_hodge.region.homes.settings import Setup
from ray_hodge.region.homes.spreading import COPY, ORIGINAL

_MAIN = "ray_hodge"
_CLAIMING, _HOLDING = 0x7261_7968_0000, 0x7261_7968_0001  # advisory locks
_COMMON = {"track": "text", "trip": "bigint", "source": "text", "target": "text", "start": "timestamptz"}
_COMMON |= {"end": "timestamptz", "class": "text", "label": "text", "uncertain": "jsonb"}
_TRIP = dict.fromkeys(("duration", "length", "longest_gap"), "float8") | dict.fromkeys(
    ("winding", "word", "h"), "jsonb"
)
_ALERT = {"expected": "text", "obstacles": "jsonb", "message": "text"}
_VIEWS = {
    "trips": (f"kind = '{TRIP}'", _TRIP),
    "alerts": (f"kind = '{OFF_ROUTE}'", _ALERT),
    "corrected_trips": (f"kind IN {tuple(TRIP_KINDS)} AND stands = 1", _TRIP),
    "corrected_alerts": (f"kind IN {tuple(ALERT_KINDS)} AND stands = 1", _ALERT),
}
_NO_EVENTS = "SELECT 0 AS home, 0::bigint AS number, '' AS kind, '' AS record, 0 AS stands, 0::bigint AS map"
_PERSONAL_COLUMNS = ["track", "record", "about", "line", "place", "data"]
_NUMBERED = "entries", "events", "late"
_TABLES = *_NUMBERED, "counts", "classes", "retired", "segments", "layouts", "movers", "checkpoints"


@contextmanager
def held(url: str, wanted: Wanted, claim: dict[str, Any]) -> Iterator[HeldState]:
    """Gateways share an advisory lock. Only one who differs and finds it free makes a new claim."""
    name = name_of(url)
    make_if_missing(url)
    check_own_sessions(url)
    with closing(_Hold(url, name)) as hold:
        database = hold.database
        _begin_claim(database)
        if _has_state(database):
            _note_encoding(database)
        else:
            _make(database, new_manifest(wanted))
        stored, theirs = map(json.loads, database.run("SELECT manifest, claim FROM state")[0])
        ours = suited(manifest := read_manifest(stored, name), name, wanted)
        differs = ours != stored or theirs != claim | {"term": theirs.get("term")} or wanted.homes > ours["homes"]
        if differs and database.run(f"SELECT pg_try_advisory_xact_lock({_HOLDING})")[0][0]:
            manifest = spread(ours, name, wanted)
            theirs = claim | {"term": secrets.token_hex(8)}
            database.run("UPDATE state SET manifest = ?, claim = ?", json.dumps(manifest), json.dumps(theirs))
            if stored["version"] < manifest["version"]:
                _migrate(database, ours["homes"])
            if manifest["homes"] > ours["homes"]:
                _spread(database, ours["homes"], manifest["homes"])
        check_same_claim(name, theirs, claim)
        check_same_map(name, manifest, wanted)
        hold.take()
        database.run("COMMIT")
        hold.keep()
        journals = [f"home {home} of {name}" for home in range(manifest["homes"])]
        with closing(PostgresScrubber(url, name, list(map(_schema, range(manifest["homes"]))))) as scrubber:
            yield HeldState(url, name, theirs["term"], manifest["id"], journals, manifest["maps"], scrubber)


@contextmanager
def opened(url: str) -> Iterator[tuple[dict[str, Any], Iterator[Database]]]:
    """A state's manifest and its journals in turn, to be read, whether or not it is in use."""

    def journals() -> Iterator[Database]:
        for home in range(manifest["homes"]):
            database.run(f"SET search_path = {_schema(home)}")
            yield database

    name = name_of(url)
    check_own_sessions(url)
    with closing(PostgresDatabase(url, name, _MAIN)) as database:
        if not _has_state(database):
            raise InputError(f"{database.name} holds no live state. Give a database that was served.")
        manifest = read_manifest(json.loads(database.run("SELECT manifest FROM state")[0][0]), database.name)
        yield manifest, journals()


def database_of(setup: Setup, host: str) -> PostgresDatabase:
    database = PostgresDatabase(setup.state, setup.name, _schema(setup.number))
    try:
        if json.loads(database.run(f"SELECT claim FROM {_MAIN}.state")[0][0]).get("term") != setup.claim_id:
            raise SupersededError(f"the host {host} finds {setup.name} claimed by another server. Restart this one")
        _check_not_rewritten(database, setup.number)
    except BaseException:
        database.close()
        raise
    return database


def move(path: Path, url: str) -> int:
    """Copy a state folder into a database that has no state, in one transaction. Returns the count of its trips."""
    name = name_of(url)
    with folder.taken_whole(path) as (state, manifest), ExitStack() as stack:
        make_if_missing(url)
        check_own_sessions(url)
        database = stack.enter_context(closing(PostgresDatabase(url, name, _MAIN)))
        _begin_claim(database)
        if _has_state(database):
            raise InputError(f"{database.name} holds live state already. Give another database.")
        _make(database, manifest)
        for home, journal in enumerate(state.journals):
            with closing(SqliteDatabase(Path(journal))) as source:
                source.run("UPDATE holder SET epoch = epoch + 1")  # so that a home that still runs writes no more
                _copy(source, database, _schema(home))
        trips: int = database.run("SELECT count(*) FROM trips")[0][0]
        database.run("COMMIT")
    return trips


class _Hold:
    """A share in the lock, which is taken again whenever the connection has been lost."""

    def __init__(self, url: str, name: str) -> None:
        self._url, self.database = url, PostgresDatabase(url, name, _MAIN)
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._keep, name="ray-hodge claim", daemon=True)

    def take(self) -> None:
        self.database.run(f"SELECT pg_advisory_lock_shared({_HOLDING})")

    def keep(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._ended.set()
        if self._thread.is_alive():
            self._thread.join(30)
        with suppress(UnavailableError):  # a closed session's locks last a moment longer
            self.database.run("SELECT pg_advisory_unlock_all()")
        self.database.close()

    def _keep(self) -> None:
        while not self._ended.wait(1):
            try:
                if self.database.connection.closed:
                    self.database = PostgresDatabase(self._url, self.database.name, _MAIN)
                    self.take()
                self.database.run("SELECT 1")
            except UnavailableError:
                self.database.close()


def _schema(home: int) -> str:
    return f"{_MAIN}_home_{home}"


def _begin_claim(database: PostgresDatabase) -> None:
    """Begin a transaction that no other claim runs beside. It may have a whole state to copy or to migrate."""
    database.allow(3600)
    database.run(f"BEGIN; SELECT pg_advisory_xact_lock({_CLAIMING})")


def _check_not_rewritten(database: PostgresDatabase, home: int) -> None:
    """Fail at once while a scrub has the tables, as waiting for them would hold up the whole region."""
    if not database.run(f"SELECT pg_try_advisory_xact_lock_shared({REWRITING}, {home})")[0][0]:
        raise UnavailableError(f"{database.name} is being written anew after an erasure")


def _encoding_fault(database: PostgresDatabase) -> str | None:
    encoding = database.run("SHOW server_encoding")[0][0]
    return None if encoding == "UTF8" else f"{database.name} has the encoding {encoding}, which cannot hold every name"


def _note_encoding(database: PostgresDatabase) -> None:
    fault = _encoding_fault(database)
    if fault:
        log.warning(f"{fault}. Dump it, and restore it into a database with ENCODING 'UTF8'")


def _has_state(database: PostgresDatabase) -> bool:
    return bool(database.run(f"SELECT 1 FROM pg_tables WHERE schemaname = '{_MAIN}' AND tablename = 'state'"))


def _make(database: PostgresDatabase, manifest: Mapping[str, Any]) -> None:
    fault = _encoding_fault(database)
    if fault:
        raise InputError(f"{fault}. Make one with ENCODING 'UTF8' TEMPLATE template0, or name a new one.")
    _make_journals(database, range(manifest["homes"]))
    database.run(f"CREATE SCHEMA IF NOT EXISTS {_MAIN}; SET search_path = {_MAIN}")
    database.run("CREATE TABLE state (manifest TEXT NOT NULL, claim TEXT NOT NULL)")
    database.run("INSERT INTO state VALUES (?, '{}')", json.dumps(manifest))
    _migrate(database, manifest["homes"])


def _make_journals(database: PostgresDatabase, homes: range) -> None:
    for name in map(_schema, homes):
        database.define(f"CREATE SCHEMA {name}; SET search_path = {name}; {schema.FORMAT_1}")


def _spread(database: PostgresDatabase, before: int, homes: int) -> None:
    """Copy the journals for more homes, within the caller's transaction."""
    _make_journals(database, range(before, homes))
    _migrate(database, homes)
    for home in range(homes):
        own = _schema(home)
        database.run(f"SET search_path = {own}")
        if home >= before:
            database.run("DELETE FROM counts")
            for table in _TABLES:
                database.run(f"INSERT INTO {table} SELECT * FROM {_schema(home % before)}.{table}")
            _number_on(database, own, _schema(home % before))
        schema.mark_split(database, ORIGINAL if home < before else COPY)
    database.run(f"SET search_path = {_MAIN}")


def _number_on(database: PostgresDatabase, home: str, original: str) -> None:
    """Let a copy's new rows go on from the last numbers that its original gave out."""
    for table in _NUMBERED:
        theirs, ours = (f"pg_get_serial_sequence('{each}.{table}', 'number')" for each in (original, home))
        database.run(f"SELECT setval({ours}, pg_sequence_last_value({theirs}::regclass))")


def _migrate(database: PostgresDatabase, homes: int) -> None:
    # A view keeps the columns that it reads from being altered, so for a moment the views read none.
    _define_views(database, _NO_EVENTS)
    for home in range(homes):
        database.run(f"SET search_path = {_schema(home)}")
        if schema.version_of(database) < schema.VERSION:  # earlier releases may have left what they erased
            database.run("INSERT INTO counts SELECT ?, 1 FROM counts WHERE name = 'erased'", SCRUBS_WANTED)
        schema.migrate(database)
        _add_missing_key(database, "holder")
        _keep_no_samples(database, _schema(home))
    own = "number, kind, record, stands, map + 1 AS map"
    events = " UNION ALL ".join(f"SELECT {home} AS home, {own} FROM {_schema(home)}.events" for home in range(homes))
    _define_views(database, events)
    _add_missing_key(database, "state")


def _add_missing_key(database: PostgresDatabase, table: str) -> None:
    """Give a table of one row a primary key, without which it could not be updated once it is in a publication."""
    if not database.run(f"SELECT 1 FROM pg_index WHERE indrelid = '{table}'::regclass AND indisprimary"):
        database.run(f"ALTER TABLE {table} ADD is_only BOOLEAN PRIMARY KEY DEFAULT true")


def _keep_no_samples(database: PostgresDatabase, home: str) -> None:
    """Keep names and places out of pg_stats, where no erasure would reach. Setting a type drops what is there."""
    columns = database.run(
        "SELECT table_name, column_name, data_type FROM information_schema.columns "
        "WHERE table_schema = ? AND column_name = ANY(?)",
        home,
        _PERSONAL_COLUMNS,
    )
    for table, column, type_ in columns:
        database.run(f"ALTER TABLE {table} ALTER {column} TYPE {type_}, ALTER {column} SET STATISTICS 0")


def _define_views(database: PostgresDatabase, events: str) -> None:
    database.run(f"SET search_path = {_MAIN}")
    for view, (test, columns) in _VIEWS.items():
        fields = ", ".join(f'"{name}" {type_}' for name, type_ in (_COMMON | columns).items())
        source = f"({events}) AS events, json_to_record(record::json) AS fields({fields})"
        database.run(f"CREATE OR REPLACE VIEW {view} AS SELECT fields.*, home, number, map FROM {source} WHERE {test}")


def _copy(source: SqliteDatabase, database: PostgresDatabase, home: str) -> None:
    database.run(f"DELETE FROM {home}.counts")
    for table in _TABLES:
        with (
            database.as_unavailable("written"),
            database.connection.cursor().copy(f"COPY {home}.{table} FROM STDIN") as copy,
        ):
            for row in source.rows(f"SELECT * FROM {table}"):
                copy.write_row(storable(row))
    for table in _NUMBERED:
        sequence = f"pg_get_serial_sequence('{home}.{table}', 'number')"
        database.run(f"SELECT setval({sequence}, max(number)) FROM {home}.{table}")
