"""The gateway: it carries fixes to their homes, and keeps waves moving. It holds nothing that matters.

It has no thread and no socket of its own. Whoever calls `step` drives it: a thread, or the simulation.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ray_hodge.base.errors import UnavailableError
from ray_hodge.base.notes import log
from ray_hodge.client.client import Client
from ray_hodge.formats.feeds.decoded import Decoded
from ray_hodge.journal.folder import StateFolder
from ray_hodge.live.dispatcher import Dispatcher
from ray_hodge.live.futures import Future, spawn
from ray_hodge.live.intake import Intake
from ray_hodge.live.links import Link, Timers
from ray_hodge.live.receipt import Receipt
from ray_hodge.region.homes.visits import BeginFlush, Newest, Release, Setup, Take
from ray_hodge.region.homes.wave import Waves
from ray_hodge.trips.alerts import RouteWatch
from ray_hodge.trips.classifier import Classifier
from ray_hodge.trips.locating import Locator

_HELD_SECONDS, _IDLE_SECONDS = 0.1, 0.5  # between visits to a home that has held fixes, and to one that has none
_RETRY_SECONDS = 0.25
_FIRST_POLL_SECONDS = 0.002  # of a flush. It doubles, up to _HELD_SECONDS
_TROUBLE_SECONDS = 2  # of failed waves, before the user is told


@dataclass(frozen=True)
class Settings:
    """The user's limits on live work, with their defaults."""

    reorder: float = 3.0
    expire: float = 86_400.0
    max_targets: int = 200_000
    max_error: float = math.inf


class Gateway:
    """One client of a state folder's homes, with a pump for each that runs its waves."""

    def __init__(
        self,
        client: Client,
        classifier: Classifier,
        locator: Locator,
        folder: StateFolder,
        settings: Settings,
        watch: RouteWatch,
    ) -> None:
        self.client, self.classifier, self.folder, self.watch = client, classifier, folder, watch
        self.timers = Timers(client.port.now)
        self.rejected: Counter[str] = Counter()  # since this gateway started
        self.on_event: Callable[[], object] = lambda: None
        layout = classifier.solved.layout
        intake = Intake(layout, locator, settings.max_error)
        # Homes fill unevenly, so each has some room to spare.
        most = min(settings.max_targets, math.ceil(1.1 * settings.max_targets / folder.homes) + 10)
        sizes = most, intake.place_width, classifier.segmenter.drawn_width, classifier.solved.count
        self.links = [
            Link(
                client.caller,
                self.timers,
                home % layout.regions,
                Setup(str(path), folder.claim_id, settings.reorder, settings.expire, *sizes),
                lambda: self.on_event(),
            )
            for home, path in enumerate(folder.journals)
        ]
        self._dispatcher = Dispatcher(intake, self.links, self._stir, self.timers.now)
        self._naps: list[Future[None]] = [Future() for _ in self.links]
        self._settling: list[list[Future[None]]] = [[] for _ in self.links]  # wait for each pump to fall idle
        self._pumps: list[Future[None]] = []

    async def open(self) -> None:
        """Open every home, once the regions are up. Raises UnavailableError if one cannot be opened."""
        for visit in [link.visit(None, seconds=120) for link in self.links]:
            await visit
        self._pumps = [spawn(self._pump(home)) for home in range(len(self.links))]

    def step(self, seconds: float) -> None:
        """Wait for news, for this long at most, and do what is due. Raises whatever has stopped a wave for good."""
        self._dispatcher.dispatch()
        self.client.caller.step(min(seconds, self.timers.seconds_free))
        self.timers.fire()
        for pump in self._pumps:
            if pump.done():
                pump.result()

    async def store(self, decoded: Decoded) -> Receipt:
        receipt = await self._dispatcher.store(decoded)
        self.rejected.update(receipt.rejected)
        return receipt

    async def flush(self, seconds: float) -> None:
        """Let the fixes that are held now go on, and wait until they are summed. Later ones are held as usual."""
        waits = [Future[None]() for _ in self.links]
        for home, wait in enumerate(waits):
            spawn(self._flush(home, wait), wait)
        await self._all_within(seconds, waits)

    async def settle(self, seconds: float) -> None:
        """Wait until every fix that is not held is summed."""
        waits = [Future[None]() for _ in self.links]
        for home, wait in enumerate(waits):
            self._settling[home].append(wait)
            self._stir(home)
        await self._all_within(seconds, waits)

    async def _all_within(self, seconds: float, waits: list[Future[None]]) -> None:
        def give_up() -> None:
            causes = [link.trouble for link in self.links if link.trouble] or [self.client.caller.silence()]
            for wait in waits:
                wait.reject(UnavailableError(f"fixes are still not summed after {seconds:g} s: {causes[0]}"))

        self.timers.after(seconds, give_up)
        for wait in waits:
            await wait

    async def _flush(self, home: int, flushed: Future[None]) -> None:
        """Flush one home, until that is done or given up. The mark is kept here, so the home may restart."""
        link, pause = self.links[home], _FIRST_POLL_SECONDS
        left: Newest | None = None
        while (left is None or left.names) and not flushed.done():
            try:
                if left is None:
                    self._dispatcher.hold_until(home, visit := link.visit(BeginFlush()))
                    left = await visit
                elif (left := await link.visit(Release(left))).names:
                    self._stir(home)
                    await self.timers.sleep(pause := min(2 * pause, _HELD_SECONDS))
            except UnavailableError:
                await self.timers.sleep(_RETRY_SECONDS)

    def _stir(self, home: int) -> None:
        self._naps[home].resolve(None)

    async def _pump(self, home: int) -> None:
        link, failing_since = self.links[home], None
        waves = Waves(self.client, self.classifier, self.watch, link)
        while True:
            nap = self._naps[home] = Future()
            settling = self._settling[home] = [each for each in self._settling[home] if not each.done()]
            waiting = list(settling)
            try:
                moved, failing_since = await waves.run_one(Take(self._dispatcher.is_stalled())), None
            except UnavailableError as error:
                failing_since = self.timers.now() if failing_since is None else failing_since
                if not link.trouble and self.timers.now() - failing_since >= _TROUBLE_SECONDS:
                    link.trouble = str(error)
                    log.warning(f"home {home} is out of service, and its fixes are refused: {error}")
                await self.timers.sleep(_RETRY_SECONDS)
                continue
            if link.trouble:
                link.trouble = None
                log.info(f"Home {home} is back in service")
            if not moved:
                for future in waiting:
                    future.resolve(None)
                self.timers.after(_HELD_SECONDS if link.status.pending else _IDLE_SECONDS, partial(nap.resolve, None))
                await nap
