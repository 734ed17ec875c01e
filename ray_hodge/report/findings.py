"""What a classification found: all that a table, a report or a picture is made from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ray_hodge.analysis.sides import Passings, passings_by_landmark
from ray_hodge.analysis.summary import Calendar, Summary, pairs_of, summary_of
from ray_hodge.analysis.totals import TrackTotals, ranked_unusual, totals_by_track
from ray_hodge.base.arrays import Floats
from ray_hodge.client.batch import MOST_IDLE, BatchResult
from ray_hodge.discovery.coverage import Coverage
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.report.headlines import Headlines, headlines_of
from ray_hodge.trips.classifying.blocks import NOT_ROUND
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.describing.lengths import lines_of
from ray_hodge.trips.fixes.audit import FixAudit
from ray_hodge.trips.records import RouteClass, Trip


class Level(NamedTuple):
    """A level of detail, whose findings are made when they are asked for."""

    name: str
    findings: Callable[[], "Findings"]


@dataclass(frozen=True)
class Findings:
    classifier: Classifier  # with the gates that were used
    solved: SolvedNetwork  # with the landmarks that count
    unlabelled: Sequence[Trip]
    no_trip: Mapping[str, str]  # the reason, by track
    idle_lines: Sequence[Floats]  # of an even sample of those tracks
    audit: FixAudit
    bridged: int  # gaps in the tracks
    calendar: Calendar
    id_type: str  # as in Tracks
    notes: Sequence[str]
    verdict: Sequence[str] = ()  # of discovery, if it found no routes
    levels: Sequence[Level] = ()  # from coarse to fine, if the landmarks were found
    level: str = ""  # the name of this one
    coverage: Coverage | None = None  # of the journeys, if discovery has found those

    @cached_property
    def summary(self) -> Summary:
        return summary_of(self.unlabelled, self.classifier, self.calendar)

    @property
    def trips(self) -> list[Trip]:
        return self.summary.trips

    @property
    def classes(self) -> list[RouteClass]:
        return self.summary.classes

    @cached_property
    def pairs(self) -> list[list[RouteClass]]:
        """The classes of each source and target, the busiest first."""
        return pairs_of(self.classes)

    @cached_property
    def unusual(self) -> list[Trip]:
        return ranked_unusual(self.trips)

    @cached_property
    def track_totals(self) -> list[TrackTotals]:
        return totals_by_track(self.trips, self.no_trip)

    @cached_property
    def deciding(self) -> set[int]:
        """The landmarks that any label names."""
        return set().union(*self.summary.deciding.values())

    def passings(self, most: int | None = None) -> dict[int, Passings]:
        """How trips passed the landmarks, by their numbers, the busiest first. The `most` favour those that decide."""
        holes = self.classifier.labeller.wording.holes
        numbers = [number for number in self.solved.layout.landmark_numbers.tolist() if number < holes]
        numbers.sort(key=lambda number: number not in self.deciding)
        passings = passings_by_landmark(self.trips, self.classifier, numbers[:most])
        return dict(sorted(passings.items(), key=lambda item: -item[1].total))

    @cached_property
    def lines_box(self) -> Floats | None:
        """The low and high corner of where most of the trips, and of the tracks without one, go."""
        lines = [*(trip.line for trip in self.unlabelled[:: 1 + len(self.unlabelled) // MOST_IDLE]), *self.idle_lines]
        return box_of_lines(lines, 0.02) if lines else None

    @cached_property
    def busy_box(self) -> Floats | None:
        """The low and high corner of where nine trips in ten go."""
        lines = [trip.line for trip in self.unlabelled[:: 1 + len(self.unlabelled) // 5000]]
        return box_of_lines(lines, 0.05) if lines else None

    @cached_property
    def headlines(self) -> Headlines:
        return headlines_of(self.pairs)

    @property
    def headline_box(self) -> Floats:
        """The corners of where the headlines go, and most of the trips. There must be a trip."""
        headlines = box_of_lines([each.central.line for each in self.headlines.routes], 0)
        most = box_of_lines([trip.line for trip in self.unlabelled[:: 1 + len(self.unlabelled) // 5000]], 0.2)
        return np.array([np.minimum(headlines[0], most[0]), np.maximum(headlines[1], most[1])])

    def with_trips(self, trips: Sequence[Trip], landmarks: Sequence[str], verdict: Sequence[str]) -> Self:
        """The same tracks with fewer landmarks, by which some round trips may be no trips."""
        layout, travelled = self.solved.layout, {trip.track for trip in trips}
        lost = {trip.track: trip.line for trip in self.unlabelled if trip.track not in travelled}
        layout = replace(layout, landmarks=np.flatnonzero(np.isin(layout.domain.names, landmarks)))
        return replace(
            self,
            solved=replace(self.solved, layout=layout),
            unlabelled=trips,
            no_trip={**self.no_trip, **dict.fromkeys(lost, NOT_ROUND)},
            idle_lines=[*self.idle_lines, *lost.values()][:MOST_IDLE],
            verdict=verdict,
        )


def box_of_lines(lines: Sequence[Floats], share: float) -> Floats:
    """The box round some lines, but for a share of them on each side."""
    low, high = (corners[:, :2] for corners in lines_of(lines).boxes())
    return np.array([np.quantile(low, share, 0, method="lower"), np.quantile(high, 1 - share, 0, method="higher")])


def findings_of(
    classifier: Classifier, batch: BatchResult, calendar: Calendar, id_type: str, notes: Sequence[str]
) -> Findings:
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
