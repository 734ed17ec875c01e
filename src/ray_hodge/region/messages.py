"""Everything that regions and the client say, and its encoding: msgpack, with arrays as raw bytes.

Every message is safe to deliver twice, and in any order.
"""

from dataclasses import dataclass, fields
from typing import Any, TypeAlias

import msgpack
import numpy as np
from scipy import sparse

from ray_hodge.arrays import Floats, Ints, Lines
from ray_hodge.region.shard import Patch, Shard
from ray_hodge.region.walkers import Sums, Walkers

CLIENT = -1


@dataclass(frozen=True)
class Load:
    """Client to region. Without potentials, the region solves for them with its neighbours."""

    shard: Shard
    potentials: Floats | None


@dataclass(frozen=True)
class Share:
    """Region to neighbour: its values for one round."""

    sender: int
    number: int  # counts up on the link from this sender to this neighbour
    depth: int  # the longest chain of messages that ends with this one
    values: Any


@dataclass(frozen=True)
class Solved:
    """Region to client: its part of the forms, to be stored, and what they cost."""

    sender: int
    potentials: Floats
    steps: int
    residual: float
    depth: int
    messages: int


@dataclass(frozen=True)
class Walk:
    """Client or region to region: pieces of paths, with their sums so far."""

    sender: int
    query: int
    walkers: Walkers


@dataclass(frozen=True)
class Answer:
    """Region to client: the pieces that ended here."""

    sender: int
    query: int
    pieces: Ints
    sums: Sums


Message: TypeAlias = Load | Share | Solved | Walk | Answer
Outbox: TypeAlias = list[tuple[int, Message]]

_RECORDS = (Load, Share, Solved, Walk, Answer, Shard, Patch, Walkers, Sums, Lines)
_MAKERS: dict[str, Any] = {record.__name__: record for record in _RECORDS} | {
    "array": lambda dtype, shape, data: np.frombuffer(data, dtype).reshape(shape).copy(),
    "sparse": lambda shape, *arrays: sparse.csr_array(arrays, shape=tuple(shape)),
}
_TAG = "!"


def encode(message: Message) -> bytes:
    return msgpack.packb(message, default=_flatten, strict_types=True)


def decode(data: bytes) -> Message:
    return msgpack.unpackb(data, object_hook=_restore, strict_map_key=False)


def _flatten(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        return {_TAG: ["array", value.dtype.str, list(value.shape), value.tobytes()]}
    if isinstance(value, sparse.csr_array):
        return {_TAG: ["sparse", list(value.shape), value.data, value.indices, value.indptr]}
    parts = value if isinstance(value, Patch) else [getattr(value, field.name) for field in fields(value)]
    return {_TAG: [type(value).__name__, *parts]}


def _restore(mapping: dict[Any, Any]) -> Any:
    if _TAG not in mapping:
        return mapping
    kind, *parts = mapping[_TAG]
    return _MAKERS[kind](*parts)
