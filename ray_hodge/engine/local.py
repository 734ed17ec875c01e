"""The local engine, which runs all regions in this process. Messages are encoded just as they are on Ray."""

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

# Is called with the sender, the receiver and the message, for every message that is posted.
Observer = Callable[[int, int, Message], None]

HOST = "localhost"


class LocalEngine:
    """Runs all regions in this process, and delivers their messages in a random order that a seed fixes.

    Each envelope is delivered a second time with the chance `repeat`. The engine has no thread of its own: regions work
    on the thread of whichever client is waiting.
    """

    def __init__(self, regions: int, seed: int = 0, repeat: float = 0.0, observer: Observer | None = None) -> None:
        self.recovery_store = MemoryRecoveryStore()
        self._dice = random.Random(seed)
        self._repeat_chance = repeat
        self._observer = observer

        self._lock = threading.RLock()  # guards all below. A region's step holds it, and takes it again to post
        self._last_tick = time.monotonic()
        self._in_transit: list[tuple[int, bytes]] = []  # receivers and encoded envelopes
        self._ports: WeakValueDictionary[int, LocalPort] = WeakValueDictionary()
        self._client_addresses = count(-1, -1)
        self._drivers = [self._new_driver(region, incarnation=0) for region in range(regions)]

    def connect(self) -> "LocalPort":
        with self._lock:
            port = LocalPort(next(self._client_addresses), self.post, self.deliver_one)
            self._ports[port.address] = port
        return port

    def task_handle(self) -> EngineHandle:
        return partial(_LocalEngineAccess, self)

    def close(self) -> None:
        with self._lock:
            for driver in self._drivers:
                driver.homes.close()
            self._drivers = []
            self._in_transit = []

    def post(self, receiver: int, data: bytes) -> None:
        """Queue an encoded envelope of messages for delivery to a region or a client."""
        with self._lock:
            if self._observer:
                envelope = decode(data)
                for message in envelope.messages:
                    self._observer(envelope.sender, receiver, message)

            copies = 2 if self._dice.random() < self._repeat_chance else 1
            self._in_transit += [(receiver, data)] * copies

    def deliver_one(self) -> bool:
        """Run the regions' timed work if due, and deliver messages to one random receiver. Says if any were waiting."""
        with self._lock:
            self._tick_if_due()
            if not self._in_transit or not self._drivers:
                return False

            chosen = self._dice.randrange(len(self._in_transit))
            receiver, data = self._in_transit.pop(chosen)
            if receiver >= 0:
                self._deliver_to_region(receiver, data)
            else:
                port = self._ports.get(receiver)
                if port:
                    port.arrive(decode(data))
            return True

    def _tick_if_due(self) -> None:
        if time.monotonic() - self._last_tick >= TICK_SECONDS:
            for driver in self._drivers:
                self._step(driver, [])
            self._last_tick = time.monotonic()

    def _deliver_to_region(self, region: int, first: bytes) -> None:
        """Hand a region all the messages that wait for it, starting from one envelope, shuffled and in one step."""
        deliveries = [first]
        deliveries += [data for receiver, data in self._in_transit if receiver == region]
        self._in_transit = [(receiver, data) for receiver, data in self._in_transit if receiver != region]
        self._dice.shuffle(deliveries)
        self._step(self._drivers[region], deliveries)

    def _new_driver(self, number: int, incarnation: int) -> RegionDriver:
        opener = partial(open_journal, incarnation=incarnation, host=HOST)
        region = Region(number, incarnation, (HOST, os.getpid()), opener)
        return RegionDriver(region, self.recovery_store, self.post)

    def _step(self, driver: RegionDriver, deliveries: list[bytes]) -> None:
        try:
            driver.step(deliveries, time.monotonic())
        except BaseException:  # such as Ctrl-C. Half a step may have left any state, so it counts as a death
            driver.homes.close()
            self._drivers[driver.number] = self._new_driver(driver.number, driver.incarnation + 1)
            raise


class _LocalEngineAccess:
    """A task's access to the regions of a local engine, which run in the same process as the task."""

    def __init__(self, engine: LocalEngine) -> None:
        self._engine = engine

    def connect(self) -> "LocalPort":
        return self._engine.connect()

    def close(self) -> None:
        """Do nothing, as the regions belong to the client that started the local engine."""


class LocalPort:
    """A client's connection to the local engine. While it waits, it delivers everyone's messages."""

    def __init__(self, address: int, post: Callable[[int, bytes], None], deliver_one: Callable[[], bool]) -> None:
        self.address = address
        self._post = post
        self._deliver_one = deliver_one
        self._outgoing: dict[int, list[Message]] = defaultdict(list)
        self._arrived: list[Envelope] = []
        self._news = threading.Event()  # is set by an arrival or by `wake`

    def now(self) -> float:
        return time.monotonic()

    def send(self, region: int, message: Message) -> None:
        self._outgoing[region].append(message)

    def flush(self) -> None:
        while self._outgoing:
            region, messages = self._outgoing.popitem()
            envelope = Envelope(self.address, incarnation=0, messages=messages)
            self._post(region, encode(envelope))

    def receive(self, seconds: float) -> list[Envelope]:
        self.flush()
        while not self._arrived and self._deliver_one():
            pass
        if not self._arrived:
            self._wait(seconds)
        self._news.clear()

        # They are taken one by one, as another client's thread may be adding more.
        return [self._arrived.pop(0) for _ in range(len(self._arrived))]

    def wake(self) -> None:
        self._news.set()

    def arrive(self, envelope: Envelope) -> None:
        """Take in an envelope of messages that a region has sent to this client."""
        self._arrived.append(envelope)
        self._news.set()

    def _wait(self, seconds: float) -> None:
        self._news.wait(min(seconds, TICK_SECONDS))
