"""Connects to an SQLite file that holds a journal: the fixes, movers and events of some live tracks.

The file uses SQLite's rollback mode and no lasting lock. So it works in a shared folder, and a region can take over
from a copy that is cut off but still running.
"""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ray_hodge.base.errors import UnavailableError
from ray_hodge.base.timeouts import SQLITE_LOCK_SECONDS
from ray_hodge.journal.tables import damage_error


class SqliteDatabase:
    """A connection to one journal's SQLite file. The protocol `Database` describes its methods."""

    bytes_type = "BLOB"

    def __init__(self, path: Path) -> None:
        """Connect to an SQLite file, which must exist already."""
        self.name = str(path)
        uri = f"{path.absolute().as_uri()}?mode=rw"
        try:
            self._connection = sqlite3.connect(
                uri, timeout=SQLITE_LOCK_SECONDS, isolation_level=None, check_same_thread=False, uri=True
            )
            for setting in ("journal_mode = TRUNCATE", "synchronous = FULL", "secure_delete = OFF"):
                self._connection.execute(f"PRAGMA {setting}")
        except sqlite3.Error as error:
            raise self._failure("opened", error) from None

    @property
    def in_transaction(self) -> bool:
        return self._connection.in_transaction

    def begin(self) -> None:
        self.run("BEGIN IMMEDIATE")

    def define(self, statements: str) -> None:
        for statement in statements.split(";"):
            self.run(statement)

    def run(self, statement: str, *values: Any) -> list[Any]:
        try:
            return self._connection.execute(statement, values).fetchall()
        except sqlite3.Error as error:
            raise self._failure("used", error) from None

    def rows(self, statement: str) -> Iterator[Any]:
        """Yield the rows of a query one by one, so that a large table need not fit in memory."""
        try:
            yield from self._connection.execute(statement)
        except sqlite3.Error as error:
            raise self._failure("used", error) from None

    def run_for_each(self, statement: str, rows: Iterable[Sequence[Any]]) -> None:
        try:
            self._connection.executemany(statement, rows)
        except sqlite3.Error as error:
            raise self._failure("written", error) from None

    def membership_test(self, values: list[Any]) -> tuple[str, Any]:
        return "IN (SELECT value FROM json_each(?))", json.dumps(values)

    def vacuum(self) -> None:
        self.run("VACUUM")

    def close(self) -> None:
        with suppress(sqlite3.Error):
            self._connection.close()

    def _failure(self, verb: str, error: sqlite3.Error) -> UnavailableError:
        """Turn an SQLite error into ours, which says either that the file is damaged or that it cannot be used now."""
        is_malformed = type(error) is sqlite3.DatabaseError or "UTF-8" in str(error)
        is_empty = "no such table" in str(error)
        if is_malformed or is_empty:
            return damage_error(self.name, str(error))
        return UnavailableError(f"{self.name} cannot be {verb} ({error})")
