"""Opens, runs and closes a region's homes, each of which stores some live movers and turns their fixes into trips.

A home's replies wait until its journal has committed, so a gateway never hears of anything that a crash could undo. If
a home fails, its memory may be ahead of its disk. It is then closed, and is opened again from its journal.
"""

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
from ray_hodge.region.homes.settings import HomeSetup
from ray_hodge.region.messages import Failure, NotFound, Outbox, Refusal, Reply, WalkAnswer

# The time between attempts to open a home that no gateway is asking for.
_RETRY_SECONDS = 1

# After this long with no gateway, a home that cannot be opened is left until the next gateway comes.
_GIVE_UP_SECONDS = 3600

_Calls: TypeAlias = list[tuple[int, int | str]]  # each a gateway and its call


@dataclass
class _Slot:
    """A region's record of one store of live tracks (a home) that should be open, even if opening it has failed."""

    setup: HomeSetup
    last_request: float
    home: Home | None = None  # None while it is closed
    replies: Outbox = field(default_factory=list)  # those that wait for the home's commit
    last_attempt: float = -math.inf  # the time of the last attempt to open the home

    # Why the home was last unavailable. After a failed attempt, it holds for that step, as trying may take seconds.
    refusal: Refusal | None = None

    # An exception in the rules themselves, which trying again would not mend.
    failure: Failure | None = None

    def is_needed(self, now: float) -> bool:
        """Say whether a store of live tracks should stay open: a gateway has used it lately, or it may have work."""
        idle_seconds = now - self.last_request
        if idle_seconds <= HOME_IDLE_SECONDS:
            return True
        if not self.home:
            return idle_seconds < _GIVE_UP_SECONDS
        if self.setup.is_detached:
            return self.home.has_work
        return self.home.status.pending > 0

    def close(self) -> None:
        """Close this store of live tracks. What it has not committed is lost, with its replies."""
        if self.home:
            self.home.journal.close()
        self.home = None
        self.replies = []


class Homes:
    """Runs a region's stores of live tracks (homes), and holds their replies back until their writes are committed."""

    def __init__(self, region: int, open_journal: Callable[[HomeSetup], Journal], classifiers: Classifiers) -> None:
        self._region = region
        self._open_journal = open_journal
        self._classifiers = classifiers
        self._slots: dict[str, _Slot] = {}  # by the home's name
        self._ready: Outbox = []  # replies that may leave

        # The homes that the region's next incarnation must open. Each has a slot. The dict is replaced on each change,
        # never edited, as the region's driver notices a change by its identity.
        self.detached: dict[str, HomeSetup] = {}

        # The status of each detached home that has a slot, as of its last commit.
        self.statuses: dict[str, HomeStatus] = {}

    def __len__(self) -> int:
        return len(self._slots)

    def resume(self, detached: dict[str, HomeSetup], now: float) -> None:
        """Take over the stores of live tracks that the region ran before it restarted. The next tick opens them."""
        self.detached = detached
        self._slots = {name: _Slot(setup, now) for name, setup in detached.items()}

    def handle(self, gateway: int, call: int, request: HomeRequest, now: float) -> None:
        """Pass a gateway's request to the store of live tracks (the home) that it names, opening that if need be.

        The reply comes out of the next `commit`.
        """
        slot = self._slot_for(request, now)
        is_closing = isinstance(request.body, CloseHome)
        if slot and is_closing:
            self._drop(request.home)
        if not slot or slot.failure or is_closing:
            failure = slot.failure if slot else None
            self._ready.append((gateway, Reply(call, failure or NotFound())))
            return

        slot.last_request = now
        has_just_failed_to_open = not slot.home and slot.last_attempt == now
        if has_just_failed_to_open and slot.refusal:
            self._ready.append((gateway, Reply(call, slot.refusal)))
            return

        with self._closed_on_failure(slot, [(gateway, call)]):
            home = slot.home or self._open(slot, now)
            home.journal.check_epoch()
            slot.replies += home.handle(gateway, call, request, now)

    def answer(self, wave: str, body: WalkAnswer | Failure, now: float) -> None:
        """Pass a region's sums along live tracks to the store (the home) that asked. If summing failed, close it."""
        home_name, _, _ = wave.rpartition(" ")
        slot = self._slots.get(home_name)
        if not slot or not slot.home:
            return

        if isinstance(body, Failure):
            self._fail(slot, [], body)
        elif isinstance(body, WalkAnswer):
            with self._closed_on_failure(slot, []):
                slot.home.answer(wave, body, now)

    def tick(self, now: float) -> Outbox:
        """Open and close the region's stores of live tracks as is due, and let each process its waiting fixes.

        Returns the messages that ask the regions to sum along pieces of those tracks.
        """
        walks: Outbox = []
        for name, slot in list(self._slots.items()):
            if not slot.is_needed(now):
                self._drop(name)
                continue

            with self._closed_on_failure(slot, []):
                should_open = not slot.home and not slot.failure
                if should_open and now - slot.last_attempt >= _RETRY_SECONDS:
                    self._open(slot, now)
                if slot.home:
                    walks += slot.home.work(now)
        return walks

    def commit(self, now: float) -> Outbox:
        """Commit the writes of every open store of live tracks, and return the replies that may then be sent."""
        for slot in list(self._slots.values()):
            if slot.home:
                with self._closed_on_failure(slot, []):
                    slot.replies += slot.home.answer_polls(now)
                    self._commit(slot)

        ready = self._ready
        self._ready = []
        return ready

    def close(self) -> None:
        """Close all the region's stores of live tracks. What was not committed is lost, with its replies."""
        for slot in self._slots.values():
            slot.close()

    def check(self) -> None:
        """Raise InvariantError unless the state of all the region's live movers is consistent."""
        for slot in self._slots.values():
            if slot.home:
                slot.home.movers.check()

    def _slot_for(self, request: HomeRequest, now: float) -> _Slot | None:
        """Find the region's record (slot) of the store of live tracks that a request is for.

        If there is none to use, a new one is made, provided that the request brings the setup.
        """
        slot = self._slots.get(request.home)

        # Under another claim, the state may have been restored since the home opened.
        if slot and slot.setup.claim_id == request.claim_id:
            retries_failed_home = slot.failure is not None and request.setup is not None
            if not retries_failed_home:
                return slot
        return _Slot(request.setup, now) if request.setup else None

    def _open(self, slot: _Slot, now: float) -> Home:
        """Open a store of live tracks (a home) from its saved data.

        One of the same name that an earlier server's claim left open is closed only if this succeeds.
        """
        setup = slot.setup
        slot.last_attempt = now
        older = self._slots.setdefault(setup.name, slot)
        if older.home:
            with self._closed_on_failure(older, []):
                self._commit(older)

        classifier = self._classifiers.get_or_build(setup.spec)
        journal = self._open_journal(setup)
        try:
            home = Home(self._region, setup, classifier, journal, now)
            # This stores the epoch, which names waves. Were it given again, old answers would count for new waves.
            journal.commit()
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
        """Commit the writes of one store of live tracks, and release the replies that were waiting for that."""
        assert slot.home
        slot.home.journal.commit()
        if slot.setup.is_detached:
            self.statuses[slot.setup.name] = slot.home.status
        self._ready += slot.replies
        slot.replies = []

    def _drop(self, name: str) -> None:
        """Close a store of live tracks and forget it, so that only a gateway's request can have it opened again."""
        slot = self._slots.pop(name, None)
        if slot:
            slot.close()
        self.statuses.pop(name, None)
        if name in self.detached:
            self.detached = {other: setup for other, setup in self.detached.items() if other != name}

    def _fail(self, slot: _Slot, calls: _Calls, body: Refusal | Failure) -> None:
        """Close a failed store of live tracks, as its memory may be ahead of its disk, and tell waiting calls why."""
        waiting = calls + [(gateway, reply.number) for gateway, reply in slot.replies if isinstance(reply, Reply)]
        if slot.home:
            waiting += slot.home.open_polls
        self._ready += [(gateway, Reply(call, body)) for gateway, call in waiting]

        slot.failure = body if isinstance(body, Failure) else None
        slot.refusal = body if isinstance(body, Refusal) else None
        slot.close()

    @contextmanager
    def _closed_on_failure(self, slot: _Slot, calls: _Calls) -> Iterator[None]:
        """Guard a block of work on a store of live tracks: if it raises, close the store and report the error.

        The error goes to `calls`, and to all other calls that wait.
        """
        try:
            yield
        except UnavailableError as error:
            self._fail(slot, calls, Refusal(str(error)))
            if isinstance(error, SupersededError) and self._slots.get(slot.setup.name) is slot:
                self._drop(slot.setup.name)
        except Exception as error:
            self._fail(slot, calls, Failure.of(error))
