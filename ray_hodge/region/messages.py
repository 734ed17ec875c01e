"""Everything that regions and clients say, but for what concerns live targets.

Regions are numbered from 0, and clients have negative addresses. Every message may be lost, delivered twice, or
overtaken: a client repeats a call until it has its reply, and a region asks again for a share that it misses.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, TypeAlias

from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.walking.shard import Method, Shard, Weights
from ray_hodge.walking.sums import Sums
from ray_hodge.walking.walkers import Walkers


class Holding(IntEnum):
    NOTHING = 0
    SHARD = 1
    WEIGHTS = 2


@dataclass(frozen=True)
class Load:
    """Client to a region that holds less than it should."""

    shard: Shard
    method: Method
    weights: Weights | None


@dataclass(frozen=True)
class Probe:
    """Client to region, for its state."""


@dataclass(frozen=True)
class State:
    holding: int
    rounds: int  # rises while the region's jobs advance
    host: str
    pid: int


@dataclass(frozen=True)
class Gone:
    """Engine to client: this region has died, and an empty one is on its way."""

    reason: str


@dataclass(frozen=True)
class Failure:
    """A region tells a client of a fault that no restart will mend."""

    reason: str


@dataclass(frozen=True)
class Call:
    number: int  # counts up at each client
    request: Any


@dataclass(frozen=True)
class Reply:
    number: int | str  # of a call, or of a home's wave
    body: Any


@dataclass(frozen=True)
class Refusal:
    """A reply: the call cannot be served now."""

    reason: str


@dataclass(frozen=True)
class Job:
    """A call to every region, which works on it with its neighbours: to decompose flows, or else to find the basis."""

    flows: Floats | None


@dataclass(frozen=True)
class Forget:
    """Client to region: this job has ended everywhere, so nobody will ask for its shares."""

    number: int


@dataclass(frozen=True)
class Share:
    """Region to neighbour: its values for one round."""

    job: str
    number: int  # counts up on the link from this sender to this neighbour
    depth: int  # the longest chain of messages that ends with this one
    values: bytes


@dataclass(frozen=True)
class Missing:
    """Region to neighbour: send your shares again, from this one on."""

    job: str
    number: int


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
    """The reply to a job, with what it cost."""

    result: Basis | Parts
    depth: int
    messages: int


@dataclass(frozen=True)
class Walk:
    """Client or region to region: pieces of paths, with their sums so far."""

    asker: int  # gets the answers: a client, or the region of a home
    number: int | str
    walkers: Walkers
    tip_letters: Ints | None  # to spell words with


@dataclass(frozen=True)
class Answer:
    """A reply to a walk: the pieces that ended in one region, and where on a ring any are that ended blocked."""

    pieces: Ints
    sums: Sums
    rings: Ints
    arc_lengths: Floats


Message: TypeAlias = Load | Probe | State | Gone | Failure | Call | Reply | Forget | Share | Missing | Walk
Outbox: TypeAlias = list[tuple[int, Message]]


@dataclass(frozen=True)
class Envelope:
    sender: int
    incarnation: int  # how often the sending region had been started before
    messages: list[Message]
