"""Sends to a region's Ray actor, and restores contact when that actor is dead for good, frozen or out of reach.

Ray restarts an actor whose process dies, but three faults are left to the senders:

| Fault | How it shows | Cure |
|---|---|---|
| The actor is dead for good | Calls fail or hang, and Ray has no process for it | Free its name, for a new actor |
| The handle is stale | Pings go unanswered, and no answer has come since Ray restarted the actor | Kill the actor |
| The process is frozen | Pings go unanswered, and Ray has one process throughout | Kill that, unless it is busy |
"""

import threading
import time
import weakref
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, NamedTuple

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from ray_hodge.base.errors import EngineError
from ray_hodge.base.timeouts import PULSE_SECONDS
from ray_hodge.engine.detector import Detector
from ray_hodge.engine.on_ray.actors import Process, is_dead_for_good, process_of, was_restarted
from ray_hodge.engine.on_ray.frozen import is_idle, kill

# Once a message has waited this long to be taken in, later ones are dropped. Whoever misses one asks again.
_DELIVERY_TIMEOUT_SECONDS = 60

# The functions that may have to run on another host, each with the Ray task that runs it there.
_as_task = ray.remote(num_cpus=0, max_retries=0, enable_task_events=False)
_TASKS: dict[Callable[[int], Any], Any] = {is_idle: _as_task(is_idle), kill: _as_task(kill)}


class _Examination(NamedTuple):
    """A look at a silent region's process on its own host, to learn whether it is idle."""

    process: Process
    is_idle: Future[bool]


class Peer:
    """A sender's link to one region's actor, which carries messages to it and checks that it still answers.

    Two threads use it: its owner's calls `send`, and that of a `Watch` calls `pulse`.
    """

    def __init__(self, find: Callable[[], Any], timeout_pulses: int, may_kill: bool) -> None:
        """Link to the actor that `find` returns, if any. Only a peer that `may_kill` ends a frozen process."""
        self.actor: Any = None  # the handle in use, or None if the actor is yet to be found
        self._find = find
        self._may_kill = may_kill
        self._detector = Detector(timeout_pulses)

        # One delivery at a time is followed, to tell whether the actor takes messages in.
        self._delivery: Future[None] | None = None
        self._delivery_sent_at = 0.0

        self._ping: Future[Process] | None = None  # the latest, until a pulse has seen how it ended
        self._answered_by: Process | None = None  # the process that last answered a ping through this handle
        self._suspect: Process | None = None  # the process that Ray had for the actor when the silence began
        self._examination: _Examination | None = None  # forgotten as soon as the region answers

    @property
    def is_awaited(self) -> bool:
        """Whether a message to the region has failed or is overdue, so that the region should be pinged."""
        delivery = self._delivery
        if not delivery:
            return False
        if delivery.done():
            return delivery.exception() is not None
        return time.monotonic() - self._delivery_sent_at > PULSE_SECONDS

    def send(self, data: bytes) -> None:
        """Send encoded messages to the region, without waiting. They are dropped if the region cannot take them."""
        if self._delivery and self._delivery.done():
            self._let_go_if_dead(self._delivery)
            self._delivery = None
        if self._delivery and time.monotonic() - self._delivery_sent_at > _DELIVERY_TIMEOUT_SECONDS:
            return

        actor = self.actor or self._find()  # kept in a local, as the watch's thread may change `self.actor`
        self.actor = actor
        if not actor:
            return
        with suppress(ray.exceptions.PendingCallsLimitExceeded):
            sent = actor.deliver.remote(data)
            if not self._delivery:
                self._delivery_sent_at = time.monotonic()
                self._delivery = sent.future()

    def pulse(self, is_watched: bool) -> None:
        """Check the last ping to the region and send the next, and examine the region if it has long been silent.

        A region that is not watched is pinged only while it is silent.
        """
        ping = self._ping
        if ping is not None and not ping.done():
            has_answered = False
        else:
            has_answered = ping is None or self._read_ping(ping)
            needs_ping = is_watched or not has_answered
            self._ping = self._send_ping() if needs_ping else None

        if has_answered:
            self._suspect = None
            self._examination = None
        elif self.actor and not self._suspect:
            self._suspect = process_of(self.actor)
        if self._detector.is_examination_due(has_answered):
            self._examine()
        self._kill_if_frozen()

    def _read_ping(self, ping: Future[Process]) -> bool:
        """Note how a finished ping has ended, and say whether the region answered it."""
        if ping.exception() is not None:
            self._let_go_if_dead(ping)
            return False
        self._answered_by = ping.result()
        return True

    def _send_ping(self) -> Future[Process] | None:
        """Ping the region's actor, if it has one. If Ray takes no more calls to it, the last ping is returned."""
        self.actor = self.actor or self._find()
        with suppress(ray.exceptions.PendingCallsLimitExceeded):
            return self.actor.ping.remote().future() if self.actor else None
        return self._ping

    def _let_go_if_dead(self, call: Future[Any]) -> None:
        """Drop the handle to the region's actor, if a finished call shows that Ray will not start the actor again."""
        error = call.exception()
        actor = self.actor
        if actor and isinstance(error, ray.exceptions.ActorDiedError) and not process_of(actor):
            ray.kill(actor)  # or it keeps its name
            self.actor = None

    def _examine(self) -> None:
        """Act on a region's long silence: switch to its new actor, kill a stale one, or examine its process."""
        suspect = self._suspect
        self._suspect = None
        current = self._find()

        if current is None or self.actor is None or current != self.actor:
            self._switch_to(current)
        elif is_dead_for_good(current):
            # This sender has missed the death, so Ray's cache still gives it the dead actor for that name.
            self._give_up(current)
        elif not suspect or suspect != process_of(current):
            return  # no one process has been silent throughout, so a new one may only be starting
        elif suspect != self._answered_by and was_restarted(current):
            # Ray has started it again, but this handle has not heard. That happens once the head has been away, and
            # nothing mends the handle. A new actor gives everyone a new one.
            self._give_up(current)
        elif self._may_kill and not self._examination:
            self._examination = _Examination(suspect, _call_on_its_host(is_idle, suspect))

    def _kill_if_frozen(self) -> None:
        """Kill the region's process if an examination has found it idle, and it has still not answered.

        On a busy host, an examination may come so late that the region has caught up, and merely has no work.
        """
        examination = self._examination
        if not examination or not examination.is_idle.done():
            return
        self._examination = None

        was_found_idle = _result_or_none(examination.is_idle)
        is_still_silent = _result_or_none(self._ping) is None
        if was_found_idle and is_still_silent:
            _call_on_its_host(kill, examination.process)

    def _give_up(self, actor: Any) -> None:
        """Kill an actor for good, and leave its successor to be found later. A search now could find the old one."""
        ray.kill(actor)
        self._switch_to(None)

    def _switch_to(self, actor: Any) -> None:
        self.actor = actor
        self._delivery = None
        self._ping = None
        self._answered_by = None
        self._examination = None


def _result_or_none(call: Future[Any] | None) -> Any:
    """Return the result of a call that has succeeded, or None if it has failed or is still under way."""
    if call and call.done() and call.exception() is None:
        return call.result()
    return None


def _call_on_its_host(function: Callable[[int], Any], process: Process) -> Future[Any]:
    """Call a function with a process's id on that process's host: directly on this host, or else by a Ray task.

    A task is avoided where it can be, as it adds to the load.
    """
    node, pid = process
    if _is_this_host(node):
        finished: Future[Any] = Future()
        finished.set_result(function(pid))
        return finished

    on_that_node = NodeAffinitySchedulingStrategy(node, soft=False)
    return _TASKS[function].options(scheduling_strategy=on_that_node).remote(pid).future()


def _is_this_host(node: str) -> bool:
    return node == ray.get_runtime_context().get_node_id()


class Watch:
    """A background thread that pings some regions regularly to detect failures, until it is closed or collected.

    Examining a region means waiting for Ray's head, which on this thread holds up no other work.
    """

    def __init__(self, peers: Callable[[], Iterable[tuple[Peer, bool]]]) -> None:
        """Start the thread that pings regions to detect failures.

        `peers` is a bound method that lists the links to the regions, each with whether it is watched now.
        """
        self._closed = threading.Event()
        self._lock = threading.Lock()  # held during a pulse
        weakref.finalize(self, self._closed.set)

        # The thread holds neither this object nor its owner, so that both can be collected.
        arguments = (weakref.WeakMethod(peers), self._closed, self._lock)
        threading.Thread(target=_pulse_until_closed, args=arguments, name="ray-hodge watch", daemon=True).start()

    def close(self) -> None:
        """End the pinging thread, and wait briefly for its last round, so that it uses no Ray that is shutting down."""
        self._closed.set()
        if self._lock.acquire(timeout=2 * PULSE_SECONDS):
            self._lock.release()


def _pulse_until_closed(weak_peers: weakref.WeakMethod[Any], closed: threading.Event, lock: threading.Lock) -> None:
    while not closed.wait(PULSE_SECONDS):
        list_peers = weak_peers()
        peers = list(list_peers()) if list_peers else []
        del list_peers  # or it would keep the owner alive during the wait

        for peer, is_watched in peers:
            # The head may be away, or the network stopped. The owner learns of that by its own calls.
            with lock, suppress(EngineError, OSError, RuntimeError, ray.exceptions.RayError):
                if not closed.is_set():
                    peer.pulse(is_watched)
