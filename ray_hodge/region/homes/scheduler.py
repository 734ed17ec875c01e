"""Scheduling a home's waves: which movers go next, and how long to wait for the regions."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from ray_hodge.base.arrays import Ints
from ray_hodge.region.homes.advance import Advance
from ray_hodge.region.homes.journal import Journal
from ray_hodge.region.homes.replay import Replay
from ray_hodge.region.homes.reporting import Reporter
from ray_hodge.region.homes.settings import Setup
from ray_hodge.region.homes.state.movers import Movers
from ray_hodge.region.homes.state.ordering import earliest_of_each
from ray_hodge.region.homes.store import Store
from ray_hodge.region.homes.wave import Wave
from ray_hodge.region.messages import Outbox, WalkAnswer

WAVE_FIXES = 50_000

# A backlog is replayed once its sender pauses, or else after it has grown for long enough.
_QUIET_SECONDS = 1.0
_LONGEST_BACKLOG_SECONDS = 30.0

# A wave costs far more for each mover than for each fix. So after one with many movers, fixes are left to gather.
_BUSY_MOVERS = 500
_REST_SECONDS_PER_MOVER = 2e-4
_LONGEST_REST_SECONDS = 1.0

# The time-out of a small wave doubles whenever its pieces prove slow, and halves when they come in time.
_SHORTEST_TIMEOUT = 0.5
_LONGEST_TIMEOUT = 16.0


@dataclass(frozen=True)
class _WaveOut:
    """A wave whose pieces the regions are walking."""

    work: Advance | Replay
    wave: Wave
    deadline: float


class WaveScheduler:
    """Sends one wave at a time. Only the end of a wave moves movers on."""

    def __init__(self, region: int, setup: Setup, movers: Movers, store: Store, journal: Journal) -> None:
        self._region = region
        self._name = setup.name
        self._movers = movers
        self._store = store
        self._journal = journal
        self._reporter = Reporter(setup, movers, journal.log)
        self._out: _WaveOut | None = None
        self._wave_count = 0  # with the journal's epoch, this names each wave uniquely
        self._was_replay = False  # whether the last wave was one
        self._rests_until = -np.inf
        self._timeout = _SHORTEST_TIMEOUT
        self._timed_out: deque[str] = deque(maxlen=32)  # the last waves that ended with pieces still out

    @property
    def is_idle(self) -> bool:
        return self._out is None

    def end_overdue_wave(self, now: float) -> None:
        if self._out and now >= self._out.deadline:
            self._timed_out.append(str(self._out.wave.pending.job))
            self._finish(self._out.work, self._out.wave, now)

    def begin_wave(self, now: float, silent_since: float) -> Outbox:
        """Begin the next wave, if none is out and some mover is ready. Returns its pieces, to be walked."""
        while not self._out and not self._is_resting(now):
            work = self._next_work(now, silent_since)
            if not work:
                break
            self._was_replay = isinstance(work, Replay)
            walks = self._begin(work, now)
            if walks:
                return walks
        return []

    def answer(self, name: str, answer: WalkAnswer, now: float) -> None:
        if name in self._timed_out:  # so its pieces were slow, and not lost
            self._timed_out.clear()
            self._timeout = min(2 * self._timeout, _LONGEST_TIMEOUT)
        elif self._out and name == self._out.wave.pending.job:
            pending = self._out.wave.pending
            pending.add(answer)
            if pending.answered.all():
                self._timeout = max(self._timeout / 2, _SHORTEST_TIMEOUT)
                self._finish(self._out.work, self._out.wave, now)

    def give_up(self) -> None:
        """Forget the wave that is out. It has changed nothing."""
        self._out = None

    def end_rest(self) -> None:
        self._rests_until = -np.inf

    def _is_resting(self, now: float) -> bool:
        return now < self._rests_until and len(self._movers.ordering.queue) < WAVE_FIXES

    def _next_work(self, now: float, silent_since: float) -> Advance | Replay | None:
        """The next wave's work. The two kinds take turns, so that neither starves the other."""
        movers = self._movers
        movers.ordering.release_silent(silent_since)
        ready = movers.ordering.ready()
        is_blocked = movers.backlog.is_behind(ready.row)
        due = self._due_for_replay(now, ready.row[is_blocked])

        fixes = ready.where(~is_blocked)
        presumed = movers.arrivals.due(silent_since)
        presumed = presumed[~movers.backlog.is_behind(presumed)]
        can_advance = len(fixes) > 0 or len(presumed) > 0
        if len(due) and not (self._was_replay and can_advance):
            return Replay(movers, due)
        if can_advance:
            return Advance(movers, earliest_of_each(fixes, WAVE_FIXES), presumed[:WAVE_FIXES])
        return None

    def _due_for_replay(self, now: float, blocked: Ints) -> Ints:
        """The movers that are behind and due, with the one that has waited longest first."""
        backlog = self._movers.backlog
        rows = backlog.behind
        if not len(rows):
            return rows
        behind_since = backlog.behind_since[rows]
        is_due = now - self._movers.roster.heard[rows] >= _QUIET_SECONDS
        is_due |= now - behind_since >= _LONGEST_BACKLOG_SECONDS
        is_due |= backlog.adoption[rows] > 0
        is_due |= np.isin(rows, blocked)
        is_due |= len(backlog.fixes) >= WAVE_FIXES
        return rows[is_due][np.argsort(behind_since[is_due], kind="stable")]

    def _begin(self, work: Advance | Replay, now: float) -> Outbox:
        """Send a wave out. If it has nothing to be walked, it ends at once."""
        given = work.given
        if isinstance(work, Replay) and not len(given.rows):
            work.finish(None, self._reporter, self._store, self._journal, now)
            return []

        self._wave_count += 1
        wave = Wave(self._region, f"{self._name} {self._journal.epoch}.{self._wave_count}", given)
        if len(given.rows) >= _BUSY_MOVERS:
            self._rests_until = now + min(len(given.rows) * _REST_SECONDS_PER_MOVER, _LONGEST_REST_SECONDS)
        walks = wave.pending.walks()
        if walks:
            timeout = self._timeout * (1 + 2 * len(given.fixes) / WAVE_FIXES)
            self._out = _WaveOut(work, wave, now + timeout)
        else:
            self._finish(work, wave, now)
        return walks

    def _finish(self, work: Advance | Replay, wave: Wave, now: float) -> None:
        self._out = None
        work.finish(wave, self._reporter, self._store, self._journal, now)
