"""Messages as bytes: msgpack, with arrays raw. Only the records that these modules name can be decoded."""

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

_MAKERS: dict[str, Any] = {
    name: record
    for module in (arrays, blocks, classes, events, messages, requests, settings, shard, sparse_rows, tracks)
    for name, record in vars(module).items()
    if is_dataclass(record) or record is Patch
} | {"sparse": lambda shape, *parts: sparse.csr_array(parts, shape=tuple(shape))}
_COPIED_BYTES, _LENGTH_BYTES = 2**16, 8
_FIELDS = {kind: [field.name for field in fields(kind)] for kind in _MAKERS.values() if is_dataclass(kind)}


def encode(value: Any) -> bytes:
    """The arrays' bytes, then the rest as msgpack, then its length. So each array is copied once."""
    contents: list[Any] = []
    size = 0

    def flatten(each: Any) -> Any:
        nonlocal size
        if not isinstance(each, np.ndarray):
            return _flatten(each)
        contents.append(each.data if each.nbytes > _COPIED_BYTES and each.flags.c_contiguous else each.tobytes())
        size += each.nbytes
        return {None: ["array", each.dtype.str, list(each.shape), size - each.nbytes]}

    rest = msgpack.packb(value, default=flatten, strict_types=True)
    return b"".join([*contents, rest, len(rest).to_bytes(_LENGTH_BYTES)])


def decode(data: bytes) -> Any:
    def restore(mapping: dict[Any, Any]) -> Any:
        if None not in mapping:
            return mapping
        kind, *parts = mapping[None]
        return np.ndarray(parts[1], parts[0], data, parts[2]).copy() if kind == "array" else _MAKERS[kind](*parts)

    rest = memoryview(data)[-_LENGTH_BYTES - int.from_bytes(data[-_LENGTH_BYTES:]) : -_LENGTH_BYTES]
    return msgpack.unpackb(rest, object_hook=restore, strict_map_key=False)


def _flatten(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, tuple) and not isinstance(value, Patch):
        return list(value)
    if isinstance(value, IntEnum):
        return int(value)
    if isinstance(value, sparse.csr_array):
        return {None: ["sparse", list(value.shape), value.data, value.indices, value.indptr]}
    parts = value if isinstance(value, Patch) else [getattr(value, name) for name in _FIELDS[type(value)]]
    return {None: [type(value).__name__, *parts]}
