"""Messages as bytes: msgpack, with arrays raw. Only the records that these modules name can be decoded."""

from dataclasses import fields, is_dataclass
from enum import IntEnum
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ray_hodge.base import arrays, sparse_rows
from ray_hodge.region import messages
from ray_hodge.region.homes import visits
from ray_hodge.trips import blocks, classes, tracks
from ray_hodge.walking import shard
from ray_hodge.walking.shard import Patch

_MAKERS: dict[str, Any] = {
    name: record
    for module in (arrays, blocks, classes, messages, shard, sparse_rows, tracks, visits)
    for name, record in vars(module).items()
    if is_dataclass(record) or record is Patch
} | {
    "array": lambda dtype, shape, data: np.frombuffer(data, dtype).reshape(shape).copy(),
    "sparse": lambda shape, *parts: sparse.csr_array(parts, shape=tuple(shape)),
}
_COPIED_BYTES = 2**16
_FIELDS = {kind: [field.name for field in fields(kind)] for kind in _MAKERS.values() if is_dataclass(kind)}


def encode(value: Any) -> bytes:
    return msgpack.packb(value, default=_flatten, strict_types=True)


def decode(data: bytes) -> Any:
    return msgpack.unpackb(data, object_hook=_restore, strict_map_key=False)


def _flatten(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, tuple) and not isinstance(value, Patch):
        return list(value)
    if isinstance(value, IntEnum):
        return int(value)
    if isinstance(value, np.ndarray):
        return {None: ["array", value.dtype.str, list(value.shape), _raw(value)]}
    if isinstance(value, sparse.csr_array):
        return {None: ["sparse", list(value.shape), value.data, value.indices, value.indptr]}
    parts = value if isinstance(value, Patch) else [getattr(value, name) for name in _FIELDS[type(value)]]
    return {None: [type(value).__name__, *parts]}


def _raw(array: NDArray[Any]) -> bytes | memoryview:
    return array.data.cast("B") if array.nbytes > _COPIED_BYTES and array.flags.c_contiguous else array.tobytes()


def _restore(mapping: dict[Any, Any]) -> Any:
    if None not in mapping:
        return mapping
    kind, *parts = mapping[None]
    return _MAKERS[kind](*parts)
