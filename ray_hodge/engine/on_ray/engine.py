"""Each region in its own Ray actor. One that dies, for whatever reason, is made again by a client that notices."""

import os
import queue
import secrets
import signal
import time
from collections import defaultdict
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

from ray_hodge.base.errors import EngineError
from ray_hodge.engine.on_ray.directory import NAMESPACE, Listing, actor_name, forget, listed
from ray_hodge.engine.on_ray.private import check_private_ray
from ray_hodge.engine.on_ray.startup import ray_ends_with_its_user, ray_running
from ray_hodge.region.codec import decode, encode
from ray_hodge.region.messages import Envelope, Gone, Message

_MOST_CALLS = 1000  # waiting for one actor, at one sender
_REMAKE_SECONDS = 0.05  # between attempts


class RayEngine:
    """The actors of one network: its own, or those of a detached network."""

    def __init__(self, regions: int, address: str | None = None, detached: Listing | None = None) -> None:
        self.identity = detached.identity if detached else secrets.token_hex(6)
        self.regions, self._detached = regions, detached
        with ExitStack() as stack:
            stack.enter_context(ray_running(address))
            import ray

            from ray_hodge.engine.on_ray.actor import RegionActor

            self.ray = ray
            self._node = ray._private.worker.global_worker.node  # new with each `ray.init`
            options = {"scheduling_strategy": "SPREAD", "max_pending_calls": _MOST_CALLS}
            options |= {"lifetime": "detached"} if detached else {}
            self._class = ray.remote(**options, enable_task_events=False)(RegionActor)
            self._actors: dict[int, Any] = {}  # an actor lives only as long as its maker has a handle
            stack.callback(self._leave)
            self._stack = stack.pop_all()

    def connect(self) -> "RayPort":
        return RayPort(self)

    def close(self) -> None:
        self._stack.close()

    def check_connected(self) -> None:
        """Raise EngineError if the Ray in which the regions were started has been shut down."""
        if not self._is_connected:
            raise EngineError("Ray has been shut down under this network. Close networks before ray.shutdown().")

    def actor(self, region: int) -> Any:
        """The region's actor, made if there is none."""
        self.check_connected()
        check_private_ray()
        name, placement = actor_name(self.identity, region), _placement(self.ray.nodes())
        named = self._class.options(name=name, namespace=NAMESPACE, get_if_exists=True, **placement)
        actor = named.remote(self.identity, region)
        if self._detached and listed(self._detached.name) != self._detached:  # checked last, so that none is left
            end_regions(self.identity)
            raise EngineError(f"the network {self._detached.name} has been stopped. Start it again.")
        if region not in self._actors or actor != self._actors[region]:
            self._actors[region] = actor
        return actor

    def kill(self, region: int, process: tuple[str, int] | None) -> None:
        """Kill a region: with SIGKILL if its host and process id are given, or else through Ray."""
        if not process:
            self.ray.kill(self._actors[region])
        elif process[0] == self.ray.util.get_node_ip_address():
            with suppress(ProcessLookupError):
                os.kill(process[1], signal.SIGKILL)
        else:
            self._actors[region].die.remote()

    @property
    def _is_connected(self) -> bool:
        return self.ray.is_initialized() and self.ray._private.worker.global_worker.node is self._node

    def _leave(self) -> None:
        # If Ray ends anyway, a signal to the whole process group may have ended its head already.
        if self._is_connected and not (self._detached or ray_ends_with_its_user()):
            end_regions(self.identity)


def _placement(nodes: list[dict[str, Any]]) -> dict[str, Any]:
    """Ray's options that put a region on a node that offers a CPU, even if tasks hold them all."""
    alive = [node for node in nodes if node["Alive"]]
    barred = [node["NodeID"] for node in alive if not node["Resources"].get("CPU")]
    if len(barred) == len(alive):
        return {"num_cpus": 0.01}  # wait for such a node, and ask an autoscaler for one
    # With no resource at all, Ray would place it at random, and not spread it.
    selector = {"ray.io/node-id": f"!in({','.join(barred)})"} if barred else {}
    return {"num_cpus": 0, "memory": 1, "label_selector": selector}


def _actors_of(network: str) -> list[str]:
    """The names of a network's actors that are not dead."""
    import ray

    named: Any = ray.util.list_named_actors(all_namespaces=True)
    return [each["name"] for each in named if each["namespace"] == NAMESPACE and each["name"].startswith(f"{network}/")]


def count_alive(network: str) -> int:
    """How many of a network's actors run, without those that wait for a host."""
    from ray._private.state import actors

    return sum(each["Name"].startswith(f"{network}/") for each in actors(actor_state_name="ALIVE").values())


def end_regions(network: str) -> None:
    import ray

    for name in _actors_of(network):
        with suppress(ValueError):
            ray.kill(ray.get_actor(name, NAMESPACE))
    forget(network)


class RayPort:
    """A client's connection to the actors.

    One call to each is kept open, and brings that region's messages or the news of its death.
    Calls are what costs, so all that is bound for a region goes in one, and if possible in the one that is kept open.
    """

    def __init__(self, engine: RayEngine) -> None:
        self.address, self._engine, self._errors = ~secrets.randbits(62), engine, engine.ray.exceptions
        self._returned: queue.SimpleQueue[tuple[int, Future[list[bytes]]] | None] = queue.SimpleQueue()
        self._actors = [engine.actor(region) for region in range(engine.regions)]
        self._outgoing: dict[int, list[Message]] = defaultdict(list)
        self._unpolled = set(range(engine.regions))
        self._dead: dict[int, tuple[float, str]] = {}  # when to look for each again, and what Ray said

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
                    actor.collect.remote(self.address, data).future().add_done_callback(partial(self._return, region))
                    self._unpolled.remove(region)
                else:
                    actor.deliver.remote(data)

    def receive(self, seconds: float) -> list[Envelope]:
        self.flush()
        envelopes: list[Envelope] = []
        with suppress(queue.Empty):
            first = self._returned.get(timeout=min(seconds, _REMAKE_SECONDS) if self._dead else seconds)
            for returned in [first, *(self._returned.get() for _ in range(self._returned.qsize()))]:
                envelopes += self._collected(*returned) if returned else []
        for region in [region for region, (due, _) in self._dead.items() if due <= self.now()]:
            envelopes += self._look_again(region, self._dead.pop(region)[1])
        return envelopes

    def wake(self) -> None:
        if self._returned.empty():
            self._returned.put(None)

    def _return(self, region: int, future: Future[list[bytes]]) -> None:
        self._returned.put((region, future))

    def _collected(self, region: int, future: Future[list[bytes]]) -> list[Envelope]:
        if error := future.exception():
            self._engine.check_connected()
            if isinstance(error, self._errors.ActorDiedError):
                self._engine.ray.kill(self._actors[region])  # or it keeps its name
            self._dead[region] = self.now() + _REMAKE_SECONDS, str(error)
            return []
        self._unpolled.add(region)
        return list(map(decode, future.result()))

    def _look_again(self, region: int, reason: str) -> list[Envelope]:
        """Find a failed region's actor anew, and report a death if it is another. Ray may only have lost touch."""
        old, self._actors[region] = self._actors[region], self._engine.actor(region)
        self._unpolled.add(region)
        return [] if old == self._actors[region] else [Envelope(region, -1, [Gone(reason)])]
