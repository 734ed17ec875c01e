"""Sending to a region's actor, and mending the way to it when it is dead for good, frozen or out of reach."""

import threading
import time
import weakref
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from ray_hodge.base.errors import EngineError
from ray_hodge.base.timeouts import PULSE_SECONDS
from ray_hodge.engine.detector import Detector
from ray_hodge.engine.on_ray.actors import Process, process_of
from ray_hodge.engine.on_ray.frozen import kill_if_frozen

_DEAF_SECONDS = 60  # with a message not taken in, after which later ones are lost. Whoever misses one asks again
_EXAMINE = ray.remote(num_cpus=0, max_retries=0, enable_task_events=False)(kill_if_frozen)


class Peer:
    """One region, as a sender sees it. Its owner's thread sends, and a `Watch` calls `pulse`."""

    def __init__(self, find: Callable[[], Any], patience: int, may_kill: bool) -> None:
        """`find` gives the region's actor, or None. Only a peer that `may_kill` ends a frozen process."""
        self.actor: Any = None
        self._find = find
        self._may_kill = may_kill
        self._detector = Detector(patience)
        self._delivery: Future[None] | None = None  # the oldest that may not have been taken in
        self._delivered_at = 0.0
        self._ping: Future[Process] | None = None
        self._answered_by: Process | None = None
        self._suspect: Process | None = None  # that Ray had for the actor when the silence began

    @property
    def is_awaited(self) -> bool:
        """Whether a message to it has failed, or has waited for a whole pulse."""
        delivery = self._delivery
        if delivery and delivery.done():
            return delivery.exception() is not None
        return bool(delivery) and time.monotonic() - self._delivered_at > PULSE_SECONDS

    def send(self, data: bytes) -> None:
        if self._delivery and self._delivery.done():
            self._let_go_if_dead(self._delivery)
            self._delivery = None
        if self._delivery and time.monotonic() - self._delivered_at > _DEAF_SECONDS:
            return
        actor = self.actor = self.actor or self._find()
        if not actor:
            return
        with suppress(ray.exceptions.PendingCallsLimitExceeded):
            sent = actor.deliver.remote(data)
            if not self._delivery:
                self._delivered_at = time.monotonic()
                self._delivery = sent.future()

    def pulse(self, is_watched: bool) -> None:
        """Look at the last ping, and send the next. A region that is not watched is pinged only while it is silent."""
        ping = self._ping
        is_back = ping is not None and ping.done()
        has_answered = ping is None or (is_back and ping.exception() is None)
        if ping and has_answered:
            self._answered_by = ping.result()
        elif ping and is_back:
            self._let_go_if_dead(ping)
        if ping is None or is_back:
            self._ping = self._new_ping() if is_watched or not has_answered else None

        if has_answered:
            self._suspect = None
        elif self.actor and not self._suspect:
            self._suspect = process_of(self.actor)
        if self._detector.is_examination_due(has_answered):
            self._examine()

    def _new_ping(self) -> Future[Process] | None:
        self.actor = self.actor or self._find()
        with suppress(ray.exceptions.PendingCallsLimitExceeded):
            return self.actor and self.actor.ping.remote().future()
        return self._ping

    def _let_go_if_dead(self, call: Future[Any]) -> None:
        error = call.exception()
        actor = self.actor
        if actor and isinstance(error, ray.exceptions.ActorDiedError) and not process_of(actor):
            ray.kill(actor)  # or it keeps its name
            self.actor = None

    def _examine(self) -> None:
        """Find out why the region is silent, if one process has been so throughout."""
        suspect = self._suspect
        self._suspect = None
        current = self._find()
        if current is None or self.actor is None or current != self.actor:
            self._switch_to(current)
        elif not suspect or suspect != process_of(current):
            return
        elif self._answered_by and suspect != self._answered_by:
            # Ray has started it again, but this handle has not heard. That happens once the head has been away, and
            # nothing mends the handle. A new actor gives everyone a new one.
            ray.kill(current)
            self._switch_to(self._find())
        elif self._may_kill:
            _kill_if_frozen(suspect)

    def _switch_to(self, actor: Any) -> None:
        self.actor = actor
        self._delivery = None
        self._ping = None
        self._answered_by = None


def _kill_if_frozen(process: Process) -> None:
    """Examine a process on its own host. On this one, that starts no worker to add to the load."""
    node, pid = process
    if node == ray.get_runtime_context().get_node_id():
        kill_if_frozen(pid)
    else:
        _EXAMINE.options(scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=False)).remote(pid)


class Watch:
    """A thread that gives some peers their pulses until it is closed or dropped. It alone waits for Ray's head."""

    def __init__(self, peers: Callable[[], Iterable[tuple[Peer, bool]]]) -> None:
        """`peers` gives each with whether it is watched now."""
        self._closed = threading.Event()
        self._lock = threading.Lock()  # held during a pulse
        weakref.finalize(self, self._closed.set)
        arguments = weakref.WeakMethod(peers), self._closed, self._lock
        threading.Thread(target=_watch, args=arguments, name="ray-hodge watch", daemon=True).start()

    def close(self) -> None:
        """End the thread, and wait a moment for its pulse, so that it uses no Ray that is being shut down."""
        self._closed.set()
        if self._lock.acquire(timeout=2 * PULSE_SECONDS):
            self._lock.release()


def _watch(method: weakref.WeakMethod[Any], closed: threading.Event, lock: threading.Lock) -> None:
    while not closed.wait(PULSE_SECONDS):
        peers_of = method()
        peers = list(peers_of()) if peers_of else []
        del peers_of
        for peer, is_watched in peers:
            # The head may be away, or the network stopped. The owner learns of that by its own calls.
            with lock, suppress(EngineError, OSError, RuntimeError, ray.exceptions.RayError):
                if not closed.is_set():
                    peer.pulse(is_watched)
