"""A gateway's link to each home: visits that end in a reply or an error, by a deadline."""

import heapq
import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import count, islice
from typing import Any

from ray_hodge.base.errors import UnavailableError
from ray_hodge.base.timeouts import HOME_REQUEST_SECONDS
from ray_hodge.client.caller import Caller
from ray_hodge.live.futures import Future
from ray_hodge.region.homes.requests import RECENT_EVENTS, CloseHome, HomeReply, HomeRequest, HomeStatus, PollEvents
from ray_hodge.region.homes.settings import Setup
from ray_hodge.region.messages import Call, NotFound, Refusal

BEST_EFFORT_SECONDS = 1.0  # for an answer that can do without a home
_SETUP_SECONDS = 0.5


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


def ask_region(caller: Caller, timers: Timers, region: int, request: Any) -> Future[Any]:
    """Ask a region itself, and not a home in it."""
    future = Future[Any]()
    call = caller.open(lambda n: caller.port.send(region, Call(n, request)), lambda _, body: future.resolve(body))
    future.add_done_callback(lambda _: caller.close(call))
    timers.after(HOME_REQUEST_SECONDS, lambda: future.reject(UnavailableError(_silence(region, HOME_REQUEST_SECONDS))))
    return future


async def best_effort_read(links: Sequence["Link"], request: Any) -> dict[int, Any]:
    """The replies of those homes that give one at once, by home."""
    visits = {home: link.visit(request, BEST_EFFORT_SECONDS) for home, link in enumerate(links) if link.is_up}
    return await answered(visits)


async def answered(visits: dict[int, Future[Any]]) -> dict[int, Any]:
    replies = {}
    for home, visit in visits.items():
        with suppress(UnavailableError):
            replies[home] = await visit
    return replies


def _silence(region: int, seconds: float) -> str:
    return f"region {region} has not answered for {seconds:g} s"


class Link:
    """Sends visits to one home, and keeps its latest status and events."""

    def __init__(
        self,
        caller: Caller,
        timers: Timers,
        region: int,
        setup: Setup,
        most_movers: int,
        on_event: Callable[[], object],
    ) -> None:
        self.region, self.status = region, HomeStatus(0, 0, 0, {})
        self.trouble: str | None = None  # why visits fail
        self._caller, self._timers, self._setup, self._on_event = caller, timers, setup, on_event
        self._most_movers = most_movers
        self._futures: dict[int, Future[Any]] = {}
        self._recent: deque[list[Any]] = deque(maxlen=RECENT_EVENTS)
        self._noted: int | None = None  # the last event that has come with the news
        self._needs_setup, self._set_up = True, -math.inf  # it is large, so it goes only when a region lacks it

    @property
    def is_up(self) -> bool:
        return self._caller.health[self.region].is_up(self._timers.now())

    def visit(self, request: Any, seconds: float = HOME_REQUEST_SECONDS, patience: float = 1.0) -> Future[Any]:
        """Send a request until it is answered."""

        def send(call: int) -> None:
            setup, self._needs_setup = self._setup if self._needs_setup else None, False
            visit = HomeRequest(
                self._setup.name,
                self._setup.claim_id,
                setup,
                request,
                self.status.progress,
                self._most_movers,
                time.time(),
            )
            self._caller.port.send(self.region, Call(call, visit))

        def hear(_: int, reply: HomeReply | Refusal | NotFound) -> None:
            if isinstance(request, CloseHome):
                self._end(call, HomeReply(self.status, None))
            elif not isinstance(reply, NotFound):
                self._end(call, reply)
            elif self._timers.now() - self._set_up >= _SETUP_SECONDS:
                self._needs_setup, self._set_up = True, self._timers.now()
                for each in self._futures:
                    self._caller.repeat(each)

        call = self._caller.open(send, hear, patience)
        future = self._futures[call] = Future[Any]()
        silence = Refusal(_silence(self.region, seconds))
        self._timers.after(seconds, lambda: self._end(call, silence))
        return future

    async def poll_events(self, is_stalled: bool) -> None:
        """Wait for the home's next events, or for a moment. They are kept, so readers who keep up cost no visit."""
        erased = self.status.counts.get("erased")
        last, events = await self.visit(PollEvents(self._noted, is_stalled), patience=1.5)
        self._recent.extend(events)
        if last - len(events) != self._noted or erased != self.status.counts.get("erased"):
            self._recent.clear()
        is_news, self._noted = last != self._noted, last
        if is_news:
            self._on_event()

    def recent_events(self, after: int) -> list[list[Any]]:
        """The kept events that follow one; or none, if they do not reach back that far."""
        skipped = after - ((self._noted or 0) - len(self._recent))
        return list(islice(self._recent, skipped, None)) if skipped >= 0 else []

    def _end(self, call: int, reply: HomeReply | Refusal) -> None:
        if not (future := self._futures.pop(call, None)):
            return
        self._caller.close(call)
        if isinstance(reply, Refusal):
            future.reject(UnavailableError(reply.reason))
            return
        if reply.status.counts.get("erased", 0) > self.status.counts.get("erased", 0):
            self._recent.clear()
        if reply.status.progress >= self.status.progress:
            self.status = reply.status
        future.resolve(reply.body)
