"""Each region in its own Ray actor."""

import secrets
import time
from contextlib import ExitStack
from typing import Any

from ray_hodge.engine.startup import ray_running
from ray_hodge.errors import EngineError
from ray_hodge.region.messages import Message, decode, encode

START_SECONDS = 120  # and a second more for each region
STALL_SECONDS = 600  # with no region handling any message
_POLL_SECONDS = 5


class RayEngine:
    def __init__(self, regions: int, address: str | None = None) -> None:
        with ExitStack() as stack:
            stack.enter_context(ray_running(address))
            import ray

            from ray_hodge.engine.actor import NAMESPACE, RegionActor, actor_name

            self._ray = ray
            self._actors: list[Any] = []
            stack.callback(self._kill_actors)
            network = secrets.token_hex(6)
            # A sliver of a CPU keeps regions off a head that offers none.
            remote = ray.remote(num_cpus=0.01, scheduling_strategy="SPREAD")(RegionActor)
            for number in range(regions):
                named = remote.options(name=actor_name(network, number), namespace=NAMESPACE)
                self._actors.append(named.remote(network, number))
            self.processes = self._wait_for_start()  # each region's host and process id
            self._handled = [0] * regions
            self._polls = {self._poll(region): region for region in range(regions)}
            self._stack = stack.pop_all()

    def send(self, region: int, message: Message) -> None:
        self._actors[region].deliver.remote(encode(message))

    def receive(self) -> list[Message]:
        deadline = time.monotonic() + STALL_SECONDS
        while time.monotonic() < deadline:
            for poll in self._ray.wait(list(self._polls), timeout=_POLL_SECONDS)[0]:
                region = self._polls[poll]
                messages, handled, failure = self._result(poll, region)
                if failure:
                    raise EngineError(f"region {region} failed:\n{failure}")
                del self._polls[poll]
                self._polls[self._poll(region)] = region
                if handled > self._handled[region]:
                    self._handled[region], deadline = handled, time.monotonic() + STALL_SECONDS
                if messages:
                    return [decode(data) for data in messages]
        raise EngineError(f"no region has handled a message for {STALL_SECONDS} s. Check Ray's hosts for load.")

    def close(self) -> None:
        self._stack.close()

    def _poll(self, region: int) -> Any:
        return self._actors[region].collect.remote(_POLL_SECONDS)

    def _wait_for_start(self) -> list[tuple[str, int]]:
        calls = [actor.process.remote() for actor in self._actors]
        seconds = START_SECONDS + len(calls)
        if late := self._ray.wait(calls, num_returns=len(calls), timeout=seconds)[1]:
            raise EngineError(
                f"region {calls.index(late[0])} did not start in {seconds} s. "
                "Check that the cluster has a free CPU, or ask for fewer --regions."
            )
        return [self._result(call, region) for region, call in enumerate(calls)]

    def _result(self, call: Any, region: int) -> Any:
        try:
            return self._ray.get(call, timeout=STALL_SECONDS)
        except self._ray.exceptions.RayError as error:
            raise EngineError(
                f"region {region} died. If it never started, check that every host has ray-hodge. Ray says: {error}"
            ) from error

    def _kill_actors(self) -> None:
        if self._ray.is_initialized():
            for actor in self._actors:
                self._ray.kill(actor)
