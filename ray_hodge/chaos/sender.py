"""Sends live fixes in a fault test as a real fleet might: repeatedly, late, and to gateways that die meanwhile."""

import math
import random
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from ray_hodge.base.errors import UnavailableError
from ray_hodge.formats.feeds.decoded import Decoded
from ray_hodge.live.futures import Future, spawn
from ray_hodge.live.gateway import Gateway

T = TypeVar("T")

FixRecord = dict[str, Any]  # one fix, as a gateway takes it

_RETRY_TIMEOUT_SECONDS = 600  # how long a request is tried again while the regions are unavailable
_RETRY_SECONDS = 0.2
_UNAIDED_SECONDS = 240  # the longest that the regions may need to finish their work by themselves
_MAX_MESSAGE_DELAY = 16  # seconds, in the simulation
_MAX_KILL_DELAY = 0.05  # seconds from handing a gateway a batch to killing it
_STEP_SECONDS = 0.25  # the longest that one gateway waits before the next has its turn


@dataclass
class DeliveryPlan:
    """How a fault test sends its live fixes, and the hardships that they meet, such as delays and killed gateways."""

    # The number of requests into which the fixes are divided, and the number of gateways that take them.
    batches: int
    gateways: int = 1
    # The stream's --reorder, in seconds.
    reorder: float = 0.0
    # The chance, for each batch, that a gateway is killed while storing it. Also that an old batch is sent again.
    fault_chance: float = 0.0
    dice: random.Random = field(default_factory=lambda: random.Random(0))
    # The folder in which the temporary state folder is made.
    parent: Path | None = None
    # Lets some seconds pass. If it is given, the regions must finish with no client.
    pass_time: Callable[[float], None] | None = None
    # The chance, for each track, that a stretch of it comes after all other fixes, newest first.
    backlog_chance: float = 0.0
    # The stream's --backfill, in seconds.
    backfill: float = 1e10
    # Whether one more track is sent, and is erased amid the others.
    erases: bool = False
    # The stream's --keep, in seconds.
    keep: float = math.inf
    # Makes the clock jump ahead. If it is given, `keep` must delete an earlier track amid the others.
    skip_time: Callable[[float], None] | None = None
    # Whether the first batches go to a network whose gates have other names.
    adopts: bool = False
    # Whether the first batches go to a state with fewer homes.
    spreads: bool = False


class Sender:
    """Plays the sender of live fixes in a fault test, and tries each request to a gateway until it is acknowledged.

    The gateways have no threads. The sender steps them in turn while it waits.
    """

    def __init__(self, make_gateway: Callable[[], Gateway], feeding: DeliveryPlan) -> None:
        self._make_gateway = make_gateway
        self._feeding = feeding
        self._dice = feeding.dice
        self._gateways: list[Gateway] = []
        self._track_to_erase: str | None = None
        for _ in range(feeding.gateways):
            self._add_gateway()

    def send(self, batches: Sequence[list[FixRecord]]) -> int:
        """Send every batch of fixes, with the faults that are planned, and return how many fixes were rejected."""
        rejected = 0
        for number, batch in enumerate(batches):
            if self._dice.random() < self._feeding.fault_chance:
                self._kill_gateway_while_storing(batch)

            self._maybe_erase(batches_left=len(batches) - number)
            rejected += sum(self._store(batch).values())

            if self._dice.random() < self._feeding.fault_chance:
                sent_so_far = batches[: number + 1]
                self._store(self._dice.choice(sent_so_far))
        return rejected

    def send_track_to_erase(self, fixes: list[FixRecord]) -> None:
        """Test erasure by sending a track for the next `send` to erase, and wait until none of it is in transit."""
        self._store(fixes)
        self._wait_out_messages()
        self._track_to_erase = fixes[0]["track"]

    def wait_for_zero(self, count: Callable[[Gateway], Coroutine[Any, Any, int]]) -> None:
        """Poll a count, such as of trips that await deletion, until it is 0 or the regions have had time enough."""
        for _ in range(_UNAIDED_SECONDS // _MAX_MESSAGE_DELAY):
            if not self.ask(count):
                return
            self._wait_out_messages()

    def desert(self, pass_time: Callable[[float], None], count_missing: Callable[[], int]) -> int:
        """Test that regions finish live trips unaided: kill every gateway, and wait until the right trips are stored.

        Then start one gateway again, and return by how many trips the regions still missed when the wait ended.
        """
        self._gateways.clear()
        for _ in range(_UNAIDED_SECONDS):
            pass_time(1)
            missing = count_missing()
            if not missing:
                break

        self._add_gateway()
        return missing

    def ask(self, work: Callable[[Gateway], Coroutine[Any, Any, T]], gateway: Gateway | None = None) -> T:
        """Run a request on a given gateway or a random one, and try it again while the regions are unavailable."""
        now = self._gateways[0].timers.now
        deadline = now() + _RETRY_TIMEOUT_SECONDS
        while True:
            chosen = gateway or self._dice.choice(self._gateways)
            try:
                return self._wait(spawn(work(chosen)))
            except UnavailableError:
                if now() > deadline:
                    raise
                self._wait(chosen.timers.sleep(_RETRY_SECONDS))

    def _store(self, batch: list[FixRecord]) -> dict[str, int]:
        """Store a batch of fixes, and return how many were rejected for each reason."""
        receipt = self.ask(lambda gateway: gateway.store(Decoded(batch)))
        return receipt.rejected

    def _maybe_erase(self, batches_left: int) -> None:
        """Erase the extra track that tests erasure, at random, so that it is as likely before any batch of fixes."""
        track = self._track_to_erase
        if track and self._dice.random() < 1 / batches_left:
            self.ask(lambda gateway: gateway.erase(track))
            self._track_to_erase = None

    def _add_gateway(self) -> None:
        gateway = self._make_gateway()
        self._gateways.append(gateway)
        self.ask(Gateway.open, gateway)

    def _kill_gateway_while_storing(self, batch: list[FixRecord]) -> None:
        """Simulate a gateway's crash while it stores fixes: hand it a batch, soon abandon it, and start another."""
        victim = self._dice.choice(self._gateways)
        spawn(victim.store(Decoded(batch)))
        delay = self._dice.uniform(0, _MAX_KILL_DELAY)
        self._wait(victim.timers.sleep(delay))

        self._gateways.remove(victim)
        self._add_gateway()

    def _wait_out_messages(self) -> None:
        """Wait for as long as the simulation can delay a message, so that none sent earlier is still on its way."""
        self._wait(self._gateways[0].timers.sleep(_MAX_MESSAGE_DELAY))

    def _wait(self, future: Future[T]) -> T:
        """Wait for a future's result, letting each gateway run in turn meanwhile, as they have no threads."""
        while not future.done():
            for gateway in self._gateways:
                gateway.step(_STEP_SECONDS)
        return future.result()


def in_sending_order(fixes: list[FixRecord], feeding: DeliveryPlan) -> list[FixRecord]:
    """Order fixes to mimic lost signal in a fault test: a random stretch of some tracks comes last, newest first."""
    if not feeding.backlog_chance:
        return list(fixes)

    rows_by_track: dict[str, list[int]] = {}
    for row, fix in enumerate(fixes):
        rows_by_track.setdefault(fix["track"], []).append(row)

    late_rows: set[int] = set()
    for rows in rows_by_track.values():
        if feeding.dice.random() < feeding.backlog_chance:
            first, last = sorted(feeding.dice.choices(range(len(rows)), k=2))
            late_rows.update(rows[first : last + 1])

    on_time = [fix for row, fix in enumerate(fixes) if row not in late_rows]
    late = [fixes[row] for row in sorted(late_rows, reverse=True)]
    return on_time + late
