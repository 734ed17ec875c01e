"""A home: the one place where its targets' fixes are stored and ordered, and from which they move on to trips."""

import heapq
from typing import Any

import numpy as np

from ray_hodge.base.arrays import Ints
from ray_hodge.region.homes import visits
from ray_hodge.region.homes.journal import DamagedError, Journal
from ray_hodge.region.homes.store import Store
from ray_hodge.region.homes.summing import Summing
from ray_hodge.region.homes.visits import RECENT_EVENTS, Found, Newest, Read, Setup, Status, Targets, Visit, Visited
from ray_hodge.region.messages import Answer, Outbox, Refusal, Reply
from ray_hodge.trips.classifier import Classifier
from ray_hodge.trips.known import MISSES
from ray_hodge.trips.legs import Carried

MOST_PENDING = 200_000  # fixes that are ready and waiting; and ten times as many with those that are held
LONGEST_STALL, _RESEND_SECONDS = 60, 1
ALONE_SECONDS = 10  # that held fixes wait longer while no gateway is there, as senders may be about to find another
_GATEWAYS, _ERASURES = 64, 1000  # whose last receipts are kept
_ATTEND_SECONDS, _ABSENT_SECONDS = 0.5, 2


class Home:
    """Answers the gateways' visits about the targets whose names hash to it."""

    def __init__(self, region: int, setup: Setup, classifier: Classifier, journal: Journal, now: float) -> None:
        self.journal, self._reorder = journal, setup.spans.reorder
        self._store = Store(setup, classifier, journal, now)
        self._summing = Summing(region, setup, classifier, journal, self._store)
        self._receipts: dict[int, tuple[int, Ints]] = {}  # each gateway's latest call to store, and its verdicts
        self._erasures: dict[tuple[int, int], int | None] = {}  # the replies to the latest, by gateway and call
        self._attending: dict[int, tuple[int, int | None, float]] = {}  # each gateway's call, last event and deadline
        self._feeds: dict[str, tuple[int, float]] = {}  # the gateway that holds each, and until when
        self._visited = -np.inf
        self._stalled = -np.inf  # when a gateway last kept its senders waiting

    @property
    def status(self) -> Status:
        return Status(self._store.pending, len(self._store.table), self.journal.log.last, dict(self.journal.counts))

    @property
    def attendants(self) -> list[tuple[int, int | str]]:
        """The gateways that wait for news, with their calls."""
        return [(gateway, call) for gateway, (call, _, _) in self._attending.items()]

    def visit(self, gateway: int, call: int, visit: Visit, now: float) -> Outbox:
        if self.status.progress < visit.progress:
            fault = f"{visit.home} has been replaced by an older copy. To accept the loss, restart the server"
            return [(gateway, Reply(call, Refusal(fault)))]
        if now - self._visited > _ABSENT_SECONDS:  # senders may have found nobody
            self._stalled = now
        self._visited = now
        match request := visit.request:
            case visits.Attend(after, stalled):
                self._stalled = now if stalled else self._stalled
                if call >= self._attending.get(gateway, (0,))[0]:
                    self._attending[gateway] = call, after, now + _ATTEND_SECONDS
                return []
            case visits.Fixes() if self._is_full():
                return [(gateway, Reply(call, Refusal("fixes come faster than they are summed")))]
            case visits.Fixes():
                return self._reply(gateway, call, self._store_once(gateway, call, visit, now))
            case visits.Erase(name):
                return self._reply(gateway, call, self._erase_once(gateway, call, name, now))
        try:
            return self._reply(gateway, call, self._answer_to(gateway, request, now))
        except DamagedError as error:  # in the log, so fixes can still be taken
            return [(gateway, Reply(call, Refusal(str(error))))]

    def work(self, now: float) -> Outbox:
        """Move targets on. Returns the pieces to be walked."""
        is_awake = self._store.pending or now - self._visited < _ABSENT_SECONDS
        return self._summing.work(now, self._silent_since(now)) if is_awake else []

    def answer(self, wave: str, answer: Answer) -> None:
        self._summing.answer(wave, answer)

    def news(self, now: float) -> Outbox:
        """Reply to the gateways that have events to hear of, or have waited long enough."""
        replies, last = Outbox(), self.journal.log.last
        for gateway, (call, after, due) in list(self._attending.items()):
            if after is None or after < last or due <= now:
                is_recent = after is not None and 0 < last - after <= RECENT_EVENTS
                events = self.journal.log.read(Read(after, RECENT_EVENTS)) if is_recent else []
                replies += self._reply(gateway, call, [last, events])
                del self._attending[gateway]
        return replies

    def _answer_to(self, gateway: int, request: Any, now: float) -> Any:
        table, queue, history, log = self._store.table, self._store.queue, self._store.history, self.journal.log
        match request:
            case visits.BeginFlush():
                rows = np.union1d(queue.fixes["row"], np.flatnonzero(history.is_behind))
                return Newest(table.names_of(rows), table["newest"][rows])
            case visits.Release(newest):
                self._summing.rests_until = -np.inf
                return queue.release(newest, history.is_behind)
            case visits.IsSettled():
                return not (len(queue.ready(self._silent_since(now), 1)) or history.is_behind.any())
            case visits.Hold(feed, seconds):
                holder, until = self._feeds.get(feed, (gateway, now))
                if is_granted := holder == gateway or until <= now:
                    self._feeds[feed] = gateway, now + seconds
                return is_granted
            case visits.Bookmark(name, number):
                following = self.journal.counts.get(key := f"after {name}", 0)  # one more, so that 0 is none
                self.journal.count({key: max(number + 1 - following, 0) if following else log.last + 1})
                return self.journal.counts[key] - 1
            case visits.Find(name):
                return self._find(name)
            case visits.Survey(most):
                rows = np.flatnonzero(~np.isnan(table["place"][:, 0]))
                return [
                    self._targets(rows[np.argsort(-table["heard"][rows], kind="stable")[:most]], now),
                    log.classes(),
                ]
            case visits.ListTargets(after, most):
                return self._targets(table.rows_of(heapq.nsmallest(most, filter(after.__lt__, table.names))), now)
            case visits.ListClasses():
                return log.classes(request)
            case Read():
                return [log.last, log.read(request)]
            case visits.ReadLate():
                return self.journal.late(request)
        return None

    def _reply(self, gateway: int, call: int, body: Any) -> Outbox:
        return [(gateway, Reply(call, Visited(self.status, body)))]

    def _is_full(self) -> bool:
        queue, late = self._store.queue, len(self._store.history.backlog)
        pending = len(queue) + late
        return pending >= MOST_PENDING and (pending >= 10 * MOST_PENDING or queue.count_ready() + late >= MOST_PENDING)

    def _store_once(self, gateway: int, call: int, visit: Visit, now: float) -> Ints:
        """Store fixes, or repeat the verdicts on a repeated call. Storing twice would spoil only the counts."""
        last, resets = self._receipts.pop(gateway, None), self._store.resets
        if not last or call > last[0]:
            last = call, self._store.take(visit.request, visit.most_targets, visit.today, now)
        if self._store.resets > resets:
            self._summing.give_up()
        self._receipts[gateway] = last
        if len(self._receipts) > _GATEWAYS:
            del self._receipts[next(iter(self._receipts))]
        return last[1]

    def _erase_once(self, gateway: int, call: int, name: str, now: float) -> int | None:
        """A repeated call must not erase what has come since."""
        if (gateway, call) not in self._erasures:
            self._summing.give_up()
            self._erasures[gateway, call] = self._store.erase(name, now)
            if len(self._erasures) > _ERASURES:
                del self._erasures[next(iter(self._erasures))]
        return self._erasures[gateway, call]

    def _silent_since(self, now: float) -> float:
        """Since when a track must be silent for its held fixes to go on. A sender kept waiting gets longer."""
        if not (reorder := self._reorder):
            return now
        if now - self._stalled < reorder + _RESEND_SECONDS:
            return now - reorder - LONGEST_STALL
        return now - reorder - ALONE_SECONDS * (now - self._visited > _ABSENT_SECONDS)

    def _find(self, name: str) -> Found | None:
        table, rows = self._store.table, self._store.table.rows_of([name])
        if (row := rows[0]) < 0:
            last = self.journal.retired([name]).get(name)
            return last and Found(last.time, last.trips, 0, None, Carried.nothing(1), table.sums(rows[:0]), False)
        pending = sum(
            int((fixes["row"] == row).sum()) for fixes in (self._store.queue.fixes, self._store.history.backlog)
        )
        about = table["place_time"][row], table["trips"][row], pending, table["place"][row]
        return Found(*about, table.carried(rows), table.sums(rows), table["misses"][row] >= MISSES)

    def _targets(self, rows: Ints, now: float) -> Targets:
        table = self._store.table
        columns = (table[column][rows] for column in ("place_time", "place", "source", "start", "trips"))
        times, places, sources, starts, trips = columns
        is_straying = (table["misses"][rows] >= MISSES) & (sources >= 0)
        return Targets(
            table.names_of(rows), times, places, sources, starts, trips, is_straying, now - table["heard"][rows]
        )
