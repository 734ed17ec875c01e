"""The homes in one region. Each opens from its journal, and its replies wait for its commit."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeAlias

from ray_hodge.base.errors import UnavailableError
from ray_hodge.base.timeouts import HOME_IDLE_SECONDS
from ray_hodge.region.classifier_specs import Classifiers
from ray_hodge.region.homes.home import Home
from ray_hodge.region.homes.journal import Journal, SupersededError
from ray_hodge.region.homes.requests import CloseHome, HomeRequest, HomeStatus
from ray_hodge.region.homes.settings import Setup
from ray_hodge.region.messages import Failure, NotFound, Outbox, Refusal, Reply, WalkAnswer

_RETRY_SECONDS = 1  # between attempts to open a home that no gateway asks for
_GIVE_UP_SECONDS = 3600  # with no gateway, after which one that cannot be opened is left until the next comes

_Calls: TypeAlias = list[tuple[int, int | str]]  # each a gateway and its call


@dataclass
class _Slot:
    """A home that should be open."""

    setup: Setup
    last_request: float
    home: Home | None = None
    replies: Outbox = field(default_factory=list)  # that wait for its commit
    last_attempt: float = -math.inf  # to open it
    refusal: Refusal | None = None  # the last, which holds for the rest of its step, as trying may take seconds
    failure: Failure | None = None  # of the rules themselves, which trying again would not mend

    def is_needed(self, now: float) -> bool:
        unasked = now - self.last_request
        if unasked <= HOME_IDLE_SECONDS:
            return True
        if not self.home:
            return unasked < _GIVE_UP_SECONDS
        return self.home.has_work if self.setup.is_detached else self.home.status.pending > 0

    def close(self) -> None:
        """Close the home. What it has not committed is lost, with its replies."""
        if self.home:
            self.home.journal.close()
        self.home = None
        self.replies = []


class Homes:
    """Passes requests to homes, lets them work, and holds their replies back until their journals have committed."""

    def __init__(self, region: int, open_journal: Callable[[Setup], Journal], classifiers: Classifiers) -> None:
        self._region = region
        self._open_journal = open_journal
        self._classifiers = classifiers
        self._slots: dict[str, _Slot] = {}
        self._ready: Outbox = []  # replies that may leave

        # Both have only names that have a slot. Each change to the first makes a new dict, so that it is noticed.
        self.detached: dict[str, Setup] = {}  # the homes that the next incarnation must open
        self.statuses: dict[str, HomeStatus] = {}  # of those homes, as they last committed

    def __len__(self) -> int:
        return len(self._slots)

    def resume(self, detached: dict[str, Setup], now: float) -> None:
        """Take on the homes of an earlier incarnation."""
        self.detached = detached
        self._slots = {name: _Slot(setup, now) for name, setup in detached.items()}

    def handle(self, gateway: int, call: int, request: HomeRequest, now: float) -> None:
        slot = self._slot_for(request, now)
        is_closing = isinstance(request.body, CloseHome)
        if slot and is_closing:
            self._drop(request.home)
        if not slot or slot.failure or is_closing:
            failure = slot.failure if slot else None
            self._ready.append((gateway, Reply(call, failure or NotFound())))
            return

        slot.last_request = now
        if not slot.home and slot.refusal and slot.last_attempt == now:
            self._ready.append((gateway, Reply(call, slot.refusal)))
            return
        with self._closed_on_failure(slot, [(gateway, call)]):
            home = slot.home or self._open(slot, now)
            home.journal.check_epoch()
            slot.replies += home.handle(gateway, call, request, now)

    def answer(self, wave: str, body: WalkAnswer | Failure, now: float) -> None:
        home_name, _, _ = wave.rpartition(" ")
        slot = self._slots.get(home_name)
        if slot and slot.home and isinstance(body, Failure):
            self._fail(slot, [], body)
        elif slot and slot.home and isinstance(body, WalkAnswer):
            with self._closed_on_failure(slot, []):
                slot.home.answer(wave, body, now)

    def tick(self, now: float) -> Outbox:
        """Open and close the homes that are due, and let each do its work. Returns the pieces to be walked."""
        walks: Outbox = []
        for name, slot in list(self._slots.items()):
            if not slot.is_needed(now):
                self._drop(name)
                continue
            with self._closed_on_failure(slot, []):
                if not (slot.home or slot.failure) and now - slot.last_attempt >= _RETRY_SECONDS:
                    self._open(slot, now)
                if slot.home:
                    walks += slot.home.work(now)
        return walks

    def commit(self, now: float) -> Outbox:
        """Store what the homes have done. Returns the replies that may now leave."""
        for slot in list(self._slots.values()):
            if slot.home:
                with self._closed_on_failure(slot, []):
                    slot.replies += slot.home.answer_polls(now)
                    self._commit(slot)
        ready = self._ready
        self._ready = []
        return ready

    def close(self) -> None:
        """Close every home. What was not committed is lost, with its replies."""
        for slot in self._slots.values():
            slot.close()

    def check(self) -> None:
        """Raise InvariantError unless the invariants of every open home hold."""
        for slot in self._slots.values():
            if slot.home:
                slot.home.movers.check()

    def _slot_for(self, request: HomeRequest, now: float) -> _Slot | None:
        """The slot that a request is meant for; or a new one, if the request brings the setup for that."""
        slot = self._slots.get(request.home)
        is_other_claim = slot and slot.setup.claim_id != request.claim_id  # the state may have been restored since
        is_tried_again = slot and slot.failure and request.setup
        if not slot or is_other_claim or is_tried_again:
            return _Slot(request.setup, now) if request.setup else None
        return slot

    def _open(self, slot: _Slot, now: float) -> Home:
        """Open a home. One of the same name under an older claim goes on unless this succeeds."""
        setup = slot.setup
        slot.last_attempt = now
        older = self._slots.setdefault(setup.name, slot)
        if older.home:
            with self._closed_on_failure(older, []):
                self._commit(older)

        classifier = self._classifiers.under(setup.spec)
        journal = self._open_journal(setup)
        try:
            home = Home(self._region, setup, classifier, journal, now)
            journal.commit()  # the epoch, which names waves. Were it given again, old answers would count for new ones
        except BaseException:
            journal.close()
            raise

        older.close()
        slot.home = home
        self._slots[setup.name] = slot
        if setup.is_detached and self.detached.get(setup.name) is not setup:
            self.detached = self.detached | {setup.name: setup}
        return home

    def _commit(self, slot: _Slot) -> None:
        assert slot.home
        slot.home.journal.commit()
        if slot.setup.is_detached:
            self.statuses[slot.setup.name] = slot.home.status
        self._ready += slot.replies
        slot.replies = []

    def _drop(self, name: str) -> None:
        """Close a home for good. Only a gateway can have it opened again."""
        slot = self._slots.pop(name, None)
        if slot:
            slot.close()
        self.statuses.pop(name, None)
        if name in self.detached:
            self.detached = {each: setup for each, setup in self.detached.items() if each != name}

    def _fail(self, slot: _Slot, calls: _Calls, body: Refusal | Failure) -> None:
        """Close a home, whose memory may be ahead of its disk, and tell those who wait for it."""
        waiting = calls + [(gateway, reply.number) for gateway, reply in slot.replies if isinstance(reply, Reply)]
        if slot.home:
            waiting += slot.home.open_polls
        self._ready += [(gateway, Reply(call, body)) for gateway, call in waiting]
        slot.failure = body if isinstance(body, Failure) else None
        slot.refusal = body if isinstance(body, Refusal) else None
        slot.close()

    @contextmanager
    def _closed_on_failure(self, slot: _Slot, calls: _Calls) -> Iterator[None]:
        try:
            yield
        except UnavailableError as error:
            self._fail(slot, calls, Refusal(str(error)))
            if isinstance(error, SupersededError) and self._slots.get(slot.setup.name) is slot:
                self._drop(slot.setup.name)
        except Exception as error:
            self._fail(slot, calls, Failure.of(error))
