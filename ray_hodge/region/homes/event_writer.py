"""Turns live trips and alerts into events, for the log that users read."""

import json
from collections.abc import Iterable
from typing import Any

from ray_hodge.region.homes.events import OFF_ROUTE, STRAYING, TRIP, Event
from ray_hodge.region.homes.journal import EventLog
from ray_hodge.region.homes.settings import HomeSetup
from ray_hodge.trips.records import Trip
from ray_hodge.trips.watching.alerts import RouteWatch


class EventWriter:
    """Builds the log's events for trips and alerts, and appends those that correct no earlier event."""

    def __init__(self, log: EventLog, setup: HomeSetup) -> None:
        self._log = log
        self.watch = RouteWatch(setup.routes)  # tells which trips are off the allowed routes
        self.map = len(setup.maps) - 1  # the index of the present map, which each new event carries

    def add_trips(self, trips: Iterable[Trip]) -> None:
        """Append trips with unused numbers to the log, each followed by its off-route alert if it has one."""
        events = []
        for trip in trips:
            events.append(self.trip_event(TRIP, trip))
            alert = self.watch.alert(trip)
            if alert:
                events.append(self.alert_event(OFF_ROUTE, alert))
        self._log.add(events)

    def add_strayings(self, alerts: Iterable[dict[str, Any]]) -> None:
        self._log.add([self.alert_event(STRAYING, alert) for alert in alerts])

    def trip_event(self, kind: str, trip: Trip, about: str = "") -> Event:
        record = json.dumps(trip.record())
        line = trip.line.astype("<f8").tobytes()
        return Event(kind, record, line, about, map=self.map)

    def alert_event(self, kind: str, alert: dict[str, Any]) -> Event:
        return Event(kind, json.dumps(alert), map=self.map)
