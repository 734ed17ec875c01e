"""The tables of a home's movers and of their checkpoints."""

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
    """See `SavedMovers`."""

    def __init__(self, tables: Tables, codec: SnapshotCodec) -> None:
        self._tables = tables
        self._codec = codec

    def put(self, names: list[str], snapshot: Snapshot) -> None:
        encoded = self._codec.encode(snapshot)
        self._tables.write_each(_PUT_MOVER, [(name, *fields) for name, fields in zip(names, encoded, strict=True)])

    def read(self) -> Iterator[tuple[list[str], Snapshot]]:
        statement = "SELECT track, layout, checksum, data FROM movers WHERE track > ? ORDER BY track LIMIT ?"
        rows = self._tables.run(statement, "", _PAGE)
        while rows:
            for indices, snapshot in self._codec.decode("movers", [row[1:] for row in rows]):
                yield [rows[index][0] for index in indices.tolist()], snapshot
            last_name = rows[-1][0]
            rows = self._tables.run(statement, last_name, _PAGE)

    def delete(self, names: list[str]) -> None:
        self._tables.write_each("DELETE FROM movers WHERE track = ?", zip(names))


class SqlCheckpoints:
    """See `Checkpoints`."""

    def __init__(self, tables: Tables, codec: SnapshotCodec) -> None:
        self._tables = tables
        self._codec = codec

    def add(self, checkpoints: list[Checkpoint], snapshot: Snapshot) -> None:
        now = self._tables.clock()
        encoded = self._codec.encode(snapshot)
        rows = [(*checkpoint, now, *fields) for checkpoint, fields in zip(checkpoints, encoded, strict=True)]
        self._tables.write_each(_PUT_CHECKPOINT, rows)

    def earliest(self, name: str, least_count: int, least_segment: int) -> Checkpoint | None:
        return self._first("summed_count >= ? AND segment >= ? ORDER BY time", name, least_count, least_segment)

    def latest_before(self, name: str, time: float) -> Checkpoint | None:
        return self._first("time < ? ORDER BY time DESC", name, time)

    def snapshots(self, checkpoints: list[Checkpoint]) -> Iterator[tuple[Ints, Snapshot]]:
        statement = "SELECT layout, checksum, data FROM checkpoints WHERE track = ? AND time = ?"
        rows = [self._tables.run(statement, each.track, each.time)[0] for each in checkpoints]
        return self._codec.decode("checkpoints", rows)

    def delete_after(self, checkpoints: list[Checkpoint]) -> None:
        keys = [(each.track, each.time) for each in checkpoints]
        self._tables.write_each("DELETE FROM checkpoints WHERE track = ? AND time > ?", keys)

    def delete(self, names: list[str]) -> None:
        self._tables.write_each("DELETE FROM checkpoints WHERE track = ?", zip(names))

    def clear(self) -> None:
        self._tables.write("DELETE FROM checkpoints")

    def prune(self, before: float) -> None:
        """Delete those that were stored before some time."""
        if self._tables.run("SELECT 1 FROM checkpoints WHERE stored < ? LIMIT 1", before):
            self._tables.write("DELETE FROM checkpoints WHERE stored < ?", before)

    def _first(self, test: str, name: str, *values: Any) -> Checkpoint | None:
        statement = f"SELECT track, time, summed_count, segment FROM checkpoints WHERE track = ? AND {test} LIMIT 1"
        rows = self._tables.run(statement, name, *values)
        return Checkpoint(*rows[0]) if rows else None
