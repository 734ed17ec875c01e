"""Totals by track, and by pair of places."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from ray_hodge.trips.records import Trip

Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class TrackTotals:
    """What one track did."""

    track: str
    trips: int
    unusual_trips: int  # those with a reason
    rare_trips: int
    most_unusual: float  # the highest score of its trips
    length: float
    duration: float | None
    no_trip: str | None  # the reason


def trips_by(trips: Sequence[Trip], key: Callable[[Trip], Key]) -> dict[Key, list[Trip]]:
    groups = defaultdict(list)
    for trip in trips:
        groups[key(trip)].append(trip)
    return dict(groups)


def ranked_unusual(trips: Sequence[Trip]) -> list[Trip]:
    """The trips that have a reason to be called unusual, the strangest first."""
    return sorted((trip for trip in trips if trip.unusual_because), key=lambda trip: -(trip.unusual or 0))


def totals_by_track(trips: Sequence[Trip], no_trip: Mapping[str, str]) -> list[TrackTotals]:
    """The totals of every track: those with the most unusual trips first, and those with no trip last."""
    totals = [
        TrackTotals(
            track=track,
            trips=len(own),
            unusual_trips=sum(bool(trip.unusual_because) for trip in own),
            rare_trips=sum(bool(trip.rare) for trip in own),
            most_unusual=max(trip.unusual or 0.0 for trip in own),
            length=round(sum(trip.length or 0 for trip in own), 3),
            duration=None if own[0].duration is None else round(sum(trip.duration or 0 for trip in own), 3),
            no_trip=None,
        )
        for track, own in trips_by(trips, lambda trip: trip.track).items()
    ]
    totals.sort(key=lambda each: (-each.unusual_trips, -each.most_unusual))
    return totals + [TrackTotals(track, 0, 0, 0, 0.0, 0.0, None, reason) for track, reason in no_trip.items()]
