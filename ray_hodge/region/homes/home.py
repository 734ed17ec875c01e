"""A home: the one place where its movers' fixes are stored and ordered, and from which they move on to trips."""

from typing import Any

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
from ray_hodge.region.homes.settings import Setup
from ray_hodge.region.homes.spreading import shed_if_split
from ray_hodge.region.homes.state.movers import Movers
from ray_hodge.region.homes.store import Store
from ray_hodge.region.messages import Outbox, Refusal, Reply, WalkAnswer
from ray_hodge.trips.classifying.classifier import Classifier

MOST_READY = 200_000  # pending fixes that only wait for a wave
MOST_PENDING = 10 * MOST_READY  # with those that are held
_MOST_GATEWAYS = 64  # whose last receipts are kept
_MOST_ERASURES = 1000  # whose replies are kept


class Home:
    """Answers the gateways' requests about the movers whose names hash to it."""

    def __init__(self, region: int, setup: Setup, classifier: Classifier, journal: Journal, now: float) -> None:
        """Open a home from its journal."""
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
        self._receipts = RecentReplies[tuple[int, Ints]](_MOST_GATEWAYS)  # each gateway's last call, with its verdicts
        self._erasures = RecentReplies[int | None](_MOST_ERASURES)  # by gateway and call

    @property
    def status(self) -> HomeStatus:
        return HomeStatus(
            self.movers.pending, len(self.movers.roster), self.journal.log.last, dict(self.journal.counts)
        )

    @property
    def has_work(self) -> bool:
        """Whether it has anything to do without a gateway: fixes to sum, or records that --keep will delete."""
        return self.movers.pending > 0 or self._retention.has_work_ahead

    @property
    def open_polls(self) -> list[tuple[int, int | str]]:
        """The gateways that wait for events, with their calls."""
        return [(gateway, poll.call) for gateway, poll in self._polls.open.items()]

    def handle(self, gateway: int, call: int, request: HomeRequest, now: float) -> Outbox:
        """Carry out a request. The reply must not leave before the journal has committed."""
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
                return self._reply(gateway, call, self._store_once(gateway, call, request, now))
            case requests.EraseMover(name):
                return self._reply(gateway, call, self._erase_once(gateway, call, name, now))
        try:
            return self._reply(gateway, call, self._answer_to(gateway, request.body, now))
        except DamagedError as error:  # in the log, so fixes can still be taken
            return [(gateway, Reply(call, Refusal(str(error))))]

    def work(self, now: float) -> Outbox:
        """Tidy up, and move movers on. Returns the pieces to be walked."""
        self._scheduler.end_overdue_wave(now)
        if self._scheduler.is_idle:
            self._retention.sweep_if_due(now, self._presence.has_gateway(now))
        self._store.compact_if_due(now)
        return self._scheduler.begin_wave(now, self._presence.silent_since(now))

    def answer(self, wave: str, answer: WalkAnswer, now: float) -> None:
        self._scheduler.answer(wave, answer, now)

    def answer_polls(self, now: float) -> Outbox:
        """Reply to the gateways that have events to hear of, or have waited long enough."""
        log = self.journal.log
        replies: Outbox = []
        for gateway, poll in self._polls.pop_due(log.last, now).items():
            is_recent = poll.after is not None and 0 < log.last - poll.after <= RECENT_EVENTS
            events = log.read(ReadEvents(poll.after, RECENT_EVENTS)) if is_recent else []
            replies += self._reply(gateway, poll.call, [log.last, events])
        return replies

    def _answer_to(self, gateway: int, body: Any, now: float) -> Any:
        movers = self.movers
        log = self.journal.log
        match body:
            case requests.BeginFlush():
                return flushing.newest_pending(movers)
            case requests.ReleaseFixes(newest):
                self._scheduler.end_rest()
                return flushing.release(movers, newest)
            case requests.IsSettled():
                return flushing.is_settled(movers, self._presence.silent_since(now))
            case requests.AcquireLease(name, seconds):
                return self._leases.acquire(name, gateway, seconds, now)
            case requests.MoveBookmark(name, number):
                return self._move_bookmark(name, number)
            case requests.FindMover(name):
                return queries.find(movers, self.journal, name)
            case requests.GetMapView(most, find):
                return [queries.on_the_map(movers, most, find, now), log.classes()]
            case requests.ListMovers(after, most):
                return queries.following(movers, after, most, now)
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
        movers = self.movers
        if movers.pending < MOST_READY:
            return False
        ready = len(movers.ordering.ready()) + len(movers.backlog.fixes)
        return ready >= MOST_READY or movers.pending >= MOST_PENDING

    def _store_once(self, gateway: int, call: int, request: HomeRequest, now: float) -> Ints:
        """Store fixes, or repeat the verdicts on a repeated call. Storing twice would spoil only the counts."""
        receipt = self._receipts.get(gateway)
        if not receipt or call > receipt[0]:
            restarts = self._intake.restarts
            receipt = call, self._intake.take(request.body, request.most_movers, request.today, now)
            self._retention.note_new_data()
            if self._intake.restarts > restarts:
                self._scheduler.give_up()
        self._receipts.remember(gateway, receipt)
        return receipt[1]

    def _erase_once(self, gateway: int, call: int, name: str, now: float) -> int | None:
        """Erase a track, or repeat the reply to a repeated call, which must not erase what has come since."""
        if (gateway, call) not in self._erasures:
            self._scheduler.give_up()
            self._erasures.remember((gateway, call), self._retention.erase(name, now))
        return self._erasures[gateway, call]

    def _move_bookmark(self, name: str, number: int) -> int:
        """Move a bookmark on, as `MoveBookmark` asks. It is stored as a count that is one higher, so that 0 is none."""
        key = f"after {name}"
        stored = self.journal.counts.get(key, 0)
        wanted = max(number + 1, stored) if stored else self.journal.log.last + 1
        self.journal.count({key: wanted - stored})
        return wanted - 1
