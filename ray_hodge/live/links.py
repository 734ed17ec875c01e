"""A gateway's requests to the homes, the parts of regions that store movers. Each is answered or fails by its deadline.

Messages may be lost and regions may restart, so a request is sent again until it is answered. A region that does not
know the home answers `NotFound`, and the link then sends the home's setup, from which the region opens it.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

from ray_hodge.base.errors import UnavailableError
from ray_hodge.base.timeouts import HOME_REQUEST_SECONDS
from ray_hodge.client.caller import Caller
from ray_hodge.live.futures import Future
from ray_hodge.live.timers import Timers
from ray_hodge.region.homes.requests import RECENT_EVENTS, CloseHome, HomeReply, HomeRequest, HomeStatus, PollEvents
from ray_hodge.region.homes.settings import HomeSetup
from ray_hodge.region.messages import Call, NotFound, Refusal

BEST_EFFORT_SECONDS = 1.0  # the timeout of a read that can do without a home
_RESEND_SECONDS = 1.0  # of silence, before a request is first sent again
_POLL_RESEND_SECONDS = 1.5  # longer, as a home keeps a poll open while it has no events
_SETUP_INTERVAL_SECONDS = 0.5  # the least time between two resends of a setup


class HomeLink:
    """A gateway's connection to one home, the part of a region that stores some of the movers.

    It sends the home requests, and keeps the home's latest status and events.
    """

    def __init__(
        self,
        caller: Caller,
        timers: Timers,
        region: int,
        setup: HomeSetup,
        max_movers: int,
        on_event: Callable[[], object],
    ) -> None:
        self.region = region
        self.status = HomeStatus(0, 0, 0, {})  # the most advanced that any reply has brought
        self.trouble: str | None = None  # why requests fail, while the gateway counts the home as out of service

        self._caller = caller
        self._timers = timers
        self._max_movers = max_movers
        self._on_event = on_event
        self._open_calls: dict[int, Future[Any]] = {}  # the future of each unanswered request, by its call's number

        # The setup is large, so it goes only with the first message, and when the region says that it lacks it.
        self._setup = setup
        self._needs_setup = True
        self._setup_resent_at = -math.inf

        # The end of the home's log, as rows of a number and an event. It has no gaps, and ends at `_last_polled`.
        self._recent: deque[list[Any]] = deque(maxlen=RECENT_EVENTS)
        self._last_polled: int | None = None  # the number of the home's last event, as the latest poll gave it

    @property
    def is_up(self) -> bool:
        return self._caller.health[self.region].is_up(self._timers.now())

    def request(
        self, body: Any, timeout: float = HOME_REQUEST_SECONDS, resend_after: float = _RESEND_SECONDS
    ) -> Future[Any]:
        """Send a request to a home (a region's store of movers) until it answers, and return the future of the reply.

        The future fails with UnavailableError if the home refuses or the timeout passes. A body of None only refreshes
        `status`.
        """

        def send(call: int) -> None:
            self._send(call, body)

        def on_reply(_region: int, reply: HomeReply | Refusal | NotFound) -> None:
            if isinstance(body, CloseHome):  # for which NotFound is success
                self._end_call(call, HomeReply(self.status, None))
            elif isinstance(reply, NotFound):
                self._resend_with_setup()
            else:
                self._end_call(call, reply)

        call = self._caller.open(send, on_reply, resend_after)
        future = Future[Any]()
        self._open_calls[call] = future

        timed_out = Refusal(_timeout_message(self.region, timeout))
        self._timers.call_later(timeout, lambda: self._end_call(call, timed_out))
        return future

    async def poll_events(self, is_stalled: bool) -> None:
        """Wait a moment for new events, such as trips, and cache them, so that readers who keep up cost no request."""
        erased_before = self.status.counts.get("erased")
        poll = PollEvents(self._last_polled, is_stalled)
        last_event, rows = await self.request(poll, resend_after=_POLL_RESEND_SECONDS)

        self._recent.extend(rows)
        has_gap = last_event - len(rows) != self._last_polled
        may_hold_erased = erased_before != self.status.counts.get("erased")
        if has_gap or may_hold_erased:
            self._recent.clear()

        has_news = last_event != self._last_polled
        self._last_polled = last_event
        if has_news:
            self._on_event()

    def recent_events(self, after: int) -> list[list[Any]]:
        """The cached rows of a home's event log after an event's number; or none, if they do not reach that far."""
        last_before_kept = (self._last_polled or 0) - len(self._recent)
        if after < last_before_kept:
            return []
        return list(islice(self._recent, after - last_before_kept, None))

    def _send(self, call: int, body: Any) -> None:
        """Send one copy of a request to a home (a store of movers), with its setup if its region needs that."""
        setup = self._setup if self._needs_setup else None
        self._needs_setup = False
        request = HomeRequest(
            self._setup.name,
            self._setup.claim_id,
            setup,
            body,
            self.status.progress,
            self._max_movers,
            time.time(),
        )
        self._caller.port.send(self.region, Call(call, request))

    def _resend_with_setup(self) -> None:
        """Resend all open requests to a region that lacks their home (store of movers), with the setup to open it.

        Nothing is sent if that has just been done.
        """
        if self._timers.now() - self._setup_resent_at < _SETUP_INTERVAL_SECONDS:
            return
        self._needs_setup = True
        self._setup_resent_at = self._timers.now()
        for call in self._open_calls:
            self._caller.repeat(call)

    def _end_call(self, call: int, reply: HomeReply | Refusal) -> None:
        """Give a pending request its reply or refusal, and note the status in a reply, unless it has ended already."""
        future = self._open_calls.pop(call, None)
        if not future:
            return
        self._caller.close(call)
        if isinstance(reply, Refusal):
            future.reject(UnavailableError(reply.reason))
            return

        if reply.status.counts.get("erased", 0) > self.status.counts.get("erased", 0):
            self._recent.clear()  # the erased mover's events may be among them
        if reply.status.progress >= self.status.progress:  # replies may come out of order
            self.status = reply.status
        future.resolve(reply.body)


def ask_region(caller: Caller, timers: Timers, region: int, body: Any) -> Future[Any]:
    """Send a request to a region's actor, not to a home (store of movers) in it, and return the future of the reply."""
    future = Future[Any]()

    def send(call: int) -> None:
        caller.port.send(region, Call(call, body))

    def give_up() -> None:
        future.reject(UnavailableError(_timeout_message(region, HOME_REQUEST_SECONDS)))

    call = caller.open(send, lambda _region, reply: future.resolve(reply))
    future.add_done_callback(lambda _: caller.close(call))
    timers.call_later(HOME_REQUEST_SECONDS, give_up)
    return future


async def best_effort_read(links: Sequence[HomeLink], body: Any) -> dict[int, Any]:
    """Ask every home (store of movers) that is up, for a read that can do without some. Returns the prompt replies.

    They are keyed by the home's number.
    """
    futures = {home: link.request(body, BEST_EFFORT_SECONDS) for home, link in enumerate(links) if link.is_up}
    return await successful_replies(futures)


async def successful_replies(futures: dict[int, Future[Any]]) -> dict[int, Any]:
    """Await requests to several homes (stores of movers), and return the replies by home, leaving out failures."""
    replies = {}
    for home, future in futures.items():
        with suppress(UnavailableError):
            replies[home] = await future
    return replies


def _timeout_message(region: int, seconds: float) -> str:
    return f"region {region} has not answered for {seconds:g} s"
