"""The gateway: it hands fixes to their homes, and hears of their trips. It holds nothing that matters.

It has no thread and no socket of its own. Whoever calls `step` drives it: a thread, or the simulation.
"""

import math
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field

from ray_hodge.base.errors import UnavailableError
from ray_hodge.base.notes import log
from ray_hodge.client.client import Client
from ray_hodge.domain.networks.identity import digests_of
from ray_hodge.formats.feeds.decoded import Decoded
from ray_hodge.journal.manifest import HeldState
from ray_hodge.live.dispatcher import Dispatcher
from ray_hodge.live.futures import Future, spawn
from ray_hodge.live.intake import Intake, is_id
from ray_hodge.live.links import Link, Timers
from ray_hodge.live.receipt import Receipt
from ray_hodge.region.classifier_specs import ClassifierSpec
from ray_hodge.region.homes.requests import (
    AcquireLease,
    BeginFlush,
    CloseHome,
    EraseMover,
    FlushMarks,
    IsSettled,
    ReleaseFixes,
)
from ray_hodge.region.homes.settings import Setup, Spans
from ray_hodge.region.homes.spreading import homes_of
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.watching.alerts import Route
from ray_hodge.trips.watching.known import KnownTrips

_RETRY_SECONDS = 0.25
_LONG_SECONDS = 300  # for a home to open, or to write its files anew
_FIRST_POLL_SECONDS, _POLL_SECONDS = 0.002, 0.1  # of a wait for fixes to be summed. It doubles from one to the other
_TROUBLE_SECONDS = 2  # of failed visits, before the user is told


@dataclass(frozen=True)
class Settings:
    """What the user asks of live work, with the defaults."""

    spans: Spans = field(default_factory=Spans)
    max_targets: int = 200_000
    max_error: float = math.inf
    routes: list[Route] = field(default_factory=list)  # those that are allowed
    known: KnownTrips | None = None


class Gateway:
    """One client of a state's homes."""

    def __init__(
        self,
        client: Client,
        classifier: Classifier,
        state: HeldState,
        settings: Settings,
        is_detached: bool,
    ) -> None:
        """With `is_detached`, the homes go on after this gateway has gone."""
        self.client, self.classifier, self.state, self._is_detached = client, classifier, state, is_detached
        self.settings = settings
        self.timers = Timers(client.port.now)
        self.rejected: Counter[str] = Counter()  # since this gateway started
        self.on_event: Callable[[], object] = lambda: None
        layout = classifier.solved.layout
        # Homes fill unevenly, so each has some room to spare.
        most = min(settings.max_targets, math.ceil(1.1 * settings.max_targets / state.homes) + 10)
        rules = ClassifierSpec.of(classifier.solved, classifier.rules), settings.routes, settings.known, settings.spans
        maps = state.maps, digests_of(classifier.solved)["gauge"]
        self.links = [
            Link(
                client.caller,
                self.timers,
                home % layout.regions,
                Setup(name, state.place, home, state.claim_id, *rules, *maps, is_detached, state.homes),
                most,
                lambda: self.on_event(),
            )
            for home, name in enumerate(state.journals)
        ]
        self._dispatcher = Dispatcher(Intake(layout, settings.max_error), self.links, self.timers.now)
        self._polling: list[Future[None]] = []
        self._is_leaving = False

    @property
    def is_ready(self) -> bool:
        """Whether every region answers and every home can store. Any thread may ask."""
        now = self.timers.now()
        return all(each.is_up(now) for each in self.client.caller.health) and not any(
            each.trouble for each in self.links
        )

    async def open(self) -> None:
        """Open every home, once the regions are up. Raises UnavailableError if one cannot be opened."""
        for visit in [link.visit(None, _LONG_SECONDS) for link in self.links]:
            await visit
        self._polling = [spawn(self._poll(home)) for home in range(len(self.links))]

    async def leave(self, seconds: float) -> None:
        """Close the homes that do not outlive their gateway, so that their state is free."""
        self._is_leaving = True
        for visit in [link.visit(CloseHome(), seconds) for link in self.links if link.is_up and not self._is_detached]:
            with suppress(UnavailableError):
                await visit

    def step(self, seconds: float) -> None:
        """Wait for news, for this long at most, and do what is due. Raises whatever has stopped a home for good."""
        self._dispatcher.dispatch()
        self.client.caller.step(min(seconds, self.timers.seconds_free))
        self.timers.fire()
        for polling in self._polling:
            if polling.done():
                polling.result()

    async def store(self, decoded: Decoded) -> Receipt:
        receipt = await self._dispatcher.store(decoded)
        self.rejected.update(receipt.rejected)
        return receipt

    async def hold(self, feed: str, seconds: float) -> bool:
        """Ask to be the one gateway that takes a feed, for so long. A home decides, chosen as for a target."""
        return await self.link_of(feed).visit(AcquireLease(feed, seconds), 2)

    async def erase(self, track: str) -> int | None:
        """Erase a target. Returns how many events it had, or None if there was no trace of it."""
        return await self.link_of(track).visit(EraseMover(track), _LONG_SECONDS, patience=5) if is_id(track) else None

    def link_of(self, name: str) -> Link:
        return self.links[homes_of([name], len(self.links))[0]]

    async def flush(self, seconds: float) -> None:
        """Let the fixes that are held now go on, and wait until they are summed. Later ones are held as usual."""
        left: dict[int, FlushMarks] = {}  # the marks are kept here, so a home may restart

        async def is_flushed(home: int) -> bool:
            if home not in left:
                self._dispatcher.hold_until(home, visit := self.links[home].visit(BeginFlush()))
                left[home] = await visit
            if left[home].names:
                left[home] = await self.links[home].visit(ReleaseFixes(left[home]))
            return not left[home].names

        await self._until_each(is_flushed, seconds)

    async def settle(self, seconds: float) -> None:
        """Wait until every fix that is not held is summed."""
        await self._until_each(lambda home: self.links[home].visit(IsSettled()), seconds)

    async def _until_each(self, is_done: Callable[[int], Awaitable[bool]], seconds: float) -> None:
        async def poll(home: int, ended: Future[None]) -> None:
            pause = _FIRST_POLL_SECONDS
            while not ended.done():
                try:
                    if await is_done(home):
                        return
                    await self.timers.sleep(pause := min(2 * pause, _POLL_SECONDS))
                except UnavailableError:
                    await self.timers.sleep(_RETRY_SECONDS)

        def give_up() -> None:
            causes = [link.trouble for link in self.links if link.trouble] or [self.client.caller.silence()]
            for wait in waits:
                wait.reject(UnavailableError(f"fixes are still not summed after {seconds:g} s: {causes[0]}"))

        waits = [Future[None]() for _ in self.links]
        self.timers.after(seconds, give_up)
        for home, wait in enumerate(waits):
            spawn(poll(home, wait), wait)
        for wait in waits:
            await wait

    async def _poll(self, home: int) -> None:
        link, failing_since = self.links[home], None
        while not self._is_leaving:
            try:
                await link.poll_events(self._dispatcher.is_stalled())
            except UnavailableError as error:
                failing_since = self.timers.now() if failing_since is None else failing_since
                if not link.trouble and self.timers.now() - failing_since >= _TROUBLE_SECONDS:
                    link.trouble = str(error)
                    log.warning(f"home {home} is out of service, and its fixes are refused: {error}")
                await self.timers.sleep(_RETRY_SECONDS)
                continue
            if link.trouble:
                log.info(f"Home {home} is back in service")
            link.trouble = failing_since = None
