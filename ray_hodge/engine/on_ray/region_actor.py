"""The Ray actor of a region: a thin shell that carries encoded messages to and from the region's logic."""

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

POLL_SECONDS = 30  # how long a client's call for envelopes stays open, if there are none

# The limit for the inbox and for each client's mailbox. A full mailbox loses its oldest, and the client asks again.
_MAX_ENVELOPES = 1000

_MAX_MAILBOXES = 256
_MAX_STEP_SECONDS = 3600
_MAX_NEW_CONTACTS = 8  # peers that are pinged in one pulse only to find their actors

# The wait for more walkers to come and go on together. For a batch it is this long for each region, up to a limit.
_LINGER_SECONDS = 0.003
_MAX_LINGER_SECONDS = 0.05


@dataclass
class _Mailbox:
    """Holds the messages that a region has for one client, until that client collects them."""

    envelopes: deque[bytes] = field(default_factory=lambda: deque(maxlen=_MAX_ENVELOPES))
    news: asyncio.Event = field(default_factory=asyncio.Event)


class RegionActor:
    """Runs a region as a Ray actor, by feeding a `RegionDriver` with messages and with ticks of the clock.

    Messages to other regions are sent to their actors. Those to clients wait in mailboxes until they are collected.
    The steps run on a thread of their own. So Ray's event loop stays free, and answers pings while a step waits.
    """

    def __init__(self, actors: Actors, number: int) -> None:
        incarnation = claim_incarnation(actors.identity, number)
        address = ray.util.get_node_ip_address()
        opener = partial(open_journal, incarnation=incarnation, host=address)
        region = Region(number, incarnation, (address, os.getpid()), opener)
        self._actors = actors
        self._process: Process = (ray.get_runtime_context().get_node_id(), os.getpid())
        self._watched_region = watched_by(number, actors.count)

        # Only the loop touches the mailboxes. Only the stepping thread changes the rest, but for filling the inbox.
        self._loop = get_or_create_event_loop()
        self._mailboxes: dict[int, _Mailbox] = {}  # the one that was used last comes last
        self._inbox: SimpleQueue[bytes] = SimpleQueue()
        self._driver = RegionDriver(region, RayRecoveryStore(actors.identity), self._send)
        self._peers: dict[int, Peer] = {}
        self._step_began: float | None = None  # None between steps

        from threadpoolctl import threadpool_limits  # here, as it would change a client's environment

        cores = os.cpu_count() or 1
        share_of_cores = max(1, cores // actors.count)  # as if all regions were on this host
        threadpool_limits(share_of_cores, "blas")
        gc.freeze()

        stepping_thread = threading.Thread(target=self._run, name="region", daemon=True)
        self._loop.call_soon_threadsafe(stepping_thread.start)

    async def deliver(self, data: bytes | None) -> None:
        """Put an encoded envelope of messages in the region's inbox.

        No sender waits for this call, so no cycle of actors can deadlock. The envelopes of one step share a commit.
        """
        while self._inbox.qsize() >= _MAX_ENVELOPES:  # so that senders reach Ray's limit on their pending calls
            await asyncio.sleep(TICK_SECONDS)
        if data:
            self._inbox.put(data)

    async def collect(self, client: int, data: bytes | None = None) -> list[bytes]:
        """Take in a client's messages, if any, and return the region's for it once there are any or time is up."""
        await self.deliver(data)
        mailbox = self._mailbox(client)
        with suppress(TimeoutError):
            async with asyncio.timeout(POLL_SECONDS):
                await mailbox.news.wait()
        mailbox.news.clear()
        return [mailbox.envelopes.popleft() for _ in range(len(mailbox.envelopes))]

    async def ping(self) -> Process:
        """Answer a ping with this process's node and id. If a step seems to be stuck for good, kill the process."""
        began = self._step_began
        if began and time.monotonic() - began > _MAX_STEP_SECONDS:
            os.kill(os.getpid(), signal.SIGKILL)
        return self._process

    async def totals(self) -> list[tuple[int, int]]:
        """Report the last known counts of waiting fixes and of trips in each lasting store of live movers.

        Those stores are the region's detached homes, and none is opened for this.
        """
        statuses = list(self._driver.homes.statuses.values())
        return [(status.pending, status.counts.get(TRIP, 0)) for status in statuses]

    async def send_signal(self, number: int) -> None:
        """Send this process a signal, so that the fault-injecting `chaos` can kill or freeze it from another host."""
        os.kill(os.getpid(), number)

    def _run(self) -> None:
        self._start()
        self._step([])
        while True:
            self._step(self._next_deliveries())

    def _start(self) -> None:
        """Start watching other regions for failure: the next one, and all others if they outlive their client."""
        with suppress(EngineError, ray.exceptions.RayError):
            self._actors.check_listed()  # which kills this actor too, if the network has been stopped

        is_detached = bool(self._actors.name)
        for number in range(self._actors.count):
            is_other = number != self._driver.number
            if number == self._watched_region or (is_detached and is_other):
                self._peer(number)
        self._watch = Watch(self._peers_to_pulse)

    def _next_deliveries(self) -> list[bytes]:
        """Wait for messages in the region's inbox and take them all, or return none when timed work is due."""
        timeout = None if self._driver.is_idle else TICK_SECONDS
        try:
            first = self._inbox.get(timeout=timeout)
        except Empty:
            return []

        if self._driver.had_walkers:
            batch_linger = min(_LINGER_SECONDS * self._actors.count, _MAX_LINGER_SECONDS)
            time.sleep(_LINGER_SECONDS if self._driver.had_live_walkers else batch_linger)
        others = [self._inbox.get() for _ in range(self._inbox.qsize())]
        return [first, *others]

    def _step(self, deliveries: list[bytes]) -> None:
        self._step_began = time.monotonic()
        try:
            self._driver.step(deliveries, self._step_began)
        except Exception:  # such as when the recovery store is out of reach. Whoever misses a reply asks again
            traceback.print_exc()
        self._step_began = None

    def _peers_to_pulse(self) -> list[tuple[Peer, bool]]:
        """List the links to other regions, each with whether to ping it in this round of failure detection.

        A few whose actors are yet to be found are pinged too. Making contact needs Ray's head, which may be away later.
        """
        peers = list(self._peers.items())  # a copy, as the stepping thread adds to them
        unfound = [number for number, peer in peers if peer.actor is None]
        to_contact = unfound[:_MAX_NEW_CONTACTS]

        pulses = []
        for number, peer in peers:
            is_pinged = number == self._watched_region or number in to_contact or peer.is_awaited
            pulses.append((peer, is_pinged))
        return pulses

    def _peer(self, number: int) -> Peer:
        """Return the link to another region, making it at its first use."""
        if number not in self._peers:
            # The actors of a network that is not detached must belong to its client, so as to end with it.
            find = partial(self._actors.find_or_make, REMOTE_REGION) if self._actors.name else self._actors.find
            is_watched = number == self._watched_region
            timeout_pulses = WATCHER_SILENT_PULSES if is_watched else OTHERS_SILENT_PULSES
            self._peers[number] = Peer(partial(find, number), timeout_pulses, may_kill=is_watched)
        return self._peers[number]

    def _mailbox(self, client: int) -> _Mailbox:
        """Return the queue of messages that wait for a client, making it if need be.

        With too many such mailboxes, the one unused for longest is dropped.
        """
        mailbox = self._mailboxes.pop(client) if client in self._mailboxes else _Mailbox()
        self._mailboxes[client] = mailbox
        if len(self._mailboxes) > _MAX_MAILBOXES:
            least_recent = next(iter(self._mailboxes))
            del self._mailboxes[least_recent]
        return mailbox

    def _send(self, receiver: int, data: bytes) -> None:
        if receiver < 0:
            self._loop.call_soon_threadsafe(self._put_in_mailbox, receiver, data)
        else:
            self._peer(receiver).send(data)

    def _put_in_mailbox(self, client: int, data: bytes) -> None:
        mailbox = self._mailbox(client)
        mailbox.envelopes.append(data)
        mailbox.news.set()


REMOTE_REGION = ray.remote(enable_task_events=False)(RegionActor)
