"""Each region in its own Ray actor, and a client's connection to them."""

import os
import queue
import secrets
import time
from collections import defaultdict
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any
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

_LOOK_SECONDS = 0.05  # between attempts to reach an actor that has failed


class RayEngine:
    """The actors of one network: its own, or those of a detached network."""

    def __init__(
        self, regions: int, address: str | None = None, detached: Listing | None = None, joined: Actors | None = None
    ) -> None:
        """With `joined`, it is a guest of the client that has made those actors."""
        identity = detached.identity if detached else secrets.token_hex(6)
        self._named = joined or Actors(identity, regions, detached.name if detached else None)
        self._owns_actors = not (joined or detached)
        self.identity = self._named.identity
        self.regions = regions
        self.recovery_store = RayRecoveryStore(self.identity)
        with ExitStack() as stack:
            stack.enter_context(ray_running(address))
            import ray

            self.ray = ray
            self._node = ray._private.worker.global_worker.node  # new with each `ray.init`
            self._actors: dict[int, Any] = {}  # an actor lives only as long as its maker has a handle
            self.watches: WeakSet[Any] = WeakSet()  # of its ports
            stack.callback(self._leave)
            self._stack = stack.pop_all()

    def connect(self) -> "RayPort":
        return RayPort(self)

    def task_handle(self) -> EngineHandle:
        return partial(RayEngine, self.regions, joined=self._named)

    def close(self) -> None:
        self._stack.close()

    def check_connected(self) -> None:
        """Raise EngineError if the Ray in which the regions were started has been shut down."""
        if not self._is_connected:
            raise EngineError("Ray has been shut down under this network. Close networks before ray.shutdown().")

    def actor(self, region: int) -> Any:
        """The region's actor, made if there is none."""
        from ray_hodge.engine.on_ray.region_actor import REMOTE_REGION  # which imports Ray

        self.check_connected()
        check_private_ray()
        actor = self._named.made(REMOTE_REGION, region)
        if region not in self._actors or actor != self._actors[region]:
            self._actors[region] = actor
        return actor

    def kill(self, region: int, process: RegionStatus | None, signal: int) -> None:
        """Kill or stop a region: with a signal if its process is given, or else through Ray."""
        if not process:
            self.ray.kill(self._actors[region])
        elif process.host == self.ray.util.get_node_ip_address():
            with suppress(ProcessLookupError):
                os.kill(process.pid, signal)
        else:
            self._actors[region].send_signal.remote(signal)

    @property
    def _is_connected(self) -> bool:
        return self.ray.is_initialized() and self.ray._private.worker.global_worker.node is self._node

    def _leave(self) -> None:
        for watch in list(self.watches):
            watch.close()
        # If Ray ends anyway, a signal to the whole process group may have ended its head already.
        if self._is_connected and self._owns_actors and not ray_ends_with_its_user():
            end_regions(self.identity)


class RayPort:
    """A client's connection to the actors.

    One call to each is kept open, and brings that region's messages or the news of its death.
    Calls are what costs, so all that is bound for a region goes in one, and if possible in the one that is kept open.
    """

    def __init__(self, engine: RayEngine) -> None:
        from ray_hodge.engine.on_ray.peer import Peer, Watch  # which imports Ray

        self.address, self._engine, self._errors = ~secrets.randbits(62), engine, engine.ray.exceptions
        self._returned: queue.SimpleQueue[tuple[int, Future[list[bytes]]] | None] = queue.SimpleQueue()
        self._actors = [engine.actor(region) for region in range(engine.regions)]
        self._outgoing: dict[int, list[Message]] = defaultdict(list)
        self._unpolled = set(range(engine.regions))
        self._dead: dict[int, tuple[float, str]] = {}  # when to look for each again, and what Ray said
        self._reported_dead: set[int] = set()  # those whose death has been reported, until they are heard again
        self._incarnations: dict[int, int] = {}  # that were heard last
        self._polls: dict[int, Future[list[bytes]]] = {}  # the latest call to each

        # With one region, or with all frozen, nobody else would notice.
        patience = OTHERS_SILENT_PULSES if engine.regions > 1 else WATCHER_SILENT_PULSES
        self._peers = [Peer(partial(engine.actor, region), patience, may_kill=True) for region in range(engine.regions)]
        self._peer_actors: list[Any] = [None] * engine.regions  # as they were at the last look
        self._looked = self.now()
        self._watch = Watch(self._peers_to_pulse)
        engine.watches.add(self._watch)

    def now(self) -> float:
        return time.monotonic()

    def send(self, region: int, message: Message) -> None:
        self._outgoing[region].append(message)

    def flush(self) -> None:
        self._engine.check_connected()
        for region in self._unpolled | self._outgoing.keys():
            messages, actor = self._outgoing.pop(region, None), self._actors[region]
            data = messages and encode(Envelope(self.address, 0, messages))
            with suppress(self._errors.PendingCallsLimitExceeded):
                if region in self._unpolled:
                    self._polls[region] = actor.collect.remote(self.address, data).future()
                    self._polls[region].add_done_callback(partial(self._return, region))
                    self._unpolled.remove(region)
                else:
                    actor.deliver.remote(data)

    def receive(self, seconds: float) -> list[Envelope]:
        self.flush()
        envelopes: list[Envelope] = []
        with suppress(queue.Empty):
            first = self._returned.get(timeout=min(seconds, _LOOK_SECONDS) if self._dead else seconds)
            for returned in [first, *(self._returned.get() for _ in range(self._returned.qsize()))]:
                envelopes += self._collected(*returned) if returned else []
        for region in [region for region, (due, _) in self._dead.items() if due <= self.now()]:
            envelopes += self._look_again(region, self._dead.pop(region)[1])
        if self.now() - self._looked >= PULSE_SECONDS:
            self._looked = self.now()
            envelopes += self._follow_peers()
        return envelopes

    def wake(self) -> None:
        if self._returned.empty():
            self._returned.put(None)

    def _peers_to_pulse(self) -> list[tuple[Any, bool]]:
        """The regions are watched only while this client waits for them."""
        is_waiting = self.now() - self._looked < 2 * PULSE_SECONDS
        return [(peer, is_waiting) for peer in self._peers]

    def _follow_peers(self) -> list[Envelope]:
        """Poll the actors that the watch has found in the place of ones that never reported their deaths."""
        envelopes = []
        for region, peer in enumerate(self._peers):
            actor = peer.actor
            if actor is not self._peer_actors[region] and actor is not None and actor != self._actors[region]:
                envelopes += self._look_again(region, "it was made anew")
            self._peer_actors[region] = actor
        return envelopes

    def _return(self, region: int, future: Future[list[bytes]]) -> None:
        self._returned.put((region, future))

    def _collected(self, region: int, future: Future[list[bytes]]) -> list[Envelope]:
        if future is not self._polls[region]:
            return [] if future.exception() else list(map(decode, future.result()))
        if error := future.exception():
            self._engine.check_connected()
            if isinstance(error, self._errors.ActorDiedError):
                self._engine.ray.kill(self._actors[region])  # or it keeps its name
            self._dead[region] = self.now() + _LOOK_SECONDS, str(error)
            return []
        self._unpolled.add(region)
        envelopes = list(map(decode, future.result()))
        for envelope in envelopes[:1]:
            is_new = envelope.incarnation > self._incarnations.get(region, envelope.incarnation)
            if is_new and region not in self._reported_dead:  # Ray had not yet learnt of the death when it was asked
                envelopes.insert(0, Envelope(region, -1, [RegionDied("it was started again")]))
            self._incarnations[region] = envelope.incarnation
            self._reported_dead.discard(region)
        return envelopes

    def _look_again(self, region: int, reason: str) -> list[Envelope]:
        """Find a failed region's actor anew, and report a death if there was one. Ray may only have lost touch."""
        old, self._actors[region] = self._actors[region], self._engine.actor(region)
        self._unpolled.add(region)
        self.send(region, Ping())
        if old == self._actors[region] and (region in self._reported_dead or process_of(old)):
            return []
        self._reported_dead.add(region)
        return [Envelope(region, -1, [RegionDied(reason)])]
