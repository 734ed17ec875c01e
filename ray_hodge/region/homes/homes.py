"""The homes in one region. Each opens at its first visit, from its journal. Its replies wait for its commit."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from ray_hodge.base.errors import UnavailableError
from ray_hodge.region.homes.home import Home
from ray_hodge.region.homes.journal import Journal
from ray_hodge.region.homes.visits import Setup, Visit
from ray_hodge.region.messages import Answer, Outbox, Refusal, Reply

_DESERTED_SECONDS = 300  # with no gateway, after which a home is closed


@dataclass
class _Opened:
    claim_id: str
    home: Home
    replies: Outbox = field(default_factory=list)


class Homes:
    """Passes visits to homes, and holds their replies back until their journals have committed."""

    def __init__(self, open_journal: Callable[[Setup], Journal]) -> None:
        self._open_journal = open_journal
        self._opened: dict[str, _Opened] = {}
        self._ready: Outbox = []

    def visit(self, gateway: int, call: int, visit: Visit, now: float) -> None:
        setup = visit.setup
        with self._closed_on_failure(setup.path, [(gateway, call)]):
            opened = self._opened.get(setup.path)
            if not opened or opened.claim_id != setup.claim_id:  # the folder may have been restored between two claims
                opened = self._open(setup, now)
            opened.home.journal.check_epoch()
            opened.replies += opened.home.visit(gateway, call, visit, now)

    def answer(self, wave: str, answer: Answer) -> None:
        for opened in self._opened.values():
            opened.replies += opened.home.answer(wave, answer)

    def commit(self, now: float) -> Outbox:
        """Store what the homes have done. Returns the replies that may now leave."""
        for path, opened in list(self._opened.items()):
            self._commit(path)
            if now - opened.home.visited > _DESERTED_SECONDS:
                self._close(path)
        ready, self._ready = self._ready, []
        return ready

    def close(self) -> None:
        """Close every home. What was not committed is lost, with its replies."""
        for path in list(self._opened):
            self._close(path)

    def _open(self, setup: Setup, now: float) -> _Opened:
        if setup.path in self._opened:
            self._commit(setup.path)
            self._close(setup.path)
        journal = self._open_journal(setup)
        try:
            opened = self._opened[setup.path] = _Opened(setup.claim_id, Home(setup, journal, now))
        except BaseException:
            journal.close()
            raise
        return opened

    def _commit(self, path: str) -> None:
        with self._closed_on_failure(path, []):
            (opened := self._opened[path]).home.journal.commit()
            self._ready += opened.replies
            opened.replies = []

    def _close(self, path: str) -> Outbox:
        if not (opened := self._opened.pop(path, None)):
            return []
        opened.home.journal.close()
        return opened.replies

    @contextmanager
    def _closed_on_failure(self, path: str, calls: list[tuple[int, int | str]]) -> Iterator[None]:
        """Close a home whose write fails, and refuse its calls. Its memory is ahead of its disk, so it must reopen."""
        try:
            yield
        except UnavailableError as error:
            calls += [(gateway, reply.number) for gateway, reply in self._close(path) if isinstance(reply, Reply)]
            self._ready += [(gateway, Reply(call, Refusal(str(error)))) for gateway, call in calls]
