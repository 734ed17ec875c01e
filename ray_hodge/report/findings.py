"""The findings of one classification of tracks, from which every table, report and picture is made."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ray_hodge.analysis.sides import Passings, passings_by_landmark
from ray_hodge.analysis.summary import Calendar, Summary, group_by_pair, summarise_trips
from ray_hodge.analysis.totals import TrackTotals, rank_unusual, totals_by_track
from ray_hodge.base.arrays import Floats
from ray_hodge.client.batch import MAX_IDLE_LINES, BatchResult
from ray_hodge.discovery.coverage import Coverage
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.report.headlines import Headlines, choose_headlines
from ray_hodge.trips.classifying.blocks import RETURNED_ROUND_NOTHING
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.describing.lengths import concatenate_lines
from ray_hodge.trips.fixes.audit import FixAudit
from ray_hodge.trips.records import RouteClass, Trip

_MAX_BOX_TRIPS = 5000  # in the sample from which the busy part of a map is found


class Level(NamedTuple):
    """A level of detail at which a result can be shown. Its findings are made only when they are asked for."""

    name: str
    findings: Callable[[], "Findings"]


@dataclass(frozen=True)
class Findings:
    """All that one classification of tracks found: its trips, its classes, and an account of what made no trip.

    Labels, totals and rankings are worked out when they are first asked for. A box is an array of two corners, the low
    one and the high one, in the user's coordinates.
    """

    classifier: Classifier  # with the gates that were used
    solved: SolvedNetwork  # with the landmarks that count
    unlabelled: Sequence[Trip]  # the trips, before the summary labels them
    no_trip: Mapping[str, str]  # for each track that made no trip, the reason
    idle_lines: Sequence[Floats]  # the lines of an even sample of the tracks that made no trip
    audit: FixAudit
    bridged: int  # how many gaps in the tracks were filled by shortest edge paths
    calendar: Calendar
    id_type: str  # the type that the tracks' ids came in, as in Tracks
    notes: Sequence[str]
    verdict: Sequence[str] = ()  # discovery's explanation, if it found no routes
    levels: Sequence[Level] = ()  # from coarse to fine, if discovery found the landmarks
    level: str = ""  # the name of the level that these findings are at
    coverage: Coverage | None = None  # of the journeys, if discovery has found those

    @cached_property
    def summary(self) -> Summary:
        return summarise_trips(self.unlabelled, self.classifier, self.calendar)

    @property
    def trips(self) -> list[Trip]:
        return self.summary.trips

    @property
    def classes(self) -> list[RouteClass]:
        return self.summary.classes

    @cached_property
    def pairs(self) -> list[list[RouteClass]]:
        """The classes, grouped by their pair of source and target. The busiest pair comes first."""
        return group_by_pair(self.classes)

    @cached_property
    def unusual(self) -> list[Trip]:
        """The unusual trips, the most unusual first."""
        return rank_unusual(self.trips)

    @cached_property
    def track_totals(self) -> list[TrackTotals]:
        return totals_by_track(self.trips, self.no_trip)

    @cached_property
    def deciding(self) -> set[int]:
        """The numbers of the deciding landmarks: the obstacles that tell routes apart in classes' labels."""
        return set().union(*self.summary.deciding.values())

    def passings(self, max_landmarks: int | None = None) -> dict[int, Passings]:
        """Count the trips that passed each landmark on each side, by the landmark's number, the busiest first.

        If there are more than `max_landmarks`, those that a label names are kept before the others.
        """
        hole_count = self.classifier.labeller.wording.holes
        numbers = [number for number in self.solved.layout.landmark_numbers.tolist() if number < hole_count]
        numbers.sort(key=lambda number: number not in self.deciding)

        passings = passings_by_landmark(self.trips, self.classifier, numbers[:max_landmarks])
        return dict(sorted(passings.items(), key=lambda item: -item[1].total))

    @cached_property
    def lines_box(self) -> Floats | None:
        """The bounding box of nearly all the trips and the tracks that made no trip, or None if there are neither."""
        lines = [*self._sample_lines(MAX_IDLE_LINES), *self.idle_lines]
        return box_of_lines(lines, outlier_share=0.02) if lines else None

    @cached_property
    def busy_box(self) -> Floats | None:
        """The bounding box of about nine trips in ten, or None if there are no trips."""
        lines = self._sample_lines(_MAX_BOX_TRIPS)
        return box_of_lines(lines, outlier_share=0.05) if lines else None

    @cached_property
    def headlines(self) -> Headlines:
        return choose_headlines(self.pairs)

    @property
    def headline_box(self) -> Floats:
        """The box on which a map opens, which holds its highlighted routes and most trips. There must be a trip."""
        routes_box = box_of_lines([route.central.line for route in self.headlines.routes], outlier_share=0)
        trips_box = box_of_lines(self._sample_lines(_MAX_BOX_TRIPS), outlier_share=0.2)

        low = np.minimum(routes_box[0], trips_box[0])
        high = np.maximum(routes_box[1], trips_box[1])
        return np.array([low, high])

    def at_coarser_level(self, trips: Sequence[Trip], landmarks: Sequence[str], verdict: Sequence[str]) -> Self:
        """Make the findings of the same tracks at a coarser level of detail, from that level's trips and landmarks.

        With fewer landmarks, a round trip may go round none, and so be no trip.
        """
        tracks_with_trips = {trip.track for trip in trips}
        lost_lines = {trip.track: trip.line for trip in self.unlabelled if trip.track not in tracks_with_trips}

        landmark_numbers = np.flatnonzero(np.isin(self.solved.layout.domain.names, landmarks))
        layout = replace(self.solved.layout, landmarks=landmark_numbers)
        return replace(
            self,
            solved=replace(self.solved, layout=layout),
            unlabelled=trips,
            no_trip={**self.no_trip, **dict.fromkeys(lost_lines, RETURNED_ROUND_NOTHING)},
            idle_lines=[*self.idle_lines, *lost_lines.values()][:MAX_IDLE_LINES],
            verdict=verdict,
        )

    def _sample_lines(self, max_count: int) -> list[Floats]:
        """Take the paths of an even sample of the trips, from which to find the part of the map that has traffic."""
        step = 1 + len(self.unlabelled) // max_count
        return [trip.line for trip in self.unlabelled[::step]]


def box_of_lines(lines: Sequence[Floats], outlier_share: float) -> Floats:
    """Find the low and high corner of a box round some lines, letting a share of them stick out on each side."""
    lows, highs = concatenate_lines(lines).boxes()
    low = np.quantile(lows[:, :2], outlier_share, axis=0, method="lower")
    high = np.quantile(highs[:, :2], 1 - outlier_share, axis=0, method="higher")
    return np.array([low, high])


def findings_of(
    classifier: Classifier, batch: BatchResult, calendar: Calendar, id_type: str, notes: Sequence[str]
) -> Findings:
    """Make the findings of a batch of tracks that has been classified. A note that repeats is kept once."""
    return Findings(
        classifier=classifier,
        solved=classifier.solved,
        unlabelled=batch.trips,
        no_trip=batch.no_trip,
        idle_lines=batch.idle_lines,
        audit=batch.audit,
        bridged=batch.bridged,
        calendar=calendar,
        id_type=id_type,
        notes=list(dict.fromkeys(notes)),
    )
