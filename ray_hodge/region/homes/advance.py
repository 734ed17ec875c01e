"""Turns live movers' newly queued fixes into trips, in one batch (a wave). `replay` does that for late fixes."""

import numpy as np

from ray_hodge.base.arrays import Ints
from ray_hodge.region.homes.journal import Journal
from ray_hodge.region.homes.reporting import Reporter
from ray_hodge.region.homes.state.fixes import MoverFixes
from ray_hodge.region.homes.state.movers import Movers
from ray_hodge.region.homes.store import Store
from ray_hodge.region.homes.wave import Wave, WaveInput


class Advance:
    """One batch of work (a wave) that takes movers through their next fixes, then logs their trips and saves them.

    None of its movers waits for a replay. Some have no new fix, and take part only because they are presumed to have
    stopped.
    """

    def __init__(self, movers: Movers, fixes: MoverFixes, presumed: Ints) -> None:
        """Prepare to process one batch of new fixes, and to end the trips of movers `presumed` to have stopped.

        The fixes are sorted by mover and time.
        """
        self._movers = movers
        rows = np.union1d(fixes.row, presumed)

        times_before = movers.progress.cleaning.time[rows]
        times_after = times_before.copy()
        np.maximum.at(times_after, np.searchsorted(rows, fixes.row), fixes.time)
        has_fixes = times_after > times_before
        self._rows_with_fixes = rows[has_fixes]

        presumes_end = ~has_fixes | movers.arrivals.is_flushed(rows, times_after)
        self.wave_input = WaveInput(movers.progress, rows, movers.roster.names_of(rows), fixes, presumes_end)

    def finish(self, wave: Wave, reporter: Reporter, store: Store, journal: Journal, now: float) -> None:
        """End a batch of new fixes: advance its movers, log their trips, and save any that a restart must not redo."""
        movers = self._movers
        rows = self.wave_input.rows

        # A checkpoint shows its mover as it stood before the wave.
        with_checkpoint = movers.history.take_checkpoints(self._rows_with_fixes, now)
        outcome = wave.finish()

        advanced = rows[outcome.is_done]
        summed = movers.ordering.pop_summed(movers.progress.cleaning.time)
        movers.history.add_summed(summed)
        movers.arrivals.watch(advanced)
        movers.unsaved.mark(advanced)

        was_presumed = outcome.is_done & ~np.isnan(outcome.presumed_end)
        reporter.report_advance(rows, outcome, was_presumed)
        journal.count({"abandoned": outcome.abandoned.sum(), "too_fast": outcome.too_fast.sum()})

        # After a restart, no fix may give an event or a count again, and no checkpoint may lie ahead of its mover.
        reported = outcome.trip_counts + outcome.straying_counts + outcome.abandoned + outcome.too_fast
        must_be_saved = (reported > 0) | was_presumed | self.wave_input.presumes_end
        store.save(np.union1d(rows[must_be_saved], with_checkpoint))
