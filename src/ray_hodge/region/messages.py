"""Everything that regions and the client say, and its encoding: msgpack, with arrays as raw bytes.

Every message is safe to deliver twice, and in any order.
"""

from dataclasses import dataclass, fields
from typing import Any, TypeAlias, get_args

import msgpack
import numpy as np
from scipy import sparse

from ray_hodge.arrays import Floats, Ints, Lines
from ray_hodge.region.shard import Boundary, Links, Method, Patch, Shard, Weights
from ray_hodge.region.sums import Sums
from ray_hodge.region.walkers import Walkers

CLIENT = -1


@dataclass(frozen=True)
class Load:
    """Client to region. Without weights, the region solves for them with its neighbours."""

    shard: Shard
    method: Method
    weights: Weights | None


@dataclass(frozen=True)
class Split:
    """Client to region: flows on its half-edges, to decompose with its neighbours."""

    job: int  # counts up from 1, and the last has ended everywhere
    flows: Floats


@dataclass(frozen=True)
class Share:
    """Region to neighbour: its values for one round."""

    sender: int
    number: int  # counts up on the link from this sender to this neighbour
    depth: int  # the longest chain of messages that ends with this one
    values: Any


@dataclass(frozen=True)
class Basis:
    """One region's part of the forms."""

    weights: Weights
    steps: int
    residual: float
    # Only for random forms: the ring of each, if they are canonical; and the most that the sum round a simple loop
    # with no hole in it can be.
    rings: Ints | None = None
    error: float = 0.0


@dataclass(frozen=True)
class Parts:
    """One region's part of a decomposition, as (free half-edges, flows)."""

    gradient: Floats
    curl: Floats
    steps: Ints  # (2, flows): for f and for g


@dataclass(frozen=True)
class Done:
    """Region to client: the result of a job, and what all its jobs have cost. Job 0 is the basis."""

    sender: int
    job: int
    result: Basis | Parts
    depth: int
    messages: int


@dataclass(frozen=True)
class Walk:
    """Client or region to region: pieces of paths, with their sums so far."""

    sender: int
    query: int
    walkers: Walkers
    tip_letters: Ints | None  # to spell words with


@dataclass(frozen=True)
class Answer:
    """Region to client: the pieces that ended here."""

    sender: int
    query: int
    pieces: Ints
    sums: Sums


Message: TypeAlias = Load | Split | Share | Done | Walk | Answer
Outbox: TypeAlias = list[tuple[int, Message]]

_RECORDS = (*get_args(Message), Basis, Boundary, Lines, Links, Method, Parts, Patch, Shard, Sums, Walkers, Weights)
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
