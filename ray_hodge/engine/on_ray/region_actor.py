"""The Ray actor: a thin shell that carries bytes to and from one incarnation of a region."""

import asyncio
import gc
import os
import signal
import threading
import time
import traceback
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from queue import Empty, SimpleQueue

import ray
from ray._common.utils import get_or_create_event_loop

from ray_hodge.base.errors import EngineError
from ray_hodge.base.timeouts import OTHERS_SILENT_PULSES, TICK_SECONDS, WATCHER_SILENT_PULSES
from ray_hodge.engine.detector import watched_by
from ray_hodge.engine.driver import RegionDriver
from ray_hodge.engine.on_ray.actors import Actors, Process
from ray_hodge.engine.on_ray.directory import RayRecoveryStore, claim_incarnation
from ray_hodge.engine.on_ray.peer import Peer, Watch
from ray_hodge.journal.states import open_journal
from ray_hodge.region.homes.events import TRIP
from ray_hodge.region.region import Region

POLL_SECONDS = 30
_MOST_ENVELOPES = 1000  # in the inbox, or in a client's mailbox. There the oldest are lost, and calls are repeated
_MOST_MAILBOXES = 256
_LONGEST_STEP_SECONDS = 3600
_INTRODUCTIONS = 8  # in one pulse

# The wait for more walkers to come and go on together. For a batch it is this long for each region, up to a limit.
_LINGER_SECONDS = 0.003
_LONGEST_LINGER_SECONDS = 0.05


@dataclass
class _Mailbox:
    envelopes: deque[bytes] = field(default_factory=lambda: deque(maxlen=_MOST_ENVELOPES))
    news: asyncio.Event = field(default_factory=asyncio.Event)


class RegionActor:
    """Feeds a `RegionDriver` with messages and ticks, and sends on what it says. Clients collect theirs from mailboxes.

    The steps run on a thread of their own. Ray's event loop so stays free, and answers pings while a step waits.
    """

    def __init__(self, actors: Actors, number: int) -> None:
        incarnation = claim_incarnation(actors.identity, number)
        address = ray.util.get_node_ip_address()
        opener = partial(open_journal, incarnation=incarnation, host=address)
        region = Region(number, incarnation, (address, os.getpid()), opener)
        self._actors = actors
        self._process = ray.get_runtime_context().get_node_id(), os.getpid()
        self._watched = watched_by(number, actors.count)

        # Only the loop touches the mailboxes. Only the stepping thread changes the rest, but for filling the inbox.
        self._loop = get_or_create_event_loop()
        self._mailboxes: dict[int, _Mailbox] = {}  # the one that was used last comes last
        self._inbox: SimpleQueue[bytes] = SimpleQueue()
        self._host = RegionDriver(region, RayRecoveryStore(actors.identity), self._send)
        self._peers: dict[int, Peer] = {}
        self._step_began: float | None = None

        from threadpoolctl import threadpool_limits  # here, as it would change a client's environment

        threadpool_limits(max(1, (os.cpu_count() or 1) // actors.count), "blas")  # its share, if all were on this host
        gc.freeze()
        self._loop.call_soon_threadsafe(threading.Thread(target=self._run, name="region", daemon=True).start)

    async def deliver(self, data: bytes | None) -> None:
        """Take in an envelope. Nobody waits for this, so no cycle can deadlock. Those in one step share a commit."""
        while self._inbox.qsize() >= _MOST_ENVELOPES:  # so that senders reach Ray's limit on their pending calls
            await asyncio.sleep(TICK_SECONDS)
        if data:
            self._inbox.put(data)

    async def collect(self, client: int, data: bytes | None = None) -> list[bytes]:
        """A client's envelopes, as soon as there are any."""
        await self.deliver(data)
        mailbox = self._mailbox(client)
        with suppress(TimeoutError):
            async with asyncio.timeout(POLL_SECONDS):
                await mailbox.news.wait()
        mailbox.news.clear()
        return [mailbox.envelopes.popleft() for _ in range(len(mailbox.envelopes))]

    async def ping(self) -> Process:
        """Name this process. A step that waits for ever ends it."""
        began = self._step_began
        if began and time.monotonic() - began > _LONGEST_STEP_SECONDS:
            os.kill(os.getpid(), signal.SIGKILL)
        return self._process

    async def totals(self) -> list[tuple[int, int]]:
        """The pending fixes and the trips of each detached home, as last known. It opens none."""
        statuses = list(self._host.homes.statuses.values())
        return [(status.pending, status.counts.get(TRIP, 0)) for status in statuses]

    async def send_signal(self, number: int) -> None:
        """Send this process a signal for `chaos`, which cannot signal one on another host."""
        os.kill(os.getpid(), number)

    def _run(self) -> None:
        self._start()
        self._step([])
        while True:
            self._step(self._next_deliveries())

    def _start(self) -> None:
        with suppress(EngineError, ray.exceptions.RayError):
            self._actors.check_listed()
        for number in range(self._actors.count):
            if number == self._watched or (self._actors.name and number != self._host.number):
                self._peer(number)
        self._watch = Watch(self._peers_to_pulse)

    def _next_deliveries(self) -> list[bytes]:
        """Wait for envelopes, or give none when a tick is due. An idle region needs no tick."""
        try:
            first = self._inbox.get(timeout=None if self._host.is_idle else TICK_SECONDS)
        except Empty:
            return []
        if self._host.is_walking:
            for_batch = min(_LINGER_SECONDS * self._actors.count, _LONGEST_LINGER_SECONDS)
            time.sleep(_LINGER_SECONDS if self._host.is_live else for_batch)
        return [first, *(self._inbox.get() for _ in range(self._inbox.qsize()))]

    def _step(self, deliveries: list[bytes]) -> None:
        self._step_began = time.monotonic()
        try:
            self._host.step(deliveries, self._step_began)
        except Exception:  # such as when the shelf is out of reach. Whoever misses a reply asks again
            traceback.print_exc()
        self._step_began = None

    def _peers_to_pulse(self) -> list[tuple[Peer, bool]]:
        """The peers, each with whether to ping it. One ping opens the way to a stranger, which takes Ray's head."""
        peers = list(self._peers.items())
        strangers = [number for number, peer in peers if peer.actor is None][:_INTRODUCTIONS]
        return [(peer, number == self._watched or number in strangers or peer.is_awaited) for number, peer in peers]

    def _peer(self, number: int) -> Peer:
        if number not in self._peers:
            # The actors of a network that is not detached must belong to its client, so as to end with it.
            find = partial(self._actors.made, REMOTE_REGION) if self._actors.name else self._actors.found
            is_watched = number == self._watched
            patience = WATCHER_SILENT_PULSES if is_watched else OTHERS_SILENT_PULSES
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
            self._loop.call_soon_threadsafe(self._post, receiver, data)
        else:
            self._peer(receiver).send(data)

    def _post(self, client: int, data: bytes) -> None:
        mailbox = self._mailbox(client)
        mailbox.envelopes.append(data)
        mailbox.news.set()


REMOTE_REGION = ray.remote(enable_task_events=False)(RegionActor)
