"""Getting records to their homes. All that come while a home is busy go in its next message, and share its commit."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np

from ray_hodge.base.arrays import Ints, groups_of, offsets_of
from ray_hodge.base.errors import UnavailableError
from ray_hodge.formats.feeds.decoded import Decoded
from ray_hodge.formats.feeds.reasons import TOO_MANY_TARGETS, WRONG_CLOCK
from ray_hodge.live.futures import Future, spawn
from ray_hodge.live.intake import FAULTS, SOUND, Intake
from ray_hodge.live.links import Link
from ray_hodge.live.receipt import Receipt
from ray_hodge.region.homes.requests import Fixes, Verdict
from ray_hodge.region.homes.spreading import homes_of

MOST_WAITING = 200_000  # fixes in the gateway. More are refused, unless they come alone
_STALL_SECONDS = 0.5
_WAITING, _FAILED = -1, -2
_CURES = {  # of the outcomes from NO_ROOM up
    TOO_MANY_TARGETS: "Raise --max-targets, or lower --expire",
    WRONG_CLOCK: "Its time leaps ahead of its track's and of the server's. Check the sender's clock",
    **FAULTS,
}
_REASONS = list(_CURES)


class _RequestGroup:
    """Requests that were read together. Each is answered as soon as its own fixes have their outcomes."""

    def __init__(self, requests: Sequence[tuple[Decoded, Future[Receipt]]], faults: Ints) -> None:
        self.outcomes = np.where(faults == SOUND, _WAITING, len(Verdict) + faults)
        self.failure: UnavailableError | None = None
        bounds = offsets_of([len(decoded.records) for decoded, _ in requests]).tolist()
        self._open = [
            (decoded.rejected, future, self.outcomes[first:stop])
            for (decoded, future), first, stop in zip(requests, bounds, bounds[1:], strict=False)
        ]

    def answer(self) -> None:
        for rejected, future, outcomes in self._open:
            if (least := outcomes.min(initial=0)) >= 0:
                future.resolve(_receipt(outcomes, rejected))
            elif least == _FAILED and self.failure:
                future.reject(self.failure)
        self._open = [each for each in self._open if not each[1].done()]


def _receipt(outcomes: Ints, undecoded: Counter[str]) -> Receipt:
    accepted, repeated, late, *others = np.bincount(outcomes, minlength=Verdict.NO_ROOM + len(_REASONS)).tolist()
    rejected, problem = undecoded + Counter(dict(zip(_REASONS, others, strict=True))), None
    if any(others):
        reason = _REASONS[outcomes[first := (outcomes >= Verdict.NO_ROOM).argmax()] - Verdict.NO_ROOM]
        problem = f"fix {first + 1}: {reason}. {_CURES[reason]}."
    return Receipt(accepted, repeated, late, dict(rejected), problem)


class Dispatcher:
    """Turns records into fixes, and sends them to their homes in order, with one message out for each home."""

    def __init__(self, intake: Intake, links: Sequence[Link], now: Callable[[], float]) -> None:
        self._intake, self._links = intake, links
        self._requests: list[tuple[Decoded, Future[Receipt]]] = []
        self._queues: list[list[tuple[Fixes, _RequestGroup, Ints]]] = [[] for _ in links]
        self._sending: dict[int, Future[None]] = {}
        self._barriers: list[list[Future[Any]]] = [[] for _ in links]  # see `hold_until`
        self._unread = 0  # records in `_requests`
        self._queued = [0] * len(links)  # fixes in each of `_queues`
        self._now, self._failed = now, now()  # a gateway that has just started was away too
        self._sent_at: dict[int, float] = {}

    def is_stalled(self) -> bool:
        """Whether some sender has been waiting for a while, or has just been refused."""
        now = self._now()
        return now - self._failed < _STALL_SECONDS or any(now - at > _STALL_SECONDS for at in self._sent_at.values())

    def store(self, decoded: Decoded) -> Future[Receipt]:
        future: Future[Receipt] = Future()
        if self._unread and self._unread + len(decoded.records) > MOST_WAITING:
            future.reject(UnavailableError("fixes come faster than they are read"))
        else:
            self._requests.append((decoded, future))
            self._unread += len(decoded.records)
        return future

    def hold_until(self, home: int, visit: Future[Any]) -> None:
        """Send a home no more fixes until a visit has ended, so that none overtakes it."""
        self._barriers[home] = [each for each in self._barriers[home] if not each.done()] + [visit]

    def dispatch(self) -> None:
        """Read the records that have come since the last call, and queue them for their homes."""
        for sending in self._sending.values():
            if sending.done():
                sending.result()
        if not self._requests:
            return
        requests, self._requests, self._unread = self._requests, [], 0
        fixes, faults = self._intake.read(list(chain.from_iterable(each.records for each, _ in requests)))
        batch, sound = _RequestGroup(requests, faults), np.flatnonzero(faults == SOUND)
        homes = homes_of(fixes.names, len(self._links))[fixes.track]
        for home, rows in enumerate(groups_of(homes, len(self._links))):
            if len(rows):
                self._enqueue(home, fixes.take(rows), batch, sound[rows])
        batch.answer()

    def _enqueue(self, home: int, fixes: Fixes, batch: _RequestGroup, rows: Ints) -> None:
        if self._queued[home] and self._queued[home] + len(rows) > MOST_WAITING / len(self._links):
            batch.outcomes[rows], batch.failure = _FAILED, UnavailableError("fixes come faster than they are stored")
            return
        self._queues[home].append((fixes, batch, rows))
        self._queued[home] += len(rows)
        if home not in self._sending or self._sending[home].done():
            self._sending[home] = spawn(self._send(home))

    async def _send(self, home: int) -> None:
        queue, link = self._queues[home], self._links[home]
        while queue:
            while self._barriers[home]:
                with suppress(UnavailableError):
                    await self._barriers[home].pop()
            sent = queue[:]
            storing = link.visit(Fixes.stacked([fixes for fixes, _, _ in sent]))
            self._sent_at[home] = self._now()
            try:
                verdicts, failure = await storing, None
            except UnavailableError as error:  # those behind fail too, so that none overtakes another
                sent, failure, self._failed = queue[:], error, self._now()
                verdicts = np.full(self._queued[home], _FAILED)
            del queue[: len(sent)], self._sent_at[home]
            self._queued[home] -= len(verdicts)
            for (_, batch, rows), first in zip(sent, offsets_of([len(each[2]) for each in sent]), strict=False):
                batch.outcomes[rows], batch.failure = verdicts[first : first + len(rows)], failure or batch.failure
                batch.answer()
