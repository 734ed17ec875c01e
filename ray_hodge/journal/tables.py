"""Lets only one copy of a region write its tables of live tracks, in SQL that SQLite and PostgreSQL both take.

A region that was given up for dead may still run, with its homes' journals open, while its successor opens them too.
Only one of them may write. So each journal stores an *epoch*, which every opening raises by one. The opener remembers
its epoch, and each of its transactions first checks that the stored one is still the same:

    old copy opens, epoch 4     new copy opens, epoch 5     old copy begins to write, finds 5, and fails

The old copy must not simply open the journal again, and take it back. So the opener's incarnation is stored too, and an
earlier incarnation is refused. That holds only under one claim, as a new server numbers its incarnations afresh.

All this is in the one row of the table `holder`, where `owner` is the claim's id and `life` is the incarnation.
"""

import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Protocol, SupportsInt

import msgpack
import numpy as np

from ray_hodge.base.errors import UnavailableError
from ray_hodge.region.homes.journal import DamagedError, Entry, SupersededError

SCRUBS_WANTED = "scrubs wanted"  # the name of the count by which a home asks a `Scrubber` for a scrub
_SET_COUNT = "INSERT INTO counts VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET amount = excluded.amount"


class Database(Protocol):
    """A connection to one journal's tables, in SQLite or PostgreSQL. Any method may raise UnavailableError."""

    name: str  # for messages
    bytes_type: str  # the SQL type of binary data

    @property
    def in_transaction(self) -> bool: ...

    def begin(self) -> None:
        """Begin a transaction that shuts out every other writer of the journal."""

    def define(self, statements: str) -> None:
        """Run SQL statements that define tables. They are separated by semicolons, and use SQLite's types."""

    def run(self, statement: str, *values: Any) -> list[Any]:
        """Run an SQL statement that has a ? for each value, and return its rows."""

    def run_for_each(self, statement: str, rows: Iterable[Sequence[Any]]) -> None:
        """Run an SQL statement once for each row of values."""

    def membership_test(self, values: list[Any]) -> tuple[str, Any]:
        """Return SQL that tests whether a preceding column is among many values, and its one parameter."""

    def vacuum(self) -> None:
        """Write the database's files anew, or leave that to a `Scrubber`. No transaction may be open."""

    def close(self) -> None: ...


class Tables:
    """The SQL tables of some live tracks, as one copy of a region has opened them.

    Writes fail once another copy opens them.
    """

    def __init__(self, database: Database, claim_id: str, incarnation: int, clock: Callable[[], float]) -> None:
        """Become the only writer of the tables by raising their epoch, in a transaction that the caller must commit."""
        self.database = database
        self.run = database.run
        self.clock = clock  # seconds since 1970, by which records are dated and pruned

        database.begin()
        ((epoch, last_claim_id, last_incarnation),) = self.run("SELECT epoch, owner, life FROM holder")
        if last_claim_id == claim_id and last_incarnation > incarnation:
            raise SupersededError(f"{database.name} belongs to a later incarnation of this region")
        self.epoch: int = epoch + 1
        self.run("UPDATE holder SET epoch = ?, owner = ?, life = ?", self.epoch, claim_id, incarnation)

        # A copy of the table of named counts, which `count` keeps up to date in place.
        self.counts: dict[str, int] = dict(self.run("SELECT * FROM counts"))

    def check_epoch(self) -> None:
        """Raise UnavailableError if another copy of the region has opened the journal since this one did."""
        stored_epoch = self.run("SELECT epoch FROM holder")[0][0]
        if stored_epoch != self.epoch:
            raise UnavailableError(f"{self.database.name} has been opened by another copy of this region")

    def write(self, statement: str, *values: Any) -> None:
        self.write_each(statement, [values])

    def write_each(self, statement: str, rows: Iterable[Sequence[Any]]) -> None:
        """Run a statement for each row of values, first beginning a transaction and checking the epoch if need be."""
        if not self.database.in_transaction:
            self.database.begin()
            self.check_epoch()
        self.database.run_for_each(statement, rows)

    def count(self, amounts: Mapping[str, SupportsInt]) -> None:
        """Add amounts, which may be negative, to stored named counters, such as that of accepted fixes."""
        changed = {name: self.counts.get(name, 0) + int(amount) for name, amount in amounts.items() if amount}
        if changed:
            self.write_each(_SET_COUNT, changed.items())
            self.counts |= changed

    def read_entry(self, table: str, number: int, test: str = "true") -> Entry:
        """Read the entry that `pack_entry` made for a numbered row of a table, and verify its checksum."""
        columns = f"CAST(data AS {self.database.bytes_type}), checksum"
        ((data, checksum),) = self.run(f"SELECT {columns} FROM {table} WHERE number = ? AND {test}", number)
        if zlib.crc32(data) != checksum:
            raise damage_error(self.database.name, f"number {number} of its {table} does not match its checksum")
        return msgpack.unpackb(data, object_hook=_unpack_array, strict_map_key=False)


def damage_error(name: str, fault: str) -> DamagedError:
    """Make the error that tells the user that a journal is damaged, and how."""
    return DamagedError(f"{name} is damaged: {fault}. Restore the state from a backup")


def pack_entry(entry: Entry) -> tuple[int, bytes]:
    """Encode a journal's entry for storage, and return its checksum and its bytes.

    This is apart from the encoding of messages, which is free to change between releases.
    """
    data = msgpack.packb(entry, default=_pack_array)
    return zlib.crc32(data), data


def _pack_array(array: Any) -> dict[None, list[Any]]:
    """Describe a NumPy array for msgpack, as a mapping whose one key is None."""
    return {None: [array.dtype.str, array.shape, array.tobytes()]}


def _unpack_array(mapping: dict[Any, Any]) -> Any:
    """Turn a decoded mapping back into a NumPy array if it describes one, or else return it as it is."""
    if None not in mapping:
        return mapping
    dtype, shape, content = mapping[None]
    return np.frombuffer(content, dtype).reshape(shape).copy()
