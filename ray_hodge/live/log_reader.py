"""Reading the homes' logs as one: pages of events and of late fixes, each with the cursor that follows it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import listed
from ray_hodge.journal.export import trip_of
from ray_hodge.live.cursors import cursor_numbers, cursor_text
from ray_hodge.live.futures import Future
from ray_hodge.live.gateway import Gateway
from ray_hodge.live.links import BEST_EFFORT_SECONDS, answered, best_effort_read
from ray_hodge.region.homes.events import KINDS, OFF_ROUTE, REVISED_ALERT, REVISED_TRIP, TRIP, Event
from ray_hodge.region.homes.requests import MoveBookmark, ReadEvents, ReadLateFixes
from ray_hodge.trips.records import Trip
from ray_hodge.trips.watching.positions import fix_record

PAGE = 1000
USUAL_KINDS = TRIP, OFF_ROUTE  # the others go only to those who name them
_SHOWN_AS = {REVISED_TRIP: TRIP, REVISED_ALERT: OFF_ROUTE}


@dataclass(frozen=True)
class Page:
    items: list[tuple[str, Any]]  # each with the cursor just after it
    after: str


@dataclass(frozen=True)
class Standing:
    """An event that is still what is known."""

    id: str  # within its state
    event: Event
    is_new: bool  # whether it is after the reader's cursor


class LogReader:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway, self._links, self._state = gateway, gateway.links, gateway.state
        self._shared: dict[tuple[int, int], Future[Any]] = {}

    async def events(
        self, after: str, kinds: Sequence[str], most: int = PAGE, filters: dict[str, Any] | None = None
    ) -> Page:
        """Read a page of events from every home. A page is empty only at the end."""
        numbers, share = cursor_numbers(self._state, after), math.ceil(most / len(self._links))
        reads = [ReadEvents(number, share, list(kinds), filters or {}) for number in numbers]
        visits = [link.visit(read) for link, read in zip(self._links, reads, strict=True)]
        replies = {home: await visit for home, visit in enumerate(visits)}
        self._refuse_if_ahead(numbers, replies)
        return self._page(numbers, _to_the_end(replies, share), most)

    async def check(self, after: str) -> None:
        self._refuse_if_ahead(cursor_numbers(self._state, after), await best_effort_read(self._links, None))

    async def news(self, after: str) -> Page:
        """Read a page of every kind from the homes that are known to have more. Readers at one cursor share a visit."""
        numbers, recent, visits = cursor_numbers(self._state, after), {}, {}
        share = math.ceil(PAGE / len(self._links))
        self._shared = {key: visit for key, visit in self._shared.items() if not visit.done()}
        for home, link in enumerate(self._links):
            if own := link.recent_events(numbers[home]):
                recent[home] = own
            elif link.status.last_event > numbers[home] and link.is_up:
                key = home, numbers[home]
                visits[home] = self._shared[key] = self._shared.get(key) or link.visit(
                    ReadEvents(key[1], share), BEST_EFFORT_SECONDS
                )
        return self._page(numbers, recent | _to_the_end(await answered(visits), share))

    def has_news(self, after: str) -> bool:
        """Whether any home is known to have events after a cursor. Any thread may ask."""
        numbers = cursor_numbers(self._state, after)
        return any(link.status.last_event > number for link, number in zip(self._links, numbers, strict=True))

    async def standing(
        self, kinds: list[str], most: int, filters: dict[str, Any], after: str
    ) -> tuple[list[Standing], str]:
        """The last events that stand, in the homes that answer at once; and a cursor that is after them."""
        numbers = cursor_numbers(self._state, after)
        read = ReadEvents(None, math.ceil(most / len(self._links)), kinds, filters | {"stands": 1})
        found = []
        for home, (last, rows) in (await best_effort_read(self._links, read)).items():
            found += [Standing(f"{home}-{number}", event, number > numbers[home]) for number, event in rows]
            numbers[home] = last
        return found, cursor_text(self._state, numbers)

    async def end(self) -> str:
        """The cursor after all that has happened."""
        await best_effort_read(self._links, None)
        return cursor_text(self._state, [link.status.last_event for link in self._links])

    async def bookmark(self, name: str, after: str = "0") -> str:
        """Move a cursor that the homes store on to `after`, and return it. A new one starts at the end."""
        numbers = cursor_numbers(self._state, after)
        visits = [link.visit(MoveBookmark(name, number)) for link, number in zip(self._links, numbers, strict=True)]
        return cursor_text(self._state, [await visit for visit in visits])

    async def late(self, after: str, most: int = PAGE) -> Page:
        numbers, share = cursor_numbers(self._state, after), math.ceil(most / len(self._links))
        visits = [link.visit(ReadLateFixes(number, share)) for link, number in zip(self._links, numbers, strict=True)]
        rows = {
            home: [
                [number, {"track": track} | fix_record(self._gateway.classifier, time, np.array(place))]
                for number, track, time, place in await visit
            ]
            for home, visit in enumerate(visits)
        }
        return self._page(numbers, rows, most)

    def text_of(self, event: Event, is_news: bool = True, names_kind: bool = False) -> str:
        """An event's record as users get it. As news, a correction says what it changes."""
        more = [event.about[1:-1]] if is_news and event.about else []
        more += [f'"kind": "{_SHOWN_AS.get(event.kind, event.kind)}"'] * names_kind + [f'"map": {event.map + 1}'] * (
            len(self._state.maps) > 1
        )
        return f"{event.record[:-1]}, {', '.join(more)}}}" if more else event.record

    def trip_of(self, event: Event) -> Trip:
        return trip_of(event, self._state.maps)

    def _refuse_if_ahead(self, numbers: list[int], just_heard: Iterable[int]) -> None:
        if any(numbers[home] > self._links[home].status.last_event for home in just_heard):
            raise InputError("that place is past the end of this log, which must have been restored. Give 0 to begin.")

    def _page(self, numbers: list[int], rows: dict[int, list[list[Any]]], most: float = math.inf) -> Page:
        """Merge the homes' rows into a page. A row with no item only moves the cursor."""
        items: list[tuple[str, Any]] = []
        for home, own in rows.items():
            for number, item in own:
                if item is not None and len(items) >= most:
                    break
                numbers[home] = number
                items += [] if item is None else [(cursor_text(self._state, numbers), item)]
        return Page(items, cursor_text(self._state, numbers))


def kinds_named(names: Iterable[str]) -> list[str]:
    if not (kinds := [name.strip() for name in names]) or not set(kinds) <= set(KINDS):
        raise InputError(f"kinds is {','.join(kinds)[:60]!r}. Name some of {listed(KINDS)}.")
    return kinds


def _to_the_end(replies: dict[int, Any], most: float) -> dict[int, list[list[Any]]]:
    """Each home's rows. Fewer than were asked for show that there is no more up to its last event."""
    return {home: rows + [[last, None]] * (len(rows) < most) for home, (last, rows) in replies.items()}
