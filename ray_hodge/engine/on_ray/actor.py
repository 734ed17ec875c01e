"""The Ray actor: a thin shell that carries bytes to and from one incarnation of a region."""

import asyncio
import gc
import os
import signal
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import ray
from ray._common.utils import get_or_create_event_loop

from ray_hodge.base.errors import EngineError
from ray_hodge.engine.detector import OTHERS_PATIENCE, WATCHER_PATIENCE, watched_by
from ray_hodge.engine.host import TICK_SECONDS, Host
from ray_hodge.engine.on_ray.actors import Actors, Process
from ray_hodge.engine.on_ray.directory import RayShelf, claim_incarnation
from ray_hodge.engine.on_ray.peer import Peer, Watch
from ray_hodge.journal.states import open_journal
from ray_hodge.region.homes.events import TRIP
from ray_hodge.region.region import Region

POLL_SECONDS = 30
_MOST_ENVELOPES = 1000  # in a client's mailbox. Beyond, the oldest are lost, and their calls are repeated
_MOST_MAILBOXES = 256
_LONGEST_STEP_SECONDS = 3600
_INTRODUCTIONS = 8  # in one pulse
_LINGER_SECONDS = 0.003  # for more walkers to come and go on together. Ray hands over none while a step runs


@dataclass
class _Mailbox:
    envelopes: deque[bytes] = field(default_factory=lambda: deque(maxlen=_MOST_ENVELOPES))
    news: asyncio.Event = field(default_factory=asyncio.Event)


class RegionActor:
    """Feeds a `Host` with messages and ticks, and sends on what it says. Clients collect theirs from mailboxes."""

    def __init__(self, actors: Actors, number: int) -> None:
        incarnation, host = claim_incarnation(actors.identity, number), ray.util.get_node_ip_address()
        opener = partial(open_journal, incarnation=incarnation, host=host)
        region = Region(number, incarnation, (host, os.getpid()), opener)
        self._actors, self._host = actors, Host(region, RayShelf(actors.identity), self._send)
        self._inbox: list[bytes] = []
        self._mailboxes: dict[int, _Mailbox] = {}  # the one that was used last comes last
        self._peers: dict[int, Peer] = {}
        self._watched = watched_by(number, actors.count)
        self._process = ray.get_runtime_context().get_node_id(), os.getpid()
        self._step_began: float | None = None
        self._timer: asyncio.Handle | None = None
        from threadpoolctl import threadpool_limits  # here, as it would change a client's environment

        threadpool_limits(max(1, (os.cpu_count() or 1) // actors.count), "blas")  # its share, if all were on this host
        gc.freeze()
        get_or_create_event_loop().call_soon_threadsafe(self._start)

    async def deliver(self, data: bytes | None) -> None:
        """Take in an envelope. Nobody waits for this, so no cycle can deadlock. Those in one step share a commit."""
        if data:
            self._inbox.append(data)
            if len(self._inbox) == 1:
                asyncio.get_running_loop().call_later(_LINGER_SECONDS * self._host.is_walking, self._step)

    async def collect(self, client: int, data: bytes | None = None) -> list[bytes]:
        """A client's envelopes, as soon as there are any."""
        await self.deliver(data)
        mailbox = self._mailbox(client)
        with suppress(TimeoutError):
            async with asyncio.timeout(POLL_SECONDS):
                await mailbox.news.wait()
        mailbox.news.clear()
        return [mailbox.envelopes.popleft() for _ in range(len(mailbox.envelopes))]

    @ray.method(concurrency_group="pings")  # type: ignore[untyped-decorator]
    async def ping(self) -> Process:
        """Answer on a thread of its own, so also while a step waits. A step that waits for ever ends the process."""
        began = self._step_began
        if began and time.monotonic() - began > _LONGEST_STEP_SECONDS:
            os.kill(os.getpid(), signal.SIGKILL)
        return self._process

    async def totals(self) -> list[tuple[int, int]]:
        """The pending fixes and the trips of each detached home, as last known. It opens none."""
        return [(status.pending, status.counts.get(TRIP, 0)) for status in self._host.homes.statuses.values()]

    async def send_signal(self, number: int) -> None:
        """Send this process a signal for `chaos`, which cannot signal one on another host."""
        os.kill(os.getpid(), number)

    def _start(self) -> None:
        with suppress(EngineError):
            self._actors.check_listed()
        for number in range(self._actors.count):
            if number == self._watched or (self._actors.name and number != self._host.number):
                self._peer(number)
        self._watch = Watch(self._peers_to_pulse)
        self._step()

    def _step(self) -> None:
        deliveries = self._inbox
        self._inbox = []
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(TICK_SECONDS, self._step)
        self._step_began = time.monotonic()
        try:
            self._host.step(deliveries, self._step_began)
        finally:
            self._step_began = None
        if self._host.is_idle:
            self._timer.cancel()

    def _peers_to_pulse(self) -> list[tuple[Peer, bool]]:
        """The peers, each with whether to ping it. One ping opens the way to a stranger, which takes Ray's head."""
        peers = list(self._peers.items())
        strangers = [number for number, peer in peers if peer.actor is None][:_INTRODUCTIONS]
        return [(peer, number == self._watched or number in strangers or peer.is_awaited) for number, peer in peers]

    def _peer(self, number: int) -> Peer:
        if number not in self._peers:
            # The actors of a network that is not detached must belong to its client, so as to end with it.
            find = self._actors.made if self._actors.name else self._actors.found
            is_watched = number == self._watched
            patience = WATCHER_PATIENCE if is_watched else OTHERS_PATIENCE
            self._peers[number] = Peer(partial(find, number), patience, may_kill=is_watched)
        return self._peers[number]

    def _mailbox(self, client: int) -> _Mailbox:
        mailbox = self._mailboxes.pop(client) if client in self._mailboxes else _Mailbox()
        self._mailboxes[client] = mailbox
        if len(self._mailboxes) > _MOST_MAILBOXES:
            del self._mailboxes[next(iter(self._mailboxes))]
        return mailbox

    def _send(self, receiver: int, data: bytes) -> None:
        if receiver < 0:
            mailbox = self._mailbox(receiver)
            mailbox.envelopes.append(data)
            mailbox.news.set()
        else:
            self._peer(receiver).send(data)


REMOTE_REGION = ray.remote(enable_task_events=False, concurrency_groups={"pings": 1})(RegionActor)
