"""The homes in one region. Each opens at its first visit, from its journal."""

from collections.abc import Callable

from ray_hodge.region.messages import Answer, Outbox
from ray_hodge.region.targets.home import Home
from ray_hodge.region.targets.journal import Journal
from ray_hodge.region.targets.visits import Setup, Visit

_DESERTED_SECONDS = 300  # with no gateway, after which a home is closed


class Homes:
    def __init__(self, open_journal: Callable[[Setup], Journal]) -> None:
        self._open_journal = open_journal
        self._journals: dict[str, Journal] = {}
        self._homes: dict[str, Home] = {}

    @property
    def is_writing(self) -> bool:
        return any(journal.is_writing for journal in self._journals.values())

    def visit(self, gateway: int, call: int, visit: Visit, now: float) -> Outbox:
        if (path := visit.setup.path) not in self._homes:
            self._journals[path] = self._open_journal(visit.setup)
            self._homes[path] = Home(visit.setup, self._journals[path], now)
        self._journals[path].check_epoch()
        return self._homes[path].visit(gateway, call, visit, now)

    def answer(self, wave: str, answer: Answer) -> Outbox:
        return [sent for home in self._homes.values() for sent in home.answer(wave, answer)]

    def tick(self, now: float) -> None:
        for path in [path for path, home in self._homes.items() if now - home.visited > _DESERTED_SECONDS]:
            del self._homes[path]
            self._journals.pop(path).close()

    def commit(self) -> None:
        for journal in self._journals.values():
            journal.commit()

    def close(self) -> None:
        """After a failed write, what they remember is ahead of the disk. So they start again from the disk."""
        while self._journals:
            self._journals.popitem()[1].close()
        self._homes.clear()
