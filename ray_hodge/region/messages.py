"""Everything that regions and clients say, but for what concerns live targets.

Regions are numbered from 0, and clients have negative addresses. Every message may be lost, delivered twice, or
overtaken: a client repeats a call until it has its reply, and a region asks again for a share that it misses.
"""

import re
import traceback
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Self, TypeAlias

from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.base.errors import InputError
from ray_hodge.region.classifier_specs import ClassifierSpec
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.walking.shard import Method, Shard, Weights
from ray_hodge.walking.sums import Sums
from ray_hodge.walking.walkers import Walkers

JOB_PIECES = 2**32  # a walker's number is its job's place in its `Walk` times this, plus its number in the job
_JOB = re.compile(r"-\d+\.\d+")


class LoadState(IntEnum):
    NOTHING = 0
    SHARD = 1
    WEIGHTS = 2


@dataclass(frozen=True)
class LoadShard:
    """A region's part of a network: from the engine's shelf, or from a client that has not put it there."""

    shard: Shard
    method: Method
    weights: Weights | None


@dataclass(frozen=True)
class Ping:
    """Client to region, for its state."""


@dataclass(frozen=True)
class RegionStatus:
    load_state: int
    rounds: int  # rises while the region's jobs advance
    host: str
    pid: int
    walks: int = 0  # rises whenever the region walks for the client that has asked


@dataclass(frozen=True)
class RegionDied:
    """Engine to client: this region has died, and an empty one is on its way."""

    reason: str


@dataclass(frozen=True)
class Failure:
    """A reply: this job has met a fault that no restart will mend."""

    reason: str
    is_input: bool

    @classmethod
    def of(cls, error: Exception) -> Self:
        is_input = isinstance(error, InputError)
        return cls(str(error) if is_input else "".join(traceback.format_exception(error)), is_input)


@dataclass(frozen=True)
class NotFound:
    """A reply: the region does not have what the call refers to, which must be sent again."""


@dataclass(frozen=True)
class Call:
    number: int  # counts up at each client
    request: Any


@dataclass(frozen=True)
class Reply:
    number: int | str  # of a call; or for a region, of its job or wave
    body: Any


@dataclass(frozen=True)
class Refusal:
    """A reply: the call cannot be served now."""

    reason: str


@dataclass(frozen=True)
class SolveJob:
    """A call to every region, which works on it with its neighbours: to decompose flows, or else to find the basis."""

    flows: Floats | None


@dataclass(frozen=True)
class ClassifyBlock:
    """A call to any one region, to make trips of a block of tracks. Without them, it asks after that block."""

    spec: ClassifierSpec | str  # or its key, if the region is thought to have it
    tracks: Tracks | None
    walks_again: bool = False  # whether the pieces that have no answer are to be sent again


@dataclass(frozen=True)
class FindRingNode:
    """A call for the region's last node before a place on a ring. The reply is its arc length and its f, if any."""

    ring: int
    arc_length: float


@dataclass(frozen=True)
class ForgetJob:
    """Client to region: this job has ended everywhere, so nobody will ask for its shares or its reply."""

    number: int


@dataclass(frozen=True)
class Share:
    """Region to neighbour: its values for one round."""

    job: str
    number: int  # counts up on the link from this sender to this neighbour
    depth: int  # the longest chain of messages that ends with this one
    values: bytes


@dataclass(frozen=True)
class ResendShares:
    """Region to neighbour: send your shares again, from this one on."""

    job: str
    number: int


@dataclass(frozen=True)
class BasisPart:
    """One region's part of the forms."""

    weights: Weights
    steps: int
    residual: float
    # Only for random forms: the ring of each, if they are canonical; and the most that the sum round a simple loop
    # with no hole in it can be.
    rings: Ints | None = None
    error: float = 0.0


@dataclass(frozen=True)
class HodgeParts:
    """One region's part of a decomposition, as (free half-edges, flows)."""

    gradient: Floats
    curl: Floats
    steps: Ints  # (2, flows): for f and for g


@dataclass(frozen=True)
class JobDone:
    """The reply to a job, with what it cost."""

    result: BasisPart | HodgeParts
    depth: int
    messages: int


@dataclass(frozen=True)
class Walk:
    """Region to region: pieces of paths, with their sums so far."""

    jobs: list[tuple[int, int | str]]  # each after the region or the client that gets its answers
    walkers: Walkers
    tip_letters: Ints | None  # to spell words with
    is_new: bool  # they have not begun their sums


@dataclass(frozen=True)
class WalkAnswer:
    """A reply to a walk: the pieces that ended in one region, and where on a ring any are that ended blocked."""

    pieces: Ints
    sums: Sums
    rings: Ints
    arc_lengths: Floats


Message: TypeAlias = (
    LoadShard | Ping | RegionStatus | RegionDied | Call | Reply | ForgetJob | Share | ResendShares | Walk
)
Outbox: TypeAlias = list[tuple[int, Message]]


@dataclass(frozen=True)
class Envelope:
    sender: int
    incarnation: int  # how often the sending region had been started before
    messages: list[Message]


def job_of(client: int, call: int) -> str:
    """The name by which all regions know a call."""
    return f"{client}.{call}"


def caller_of(job: str) -> tuple[int, int]:
    client, call = map(int, job.split("."))
    return client, call


def client_of(asker: int, job: int | str) -> int | None:
    """The client that waits for the answers to a walk. A home's wave has none."""
    if asker < 0:
        return asker
    return caller_of(str(job))[0] if _JOB.fullmatch(str(job)) else None
