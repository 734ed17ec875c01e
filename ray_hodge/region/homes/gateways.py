"""What a store of live tracks (a home) remembers of the gateways that bring it fixes, in memory only.

That is whether any is there, their open polls for events, and their leases on feeds and on recipients of alerts.
"""

import math
from dataclasses import dataclass
from typing import Generic, TypeVar

from ray_hodge.base.timeouts import EVENT_POLL_SECONDS, GATEWAY_ABSENT_SECONDS, RETRY_AFTER_SECONDS

T = TypeVar("T")

# The extra seconds for which fixes are held while senders are being kept waiting.
LONGEST_STALL = 60

# The extra seconds for which fixes are held while no gateway is there, as senders may be finding another.
ALONE_SECONDS = 10


class Presence:
    """Tracks whether senders can reach a home, so that an outage is not mistaken for their movers' silence.

    A home releases a mover's held fixes once it has been silent for --reorder seconds. But a silence proves nothing
    while no gateway is there, or during a stall, in which a gateway keeps its senders waiting.
    """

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
        """Return the cut-off for silence: a mover that was last heard by this time has its held fixes released."""
        if not self._reorder:
            return now

        has_stalled_lately = now - self._last_stall < self._reorder + RETRY_AFTER_SECONDS
        if has_stalled_lately:
            return now - self._reorder - LONGEST_STALL
        if not self.has_gateway(now):
            return now - self._reorder - ALONE_SECONDS
        return now - self._reorder


@dataclass(frozen=True)
class Poll:
    """A gateway's long poll for new trips and alerts, which is answered when there are some or its deadline passes."""

    call: int
    after: int | None  # the number of the last event that the gateway has had. None asks only for the status
    deadline: float


class Polls:
    """The gateways' long polls that wait for new trips and alerts, at most one for each gateway."""

    def __init__(self) -> None:
        self.open: dict[int, Poll] = {}  # by gateway

    def add(self, gateway: int, call: int, after: int | None, now: float) -> None:
        """Keep a gateway's poll for events open, unless a later poll of that gateway is open already."""
        earlier = self.open.get(gateway)
        if not earlier or call >= earlier.call:
            self.open[gateway] = Poll(call, after, now + EVENT_POLL_SECONDS)

    def pop_due(self, last_event: int, now: float) -> dict[int, Poll]:
        """Remove and return the polls to answer: those with new events, past their deadline, or only for the status."""
        due = {
            gateway: poll
            for gateway, poll in self.open.items()
            if poll.after is None or poll.after < last_event or poll.deadline <= now
        }
        for gateway in due:
            del self.open[gateway]
        return due


class Leases:
    """Grants each feed, and each recipient of alerts, to one gateway at a time for a limited time."""

    def __init__(self) -> None:
        self._holders: dict[str, tuple[int, float]] = {}  # by name: the gateway, and the end of its lease

    def acquire(self, name: str, gateway: int, seconds: float, now: float) -> bool:
        """Grant or renew a gateway's lease unless another gateway still holds it, and say whether it was granted."""
        holder, until = self._holders.get(name, (gateway, now))
        is_granted = holder == gateway or until <= now
        if is_granted:
            self._holders[name] = gateway, now + seconds
        return is_granted


class RecentReplies(dict[object, T], Generic[T]):
    """A bounded cache of replies, by which a repeated request is answered without being carried out twice."""

    def __init__(self, capacity: int) -> None:
        super().__init__()
        self._capacity = capacity

    def remember(self, key: object, reply: T) -> None:
        """Keep a reply as the newest in the cache, and drop the oldest if there are too many."""
        self.pop(key, None)
        self[key] = reply
        if len(self) > self._capacity:
            oldest_key = next(iter(self))
            del self[oldest_key]
