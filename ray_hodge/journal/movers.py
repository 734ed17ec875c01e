"""Stores a home's movers and their checkpoints in SQL, each as one encoded row."""

from collections.abc import Iterator
from typing import Any

from ray_hodge.base.arrays import Ints
from ray_hodge.journal.rows import SnapshotCodec
from ray_hodge.journal.tables import Tables
from ray_hodge.region.homes.journal import Checkpoint, Snapshot

_PAGE = 10_000  # movers that are read at a time
_NEW_SNAPSHOT = "layout = excluded.layout, checksum = excluded.checksum, data = excluded.data"
_PUT_MOVER = f"INSERT INTO movers VALUES (?, ?, ?, ?) ON CONFLICT (track) DO UPDATE SET {_NEW_SNAPSHOT}"
_PUT_CHECKPOINT = f"""
INSERT INTO checkpoints VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (track, time) DO UPDATE
SET summed_count = excluded.summed_count, segment = excluded.segment, stored = excluded.stored, {_NEW_SNAPSHOT}
"""


class SqlMovers:
    """The SQL table with the last saved state of each mover. The protocol `SavedMovers` describes its methods."""

    def __init__(self, tables: Tables, codec: SnapshotCodec) -> None:
        self._tables = tables
        self._codec = codec

    def put(self, names: list[str], snapshot: Snapshot) -> None:
        encoded = self._codec.encode(snapshot)
        rows = [(name, *fields) for name, fields in zip(names, encoded, strict=True)]
        self._tables.write_each(_PUT_MOVER, rows)

    def read(self) -> Iterator[tuple[list[str], Snapshot]]:
        statement = "SELECT track, layout, checksum, data FROM movers WHERE track > ? ORDER BY track LIMIT ?"
        rows = self._tables.run(statement, "", _PAGE)
        while rows:
            names = [row[0] for row in rows]
            encoded = [row[1:] for row in rows]
            for indices, snapshot in self._codec.decode("movers", encoded):
                yield [names[index] for index in indices.tolist()], snapshot
            rows = self._tables.run(statement, names[-1], _PAGE)

    def delete(self, names: list[str]) -> None:
        self._tables.write_each("DELETE FROM movers WHERE track = ?", [(name,) for name in names])


class SqlCheckpoints:
    """The SQL table of movers' earlier states, from which tracks are summed again with late fixes.

    The protocol `Checkpoints` describes its methods.
    """

    def __init__(self, tables: Tables, codec: SnapshotCodec) -> None:
        self._tables = tables
        self._codec = codec

    def add(self, checkpoints: list[Checkpoint], snapshot: Snapshot) -> None:
        now = self._tables.clock()
        encoded = self._codec.encode(snapshot)
        rows = [(*checkpoint, now, *fields) for checkpoint, fields in zip(checkpoints, encoded, strict=True)]
        self._tables.write_each(_PUT_CHECKPOINT, rows)

    def earliest(self, name: str, min_count: int, min_segment: int) -> Checkpoint | None:
        return self._first("summed_count >= ? AND segment >= ? ORDER BY time", name, min_count, min_segment)

    def latest_before(self, name: str, time: float) -> Checkpoint | None:
        return self._first("time < ? ORDER BY time DESC", name, time)

    def snapshots(self, checkpoints: list[Checkpoint]) -> Iterator[tuple[Ints, Snapshot]]:
        statement = "SELECT layout, checksum, data FROM checkpoints WHERE track = ? AND time = ?"
        rows = [self._tables.run(statement, checkpoint.track, checkpoint.time)[0] for checkpoint in checkpoints]
        return self._codec.decode("checkpoints", rows)

    def delete_after(self, checkpoints: list[Checkpoint]) -> None:
        keys = [(checkpoint.track, checkpoint.time) for checkpoint in checkpoints]
        self._tables.write_each("DELETE FROM checkpoints WHERE track = ? AND time > ?", keys)

    def delete(self, names: list[str]) -> None:
        self._tables.write_each("DELETE FROM checkpoints WHERE track = ?", [(name,) for name in names])

    def clear(self) -> None:
        self._tables.write("DELETE FROM checkpoints")

    def prune(self, before: float) -> None:
        """Delete the checkpoints that were stored before some time."""
        if self._tables.run("SELECT 1 FROM checkpoints WHERE stored < ? LIMIT 1", before):
            self._tables.write("DELETE FROM checkpoints WHERE stored < ?", before)

    def _first(self, test: str, name: str, *values: Any) -> Checkpoint | None:
        """Find a mover's first checkpoint that passes an SQL test, which ends with the order in which to look."""
        statement = f"SELECT track, time, summed_count, segment FROM checkpoints WHERE track = ? AND {test} LIMIT 1"
        rows = self._tables.run(statement, name, *values)
        return Checkpoint(*rows[0]) if rows else None
