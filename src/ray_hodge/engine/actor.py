"""The Ray actor: a thin shell that carries bytes to and from one region."""

import asyncio
import os
import traceback
from contextlib import suppress
from functools import cache
from typing import Any

import ray

from ray_hodge.region.messages import CLIENT, decode, encode
from ray_hodge.region.region import Region

NAMESPACE = "ray-hodge"


def actor_name(network: str, region: int) -> str:
    return f"{network}/region-{region}"


@cache
def _neighbour(name: str) -> Any:
    return ray.get_actor(name, NAMESPACE)


class RegionActor:
    def __init__(self, network: str, number: int) -> None:
        self._network = network
        self._region = Region(number)
        self._for_client: list[bytes] = []
        self._failure: str | None = None
        self._handled = 0
        self._news = asyncio.Event()

    async def process(self) -> tuple[str, int]:
        return ray.util.get_node_ip_address(), os.getpid()

    async def deliver(self, data: bytes) -> None:
        """Nobody waits for this call, so no cycle of regions can deadlock."""
        try:
            for receiver, message in self._region.handle(decode(data)):
                if receiver == CLIENT:
                    self._for_client.append(encode(message))
                else:
                    _neighbour(actor_name(self._network, receiver)).deliver.remote(encode(message))
        except Exception:
            self._failure = traceback.format_exc()
        self._handled += 1
        if self._for_client or self._failure:
            self._news.set()

    async def collect(self, seconds: float) -> tuple[list[bytes], int, str | None]:
        """Messages for the client as soon as there are any, the number handled so far, and any failure."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._news.wait(), seconds)
        self._news.clear()
        messages, self._for_client = self._for_client, []
        return messages, self._handled, self._failure
