"""Defines `Stream`, which classifies live fixes from Python. `ray-hodge serve` offers the same over HTTP."""

import json
import re
import threading
import time
from collections.abc import Callable, Coroutine, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Self, TypeVar

from ray_hodge.api.inputs.frames import is_frame, live_fixes_of
from ray_hodge.api.public import public
from ray_hodge.base.errors import InputError, UnavailableError
from ray_hodge.base.notes import count_with_noun
from ray_hodge.base.spelling import respell_options
from ray_hodge.formats.feeds.decoded import Decoded
from ray_hodge.live.gateway import Gateway
from ray_hodge.live.gateway_thread import GatewayThread
from ray_hodge.live.log_reader import DEFAULT_KINDS, parse_kind_names
from ray_hodge.live.receipt import Receipt
from ray_hodge.region.homes.events import TRIP, TRIP_KINDS
from ray_hodge.trips.records import Trip

T = TypeVar("T")

# How long a call waits for fixes to be stored, or to be summed.
CALL_TIMEOUT_SECONDS = 120
_RETRY_SECONDS = 0.2

# The most fixes that are stored in one request.
_CHUNK_FIXES = 50_000

# The id that stands before the first entry of a log.
_START_OF_LOG = "0"


class Stream:
    """Classifies live fixes as they come, and keeps the trips that they make. Get one from `Network.stream`.

    Any thread may use a stream. Leaving its `with` block closes it, and frees the state folder for another
    stream. Once it is closed, its methods raise EngineError.

    Example:
        >>> line = [(0, 0), (10, 8), (20, 0)]
        >>> with network.stream() as stream:
        ...     _ = stream.send({"track": "ferry", "time": 60 * n, "x": x, "y": y} for n, (x, y) in enumerate(line))
        ...     stream.flush()
        ...     [event["data"]["label"] for event in stream.events()]
        ['north of Isle']
    """

    def __init__(self, gateway: Gateway, resources: ExitStack) -> None:
        # Wakes the threads that wait for events, when one is logged or when the gateway's thread ends.
        self._news = threading.Condition()
        gateway.on_event = self._wake_waiters

        # The gateway and its two readers run on this thread. `_run_on_gateway` hands their coroutines to it.
        self._thread = GatewayThread(gateway)
        self._gateway = gateway
        self._reader = self._thread.reader
        self._log = self._thread.log
        self._thread.ended.add_done_callback(lambda _: self._wake_waiters())

        self._resources = resources
        resources.callback(self._thread.stop)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        statuses = [link.status for link in self._gateway.links]  # as last heard, so that it never waits
        trips = sum(status.counts.get(TRIP, 0) for status in statuses)
        pending = sum(status.pending for status in statuses)
        state = "closed" if self._thread.ended.done() else "open"
        counts = f"{count_with_noun(trips, 'trip')}, {count_with_noun(pending, 'fix')} pending"
        return f"<Stream: {counts}; {state}, with its state in {self._gateway.state.name}>"

    def close(self) -> None:
        """Stop the stream, and free its state for another stream.

        Pending fixes are summed when the state is next opened. A network that runs under a name on a cluster
        goes on with them at once.
        """
        self._resources.close()

    @public
    def send(self, fixes: Mapping[str, Any] | Iterable[Mapping[str, Any]] | Any) -> Receipt:
        """Store fixes, and return once they are on the disk. It is always safe to send a fix again.

        Args:
            fixes: A dict, many dicts or a data frame. Each fix has `track`, `time`, and either `lon` and `lat`
                or `x` and `y`. They are stored 50,000 at a time, so put a longer list in time order.

        Returns:
            A receipt that says how many fixes were accepted, repeated, late and rejected.

        Raises:
            InputError: Something other than dicts or a data frame was given.
            EngineError: The fixes could not be stored within 120 s. The stream stays open.
        """
        records = _as_records(fixes)
        receipts = []
        for start in range(0, len(records), _CHUNK_FIXES):
            receipt = self._store_with_retries(records[start : start + _CHUNK_FIXES])
            receipts.append(_reword_problem(receipt, fixes_before=start))
        return Receipt.total(receipts)

    def flush(self) -> None:
        """Process now the live fixes that are being held in case earlier ones arrive, and wait until that is done.

        Fixes that other threads send meanwhile are held as usual.

        Raises:
            EngineError: The fixes were not summed within 120 s. The stream stays open.
        """
        self._run_on_gateway(self._gateway.flush(CALL_TIMEOUT_SECONDS))

    def trips(self, corrected: bool = False) -> list[Trip]:
        """Return every trip that has ended, in order within each track. A trip's `line` is thinned to 64 points.

        Args:
            corrected: Whether to give each trip as it is now known, with late fixes counted, and not as it was
                first written.
        """
        if not corrected:
            return self._read_trips([TRIP], filters={})

        # A trip may be corrected between two pages of the log, and then its later version counts.
        current_trips = self._read_trips(TRIP_KINDS, filters={"stands": 1})
        trip_by_key = {(trip.track, trip.trip): trip for trip in current_trips}
        return [trip_by_key[key] for key in sorted(trip_by_key)]

    def events(
        self, after: str = "0", wait: float = 0, kinds: Iterable[str] = DEFAULT_KINDS
    ) -> Iterator[dict[str, Any]]:
        """Follow the log of trips and alerts, yielding each event as it comes.

        Args:
            after: The `id` of the last event that was seen, or "0" for the beginning.
            wait: The iteration ends when no event has come for this many seconds, or when the stream closes.
            kinds: The kinds to yield, among "trip", "off-route", "correction", "straying" and "straying-withdrawn".

        Yields:
            A dict for each event, with its `id`, its kind as `event`, and its record as `data`.

        Raises:
            InputError: `after` is not an id of this log, or a kind is unknown.
        """
        wanted_kinds = parse_kind_names([kinds] if isinstance(kinds, str) else kinds)
        while True:
            page = self._run_on_gateway(self._log.events(after, wanted_kinds))
            if not page.items and not self._wait_for_event(page.after, wait):
                return
            for event_id, event in page.items:
                yield {"id": event_id, "event": event.kind, "data": json.loads(self._log.event_json(event))}
            after = page.after

    def late(self) -> list[dict[str, Any]]:
        """Return the live fixes that arrived too late to be put in time order, in the domain's coordinates."""
        return list(self._read_all_pages(self._log.late_fixes))

    def target(self, track: str) -> dict[str, Any] | None:
        """Return a track's position, source gate, running sum and likely routes, as of its last summed fix.

        The result is None if the track is not known.
        """
        return self._run_on_gateway(self._reader.describe_mover(str(track)))

    def erase(self, track: str) -> bool:
        """Erase a track with its fixes, trips and alerts, and say whether there was anything to erase."""
        return self._run_on_gateway(self._gateway.erase(str(track))) is not None

    def status(self) -> dict[str, Any]:
        """Return the counts of fixes, targets and trips, and each region's health, as the server's `/status` does."""
        return self._run_on_gateway(self._reader.status())

    @public
    def _run_on_gateway(self, work: Coroutine[Any, Any, T]) -> T:
        """Run a coroutine on the background thread that handles the stream's live fixes, and wait for its result."""
        return self._thread.submit(work).result()

    def _read_trips(self, kinds: Sequence[str], filters: dict[str, Any]) -> list[Trip]:
        """Read the trips of all the logged events that are of the given kinds and pass the filters."""
        events = self._read_all_pages(lambda after: self._log.events(after, kinds, filters=filters))
        return [self._log.trip_of(event) for event in events]

    def _read_all_pages(self, read_page: Callable[[str], Coroutine[Any, Any, Any]]) -> Iterator[Any]:
        """Yield all the entries of a log, given a function that reads the page after an id."""
        after = _START_OF_LOG
        while True:
            page = self._run_on_gateway(read_page(after))
            if not page.items:
                return
            for _, entry in page.items:
                yield entry
            after = page.after

    def _store_with_retries(self, records: list[Any]) -> Receipt:
        """Store a chunk of live fixes, retrying until the time-out while a region is unavailable."""
        deadline = time.monotonic() + CALL_TIMEOUT_SECONDS
        while True:
            try:
                return self._run_on_gateway(self._gateway.store(Decoded(records)))
            except UnavailableError:
                if time.monotonic() > deadline:
                    raise
                time.sleep(_RETRY_SECONDS)

    def _wake_waiters(self) -> None:
        with self._news:
            self._news.notify_all()

    @public
    def _wait_for_event(self, after: str, seconds: float) -> bool:
        """Wait for a trip or an alert to be logged after the given event id, and say whether one came in time.

        Closing the stream ends the wait, and a failure of the gateway is raised.
        """
        ended = self._thread.ended
        with self._news:
            was_woken = self._news.wait_for(lambda: ended.done() or self._log.has_news(after), seconds)
        if ended.done():
            ended.result()  # raises if the gateway failed
            return False
        return was_woken


def _as_records(fixes: Any) -> list[Any]:
    """Convert one live fix, many fixes or a data frame to a list of mappings, or raise InputError."""
    if is_frame(fixes):
        fixes = live_fixes_of(fixes)
    is_several = isinstance(fixes, Iterable) and not isinstance(fixes, Mapping)
    records = list(fixes) if is_several else [fixes]

    record_types = set(map(type, records))  # checking each type once is faster than checking each fix
    if not all(issubclass(record_type, Mapping) for record_type in record_types):
        raise InputError("fixes: give a dict for each, such as {'track': 'bus 7', 'time': 0, 'x': 1, 'y': 2}.")
    return records


def _reword_problem(receipt: Receipt, fixes_before: int) -> Receipt:
    """Reword the error about a rejected fix for a Python caller, who does not know that the fixes went in chunks.

    It then counts fixes from the start of the send, and names keywords in place of flags.
    """
    if not receipt.problem:
        return receipt
    problem = re.sub(r"(?<=^fix )\d+", lambda number: str(fixes_before + int(number[0])), receipt.problem)
    return replace(receipt, problem=respell_options(problem))
