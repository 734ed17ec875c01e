"""A state's trips, read with no network and no server. The state may be in use, and is left as it is."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ray_hodge.base.errors import InputError, UnavailableError
from ray_hodge.domain.coordinates.frame import LOCAL, Frame, convert
from ray_hodge.domain.networks.identity import frame_of
from ray_hodge.journal import folder, schema
from ray_hodge.journal.events import read_events
from ray_hodge.journal.states import is_database, postgres
from ray_hodge.journal.tables import Database
from ray_hodge.region.homes.events import TRIP, TRIP_KINDS, Event
from ray_hodge.region.homes.requests import ReadEvents
from ray_hodge.trips.records import Trip, changed

_PAGE = 2000  # events at a time, so that a running home never waits long


def stored_trips(place: str) -> tuple[list[Trip], Frame | None]:
    """Each trip as now known, by track and number; and the frame of their lines, unless the state does not say."""
    opened = postgres(InputError, "this host").opened(place) if is_database(place) else folder.opened(Path(place))
    try:
        with opened as (manifest, journals):
            maps = manifest["maps"]
            trips = {(trip.track, trip.trip): trip for each in journals for trip in _trips_in(each, maps)}
    except UnavailableError as error:
        raise InputError(f"{error}.") from None
    return [trips[key] for key in sorted(trips)], frame_of(maps[-1]) if "frame" in maps[-1] else None


def trip_of(event: Event, maps: list[dict[str, Any]]) -> Trip:
    """An event's trip, with its line in the coordinates of the last map if that can be done."""
    own, last, numbers = maps[event.map], maps[-1], np.frombuffer(event.line, "<f8")
    width = own.get("width") or last.get("width", 2)
    line = numbers.reshape(-1, width if len(numbers) % width == 0 else 5 - width)
    if own is not last:
        line, crs = np.pad(line, [(0, 0), (0, 1)])[:, : last["width"]], own.get("frame", {}).get("crs", LOCAL)
        line[:, :2] = convert(line[:, :2], crs, last["frame"]["crs"])
    trip = Trip.from_record(json.loads(event.record), line)
    return changed(trip, columns={"map": str(event.map + 1)}) if maps[1:] else trip


def _trips_in(database: Database, maps: list[dict[str, Any]]) -> Iterator[Trip]:
    last = 0
    has_corrections = schema.version_of(database) >= 2
    statement = "SELECT number, record, line FROM events WHERE number > ? AND kind = ? ORDER BY number LIMIT ?"
    while rows := (
        read_events(database, ReadEvents(last, _PAGE, TRIP_KINDS, {"stands": 1}))
        if has_corrections
        else [list[Any]([number, Event(TRIP, *event)]) for number, *event in database.run(statement, last, TRIP, _PAGE)]
    ):
        yield from (trip_of(event, maps) for _, event in rows)
        last = rows[-1][0]
