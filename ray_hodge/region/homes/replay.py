"""Replays movers: sums their tracks again, with their late fixes in place or on a new map.

A mover's state cannot take in a fix from its past, as the sums and the trip rule have already gone beyond it. So a home
keeps checkpoints of each mover, and the fixes that it has summed since (see `state/history`). A replay makes a copy of
the mover as it stood at a checkpoint, and takes the copy through all the later fixes in an ordinary wave:

    summed so far    1  2  [checkpoint]  3  4     6  7
    late                                       5
    replayed                             3  4  5  6  7

Only the end of the replay changes the home. The mover then takes over the copy's progress, and the log is corrected to
the copy's trips. A replay that is abandoned or lost therefore does no harm, and is simply done again.

Each late fix goes one of three ways:

- If its mover has not been summed past it, it only joins the queue.
- If it follows its mover's checkpoint, it is replayed.
- Otherwise it cannot count, and is reported as not counted.
"""

from dataclasses import dataclass

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints, groups_of
from ray_hodge.region.homes.journal import Checkpoint, Journal
from ray_hodge.region.homes.reporting import Reporter
from ray_hodge.region.homes.state.backlog import ADOPTED_MID_TRIP
from ray_hodge.region.homes.state.fixes import MoverFixes
from ray_hodge.region.homes.state.history import SEGMENT_PARTS
from ray_hodge.region.homes.state.movers import Movers
from ray_hodge.region.homes.store import Store
from ray_hodge.region.homes.wave import Outcome, Wave, WaveInput
from ray_hodge.trips.segmenting.rule import NO_GATE

# No more movers join a replay once it has this many movers, or this many kept fixes to sum again.
_MAX_MOVERS = 1000
_ENOUGH_FIXES = 100_000


@dataclass(frozen=True)
class _Selection:
    """The movers whose tracks are to be summed again in one batch, and the checkpoints to which they go back."""

    rows: Ints  # in ascending order
    checkpoints: dict[int, Checkpoint]  # by row. A mover that needs none, or has none that would help, is left out

    @property
    def rewound_rows(self) -> Ints:
        """The rows of the chosen movers that go back to a checkpoint, in ascending order."""
        return np.array(sorted(self.checkpoints), np.int64)

    def checkpoints_of(self, rows: Ints) -> list[Checkpoint]:
        return [self.checkpoints[row] for row in rows.tolist()]


class Replay:
    """One batch that sums movers' tracks again from checkpoints, with their late fixes, and corrects their trips."""

    def __init__(self, movers: Movers, due: Ints) -> None:
        """Choose a batch of movers whose tracks are due to be summed again, and rewind copies of them to checkpoints.

        The first mover that is due is always taken.
        """
        self._movers = movers
        backlog = movers.backlog
        self._last_serial = int(backlog.serials.max(initial=0))  # late fixes beyond this wait for another replay
        self._selection = _select_movers(movers, due)

        # The chosen movers' late fixes, and whether each is still ahead of all that its mover has summed.
        self._late = backlog.fixes.where(np.isin(backlog.fixes.row, self._selection.rows))
        self._is_ahead = self._late.time > movers.progress.cleaning.time[self._late.row]

        # The copies have rows of their own: row i is the copy of the mover in row `_rewound_rows[i]` of the home.
        self._rewound_rows = self._selection.rewound_rows
        checkpoints = self._selection.checkpoints_of(self._rewound_rows)
        rewound = movers.history.rewind(self._rewound_rows, checkpoints)

        follows_checkpoint = self._late.time > self._checkpoint_times(checkpoints)
        self._is_replayed = ~self._is_ahead & follows_checkpoint
        replayed = self._late.where(self._is_replayed)
        replayed = replayed.with_rows(np.searchsorted(self._rewound_rows, replayed.row))

        # The kept fixes come first, as the first of two fixes with one time counts.
        fixes = MoverFixes.stacked([rewound.fixes, replayed]).distinct()

        # Only copies that have fixes take part in the wave.
        copy_rows = np.unique(fixes.row)
        self._wave_rows = self._rewound_rows[copy_rows]  # the same movers' rows in the home
        names = movers.roster.names_of(self._wave_rows)
        presumes_end = movers.progress.rule.is_presumed(self._wave_rows)
        self.wave_input = WaveInput(rewound.progress, copy_rows, names, fixes, presumes_end)

    def finish(self, wave: Wave | None, reporter: Reporter, store: Store, journal: Journal, now: float) -> None:
        """Apply the result of summing tracks again: update the movers, correct their trips, and clear their backlog.

        `wave` is None if no mover had anything to sum again. A mover whose pieces did not all come back stays behind.
        """
        movers = self._movers
        rows = self._selection.rows
        trips_before = movers.numbering.trips[rows]

        is_done = np.ones(len(rows), bool)
        if wave:
            outcome = wave.finish()
            self._take_over_copies(outcome)
            reporter.report_replay(self._wave_rows, outcome)
            is_done = ~np.isin(rows, self._wave_rows[~outcome.is_done])

        # A trip that was under way on the old map is abandoned, unless it goes on or has ended on the new one.
        had_trip_under_way = movers.backlog.adoption[rows] == ADOPTED_MID_TRIP
        has_trip_under_way = movers.progress.rule.source(rows) != NO_GATE
        has_new_trip = movers.numbering.trips[rows] > trips_before
        is_abandoned = is_done & had_trip_under_way & ~has_trip_under_way & ~has_new_trip
        journal.count({"abandoned": np.count_nonzero(is_abandoned)})

        done = rows[is_done]
        self._settle_late_fixes(done, journal)
        movers.arrivals.watch(done)
        store.save(done)

    def _settle_late_fixes(self, rows: Ints, journal: Journal) -> None:
        """Take movers' late fixes out of the backlog once their tracks have been summed again.

        The fixes are counted, and any that are yet to be summed are queued.
        """
        is_settled = np.isin(self._late.row, rows)
        is_used = self._is_ahead | self._is_replayed
        journal.count({"backfilled": (is_settled & is_used).sum(), "not_counted": (is_settled & ~is_used).sum()})

        still_to_sum = self._late.where(is_settled & self._is_ahead).distinct()
        self._movers.ordering.insert(still_to_sum)
        self._movers.backlog.settle(rows, self._last_serial)

    def _checkpoint_times(self, checkpoints: list[Checkpoint]) -> Floats:
        """Return, for each late fix, the time of the checkpoint that its mover goes back to, or infinity if none."""
        rows = self._selection.rows
        times = np.full(len(rows), np.inf)
        times[np.searchsorted(rows, self._rewound_rows)] = [checkpoint.time for checkpoint in checkpoints]
        return times[np.searchsorted(rows, self._late.row)]

    def _take_over_copies(self, outcome: Outcome) -> None:
        """Replace each mover's state by that of its copy, if the copy's track has been fully summed again.

        The mover's history is updated to match.
        """
        movers = self._movers
        rows = self._wave_rows[outcome.is_done]
        copy_rows = self.wave_input.rows[outcome.is_done]
        movers.progress.restore(rows, self.wave_input.progress.snapshot(copy_rows))

        is_summed: Bools = self._is_replayed & np.isin(self._late.row, rows)
        movers.history.note_replay(rows, self._selection.checkpoints_of(rows), self._late.where(is_summed))


def _select_movers(movers: Movers, due: Ints) -> _Selection:
    """Choose a batch of movers whose tracks are due to be summed again, and the checkpoint that each goes back to."""
    history = movers.history

    # Movers are taken by their part of the segments, from the first mover's part on, so that few parts are read.
    parts = history.parts_of(due)
    parts_after_first = (parts - parts[0]) % SEGMENT_PARTS
    candidates = due[np.argsort(parts_after_first, kind="stable")][:_MAX_MOVERS]
    passed_times = _passed_late_times(movers, candidates)

    chosen = []
    checkpoints = {}
    fix_count = 0
    for row in candidates.tolist():
        chosen.append(row)
        checkpoint = None
        if movers.backlog.adoption[row]:
            checkpoint = history.earliest_checkpoint(row)
        elif row in passed_times:
            checkpoint = history.checkpoint_for(row, passed_times[row])

        if checkpoint:
            checkpoints[row] = checkpoint
            fix_count += int(history.summed_count[row]) - checkpoint.summed_count
        if fix_count >= _ENOUGH_FIXES:
            break
    return _Selection(np.sort(chosen), checkpoints)


def _passed_late_times(movers: Movers, rows: Ints) -> dict[int, Floats]:
    """Collect, by mover, the ascending times of the late fixes that are too old to add without rewinding the mover."""
    late = movers.backlog.fixes
    is_passed = late.time <= movers.progress.cleaning.time[late.row]
    passed = late.where(is_passed & np.isin(late.row, rows)).distinct()

    passed_rows, mover_of_fix = np.unique(passed.row, return_inverse=True)
    groups = groups_of(mover_of_fix, len(passed_rows))
    return {row: passed.time[indices] for row, indices in zip(passed_rows.tolist(), groups, strict=True)}
