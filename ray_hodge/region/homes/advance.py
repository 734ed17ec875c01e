"""Moving movers on through their queued fixes. This is the usual kind of wave; `replay` has the other."""

import numpy as np

from ray_hodge.base.arrays import Ints
from ray_hodge.region.homes.journal import Journal
from ray_hodge.region.homes.reporting import Reporter
from ray_hodge.region.homes.state.fixes import MoverFixes
from ray_hodge.region.homes.state.movers import Movers
from ray_hodge.region.homes.store import Store
from ray_hodge.region.homes.wave import Wave, WaveInput


class Advance:
    """One wave of movers that are not behind. Some have fixes, and some are only presumed to have stopped."""

    def __init__(self, movers: Movers, fixes: MoverFixes, presumed: Ints) -> None:
        self._movers = movers
        rows = np.union1d(fixes.row, presumed)
        last_times = movers.progress.cleaning.time[rows]
        np.maximum.at(last_times, np.searchsorted(rows, fixes.row), fixes.time)
        has_fixes = last_times > movers.progress.cleaning.time[rows]
        presumes_end = ~has_fixes | movers.arrivals.is_flushed(rows, last_times)
        self._with_fixes = rows[has_fixes]
        self.given = WaveInput(movers.progress, rows, movers.roster.names_of(rows), fixes, presumes_end)

    def finish(self, wave: Wave, reporter: Reporter, store: Store, journal: Journal, now: float) -> None:
        movers = self._movers
        rows = self.given.rows
        with_checkpoint = movers.history.take_checkpoints(self._with_fixes, now)
        outcome = wave.finish()
        moved = rows[outcome.is_done]
        movers.history.add_summed(movers.ordering.pop_summed(movers.progress.cleaning.time))
        movers.arrivals.watch(moved)
        movers.unsaved.mark(moved)

        was_presumed = outcome.is_done & ~np.isnan(outcome.presumed_end)
        reporter.report_advance(rows, outcome, was_presumed)
        journal.count({"abandoned": outcome.abandoned.sum(), "too_fast": outcome.too_fast.sum()})

        # After a restart, no fix may give an event or a count again, and no checkpoint may lie ahead of its mover.
        events = outcome.trip_counts + outcome.straying_counts + outcome.abandoned + outcome.too_fast
        must_be_saved = (events > 0) | was_presumed | self.given.presumes_end
        store.save(np.union1d(rows[must_be_saved], with_checkpoint))
