"""A home: the one place where its targets' fixes are stored and ordered, and their trips are counted.

Its journal holds fixes as they were accepted, and targets as they stood at some fix. A target is written whenever it
ends a trip, in the same transaction as the trip. So after a restart, the fixes beyond that are summed again, and
give no trip twice. From time to time all targets are written, in place of all that came before.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.region.homes.journal import Journal
from ray_hodge.region.homes.queue import Queue
from ray_hodge.region.homes.summing import Summing
from ray_hodge.region.homes.table import TargetTable
from ray_hodge.region.homes.visits import (
    BeginFlush,
    Carried,
    Commit,
    Find,
    Fixes,
    Found,
    Gather,
    Newest,
    Read,
    ReadLate,
    Release,
    Setup,
    Status,
    Survey,
    Surveyed,
    Take,
    Verdict,
    Visit,
    Visited,
    Wave,
)
from ray_hodge.region.messages import Answer, Outbox, Refusal, Reply

MOST_PENDING = 200_000  # fixes that are ready and waiting; and ten times as many with those that are held
WAVE_FIXES = 50_000
LEASE_SECONDS = 2  # before another gateway may take a wave over. It doubles for as long as none is finished
LONGEST_STALL, _RESEND_SECONDS = 60, 1
COMPACT_FIXES = 200_000  # at most about this many are summed again after a restart
_COMPACT_ENTRIES, _COMPACT_SECONDS = 1000, 60
_ENTRY_TARGETS = 10_000
_GATEWAYS = 64  # whose last receipt is kept
_STALE = Refusal("the wave has been taken again")


@dataclass
class _Lease:
    """A wave that one gateway is working on."""

    summing: Summing
    gateway: int
    call: int
    until: float
    waiting: tuple[int, Gather] | None = None  # a call that has no reply yet


class Home:
    """Stores, orders and sums the fixes of the targets whose names hash to it."""

    def __init__(self, setup: Setup, journal: Journal, now: float) -> None:
        self._setup = setup  # of the latest visit
        self.journal = journal  # replayed, it gives every stored fix and no trip twice
        self.visited = now  # when a gateway last came
        self._table = TargetTable(setup)  # a row for each target. Rows move only while there is no lease
        self._queue = Queue(self._table, setup)  # the stored fixes that are later than their target's `time`
        self._lease: _Lease | None = None  # at most one wave is out, and only its commit moves targets on
        self._receipts: dict[int, tuple[int, Ints]] = {}  # each gateway's latest call to store, and its verdicts
        self._waves = 0  # handed out. With the journal's epoch, this names each wave uniquely
        self._takeovers = 0  # by other gateways, since the last commit
        self._entries = self._fixes_logged = 0  # in the journal, since it was last compacted
        self._compacted = self._swept = now  # when it was last compacted, and when idle targets last expired
        self._stalled = -np.inf  # when a gateway last kept its senders waiting
        for entry in journal.entries():
            self._replay(entry, now)
        self._queue.drop_summed()

    def visit(self, gateway: int, call: int, visit: Visit, now: float) -> Outbox:
        self._setup, self.visited = visit.setup, now
        lease, body = self._lease, None
        if self._status().progress < visit.progress:
            fault = f"{visit.setup.path} has been replaced by an older copy. To accept the loss, restart the server"
            return [(gateway, Reply(call, Refusal(fault)))]
        match request := visit.request:
            case Gather(wave) | Commit(wave) if not lease or lease.summing.wave.number != wave:
                return [(gateway, Reply(call, _STALE))]
            case Gather() if lease:
                lease.waiting = call, request
                return self._gathered(lease)
            case Commit() if lease:
                body = self.journal.last_event
                self._commit(lease.summing, request)
            case Fixes() if self._is_full():
                return [(gateway, Reply(call, Refusal("fixes come faster than they are summed")))]
            case Fixes():
                return self._reply(gateway, call, self._store_once(gateway, call, request, now))
            case _:
                body = self._answer_to(gateway, call, request, now)
        return self._reply(gateway, call, body)

    def answer(self, wave: str, answer: Answer) -> Outbox:
        if not self._lease or self._lease.summing.wave.number != wave:
            return []
        self._lease.summing.answers.add(answer)
        return self._gathered(self._lease)

    def _answer_to(self, gateway: int, call: int, request: Any, now: float) -> Any:
        match request:
            case Take(stalled):
                self._stalled = now if stalled else self._stalled
                return self._take(gateway, call, now)
            case BeginFlush():
                rows = np.unique(self._queue.fixes["row"])
                return Newest(self._table.names_of(rows), self._table["newest"][rows])
            case Release(newest):
                return self._queue.release(newest)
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

    def _store_once(self, gateway: int, call: int, fixes: Fixes, now: float) -> Ints:
        """Store fixes, or repeat the verdicts on a repeated call. Storing twice would spoil only the counts."""
        last = self._receipts.pop(gateway, None)
        if not last or call > last[0]:
            last = call, self._store(fixes, now)
        self._receipts[gateway] = last
        if len(self._receipts) > _GATEWAYS:
            del self._receipts[next(iter(self._receipts))]
        return last[1]

    def _store(self, fixes: Fixes, now: float) -> Ints:
        self._admit(self._table.unknown(fixes.names)[: max(0, self._setup.most_targets - len(self._table))], now)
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

    def _take(self, gateway: int, call: int, now: float) -> Wave | None:
        if lease := self._lease:
            if gateway == lease.gateway and call <= lease.call:
                return lease.summing.wave
            if gateway != lease.gateway and now < lease.until:
                return None
            self._takeovers += gateway != lease.gateway
        self._lease = None
        self._tidy(now)
        silent_since = self._silent_since(now)
        if not len(fixes := self._queue.ready(silent_since, WAVE_FIXES)):
            return None
        self._waves += 1
        number = f"{self._setup.path} {self.journal.epoch} {self._waves}"
        summing = Summing(number, self._table, fixes, partial(self._queue.has_ended, silent_since=silent_since))
        self._lease = _Lease(summing, gateway, call, now + LEASE_SECONDS * 2 ** min(self._takeovers, 5))
        return summing.wave

    def _silent_since(self, now: float) -> float:
        """Since when a track must be silent for its held fixes to go on. A sender kept waiting gets longer."""
        reorder = self._setup.reorder
        is_in_doubt = reorder and now - self._stalled < reorder + _RESEND_SECONDS
        return now - reorder - (LONGEST_STALL if is_in_doubt else 0)

    def _gathered(self, lease: _Lease) -> Outbox:
        if not (lease.waiting and (gathered := lease.summing.gathered(lease.waiting[1]))):
            return []
        (call, _), lease.waiting = lease.waiting, None
        return self._reply(lease.gateway, call, gathered)

    def _commit(self, summing: Summing, commit: Commit) -> None:
        self._lease, self._takeovers = None, 0
        summing.advance(commit)
        self._table["trips"][summing.rows] += commit.trips
        self._queue.drop_summed()
        if len(noticed := summing.rows[commit.trips + commit.abandoned + commit.dropped > 0]):
            self._log(self._table.entry(noticed), 10 * len(noticed))
            self.journal.add_events(commit.events)
            self.journal.count({"abandoned": int(commit.abandoned.sum()), "too_fast": int(commit.dropped.sum())})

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
