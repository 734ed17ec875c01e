"""Encodes snapshots of movers as rows of a table, one for each mover, so that each can be stored without the others.

A snapshot is a set of named columns. A *fixed* column has one value of the same shape for each mover, and a *ragged*
one has any number of items. A row's bytes begin with a head, which has the mover's value of each fixed column and its
count of items in each ragged one. The items follow, column after column:

    columns     time (fixed), waiting (ragged), trips (fixed)
    row         | time | 2 | trips | waiting[0] | waiting[1] |

A row's *layout* names its columns and their types. Each layout is stored once, so later releases can read any earlier
row. A layout's number is its checksum, and the checksum of a row starts from that number.
"""

import json
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ray_hodge.base.arrays import Ints, Lines, offsets_of
from ray_hodge.journal.tables import Tables, damage_error
from ray_hodge.region.homes.journal import Snapshot


class _Column(NamedTuple):
    """Describes one column of movers' saved state, so that it can be decoded. A layout is a JSON list of these."""

    name: str
    dtype: str
    shape: Sequence[int]  # of one value, or of one item of a ragged column
    is_ragged: bool

    @property
    def item_bytes(self) -> int:
        return np.dtype(self.dtype).itemsize * int(np.prod(self.shape))


class SnapshotCodec:
    """Turns a snapshot of movers into the stored fields `layout`, `checksum` and `data` of each mover, and back."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._layouts: dict[int, str] = dict(tables.run("SELECT number, columns FROM layouts"))

    def encode(self, snapshot: Snapshot) -> list[tuple[int, int, bytes]]:
        """Encode movers' state for storage, as a layout's number, a checksum and bytes for each mover.

        The layout describes the columns, and is stored if it is new.
        """
        columns = [_describe_column(name, values) for name, values in snapshot.items()]
        layout_number = self._store_layout(json.dumps(columns))
        return [(layout_number, zlib.crc32(data, layout_number), data) for data in _pack_rows(columns, snapshot)]

    def decode(self, table: str, rows: Sequence[Sequence[Any]]) -> Iterator[tuple[Ints, Snapshot]]:
        """Verify and decode stored rows of movers. For each layout, yields its rows' indices and their snapshot."""
        indices_by_layout = defaultdict(list)
        for index, (layout_number, checksum, data) in enumerate(rows):
            layout = self._layouts.get(layout_number, "")
            is_data_intact = isinstance(data, bytes) and zlib.crc32(data, layout_number) == checksum
            if not is_data_intact or zlib.crc32(layout.encode()) != layout_number:
                raise damage_error(self._tables.database.name, f"a row of its {table} does not match its checksum")
            indices_by_layout[layout].append(index)

        for layout, indices in indices_by_layout.items():
            columns = [_Column(*fields) for fields in json.loads(layout)]
            group = (rows[index] for index in indices)
            yield np.array(indices), _unpack_rows(columns, [data for _, _, data in group])

    def _store_layout(self, layout: str) -> int:
        """Store the description of the columns in movers' encoded rows unless it is there, and return its number."""
        number = zlib.crc32(layout.encode())
        if self._layouts.get(number) != layout:
            self._tables.write("INSERT INTO layouts VALUES (?, ?)", number, layout)
            self._layouts[number] = layout
        return number


def _describe_column(name: str, values: Any) -> _Column:
    is_ragged = isinstance(values, Lines)
    array = values.points if is_ragged else values
    return _Column(name, array.dtype.str, array.shape[1:], is_ragged)


def _head_dtype(columns: list[_Column]) -> np.dtype[Any]:
    """Make the NumPy type of the fixed-size head of a mover's encoded state.

    It has a value for each fixed column, and a count of items for each ragged one.
    """
    fields: list[Any] = []
    for column in columns:
        if column.is_ragged:
            fields.append((column.name, "<i8"))
        else:
            fields.append((column.name, column.dtype, tuple(column.shape)))
    return np.dtype(fields)


def _pack_rows(columns: list[_Column], snapshot: Snapshot) -> Iterator[bytes]:
    """Serialise the columns of some movers' state into one string of bytes for each mover, for storage."""
    mover_count = len(snapshot[columns[0].name])
    heads = np.empty(mover_count, _head_dtype(columns))
    ragged_parts = []  # for each ragged column that has any items, the bytes of each mover's
    for column in columns:
        values = snapshot[column.name]
        heads[column.name] = values.sizes if column.is_ragged else values
        if column.is_ragged and len(values.points):
            ragged_parts.append(_split_bytes(values.points.tobytes(), values.offsets * column.item_bytes))

    head_offsets = np.arange(mover_count + 1) * heads.itemsize
    head_parts = _split_bytes(heads.tobytes(), head_offsets)
    return map(b"".join, zip(head_parts, *ragged_parts, strict=True))


def _split_bytes(data: bytes, offsets: Ints) -> list[bytes]:
    return [data[start:stop] for start, stop in pairwise(offsets.tolist())]


def _unpack_rows(columns: list[_Column], rows: list[bytes]) -> Snapshot:
    """Turn the bytes of movers' rows, which all have the same layout, back into a snapshot."""
    head_dtype = _head_dtype(columns)
    heads = np.frombuffer(b"".join(row[: head_dtype.itemsize] for row in rows), head_dtype)
    starts = np.full(len(rows), head_dtype.itemsize)  # of the next ragged column, in each row

    snapshot: Snapshot = {}
    for column in columns:
        if not column.is_ragged:
            snapshot[column.name] = heads[column.name].copy()
            continue

        item_counts = heads[column.name].copy()
        stops = starts + item_counts * column.item_bytes
        spans = zip(rows, starts.tolist(), stops.tolist(), strict=True)
        data = b"".join(row[start:stop] for row, start, stop in spans)
        items = np.frombuffer(data, column.dtype).reshape(-1, *column.shape)
        snapshot[column.name] = Lines(items, offsets_of(item_counts))
        starts = stops
    return snapshot
