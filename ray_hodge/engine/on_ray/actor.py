"""The Ray actor: a thin shell that carries bytes to and from one incarnation of a region."""

import asyncio
import gc
import os
import signal
import time
import traceback
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import ray

from ray_hodge.engine.host import TICK_SECONDS, Host
from ray_hodge.engine.on_ray.directory import NAMESPACE, actor_name, claim_incarnation
from ray_hodge.journal.folder import open_journal
from ray_hodge.region.codec import encode
from ray_hodge.region.homes.homes import Homes
from ray_hodge.region.messages import Envelope, Failure

POLL_SECONDS = 30
_MOST_ENVELOPES = 1000  # in a client's mailbox. Beyond, the oldest are lost, and their calls are repeated
_MOST_MAILBOXES = 256


@dataclass
class _Mailbox:
    envelopes: deque[bytes] = field(default_factory=lambda: deque(maxlen=_MOST_ENVELOPES))
    news: asyncio.Event = field(default_factory=asyncio.Event)


class RegionActor:
    """Feeds a `Host` with messages and ticks, and sends on what it says. Clients collect theirs from mailboxes."""

    def __init__(self, network: str, number: int) -> None:
        incarnation, host = claim_incarnation(network, number), ray.util.get_node_ip_address()
        homes = Homes(partial(open_journal, incarnation=incarnation, host=host))
        self._network, self._host = network, Host(number, incarnation, (host, os.getpid()), homes, self._send)
        self._inbox: list[bytes] = []
        self._mailboxes: dict[int, _Mailbox] = {}  # the one that was used last comes last
        self._neighbours: dict[int, tuple[Any, asyncio.Task[None]]] = {}
        self._heard: dict[int, float] = {}  # when each neighbour's open call last returned
        self._timer: asyncio.Handle | None = None
        gc.freeze()

    async def deliver(self, data: bytes) -> None:
        """Take in an envelope. Nobody waits for this, so no cycle can deadlock. Those in one step share a commit."""
        self._inbox.append(data)
        if len(self._inbox) == 1:
            asyncio.get_running_loop().call_soon(self._step)

    async def collect(self, client: int, data: bytes | None = None) -> list[bytes]:
        """A client's envelopes, as soon as there are any."""
        if data:
            await self.deliver(data)
        mailbox = self._mailbox(client)
        with suppress(TimeoutError):
            async with asyncio.timeout(POLL_SECONDS):
                await mailbox.news.wait()
        mailbox.news.clear()
        return [mailbox.envelopes.popleft() for _ in range(len(mailbox.envelopes))]

    async def die(self) -> None:
        """Kill this process for `chaos`, which cannot signal one on another host."""
        os.kill(os.getpid(), signal.SIGKILL)

    def _step(self) -> None:
        deliveries, self._inbox = self._inbox, []
        try:
            self._host.step(deliveries, time.monotonic())
        except Exception:
            self._host.homes.close()
            failure = encode(Envelope(self._host.number, self._host.incarnation, [Failure(traceback.format_exc())]))
            for client in [address for address in self._mailboxes if address < 0]:
                self._send(client, failure)
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(TICK_SECONDS, self._step)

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
            return
        # While a neighbour is dead or frozen, its messages are lost, not queued, and are asked for again later.
        with suppress(ValueError):
            if receiver not in self._neighbours:
                actor = ray.get_actor(actor_name(self._network, receiver), NAMESPACE)
                self._neighbours[receiver] = actor, asyncio.create_task(self._watch(receiver, actor))
                self._heard[receiver] = time.monotonic()
            if time.monotonic() - self._heard[receiver] < 2 * POLL_SECONDS:
                self._neighbours[receiver][0].deliver.remote(data)

    async def _watch(self, number: int, actor: Any) -> None:
        """Keep a call open, which fails when the neighbour dies. Its next incarnation is then found by name."""
        with suppress(ray.exceptions.RayError):
            while True:
                await actor.collect.remote(0)
                self._heard[number] = time.monotonic()
        del self._neighbours[number]
