"""The gateway, which hands live fixes to the homes (parts of regions) that store them, and hears of their trips.

A gateway holds nothing that must survive. A sender is answered only once the homes have stored its fixes, so a gateway
may be killed at any time, and several may serve one state.

It has no thread and no socket of its own. Whoever calls `step` drives it: a `GatewayThread`, or the simulation. Its
coroutines are not asyncio's, and `futures` explains them.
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
from ray_hodge.live.intake import Intake, is_valid_id
from ray_hodge.live.links import HomeLink
from ray_hodge.live.receipt import Receipt
from ray_hodge.live.timers import Timers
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
from ray_hodge.region.homes.settings import HomeSetup, TimeSpans
from ray_hodge.region.homes.spreading import homes_of
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.watching.alerts import Route
from ray_hodge.trips.watching.known_trips import KnownTrips

_RETRY_SECONDS = 0.25  # after a request has failed
_SLOW_REQUEST_SECONDS = 300  # for a home to open, or to write its files anew
_ERASE_RESEND_SECONDS = 5
_LEASE_REQUEST_SECONDS = 2
_TROUBLE_SECONDS = 2  # of failed polls, before the user is told

# While the gateway waits for fixes to be summed, its pause between two checks doubles from the one to the other.
_BASE_PAUSE_SECONDS = 0.002
_MAX_PAUSE_SECONDS = 0.1

# Homes fill unevenly, so each takes more than its even share of movers: this factor, and then this many more.
_SPARE_FACTOR = 1.1
_SPARE_MOVERS = 10


@dataclass(frozen=True)
class LiveSettings:
    """The user's settings for live classification, with their defaults."""

    spans: TimeSpans = field(default_factory=TimeSpans)
    max_targets: int = 200_000
    max_error: float = math.inf
    routes: list[Route] = field(default_factory=list)  # those that are allowed
    known: KnownTrips | None = None


class Gateway:
    """The way in and out of live classification: it has the regions store fixes, and polls them for trips and alerts.

    It is a client of all the homes of one live state. A home is the part of a region that stores some of the movers.
    """

    def __init__(
        self,
        client: Client,
        classifier: Classifier,
        state: HeldState,
        settings: LiveSettings,
        is_detached: bool,
    ) -> None:
        """Make a gateway for live fixes, which is not open yet.

        With `is_detached`, the homes that store the movers go on after the gateway has gone.
        """
        self.client = client
        self.classifier = classifier
        self.state = state
        self.settings = settings
        self._is_detached = is_detached

        self.timers = Timers(client.port.now)
        self.rejected: Counter[str] = Counter()  # by reason, since this gateway started
        self.on_event: Callable[[], object] = lambda: None  # called on the gateway's thread when a log has grown
        self.links = self._make_links()  # by the home's number

        intake = Intake(classifier.solved.layout, settings.max_error)
        self._dispatcher = Dispatcher(intake, self.links, self.timers.now)
        self._poll_loops: list[Future[None]] = []  # one for each home, once the gateway is open
        self._is_leaving = False

    @property
    def is_ready(self) -> bool:
        """Whether the gateway can take fixes, as every region answers and every home can store. Any thread may ask."""
        now = self.timers.now()
        regions_are_up = all(health.is_up(now) for health in self.client.caller.health)
        return regions_are_up and not any(link.trouble for link in self.links)

    async def open(self) -> None:
        """Get ready to take fixes, by opening every home (a region's store of movers) once the regions are up.

        Raises UnavailableError if one cannot be opened.
        """
        replies = [link.request(None, _SLOW_REQUEST_SECONDS) for link in self.links]
        for reply in replies:
            await reply
        self._poll_loops = [spawn(self._keep_polling(home)) for home in range(len(self.links))]

    async def leave(self, timeout: float) -> None:
        """On shutdown, close the homes (stores of movers) that end with this gateway, so that their state is free."""
        self._is_leaving = True
        if self._is_detached:
            return
        replies = [link.request(CloseHome(), timeout) for link in self.links if link.is_up]
        for reply in replies:
            with suppress(UnavailableError):
                await reply

    def step(self, seconds: float) -> None:
        """Send waiting fixes, wait up to some seconds for the regions' replies, and fire the timers that are due.

        It raises whatever has stopped a home for good.
        """
        self._dispatcher.dispatch()
        self.client.caller.step(min(seconds, self.timers.seconds_until_next))
        self.timers.fire()
        for poll_loop in self._poll_loops:
            if poll_loop.done():
                poll_loop.result()  # raises what ended it

    async def store(self, decoded: Decoded) -> Receipt:
        """Have the regions store a sender's decoded records as fixes, and say what became of them."""
        receipt = await self._dispatcher.store(decoded)
        self.rejected.update(receipt.rejected)
        return receipt

    async def acquire_lease(self, name: str, seconds: float) -> bool:
        """Ask to be the one gateway that serves a feed or a recipient for some seconds, and say if that was granted.

        Asking for 0 seconds gives the lease up. One home decides, which is chosen by the name as for a mover.
        """
        return await self.link_for(name).request(AcquireLease(name, seconds), _LEASE_REQUEST_SECONDS)

    async def erase(self, track: str) -> int | None:
        """Erase a mover. Returns how many events it had, or None if there was no trace of it."""
        if not is_valid_id(track):
            return None
        link = self.link_for(track)
        return await link.request(EraseMover(track), _SLOW_REQUEST_SECONDS, resend_after=_ERASE_RESEND_SECONDS)

    def link_for(self, name: str) -> HomeLink:
        """Find the link to the home (part of a region) that stores a mover or a lease, by a hash of its name."""
        home = homes_of([name], len(self.links))[0]
        return self.links[home]

    async def flush(self, timeout: float) -> None:
        """Have the fixes that are now held for reordering classified at once, and wait until they are summed.

        Fixes that come later are held as usual.
        """
        # What each home has yet to sum. The marks are kept here and not there, so that a home may restart meanwhile.
        marks: dict[int, FlushMarks] = {}

        async def is_flushed(home: int) -> bool:
            link = self.links[home]
            if home not in marks:
                reply = link.request(BeginFlush())
                self._dispatcher.hold_until(home, reply)
                marks[home] = await reply
            if marks[home].names:
                marks[home] = await link.request(ReleaseFixes(marks[home]))
            return not marks[home].names

        await self._wait_for_homes(is_flushed, timeout)

    async def settle(self, timeout: float) -> None:
        """Wait until classification has caught up: every stored fix is summed, except those held for reordering."""
        await self._wait_for_homes(lambda home: self.links[home].request(IsSettled()), timeout)

    def _make_links(self) -> list[HomeLink]:
        """Make the gateway's link to each home (a region's store of movers), with the setup needed to run it."""
        state = self.state
        settings = self.settings
        solved = self.classifier.solved

        roomy_share = math.ceil(_SPARE_FACTOR * settings.max_targets / state.homes) + _SPARE_MOVERS
        max_movers = min(settings.max_targets, roomy_share)
        spec = ClassifierSpec.of(solved, self.classifier.rules)
        potential_offset = digests_of(solved)["gauge"]

        def on_event() -> None:
            self.on_event()  # looked up at each event, as the gateway's owner sets it later

        links = []
        for home, journal_name in enumerate(state.journals):
            setup = HomeSetup(
                journal_name,
                state.location,
                home,
                state.claim_id,
                spec,
                settings.routes,
                settings.known,
                settings.spans,
                state.maps,
                potential_offset,
                self._is_detached,
                state.homes,
            )
            region = home % solved.layout.regions
            links.append(HomeLink(self.client.caller, self.timers, region, setup, max_movers, on_event))
        return links

    async def _wait_for_homes(self, is_done: Callable[[int], Awaitable[bool]], timeout: float) -> None:
        """Wait until every home (a region's store of movers) has classified its fixes, checking them side by side.

        Raises UnavailableError after the timeout.
        """
        waits = [Future[None]() for _ in self.links]

        def give_up() -> None:
            troubles = [link.trouble for link in self.links if link.trouble]
            cause = troubles[0] if troubles else self.client.caller.describe_silence()
            for wait in waits:
                wait.reject(UnavailableError(f"fixes are still not summed after {timeout:g} s: {cause}"))

        self.timers.call_later(timeout, give_up)
        for home, wait in enumerate(waits):
            spawn(self._check_until_done(home, is_done, wait), wait)
        for wait in waits:
            await wait

    async def _check_until_done(self, home: int, is_done: Callable[[int], Awaitable[bool]], wait: Future[None]) -> None:
        """Ask one home (a store of movers) whether it has classified its fixes, until it has or the wait is given up.

        The pauses between the checks grow.
        """
        pause = _BASE_PAUSE_SECONDS
        while not wait.done():
            try:
                if await is_done(home):
                    return
                pause = min(2 * pause, _MAX_PAUSE_SECONDS)
                await self.timers.sleep(pause)
            except UnavailableError:
                await self.timers.sleep(_RETRY_SECONDS)

    async def _keep_polling(self, home: int) -> None:
        """Keep fetching new trips and alerts from one home (a store of movers), until the gateway leaves.

        The user is told when the home fails or comes back.
        """
        link = self.links[home]
        failing_since = None
        while not self._is_leaving:
            try:
                await link.poll_events(self._dispatcher.is_stalled())
            except UnavailableError as error:
                if failing_since is None:
                    failing_since = self.timers.now()
                if not link.trouble and self.timers.now() - failing_since >= _TROUBLE_SECONDS:
                    link.trouble = str(error)
                    log.warning(f"home {home} is out of service, and its fixes are refused: {error}")
                await self.timers.sleep(_RETRY_SECONDS)
                continue

            if link.trouble:
                log.info(f"Home {home} is back in service")
            link.trouble = None
            failing_since = None
