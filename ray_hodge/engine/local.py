"""All regions in this process, under a seeded scheduler. Messages are encoded just as they are on Ray."""

import os
import random
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import count
from weakref import WeakValueDictionary

from ray_hodge.base.timeouts import TICK_SECONDS
from ray_hodge.engine.base import EngineHandle
from ray_hodge.engine.driver import RegionDriver
from ray_hodge.engine.recovery_store import MemoryRecoveryStore
from ray_hodge.journal.states import open_journal
from ray_hodge.region.codec import decode, encode
from ray_hodge.region.messages import Envelope, Message
from ray_hodge.region.region import Region

Observer = Callable[[int, int, Message], None]  # sender, receiver, message
HOST = "localhost"


class LocalEngine:
    """Delivers waiting messages in random order, and each a second time with the chance `repeat`.

    Regions work on the thread of whichever client is waiting.
    """

    def __init__(self, regions: int, seed: int = 0, repeat: float = 0.0, observer: Observer | None = None) -> None:
        self._dice, self._repeat, self._observer = random.Random(seed), repeat, observer
        self.recovery_store, self._lock, self._ticked = MemoryRecoveryStore(), threading.RLock(), time.monotonic()
        self._waiting: list[tuple[int, bytes]] = []
        self._ports: WeakValueDictionary[int, LocalPort] = WeakValueDictionary()
        self._addresses = count(-1, -1)
        self._hosts = [self._new_host(region, incarnation=0) for region in range(regions)]

    def connect(self) -> "LocalPort":
        with self._lock:
            port = LocalPort(next(self._addresses), self.post, self.deliver_one)
            self._ports[port.address] = port
        return port

    def task_handle(self) -> EngineHandle:
        return partial(_LocalEngineAccess, self)

    def close(self) -> None:
        with self._lock:
            for host in self._hosts:
                host.homes.close()
            self._hosts, self._waiting = [], []

    def post(self, receiver: int, data: bytes) -> None:
        with self._lock:
            if self._observer:
                envelope = decode(data)
                for message in envelope.messages:
                    self._observer(envelope.sender, receiver, message)
            self._waiting += [(receiver, data)] * (2 if self._dice.random() < self._repeat else 1)

    def deliver_one(self) -> bool:
        """Give the regions their tick if it is due. Deliver to one receiver, and say whether any had mail."""
        with self._lock:
            if time.monotonic() - self._ticked >= TICK_SECONDS:
                for host in self._hosts:
                    self._step(host, [])
                self._ticked = time.monotonic()
            if not (self._waiting and self._hosts):
                return False
            receiver, data = self._waiting.pop(self._dice.randrange(len(self._waiting)))
            if receiver >= 0:
                deliveries = [data, *(each for to, each in self._waiting if to == receiver)]
                self._waiting = [each for each in self._waiting if each[0] != receiver]
                self._dice.shuffle(deliveries)
                self._step(self._hosts[receiver], deliveries)
            elif port := self._ports.get(receiver):
                port.arrive(decode(data))
            return True

    def _new_host(self, region: int, incarnation: int) -> RegionDriver:
        opener = partial(open_journal, incarnation=incarnation, host=HOST)
        return RegionDriver(Region(region, incarnation, (HOST, os.getpid()), opener), self.recovery_store, self.post)

    def _step(self, host: RegionDriver, deliveries: list[bytes]) -> None:
        try:
            host.step(deliveries, time.monotonic())
        except BaseException:  # such as Ctrl-C. Half a step may have left any state, so it counts as a death
            host.homes.close()
            self._hosts[host.number] = self._new_host(host.number, host.incarnation + 1)
            raise


class _LocalEngineAccess:
    """See `EngineAccess`."""

    def __init__(self, engine: LocalEngine) -> None:
        self._engine = engine

    def connect(self) -> "LocalPort":
        return self._engine.connect()

    def close(self) -> None:
        """It holds nothing of its own."""


class LocalPort:
    """A client's connection to the local engine. While it waits, it delivers everyone's messages."""

    def __init__(self, address: int, post: Callable[[int, bytes], None], deliver_one: Callable[[], bool]) -> None:
        self.address, self._post, self._deliver_one = address, post, deliver_one
        self._outgoing: dict[int, list[Message]] = defaultdict(list)
        self._arrived: list[Envelope] = []
        self._news = threading.Event()

    def now(self) -> float:
        return time.monotonic()

    def send(self, region: int, message: Message) -> None:
        self._outgoing[region].append(message)

    def flush(self) -> None:
        while self._outgoing:
            region, messages = self._outgoing.popitem()
            self._post(region, encode(Envelope(self.address, 0, messages)))

    def receive(self, seconds: float) -> list[Envelope]:
        self.flush()
        while not self._arrived and self._deliver_one():
            pass
        if not self._arrived:
            self._wait(seconds)
        self._news.clear()
        return [self._arrived.pop(0) for _ in range(len(self._arrived))]

    def wake(self) -> None:
        self._news.set()

    def arrive(self, envelope: Envelope) -> None:
        self._arrived.append(envelope)
        self._news.set()

    def _wait(self, seconds: float) -> None:
        self._news.wait(min(seconds, TICK_SECONDS))
