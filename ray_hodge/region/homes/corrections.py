"""The events that trips give: when they first end, and when late fixes have changed them.

The log is never rewritten. No key, which is a track and a number, has two `trip` events or two `off-route` events.
"""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any

from ray_hodge.region.homes.journal import EventLog
from ray_hodge.region.homes.visits import (
    ALERT_KINDS,
    CORRECTION,
    OFF_ROUTE,
    REVISED_ALERT,
    REVISED_TRIP,
    STRAYING,
    TRIP,
    TRIP_KINDS,
    Event,
    Read,
)
from ray_hodge.trips.alerts import RouteWatch
from ray_hodge.trips.records import Trip, changed, iso, moment

_NEWS = "source", "target", "start", "end", "class", "uncertain"  # the fields whose change is worth a correction
_ALL = 2**62
_LENGTH_ROUNDING = 1e-4  # metres


@dataclass(frozen=True)
class _Logged:
    number: int
    event: Event

    @cached_property
    def record(self) -> dict[str, Any]:
        return json.loads(self.event.record)


class Reporter:
    """Writes a home's events."""

    def __init__(self, log: EventLog, watch: RouteWatch, map_number: int) -> None:
        self._log, self._watch, self._map = log, watch, map_number

    def report(self, trips: Iterable[Trip], strayings: Iterable[dict[str, Any]]) -> None:
        events = [Event(STRAYING, json.dumps(alert), map=self._map) for alert in strayings]
        for trip in trips:
            events.append(self._event(TRIP, trip))
            if alert := self._watch.alert(trip):
                events.append(Event(OFF_ROUTE, json.dumps(alert), map=self._map))
        self._log.add(events)

    def correct(self, track: str, since: float, trips: list[Trip], highest: int) -> int:
        """Put the log right, given the trips that a track is now known to have ended after some time.

        A trip keeps its number if that leaves them in order. Takes and returns the highest that the track has had.
        """
        logged = self._after(track, since, TRIP_KINDS + ALERT_KINDS)
        standing = [each for each in logged if each.event.stands and each.event.kind in TRIP_KINDS]
        # What happened under an earlier map stays as it was.
        settled = max((_time(each, "end") for each in standing if each.event.map != self._map), default=-math.inf)
        trips = [trip for trip in trips if trip.start.timestamp() >= settled and trip.end.timestamp() > _rounded(since)]
        old = {each.record["trip"]: each for each in standing if each.event.map == self._map}
        last_end = max((_time(each, "end") for each in old.values()), default=-math.inf)
        revised = _numbered([trip for trip in trips if trip.start.timestamp() < last_end], old)
        alerts = [each for each in logged if each.event.kind in ALERT_KINDS]
        for number in sorted(old.keys() | revised.keys()):
            self._revise(number, old.get(number), revised.get(number), alerts)
        highest = max([highest, *revised])
        self.report((changed(trip, trip=highest + 1 + at) for at, trip in enumerate(trips[len(revised) :])), [])
        return highest + len(trips) - len(revised)

    def correct_strayings(self, track: str, since: float, alerts: list[dict[str, Any]], start: float | None) -> None:
        """Correct a track's straying alerts. Only the trip under way, which began at `start`, gets a new one."""
        old, starts = self._after(track, since, [STRAYING]), {alert["start"] for alert in alerts}
        self._log.supersede(
            [each.number for each in old if each.record["start"] not in starts and each.event.map == self._map]
        )
        if start is not None and iso(moment(start)) not in {each.record["start"] for each in old}:
            self.report([], [alert for alert in alerts if alert["start"] == iso(moment(start))])

    def _revise(self, number: int, old: _Logged | None, trip: Trip | None, alerts: list[_Logged]) -> None:
        record = trip.record() if trip else {}
        is_news = not (old and trip) or any(record[key] != old.record[key] for key in _NEWS)
        if old and not is_news and _has_same_figures(record, old.record):
            return
        own = [each for each in alerts if each.record["trip"] == number]
        raised = [each for each in own if each.event.stands]
        self._log.supersede([each.number for each in (old, *raised) if each])
        alert = self._watch.alert(trip) if trip and (is_news or raised) else None
        about = {
            "withdrawn": not trip,
            "was": old and {key: old.record[key] for key in _NEWS[:5]},
            "alert": alert,
            "withdraws_alert": any(not alert or each.record["class"] != alert["class"] for each in raised),
        }
        if trip:
            events = [self._event(CORRECTION, trip, json.dumps(about)) if is_news else self._event(REVISED_TRIP, trip)]
        else:
            assert old
            events = [replace(old.event, kind=CORRECTION, about=json.dumps(about), stands=False)]
        if alert:
            is_told = own or any(all(each.record[key] == alert[key] for key in ("end", "class")) for each in alerts)
            events.append(Event(REVISED_ALERT if is_told else OFF_ROUTE, json.dumps(alert), map=self._map))
        self._log.add(events)

    def _after(self, track: str, since: float, kinds: list[str]) -> list[_Logged]:
        filters: dict[str, Any] = {"track": track} | ({"since": _rounded(since) + 5e-4} if since > -math.inf else {})
        return [_Logged(*row) for row in self._log.read(Read(0, _ALL, kinds, filters))]

    def _event(self, kind: str, trip: Trip, about: str = "") -> Event:
        return Event(kind, json.dumps(trip.record()), trip.line.astype("<f8").tobytes(), about, map=self._map)


def _numbered(trips: list[Trip], old: dict[int, _Logged]) -> dict[int, Trip]:
    starts, ends = ({each.record[key]: number for number, each in old.items()} for key in ("start", "end"))
    numbered, number = {}, min(old, default=0) - 1
    for trip in trips:
        number = max(number + 1, starts.get(iso(trip.start)) or ends.get(iso(trip.end), 0))
        numbered[number] = changed(trip, trip=number)
    return numbered


def _has_same_figures(new: dict[str, Any], old: dict[str, Any]) -> bool:
    lengths = [each.get("length") or 0 for each in (new, old)]
    return new["longest_gap"] == old.get("longest_gap") and abs(lengths[0] - lengths[1]) <= _LENGTH_ROUNDING


def _time(logged: _Logged, key: str) -> float:
    return datetime.fromisoformat(logged.record[key]).timestamp()


def _rounded(time: float) -> float:
    """Round a time as a trip's record does."""
    return moment(time).timestamp() if time > -math.inf else time
