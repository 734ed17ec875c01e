"""The messages that regions and clients send each other, other than the requests about live movers.

Regions are numbered from 0, and clients have negative addresses. Every message may be lost, delivered twice, or
overtaken: a client repeats a call until it has its reply, and a region asks again for a share that it misses.

The codec writes a record as its class's name and its fields in order. It can decode the records that are imported here.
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

# A walker's number is JOB_PIECES times the index of its job in `Walk.jobs`, plus the number of its piece in that job.
JOB_PIECES = 2**32

_JOB_NAME = re.compile(r"-\d+\.\d+")  # as `job_of` makes it


class LoadState(IntEnum):
    """How much of its data a region holds: nothing, its shard of the mesh, or the solved weights as well."""

    NOTHING = 0
    SHARD = 1
    WEIGHTS = 2


@dataclass(frozen=True)
class LoadShard:
    """A message that gives a region its part of the mesh. It comes from a client, or from storage after a restart."""

    shard: Shard
    method: Method
    weights: Weights | None


@dataclass(frozen=True)
class Ping:
    """A client's request that a region report its status."""


@dataclass(frozen=True)
class RegionStatus:
    """A region's report to a client of what it holds, where it runs, and whether its work is advancing."""

    load_state: int  # a LoadState
    rounds: int  # rises while the region's solves advance
    host: str
    pid: int
    walks: int = 0  # rises whenever the region walks for the client that has asked


@dataclass(frozen=True)
class RegionDied:
    """The engine's notice to a client that a region has died, and that an empty one is being started in its place."""

    reason: str


@dataclass(frozen=True)
class Failure:
    """A reply that says that a job has met an error which no restart will mend."""

    reason: str
    is_input: bool  # whether the user's input is at fault

    @classmethod
    def of(cls, error: Exception) -> Self:
        """Describe an exception for a client: by its message if the input is at fault, or else by its traceback."""
        if isinstance(error, InputError):
            return cls(str(error), is_input=True)
        return cls("".join(traceback.format_exception(error)), is_input=False)


@dataclass(frozen=True)
class NotFound:
    """A reply that says that the region does not have what a call refers to, so that the client must send it again."""


@dataclass(frozen=True)
class Call:
    """A client's numbered request to a region, which the client repeats until it has the reply."""

    number: int  # counts up at each client
    request: Any


@dataclass(frozen=True)
class Reply:
    """A region's answer to a request from a client or a region, with the number or the name of that request."""

    number: int | str  # the number of a client's call; or if a region has asked, the name of its job or wave
    body: Any


@dataclass(frozen=True)
class Refusal:
    """A reply that says that a region cannot serve a call at present, and why."""

    reason: str


@dataclass(frozen=True)
class SolveJob:
    """A request to every region to solve with its neighbours: to decompose flows, or else to find the edge weights."""

    flows: Floats | None  # on the region's free half-edges


@dataclass(frozen=True)
class ClassifyBlock:
    """A request to any region to make trips of a block of tracks. With no tracks, it asks about one sent before."""

    spec: ClassifierSpec | str  # or its key, if the region is thought to have it
    tracks: Tracks | None
    walks_again: bool = False  # whether the pieces that have no answer are to be sent again


@dataclass(frozen=True)
class FindRingNode:
    """A request for a region's last mesh node before some distance along a boundary loop (ring) of the mesh.

    The reply is the node's own arc length and its potentials f, or None if the region has no such node.
    """

    ring: int
    arc_length: float


@dataclass(frozen=True)
class ForgetJob:
    """A client's notice that a job has ended everywhere, so that a region may drop the messages and reply it keeps."""

    number: int  # of the call


@dataclass(frozen=True)
class Share:
    """The intermediate values that a region sends to a neighbour in one round of their joint linear solve."""

    job: str
    number: int  # counts up on the link from this sender to this neighbour
    depth: int  # the longest chain of messages that ends with this one
    values: bytes  # encoded


@dataclass(frozen=True)
class ResendShares:
    """A region's request that a neighbour resend the solver values that it has missed, from a given message on."""

    job: str
    number: int


@dataclass(frozen=True)
class BasisPart:
    """One region's part of the solved edge weights (harmonic forms), with the solver's steps and its residual."""

    weights: Weights
    steps: int
    residual: float

    # These two are only for random forms.
    rings: Ints | None = None  # the ring that each form goes round, if they are canonical
    error: float = 0.0  # the most that a form can sum to round a simple loop with no hole in it


@dataclass(frozen=True)
class HodgeParts:
    """The gradient part and the curl part of some flows, in one region or in all, as (free half-edges, flows)."""

    gradient: Floats
    curl: Floats
    steps: Ints  # (2, flows): the solver's steps for the gradient and for the curl


@dataclass(frozen=True)
class JobDone:
    """A region's reply when its part of a solve has ended, with the result and what it cost in messages."""

    result: BasisPart | HodgeParts
    depth: int  # the longest chain of messages that led to the result
    messages: int  # the shares that this region sent


@dataclass(frozen=True)
class Walk:
    """A message that hands a region pieces of paths, for it to add the weights of its edges to their sums so far."""

    jobs: list[tuple[int, int | str]]  # pairs of an asker, to whom the answers go, and the asker's job
    walkers: Walkers
    tip_letters: Ints | None  # given if the walkers are to spell words
    is_new: bool  # whether the walkers have yet to begin their sums


@dataclass(frozen=True)
class WalkAnswer:
    """The finished sums of edge weights along some pieces of paths, which go back to whoever asked for them."""

    pieces: Ints
    sums: Sums
    rings: Ints  # for a piece that ended inside an obstacle, the ring by which it went in; or else FREE
    arc_lengths: Floats  # how far along that ring


Message: TypeAlias = (
    LoadShard | Ping | RegionStatus | RegionDied | Call | Reply | ForgetJob | Share | ResendShares | Walk
)
Outbox: TypeAlias = list[tuple[int, Message]]  # messages to send, each after its receiver's address


@dataclass(frozen=True)
class Envelope:
    """Messages that travel together from one sender to one receiver."""

    sender: int
    incarnation: int  # how often the sending region had been started before
    messages: list[Message]


def job_of(client: int, call: int) -> str:
    """Make the name by which all regions know the job of a client's call."""
    return f"{client}.{call}"


def caller_of(job: str) -> tuple[int, int]:
    """Read the address of the client and the number of its call from a job's name."""
    client, call = map(int, job.split("."))
    return client, call


def client_of(asker: int, job: int | str) -> int | None:
    """Find the client that waits for some sums along paths, directly or through a block of tracks.

    Sums for live movers, which a home asks for in a wave, have no client.
    """
    if asker < 0:
        return asker
    if not _JOB_NAME.fullmatch(str(job)):
        return None
    client, _ = caller_of(str(job))
    return client
