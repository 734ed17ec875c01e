"""Putting the log right, once more is known of a stretch of a track.

The log is never rewritten. A track and a number are a key, and no key has two `trip` events or two `off-route` events.
What changes under a key is told by a `correction`, which replaces the trip and the alert that the key had.

Trips stay numbered in order, so one that is added among them moves the later ones up. An alert follows its trip:

    before    1: B, with an alert
    after     1: A      2: B, with its alert

The correction of 1 says that its alert has gone to 2, and that of 2 that it has come from 1. Neither withdraws it.
"""

import json
import math
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any, TypeAlias

from ray_hodge.region.homes.event_writer import EventWriter
from ray_hodge.region.homes.events import (
    ALERT_KINDS,
    CORRECTION,
    OFF_ROUTE,
    REVISED_ALERT,
    REVISED_TRIP,
    STRAYING,
    STRAYING_WITHDRAWN,
    TRIP_KINDS,
    Event,
)
from ray_hodge.region.homes.journal import EventLog
from ray_hodge.region.homes.requests import ReadEvents
from ray_hodge.trips.records import Trip, changed, iso, moment

Record: TypeAlias = dict[str, Any]
_WAS_FIELDS = "source", "target", "start", "end", "class"
_NEWS_FIELDS = *_WAS_FIELDS, "uncertain"  # a change in one of these is worth a correction
_ALL_EVENTS = 2**62
_LENGTH_ROUNDING = 1e-4  # metres
_HALF_MILLISECOND = 5e-4  # records have whole milliseconds


@dataclass(frozen=True)
class Revision:
    """What is now known of one track from some time on."""

    track: str
    since: float
    trips: list[Trip]  # all that end from then on, in order
    highest_number: int  # that the track's trips have had
    presumed_end: float  # of a trip that had been reported by then on a presumption, or NaN
    drove_on: bool  # whether the mover's next fixes have disproved that presumption


@dataclass(frozen=True)
class _Logged:
    """An event with its place in the log."""

    number: int
    event: Event

    @cached_property
    def record(self) -> Record:
        return json.loads(self.event.record)

    @property
    def end(self) -> float:
        return datetime.fromisoformat(self.record["end"]).timestamp()


@dataclass(frozen=True)
class _Keys:
    """A track's trips and alerts by number: as the log has them, and as they are now known."""

    old_trips: dict[int, _Logged]
    old_alerts: dict[int, _Logged]
    new_trips: dict[int, Trip]
    new_alerts: dict[int, Record]


class Corrector:
    """Compares what is now known with the log, and adds the events that make up the difference."""

    def __init__(self, log: EventLog, writer: EventWriter) -> None:
        self._log = log
        self._writer = writer

    def correct_trips(self, revision: Revision) -> int:
        """Correct a track's trips and off-route alerts. Returns the highest number that it has now had."""
        logged = self._read(revision.track, TRIP_KINDS + ALERT_KINDS, revision.since - _HALF_MILLISECOND)
        old_trips, trips = self._open_to_correction(revision, logged)

        # Trips that begin after the last one in the log are plain news.
        last_end = max((each.end for each in old_trips.values()), default=-math.inf)
        new_trips = _numbered([trip for trip in trips if _is_among_logged(trip, last_end)], old_trips)
        later_trips = trips[len(new_trips) :]

        alerts = [each for each in logged if each.event.kind in ALERT_KINDS and each.event.is_current]
        old_alerts = {each.record["trip"]: each for each in alerts if each.record["trip"] in old_trips}
        keys = _Keys(old_trips, old_alerts, new_trips, self._alerts_of(new_trips, old_trips, old_alerts))
        for number in sorted(old_trips.keys() | new_trips.keys()):
            self._correct_key(revision.track, number, keys)

        highest = max([revision.highest_number, *new_trips])
        self._writer.add_trips(changed(trip, trip=number) for number, trip in enumerate(later_trips, highest + 1))
        return highest + len(later_trips)

    def correct_strayings(self, track: str, since: float, alerts: list[Record], leg_start: float) -> None:
        """Correct a track's straying alerts after some time. Only the leg under way, if any, can get a new one."""
        logged = self._read(track, [STRAYING], since + _HALF_MILLISECOND)
        true_starts = {alert["start"] for alert in alerts}
        disproved = [
            each
            for each in logged
            if each.event.is_current and each.event.map == self._writer.map and each.record["start"] not in true_starts
        ]
        self._log.supersede([each.number for each in disproved])
        self._log.add([replace(each.event, kind=STRAYING_WITHDRAWN, is_current=False) for each in disproved])

        if not math.isnan(leg_start):
            start = iso(moment(leg_start))
            if all(each.record["start"] != start for each in logged):
                self._writer.add_strayings(alert for alert in alerts if alert["start"] == start)

    def _open_to_correction(self, revision: Revision, logged: list[_Logged]) -> tuple[dict[int, _Logged], list[Trip]]:
        """The trips in the log that a revision may change, by number; and those of its own that are to replace them."""
        since = _rounded(revision.since)
        presumed_end = _rounded(revision.presumed_end)
        trips = revision.trips
        ends = {trip.end.timestamp() for trip in trips} | {presumed_end}
        ever_logged = [each for each in logged if each.event.kind in TRIP_KINDS]

        # A trip that ends in the very millisecond at which the revision begins may belong before it.
        current = [each for each in ever_logged if each.event.is_current and (each.end > since or each.end in ends)]

        # If the log has no trace of a trip that was reported, --keep has deleted it. It must not come back.
        if all(each.end != presumed_end for each in ever_logged):
            trips = [trip for trip in trips if trip.end.timestamp() != presumed_end]

        # What happened on an earlier map stays as it was, unless it was only presumed.
        final = [] if revision.drove_on else [each for each in current if each.event.map != self._writer.map]
        final_until = max((each.end for each in final), default=-math.inf)
        old_trips = {each.record["trip"]: each for each in current if each not in final}
        return old_trips, [trip for trip in trips if trip.start.timestamp() >= final_until]

    def _alerts_of(
        self, new_trips: dict[int, Trip], old_trips: dict[int, _Logged], old_alerts: dict[int, _Logged]
    ) -> dict[int, Record]:
        """The alerts of some trips, by number. An unchanged trip keeps its verdict, whatever is now allowed."""
        old_numbers = {_news_in(each.record): number for number, each in old_trips.items()}
        alerts = {}
        for number, trip in new_trips.items():
            alert = self._writer.watch.alert(trip)
            old_number = old_numbers.get(_news_in(trip.record()))
            if old_number in old_alerts:
                alerts[number] = alert or old_alerts[old_number].record | {"trip": number}
            elif alert and old_number is None:
                alerts[number] = alert
        return alerts

    def _correct_key(self, track: str, number: int, keys: _Keys) -> None:
        old = keys.old_trips.get(number)
        old_alert = keys.old_alerts.get(number)
        trip = keys.new_trips.get(number)
        alert = keys.new_alerts.get(number)
        record = trip.record() if trip else None

        is_same_trip = bool(old and record and _news_in(old.record) == _news_in(record))
        is_same_alert = alert == (old_alert.record if old_alert else None)
        if old and trip and record and is_same_trip and is_same_alert:
            if not _has_same_figures(record, old.record):
                self._log.supersede([old.number])
                self._log.add([self._writer.trip_event(REVISED_TRIP, trip)])
            return

        self._log.supersede([each.number for each in (old, old_alert) if each])
        comes_from = _number_of(alert, {at: each.record for at, each in keys.old_alerts.items()})
        goes_to = _number_of(old_alert.record if old_alert else None, keys.new_alerts)
        is_first_alert = bool(alert) and comes_from is None and not self._has_had_alert(track, number)
        about = {
            "withdrawn": not trip,
            "was": {field: old.record[field] for field in _WAS_FIELDS} if old else None,
            "alert": alert,
            "withdraws_alert": bool(old_alert) and goes_to is None,
            "amends_alert": not is_same_alert and not is_first_alert,
            "alert_from": comes_from,
            "alert_to": goes_to,
        }
        if trip:
            events = [self._writer.trip_event(CORRECTION, trip, json.dumps(about))]
        else:
            assert old
            events = [replace(old.event, kind=CORRECTION, about=json.dumps(about), is_current=False)]
        if alert:
            events.append(self._writer.alert_event(OFF_ROUTE if is_first_alert else REVISED_ALERT, alert))
        self._log.add(events)

    def _has_had_alert(self, track: str, number: int) -> bool:
        return any(each.record["trip"] == number for each in self._read(track, ALERT_KINDS, -math.inf))

    def _read(self, track: str, kinds: list[str], since: float) -> list[_Logged]:
        filters: Record = {"track": track}
        if since > -math.inf:
            filters["since"] = since
        return [_Logged(*row) for row in self._log.read(ReadEvents(0, _ALL_EVENTS, kinds, filters))]


def _is_among_logged(trip: Trip, last_end: float) -> bool:
    """Whether a trip overlaps or precedes the last one in the log. That one may have no duration."""
    return trip.start.timestamp() < last_end or trip.end.timestamp() <= last_end


def _numbered(trips: list[Trip], old: dict[int, _Logged]) -> dict[int, Trip]:
    """Number trips in order. Each keeps the number of an old one with its start or its end, if that is not too low."""
    by_start = {each.record["start"]: number for number, each in sorted(old.items(), reverse=True)}
    by_end = {each.record["end"]: number for number, each in sorted(old.items(), reverse=True)}
    numbered = {}
    number = min(old, default=0) - 1
    for trip in trips:
        own_number = by_start.get(iso(trip.start)) or by_end.get(iso(trip.end), 0)
        number = max(number + 1, own_number)
        numbered[number] = changed(trip, trip=number)
    return numbered


def _number_of(alert: Record | None, alerts: dict[int, Record]) -> int | None:
    """The number under which some alerts have the same one: of that class, on a trip with that start or that end."""
    if not alert:
        return None
    for number, other in alerts.items():
        is_same_trip = other["start"] == alert["start"] or other["end"] == alert["end"]
        if is_same_trip and other["class"] == alert["class"]:
            return number
    return None


def _news_in(record: Record) -> str:
    return json.dumps([record[field] for field in _NEWS_FIELDS])


def _has_same_figures(new: Record, old: Record) -> bool:
    length_change = (new["length"] or 0) - (old.get("length") or 0)
    return new["longest_gap"] == old.get("longest_gap") and abs(length_change) <= _LENGTH_ROUNDING


def _rounded(time: float) -> float:
    """Round a time as a trip's record does."""
    return moment(time).timestamp() if math.isfinite(time) else time
