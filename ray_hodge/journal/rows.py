"""Snapshots as rows of a table, one for each mover, so that a mover can be stored without the others.

A row's bytes are its fixed columns and the sizes of its ragged ones, and then the items of each ragged column. Its
layout names those columns and their types. A layout is stored once, so later releases can read any earlier row.
"""

import json
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ray_hodge.base.arrays import Ints, Lines, offsets_of
from ray_hodge.journal.tables import Tables, damaged
from ray_hodge.region.homes.journal import Snapshot


class _Column(NamedTuple):
    name: str
    dtype: str
    shape: Sequence[int]  # of one value, or of one item of a ragged column
    is_ragged: bool

    @property
    def item_bytes(self) -> int:
        return np.dtype(self.dtype).itemsize * int(np.prod(self.shape))


class SnapshotCodec:
    """Turns a snapshot into the fields `layout`, `checksum` and `data` of each of its rows, and back."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._layouts: dict[int, str] = dict(tables.run("SELECT number, columns FROM layouts"))

    def encode(self, snapshot: Snapshot) -> list[tuple[int, int, bytes]]:
        columns = [_column_of(name, values) for name, values in snapshot.items()]
        layout = self._number_of(json.dumps(columns))
        fixed = np.empty(len(snapshot[columns[0].name]), _fixed_type(columns))
        ragged = []
        for column in columns:
            values = snapshot[column.name]
            fixed[column.name] = values.sizes if column.is_ragged else values
            if column.is_ragged and len(values.points):
                ragged.append(_split(values.points.tobytes(), values.offsets * column.item_bytes))
        heads = _split(fixed.tobytes(), np.arange(len(fixed) + 1) * fixed.itemsize)
        rows = map(b"".join, zip(heads, *ragged, strict=True))
        return [(layout, zlib.crc32(data, layout), data) for data in rows]

    def decode(self, table: str, rows: Sequence[Sequence[Any]]) -> Iterator[tuple[Ints, Snapshot]]:
        """The snapshot of each group of rows that share a layout, after the indices of those rows."""
        groups = defaultdict(list)
        for index, (layout, checksum, data) in enumerate(rows):
            text = self._layouts.get(layout, "")
            is_whole = isinstance(data, bytes) and zlib.crc32(data, layout) == checksum
            if not is_whole or zlib.crc32(text.encode()) != layout:
                raise damaged(self._tables.database.name, f"a row of its {table} does not match its checksum")
            groups[text].append(index)
        for text, indices in groups.items():
            columns = [_Column(*fields) for fields in json.loads(text)]
            yield np.array(indices), _joined(columns, [rows[index][2] for index in indices])

    def _number_of(self, layout: str) -> int:
        """A layout's number, which is its checksum."""
        number = zlib.crc32(layout.encode())
        if self._layouts.get(number) != layout:
            self._tables.write("INSERT INTO layouts VALUES (?, ?)", number, layout)
            self._layouts[number] = layout
        return number


def _column_of(name: str, values: Any) -> _Column:
    is_ragged = isinstance(values, Lines)
    array = values.points if is_ragged else values
    return _Column(name, array.dtype.str, array.shape[1:], is_ragged)


def _fixed_type(columns: list[_Column]) -> np.dtype[Any]:
    return np.dtype([(each.name, "<i8") if each.is_ragged else (*each[:2], tuple(each.shape)) for each in columns])


def _split(data: bytes, offsets: Ints) -> list[bytes]:
    return [data[first:stop] for first, stop in pairwise(offsets.tolist())]


def _joined(columns: list[_Column], rows: list[bytes]) -> Snapshot:
    fixed_type = _fixed_type(columns)
    fixed = np.frombuffer(b"".join(row[: fixed_type.itemsize] for row in rows), fixed_type)
    starts = np.full(len(rows), fixed_type.itemsize)
    snapshot: Snapshot = {}
    for column in columns:
        values = fixed[column.name].copy()
        if not column.is_ragged:
            snapshot[column.name] = values
            continue
        stops = starts + values * column.item_bytes
        data = b"".join(row[first:stop] for row, first, stop in zip(rows, starts.tolist(), stops.tolist(), strict=True))
        items = np.frombuffer(data, column.dtype).reshape(-1, *column.shape)
        snapshot[column.name] = Lines(items, offsets_of(values))
        starts = stops
    return snapshot
