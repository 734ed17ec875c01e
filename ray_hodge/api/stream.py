"""Live classification from Python. `ray-hodge serve` puts the same behind HTTP."""

import json
import re
import threading
import time
from collections.abc import Coroutine, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Self, TypeVar

from ray_hodge.api.inputs.frames import is_frame, records_of
from ray_hodge.api.public import public
from ray_hodge.base.errors import InputError, UnavailableError
from ray_hodge.base.notes import counted
from ray_hodge.base.spelling import respelt
from ray_hodge.formats.feeds.decoded import Decoded
from ray_hodge.live.gateway import Gateway
from ray_hodge.live.gateway_thread import GatewayThread
from ray_hodge.live.log_reader import USUAL_KINDS, kinds_named
from ray_hodge.live.receipt import Receipt
from ray_hodge.region.homes.events import TRIP, TRIP_KINDS
from ray_hodge.trips.records import Trip

T = TypeVar("T")
PATIENCE_SECONDS = 120  # for fixes to be stored, or to be summed
_CHUNK = 50_000


class Stream:
    """Classifies fixes as they come, and keeps the trips. Get one from `Network.stream`.

    Any thread may use it. Leaving its `with` block frees the state folder. Once it is closed, its methods
    raise EngineError.

    Example:
        >>> line = [(0, 0), (10, 8), (20, 0)]
        >>> with network.stream() as stream:
        ...     _ = stream.send({"track": "ferry", "time": 60 * n, "x": x, "y": y} for n, (x, y) in enumerate(line))
        ...     stream.flush()
        ...     [event["data"]["label"] for event in stream.events()]
        ['north of Isle']
    """

    def __init__(self, gateway: Gateway, resources: ExitStack) -> None:
        self._news = threading.Condition()
        gateway.on_event = self._notify
        self._thread = GatewayThread(gateway)
        self._gateway, self._reader, self._log = gateway, self._thread.reader, self._thread.log
        self._resources = resources
        self._thread.ended.add_done_callback(lambda _: self._notify())
        resources.callback(self._thread.stop)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        statuses = [link.status for link in self._gateway.links]  # as last heard, so that it never waits
        trips, pending = sum(each.counts.get(TRIP, 0) for each in statuses), sum(each.pending for each in statuses)
        state = "closed" if self._thread.ended.done() else "open"
        counts = f"{counted(trips, 'trip')}, {counted(pending, 'fix')} pending"
        return f"<Stream: {counts}; {state}, with its state in {self._gateway.state.name}>"

    def close(self) -> None:
        """Stop the stream and free its state. Pending fixes go on when that is next opened, or on a cluster at once."""
        self._resources.close()

    @public
    def send(self, fixes: Mapping[str, Any] | Iterable[Mapping[str, Any]] | Any) -> Receipt:
        """Store fixes, and return once they are on the disk. Sending one again is always safe.

        Args:
            fixes: A dict, many dicts or a data frame, with `track`, `time`, and `lon` and `lat` or `x` and `y`.
                They are stored 50,000 at a time, so put a longer list in time order.

        Returns:
            How many were accepted, repeated, late and rejected.

        Raises:
            InputError: Something else than dicts was given.
            EngineError: They could not be stored within 120 s. The stream stays open.
        """
        fixes = records_of(fixes) if is_frame(fixes) else fixes
        records: list[Any] = list(fixes) if isinstance(fixes, Iterable) and not isinstance(fixes, Mapping) else [fixes]
        if not all(issubclass(kind, Mapping) for kind in set(map(type, records))):
            raise InputError("fixes: give a dict for each, such as {'track': 'bus 7', 'time': 0, 'x': 1, 'y': 2}.")
        starts = range(0, len(records), _CHUNK)
        return Receipt.total([_renumbered(self._stored(records[at : at + _CHUNK]), at) for at in starts])

    def flush(self) -> None:
        """Stop holding the fixes that are stored now for reordering, and wait until they are summed.

        Fixes that other threads send meanwhile are held as usual.

        Raises:
            EngineError: They were not summed within 120 s. The stream stays open.
        """
        self._ask(self._gateway.flush(PATIENCE_SECONDS))

    def trips(self, corrected: bool = False) -> list[Trip]:
        """Every trip that has ended, in order within each track. A trip's `line` is thinned to 64 points.

        Args:
            corrected: Give each trip as now known, with late fixes counted, and not as it was first written.
        """
        trips: list[Trip] = []
        after, kinds, filters = ("0", TRIP_KINDS, {"stands": 1}) if corrected else ("0", [TRIP], {})
        while (page := self._ask(self._log.events(after, kinds, filters=filters))).items:
            trips += [self._log.trip_of(event) for _, event in page.items]
            after = page.after
        return (
            sorted({(t.track, t.trip): t for t in trips}.values(), key=lambda t: (t.track, t.trip))
            if corrected
            else trips
        )

    def events(self, after: str = "0", wait: float = 0, kinds: Iterable[str] = USUAL_KINDS) -> Iterator[dict[str, Any]]:
        """Follow the log of trips and alerts.

        Args:
            after: The `id` of the last event that was seen, or "0" for the beginning.
            wait: It ends when no event has come for so many seconds, or when the stream closes.
            kinds: Some of "trip", "off-route", "correction", "straying" and "straying-withdrawn".

        Yields:
            Dicts with the `id`, the kind of `event`, and its record as `data`.

        Raises:
            InputError: `after` is no id of this log, or a kind is unknown.
        """
        log, wanted = self._log, kinds_named([kinds] if isinstance(kinds, str) else kinds)
        while (page := self._ask(log.events(after, wanted))).items or self._await_news(page.after, wait):
            yield from (
                {"id": at, "event": each.kind, "data": json.loads(log.text_of(each))} for at, each in page.items
            )
            after = page.after

    def late(self) -> list[dict[str, Any]]:
        """The fixes that came after the window for reordering had closed, in the domain's coordinates."""
        fixes: list[dict[str, Any]] = []
        after = "0"
        while (page := self._ask(self._log.late(after))).items:
            fixes += [fix for _, fix in page.items]
            after = page.after
        return fixes

    def target(self, track: str) -> dict[str, Any] | None:
        """A track's place, source gate, running sum and likely routes, as of its last summed fix; or None."""
        return self._ask(self._reader.target(str(track)))

    def erase(self, track: str) -> bool:
        """Erase a track with its fixes, trips and alerts, and say whether there was anything to erase."""
        return self._ask(self._gateway.erase(str(track))) is not None

    def status(self) -> dict[str, Any]:
        """Counts of fixes, targets and trips, and each region's health, as the server's `/status` has them."""
        return self._ask(self._reader.status())

    @public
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

    @public
    def _await_news(self, after: str, seconds: float) -> bool:
        """Wait for an event, and say whether one came. Closing the stream ends the wait, and a failure is raised."""
        ended = self._thread.ended
        with self._news:
            woken = self._news.wait_for(lambda: ended.done() or self._log.has_news(after), seconds)
        if ended.done():
            ended.result()
            return False
        return woken


def _renumbered(receipt: Receipt, before: int) -> Receipt:
    """A chunk's receipt, with the fix that its problem names counted from the start of the whole send."""
    problem = receipt.problem and re.sub(r"(?<=^fix )\d+", lambda found: str(before + int(found[0])), receipt.problem)
    return replace(receipt, problem=problem and respelt(problem))
