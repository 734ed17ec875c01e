"""What can be asked of a gateway: trips, events, late fixes, targets and health. Every answer comes from the homes."""

import json
import math
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import InputError, UnavailableError
from ray_hodge.domain.plan import Plan
from ray_hodge.live.cursors import cursor_numbers, cursor_text
from ray_hodge.live.dispatcher import homes_of
from ray_hodge.live.futures import Future
from ray_hodge.live.gateway import Gateway
from ray_hodge.live.links import VISIT_SECONDS
from ray_hodge.region.homes.visits import Event, Find, Found, Read, ReadLate, Survey, Surveyed
from ray_hodge.region.messages import Call, OnRing
from ray_hodge.trips.legs import NO_GATE
from ray_hodge.trips.records import Trip, iso, moment
from ray_hodge.walking.walk import FREE

PAGE = 1000
_GLANCE_SECONDS = 1.0  # for an answer that can do without a home
_COUNTS = {name: name for name in ("accepted", "repeated", "late", "too_fast", "expired", "abandoned")}
_COUNTS |= {"trips": "trip", "off_route": "off-route"}
_CLASS_TOTALS = "count", "uncertain", "off_route"


@dataclass(frozen=True)
class Page:
    items: list[tuple[str, Any]]  # each with the cursor just after it
    after: str


class Reader:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway, self._links, self._state = gateway, gateway.links, gateway.state
        self._solved, self._segmenter = gateway.classifier.solved, gateway.classifier.segmenter
        self._shared: dict[tuple[int, Read], Future[Any]] = {}

    async def events(self, after: str, kind: str | None, most: int = PAGE) -> Page:
        """Read a page of events from every home. A page is empty only at the end."""
        numbers, share = cursor_numbers(self._state, after), math.ceil(most / len(self._links))
        visits = [link.visit(Read(number, share, kind)) for link, number in zip(self._links, numbers, strict=True)]
        rows = {home: await visit for home, visit in enumerate(visits)}
        self._refuse_if_ahead(numbers, rows)
        return self._page(numbers, rows, most)

    async def check(self, after: str) -> None:
        self._refuse_if_ahead(cursor_numbers(self._state, after), await self._glance(None))

    async def news(self, after: str) -> Page:
        """Read a page from the homes that are known to have more. Readers at one cursor share a visit."""
        numbers, recent, visits = cursor_numbers(self._state, after), {}, {}
        self._shared = {key: visit for key, visit in self._shared.items() if not visit.done()}
        for home, link in enumerate(self._links):
            if own := link.recent_events(numbers[home]):
                recent[home] = own
            elif link.status.last_event > numbers[home] and link.is_up:
                key = home, Read(numbers[home], math.ceil(PAGE / len(self._links)))
                visits[home] = self._shared[key] = self._shared.get(key) or link.visit(key[1], _GLANCE_SECONDS)
        return self._page(numbers, recent | await _those_that_answer(visits))

    def has_news(self, after: str) -> bool:
        """Whether any home is known to have events after a cursor. Any thread may ask."""
        numbers = cursor_numbers(self._state, after)
        return any(link.status.last_event > number for link, number in zip(self._links, numbers, strict=True))

    async def latest(self, most: int, class_id: str | None = None) -> Page:
        rows = await self._glance(Read(None, math.ceil(most / len(self._links)), None, class_id))
        return self._page([link.status.last_event * (home not in rows) for home, link in enumerate(self._links)], rows)

    async def end(self) -> str:
        """The cursor after all that has happened."""
        await self._glance(None)
        return cursor_text(self._state, [link.status.last_event for link in self._links])

    async def late(self, after: str, most: int = PAGE) -> Page:
        numbers, share = cursor_numbers(self._state, after), math.ceil(most / len(self._links))
        visits = [link.visit(ReadLate(number, share)) for link, number in zip(self._links, numbers, strict=True)]
        rows = {
            home: [
                [number, {"track": track} | self._fix(time, np.array(place))]
                for number, track, time, place in await visit
            ]
            for home, visit in enumerate(visits)
        }
        return self._page(numbers, rows, most)

    async def target(self, name: str) -> dict[str, Any] | None:
        try:
            link = self._links[homes_of([name], len(self._links))[0]]
        except UnicodeEncodeError:
            return None
        found: Found | None = await link.visit(Find(name))
        if not found:
            return None
        about = {"track": name} | self._fix(found.time, found.place) | {"source": None, "start": None, "h": None}
        if (source := found.carried.source[0]) != NO_GATE:
            sums = (await self._running_h(found)).round(12) + 0.0
            h = dict(zip(self._solved.form_names, sums.tolist(), strict=True))
            about |= {"source": self._segmenter.end_names[source], "start": iso(moment(found.carried.start[0])), "h": h}
        return about | {"trips": found.trips, "pending": found.pending, "expired": not len(found.sums)}

    async def status(self) -> dict[str, Any]:
        """A home that does not answer counts as it last did."""
        await self._glance(None)
        return self._status()

    async def survey(self, most: int) -> dict[str, Any]:
        """The status, the targets that were heard last, and the totals of the classes."""
        homes: dict[int, Surveyed] = await self._glance(Survey(math.ceil(most / len(self._links))))
        targets, gates = [], [*self._segmenter.end_names, None]
        classes: dict[str, dict[str, Any]] = {}
        for each in homes.values():
            columns = each.times.tolist(), self._drawn(each.places).tolist(), each.sources.tolist(), each.idle.tolist()
            targets += [
                {
                    "track": name,
                    "place": place,
                    "source": gates[source],
                    "time": iso(moment(time)),
                    "idle": round(idle, 1),
                }
                for name, time, place, source, idle in zip(each.names, *columns, strict=True)
            ]
            for row in each.classes:
                total = classes.setdefault(row["class"], row | dict.fromkeys(_CLASS_TOTALS, 0))
                total |= {key: total[key] + row[key] for key in _CLASS_TOTALS}
        status = self._status()
        return status | {"target_count": status["targets"], "targets": targets, "classes": list(classes.values())}

    def line_of(self, event: Event) -> Floats:
        return np.frombuffer(event.line, "<f8").reshape(-1, self._segmenter.drawn_width)

    def trip_of(self, event: Event) -> Trip:
        return Trip.from_record(json.loads(event.record), self.line_of(event))

    def drawable(self, event: Event) -> dict[str, Any]:
        record = json.loads(event.record)
        return {key: value for key, value in record.items() if key != "h"} | {"line": self.line_of(event).tolist()}

    def _refuse_if_ahead(self, numbers: list[int], just_heard: Iterable[int]) -> None:
        if any(numbers[home] > self._links[home].status.last_event for home in just_heard):
            raise InputError("that place is past the end of this log, which must have been restored. Give 0 to begin.")

    def _status(self) -> dict[str, Any]:
        counts, now = sum((Counter(link.status.counts) for link in self._links), Counter()), self._gateway.timers.now()
        regions = [
            {
                "id": region,
                "host": health.state and health.state.host,
                "pid": health.state and health.state.pid,
                "restarts": max(0, health.incarnation + health.buried),
                "up": health.is_up(now),
            }
            for region, health in enumerate(self._gateway.client.caller.health)
        ]
        return {
            "pending": sum(link.status.pending for link in self._links),
            "targets": sum(link.status.targets for link in self._links),
            **{name: counts[stored] for name, stored in _COUNTS.items()},
            "rejected": dict(self._gateway.rejected),
            "troubles": [link.trouble for link in self._links if link.trouble],
            "regions": regions,
        }

    async def _glance(self, request: Any) -> dict[int, Any]:
        visits = {home: link.visit(request, _GLANCE_SECONDS) for home, link in enumerate(self._links) if link.is_up}
        return await _those_that_answer(visits)

    def _page(self, numbers: list[int], rows: dict[int, list[list[Any]]], most: float = math.inf) -> Page:
        items: list[tuple[str, Any]] = []
        for home, own in rows.items():
            for numbers[home], item in own[: int(min(len(own), most - len(items)))]:
                items.append((cursor_text(self._state, numbers), item))
        return Page(items, cursor_text(self._state, numbers))

    def _drawn(self, places: Floats) -> Floats:
        return self._segmenter.drawn(places if places.shape[1] > 1 else places[:, 0].astype(np.int64))

    def _fix(self, time: float, place: Floats | None) -> dict[str, Any]:
        """A fix as users see it, in the domain's coordinates."""
        fix: dict[str, Any] = {"time": iso(moment(time)) if math.isfinite(time) else None}
        if place is None:
            return fix
        domain, point = self._solved.layout.domain, self._drawn(place[None])[0].tolist()
        if domain.frame.centre:
            fix |= {"lon": round((point[0] + 180) % 360 - 180, 9), "lat": round(point[1], 9)}
        else:
            fix |= dict(zip("xy" if isinstance(domain, Plan) else "xyz", point, strict=False))
        if isinstance(domain, Plan):
            return fix | ({"floor": domain.floors[int(point[2])]} if domain.floors else {})
        return fix | {"node": str(domain.ids[int(place[0])])}

    async def _running_h(self, found: Found) -> Floats:
        """The sums of a target's trip so far. For one inside an obstacle, they end where it went in."""
        h, ring = self._solved.h(found.sums)[0], found.carried.rings[0]
        if ring == FREE:
            return h
        request = OnRing(ring, found.carried.arc_lengths[0])
        asked = [self._ask_region(region, request) for region in range(self._solved.layout.regions)]
        return h - max(filter(None, [await each for each in asked]), key=lambda node: node[0])[1]

    def _ask_region(self, region: int, request: Any) -> Future[Any]:
        caller, future = self._gateway.client.caller, Future[Any]()
        call = caller.open(lambda n: caller.port.send(region, Call(n, request)), lambda _, body: future.resolve(body))
        future.add_done_callback(lambda _: caller.close(call))
        silence = UnavailableError(f"region {region} has not answered for {VISIT_SECONDS:g} s")
        self._gateway.timers.after(VISIT_SECONDS, lambda: future.reject(silence))
        return future


async def _those_that_answer(visits: dict[int, Future[Any]]) -> dict[int, Any]:
    replies = {}
    for home, visit in visits.items():
        with suppress(UnavailableError):
            replies[home] = await visit
    return replies
