"""Getting many senders' fixes to the homes (parts of regions) that store them, in order and in few messages.

A sender's request may hold fixes for many homes, and a home gets fixes from many requests. So fixes are regrouped:

1. `Dispatcher.store` only notes a request. At the gateway's next step, all the requests that have come are read as one
   *group*, and the group's sound fixes are split by home.
2. Each home has a queue, and at most one message on its way. All fixes that come meanwhile go in its next message, and
   share that message's commit. So messages grow with the load, and no fix overtakes another.

For example:

    request A: bus 1, bus 2        message to home 0: bus 1 (of A), bus 3 (of B)
    request B: bus 3               message to home 1: bus 2 (of A)

A group has an *outcome* for each of its records, which the homes' verdicts fill in. A request is answered as soon as
its own records have theirs, so B above does not wait for home 1. If a home fails, the request fails, though other homes
may have stored their part of it. That is safe, as fixes that are sent again are known as repeats.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ray_hodge.base.arrays import Ints, groups_of, offsets_of
from ray_hodge.base.errors import UnavailableError
from ray_hodge.formats.feeds.decoded import Decoded
from ray_hodge.formats.feeds.reasons import TOO_MANY_TARGETS, WRONG_CLOCK
from ray_hodge.live.futures import Future, spawn
from ray_hodge.live.intake import FAULTS, NO_FAULT, Intake
from ray_hodge.live.links import HomeLink
from ray_hodge.live.receipt import Receipt
from ray_hodge.region.homes.requests import Fixes, Verdict
from ray_hodge.region.homes.spreading import homes_of

# The most records that may wait to be read, and the most fixes in all homes' queues. More are refused, unless they come
# alone.
MAX_WAITING = 200_000

# A message that is on its way for longer than this is a stall, and so is this time after one has failed.
_STALL_SECONDS = 0.5

# A record's outcome is one of these two, or a home's `Verdict`, or `len(Verdict)` plus the number of one of `FAULTS`.
_FAILED = -2
_WAITING = -1

# The outcomes from this one up reject their record. Their reasons follow in the same order, each with its cure.
_FIRST_REJECTION = Verdict.NO_ROOM
_CURES = {
    TOO_MANY_TARGETS: "Raise --max-targets, or lower --expire",
    WRONG_CLOCK: "Its time leaps ahead of its track's and of the server's. Check the sender's clock",
    **FAULTS,
}
_REASONS = list(_CURES)


class _Request(NamedTuple):
    """The records that a sender wants stored, and the future of its receipt."""

    decoded: Decoded
    receipt: Future[Receipt]


class _UnansweredRequest(NamedTuple):
    """A sender's request to store fixes, which has been read and waits to hear whether each was stored or rejected."""

    undecoded: Counter[str]  # by reason: the messages that were rejected before they became records
    receipt: Future[Receipt]
    outcomes: Ints  # a view of its group's outcomes


class _RequestGroup:
    """Several senders' requests to store fixes, which were read as one batch.

    Each is answered as soon as its own records have their outcomes.
    """

    def __init__(self, requests: Sequence[_Request], faults: Ints) -> None:
        # One for each record of the requests, in their order. It is written in place, as the requests have views of it.
        self.outcomes = np.where(faults == NO_FAULT, _WAITING, len(Verdict) + faults)
        self.failure: UnavailableError | None = None  # the latest reason why an outcome is _FAILED

        bounds = offsets_of([len(request.decoded.records) for request in requests]).tolist()
        self._unanswered = [
            _UnansweredRequest(request.decoded.rejected, request.receipt, self.outcomes[start:stop])
            for request, start, stop in zip(requests, bounds, bounds[1:], strict=False)
        ]

    def answer_finished(self) -> None:
        """Answer each sender whose fixes have all been stored or rejected, and fail each that has a fix that failed."""
        for request in self._unanswered:
            lowest = request.outcomes.min(initial=0)
            if lowest >= 0:
                request.receipt.resolve(_make_receipt(request.outcomes, request.undecoded))
            elif lowest == _FAILED and self.failure:
                request.receipt.reject(self.failure)
        self._unanswered = [request for request in self._unanswered if not request.receipt.done()]


def _make_receipt(outcomes: Ints, undecoded: Counter[str]) -> Receipt:
    """Make a sender's receipt, which counts what became of its fixes and explains the first rejection."""
    counts = np.bincount(outcomes, minlength=_FIRST_REJECTION + len(_REASONS)).tolist()
    accepted, repeated, late, *rejections = counts
    rejected = undecoded + Counter(dict(zip(_REASONS, rejections, strict=True)))

    problem = None
    if any(rejections):
        first = (outcomes >= _FIRST_REJECTION).argmax()
        reason = _REASONS[outcomes[first] - _FIRST_REJECTION]
        problem = f"fix {first + 1}: {reason}. {_CURES[reason]}."
    return Receipt(accepted, repeated, late, dict(rejected), problem)


class _QueuedFixes(NamedTuple):
    """Fixes from one group of senders' requests, waiting to go to the home (part of a region) that stores them."""

    fixes: Fixes
    group: _RequestGroup
    rows: Ints  # of the fixes, in the group's outcomes


class _HomeQueue:
    """Queues the fixes that one home (part of a region) is to store, and sends them in order, one message at a time."""

    def __init__(self, link: HomeLink, capacity: float, now: Callable[[], float]) -> None:
        self._link = link
        self._capacity = capacity  # in fixes
        self._now = now

        self._entries: list[_QueuedFixes] = []  # an entry stays until its message has been answered
        self._fix_count = 0  # in all entries
        self._barriers: list[Future[Any]] = []  # replies that must come before the next message goes
        self._sending: Future[None] | None = None  # the latest run of `_send_all`
        self._sent_at: float | None = None  # while a message is on its way
        self._failed_at = now()  # a gateway that has just started was out of its senders' reach too

    def is_stalled(self, now: float) -> bool:
        has_just_failed = now - self._failed_at < _STALL_SECONDS
        is_slow = self._sent_at is not None and now - self._sent_at > _STALL_SECONDS
        return has_just_failed or is_slow

    def hold_until(self, reply: Future[Any]) -> None:
        self._barriers = [barrier for barrier in self._barriers if not barrier.done()]
        self._barriers.append(reply)

    def raise_if_crashed(self) -> None:
        """Raise any unexpected error that has ended the background task that sends fixes to be stored."""
        if self._sending and self._sending.done():
            self._sending.result()

    def add(self, entry: _QueuedFixes) -> None:
        """Queue fixes to be sent to the home that stores them, or mark them as failed if the queue is full."""
        if self._fix_count and self._fix_count + len(entry.rows) > self._capacity:
            entry.group.outcomes[entry.rows] = _FAILED
            entry.group.failure = UnavailableError("fixes come faster than they are stored")
            return

        self._entries.append(entry)
        self._fix_count += len(entry.rows)
        if not self._sending or self._sending.done():
            self._sending = spawn(self._send_all())

    async def _send_all(self) -> None:
        while self._entries:
            while self._barriers:
                with suppress(UnavailableError):
                    await self._barriers.pop()
            await self._send_message()

    async def _send_message(self) -> None:
        """Send all queued fixes in one message to the home that stores them, and tell their senders the outcomes."""
        entries = self._entries.copy()
        reply = self._link.request(Fixes.stacked([entry.fixes for entry in entries]))
        self._sent_at = self._now()

        failure = None
        try:
            outcomes = await reply
        except UnavailableError as error:
            # The fixes that were queued meanwhile fail too, so that they do not overtake the ones that were sent.
            entries = self._entries.copy()
            outcomes = np.full(self._fix_count, _FAILED)
            failure = error
            self._failed_at = self._now()

        del self._entries[: len(entries)]
        self._fix_count -= len(outcomes)
        self._sent_at = None

        starts = offsets_of([len(entry.rows) for entry in entries])
        for entry, start in zip(entries, starts, strict=False):
            entry.group.outcomes[entry.rows] = outcomes[start : start + len(entry.rows)]
            if failure:
                entry.group.failure = failure
            entry.group.answer_finished()


class Dispatcher:
    """Turns senders' records into fixes, and sends each in order to its home, where a region stores its mover."""

    def __init__(self, intake: Intake, links: Sequence[HomeLink], now: Callable[[], float]) -> None:
        self._intake = intake
        self._now = now
        self._queues = [_HomeQueue(link, MAX_WAITING / len(links), now) for link in links]
        self._unread: list[_Request] = []  # since the last `dispatch`
        self._unread_records = 0  # in those requests

    def is_stalled(self) -> bool:
        """Whether the storing of fixes is held up: a sender has waited for a while, or an attempt has just failed."""
        now = self._now()
        return any(queue.is_stalled(now) for queue in self._queues)

    def store(self, decoded: Decoded) -> Future[Receipt]:
        """Accept a sender's fixes to be stored at the next `dispatch`, and return the future of their receipt."""
        receipt: Future[Receipt] = Future()
        if self._unread_records and self._unread_records + len(decoded.records) > MAX_WAITING:
            receipt.reject(UnavailableError("fixes come faster than they are read"))
        else:
            self._unread.append(_Request(decoded, receipt))
            self._unread_records += len(decoded.records)
        return receipt

    def hold_until(self, home: int, reply: Future[Any]) -> None:
        """Hold back fixes from the home that stores them until another request to it has ended.

        Thus no fix overtakes that request.
        """
        self._queues[home].hold_until(reply)

    def dispatch(self) -> None:
        """Convert the records that senders have sent since the last call into fixes, and queue those to be stored."""
        for queue in self._queues:
            queue.raise_if_crashed()
        if not self._unread:
            return

        requests = self._unread
        self._unread = []
        self._unread_records = 0

        records = list(chain.from_iterable(request.decoded.records for request in requests))
        fixes, faults = self._intake.read(records)
        group = _RequestGroup(requests, faults)

        record_of_fix = np.flatnonzero(faults == NO_FAULT)
        home_of_fix = homes_of(fixes.names, len(self._queues))[fixes.track]
        for home, rows in enumerate(groups_of(home_of_fix, len(self._queues))):
            if len(rows):
                self._queues[home].add(_QueuedFixes(fixes.take(rows), group, record_of_fix[rows]))
        group.answer_finished()
