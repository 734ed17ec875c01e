"""Schedules the batches (waves) in which live fixes are summed: which movers go next, and how long to wait.

A wave is one batch of movers whose next fixes are summed together (see `wave`). A home has at most one in flight, and
fixes gather meanwhile for the next. A wave is either an advance through new fixes, or a replay for late ones.

No piece of a wave is ever sent again. When its time is up, the movers whose pieces have all come back are advanced. The
others keep their fixes, and so are part of a later wave.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from ray_hodge.base.arrays import Ints
from ray_hodge.region.homes.advance import Advance
from ray_hodge.region.homes.journal import Journal
from ray_hodge.region.homes.replay import Replay
from ray_hodge.region.homes.reporting import Reporter
from ray_hodge.region.homes.settings import HomeSetup
from ray_hodge.region.homes.state.movers import Movers
from ray_hodge.region.homes.state.ordering import earliest_fixes
from ray_hodge.region.homes.store import Store
from ray_hodge.region.homes.wave import Wave
from ray_hodge.region.messages import Outbox, WalkAnswer

WAVE_FIXES = 50_000  # the most fixes in one advance

# A backlog is replayed once its sender pauses, or else after it has grown for long enough.
_QUIET_SECONDS = 1.0
_MAX_BACKLOG_SECONDS = 30.0

# A wave costs far more for each mover than for each fix. So after one with many movers, fixes are left to gather.
_BUSY_MOVERS = 500
_PAUSE_SECONDS_PER_MOVER = 2e-4
_MAX_PAUSE_SECONDS = 1.0

# The time-out of a small wave doubles whenever its pieces prove slow, and halves when they come in time.
_MIN_TIMEOUT = 0.5
_MAX_TIMEOUT = 16.0
_TIMED_OUT_WAVES = 32  # how many waves are remembered after their time-out, so that slow answers are recognised


@dataclass(frozen=True)
class _WaveInFlight:
    """A batch of live fixes that the regions are summing, with the work that it belongs to and its deadline."""

    work: Advance | Replay
    wave: Wave
    deadline: float


class WaveScheduler:
    """Chooses the next batch (wave) of live fixes, has the regions sum it, and ends it once answered or overdue.

    One wave is in flight at a time, and only the end of a wave changes its movers.
    """

    def __init__(self, region: int, setup: HomeSetup, movers: Movers, store: Store, journal: Journal) -> None:
        self._region = region
        self._name = setup.name
        self._movers = movers
        self._store = store
        self._journal = journal
        self._reporter = Reporter(setup, movers, journal.log)

        self._in_flight: _WaveInFlight | None = None
        self._wave_count = 0  # with the journal's epoch, this names each wave uniquely
        self._was_replay = False  # whether the last wave was a replay
        self._paused_until = -np.inf
        self._timeout = _MIN_TIMEOUT
        self._timed_out: deque[str] = deque(maxlen=_TIMED_OUT_WAVES)  # the names of waves that ended with pieces out

    @property
    def is_idle(self) -> bool:
        return self._in_flight is None

    def end_overdue_wave(self, now: float) -> None:
        """End the batch of fixes being summed if it is overdue, advancing the movers whose sums have all come back."""
        if self._in_flight and now >= self._in_flight.deadline:
            self._timed_out.append(str(self._in_flight.wave.pending.job))
            self._finish(self._in_flight.work, self._in_flight.wave, now)

    def begin_wave(self, now: float, silent_since: float) -> Outbox:
        """Begin summing the next batch of ready fixes if none is in flight, and return the requests to the regions.

        A wave with nothing to walk ends at once, and the one after it is begun.
        """
        while not self._in_flight and not self._is_paused(now):
            work = self._next_work(now, silent_since)
            if not work:
                break
            self._was_replay = isinstance(work, Replay)
            walks = self._begin(work, now)
            if walks:
                return walks
        return []

    def answer(self, name: str, answer: WalkAnswer, now: float) -> None:
        """Take in a region's sums along pieces of track, and end the named batch of fixes if it then has them all."""
        if name in self._timed_out:
            # Its pieces were slow, and not lost.
            self._timed_out.clear()
            self._timeout = min(2 * self._timeout, _MAX_TIMEOUT)
            return

        in_flight = self._in_flight
        if not in_flight or name != in_flight.wave.pending.job:
            return

        pending = in_flight.wave.pending
        pending.add(answer)
        if pending.answered.all():
            self._timeout = max(self._timeout / 2, _MIN_TIMEOUT)
            self._finish(in_flight.work, in_flight.wave, now)

    def abandon_wave(self) -> None:
        """Give up the batch of fixes that is being summed, which is safe because it changes nothing until it ends."""
        self._in_flight = None

    def end_pause(self) -> None:
        """Let the next batch of fixes be summed at once, without waiting for more to gather."""
        self._paused_until = -np.inf

    def _is_paused(self, now: float) -> bool:
        """Say whether the next batch to sum should wait for more fixes to gather. A full one never waits."""
        return now < self._paused_until and len(self._movers.ordering.queue) < WAVE_FIXES

    def _next_work(self, now: float, silent_since: float) -> Advance | Replay | None:
        """Choose what to sum next: old tracks again (a replay), new fixes (an advance), or nothing.

        The two kinds take turns, so that neither starves.
        """
        movers = self._movers
        movers.ordering.release_silent(silent_since)
        ready = movers.ordering.ready()

        # A mover that is behind cannot advance until it has been replayed.
        is_blocked = movers.backlog.is_behind(ready.row)
        due = self._due_for_replay(now, ready.row[is_blocked])

        fixes = ready.where(~is_blocked)
        presumed = movers.arrivals.due(silent_since)
        presumed = presumed[~movers.backlog.is_behind(presumed)]

        can_advance = len(fixes) > 0 or len(presumed) > 0
        is_turn_to_advance = self._was_replay and can_advance
        if len(due) and not is_turn_to_advance:
            return Replay(movers, due)
        if can_advance:
            return Advance(movers, earliest_fixes(fixes, WAVE_FIXES), presumed[:WAVE_FIXES])
        return None

    def _due_for_replay(self, now: float, blocked: Ints) -> Ints:
        """Find the movers whose tracks are now due to be summed again, as for late fixes, the longest waiting first.

        `blocked` has the movers whose new fixes are ready, and wait only for their replay.
        """
        backlog = self._movers.backlog
        rows = backlog.behind
        if not len(rows):
            return rows

        behind_since = backlog.behind_since[rows]
        is_quiet = now - self._movers.roster.heard[rows] >= _QUIET_SECONDS
        has_waited_long = now - behind_since >= _MAX_BACKLOG_SECONDS
        is_on_new_map = backlog.adoption[rows] > 0
        is_blocked = np.isin(rows, blocked)
        is_backlog_full = len(backlog.fixes) >= WAVE_FIXES
        is_due = is_quiet | has_waited_long | is_on_new_map | is_blocked | is_backlog_full

        longest_first = np.argsort(behind_since[is_due], kind="stable")
        return rows[is_due][longest_first]

    def _begin(self, work: Advance | Replay, now: float) -> Outbox:
        """Start summing a batch of fixes, and return the requests to the regions.

        With none to send, it ends at once.
        """
        wave_input = work.wave_input
        mover_count = len(wave_input.rows)
        if isinstance(work, Replay) and not mover_count:
            work.finish(None, self._reporter, self._store, self._journal, now)
            return []

        self._wave_count += 1
        name = f"{self._name} {self._journal.epoch}.{self._wave_count}"
        wave = Wave(self._region, name, wave_input)
        if mover_count >= _BUSY_MOVERS:
            self._paused_until = now + min(mover_count * _PAUSE_SECONDS_PER_MOVER, _MAX_PAUSE_SECONDS)

        walks = wave.pending.unanswered_walks()
        if walks:
            # A full wave gets three times as long as a small one.
            timeout = self._timeout * (1 + 2 * len(wave_input.fixes) / WAVE_FIXES)
            self._in_flight = _WaveInFlight(work, wave, now + timeout)
        else:
            self._finish(work, wave, now)
        return walks

    def _finish(self, work: Advance | Replay, wave: Wave, now: float) -> None:
        self._in_flight = None
        work.finish(wave, self._reporter, self._store, self._journal, now)
