"""All regions in this process, under a seeded scheduler. Messages are encoded just as they are on Ray."""

import random
from collections.abc import Callable

from ray_hodge.errors import EngineError
from ray_hodge.region.messages import CLIENT, Message, decode, encode
from ray_hodge.region.region import Region

Observer = Callable[[int, int, Message], None]  # sender, receiver, message


class LocalEngine:
    """Delivers waiting messages in random order, and each a second time with the chance `repeat`."""

    def __init__(self, regions: int, seed: int = 0, repeat: float = 0.0, observer: Observer | None = None) -> None:
        self.regions = [Region(number) for number in range(regions)]
        self._dice = random.Random(seed)
        self._repeat = repeat
        self._observer = observer
        self._waiting: list[tuple[int, bytes]] = []

    def send(self, region: int, message: Message) -> None:
        self._post(CLIENT, region, message)

    def receive(self) -> list[Message]:
        while self._waiting:
            receiver, data = self._waiting.pop(self._dice.randrange(len(self._waiting)))
            if receiver == CLIENT:
                return [decode(data)]
            for to, message in self.regions[receiver].handle(decode(data)):
                self._post(receiver, to, message)
        raise EngineError("the regions fell silent before they had answered")

    def close(self) -> None:
        self.regions, self._waiting = [], []

    def _post(self, sender: int, receiver: int, message: Message) -> None:
        if self._observer:
            self._observer(sender, receiver, message)
        self._waiting += [(receiver, encode(message))] * (2 if self._dice.random() < self._repeat else 1)
