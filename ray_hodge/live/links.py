"""A gateway's link to each home: visits that end in a reply or an error, by a deadline."""

import heapq
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count, islice
from typing import Any

from ray_hodge.base.errors import UnavailableError
from ray_hodge.client.caller import Caller
from ray_hodge.live.futures import Future
from ray_hodge.region.homes.visits import Event, Setup, Status, Visit, Visited
from ray_hodge.region.messages import Call, Refusal

VISIT_SECONDS = 10.0  # long enough for a region to be started again
_LINGER_SECONDS = 0.06
_RECENT_EVENTS = 500


class Timers:
    """Calls that are due at some time, on a clock that may be simulated."""

    def __init__(self, now: Callable[[], float]) -> None:
        self.now, self._order = now, count()
        self._due: list[tuple[float, int, Callable[[], None]]] = []

    def after(self, seconds: float, act: Callable[[], None]) -> None:
        heapq.heappush(self._due, (self.now() + seconds, next(self._order), act))

    def sleep(self, seconds: float) -> Future[None]:
        """A future that resolves after this long. Resolving it sooner ends the sleep."""
        future: Future[None] = Future()
        self.after(seconds, lambda: future.resolve(None))
        return future

    @property
    def seconds_free(self) -> float:
        return max(0.0, self._due[0][0] - self.now()) if self._due else float("inf")

    def fire(self) -> None:
        now = self.now()
        while self._due and self._due[0][0] <= now:
            heapq.heappop(self._due)[2]()


class Link:
    """Sends visits to one home, and keeps its latest status and events."""

    def __init__(
        self, caller: Caller, timers: Timers, region: int, setup: Setup, on_event: Callable[[], object]
    ) -> None:
        self.region, self.status = region, Status(0, 0, 0, {})
        self.trouble: str | None = None  # why the last visit failed
        self._caller, self._timers, self._setup, self._on_event = caller, timers, setup, on_event
        self._futures: dict[int, Future[Any]] = {}
        self._recent: deque[list[Any]] = deque(maxlen=_RECENT_EVENTS)
        self._noted = 0
        self._in_wave, self._boarding = False, Future[None]()

    @property
    def is_up(self) -> bool:
        return self._caller.health[self.region].is_up(self._timers.now())

    def visit(
        self, request: Any, seconds: float = VISIT_SECONDS, patience: float = 1.0, again: Any = None
    ) -> Future[Any]:
        """Send a request until it is answered. After a silence, `again` is sent instead, if it is given."""
        requests, future = [again or request, request], Future[Any]()

        def send(call: int) -> None:
            sent = requests.pop() if requests[1:] else requests[0]
            self._caller.port.send(self.region, Call(call, Visit(self._setup, sent, self.status.progress)))

        call = self._caller.open(send, lambda _, reply: self._end(call, reply), patience)
        self._futures[call] = future
        silence = Refusal(f"region {self.region} has not answered for {seconds:g} s")
        self._timers.after(seconds, lambda: self._end(call, silence))
        return future

    async def next_commit(self) -> None:
        """Wait a moment for the end of a wave that is under way, to share its message and its write to the disk."""
        if self._in_wave:
            self._boarding = self._timers.sleep(_LINGER_SECONDS)
            await self._boarding

    @contextmanager
    def wave(self) -> Iterator[None]:
        self._in_wave = True
        try:
            yield
        finally:
            self._in_wave = False
            self._boarding.resolve(None)

    def note_events(self, before: int, events: list[Event]) -> None:
        """Keep the events that this gateway has just committed, so that readers who keep up cost no visit."""
        if before != self._noted:
            self._recent.clear()
        self._recent.extend([number, event] for number, event in enumerate(events, before + 1))
        self._noted = before + len(events)

    def recent_events(self, after: int) -> list[list[Any]]:
        """The kept events that follow one; or none, if they do not reach back that far."""
        skipped = after - (self._noted - len(self._recent))
        return list(islice(self._recent, skipped, None)) if skipped >= 0 else []

    def _end(self, call: int, reply: Visited | Refusal) -> None:
        if not (future := self._futures.pop(call, None)):
            return
        self._caller.close(call)
        if isinstance(reply, Refusal):
            future.reject(UnavailableError(reply.reason))
            return
        last_event = self.status.last_event
        if reply.status.progress >= self.status.progress:
            self.status = reply.status
        if self.status.last_event > last_event:
            self._on_event()
        future.resolve(reply.body)
