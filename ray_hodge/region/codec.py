"""Encoding messages as bytes, and decoding them.

An encoded message has three parts: the raw bytes of all its arrays, then everything else as msgpack, and then the
length of that msgpack. So each array is copied only once.

Whatever msgpack has no type for is written as a map whose only key is None:

    {None: ["array", dtype, shape, offset of its bytes]}
    {None: ["sparse", shape, data, indices, indptr]}
    {None: [the name of a record's class, its fields in order...]}

Only the records that the modules in `_RECORD_MODULES` define or import can be decoded. Tuples come back as lists.
"""

from dataclasses import fields, is_dataclass
from enum import IntEnum
from typing import Any

import msgpack
import numpy as np
from scipy import sparse

from ray_hodge.base import arrays, sparse_rows
from ray_hodge.region import messages
from ray_hodge.region.homes import events, requests, settings
from ray_hodge.trips.classifying import blocks, classes
from ray_hodge.trips.fixes import tracks
from ray_hodge.walking import shard
from ray_hodge.walking.shard import Patch

_RECORD_MODULES = (arrays, blocks, classes, events, messages, requests, settings, shard, sparse_rows, tracks)
_RECORDS: dict[str, Any] = {
    name: record
    for module in _RECORD_MODULES
    for name, record in vars(module).items()
    if is_dataclass(record) or record is Patch
}
_FIELD_NAMES = {
    record: [field.name for field in fields(record)] for record in _RECORDS.values() if is_dataclass(record)
}

_SMALL_ARRAY_BYTES = 2**16  # an array of up to this size is not worth sparing a second copy
_LENGTH_BYTES = 8


def encode(value: Any) -> bytes:
    """Encode a message, or any value made of records, arrays and plain data, as bytes."""
    buffers: list[Any] = []
    next_offset = 0

    def to_plain(item: Any) -> Any:
        nonlocal next_offset
        if not isinstance(item, np.ndarray):
            return _to_plain(item)

        is_used_in_place = item.nbytes > _SMALL_ARRAY_BYTES and item.flags.c_contiguous
        buffers.append(item.data if is_used_in_place else item.tobytes())
        offset = next_offset
        next_offset += item.nbytes
        return {None: ["array", item.dtype.str, list(item.shape), offset]}

    packed = msgpack.packb(value, default=to_plain, strict_types=True)
    return b"".join([*buffers, packed, len(packed).to_bytes(_LENGTH_BYTES)])


def decode(data: bytes) -> Any:
    """Decode the bytes that `encode` made back into a message or other value."""

    def from_plain(mapping: dict[Any, Any]) -> Any:
        if None not in mapping:
            return mapping

        kind, *parts = mapping[None]
        if kind == "array":
            dtype, shape, offset = parts
            return np.ndarray(shape, dtype, data, offset).copy()
        if kind == "sparse":
            shape, entries, indices, indptr = parts
            return sparse.csr_array((entries, indices, indptr), shape=tuple(shape))
        return _RECORDS[kind](*parts)

    packed_length = int.from_bytes(data[-_LENGTH_BYTES:])
    packed = memoryview(data)[-_LENGTH_BYTES - packed_length : -_LENGTH_BYTES]
    return msgpack.unpackb(packed, object_hook=from_plain, strict_map_key=False)


def _to_plain(value: Any) -> Any:
    """Convert a value that msgpack has no type for, other than a dense array, to one that it can write."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Patch):
        return {None: [type(value).__name__, *value]}
    if isinstance(value, tuple):
        return list(value)
    if isinstance(value, IntEnum):
        return int(value)
    if isinstance(value, sparse.csr_array):
        return {None: ["sparse", list(value.shape), value.data, value.indices, value.indptr]}

    field_values = [getattr(value, name) for name in _FIELD_NAMES[type(value)]]
    return {None: [type(value).__name__, *field_values]}
