"""Reads the trips that live tracking has stored, for export, with no mesh and no running server.

The state may be in use, and is left as it is.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import InputError, UnavailableError
from ray_hodge.domain.coordinates.frame import LOCAL, Frame, convert
from ray_hodge.domain.networks.identity import frame_of_map
from ray_hodge.journal import folder, schema
from ray_hodge.journal.events import read_events
from ray_hodge.journal.states import import_postgres_state, is_database
from ray_hodge.journal.tables import Database
from ray_hodge.region.homes.events import TRIP, TRIP_KINDS, Event
from ray_hodge.region.homes.requests import ReadEvents
from ray_hodge.trips.records import Trip, copy_with

_PAGE = 2000  # events at a time, so that a running home never waits long


def stored_trips(location: str) -> tuple[list[Trip], Frame | None]:
    """Read the latest version of every trip in a live state, in the order of track and trip number.

    Also returns the coordinate frame of the trips' lines, or None if the state does not record it.
    """
    if is_database(location):
        reading = import_postgres_state(InputError, "this host").open_for_reading(location)
    else:
        reading = folder.open_for_reading(Path(location))

    trips = {}
    try:
        with reading as (manifest, journals):
            maps = manifest["maps"]
            for journal in journals:
                for trip in _read_trips(journal, maps):
                    trips[trip.track, trip.trip] = trip
    except UnavailableError as error:
        raise InputError(f"{error}.") from None

    frame = frame_of_map(maps[-1]) if "frame" in maps[-1] else None
    return [trips[key] for key in sorted(trips)], frame


def trip_of(event: Event, maps: list[dict[str, Any]]) -> Trip:
    """Make the trip that a stored event records, with its line in the last map's coordinates if possible."""
    line = _line_on_last_map(event, maps)
    trip = Trip.from_record(json.loads(event.record), line)
    if len(maps) > 1:
        return copy_with(trip, columns={"map": str(event.map + 1)})
    return trip


def _line_on_last_map(event: Event, maps: list[dict[str, Any]]) -> Floats:
    """Decode the line of a stored trip, and convert it from the map on which it was made to the state's last."""
    event_map = maps[event.map]
    last_map = maps[-1]
    coordinates = np.frombuffer(event.line, "<f8")

    # A point has 2 or 3 coordinates. A map of format 1 does not say which, so the guess may prove wrong.
    width = event_map.get("width") or last_map.get("width", 2)
    if len(coordinates) % width:
        width = 3 if width == 2 else 2
    line = coordinates.reshape(-1, width)
    if event_map is last_map:
        return line

    with_zero_column = np.pad(line, [(0, 0), (0, 1)])
    line = with_zero_column[:, : last_map["width"]]
    event_crs = event_map.get("frame", {}).get("crs", LOCAL)
    line[:, :2] = convert(line[:, :2], event_crs, last_map["frame"]["crs"])
    return line


def _read_trips(database: Database, maps: list[dict[str, Any]]) -> Iterator[Trip]:
    """Yield the current trips in one home's journal, reading a page at a time."""
    has_corrections = schema.version_of(database) >= 2
    read_page = _read_page if has_corrections else _read_page_of_format_1
    page = read_page(database, 0)
    while page:
        for _, event in page:
            yield trip_of(event, maps)
        last_number, _ = page[-1]
        page = read_page(database, last_number)


def _read_page(database: Database, after: int) -> list[list[Any]]:
    return read_events(database, ReadEvents(after, _PAGE, TRIP_KINDS, {"stands": 1}))


def _read_page_of_format_1(database: Database, after: int) -> list[list[Any]]:
    statement = "SELECT number, record, line FROM events WHERE number > ? AND kind = ? ORDER BY number LIMIT ?"
    rows = database.run(statement, after, TRIP, _PAGE)
    return [[number, Event(TRIP, record, line)] for number, record, line in rows]
