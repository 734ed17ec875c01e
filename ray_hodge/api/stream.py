"""Live classification from Python. `ray-hodge serve` puts the same behind HTTP."""

import json
import re
import threading
import time
from collections.abc import Coroutine, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Self, TypeVar

from ray_hodge.base.errors import InputError, UnavailableError
from ray_hodge.formats.feeds.decoded import Decoded
from ray_hodge.journal.sqlite import TRIP
from ray_hodge.live.gateway import Gateway
from ray_hodge.live.gateway_thread import GatewayThread
from ray_hodge.live.receipt import Receipt
from ray_hodge.trips.records import Trip

T = TypeVar("T")
PATIENCE_SECONDS = 120  # for fixes to be stored, or to be summed
_CHUNK = 50_000


class Stream:
    """Made by `Network.stream`. Any thread may use it. Leaving its `with` block frees the state folder."""

    def __init__(self, gateway: Gateway, resources: ExitStack) -> None:
        self._news = threading.Condition()
        gateway.on_event = self._notify
        self._thread = GatewayThread(gateway)
        self._gateway, self._reader, self._resources = gateway, self._thread.reader, resources
        self._thread.ended.add_done_callback(lambda _: self._notify())
        resources.callback(self._thread.stop)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Fixes that are still pending stay stored, and go on when the folder is next opened."""
        self._resources.close()

    def send(self, fixes: Mapping[str, Any] | Iterable[Mapping[str, Any]]) -> Receipt:
        """Returns once they are stored. Each is a dict with `track`, `time`, and `lon` and `lat` or `x` and `y`."""
        records: list[Any] = list(fixes) if isinstance(fixes, Iterable) and not isinstance(fixes, Mapping) else [fixes]
        if not all(issubclass(kind, Mapping) for kind in set(map(type, records))):
            raise InputError("fixes: give a dict for each, such as {'track': 'bus 7', 'time': 0, 'x': 1, 'y': 2}.")
        starts = range(0, len(records), _CHUNK)
        return Receipt.total([_renumbered(self._stored(records[at : at + _CHUNK]), at) for at in starts])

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

    def late(self) -> list[dict[str, Any]]:
        """The fixes that came too late to be summed, in the domain's coordinates."""
        fixes: list[dict[str, Any]] = []
        after = "0"
        while (page := self._ask(self._reader.late(after))).items:
            fixes += [fix for _, fix in page.items]
            after = page.after
        return fixes

    def target(self, track: str) -> dict[str, Any] | None:
        """Its place, source gate and running sum. None if it was never seen."""
        return self._ask(self._reader.target(str(track)))

    def status(self) -> dict[str, Any]:
        return self._ask(self._reader.status())

    def _ask(self, work: Coroutine[Any, Any, T]) -> T:
        return self._thread.submit(work).result()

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
        """Closing the stream ends the wait, and the gateway's failure is raised."""
        ended = self._thread.ended
        with self._news:
            woken = self._news.wait_for(lambda: ended.done() or self._reader.has_news(after), seconds)
        if ended.done():
            ended.result()
            return False
        return woken


def _renumbered(receipt: Receipt, before: int) -> Receipt:
    """Its problem names a fix by its place in the whole send."""
    problem = receipt.problem and re.sub(r"(?<=^fix )\d+", lambda found: str(before + int(found[0])), receipt.problem)
    return replace(receipt, problem=problem)
