"""A wave: one batch of live movers' next fixes, which the regions sum along so that trips can be classified.

A trip's class comes from sums along its line, and only the regions hold the weights to sum. A message costs much, so a
home does not ask about each fix. It gathers the next fixes of many movers, and asks about them all in one query.

A wave has two halves. The first works out what would happen, and changes nothing: it cleans the fixes, applies the trip
rule to find the legs, and makes the query for their pieces. The second runs when the answers are in, or the time is up.
It adds the new sums to those of each leg so far, makes trips of the legs that have ended, and only then writes the
movers' progress. A mover that still lacks a piece is left as it was.

An `Advance` runs a wave on the movers themselves, and a `Replay` on copies of them from the past.
"""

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
    """The movers and their fixes that are to be processed into trips in one batch (a wave)."""

    progress: Progress  # which the end of the wave changes: the home's own, or a replay's copy
    rows: Ints  # of the movers in that progress, in ascending order
    names: list[str]  # of each mover
    fixes: MoverFixes  # by row and time. A mover may have none
    presumes_end: Bools  # of each mover: whether its track is presumed to end after those fixes


@dataclass(frozen=True)
class Outcome:
    """The trips, alerts and counts that one batch of live fixes has produced. Each array has a value for each mover."""

    is_done: Bools  # whether it has advanced. One that has not has no trips or alerts, and its counts are 0
    trips: list[Trip]  # by mover and time, each mover's numbered from 1
    strayings: list[dict[str, Any]]  # the straying alerts
    trip_counts: Ints
    straying_counts: Ints
    abandoned: Ints  # how many of its legs can never become trips
    too_fast: Ints  # how many of its fixes --max-speed has dropped
    began_at: Floats  # the time up to which its line had been summed before the wave
    open_leg_start: Floats  # the start of the leg that it had under way before the wave, or NaN
    presumed_end: Floats  # the end of a trip that was reported before the wave on the presumption of a stop, or NaN
    drove_on: Bools  # whether that presumption has proved false


class Wave:
    """Sums the next fixes of a batch of movers by one query to the regions, and finds the trips that they complete.

    It changes nothing until it is finished, so it may be abandoned at any time. The query has a path for each leg, and
    after those a path for the direct way between each pair of gates that an ended leg joins.
    """

    def __init__(self, region: int, name: str, wave_input: WaveInput) -> None:
        """Clean a batch of live fixes, cut it into gate-to-gate legs, and prepare the query for the regions' sums."""
        self.inputs = wave_input
        progress = wave_input.progress
        rows = wave_input.rows
        classifier = progress.classifier

        self._clean = progress.cleaning.clean(rows, wave_input.fixes)
        open_legs = progress.open_legs(rows)
        self._split = progress.rule.split_into_legs(rows, self._clean, open_legs, wave_input.presumes_end)
        self._legs = self._split.legs
        self._leg_rows = rows[self._legs.track]  # the row of each leg's mover

        self._samples = progress.straying.sample_points(self._leg_rows, self._split)
        query = classifier.query(self._legs, self._samples.query)
        self.pending = PendingQuery(query, region, name, classifier.solved.count, classifier.letters)

    def finish(self) -> Outcome:
        """Advance the movers whose sums have all come back from the regions, and return the trips that they ended.

        The others stay as they were.
        """
        progress = self.inputs.progress
        rows = self.inputs.rows
        legs = self._legs
        is_done = self._find_walked_movers()
        is_leg_done = is_done[legs.track]

        answer = self.pending.combined_answer()
        totals = progress.sums.totals(self._leg_rows, legs, self.pending.query, answer)
        comparison = self._compare_with_known_trips(answer)
        trips, trip_counts = self._make_trips(totals, is_leg_done)
        strayings, straying_counts = self._make_straying_alerts(comparison, is_leg_done)

        # The outcome reads the progress as it was before the wave, so it comes before the commits.
        presumed_end = progress.rule.presumed_end[rows]
        outcome = Outcome(
            is_done=is_done,
            trips=trips,
            strayings=strayings,
            trip_counts=trip_counts,
            straying_counts=straying_counts,
            abandoned=np.where(is_done, self._split.abandoned, 0),
            too_fast=np.where(is_done, self._clean.dropped, 0),
            began_at=progress.summed_until(rows),
            open_leg_start=progress.open_leg_start(rows),
            presumed_end=presumed_end,
            drove_on=self._drove_on(presumed_end) & is_done,
        )

        continuing = np.flatnonzero(~legs.ended & is_leg_done)
        progress.cleaning.commit(rows, self._clean, is_done)
        progress.rule.commit(rows, self._split, is_done)
        progress.sums.commit(self._leg_rows, legs, continuing, totals, answer)
        progress.straying.commit(self._leg_rows, continuing, comparison)
        return outcome

    def _find_walked_movers(self) -> Bools:
        """Say of each mover whether the regions have returned all the sums that are needed to classify its trips.

        Those are the sums along its legs, and along the direct ways between their gates.
        """
        legs = self._legs
        leg_count = len(legs.track)
        query = self.pending.query
        missing_pieces = np.bincount(query.path[~self.pending.answered], minlength=query.count)
        is_path_walked = missing_pieces == 0

        _, pair_of_ended_leg = legs.pairs
        is_leg_walked = is_path_walked[:leg_count].copy()
        is_leg_walked[legs.ended] &= is_path_walked[leg_count + pair_of_ended_leg]
        return self._count_by_mover(np.flatnonzero(~is_leg_walked)) == 0

    def _make_trips(self, totals: LegTotals, is_leg_done: Bools) -> tuple[list[Trip], Ints]:
        """Classify the stretches of track (legs) that have ended at a gate.

        Returns those that are trips, and each mover's count of them.
        """
        classifier = self.inputs.progress.classifier
        legs = self._legs
        mover_count = len(self.inputs.rows)
        ended = np.flatnonzero(legs.ended & is_leg_done)
        if not len(ended):
            return [], np.zeros(mover_count, np.int64)

        _, pair_of_ended_leg = legs.pairs
        needed_pairs = np.unique(pair_of_ended_leg[is_leg_done[legs.ended]])
        direct_ways = len(legs.track) + needed_pairs
        sums = totals.sums.take(np.concatenate([ended, direct_ways]))

        named = classifier.make_trips(
            legs.take(ended), sums, totals.sketches.take(ended), totals.lengths[ended], label=True
        )
        trips = named.trips(self.inputs.names, classifier.solved.form_names)
        return trips, np.bincount(named.track, minlength=mover_count)

    def _compare_with_known_trips(self, answer: WalkAnswer) -> Comparison:
        """Check live trips for straying, by comparing their running sums at sample points with the known trips'."""
        progress = self.inputs.progress
        solved = progress.classifier.solved
        samples = self._samples

        h = np.empty((0, solved.count))
        if len(samples.leg):
            h_stored = solved.h(progress.sums.sums(self._leg_rows))
            h_before_wave = np.where(self._legs.resumed[:, None], h_stored, 0.0)
            h_within_wave = samples.sums_at_points(answer.pieces, solved.h(answer.sums))
            h = h_before_wave[samples.leg] + h_within_wave
        return progress.straying.compare(self._leg_rows, self._split, samples, h)

    def _make_straying_alerts(self, comparison: Comparison, is_leg_done: Bools) -> tuple[list[dict[str, Any]], Ints]:
        """Make an alert for each fully summed trip under way that strays from the known trips.

        Returns the alerts, and each mover's count of them.
        """
        is_sure = is_leg_done[comparison.straying_legs]
        straying_legs = comparison.straying_legs[is_sure]

        alerts = []
        for leg, position in zip(straying_legs.tolist(), comparison.positions[is_sure], strict=True):
            name = self.inputs.names[self._legs.track[leg]]
            alerts.append(self.inputs.progress.straying.alert(name, self._split, leg, position))
        return alerts, self._count_by_mover(straying_legs)

    def _drove_on(self, presumed_end: Floats) -> Bools:
        """Say of each mover whether its new fixes show that it drove on, after it was presumed to have stopped."""
        legs = self._legs
        ends_as_presumed = legs.ended & (legs.end == presumed_end[legs.track])
        is_confirmed = self._count_by_mover(np.flatnonzero(ends_as_presumed)) > 0
        return ~np.isnan(presumed_end) & ~is_confirmed

    def _count_by_mover(self, legs: Ints) -> Ints:
        """Count how many of the given gate-to-gate stretches (legs) belong to each mover in the batch."""
        return np.bincount(self._legs.track[legs], minlength=len(self.inputs.rows))
