"""Sending fixes as a fleet would: again and again, late, and to gateways that are killed."""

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
_PATIENCE_SECONDS = 600
_ALONE_SECONDS = 240
_LONGEST_DELAY = 16  # seconds, of a simulated message


@dataclass
class Feeding:
    """How fixes reach the gateways."""

    batches: int
    gateways: int = 1
    reorder: float = 0.0
    mischief: float = 0.0  # the chance, for each batch, that an old one is sent again, and that its gateway is killed
    dice: random.Random = field(default_factory=lambda: random.Random(0))
    parent: Path | None = None  # of the state folder
    pass_time: Callable[[float], None] | None = None  # if it is given, the regions must finish with no client
    late: float = 0.0  # the chance, for each track, that a stretch of it comes after the rest, newest first
    backfill: float = 1e10
    erases: bool = False  # one more track is sent, and erased amid the others
    keep: float = math.inf
    skip_time: Callable[[float], None] | None = None  # with `keep`, an earlier track must be deleted amid the others
    adopts: bool = False  # the first batches go to a network whose gates have other names
    spreads: bool = False  # the first batches go to a state with fewer homes


class Sender:
    """Tries until it is acknowledged. It drives the gateways in turn, on this thread."""

    def __init__(self, make: Callable[[], Gateway], feeding: Feeding) -> None:
        self._make, self._feeding, self._dice = make, feeding, feeding.dice
        self._gateways: list[Gateway] = []
        self.ghost: str | None = None  # a track that is to be erased
        for _ in range(feeding.gateways):
            self._add_gateway()

    def send(self, batches: Sequence[list[dict[str, Any]]]) -> int:
        """Send every batch, and return how many fixes were rejected."""
        rejected = 0
        for number, batch in enumerate(batches):
            if self._dice.random() < self._feeding.mischief:
                self._kill_gateway_with(batch)
            if (ghost := self.ghost) and self._dice.random() < 1 / (len(batches) - number):
                self.ask(lambda gateway: gateway.erase(ghost))
                self.ghost = None
            rejected += sum(self._store(batch).values())
            if self._dice.random() < self._feeding.mischief:
                self._store(self._dice.choice(batches[: number + 1]))
        return rejected

    def send_ghost(self, fixes: list[dict[str, Any]]) -> None:
        """Send a track that the next `send` erases, once no copy of its fixes can be on its way."""
        self._store(fixes)
        self._wait(self._gateways[0].timers.sleep(_LONGEST_DELAY))
        self.ghost = fixes[0]["track"]

    def wait_until_none(self, count: Callable[[Gateway], Coroutine[Any, Any, int]]) -> None:
        """Wait for a count to reach 0, for as long as the regions could need."""
        for _ in range(_ALONE_SECONDS // _LONGEST_DELAY):
            if not self.ask(count):
                return
            self._wait(self._gateways[0].timers.sleep(_LONGEST_DELAY))

    def desert(self, pass_time: Callable[[float], None], count_missing: Callable[[], int]) -> int:
        """Kill every gateway, and start one only when just the right trips are stored. Returns how many never were."""
        self._gateways.clear()
        for _ in range(_ALONE_SECONDS):
            pass_time(1)
            missing = count_missing()
            if not missing:
                break
        self._add_gateway()
        return missing

    def ask(self, work: Callable[[Gateway], Coroutine[Any, Any, T]], gateway: Gateway | None = None) -> T:
        now = self._gateways[0].timers.now
        deadline = now() + _PATIENCE_SECONDS
        while True:
            asked = gateway or self._dice.choice(self._gateways)
            try:
                return self._wait(spawn(work(asked)))
            except UnavailableError:
                if now() > deadline:
                    raise
                self._wait(asked.timers.sleep(0.2))

    def _store(self, batch: list[dict[str, Any]]) -> dict[str, int]:
        return self.ask(lambda gateway: gateway.store(Decoded(batch))).rejected

    def _add_gateway(self) -> None:
        self._gateways.append(self._make())
        self.ask(Gateway.open, self._gateways[-1])

    def _kill_gateway_with(self, batch: list[dict[str, Any]]) -> None:
        victim = self._dice.choice(self._gateways)
        spawn(victim.store(Decoded(batch)))
        self._wait(victim.timers.sleep(self._dice.uniform(0, 0.05)))
        self._gateways.remove(victim)
        self._add_gateway()

    def _wait(self, future: Future[T]) -> T:
        while not future.done():
            for gateway in self._gateways:
                gateway.step(0.25)
        return future.result()


def with_backlogs(fixes: list[dict[str, Any]], feeding: Feeding) -> list[dict[str, Any]]:
    """The fixes in the order in which they are sent."""
    tracks: dict[str, list[int]] = {}
    for number, fix in enumerate(fixes):
        tracks.setdefault(fix["track"], []).append(number)
    late, dice = [], feeding.dice
    for own in tracks.values() if feeding.late else ():
        if dice.random() < feeding.late:
            first, last = sorted(dice.choices(range(len(own)), k=2))
            late += own[first : last + 1]
    return [fixes[number] for number in [*sorted(set(range(len(fixes))) - set(late)), *sorted(late, reverse=True)]]
