"""Adds up a batch's trips by track, and ranks the unusual ones."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from ray_hodge.trips.records import Trip

Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class TrackTotals:
    """The totals of one track's trips: their count, their length and duration, and how unusual they are."""

    track: str
    trips: int
    unusual_trips: int  # those with a reason
    rare_trips: int
    most_unusual: float  # the highest score of its trips
    length: float
    duration: float | None
    no_trip: str | None  # the reason why it has no trip, if it has none


def group_trips(trips: Sequence[Trip], key: Callable[[Trip], Key]) -> dict[Key, list[Trip]]:
    """Group trips by a key, and keep their order."""
    groups = defaultdict(list)
    for trip in trips:
        groups[key(trip)].append(trip)
    return dict(groups)


def rank_unusual(trips: Sequence[Trip]) -> list[Trip]:
    """List the trips that have a reason to be called unusual, the strangest first."""
    unusual = [trip for trip in trips if trip.unusual_because]
    return sorted(unusual, key=lambda trip: -(trip.unusual or 0))


def totals_by_track(trips: Sequence[Trip], no_trip: Mapping[str, str]) -> list[TrackTotals]:
    """Add up the trips of every track. Those with the most unusual trips come first, and those with no trip last.

    `no_trip` has the reason for each track that has no trip.
    """
    trips_by_track = group_trips(trips, lambda trip: trip.track)
    with_trips = [_totals_of(track, track_trips) for track, track_trips in trips_by_track.items()]
    with_trips.sort(key=lambda totals: (-totals.unusual_trips, -totals.most_unusual))
    return with_trips + [_empty_totals(track, reason) for track, reason in no_trip.items()]


def _totals_of(track: str, trips: list[Trip]) -> TrackTotals:
    """Add up the trips of a track that has at least one."""
    is_timed = trips[0].duration is not None
    duration = round(sum(trip.duration or 0 for trip in trips), 3) if is_timed else None
    return TrackTotals(
        track=track,
        trips=len(trips),
        unusual_trips=sum(1 for trip in trips if trip.unusual_because),
        rare_trips=sum(1 for trip in trips if trip.rare),
        most_unusual=max(trip.unusual or 0.0 for trip in trips),
        length=round(sum(trip.length or 0 for trip in trips), 3),
        duration=duration,
        no_trip=None,
    )


def _empty_totals(track: str, reason: str) -> TrackTotals:
    return TrackTotals(
        track, trips=0, unusual_trips=0, rare_trips=0, most_unusual=0.0, length=0.0, duration=None, no_trip=reason
    )
