"""One incarnation of a region, in either engine: bytes in, one commit for each home, and only then bytes out."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable

from ray_hodge.region.codec import decode, encode
from ray_hodge.region.homes.homes import Homes
from ray_hodge.region.messages import Envelope, Message, Outbox
from ray_hodge.region.region import Region

TICK_SECONDS = 0.25


class Host:
    """Decodes envelopes for a region, drops those of earlier incarnations, and encodes what it sends."""

    def __init__(
        self, number: int, incarnation: int, process: tuple[str, int], homes: Homes, send: Callable[[int, bytes], None]
    ) -> None:
        self.number, self.incarnation, self.homes, self._send = number, incarnation, homes, send
        self._region = Region(number, incarnation, process, homes)
        self._incarnations: dict[int, int] = {}  # the latest that is known, of each other region

    def step(self, deliveries: Iterable[bytes], now: float) -> None:
        """Handle all that has come, and a tick."""
        inbox = [
            (envelope.sender, message)
            for envelope in map(decode, deliveries)
            if self._is_current(envelope)
            for message in envelope.messages
        ]
        outbox = self._handled(inbox, now)
        self._post(outbox + self.homes.commit(now))
        while self._region.is_paused:
            self._post(self._region.go_on(now))

    def _is_current(self, envelope: Envelope) -> bool:
        if envelope.sender < 0:
            return True
        self._incarnations[envelope.sender] = max(envelope.incarnation, self._incarnations.get(envelope.sender, 0))
        return envelope.incarnation == self._incarnations[envelope.sender]

    def _handled(self, inbox: list[tuple[int, Message]], now: float) -> Outbox:
        outbox: Outbox = []
        waiting = deque(inbox)
        while waiting:
            for receiver, message in self._region.handle(*waiting.popleft(), now):
                (waiting if receiver == self.number else outbox).append((receiver, message))
        return outbox + self._region.tick(now)

    def _post(self, outbox: Outbox) -> None:
        bound = defaultdict(list)
        for receiver, message in outbox:
            bound[receiver].append(message)
        for receiver, messages in bound.items():
            self._send(receiver, encode(Envelope(self.number, self.incarnation, messages)))
