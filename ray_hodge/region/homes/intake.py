"""Taking fixes into a home: each is judged, counted, and stored before it is acknowledged."""

import numpy as np

from ray_hodge.base.arrays import Bools, Ints
from ray_hodge.region.homes.journal import Journal
from ray_hodge.region.homes.requests import Fixes, Verdict
from ray_hodge.region.homes.settings import Spans
from ray_hodge.region.homes.state.fixes import MoverFixes
from ray_hodge.region.homes.state.movers import Movers
from ray_hodge.region.homes.state.roster import ABSENT
from ray_hodge.region.homes.store import Store
from ray_hodge.trips.segmenting.rule import NO_GATE


class FixIntake:
    """Sends each fix to the queue or to the backlog, or refuses it."""

    def __init__(self, movers: Movers, store: Store, journal: Journal, spans: Spans) -> None:
        self._movers = movers
        self._store = store
        self._journal = journal
        self._spans = spans
        self.restarts = 0  # of movers whose clocks were wrong. Each spoils a wave that is out

    def take(self, sent: Fixes, most_movers: int, today: float, now: float) -> Ints:
        """Store fixes, and return a verdict on each. `today` is the gateway's clock, and `now` the home's."""
        fixes = MoverFixes(self._rows_of(sent.names, most_movers, now)[sent.track], sent.times, sent.places)
        verdicts = np.full(len(fixes), Verdict.NO_ROOM)

        with_room = np.flatnonzero(fixes.row != ABSENT)
        is_misdated, leapers = self._judge_clocks(fixes.take(with_room), today)
        verdicts[with_room[is_misdated]] = Verdict.WRONG_CLOCK
        sound = with_room[~is_misdated]
        verdicts[sound] = self._movers.ordering.verdicts(fixes.take(sound))

        accepted = np.flatnonzero(verdicts == Verdict.ACCEPTED)
        if len(accepted):
            self._accept(fixes.take(accepted), now)
        late = np.flatnonzero(verdicts == Verdict.LATE)
        if len(late):
            self._journal.add_late(sent.take(late))
            self._take_late(fixes.take(late), now)
        self._store.save(leapers)

        counts = np.bincount(verdicts, minlength=len(Verdict)).tolist()
        self._journal.count({each.name.lower(): counts[each] for each in Verdict if each != Verdict.NO_ROOM})
        return verdicts

    def _rows_of(self, names: list[str], most_movers: int, now: float) -> Ints:
        """The row of each name. New movers are admitted for as long as there is room."""
        roster = self._movers.roster
        rows = roster.rows_of(names)
        if (rows != ABSENT).all():
            return rows
        room = max(0, most_movers - len(roster))
        self._store.admit(roster.unknown(names)[:room], now)
        return roster.rows_of(names)

    def _judge_clocks(self, fixes: MoverFixes, today: float) -> tuple[Bools, Ints]:
        """Restart the movers whose leaps are disproved. Then judge the fixes, as `Clocks.refuse_leaps` does."""
        movers = self._movers
        newest = movers.ordering.newest
        misled, times = movers.clocks.disproved_leaps(
            fixes, newest, movers.numbering.trips, today, self._spans.backfill
        )
        if len(misled):
            under_way = np.count_nonzero(movers.progress.rule.reported_source(misled) != NO_GATE)
            lost_late = np.count_nonzero(np.isin(movers.backlog.fixes.row, misled))
            self._journal.count({"wrong_clock": len(misled), "abandoned": under_way, "not_counted": lost_late})
            self._store.restart(misled, times)
            self.restarts += 1
        return movers.clocks.refuse_leaps(fixes, newest, today)

    def _accept(self, fixes: MoverFixes, now: float) -> None:
        ordering = self._movers.ordering
        self._store.log_accepted(fixes)
        ordering.accept(fixes)
        ordering.recent.add(ordering.keys_of(fixes))
        self._movers.roster.hear(fixes.row, now)

    def _take_late(self, late: MoverFixes, now: float) -> None:
        """Put the late fixes that are within --backfill in the backlog, and count the others as lost."""
        ordering = self._movers.ordering
        keys = ordering.keys_of(late)
        ordering.recent.add(keys)
        self._store.log_seen(keys)

        # A silence or a flush made these late. The entries alone would not bring that back after a restart.
        self._store.save(np.unique(late.row[ordering.is_in_window(late)]))

        backfill = self._spans.backfill
        is_within_backfill = (late.time >= ordering.newest[late.row] - backfill) & (backfill > 0)
        self._journal.count({"not_counted": np.count_nonzero(~is_within_backfill)})
        late = late.where(is_within_backfill)
        if len(late):
            serials = self._journal.counts.get("late serials", 0) + 1 + np.arange(len(late))
            self._journal.count({"late serials": len(late)})
            self._store.log_late(late, serials)
            self._movers.backlog.add(late, serials, now)
            self._movers.roster.hear(late.row, now)
