"""Live classification from Python. `ray-hodge serve` puts the same behind HTTP."""

import json
import threading
import time
from collections.abc import Coroutine, Iterable, Iterator, Mapping
from contextlib import ExitStack
from typing import Any, Self, TypeVar

from ray_hodge.errors import InputError, UnavailableError
from ray_hodge.live.decoded import Decoded
from ray_hodge.live.gateway import Gateway
from ray_hodge.live.running import Running
from ray_hodge.live.storing import Receipt
from ray_hodge.state.journal import TRIP
from ray_hodge.trips.records import Trip

T = TypeVar("T")
PATIENCE_SECONDS = 120  # for fixes to be stored, or to be summed
_CHUNK = 50_000


class Stream:
    """Made by `Network.stream`. Any thread may use it. Leaving its `with` block frees the state folder."""

    def __init__(self, gateway: Gateway, resources: ExitStack) -> None:
        self._news = threading.Condition()
        gateway.on_event = self._notify
        self._running = Running(gateway)
        self._gateway, self._reader, self._resources = gateway, self._running.reader, resources
        resources.callback(self._running.stop)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Fixes that are still pending stay stored, and go on when the folder is next opened."""
        self._resources.close()

    def send(self, fixes: Mapping[str, Any] | Iterable[Mapping[str, Any]]) -> Receipt:
        """Returns once they are stored. Each is a dict with `track`, `time`, and `lon` and `lat` or `x` and `y`."""
        records: list[Any] = [fixes] if isinstance(fixes, Mapping) else list(fixes)
        if not all(issubclass(kind, Mapping) for kind in set(map(type, records))):
            raise InputError("fixes: give a dict for each, such as {'track': 'bus 7', 'time': 0, 'x': 1, 'y': 2}.")
        return Receipt.total([self._stored(records[at : at + _CHUNK]) for at in range(0, len(records), _CHUNK)])

    def flush(self) -> None:
        """Let the held fixes go on, and wait until every stored fix is summed."""
        self._ask(self._gateway.settle(True, PATIENCE_SECONDS))

    def trips(self) -> list[Trip]:
        """All that have ended, in order within each track. A trip's `line` is thinned to 64 points."""
        trips: list[Trip] = []
        after = "0"
        while (page := self._ask(self._reader.events(after, TRIP))).items:
            trips += [self._reader.trip_of(event) for _, event in page.items]
            after = page.after
        return trips

    def events(self, after: str = "0", wait: float = 0) -> Iterator[dict[str, Any]]:
        """Each has its `id` to resume after, its `event` kind, and its `data`. Ends when none has come for `wait` s."""
        while (page := self._ask(self._reader.events(after, None))).items or self._await_news(after, wait):
            yield from ({"id": at, "event": each.kind, "data": json.loads(each.record)} for at, each in page.items)
            after = page.after

    def target(self, track: str) -> dict[str, Any] | None:
        """Its place, source gate and running sum. None if it was never seen."""
        return self._ask(self._reader.target(str(track)))

    def status(self) -> dict[str, Any]:
        return self._ask(self._reader.status())

    def _ask(self, work: Coroutine[Any, Any, T]) -> T:
        return self._running.submit(work).result()

    def _stored(self, records: list[Any]) -> Receipt:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            try:
                return self._ask(self._gateway.store(Decoded(records)))
            except UnavailableError:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.2)

    def _notify(self) -> None:
        with self._news:
            self._news.notify_all()

    def _await_news(self, after: str, seconds: float) -> bool:
        with self._news:
            return self._news.wait_for(lambda: self._reader.has_news(after), seconds)
