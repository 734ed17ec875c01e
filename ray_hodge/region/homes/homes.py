"""The homes in one region. Each opens from its journal, and its replies wait for its commit."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from ray_hodge.base.errors import UnavailableError
from ray_hodge.region.charters import Classifiers
from ray_hodge.region.homes.home import Home
from ray_hodge.region.homes.journal import Journal, SupersededError
from ray_hodge.region.homes.visits import Close, Setup, Status, Visit
from ray_hodge.region.messages import Answer, Failure, Outbox, Refusal, Reply, Unknown

_RETRY_SECONDS = 1  # between attempts to open a home that no gateway asks for
_IDLE_SECONDS = 30  # with no gateway and nothing pending, after which a home is closed
_GIVE_UP_SECONDS = 3600  # with no gateway, after which one that cannot be opened is left until the next comes


@dataclass
class _Slot:
    """A home that should be open."""

    setup: Setup
    visited: float
    home: Home | None = None
    replies: Outbox = field(default_factory=list)
    tried: float = -math.inf
    refusal: Refusal | None = None  # the last, which stands for the rest of its step, as trying may take seconds
    failure: Failure | None = None  # of the rules themselves, which trying again would not mend


class Homes:
    """Passes visits to homes, lets them work, and holds their replies back until their journals have committed."""

    def __init__(self, region: int, open_journal: Callable[[Setup], Journal], classifiers: Classifiers) -> None:
        self.lasting: dict[str, Setup] = {}  # those that the next incarnation must open. Each change makes a new dict
        self._region, self._open_journal, self._classifiers = region, open_journal, classifiers
        self._slots: dict[str, _Slot] = {}
        self._ready: Outbox = []
        self.statuses: dict[str, Status] = {}  # of the lasting homes, as they last stood

    def resume(self, lasting: dict[str, Setup], now: float) -> None:
        """Take on the homes of an earlier incarnation."""
        self.lasting, self._slots = lasting, {name: _Slot(setup, now) for name, setup in lasting.items()}

    def visit(self, gateway: int, call: int, visit: Visit, now: float) -> None:
        slot, setup = self._slots.get(visit.home), visit.setup
        if not slot or slot.setup.claim_id != visit.claim_id or (setup and slot.failure):
            slot = _Slot(setup, now) if setup else None  # the state may have been restored between two claims
        if isinstance(visit.request, Close) or not slot or slot.failure:
            if slot and isinstance(visit.request, Close):
                self._drop(visit.home)
            self._ready.append((gateway, Reply(call, (slot and slot.failure) or Unknown())))
            return
        slot.visited = now
        if not slot.home and slot.refusal and slot.tried == now:
            self._ready.append((gateway, Reply(call, slot.refusal)))
            return
        with self._closed_on_failure(slot, [(gateway, call)]):
            home = slot.home or self._open(slot, now)
            home.journal.check_epoch()
            slot.replies += home.visit(gateway, call, visit, now)

    def answer(self, wave: str, body: Answer | Failure) -> None:
        slot = self._slots.get(wave.rpartition(" ")[0])
        if slot and slot.home and isinstance(body, Failure):
            self._fail(slot, [], body)
        elif slot and slot.home and isinstance(body, Answer):
            with self._closed_on_failure(slot, []):
                slot.home.answer(wave, body)

    def tick(self, now: float) -> Outbox:
        """Open and close the homes that are due, and let each move its targets on. Returns the pieces to be walked."""
        walks: Outbox = []
        for name, slot in list(self._slots.items()):
            is_busy = bool(slot.home.status.pending) if slot.home else now - slot.visited < _GIVE_UP_SECONDS
            if not is_busy and now - slot.visited > _IDLE_SECONDS:
                self._drop(name)
                continue
            with self._closed_on_failure(slot, []):
                if not (slot.home or slot.failure) and now - slot.tried >= _RETRY_SECONDS:
                    self._open(slot, now)
                if slot.home:
                    walks += slot.home.work(now)
        return walks

    def commit(self, now: float) -> Outbox:
        """Store what the homes have done. Returns the replies that may now leave."""
        for slot in list(self._slots.values()):
            if slot.home:
                with self._closed_on_failure(slot, []):
                    slot.replies += slot.home.news(now)
                    self._commit(slot)
        ready, self._ready = self._ready, []
        return ready

    def close(self) -> None:
        """Close every home. What was not committed is lost, with its replies."""
        for slot in self._slots.values():
            _close(slot)

    def _open(self, slot: _Slot, now: float) -> Home:
        """Open a home. One of the same name under an older claim goes on unless this succeeds."""
        setup, slot.tried = slot.setup, now
        if (old := self._slots.setdefault(setup.name, slot)).home:
            with self._closed_on_failure(old, []):
                self._commit(old)
        classifier, journal = self._classifiers.under(setup.charter), self._open_journal(setup)
        try:
            home = Home(self._region, setup, classifier, journal, now)
            journal.commit()  # the epoch, which names waves. Were it given again, old answers would count for new ones
        except BaseException:
            journal.close()
            raise
        _close(old)
        slot.home, self._slots[setup.name] = home, slot
        if setup.is_lasting and self.lasting.get(setup.name) is not setup:
            self.lasting = self.lasting | {setup.name: setup}
        return home

    def _commit(self, slot: _Slot) -> None:
        assert slot.home
        slot.home.journal.commit()
        if slot.setup.is_lasting:
            self.statuses[slot.setup.name] = slot.home.status
        self._ready += slot.replies
        slot.replies = []

    def _drop(self, name: str) -> None:
        if slot := self._slots.pop(name, None):
            _close(slot)

    def _fail(self, slot: _Slot, calls: list[tuple[int, int | str]], body: Refusal | Failure) -> None:
        """Close a home, whose memory may be ahead of its disk, and tell those who wait for it."""
        calls += [(gateway, reply.number) for gateway, reply in slot.replies if isinstance(reply, Reply)]
        calls += slot.home.attendants if slot.home else []
        self._ready += [(gateway, Reply(call, body)) for gateway, call in calls]
        slot.failure, slot.refusal = (body, None) if isinstance(body, Failure) else (None, body)
        _close(slot)

    @contextmanager
    def _closed_on_failure(self, slot: _Slot, calls: list[tuple[int, int | str]]) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._fail(slot, calls, Refusal(str(error)) if isinstance(error, UnavailableError) else Failure.of(error))
            if isinstance(error, SupersededError) and self._slots.get(name := slot.setup.name) is slot:
                del self._slots[name]


def _close(slot: _Slot) -> None:
    if slot.home:
        slot.home.journal.close()
    slot.home, slot.replies = None, []
