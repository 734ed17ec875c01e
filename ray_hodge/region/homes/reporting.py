"""Logs the trips and alerts found in a batch of live fixes: as new events, or as corrections of earlier ones."""

from collections import defaultdict
from typing import Any

import numpy as np

from ray_hodge.base.arrays import Bools, Ints, offsets_of
from ray_hodge.region.homes.corrections import Corrector, Revision
from ray_hodge.region.homes.event_writer import EventWriter
from ray_hodge.region.homes.journal import EventLog
from ray_hodge.region.homes.settings import HomeSetup
from ray_hodge.region.homes.state.movers import Movers
from ray_hodge.region.homes.wave import Outcome
from ray_hodge.trips.records import copy_with


class Reporter:
    """Numbers the trips found in a batch of live fixes (a wave), and writes them and their alerts to the event log.

    In each method, `rows` has the home's row for each of the wave's movers, even if the wave ran on copies of them.
    """

    def __init__(self, setup: HomeSetup, movers: Movers, log: EventLog) -> None:
        self._movers = movers
        self._writer = EventWriter(log, setup)
        self._corrector = Corrector(log, self._writer)
        self._watches_straying = setup.known is not None

    def report_advance(self, rows: Ints, outcome: Outcome, was_presumed: Bools) -> None:
        """Log the trips and alerts that movers have made with their next fixes.

        They are all new, except for a mover whose last trip `was_presumed` to have ended. Its log may need correcting.
        """
        numbering = self._movers.numbering

        # The wave has numbered each mover's trips from 1.
        numbers_before = numbering.trips[rows].repeat(outcome.trip_counts).tolist()
        are_new = (~was_presumed).repeat(outcome.trip_counts).tolist()
        new_trips = [
            copy_with(trip, trip=number_before + trip.trip)
            for trip, number_before, is_new in zip(outcome.trips, numbers_before, are_new, strict=True)
            if is_new
        ]
        self._writer.add_strayings(outcome.strayings)
        self._writer.add_trips(new_trips)

        new_counts = np.where(was_presumed, 0, outcome.trip_counts)
        numbering.raise_to(rows, numbering.trips[rows] + new_counts)
        self._correct_trips(rows, outcome, was_presumed, outcome.drove_on)

    def report_replay(self, rows: Ints, outcome: Outcome) -> None:
        """Correct the logged trips and alerts to those found by summing movers' tracks again from checkpoints."""
        self._correct_trips(rows, outcome, outcome.is_done, drove_on=np.zeros(len(rows), bool))
        if self._watches_straying:
            self._correct_strayings(rows, outcome)

    def _correct_trips(self, rows: Ints, outcome: Outcome, is_revised: Bools, drove_on: Bools) -> None:
        """Correct the logged trips of each mover that `is_revised` to those that have just been found for it."""
        numbering = self._movers.numbering
        revised = np.flatnonzero(is_revised)
        offsets = offsets_of(outcome.trip_counts)
        names = self._movers.roster.names_of(rows[revised])

        highest_numbers = []
        for mover, name in zip(revised.tolist(), names, strict=True):
            revision = Revision(
                track=name,
                since=float(outcome.began_at[mover]),
                trips=outcome.trips[offsets[mover] : offsets[mover + 1]],
                highest_number=int(numbering.trips[rows[mover]]),
                open_leg_start=float(outcome.open_leg_start[mover]),
                presumed_end=float(outcome.presumed_end[mover]),
                drove_on=bool(drove_on[mover]),
            )
            highest_numbers.append(self._corrector.correct_trips(revision))
        numbering.raise_to(rows[revised], np.array(highest_numbers, np.int64))

    def _correct_strayings(self, rows: Ints, outcome: Outcome) -> None:
        """Correct movers' logged alerts of straying from known trips to those found by summing their tracks again."""
        progress = self._movers.progress
        alerts: dict[str, list[dict[str, Any]]] = defaultdict(list)
        for alert in outcome.strayings:
            alerts[alert["track"]].append(alert)

        done = rows[outcome.is_done]
        names = self._movers.roster.names_of(done)
        leg_starts = progress.open_leg_start(done).tolist()
        began_at = outcome.began_at[outcome.is_done].tolist()
        for name, since, leg_start in zip(names, began_at, leg_starts, strict=True):
            self._corrector.correct_strayings(name, since, alerts[name], leg_start)
