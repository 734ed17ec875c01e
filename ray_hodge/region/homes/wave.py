"""A wave: some movers' next fixes, cut into legs by the trip rule, walked by the regions, and added to their sums."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.region.homes.state.fixes import MoverFixes
from ray_hodge.region.homes.state.progress import Progress
from ray_hodge.region.homes.state.straying import Comparison
from ray_hodge.region.homes.state.sums import LegTotals
from ray_hodge.region.messages import WalkAnswer
from ray_hodge.region.pending_query import PendingQuery
from ray_hodge.trips.records import Trip


@dataclass(frozen=True)
class WaveInput:
    """The movers that a wave is to move on. Each array has a value for each of them."""

    progress: Progress
    rows: Ints  # in that progress, in ascending order
    names: list[str]
    fixes: MoverFixes  # by row and time. A mover may have none
    presumes_end: Bools  # whether its track is presumed to end after them


@dataclass(frozen=True)
class Outcome:
    """What a wave has done. Each array has a value for each of its movers."""

    is_done: Bools  # whether it has moved on. For the others, all else is empty
    trips: list[Trip]  # by mover and time, each mover's numbered from 1
    strayings: list[dict[str, Any]]
    trip_counts: Ints
    straying_counts: Ints
    abandoned: Ints
    too_fast: Ints
    began_at: Floats  # the time up to which its line had been summed before
    presumed_end: Floats  # of the trip that had been reported on a presumption before, or NaN
    drove_on: Bools  # whether that presumption has proved false


class Wave:
    """One query to the regions. It changes nothing until it is finished, so it may be given up at any time."""

    def __init__(self, region: int, name: str, given: WaveInput) -> None:
        self.given = given
        progress = given.progress
        classifier = progress.classifier
        self._clean = progress.cleaning.clean(given.rows, given.fixes)
        self._cut = progress.rule.cut(given.rows, self._clean, progress.open_legs(given.rows), given.presumes_end)
        self._leg_rows = given.rows[self._cut.legs.track]
        self._probes = progress.straying.probes(self._leg_rows, self._cut)
        query = classifier.query(self._cut.legs, self._probes.query)
        self.pending = PendingQuery(query, region, name, classifier.solved.count, classifier.letters)

    def finish(self) -> Outcome:
        """Move on the movers whose pieces have all come back. The others stay as they were."""
        progress = self.given.progress
        rows = self.given.rows
        legs = self._cut.legs
        is_done = self._walked_movers()
        is_leg_done = is_done[legs.track]

        answer = self.pending.in_order()
        totals = progress.sums.totals(self._leg_rows, legs, self.pending.query, answer)
        comparison = self._comparison(answer)
        trips, trip_counts = self._trips(totals, is_leg_done)
        strayings, straying_counts = self._strayings(comparison, is_leg_done)
        presumed_end = progress.rule.presumed_end[rows]
        outcome = Outcome(
            is_done=is_done,
            trips=trips,
            strayings=strayings,
            trip_counts=trip_counts,
            straying_counts=straying_counts,
            abandoned=self._cut.abandoned * is_done,
            too_fast=self._clean.dropped * is_done,
            began_at=progress.summed_until(rows),
            presumed_end=presumed_end,
            drove_on=self._drove_on(presumed_end) & is_done,
        )

        going_on = np.flatnonzero(~legs.ended & is_leg_done)
        progress.cleaning.commit(rows, self._clean, is_done)
        progress.rule.commit(rows, self._cut, is_done)
        progress.sums.commit(self._leg_rows, legs, going_on, totals, answer)
        progress.straying.commit(self._leg_rows, going_on, comparison)
        return outcome

    def _walked_movers(self) -> Bools:
        """Whether each mover has had all its legs walked, and their direct ways too."""
        legs = self._cut.legs
        query = self.pending.query
        is_path_walked = np.bincount(query.path[~self.pending.answered], minlength=query.count) == 0
        is_leg_walked = is_path_walked[: len(legs.track)].copy()
        is_leg_walked[legs.ended] &= is_path_walked[len(legs.track) + legs.pairs[1]]
        return self._count_by_mover(np.flatnonzero(~is_leg_walked)) == 0

    def _trips(self, totals: LegTotals, is_leg_done: Bools) -> tuple[list[Trip], Ints]:
        """The trips among the legs that have ended, and each mover's count of them."""
        classifier = self.given.progress.classifier
        legs = self._cut.legs
        no_trips = np.zeros(len(self.given.rows), np.int64)
        ended = np.flatnonzero(legs.ended & is_leg_done)
        if not len(ended):
            return [], no_trips
        pair_of_leg = legs.pairs[1]
        direct_ways = len(legs.track) + np.unique(pair_of_leg[is_leg_done[legs.ended]])
        sums = totals.sums.take(np.concatenate([ended, direct_ways]))
        named = classifier.named(legs.take(ended), sums, totals.sketches.take(ended), totals.lengths[ended], label=True)
        trips = named.trips(self.given.names, classifier.solved.form_names)
        return trips, np.bincount(named.track, minlength=len(no_trips))

    def _comparison(self, answer: WalkAnswer) -> Comparison:
        progress = self.given.progress
        solved = progress.classifier.solved
        probes = self._probes
        h = np.empty((0, solved.count))
        if len(probes.leg):
            h_before = solved.h(progress.sums.sums(self._leg_rows)) * self._cut.legs.resumed[:, None]
            h = h_before[probes.leg] + probes.h(answer.pieces, solved.h(answer.sums))
        return progress.straying.compare(self._leg_rows, self._cut, probes, h)

    def _strayings(self, comparison: Comparison, is_leg_done: Bools) -> tuple[list[dict[str, Any]], Ints]:
        """The straying alerts, and each mover's count of them."""
        is_sure = is_leg_done[comparison.straying_legs]
        legs = comparison.straying_legs[is_sure]
        alerts = []
        for leg, position in zip(legs.tolist(), comparison.positions[is_sure], strict=True):
            name = self.given.names[self._cut.legs.track[leg]]
            alerts.append(self.given.progress.straying.alert(name, self._cut, leg, position))
        return alerts, self._count_by_mover(legs)

    def _drove_on(self, presumed_end: Floats) -> Bools:
        legs = self._cut.legs
        ends_as_presumed = legs.ended & (legs.end == presumed_end[legs.track])
        return ~np.isnan(presumed_end) & (self._count_by_mover(np.flatnonzero(ends_as_presumed)) == 0)

    def _count_by_mover(self, legs: Ints) -> Ints:
        return np.bincount(self._cut.legs.track[legs], minlength=len(self.given.rows))
