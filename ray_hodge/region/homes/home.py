"""A home: the one place where its targets' fixes are stored and ordered, and from which they move on to trips.

Its journal holds fixes as they were accepted, and targets as they stood at some fix. A target is written whenever it
ends a trip, in the same transaction as the trip. So after a restart, the fixes beyond that are summed again, and
give no trip twice. From time to time all targets are written, in place of all that came before.
"""

from collections import deque
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.region.homes.journal import Journal
from ray_hodge.region.homes.queue import Queue
from ray_hodge.region.homes.table import TargetTable
from ray_hodge.region.homes.visits import (
    RECENT_EVENTS,
    Attend,
    BeginFlush,
    Find,
    Fixes,
    Found,
    Hold,
    IsSettled,
    Newest,
    Read,
    ReadLate,
    Release,
    Setup,
    Status,
    Survey,
    Surveyed,
    Verdict,
    Visit,
    Visited,
)
from ray_hodge.region.homes.wave import Wave
from ray_hodge.region.messages import Answer, Outbox, Refusal, Reply
from ray_hodge.trips.alerts import RouteWatch
from ray_hodge.trips.classifier import Classifier
from ray_hodge.trips.legs import Carried

MOST_PENDING = 200_000  # fixes that are ready and waiting; and ten times as many with those that are held
WAVE_FIXES = 50_000
LONGEST_STALL, _RESEND_SECONDS = 60, 1
ALONE_SECONDS = 10  # that held fixes wait longer while no gateway is there, as senders may be about to find another
COMPACT_FIXES = 200_000  # at most about this many are summed again after a restart
_COMPACT_ENTRIES, _COMPACT_SECONDS = 1000, 60
_ENTRY_TARGETS = 10_000
_GATEWAYS = 64  # whose last receipt is kept
_PATIENCE, _LONGEST_PATIENCE = 0.5, 16.0  # seconds, for a wave's pieces to be walked
_ATTEND_SECONDS, _ABSENT_SECONDS = 0.5, 2


class Home:
    """Stores, orders and sums the fixes of the targets whose names hash to it."""

    def __init__(self, region: int, setup: Setup, classifier: Classifier, journal: Journal, now: float) -> None:
        self.journal = journal  # replayed, it gives every stored fix and no trip twice
        self._region, self._setup, self._classifier, self._watch = region, setup, classifier, RouteWatch(setup.routes)
        self._table = TargetTable(classifier)  # a row for each target. Rows move only between waves
        self._queue = Queue(self._table)  # the stored fixes that are later than their target's `time`
        self._wave: Wave | None = None  # at most one is out, and only its end moves targets on
        self._waves = 0  # so far. With the journal's epoch, this names each wave uniquely
        self._patience, self._wave_due = _PATIENCE, now
        self._timed_out: deque[str] = deque(maxlen=32)  # the last waves that ended with pieces still out
        self._receipts: dict[int, tuple[int, Ints]] = {}  # each gateway's latest call to store, and its verdicts
        self._attending: dict[int, tuple[int, int | None, float]] = {}  # each gateway's call, last event and deadline
        self._feeds: dict[str, tuple[int, float]] = {}  # the gateway that holds each, and until when
        self._entries = self._fixes_logged = 0  # in the journal, since it was last compacted
        self._compacted = self._swept = now  # when it was last compacted, and when idle targets last expired
        self._visited = -np.inf
        self._stalled = -np.inf  # when a gateway last kept its senders waiting
        for entry in journal.entries():
            self._replay(entry, now)
        self._queue.drop_summed()

    @property
    def has_pending(self) -> bool:
        return bool(len(self._queue))

    @property
    def attendants(self) -> list[tuple[int, int | str]]:
        """The gateways that wait for news, with their calls."""
        return [(gateway, call) for gateway, (call, _, _) in self._attending.items()]

    def visit(self, gateway: int, call: int, visit: Visit, now: float) -> Outbox:
        if self._status().progress < visit.progress:
            fault = f"{visit.home} has been replaced by an older copy. To accept the loss, restart the server"
            return [(gateway, Reply(call, Refusal(fault)))]
        if now - self._visited > _ABSENT_SECONDS:  # senders may have found nobody
            self._stalled = now
        self._visited = now
        match request := visit.request:
            case Attend(after, stalled):
                self._stalled = now if stalled else self._stalled
                if call >= self._attending.get(gateway, (0,))[0]:
                    self._attending[gateway] = call, after, now + _ATTEND_SECONDS
                return []
            case Fixes() if self._is_full():
                return [(gateway, Reply(call, Refusal("fixes come faster than they are summed")))]
            case Fixes():
                return self._reply(gateway, call, self._store_once(gateway, call, request, visit.most_targets, now))
        return self._reply(gateway, call, self._answer_to(gateway, request, now))

    def work(self, now: float) -> Outbox:
        """End a wave that is overdue, and begin the next if fixes are ready. Returns its pieces, to be walked."""
        if self._wave and now >= self._wave_due:
            self._timed_out.append(self._wave.asking.job)
            self._finish(self._wave)
        while not self._wave and (self.has_pending or now - self._visited < _ABSENT_SECONDS):
            self._tidy(now)
            if not len(fixes := self._queue.ready(silent_since := self._silent_since(now), WAVE_FIXES)):
                break
            self._waves += 1
            name = f"{self._setup.name} {self.journal.epoch}.{self._waves}"
            has_ended = partial(self._queue.has_ended, silent_since=silent_since)
            wave = Wave(self._region, name, self._classifier, self._table, fixes, has_ended)
            if walks := wave.asking.walks():
                self._wave, self._wave_due = wave, now + self._patience * (1 + 2 * len(fixes) / WAVE_FIXES)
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

    def news(self, now: float) -> Outbox:
        """Reply to the gateways that have events to hear of, or have waited long enough."""
        replies, last = Outbox(), self.journal.last_event
        for gateway, (call, after, due) in list(self._attending.items()):
            if after is None or after < last or due <= now:
                is_recent = after is not None and 0 < last - after <= RECENT_EVENTS
                events = self.journal.events(Read(after, RECENT_EVENTS)) if is_recent else []
                replies += self._reply(gateway, call, [last, events])
                del self._attending[gateway]
        return replies

    def _answer_to(self, gateway: int, request: Any, now: float) -> Any:
        match request:
            case BeginFlush():
                rows = np.unique(self._queue.fixes["row"])
                return Newest(self._table.names_of(rows), self._table["newest"][rows])
            case Release(newest):
                return self._queue.release(newest)
            case IsSettled():
                return not len(self._queue.ready(self._silent_since(now), 1))
            case Hold(feed, seconds):
                holder, until = self._feeds.get(feed, (gateway, now))
                if is_granted := holder == gateway or until <= now:
                    self._feeds[feed] = gateway, now + seconds
                return is_granted
            case Find(name):
                return self._find(name)
            case Survey(most):
                return self._survey(most, now)
            case Read():
                return self.journal.events(request)
            case ReadLate():
                return self.journal.late(request)
        return None

    def _reply(self, gateway: int, call: int, body: Any) -> Outbox:
        return [(gateway, Reply(call, Visited(self._status(), body)))]

    def _status(self) -> Status:
        return Status(len(self._queue), len(self._table), self.journal.last_event, dict(self.journal.counts))

    def _is_full(self) -> bool:
        pending = len(self._queue)
        return pending >= MOST_PENDING and (pending >= 10 * MOST_PENDING or self._queue.count_ready() >= MOST_PENDING)

    def _store_once(self, gateway: int, call: int, fixes: Fixes, most_targets: int, now: float) -> Ints:
        """Store fixes, or repeat the verdicts on a repeated call. Storing twice would spoil only the counts."""
        last = self._receipts.pop(gateway, None)
        if not last or call > last[0]:
            last = call, self._store(fixes, most_targets, now)
        self._receipts[gateway] = last
        if len(self._receipts) > _GATEWAYS:
            del self._receipts[next(iter(self._receipts))]
        return last[1]

    def _store(self, fixes: Fixes, most_targets: int, now: float) -> Ints:
        self._admit(self._table.unknown(fixes.names)[: max(0, most_targets - len(self._table))], now)
        rows = self._table.rows_of(fixes.names)[fixes.track]
        verdicts = np.full(len(rows), Verdict.NO_ROOM)
        verdicts[rows >= 0] = self._queue.verdicts(rows[rows >= 0], fixes.times[rows >= 0])
        if len(new := np.flatnonzero(verdicts == Verdict.ACCEPTED)):
            self._log_fixes(rows[new], fixes.times[new], fixes.places[new])
            self._queue.add(rows[new], fixes.times[new], fixes.places[new], self._setup.reorder, now)
            self._queue.remember(self._queue.keys(rows[new], fixes.times[new]))
        if len(late := np.flatnonzero(verdicts == Verdict.LATE)):
            self.journal.add_late(fixes.take(late))
            self._queue.remember(keys := self._queue.keys(rows[late], fixes.times[late]))
            self._log({"seen": keys}, len(keys))
            # The clock or a flush made these late, which replaying the fixes alone would not bring back.
            in_window = late[fixes.times[late] >= self._table["newest"][rows[late]] - self._setup.reorder]
            if len(released := np.unique(rows[in_window])):
                self._log(self._table.entry(released), 10 * len(released))
        stored = Verdict.ACCEPTED, Verdict.REPEATED, Verdict.LATE
        self.journal.count({verdict.name.lower(): int((verdicts == verdict).sum()) for verdict in stored})
        return verdicts

    def _admit(self, names: list[str], now: float) -> None:
        if names:
            self._table.add(names, self.journal.retired(names), now)

    def _silent_since(self, now: float) -> float:
        """Since when a track must be silent for its held fixes to go on. A sender kept waiting gets longer."""
        if not (reorder := self._setup.reorder):
            return now
        if now - self._stalled < reorder + _RESEND_SECONDS:
            return now - reorder - LONGEST_STALL
        return now - reorder - ALONE_SECONDS * (now - self._visited > _ABSENT_SECONDS)

    def _finish(self, wave: Wave) -> None:
        self._wave, outcome = None, wave.finish(self._watch)
        self._queue.drop_summed()
        if len(outcome.changed):
            self._log(self._table.entry(outcome.changed), 10 * len(outcome.changed))
            self.journal.add_events(outcome.events)
            self.journal.count(outcome.counts)

    def _tidy(self, now: float) -> None:
        """Expire idle targets and compact the journal, if either is due. Only between waves, as rows move."""
        due = self._fixes_logged >= max(COMPACT_FIXES, 10 * len(self._table)) or self._entries >= _COMPACT_ENTRIES
        if now - self._swept >= min(_COMPACT_SECONDS, self._setup.expire / 2):
            self._swept = now
            due |= self._expire(now)
        if due or (self._entries and now - self._compacted >= _COMPACT_SECONDS):
            self._compact(now)

    def _expire(self, now: float) -> bool:
        table, fixes = self._table, self._queue.fixes
        idle = now - table["heard"] >= self._setup.expire
        idle[fixes["row"]] = False
        if not len(rows := np.flatnonzero(idle)):
            return False
        kept = table.names_of(rows), table["time"][rows].tolist(), table["trips"][rows].tolist()
        self.journal.retire(list(zip(*kept, strict=True)))
        self.journal.count({"expired": len(rows), "abandoned": int((table["source"][rows] >= 0).sum())})
        table.keep(np.flatnonzero(~idle))
        fixes["row"] = (np.cumsum(~idle) - 1)[fixes["row"]]
        return True

    def _compact(self, now: float) -> None:
        self.journal.clear()
        for first in range(0, len(self._table), _ENTRY_TARGETS):
            self._log(self._table.entry(np.arange(len(self._table))[first : first + _ENTRY_TARGETS]), 0)
        fixes = self._queue.fixes
        self._log_fixes(fixes["row"], fixes["time"], fixes["place"])
        self._log({"seen": self._queue.remembered()}, 0)
        self._entries, self._fixes_logged, self._compacted = 0, 0, now

    def _log_fixes(self, rows: Ints, times: Floats, places: Floats) -> None:
        used, track = np.unique(rows, return_inverse=True)
        self._log({"tracks": self._table.names_of(used), "track": track, "times": times, "places": places}, len(rows))

    def _log(self, entry: dict[str, Any], weight: int) -> None:
        """Append an entry to the journal. `weight` is its size, in fixes."""
        self.journal.append(entry)
        self._entries, self._fixes_logged = self._entries + 1, self._fixes_logged + weight

    def _replay(self, entry: Mapping[str, Any], now: float) -> None:
        self._entries += 1
        self._admit(self._table.unknown(entry.get("targets") or entry.get("tracks") or []), now)
        if "targets" in entry:
            self._table.restore(entry)
        elif "tracks" in entry:
            rows = self._table.rows_of(entry["tracks"])[entry["track"]]
            self._queue.add(rows, entry["times"], entry["places"], self._setup.reorder, now)
            self._queue.remember(self._queue.keys(rows, entry["times"]))
            self._fixes_logged += len(rows)
        else:
            self._queue.remember(entry["seen"])

    def _find(self, name: str) -> Found | None:
        table, rows = self._table, self._table.rows_of([name])
        if (row := rows[0]) < 0:
            last = self.journal.retired([name]).get(name)
            return last and Found(*last, 0, None, Carried.nothing(1), table.sums(rows[:0]))
        place = None if np.isnan(table["place"][row, 0]) else table["place"][row]
        pending = int((self._queue.fixes["row"] == row).sum())
        about = table["place_time"][row], table["trips"][row], pending, place
        return Found(*about, table.carried(rows), table.sums(rows))

    def _survey(self, most: int, now: float) -> Surveyed:
        table = self._table
        rows = np.flatnonzero(~np.isnan(table["place"][:, 0]))
        rows = rows[np.argsort(-table["heard"][rows], kind="stable")[:most]]
        about = table["place_time"][rows], table["place"][rows], table["source"][rows], now - table["heard"][rows]
        return Surveyed(table.names_of(rows), *about, self.journal.classes())
