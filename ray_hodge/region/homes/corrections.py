"""Corrects the live trips and alerts that were reported already, once more is known of a stretch of a track.

A trip that was reported can prove wrong in two ways. Late fixes may show that its mover took another route, or stopped
on the way. Or the mover was presumed to have stopped, and its next fixes show that it drove on. The home then has a
revision: the track's true trips from some time on. This module compares them with the log, and appends the difference.

The log is never rewritten, as readers may have seen it. A track and a trip's number are a key, and no key has two
`trip` events or two `off-route` events. What changes under a key is told by a `correction` event, which replaces the
trip and the alert that the key had. Those are then marked as no longer current.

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
from ray_hodge.trips.records import Trip, copy_with, iso, time_from_seconds

Record: TypeAlias = dict[str, Any]

_WAS_FIELDS = "source", "target", "start", "end", "class"  # what a correction tells of the trip that it replaces
_SIGNIFICANT_FIELDS = *_WAS_FIELDS, "uncertain"  # a change in one of these is worth a correction
_ALL_EVENTS = 2**62  # as the size of a page of the log
_LENGTH_ROUNDING = 1e-4  # metres
_HALF_MILLISECOND = 5e-4  # records have whole milliseconds


@dataclass(frozen=True)
class Revision:
    """The true trips of one track from some time on, with which the log is to be brought into line."""

    track: str
    since: float
    trips: list[Trip]  # all that end from `since` on, in order
    highest_number: int  # that any trip of the track has had
    open_leg_start: float  # the start of the leg that was under way at `since`, or NaN
    presumed_end: float  # the end of a trip that had been reported by `since` on the presumption of a stop, or NaN
    drove_on: bool  # whether the mover's next fixes have disproved that presumption


@dataclass(frozen=True)
class _LoggedEvent:
    """A trip or alert that was read back from the event log to see if it needs correcting, with its number there."""

    number: int
    event: Event

    @cached_property
    def record(self) -> Record:
        return json.loads(self.event.record)

    @property
    def trip_number(self) -> int:
        return self.record["trip"]

    @property
    def end(self) -> float:
        """The time at which the event's trip ended, in seconds since 1970."""
        return datetime.fromisoformat(self.record["end"]).timestamp()


_EventsByTrip: TypeAlias = dict[int, _LoggedEvent]  # by the number of the trip


@dataclass(frozen=True)
class _Versions:
    """One track's trips and off-route alerts by trip number, both as the log has them and as they should be."""

    old_trips: _EventsByTrip
    old_alerts: _EventsByTrip
    new_trips: dict[int, Trip]
    new_alerts: dict[int, Record]

    def has_same_alert(self, number: int) -> bool:
        """Say whether revising a track leaves the off-route alert of one trip number as it was, or absent as before."""
        old_alert = self.old_alerts.get(number)
        old_record = old_alert.record if old_alert else None
        return self.new_alerts.get(number) == old_record


class Corrector:
    """Compares a track's true trips and alerts with the log, and appends the events that make up the difference."""

    def __init__(self, log: EventLog, writer: EventWriter) -> None:
        self._log = log
        self._writer = writer

    def correct_trips(self, revision: Revision) -> int:
        """Correct a track's trips and off-route alerts in the log, and return the highest trip number it has had."""
        events = self._read(revision.track, TRIP_KINDS + ALERT_KINDS, revision.since - _HALF_MILLISECOND)
        old_trips, trips = self._trips_to_compare(revision, events)

        # Trips that begin after the last one in the log correct nothing, and are added as usual.
        last_end = max((old.end for old in old_trips.values()), default=-math.inf)
        correcting_trips = [trip for trip in trips if _is_among_logged(trip, last_end)]
        later_trips = trips[len(correcting_trips) :]
        new_trips = _number_trips(correcting_trips, old_trips)

        alerts = [logged for logged in events if logged.event.kind in ALERT_KINDS and logged.event.is_current]
        old_alerts = {alert.trip_number: alert for alert in alerts if alert.trip_number in old_trips}
        new_alerts = self._alerts_of(new_trips, old_trips, old_alerts)

        versions = _Versions(old_trips, old_alerts, new_trips, new_alerts)
        for number in sorted(old_trips.keys() | new_trips.keys()):
            self._correct_number(revision.track, number, versions)

        highest = max([revision.highest_number, *new_trips])
        self._writer.add_trips(copy_with(trip, trip=number) for number, trip in enumerate(later_trips, highest + 1))
        return highest + len(later_trips)

    def correct_strayings(self, track: str, since: float, alerts: list[Record], leg_start: float) -> None:
        """Correct a track's logged alerts of straying from known trips to the `alerts` found by summing it again.

        Only those after `since` are affected.

        Alerts that the replay did not find are withdrawn. Only the leg under way can get a new one. It began at
        `leg_start`, which is NaN if there is no such leg.
        """
        events = self._read(track, [STRAYING], since + _HALF_MILLISECOND)
        true_starts = {alert["start"] for alert in alerts}
        on_this_map = [logged for logged in events if logged.event.is_current and self._is_on_this_map(logged)]
        disproved = [logged for logged in on_this_map if logged.record["start"] not in true_starts]
        self._log.supersede([logged.number for logged in disproved])
        self._log.add([replace(logged.event, kind=STRAYING_WITHDRAWN, is_current=False) for logged in disproved])

        if math.isnan(leg_start):
            return
        start = iso(time_from_seconds(leg_start))
        has_had_alert = any(logged.record["start"] == start for logged in events)
        if not has_had_alert:
            self._writer.add_strayings(alert for alert in alerts if alert["start"] == start)

    def _trips_to_compare(self, revision: Revision, events: list[_LoggedEvent]) -> tuple[_EventsByTrip, list[Trip]]:
        """Select the trips in the log that a revision may change, and the revision's trips that are to replace them."""
        since = _round_time(revision.since)
        presumed_end = _round_time(revision.presumed_end)
        trips = revision.trips
        ever_logged = [logged for logged in events if logged.event.kind in TRIP_KINDS]

        # A trip that ends in the very millisecond at which the revision begins may belong before the revision.
        # But if a leg was already under way then, the trip must be that leg, which a later gap ended at its last fix.
        current = [old for old in ever_logged if old.event.is_current]
        begins_mid_leg = _round_time(revision.open_leg_start) < since
        if not begins_mid_leg:
            revised_ends = {trip.end.timestamp() for trip in trips} | {presumed_end}
            current = [old for old in current if old.end > since or old.end in revised_ends]

        # If the log has no trace of a trip that was reported, --keep has deleted it. It must not come back.
        is_presumed_trip_logged = any(old.end == presumed_end for old in ever_logged)
        if not is_presumed_trip_logged:
            trips = [trip for trip in trips if trip.end.timestamp() != presumed_end]

        # What happened on an earlier map stays as it was, unless it was only presumed.
        final = [] if revision.drove_on else [old for old in current if not self._is_on_this_map(old)]
        final_until = max((old.end for old in final), default=-math.inf)
        old_trips = {old.trip_number: old for old in current if old not in final}
        new_trips = [trip for trip in trips if trip.start.timestamp() >= final_until]
        return old_trips, new_trips

    def _alerts_of(
        self, new_trips: dict[int, Trip], old_trips: _EventsByTrip, old_alerts: _EventsByTrip
    ) -> dict[int, Record]:
        """Work out the off-route alerts of a track's revised trips, by trip number.

        A trip that is unchanged keeps its verdict, even if the allowed routes have changed since.
        """
        old_numbers = {_significant_fields(old.record): number for number, old in old_trips.items()}
        alerts = {}
        for number, trip in new_trips.items():
            alert = self._writer.watch.alert(trip)
            old_number = old_numbers.get(_significant_fields(trip.record()))
            if old_number in old_alerts:
                renumbered_alert = old_alerts[old_number].record | {"trip": number}
                alerts[number] = alert or renumbered_alert
            elif alert and old_number is None:
                alerts[number] = alert
        return alerts

    def _correct_number(self, track: str, number: int, versions: _Versions) -> None:
        """Bring one logged trip up to date after its track is revised: by a correction, silently, or not at all."""
        old = versions.old_trips.get(number)
        trip = versions.new_trips.get(number)
        if not (old and trip and versions.has_same_alert(number)):
            self._add_correction(track, number, versions)
            return

        record = trip.record()
        if _significant_fields(record) != _significant_fields(old.record):
            self._add_correction(track, number, versions)
        elif not _has_same_figures(record, old.record):
            self._log.supersede([old.number])
            self._log.add([self._writer.trip_event(REVISED_TRIP, trip)])

    def _add_correction(self, track: str, number: int, versions: _Versions) -> None:
        """Supersede the trip and the alert that a trip number had, and log a `correction` with what it has instead."""
        old = versions.old_trips.get(number)
        old_alert = versions.old_alerts.get(number)
        trip = versions.new_trips.get(number)
        alert = versions.new_alerts.get(number)
        self._log.supersede([logged.number for logged in (old, old_alert) if logged])

        old_alert_records = {trip_number: logged.record for trip_number, logged in versions.old_alerts.items()}
        comes_from = _find_same_alert(alert, old_alert_records) if alert else None
        goes_to = _find_same_alert(old_alert.record, versions.new_alerts) if old_alert else None
        is_first_alert = bool(alert) and comes_from is None and not self._has_had_alert(track, number)
        about = {
            "withdrawn": not trip,
            "was": {field: old.record[field] for field in _WAS_FIELDS} if old else None,
            "alert": alert,
            "withdraws_alert": bool(old_alert) and goes_to is None,
            "amends_alert": not versions.has_same_alert(number) and not is_first_alert,
            "alert_from": comes_from,
            "alert_to": goes_to,
        }

        if trip:
            events = [self._writer.trip_event(CORRECTION, trip, json.dumps(about))]
        else:
            assert old
            events = [replace(old.event, kind=CORRECTION, about=json.dumps(about), is_current=False)]
        if alert:
            alert_kind = OFF_ROUTE if is_first_alert else REVISED_ALERT
            events.append(self._writer.alert_event(alert_kind, alert))
        self._log.add(events)

    def _has_had_alert(self, track: str, number: int) -> bool:
        """Say whether the log has any off-route alert under a trip number, even one that is no longer current."""
        return any(alert.trip_number == number for alert in self._read(track, ALERT_KINDS, -math.inf))

    def _is_on_this_map(self, logged: _LoggedEvent) -> bool:
        return logged.event.map == self._writer.map

    def _read(self, track: str, kinds: list[str], since: float) -> list[_LoggedEvent]:
        """Read one track's events of some kinds from the log, from a time on, whether or not they are current."""
        filters: Record = {"track": track}
        if since > -math.inf:
            filters["since"] = since
        page = self._log.read(ReadEvents(0, _ALL_EVENTS, kinds, filters))
        return [_LoggedEvent(number, event) for number, event in page]


def _is_among_logged(trip: Trip, last_end: float) -> bool:
    """Say whether a trip overlaps or precedes the track's last trip in the log, which may have no duration."""
    return trip.start.timestamp() < last_end or trip.end.timestamp() <= last_end


def _number_trips(trips: list[Trip], old_trips: _EventsByTrip) -> dict[int, Trip]:
    """Give rising numbers to a track's revised trips, keeping the numbers in the log as far as possible.

    A trip takes the number of an old one with the same start or end, unless that is too low to follow the trip before.
    """
    # Of two old trips with one start or end, the lower number is written last, and so wins.
    highest_first = sorted(old_trips.items(), reverse=True)
    number_by_start = {old.record["start"]: number for number, old in highest_first}
    number_by_end = {old.record["end"]: number for number, old in highest_first}

    numbered = {}
    number = min(old_trips, default=0) - 1
    for trip in trips:
        old_number = number_by_start.get(iso(trip.start)) or number_by_end.get(iso(trip.end), 0)
        number = max(number + 1, old_number)
        numbered[number] = copy_with(trip, trip=number)
    return numbered


def _find_same_alert(alert: Record, alerts: dict[int, Record]) -> int | None:
    """Find the number of the trip that has the same off-route alert, as a correction may renumber trips.

    Two alerts are the same if they have the same class, and the same start or the same end.
    """
    for number, other in alerts.items():
        is_same_trip = other["start"] == alert["start"] or other["end"] == alert["end"]
        if is_same_trip and other["class"] == alert["class"]:
            return number
    return None


def _significant_fields(record: Record) -> str:
    """Join the fields of a trip's record whose change is worth a correction, as one text that can be compared."""
    return json.dumps([record[field] for field in _SIGNIFICANT_FIELDS])


def _has_same_figures(new: Record, old: Record) -> bool:
    """Say whether two records of one trip agree in their longest gap, and in their length but for rounding."""
    new_length = new["length"] or 0
    old_length = old.get("length") or 0
    has_same_length = abs(new_length - old_length) <= _LENGTH_ROUNDING
    return has_same_length and new["longest_gap"] == old.get("longest_gap")


def _round_time(time: float) -> float:
    """Round a time in seconds to whole milliseconds, as a trip's record does. NaN and infinity stay as they are."""
    return time_from_seconds(time).timestamp() if math.isfinite(time) else time
