"""The kinds of event that live tracking logs for users, such as trips and alerts, and the record of one event."""

from dataclasses import dataclass

TRIP = "trip"
OFF_ROUTE = "off-route"
CORRECTION = "correction"
STRAYING = "straying"
STRAYING_WITHDRAWN = "straying-withdrawn"
KINDS = TRIP, OFF_ROUTE, CORRECTION, STRAYING, STRAYING_WITHDRAWN  # those that users may ask for

# These two only replace an earlier record, and are not announced to users.
REVISED_TRIP = "revised trip"
REVISED_ALERT = "revised alert"

TRIP_KINDS = [TRIP, CORRECTION, REVISED_TRIP]
ALERT_KINDS = [OFF_ROUTE, REVISED_ALERT]
ANY_ALERT_KINDS = [*ALERT_KINDS, STRAYING]


@dataclass(frozen=True)
class Event:
    """One row of a home's log: a trip, an alert, or a change to one. Once stored, only `is_current` ever changes."""

    kind: str
    record: str  # the trip or the alert, as JSON
    line: bytes = b""  # a trip's simplified line, as doubles
    about: str = ""  # what a correction says beside its trip's record, as JSON
    is_current: bool = True  # false for a withdrawal, and once a later event has replaced it
    map: int = 0  # the index, among the state's maps, of the one on which it was made
