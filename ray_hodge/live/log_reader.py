"""Reading live trips, alerts and late fixes in pages, from the separate logs of the homes (stores of movers) as one.

Each home numbers its own events, and there is no order between homes. None is needed, as all of a track's events are in
one home. So a reader's position is a *cursor* with one number for each home (see `cursors`), and a page is made by
asking every home for its share of the rows after its number, and putting the replies one after the other.

Each item comes with the cursor just after it, so a reader can resume anywhere in a page. From the cursor (4, 9):

    home 0, event 5     (5, 9)
    home 0, event 6     (6, 9)
    home 1, event 10    (6, 10)

A home's number moves only as its own rows are passed. So a home that is down, or whose rows did not fit in the page,
loses nothing: its events come in a later page.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import join_with_and
from ray_hodge.journal.export import trip_of
from ray_hodge.live.cursors import START, format_cursor, parse_cursor
from ray_hodge.live.futures import Future
from ray_hodge.live.gateway import Gateway
from ray_hodge.live.links import BEST_EFFORT_SECONDS, best_effort_read, successful_replies
from ray_hodge.region.homes.events import KINDS, OFF_ROUTE, REVISED_ALERT, REVISED_TRIP, TRIP, Event
from ray_hodge.region.homes.requests import MoveBookmark, ReadEvents, ReadLateFixes
from ray_hodge.trips.records import Trip
from ray_hodge.trips.watching.positions import fix_record

PAGE_SIZE = 1000
DEFAULT_KINDS = TRIP, OFF_ROUTE  # the other kinds go only to readers who name them
_SHOWN_AS = {REVISED_TRIP: TRIP, REVISED_ALERT: OFF_ROUTE}  # the kinds that users never see

# Rows of one home's log, each a number and an item. A row whose item is None only moves the cursor.
_Rows: TypeAlias = list[list[Any]]


@dataclass(frozen=True)
class Page:
    """One page of logged events, such as trips, or of late fixes, with the cursor from which to read the next."""

    items: list[tuple[str, Any]]  # pairs of the cursor just after an item, and the item
    after: str


@dataclass(frozen=True)
class CurrentEvent:
    """A logged trip or alert that still holds, as no later event has corrected or withdrawn it."""

    id: str  # unique within its state
    event: Event
    is_new: bool  # whether it is after the reader's cursor


class LogReader:
    """Reads live events, such as trips and alerts, for users, from the logs of all homes (stores of movers)."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._links = gateway.links
        self._state = gateway.state

        # The reads that `news` has on their way, by the home and the number after which they read.
        self._shared_reads: dict[tuple[int, int], Future[Any]] = {}

    async def events(
        self, after: str, kinds: Sequence[str], limit: int = PAGE_SIZE, filters: dict[str, Any] | None = None
    ) -> Page:
        """Read the next page of logged events of some kinds, such as trips. It is empty only at the logs' end."""
        numbers = parse_cursor(self._state, after)
        share = self._share_of(limit)
        reads = [ReadEvents(number, share, list(kinds), filters or {}) for number in numbers]
        futures = [link.request(read) for link, read in zip(self._links, reads, strict=True)]
        replies = {home: await future for home, future in enumerate(futures)}

        self._refuse_if_ahead(numbers, replies)
        return self._merge_page(numbers, _rows_by_home(replies, share), limit)

    async def check_cursor(self, cursor: str) -> None:
        """Check a reader's position in the event logs, and raise InputError if it is another state's or past the end.

        A log whose home does not answer is not checked.
        """
        numbers = parse_cursor(self._state, cursor)
        replies = await best_effort_read(self._links, None)
        self._refuse_if_ahead(numbers, replies)

    async def news(self, after: str) -> Page:
        """Read the next page of live events of every kind, from the logs that are known to have some after a cursor.

        It is meant for readers who follow the log. One who keeps up is served from the events that the links have
        kept. A home that does not answer promptly is left for a later page.
        """
        numbers = parse_cursor(self._state, after)
        share = self._share_of(PAGE_SIZE)
        self._shared_reads = {key: future for key, future in self._shared_reads.items() if not future.done()}

        kept_rows = {}
        futures = {}
        for home, link in enumerate(self._links):
            rows = link.recent_events(numbers[home])
            if rows:
                kept_rows[home] = rows
            elif link.status.last_event > numbers[home] and link.is_up:
                futures[home] = self._shared_read(home, numbers[home], share)

        replies = await successful_replies(futures)
        return self._merge_page(numbers, kept_rows | _rows_by_home(replies, share))

    def has_news(self, after: str) -> bool:
        """Whether the event logs are known to hold anything new for a reader at a cursor. Any thread may ask."""
        numbers = parse_cursor(self._state, after)
        return any(link.status.last_event > number for link, number in zip(self._links, numbers, strict=True))

    async def current_events(
        self, kinds: list[str], limit: int, filters: dict[str, Any], after: str
    ) -> tuple[list[CurrentEvent], str]:
        """Read the latest trips or alerts that have not been corrected or withdrawn, and a cursor after them.

        Only the homes that answer promptly are read. The cursor that is given selects nothing. It only tells which of
        the events are new to the reader.
        """
        numbers = parse_cursor(self._state, after)
        read_latest = ReadEvents(None, self._share_of(limit), kinds, filters | {"stands": 1})
        replies = await best_effort_read(self._links, read_latest)

        events = []
        for home, (last_event, rows) in replies.items():
            events += [CurrentEvent(f"{home}-{number}", event, is_new=number > numbers[home]) for number, event in rows]
            numbers[home] = last_event
        return events, format_cursor(self._state, numbers)

    async def end_cursor(self) -> str:
        """Return the cursor at the known end of the event logs, from which a reader gets only new events."""
        await best_effort_read(self._links, None)
        return format_cursor(self._state, [link.status.last_event for link in self._links])

    async def move_bookmark(self, name: str, after: str = START) -> str:
        """Save how far a named reader has read the event logs, and return that position, which is its bookmark.

        A bookmark never moves back, so with no cursor this only reads it. A new one starts at the end of the logs.
        """
        numbers = parse_cursor(self._state, after)
        futures = [link.request(MoveBookmark(name, number)) for link, number in zip(self._links, numbers, strict=True)]
        stored_numbers = [await future for future in futures]
        return format_cursor(self._state, stored_numbers)

    async def late_fixes(self, after: str, limit: int = PAGE_SIZE) -> Page:
        """Read a page of the fixes that came too late for reordering, as records in the domain's coordinates."""
        numbers = parse_cursor(self._state, after)
        share = self._share_of(limit)
        reads = [ReadLateFixes(number, share) for number in numbers]
        futures = [link.request(read) for link, read in zip(self._links, reads, strict=True)]
        rows = {home: self._late_rows(await future) for home, future in enumerate(futures)}
        return self._merge_page(numbers, rows, limit)

    def event_json(self, event: Event, is_news: bool = True, with_kind: bool = False) -> str:
        """Write an event as the JSON that users get. As news, a correction also says what it changes."""
        # The record is JSON already, so more members are spliced in as text.
        members = []
        if is_news and event.about:
            members.append(event.about[1:-1])  # without its braces
        if with_kind:
            members.append(f'"kind": "{_SHOWN_AS.get(event.kind, event.kind)}"')
        if len(self._state.maps) > 1:
            members.append(f'"map": {event.map + 1}')

        if not members:
            return event.record
        return event.record[:-1] + ", " + ", ".join(members) + "}"

    def trip_of(self, event: Event) -> Trip:
        return trip_of(event, self._state.maps)

    def _share_of(self, limit: int) -> int:
        """How many rows to ask of each home's event log, so that together they fill a page of some size."""
        return math.ceil(limit / len(self._links))

    def _shared_read(self, home: int, after: int, limit: int) -> Future[Any]:
        """Read one home's event log after a number, in one request for all the readers who want that at once."""
        key = home, after
        if key not in self._shared_reads:
            self._shared_reads[key] = self._links[home].request(ReadEvents(after, limit), BEST_EFFORT_SECONDS)
        return self._shared_reads[key]

    def _late_rows(self, reply: list[list[Any]]) -> _Rows:
        """Turn stored fixes that came too late for reordering into numbered rows of the records that users get."""
        classifier = self._gateway.classifier
        return [
            [number, {"track": track} | fix_record(classifier, time, np.array(position))]
            for number, track, time, position in reply
        ]

    def _refuse_if_ahead(self, numbers: list[int], homes_just_heard: Iterable[int]) -> None:
        """Raise InputError if a reader's cursor is past the end of an event log. Only a fresh status can show that."""
        if any(numbers[home] > self._links[home].status.last_event for home in homes_just_heard):
            raise InputError("that place is past the end of this log, which must have been restored. Give 0 to begin.")

    def _merge_page(self, numbers: list[int], rows_by_home: dict[int, _Rows], limit: float = math.inf) -> Page:
        """Join rows from several homes' logs into one page for a reader, moving its cursor's numbers on in place."""
        items: list[tuple[str, Any]] = []
        for home, rows in rows_by_home.items():
            for number, item in rows:
                if item is None:
                    numbers[home] = number
                elif len(items) < limit:
                    numbers[home] = number
                    items.append((format_cursor(self._state, numbers), item))
                else:
                    break
        return Page(items, format_cursor(self._state, numbers))


def parse_kind_names(names: Iterable[str]) -> list[str]:
    """Check the kinds of event that a user has named, and return them without surrounding spaces."""
    kinds = [name.strip() for name in names]
    if not kinds or not set(kinds) <= set(KINDS):
        raise InputError(f"kinds is {','.join(kinds)[:60]!r}. Name some of {join_with_and(KINDS)}.")
    return kinds


def _rows_by_home(replies: dict[int, Any], share: int) -> dict[int, _Rows]:
    """Take the rows of events from replies to `ReadEvents`, and mark the end of each log that has no more to give.

    A home that gave fewer rows than were asked for has no more that match. The added row moves the cursor on to that
    home's last event, so that the events in between are not searched again.
    """
    rows_by_home = {}
    for home, (last_event, rows) in replies.items():
        is_exhausted = len(rows) < share
        rows_by_home[home] = [*rows, [last_event, None]] if is_exhausted else rows
    return rows_by_home
