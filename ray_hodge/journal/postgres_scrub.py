"""Scrubbing what was erased out of PostgreSQL's files, in the background.

A deleted row stays in its table's file until the table is written anew. Even that keeps it, as long as any transaction
might still see it. So a home only counts that a scrub is wanted. A gateway waits until every older transaction on the
server has ended, writes the home's tables anew, and then records the count as done.
"""

import threading
from contextlib import closing, suppress

import psycopg

from ray_hodge.base.errors import UnavailableError
from ray_hodge.journal.manifest import Scrubber
from ray_hodge.journal.postgres import PostgresDatabase
from ray_hodge.journal.tables import SCRUBS_WANTED

REWRITING = 0x7261_7969  # with a home's number, the advisory lock that is held while its tables are written anew
_SCRUBS_DONE = "scrubs done"
_TABLES = "entries", "events", "late", "retired", "segments", "movers", "checkpoints"
_PAUSE_SECONDS = 1
_LONGEST_SECONDS = 6 * 3600  # for one table

# Whether no transaction, snapshot or replica that began before some transaction is left, in any database.
_HAS_NONE_OLDER = """
SELECT txid_snapshot_xmin(txid_current_snapshot()) > {mark} AND NOT EXISTS (
    SELECT FROM (SELECT backend_xmin FROM pg_stat_activity UNION ALL SELECT xmin FROM pg_replication_slots)
    AS held(oldest) WHERE age(oldest) >= age('{short_mark}'::xid)
)
"""


class PostgresScrubber(Scrubber):
    """The scrubber of a database. Each gateway has one, and any of them may do the work."""

    def __init__(self, url: str, name: str, schemas: list[str]) -> None:
        self._url = url
        self._name = name
        self._schemas = schemas
        self._done = [0] * len(schemas)
        self._marks: dict[int, tuple[int, int]] = {}  # by home: a wanted count, and a transaction that began after it
        self._database: PostgresDatabase | None = None
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._run, name="ray-hodge scrubber", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def is_pending(self, home: int, wanted: int) -> bool:
        return wanted > self._done[home]

    def close(self) -> None:
        """End the thread. A table that it is writing stays as it was."""
        self._ended.set()
        if self._database:
            with suppress(psycopg.Error):
                self._database.connection.cancel_safe(timeout=2)
        if self._thread.is_alive():
            self._thread.join(10)

    def _run(self) -> None:
        while not self._ended.is_set():
            with suppress(UnavailableError), closing(PostgresDatabase(self._url, self._name, "pg_catalog")) as database:
                self._database = database
                database.allow(_LONGEST_SECONDS)
                database.run("SET lock_timeout = '500ms'")  # a home queues behind it meanwhile
                while not self._ended.is_set():
                    self._scrub_what_is_ready(database)
                    self._ended.wait(_PAUSE_SECONDS)
            self._ended.wait(_PAUSE_SECONDS)

    def _scrub_what_is_ready(self, database: PostgresDatabase) -> None:
        for home, schema in enumerate(self._schemas):
            counts = dict(
                database.run(f"SELECT * FROM {schema}.counts WHERE name IN (?, ?)", SCRUBS_WANTED, _SCRUBS_DONE)
            )
            self._done[home] = counts.get(_SCRUBS_DONE, 0)
            if not self.is_pending(home, counts.get(SCRUBS_WANTED, 0)):
                continue
            if home not in self._marks or self._marks[home][0] <= self._done[home]:
                self._marks[home] = counts[SCRUBS_WANTED], database.run("SELECT txid_current()")[0][0]
            wanted, mark = self._marks[home]
            if database.run(_HAS_NONE_OLDER.format(mark=mark, short_mark=mark % 2**32))[0][0]:
                self._rewrite(database, home, wanted)

    def _rewrite(self, database: PostgresDatabase, home: int, wanted: int) -> None:
        schema = self._schemas[home]
        if not database.run(f"SELECT pg_try_advisory_lock({REWRITING}, {home})")[0][0]:
            return
        for table in _TABLES:
            if self._ended.is_set():
                return
            _rewrite_table(database, f"{schema}.{table}")
        database.run(
            f"INSERT INTO {schema}.counts AS own VALUES (?, ?) "
            "ON CONFLICT (name) DO UPDATE SET amount = greatest(own.amount, excluded.amount)",
            _SCRUBS_DONE,
            wanted,
        )
        database.run(f"SELECT pg_advisory_unlock({REWRITING}, {home})")
        self._done[home] = wanted


def _rewrite_table(database: PostgresDatabase, table: str) -> None:
    """Write a table to a new file. For a user who does not own it, PostgreSQL would only warn that it has not."""
    file_of_table = f"SELECT pg_relation_filenode('{table}')"
    before = database.run(file_of_table)
    database.run(f"VACUUM FULL {table}")
    if database.run(file_of_table) == before:
        raise UnavailableError(f"{table} was not written anew")
