"""The Ray actor: a thin shell that carries bytes to and from one incarnation of a region."""

import asyncio
import gc
import os
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import ray
from ray._common.utils import get_or_create_event_loop

from ray_hodge.base.errors import EngineError
from ray_hodge.engine.host import TICK_SECONDS, Host
from ray_hodge.engine.on_ray.actors import Actors
from ray_hodge.engine.on_ray.directory import RayShelf, claim_incarnation
from ray_hodge.engine.on_ray.peer import PULSE_SECONDS, Peer
from ray_hodge.journal.states import open_journal
from ray_hodge.region.homes.events import TRIP
from ray_hodge.region.region import Region

POLL_SECONDS = 30
_MOST_ENVELOPES = 1000  # in a client's mailbox. Beyond, the oldest are lost, and their calls are repeated
_MOST_MAILBOXES = 256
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
        self._watched = {(number + step) % actors.count for step in (1, -1)} - {number}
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

    async def totals(self) -> list[tuple[int, int]]:
        """The pending fixes and the trips of each detached home, as last known. It opens none."""
        return [(status.pending, status.counts.get(TRIP, 0)) for status in self._host.homes.statuses.values()]

    async def send_signal(self, number: int) -> None:
        """Send this process a signal for `chaos`, which cannot signal one on another host."""
        os.kill(os.getpid(), number)

    def _start(self) -> None:
        with suppress(EngineError):
            self._actors.check_listed()
        self._step()
        self._pulse()

    def _step(self) -> None:
        deliveries, self._inbox = self._inbox, []
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(TICK_SECONDS, self._step)
        self._host.step(deliveries, time.monotonic())

    def _pulse(self) -> None:
        """Watch the regions before and after this one by number, so that each is watched by two."""
        asyncio.get_running_loop().call_later(PULSE_SECONDS, self._pulse)
        for number in self._watched | self._peers.keys():
            self._peer(number).pulse(number in self._watched)

    def _peer(self, number: int) -> Peer:
        if number not in self._peers:
            # The actors of a network that is not detached must belong to its client, so as to end with it.
            find = self._actors.made if self._actors.name else self._actors.found
            self._peers[number] = Peer(partial(find, number))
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


REMOTE_REGION = ray.remote(enable_task_events=False)(RegionActor)
