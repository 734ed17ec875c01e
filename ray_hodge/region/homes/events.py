"""The events in a home's log."""

from dataclasses import dataclass

TRIP = "trip"
OFF_ROUTE = "off-route"
CORRECTION = "correction"
STRAYING = "straying"
STRAYING_WITHDRAWN = "straying-withdrawn"
KINDS = TRIP, OFF_ROUTE, CORRECTION, STRAYING, STRAYING_WITHDRAWN  # those that users may ask for

# These two are no news. They only replace a record.
REVISED_TRIP = "revised trip"
REVISED_ALERT = "revised alert"

TRIP_KINDS = [TRIP, CORRECTION, REVISED_TRIP]
ALERT_KINDS = [OFF_ROUTE, REVISED_ALERT]
ANY_ALERT_KINDS = [*ALERT_KINDS, STRAYING]


@dataclass(frozen=True)
class Event:
    """One row of the log. Only `is_current` ever changes."""

    kind: str
    record: str  # JSON
    line: bytes = b""  # a trip's sketch, as doubles
    about: str = ""  # JSON: what a correction says beside its trip's record
    is_current: bool = True  # whether it is still what is known
    map: int = 0  # its place among the state's maps
