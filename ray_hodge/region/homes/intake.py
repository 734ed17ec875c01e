"""Takes in new live fixes, each of which is judged, counted and stored before it is acknowledged."""

import numpy as np

from ray_hodge.base.arrays import Bools, Ints
from ray_hodge.region.homes.journal import Journal
from ray_hodge.region.homes.requests import Fixes, Verdict
from ray_hodge.region.homes.settings import TimeSpans
from ray_hodge.region.homes.state.fixes import MoverFixes
from ray_hodge.region.homes.state.movers import Movers
from ray_hodge.region.homes.state.roster import ABSENT
from ray_hodge.region.homes.store import Store
from ray_hodge.trips.segmenting.rule import NO_GATE


class FixIntake:
    """Sorts incoming live fixes: timely ones go to the queue, late ones to the backlog, and others are dropped."""

    def __init__(self, movers: Movers, store: Store, journal: Journal, spans: TimeSpans) -> None:
        self._movers = movers
        self._store = store
        self._journal = journal
        self._spans = spans

        # How often movers have been restarted for a wrong clock. Each time spoils the wave that is in flight.
        self.restarts = 0

    def take(self, sent: Fixes, max_movers: int, today: float, now: float) -> Ints:
        """Judge and store a gateway's batch of fixes, and return a `Verdict` on each.

        `today` is the gateway's clock, in seconds since 1970. `now` is the home's own clock.
        """
        rows = self._find_or_admit(sent.names, max_movers, now)
        fixes = MoverFixes(rows[sent.track], sent.times, sent.places)
        verdicts = np.full(len(fixes), Verdict.NO_ROOM)

        with_room = np.flatnonzero(fixes.row != ABSENT)
        is_misdated, leaping_movers = self._judge_clocks(fixes.take(with_room), today)
        verdicts[with_room[is_misdated]] = Verdict.WRONG_CLOCK
        well_dated = with_room[~is_misdated]
        verdicts[well_dated] = self._movers.ordering.verdicts(fixes.take(well_dated))

        accepted = np.flatnonzero(verdicts == Verdict.ACCEPTED)
        if len(accepted):
            self._accept(fixes.take(accepted), now)

        late = np.flatnonzero(verdicts == Verdict.LATE)
        if len(late):
            self._journal.add_late(sent.take(late))
            self._take_late(fixes.take(late), now)

        self._store.save(leaping_movers)
        self._count_verdicts(verdicts)
        return verdicts

    def _count_verdicts(self, verdicts: Ints) -> None:
        counts = np.bincount(verdicts, minlength=len(Verdict)).tolist()
        counted = [verdict for verdict in Verdict if verdict != Verdict.NO_ROOM]
        self._journal.count({verdict.name.lower(): counts[verdict] for verdict in counted})

    def _find_or_admit(self, names: list[str], max_movers: int, now: float) -> Ints:
        """Return the row of each mover's name, admitting new movers while there is room. The others get ABSENT."""
        roster = self._movers.roster
        rows = roster.rows_of(names)
        if (rows != ABSENT).all():
            return rows

        room = max(0, max_movers - len(roster))
        self._store.admit(roster.unknown(names)[:room], now)
        return roster.rows_of(names)

    def _judge_clocks(self, fixes: MoverFixes, today: float) -> tuple[Bools, Ints]:
        """Check new fixes for wrong clocks, first restarting any mover whose earlier leap in time they disprove.

        Returns whether each fix is refused, and the movers that must be saved because a new leap is believed.
        """
        movers = self._movers
        newest = movers.ordering.newest
        misled, restart_times = movers.clocks.disproved_leaps(
            fixes, newest, movers.numbering.trips, today, self._spans.backfill
        )
        if len(misled):
            under_way = np.count_nonzero(movers.progress.rule.reported_source(misled) != NO_GATE)
            lost_late = np.count_nonzero(np.isin(movers.backlog.fixes.row, misled))
            self._journal.count({"wrong_clock": len(misled), "abandoned": under_way, "not_counted": lost_late})
            self._store.restart(misled, restart_times)
            self.restarts += 1
        return movers.clocks.refuse_leaps(fixes, newest, today)

    def _accept(self, fixes: MoverFixes, now: float) -> None:
        """Store fixes that came in time, queue them to be summed, and remember them so as to notice repeats."""
        ordering = self._movers.ordering
        self._store.log_accepted(fixes)
        ordering.accept(fixes)
        ordering.recent.add(ordering.keys_of(fixes))
        self._movers.roster.mark_heard(fixes.row, now)

    def _take_late(self, late: MoverFixes, now: float) -> None:
        """Put the late fixes that are within --backfill in the backlog, and count the others as lost."""
        ordering = self._movers.ordering
        keys = ordering.keys_of(late)
        ordering.recent.add(keys)
        self._store.log_seen(keys)

        # A fix within the window is late only because a silence or a flush moved its mover's watermark. The journal's
        # entries would not bring that watermark back after a restart, so the mover is saved.
        released_movers = np.unique(late.row[ordering.is_in_window(late)])
        self._store.save(released_movers)

        backfill = self._spans.backfill
        is_within_backfill = (late.time >= ordering.newest[late.row] - backfill) & (backfill > 0)
        self._journal.count({"not_counted": np.count_nonzero(~is_within_backfill)})

        late = late.where(is_within_backfill)
        if len(late):
            first_serial = self._journal.counts.get("late serials", 0) + 1
            serials = first_serial + np.arange(len(late))
            self._journal.count({"late serials": len(late)})
            self._store.log_late(late, serials)
            self._movers.backlog.add(late, serials, now)
            self._movers.roster.mark_heard(late.row, now)
