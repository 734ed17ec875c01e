"""Moving a home's targets on, a wave at a time. One with late fixes is first summed again, from before them."""

from collections import defaultdict, deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ray_hodge.base.arrays import Bools, Floats, Ints
from ray_hodge.region.homes.corrections import Reporter
from ray_hodge.region.homes.history import Rewound
from ray_hodge.region.homes.journal import Journal
from ray_hodge.region.homes.store import Store
from ray_hodge.region.homes.table import STALE_MID_TRIP, TargetTable
from ray_hodge.region.homes.visits import Setup
from ray_hodge.region.homes.wave import Outcome, Wave
from ray_hodge.region.messages import Answer, Outbox
from ray_hodge.trips.alerts import RouteWatch
from ray_hodge.trips.classifier import Classifier

WAVE_FIXES = 50_000
QUIET_SECONDS, _LONGEST_BACKLOG = 1.0, 30.0  # a backlog counts once its sender pauses, or else after so long
_MOST_REWOUND = 2000  # targets in a wave
# A wave costs far more for each target than for each fix. So after one with many, fixes are left to gather.
_BUSY_TARGETS, _REST_SECONDS, _LONGEST_REST = 500, 2e-4, 1.0
_PATIENCE, _LONGEST_PATIENCE = 0.5, 16.0  # seconds, for a wave's pieces to be walked


class Summing:
    def __init__(self, region: int, setup: Setup, classifier: Classifier, journal: Journal, store: Store) -> None:
        self._region, self._setup, self._classifier = region, setup, classifier
        self._journal, self._store = journal, store
        self._reporter = Reporter(journal.log, RouteWatch(setup.routes), len(setup.maps) - 1)
        self._wave: Wave | None = None  # at most one is out, and only its end moves targets on
        self._rewound: Rewound | None = None  # the targets of the last wave, if it was to sum them again
        self._waves = 0  # so far. With the journal's epoch, this names each wave uniquely
        self._patience, self._due = _PATIENCE, 0.0
        self.rests_until = -np.inf  # unless a full wave is waiting
        self._timed_out: deque[str] = deque(maxlen=32)  # the last waves that ended with pieces still out

    def work(self, now: float, silent_since: float) -> Outbox:
        """End a wave that is overdue, and begin the next if fixes are ready. Returns its pieces, to be walked."""
        if self._wave and now >= self._due:
            self._timed_out.append(str(self._wave.asking.job))
            self._finish(self._wave)
        while not self._wave:
            self._store.tidy(now)
            if now < self.rests_until and len(self._store.queue) < WAVE_FIXES:
                break
            if not (begun := self._begin(now, silent_since)):
                break
            wave, size = begun
            self.rests_until = now + min(wave.targets * _REST_SECONDS, _LONGEST_REST) * (wave.targets >= _BUSY_TARGETS)
            if walks := wave.asking.walks():
                self._wave, self._due = wave, now + self._patience * (1 + 2 * size / WAVE_FIXES)
                return walks
            self._finish(wave)
        return []

    def answer(self, name: str, answer: Answer) -> None:
        if name in self._timed_out:  # so its pieces were slow, and not lost
            self._timed_out.clear()
            self._patience = min(2 * self._patience, _LONGEST_PATIENCE)
        elif (wave := self._wave) and name == wave.asking.job:
            wave.asking.add(answer)
            if wave.asking.answered.all():
                self._patience = max(self._patience / 2, _PATIENCE)
                self._finish(wave)

    def give_up(self) -> None:
        """Forget the wave that is out. It has changed nothing."""
        self._wave = self._rewound = None

    def _begin(self, now: float, silent_since: float) -> tuple[Wave, int] | None:
        """The next wave, with its count of fixes. The two kinds take turns, so that neither starves the other."""
        table, queue, history = self._store.table, self._store.queue, self._store.history
        was_rewinding, self._rewound = self._rewound is not None, None
        if len(history.backlog):
            queue.insert(history.pop_unsummed())
        fixes, is_behind = queue.ready(silent_since, WAVE_FIXES), history.is_behind
        if is_behind.any():
            is_due = (
                (table["stale"] > 0) | (now - table["heard"] >= QUIET_SECONDS) | (len(history.backlog) >= WAVE_FIXES)
            )
            is_due[fixes["row"]] = True
            due = np.flatnonzero(is_behind & (is_due | (now - table["late_since"] >= _LONGEST_BACKLOG)))
            fixes = fixes.compress(~is_behind[fixes["row"]])
            if len(due) and not (was_rewinding and len(fixes)):
                self._rewound = rewound = history.rewound(due[np.argsort(table["late_since"][due])[:_MOST_REWOUND]])
                if len(rewound.fixes):  # where they end in a gate, the target has been found to stop already
                    return self._new_wave(rewound.table, rewound.fixes, lambda rows, _: np.ones(len(rows), bool))
                self._catch_up(rewound, None)
                self._rewound = None
        return self._new_wave(table, fixes, partial(queue.has_ended, silent_since=silent_since)) if len(fixes) else None

    def _new_wave(
        self, table: TargetTable, fixes: NDArray[Any], has_ended: Callable[[Ints, Floats], Bools]
    ) -> tuple[Wave, int]:
        self._waves += 1
        name = f"{self._setup.name} {self._journal.epoch}.{self._waves}"
        return Wave(self._region, name, self._classifier, self._setup.known, table, fixes, has_ended), len(fixes)

    def _finish(self, wave: Wave) -> None:
        self._wave, outcome, store = None, wave.finish(), self._store
        if self._rewound:
            self._catch_up(self._rewound, outcome)
            return
        store.history.add_summed(store.queue.pop_summed())
        if len(outcome.changed):
            store.log_targets(outcome.changed)
            self._reporter.report(outcome.trips, outcome.strayings)
            self._journal.count(outcome.counts)

    def _catch_up(self, rewound: Rewound, outcome: Outcome | None) -> None:
        table, moved = self._store.table, outcome.moved if outcome else np.empty(0, np.int64)
        done: Ints = rewound.rows[self._store.history.catch_up(rewound, moved)]
        trips, strayings, before = defaultdict(list), defaultdict(list), table["trips"][done]
        for trip in outcome.trips if outcome else ():
            trips[trip.track].append(trip)
        for alert in outcome.strayings if outcome else ():
            strayings[alert["track"]].append(alert)
        for row, since in zip(rewound.rows[moved].tolist(), rewound.since[moved].tolist(), strict=True):
            name, start = table.names[row], table["start"][row] if table["source"][row] >= 0 else None
            table["trips"][row] = self._reporter.correct(name, since, trips[name], int(table["trips"][row]))
            if self._setup.known:
                self._reporter.correct_strayings(name, since, strayings[name], start)
        is_lost = (
            (table["stale"][done] == STALE_MID_TRIP) & (table["source"][done] < 0) & (table["trips"][done] == before)
        )
        self._journal.count({"abandoned": int(is_lost.sum())})
        table["stale"][done] = 0
        self._store.log_targets(done)
