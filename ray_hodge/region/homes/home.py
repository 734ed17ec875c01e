"""One home: the part of a region that stores and orders some live movers' fixes, and turns them into trips."""

from typing import Any, NamedTuple

from ray_hodge.base.arrays import Ints
from ray_hodge.region.homes import flushing, queries, requests
from ray_hodge.region.homes.adoption import adopt_limits, adopt_map
from ray_hodge.region.homes.gateways import Leases, Polls, Presence, RecentReplies
from ray_hodge.region.homes.intake import FixIntake
from ray_hodge.region.homes.journal import DamagedError, Journal
from ray_hodge.region.homes.migration import migrate
from ray_hodge.region.homes.requests import RECENT_EVENTS, HomeReply, HomeRequest, HomeStatus, ReadEvents
from ray_hodge.region.homes.retention import Retention
from ray_hodge.region.homes.scheduler import WaveScheduler
from ray_hodge.region.homes.settings import HomeSetup
from ray_hodge.region.homes.spreading import shed_if_split
from ray_hodge.region.homes.state.movers import Movers
from ray_hodge.region.homes.store import Store
from ray_hodge.region.messages import Outbox, Refusal, Reply, WalkAnswer
from ray_hodge.trips.classifying.classifier import Classifier

# A home refuses new fixes once it has this many that only wait for a wave, or this many pending in all.
MAX_READY = 200_000
MAX_PENDING = 10 * MAX_READY

_MAX_RECEIPTS = 64  # the gateways whose last receipts are kept
_MAX_ERASURES = 1000  # the erasures whose replies are kept


class _Receipt(NamedTuple):
    """A gateway's last call that brought fixes, with the verdict on each fix, kept in case the call is repeated."""

    call: int
    verdicts: Ints


class Home:
    """Answers the gateways' requests about the movers whose names hash to it, and turns their fixes into trips.

    It writes to its journal but leaves the commit to `Homes`, which holds the replies back until then.
    """

    def __init__(self, region: int, setup: HomeSetup, classifier: Classifier, journal: Journal, now: float) -> None:
        """Open a home, the store of some live movers: update its saved data, and restore the movers from it."""
        migrate(journal, setup)
        adopt_limits(journal, setup)
        adopt_map(journal, setup, classifier)

        self.journal = journal
        self.movers = Movers(classifier, setup, journal)
        self._store = Store(self.movers, journal, setup.spans, now)
        self._store.restore(now)
        shed_if_split(setup, self.movers, self._store, journal, now)

        self._intake = FixIntake(self.movers, self._store, journal, setup.spans)
        self._scheduler = WaveScheduler(region, setup, self.movers, self._store, journal)
        self._retention = Retention(self.movers, self._store, journal, setup.spans, now)

        self._presence = Presence(setup.spans.reorder)
        self._polls = Polls()
        self._leases = Leases()
        self._receipts = RecentReplies[_Receipt](_MAX_RECEIPTS)  # by gateway
        self._erasures = RecentReplies[int | None](_MAX_ERASURES)  # by gateway and call

    @property
    def status(self) -> HomeStatus:
        return HomeStatus(
            pending=self.movers.pending,
            movers=len(self.movers.roster),
            last_event=self.journal.log.last,
            counts=dict(self.journal.counts),
        )

    @property
    def has_work(self) -> bool:
        """Whether this store of live tracks has work even with no gateway: fixes to sum, or records for --keep."""
        return self.movers.pending > 0 or self._retention.has_work_ahead

    @property
    def open_polls(self) -> list[tuple[int, int | str]]:
        """The gateways that are waiting to hear of new trips and alerts, each with the number of its call."""
        return [(gateway, poll.call) for gateway, poll in self._polls.open.items()]

    def handle(self, gateway: int, call: int, request: HomeRequest, now: float) -> Outbox:
        """Carry out a gateway's request, and return the reply, which must not leave before the journal has committed.

        A poll for events gets its reply later, from `answer_polls`.
        """
        if self.status.progress < request.progress:
            fault = f"{request.home} has been replaced by an older copy. To accept the loss, restart the server"
            return [(gateway, Reply(call, Refusal(fault)))]

        self._presence.note_request(now)
        match request.body:
            case requests.PollEvents(after, is_stalled):
                if is_stalled:
                    self._presence.note_stall(now)
                self._polls.add(gateway, call, after, now)
                return []
            case requests.Fixes() if self._is_full():
                return [(gateway, Reply(call, Refusal("fixes come faster than they are summed")))]
            case requests.Fixes():
                verdicts = self._store_once(gateway, call, request, now)
                return self._reply(gateway, call, verdicts)
            case requests.EraseMover(name):
                erased_events = self._erase_once(gateway, call, name, now)
                return self._reply(gateway, call, erased_events)

        try:
            return self._reply(gateway, call, self._answer_to(gateway, request.body, now))
        except DamagedError as error:
            # The damage is in the log, so the home stays open and can still take fixes.
            return [(gateway, Reply(call, Refusal(str(error))))]

    def work(self, now: float) -> Outbox:
        """Do any housekeeping that is due, and begin summing the next batch of live fixes.

        Returns the messages that ask the regions to sum along pieces of those tracks.
        """
        self._scheduler.end_overdue_wave(now)
        if self._scheduler.is_idle:
            self._retention.sweep_if_due(now, self._presence.has_gateway(now))
        self._store.compact_if_due(now)
        return self._scheduler.begin_wave(now, self._presence.silent_since(now))

    def answer(self, wave: str, answer: WalkAnswer, now: float) -> None:
        """Pass a region's sums along pieces of live tracks to the batch of fixes (the wave) that asked for them."""
        self._scheduler.answer(wave, answer, now)

    def answer_polls(self, now: float) -> Outbox:
        """Reply to the gateways whose polls have new events to hear of, or have waited long enough."""
        log = self.journal.log
        replies: Outbox = []
        for gateway, poll in self._polls.pop_due(log.last, now).items():
            # A gateway that is further behind gets only the last number, and reads the events in pages.
            is_slightly_behind = poll.after is not None and 0 < log.last - poll.after <= RECENT_EVENTS
            events = log.read(ReadEvents(poll.after, RECENT_EVENTS)) if is_slightly_behind else []
            replies += self._reply(gateway, poll.call, [log.last, events])
        return replies

    def _answer_to(self, gateway: int, body: Any, now: float) -> Any:
        """Answer a gateway's query or command about live tracks, of a kind that is safe to repeat and needs no wait.

        Returns the body of the reply.
        """
        movers = self.movers
        log = self.journal.log
        match body:
            case requests.BeginFlush():
                return flushing.newest_pending(movers)
            case requests.ReleaseFixes(marks):
                self._scheduler.end_pause()
                return flushing.release(movers, marks)
            case requests.IsSettled():
                return flushing.is_settled(movers, self._presence.silent_since(now))
            case requests.AcquireLease(name, seconds):
                return self._leases.acquire(name, gateway, seconds, now)
            case requests.MoveBookmark(name, number):
                return self._move_bookmark(name, number)
            case requests.FindMover(name):
                return queries.find_mover(movers, self.journal, name)
            case requests.GetMapView(max_count, search_text):
                return [queries.list_for_map(movers, max_count, search_text, now), log.classes()]
            case requests.ListMovers(after, max_count):
                return queries.list_after(movers, after, max_count, now)
            case requests.ListClasses():
                return log.classes(body)
            case ReadEvents():
                return [log.last, log.read(body)]
            case requests.ReadLateFixes():
                return self.journal.late(body)
        return None

    def _reply(self, gateway: int, call: int, body: Any) -> Outbox:
        return [(gateway, Reply(call, HomeReply(self.status, body)))]

    def _is_full(self) -> bool:
        """Say whether so many fixes are waiting to be summed that the home must refuse more."""
        movers = self.movers
        if movers.pending < MAX_READY:
            return False
        ready = len(movers.ordering.ready()) + len(movers.backlog.fixes)
        return ready >= MAX_READY or movers.pending >= MAX_PENDING

    def _store_once(self, gateway: int, call: int, request: HomeRequest, now: float) -> Ints:
        """Store a request's fixes and return a verdict on each. A repeated call only gets the same verdicts again.

        Storing the fixes twice would spoil only the counts.
        """
        receipt = self._receipts.get(gateway)
        if not receipt or call > receipt.call:
            restarts_before = self._intake.restarts
            verdicts = self._intake.take(request.body, request.max_movers, request.today, now)
            receipt = _Receipt(call, verdicts)
            self._retention.note_new_data()
            if self._intake.restarts > restarts_before:
                self._scheduler.abandon_wave()

        self._receipts.remember(gateway, receipt)
        return receipt.verdicts

    def _erase_once(self, gateway: int, call: int, name: str, now: float) -> int | None:
        """Erase a track, and return how many events it had, or None if there was no trace of it.

        A repeated call only gets the same reply again, as it must not erase what has come since.
        """
        if (gateway, call) not in self._erasures:
            self._scheduler.abandon_wave()
            self._erasures.remember((gateway, call), self._retention.erase(name, now))
        return self._erasures[gateway, call]

    def _move_bookmark(self, name: str, number: int) -> int:
        """Move a named bookmark, which records how far a reader has got in the event log, forwards to an event.

        Returns the number of the event at which it stands.

        A new bookmark starts at the end of the log. Each is stored as a count that is one higher, so that 0 is none.
        """
        key = f"after {name}"
        old_count = self.journal.counts.get(key, 0)
        new_count = max(number + 1, old_count) if old_count else self.journal.log.last + 1
        self.journal.count({key: new_count - old_count})
        return new_count - 1
