"""One journal's tables, in SQL that SQLite and PostgreSQL both take.

Each opening raises the journal's epoch, and every transaction checks it. So a copy that was given up cannot write.
"""

import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Protocol, SupportsInt

import msgpack
import numpy as np

from ray_hodge.base.errors import UnavailableError
from ray_hodge.region.homes.journal import DamagedError, Entry, SupersededError

SCRUBS_WANTED = "scrubs wanted"  # the count by which a home asks a `Scrubber`
_SET_COUNT = "INSERT INTO counts VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET amount = excluded.amount"


class Database(Protocol):
    """A connection to one journal's tables. Any method may raise UnavailableError."""

    name: str
    bytes_type: str

    @property
    def in_transaction(self) -> bool: ...

    def begin(self) -> None:
        """Begin a transaction that shuts out every other writer."""

    def define(self, statements: str) -> None:
        """Run statements that have SQLite's types."""

    def run(self, statement: str, *values: Any) -> list[Any]: ...

    def run_for_each(self, statement: str, rows: Iterable[Sequence[Any]]) -> None: ...

    def among(self, values: list[Any]) -> tuple[str, Any]:
        """A test for being one of many values, and the one value that goes with it."""

    def vacuum(self) -> None:
        """Write the files anew, or leave that to a `Scrubber`. No transaction may be open."""

    def close(self) -> None: ...


class Tables:
    """A database that this copy of a home has taken over, with its counts."""

    def __init__(self, database: Database, claim_id: str, incarnation: int, clock: Callable[[], float]) -> None:
        self.database = database
        self.run = database.run
        self.clock = clock  # seconds since 1970, by which records are dated and pruned
        database.begin()
        ((epoch, last_claim_id, last_incarnation),) = self.run("SELECT epoch, owner, life FROM holder")
        if last_claim_id == claim_id and last_incarnation > incarnation:
            raise SupersededError(f"{database.name} belongs to a later incarnation of this region")
        self.epoch: int = epoch + 1
        self.run("UPDATE holder SET epoch = ?, owner = ?, life = ?", self.epoch, claim_id, incarnation)
        self.counts: dict[str, int] = dict(self.run("SELECT * FROM counts"))

    def check_epoch(self) -> None:
        if self.run("SELECT epoch FROM holder")[0][0] != self.epoch:
            raise UnavailableError(f"{self.database.name} has been opened by another copy of this region")

    def write(self, statement: str, *values: Any) -> None:
        self.write_each(statement, [values])

    def write_each(self, statement: str, rows: Iterable[Sequence[Any]]) -> None:
        if not self.database.in_transaction:
            self.database.begin()
            self.check_epoch()
        self.database.run_for_each(statement, rows)

    def count(self, amounts: Mapping[str, SupportsInt]) -> None:
        changed = {name: self.counts.get(name, 0) + int(amount) for name, amount in amounts.items() if amount}
        if changed:
            self.write_each(_SET_COUNT, changed.items())
            self.counts |= changed

    def entry(self, table: str, number: int, test: str = "true") -> Entry:
        """Read the entry in a row that `packed` filled."""
        columns = f"CAST(data AS {self.database.bytes_type}), checksum"
        ((data, checksum),) = self.run(f"SELECT {columns} FROM {table} WHERE number = ? AND {test}", number)
        if zlib.crc32(data) != checksum:
            raise damaged(self.database.name, f"number {number} of its {table} does not match its checksum")
        return msgpack.unpackb(data, object_hook=_restored, strict_map_key=False)


def damaged(name: str, fault: str) -> DamagedError:
    return DamagedError(f"{name} is damaged: {fault}. Restore the state from a backup")


def packed(entry: Entry) -> tuple[int, bytes]:
    """An entry's checksum and data. This is apart from the encoding of messages, which is free to change."""
    data = msgpack.packb(entry, default=lambda array: {None: [array.dtype.str, array.shape, array.tobytes()]})
    return zlib.crc32(data), data


def _restored(mapping: dict[Any, Any]) -> Any:
    dtype, shape, content = mapping.get(None, (None,) * 3)
    return mapping if dtype is None else np.frombuffer(content, dtype).reshape(shape).copy()
