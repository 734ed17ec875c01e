"""A journal's SQLite file.

It uses a rollback journal and no lasting lock, so that it works in a shared folder, and so that a region can take over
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
from ray_hodge.journal.tables import damaged


class SqliteDatabase:
    bytes_type = "BLOB"

    def __init__(self, path: Path) -> None:
        """Connect to a file that exists already."""
        self.name, address = str(path), f"{path.absolute().as_uri()}?mode=rw"
        try:
            self._connection = sqlite3.connect(
                address, SQLITE_LOCK_SECONDS, isolation_level=None, check_same_thread=False, uri=True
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
        try:
            yield from self._connection.execute(statement)
        except sqlite3.Error as error:
            raise self._failure("used", error) from None

    def run_for_each(self, statement: str, rows: Iterable[Sequence[Any]]) -> None:
        try:
            self._connection.executemany(statement, rows)
        except sqlite3.Error as error:
            raise self._failure("written", error) from None

    def among(self, values: list[Any]) -> tuple[str, Any]:
        return "IN (SELECT value FROM json_each(?))", json.dumps(values)

    def vacuum(self) -> None:
        self.run("VACUUM")

    def close(self) -> None:
        with suppress(sqlite3.Error):
            self._connection.close()

    def _failure(self, doing: str, error: sqlite3.Error) -> UnavailableError:
        if (
            type(error) is sqlite3.DatabaseError or "no such table" in str(error) or "UTF-8" in str(error)
        ):  # it is malformed, or empty
            return damaged(self.name, str(error))
        return UnavailableError(f"{self.name} cannot be {doing} ({error})")
