"""What a home remembers of its gateways, in memory only: their presence, their open polls, and their leases."""

import math
from dataclasses import dataclass
from typing import Generic, TypeVar

from ray_hodge.base.timeouts import EVENT_POLL_SECONDS, GATEWAY_ABSENT_SECONDS, RETRY_AFTER_SECONDS

T = TypeVar("T")
LONGEST_STALL = 60  # seconds for which fixes are held longer while senders are being kept waiting
ALONE_SECONDS = 10  # for which they are held longer while no gateway is there, as senders may be finding another


class Presence:
    """Whether a gateway is there, and whether senders can get through. If they cannot, a silence proves nothing."""

    def __init__(self, reorder: float) -> None:
        self._reorder = reorder
        self._last_request = -math.inf
        self._last_stall = -math.inf

    def note_request(self, now: float) -> None:
        if not self.has_gateway(now):
            self.note_stall(now)  # senders may have found nobody
        self._last_request = now

    def note_stall(self, now: float) -> None:
        self._last_stall = now

    def has_gateway(self, now: float) -> bool:
        return now - self._last_request <= GATEWAY_ABSENT_SECONDS

    def silent_since(self, now: float) -> float:
        """Since when a mover must have been silent, for its held fixes to go on."""
        if not self._reorder:
            return now
        if now - self._last_stall < self._reorder + RETRY_AFTER_SECONDS:
            return now - self._reorder - LONGEST_STALL
        if not self.has_gateway(now):
            return now - self._reorder - ALONE_SECONDS
        return now - self._reorder


@dataclass(frozen=True)
class Poll:
    """A gateway's call that waits for events."""

    call: int
    after: int | None  # the last event that it has had. None asks only for the status
    deadline: float


class Polls:
    """The latest poll of each gateway."""

    def __init__(self) -> None:
        self.open: dict[int, Poll] = {}

    def add(self, gateway: int, call: int, after: int | None, now: float) -> None:
        earlier = self.open.get(gateway)
        if not earlier or call >= earlier.call:
            self.open[gateway] = Poll(call, after, now + EVENT_POLL_SECONDS)

    def pop_due(self, last_event: int, now: float) -> dict[int, Poll]:
        """The polls that have events to hear of, or have waited long enough."""
        due = {
            gateway: poll
            for gateway, poll in self.open.items()
            if poll.after is None or poll.after < last_event or poll.deadline <= now
        }
        for gateway in due:
            del self.open[gateway]
        return due


class Leases:
    """Which gateway holds each feed or recipient, and until when."""

    def __init__(self) -> None:
        self._holders: dict[str, tuple[int, float]] = {}

    def acquire(self, name: str, gateway: int, seconds: float, now: float) -> bool:
        holder, until = self._holders.get(name, (gateway, now))
        is_granted = holder == gateway or until <= now
        if is_granted:
            self._holders[name] = gateway, now + seconds
        return is_granted


class RecentReplies(dict[object, T], Generic[T]):
    """The latest replies to requests that must not be carried out twice."""

    def __init__(self, most: int) -> None:
        super().__init__()
        self._most = most

    def remember(self, key: object, reply: T) -> None:
        self.pop(key, None)
        self[key] = reply
        if len(self) > self._most:
            del self[next(iter(self))]
