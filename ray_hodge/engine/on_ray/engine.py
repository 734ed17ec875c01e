"""The Ray engine, which runs each region in its own Ray actor, and a client's connection to those actors."""

import os
import queue
import secrets
import time
from collections import defaultdict
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, NamedTuple, TypeAlias
from weakref import WeakSet

from ray_hodge.base.errors import EngineError
from ray_hodge.base.timeouts import OTHERS_SILENT_PULSES, PULSE_SECONDS, WATCHER_SILENT_PULSES
from ray_hodge.engine.base import EngineHandle
from ray_hodge.engine.on_ray.actors import Actors, end_regions, process_of
from ray_hodge.engine.on_ray.directory import Listing, RayRecoveryStore
from ray_hodge.engine.on_ray.private import check_private_ray
from ray_hodge.engine.on_ray.startup import ray_ends_with_its_user, ray_running
from ray_hodge.region.codec import decode, encode
from ray_hodge.region.messages import Envelope, Message, Ping, RegionDied, RegionStatus

_RECONNECT_SECONDS = 0.05  # between attempts to reach an actor that has failed

# A client's open call to an actor, which ends with the encoded envelopes that the region has for that client.
_Poll: TypeAlias = Future[list[bytes]]


class RayEngine:
    """Runs the regions of one network as Ray actors, or gives access to the actors of a network that runs already."""

    def __init__(
        self, regions: int, address: str | None = None, detached: Listing | None = None, joined: Actors | None = None
    ) -> None:
        """Start or join Ray, to run some regions on it. Their actors are made, or found, when a client connects.

        With `detached`, they are those of a detached network. With `joined`, they belong to another client. In both
        cases, closing this engine leaves them running.
        """
        if joined:
            self._actors = joined
        elif detached:
            self._actors = Actors(detached.identity, regions, detached.name)
        else:
            self._actors = Actors(secrets.token_hex(6), regions, None)
        self._owns_actors = not (joined or detached)
        self.identity = self._actors.identity
        self.regions = regions
        self.recovery_store = RayRecoveryStore(self.identity)

        with ExitStack() as stack:
            stack.enter_context(ray_running(address))
            import ray

            self.ray = ray
            self._node = ray._private.worker.global_worker.node  # new with each `ray.init`
            self._handles: dict[int, Any] = {}  # by region. An actor lives only as long as its maker has a handle
            self.watches: WeakSet[Any] = WeakSet()  # of its ports
            stack.callback(self._release)
            self._stack = stack.pop_all()

    def connect(self) -> "RayPort":
        return RayPort(self)

    def task_handle(self) -> EngineHandle:
        return partial(RayEngine, self.regions, joined=self._actors)

    def close(self) -> None:
        self._stack.close()

    def check_connected(self) -> None:
        """Raise EngineError if the Ray in which the regions were started has been shut down."""
        if not self._is_connected:
            raise EngineError("Ray has been shut down under this network. Close networks before ray.shutdown().")

    def actor(self, region: int) -> Any:
        """Return a handle to a region's Ray actor, making the actor if there is none."""
        from ray_hodge.engine.on_ray.region_actor import REMOTE_REGION  # which imports Ray

        self.check_connected()
        check_private_ray()
        actor = self._actors.find_or_make(REMOTE_REGION, region)

        # The first handle to an actor is kept, as that may be the one that keeps it alive.
        if region not in self._handles or actor != self._handles[region]:
            self._handles[region] = actor
        return actor

    def kill(self, region: int, process: RegionStatus | None, signal: int) -> None:
        """Kill or freeze a region to test recovery: with a signal if its process is given, or else through Ray."""
        if not process:
            self.ray.kill(self._handles[region])
        elif process.host == self.ray.util.get_node_ip_address():
            with suppress(ProcessLookupError):
                os.kill(process.pid, signal)
        else:
            self._handles[region].send_signal.remote(signal)

    @property
    def _is_connected(self) -> bool:
        return self.ray.is_initialized() and self.ray._private.worker.global_worker.node is self._node

    def _release(self) -> None:
        """Stop watching the regions, and end them if they are this engine's own."""
        for watch in list(self.watches):
            watch.close()
        # If Ray ends anyway, a signal to the whole process group may have ended its head already.
        if self._is_connected and self._owns_actors and not ray_ends_with_its_user():
            end_regions(self.identity)


class _Failure(NamedTuple):
    """Records that a client's call to a region's actor has failed, until the client looks for that actor again."""

    retry_time: float
    reason: str  # as Ray gave it


class RayPort:
    """A client's connection to the Ray actors of a network's regions.

    An actor cannot call a client. So the client keeps one call to each actor open, its *poll*, which brings that
    region's messages or the news of its death. Calls are what costs, so all that is bound for a region goes in one
    call, and if possible in the next poll.

    The client is told of a region's death by a `RegionDied` message, which the port makes up.
    """

    def __init__(self, engine: RayEngine) -> None:
        from ray_hodge.engine.on_ray.peer import Peer, Watch  # which imports Ray

        regions = range(engine.regions)
        self.address = ~secrets.randbits(62)
        self._engine = engine
        self._ray_errors = engine.ray.exceptions
        self._actors = [engine.actor(region) for region in regions]
        self._outgoing: dict[int, list[Message]] = defaultdict(list)

        self._polls: dict[int, _Poll] = {}  # the latest to each region
        self._needs_poll = set(regions)  # the next flush opens a new poll to each of these

        # Ray's threads put each poll here as it ends, after its region. `wake` puts None.
        self._ended_polls: queue.SimpleQueue[tuple[int, _Poll] | None] = queue.SimpleQueue()

        self._failures: dict[int, _Failure] = {}
        self._reported_dead: set[int] = set()  # those whose death has been reported, until they are heard again
        self._incarnations: dict[int, int] = {}  # the one that was heard last of each region

        # The client watches the regions too. With one region, or with all frozen, nobody else would notice.
        timeout_pulses = OTHERS_SILENT_PULSES if engine.regions > 1 else WATCHER_SILENT_PULSES
        self._peers = [Peer(partial(engine.actor, region), timeout_pulses, may_kill=True) for region in regions]
        self._peer_actors: list[Any] = [None] * engine.regions  # the peers' handles, as they were at the last check
        self._last_peer_check = self.now()
        self._watch = Watch(self._peers_to_pulse)
        engine.watches.add(self._watch)

    def now(self) -> float:
        return time.monotonic()

    def send(self, region: int, message: Message) -> None:
        self._outgoing[region].append(message)

    def flush(self) -> None:
        self._engine.check_connected()
        for region in self._needs_poll | self._outgoing.keys():
            messages = self._outgoing.pop(region, None)
            data = encode(Envelope(self.address, incarnation=0, messages=messages)) if messages else None
            with suppress(self._ray_errors.PendingCallsLimitExceeded):
                if region in self._needs_poll:
                    self._open_poll(region, data)
                else:
                    self._actors[region].deliver.remote(data)

    def receive(self, seconds: float) -> list[Envelope]:
        self.flush()
        timeout = min(seconds, _RECONNECT_SECONDS) if self._failures else seconds
        envelopes = self._wait_for_polls(timeout)

        due = [region for region, failure in self._failures.items() if failure.retry_time <= self.now()]
        for region in due:
            failure = self._failures.pop(region)
            envelopes += self._reconnect(region, failure.reason)

        if self.now() - self._last_peer_check >= PULSE_SECONDS:
            self._last_peer_check = self.now()
            envelopes += self._follow_peers()
        return envelopes

    def wake(self) -> None:
        if self._ended_polls.empty():
            self._ended_polls.put(None)

    def _open_poll(self, region: int, data: bytes | None) -> None:
        poll = self._actors[region].collect.remote(self.address, data).future()
        self._polls[region] = poll
        poll.add_done_callback(partial(self._on_poll_ended, region))
        self._needs_poll.remove(region)

    def _on_poll_ended(self, region: int, poll: _Poll) -> None:
        self._ended_polls.put((region, poll))

    def _wait_for_polls(self, timeout: float) -> list[Envelope]:
        """Wait until a call to some region's actor ends, and return the messages from all calls that have ended."""
        try:
            first = self._ended_polls.get(timeout=timeout)
        except queue.Empty:
            return []
        others = [self._ended_polls.get() for _ in range(self._ended_polls.qsize())]

        envelopes = []
        for ended in [first, *others]:
            if ended:
                region, poll = ended
                envelopes += self._read_poll(region, poll)
        return envelopes

    def _read_poll(self, region: int, poll: _Poll) -> list[Envelope]:
        """Return the messages that a finished call to a region's actor has brought, and note whether it failed."""
        error = poll.exception()
        if poll is not self._polls[region]:  # a newer poll is open, so only what this one brought matters
            return [] if error else list(map(decode, poll.result()))

        if error:
            self._engine.check_connected()
            if isinstance(error, self._ray_errors.ActorDiedError):
                self._engine.ray.kill(self._actors[region])  # or it keeps its name
            self._failures[region] = _Failure(self.now() + _RECONNECT_SECONDS, str(error))
            return []

        self._needs_poll.add(region)
        envelopes = list(map(decode, poll.result()))
        if not envelopes:
            return []
        return self._note_incarnation(region, envelopes[0].incarnation) + envelopes

    def _note_incarnation(self, region: int, incarnation: int) -> list[Envelope]:
        """Detect from a region's answer that it has restarted, and return a report of any death the client missed.

        A death is missed if Ray had not yet learnt of it when it was asked.
        """
        has_restarted = incarnation > self._incarnations.get(region, incarnation)
        is_unreported = has_restarted and region not in self._reported_dead
        self._incarnations[region] = incarnation
        self._reported_dead.discard(region)
        return [_death_report(region, "it was started again")] if is_unreported else []

    def _reconnect(self, region: int, reason: str) -> list[Envelope]:
        """Find a failed region's actor anew, and report a death if there was one. Ray may only have lost touch."""
        old_actor = self._actors[region]
        self._actors[region] = self._engine.actor(region)
        self._needs_poll.add(region)
        self.send(region, Ping())

        is_same_actor = old_actor == self._actors[region]
        if is_same_actor and (region in self._reported_dead or process_of(old_actor)):
            return []
        self._reported_dead.add(region)
        return [_death_report(region, reason)]

    def _peers_to_pulse(self) -> list[tuple[Any, bool]]:
        """List the links to the regions, each with whether to ping it, which is only while this client waits."""
        is_waiting = self.now() - self._last_peer_check < 2 * PULSE_SECONDS
        return [(peer, is_waiting) for peer in self._peers]

    def _follow_peers(self) -> list[Envelope]:
        """Reconnect to regions whose actors were replaced with no word from Ray, as background pings have found."""
        envelopes = []
        for region, peer in enumerate(self._peers):
            actor = peer.actor
            is_newly_found = actor is not None and actor is not self._peer_actors[region]
            if is_newly_found and actor != self._actors[region]:
                envelopes += self._reconnect(region, "it was made anew")
            self._peer_actors[region] = actor
        return envelopes


def _death_report(region: int, reason: str) -> Envelope:
    return Envelope(region, incarnation=-1, messages=[RegionDied(reason)])
