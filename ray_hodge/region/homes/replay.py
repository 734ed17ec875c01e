"""Replaying movers that are behind: summing their tracks again, with their late fixes or on a new map.

A replay is an ordinary wave, on a copy of each mover as it stood at a checkpoint, through all its fixes since. Only its
end changes the home. The mover then takes over the copy's progress, and the log is corrected to the copy's trips.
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

_MOST_MOVERS = 1000
_ENOUGH_FIXES = 100_000  # after which no more movers join a replay


@dataclass(frozen=True)
class _Choice:
    """The movers of one replay, in ascending order, and the checkpoint of each that has one."""

    rows: Ints
    checkpoints: dict[int, Checkpoint]  # by row

    @property
    def rewound_rows(self) -> Ints:
        return np.array(sorted(self.checkpoints), np.int64)

    def checkpoints_of(self, rows: Ints) -> list[Checkpoint]:
        return [self.checkpoints[row] for row in rows.tolist()]


class Replay:
    """One wave of movers that are behind. Each of their late fixes goes one of three ways.

    - If its mover has not been summed past it, it only joins the queue.
    - If it follows its mover's checkpoint, it is replayed.
    - Otherwise it cannot count, and that is reported.
    """

    def __init__(self, movers: Movers, due: Ints) -> None:
        """Rewind some of the movers that are due. The first of them is always taken."""
        self._movers = movers
        backlog = movers.backlog
        self._last_serial = int(backlog.serials.max(initial=0))
        self._choice = _choose(movers, due)
        self._late = backlog.fixes.where(np.isin(backlog.fixes.row, self._choice.rows))
        self._is_ahead = self._late.time > movers.progress.cleaning.time[self._late.row]

        self._rewound_rows = self._choice.rewound_rows
        checkpoints = self._choice.checkpoints_of(self._rewound_rows)
        rewound = movers.history.rewind(self._rewound_rows, checkpoints)
        self._is_replayed = ~self._is_ahead & (self._late.time > self._checkpoint_times(checkpoints))

        # The kept fixes come first, as the first of two fixes with one time counts.
        late = self._late.where(self._is_replayed)
        own_late = late.with_rows(np.searchsorted(self._rewound_rows, late.row))
        fixes = MoverFixes.stacked([rewound.fixes, own_late]).distinct()
        own_rows = np.unique(fixes.row)
        self._wave_rows = self._rewound_rows[own_rows]
        names = movers.roster.names_of(self._wave_rows)
        presumes_end = movers.progress.rule.is_presumed(self._wave_rows)
        self.given = WaveInput(rewound.progress, own_rows, names, fixes, presumes_end)

    def finish(self, wave: Wave | None, reporter: Reporter, store: Store, journal: Journal, now: float) -> None:
        """End the replay. There is no wave if no mover had anything to sum again."""
        movers = self._movers
        rows = self._choice.rows
        trips_before = movers.numbering.trips[rows]
        is_done = np.ones(len(rows), bool)
        if wave:
            outcome = wave.finish()
            self._take_over(outcome)
            reporter.report_replay(self._wave_rows, outcome)
            is_done = ~np.isin(rows, self._wave_rows[~outcome.is_done])

        had_trip_under_way = movers.backlog.adoption[rows] == ADOPTED_MID_TRIP
        has_carried_on = (movers.progress.rule.source(rows) != NO_GATE) | (movers.numbering.trips[rows] > trips_before)
        journal.count({"abandoned": np.count_nonzero(is_done & had_trip_under_way & ~has_carried_on)})

        done = rows[is_done]
        is_settled = np.isin(self._late.row, done)
        counts = self._is_ahead | self._is_replayed
        journal.count({"backfilled": (is_settled & counts).sum(), "not_counted": (is_settled & ~counts).sum()})
        movers.ordering.insert(self._late.where(is_settled & self._is_ahead).distinct())
        movers.backlog.settle(done, self._last_serial)
        movers.arrivals.watch(done)
        store.save(done)

    def _checkpoint_times(self, checkpoints: list[Checkpoint]) -> Floats:
        """The time of the checkpoint of each late fix's mover, or infinity if it has none."""
        rows = self._choice.rows
        times = np.full(len(rows), np.inf)
        times[np.searchsorted(rows, self._rewound_rows)] = [checkpoint.time for checkpoint in checkpoints]
        return times[np.searchsorted(rows, self._late.row)]

    def _take_over(self, outcome: Outcome) -> None:
        """Give the movers that the wave has moved on the progress of their copies."""
        movers = self._movers
        rows = self._wave_rows[outcome.is_done]
        movers.progress.restore(rows, self.given.progress.snapshot(self.given.rows[outcome.is_done]))
        is_summed: Bools = self._is_replayed & np.isin(self._late.row, rows)
        movers.history.note_replay(rows, self._choice.checkpoints_of(rows), self._late.where(is_summed))


def _choose(movers: Movers, due: Ints) -> _Choice:
    """Choose the movers of a replay. They share few parts of the segments, so that little is read."""
    history = movers.history
    parts = history.parts_of(due)
    candidates = due[np.argsort((parts - parts[0]) % SEGMENT_PARTS, kind="stable")][:_MOST_MOVERS]

    late = movers.backlog.fixes
    is_passed = late.time <= movers.progress.cleaning.time[late.row]
    passed = late.where(is_passed & np.isin(late.row, candidates)).distinct()
    with_passed, group = np.unique(passed.row, return_inverse=True)
    groups = dict(zip(with_passed.tolist(), groups_of(group, len(with_passed)), strict=True))

    chosen = []
    checkpoints = {}
    fix_count = 0
    for row in candidates.tolist():
        chosen.append(row)
        checkpoint = None
        if movers.backlog.adoption[row]:
            checkpoint = history.earliest_checkpoint(row)
        elif row in groups:
            checkpoint = history.checkpoint_for(row, passed.time[groups[row]])
        if checkpoint:
            checkpoints[row] = checkpoint
            fix_count += int(history.summed_count[row]) - checkpoint.summed_count
        if fix_count >= _ENOUGH_FIXES:
            break
    return _Choice(np.sort(chosen), checkpoints)
