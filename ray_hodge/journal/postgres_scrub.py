"""Scrubs erased data out of PostgreSQL's files, in the background.

When a user erases a track, its data must leave the disk. But a deleted row stays in its table's file until the table is
written anew, which is what we call a *scrub*. Even that keeps the row, as long as any transaction on the server might
still see it. A home cannot wait so long, so the work is shared through two counts in its journal:

1. The home deletes the rows, and adds one to "scrubs wanted".
2. A gateway sees that this count is above "scrubs done". It notes the count, and takes a new transaction id as a
   *barrier*, which is later than the deletion.
3. Once nothing on the server is older than the barrier, the gateway writes the home's tables anew.
4. It raises "scrubs done" to the count that it noted. An erasure that came meanwhile gets a scrub of its own.
"""

import threading
from contextlib import closing, suppress
from typing import NamedTuple

import psycopg

from ray_hodge.base.errors import UnavailableError
from ray_hodge.journal.manifest import Scrubber
from ray_hodge.journal.postgres import PostgresDatabase
from ray_hodge.journal.tables import SCRUBS_WANTED

REWRITE_LOCK = 0x7261_7969  # with a home's number, the advisory lock that is held while its tables are written anew
_SCRUBS_DONE = "scrubs done"
_SCRUBBED_TABLES = ("entries", "events", "late", "retired", "segments", "movers", "checkpoints")
_PAUSE_SECONDS = 1
_REWRITE_TIMEOUT_SECONDS = 6 * 3600  # for one table

# Whether no transaction, snapshot or replica that began before the barrier is left, in any database. The type xid
# holds only the low 32 bits of a transaction's id.
_HAS_NONE_OLDER = """
SELECT txid_snapshot_xmin(txid_current_snapshot()) > {barrier} AND NOT EXISTS (
    SELECT FROM (SELECT backend_xmin FROM pg_stat_activity UNION ALL SELECT xmin FROM pg_replication_slots)
    AS held(oldest) WHERE age(oldest) >= age('{barrier_xid}'::xid)
)
"""


class _PlannedScrub(NamedTuple):
    """A rewrite of one home's tables that waits until all transactions that might see its erased rows have ended."""

    wanted: int  # the count of wanted scrubs that it will satisfy
    barrier: int  # the id of a transaction that began after that count was read


class PostgresScrubber(Scrubber):
    """A thread that rewrites PostgreSQL tables so that erased tracks leave the disk.

    Each gateway has one, and any may do it.
    """

    def __init__(self, url: str, name: str, schemas: list[str]) -> None:
        self._url = url
        self._name = name
        self._schemas = schemas  # by home
        self._done = [0] * len(schemas)  # each home's count of finished scrubs, as last seen
        self._planned: dict[int, _PlannedScrub] = {}  # the latest of each home, which may be done already
        self._database: PostgresDatabase | None = None
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._run, name="ray-hodge scrubber", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def is_pending(self, home: int, wanted: int) -> bool:
        return wanted > self._done[home]

    def close(self) -> None:
        """End the thread that purges erased tracks from the disk. A table that it is rewriting stays as it was."""
        self._ended.set()
        if self._database:
            with suppress(psycopg.Error):
                self._database.connection.cancel_safe(timeout=2)
        if self._thread.is_alive():
            self._thread.join(10)

    def _run(self) -> None:
        """Keep looking for erased tracks to purge from PostgreSQL's files until closed, reconnecting on failure."""
        while not self._ended.is_set():
            with suppress(UnavailableError), closing(PostgresDatabase(self._url, self._name, "pg_catalog")) as database:
                self._database = database
                database.set_statement_timeout(_REWRITE_TIMEOUT_SECONDS)
                database.run("SET lock_timeout = '500ms'")  # a home queues behind it meanwhile
                while not self._ended.is_set():
                    for home in range(len(self._schemas)):
                        self._scrub_if_ready(database, home)
                    self._ended.wait(_PAUSE_SECONDS)
            self._ended.wait(_PAUSE_SECONDS)

    def _scrub_if_ready(self, database: PostgresDatabase, home: int) -> None:
        """Purge erased rows from a home's table files if it has asked for that, and no transaction can see them."""
        statement = f"SELECT * FROM {self._schemas[home]}.counts WHERE name IN (?, ?)"
        counts = dict(database.run(statement, SCRUBS_WANTED, _SCRUBS_DONE))
        self._done[home] = counts.get(_SCRUBS_DONE, 0)
        wanted = counts.get(SCRUBS_WANTED, 0)
        if not self.is_pending(home, wanted):
            return

        # A plan is kept until it is done, or a stream of erasures could put the scrub off for ever.
        plan = self._planned.get(home)
        if plan is None or not self.is_pending(home, plan.wanted):
            barrier = database.run("SELECT txid_current()")[0][0]
            plan = _PlannedScrub(wanted, barrier)
            self._planned[home] = plan

        query = _HAS_NONE_OLDER.format(barrier=plan.barrier, barrier_xid=plan.barrier % 2**32)
        has_none_older = database.run(query)[0][0]
        if has_none_older:
            self._rewrite_home(database, home, plan.wanted)

    def _rewrite_home(self, database: PostgresDatabase, home: int, wanted: int) -> None:
        """Rewrite a home's tables to purge erased tracks from the disk, unless another gateway has the lock for that.

        Its requests for such scrubs, up to `wanted`, are then recorded as done.
        """
        schema = self._schemas[home]
        has_lock = database.run(f"SELECT pg_try_advisory_lock({REWRITE_LOCK}, {home})")[0][0]
        if not has_lock:
            return

        # If this stops early, the connection is closed, and that frees the lock.
        for table in _SCRUBBED_TABLES:
            if self._ended.is_set():
                return
            _rewrite_table(database, f"{schema}.{table}")

        database.run(
            f"INSERT INTO {schema}.counts AS own VALUES (?, ?) "
            "ON CONFLICT (name) DO UPDATE SET amount = greatest(own.amount, excluded.amount)",
            _SCRUBS_DONE,
            wanted,
        )
        database.run(f"SELECT pg_advisory_unlock({REWRITE_LOCK}, {home})")
        self._done[home] = wanted


def _rewrite_table(database: PostgresDatabase, table: str) -> None:
    """Rewrite a PostgreSQL table to a new file, to purge deleted rows. Raises UnavailableError if it keeps the old.

    For a user who does not own the table, PostgreSQL skips it with no more than a warning.
    """
    file_query = f"SELECT pg_relation_filenode('{table}')"
    old_file = database.run(file_query)
    database.run(f"VACUUM FULL {table}")
    if database.run(file_query) == old_file:
        raise UnavailableError(f"{table} was not written anew")
