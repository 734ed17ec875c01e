"""Writing a wave's trips and alerts to the log: as news if the log has nothing on that time yet, or as corrections."""

from collections import defaultdict
from typing import Any

import numpy as np

from ray_hodge.base.arrays import Bools, Ints, offsets_of
from ray_hodge.region.homes.corrections import Corrector, Revision
from ray_hodge.region.homes.event_writer import EventWriter
from ray_hodge.region.homes.journal import EventLog
from ray_hodge.region.homes.settings import Setup
from ray_hodge.region.homes.state.movers import Movers
from ray_hodge.region.homes.wave import Outcome
from ray_hodge.trips.records import changed
from ray_hodge.trips.segmenting.rule import NO_GATE


class Reporter:
    """Numbers each mover's trips, and tells of them. `rows` are always a wave's movers, as the home has them."""

    def __init__(self, setup: Setup, movers: Movers, log: EventLog) -> None:
        self._movers = movers
        self._writer = EventWriter(log, setup)
        self._corrector = Corrector(log, self._writer)
        self._watches_straying = setup.known is not None

    def report_advance(self, rows: Ints, outcome: Outcome, was_presumed: Bools) -> None:
        """Report what movers have done next. Only a trip that was presumed to have ended can need a correction."""
        numbering = self._movers.numbering
        earlier_counts = numbering.trips[rows].repeat(outcome.trip_counts).tolist()
        is_news = (~was_presumed).repeat(outcome.trip_counts).tolist()
        trips = [
            changed(trip, trip=earlier + trip.trip)
            for trip, earlier, news in zip(outcome.trips, earlier_counts, is_news, strict=True)
            if news
        ]
        self._writer.add_strayings(outcome.strayings)
        self._writer.add_trips(trips)
        numbering.raise_to(rows, numbering.trips[rows] + outcome.trip_counts * ~was_presumed)
        self._correct_trips(rows, outcome, was_presumed, outcome.drove_on)

    def report_replay(self, rows: Ints, outcome: Outcome) -> None:
        """Correct the log to what movers have done since their checkpoints."""
        self._correct_trips(rows, outcome, outcome.is_done, drove_on=np.zeros(len(rows), bool))
        if self._watches_straying:
            self._correct_strayings(rows, outcome)

    def _correct_trips(self, rows: Ints, outcome: Outcome, is_revised: Bools, drove_on: Bools) -> None:
        numbering = self._movers.numbering
        revised = np.flatnonzero(is_revised)
        offsets = offsets_of(outcome.trip_counts)
        highest_numbers = []
        for mover, name in zip(revised.tolist(), self._movers.roster.names_of(rows[revised]), strict=True):
            revision = Revision(
                track=name,
                since=float(outcome.began_at[mover]),
                trips=outcome.trips[offsets[mover] : offsets[mover + 1]],
                highest_number=int(numbering.trips[rows[mover]]),
                presumed_end=float(outcome.presumed_end[mover]),
                drove_on=bool(drove_on[mover]),
            )
            highest_numbers.append(self._corrector.correct_trips(revision))
        numbering.raise_to(rows[revised], np.array(highest_numbers, np.int64))

    def _correct_strayings(self, rows: Ints, outcome: Outcome) -> None:
        progress = self._movers.progress
        alerts: dict[str, list[dict[str, Any]]] = defaultdict(list)
        for alert in outcome.strayings:
            alerts[alert["track"]].append(alert)

        done = rows[outcome.is_done]
        is_under_way = progress.rule.source(done) != NO_GATE
        starts = np.where(is_under_way, progress.sums.start[done], np.nan).tolist()
        began_at = outcome.began_at[outcome.is_done].tolist()
        for name, since, start in zip(self._movers.roster.names_of(done), began_at, starts, strict=True):
            self._corrector.correct_strayings(name, since, alerts[name], start)
