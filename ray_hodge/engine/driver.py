"""One incarnation of a region, in any engine: bytes in, a commit for each home, and only then its replies out."""

from collections import defaultdict
from collections.abc import Callable, Iterable

from ray_hodge.engine.recovery_store import RecoveryStore, homes_key, load_key
from ray_hodge.region.codec import decode, encode
from ray_hodge.region.homes.settings import Setup
from ray_hodge.region.messages import Envelope, Message, Outbox, Walk, client_of
from ray_hodge.region.region import Region


class RegionDriver:
    """Does a region's I/O, with envelopes and with the shelf. It drops what earlier incarnations send."""

    def __init__(self, region: Region, recovery_store: RecoveryStore, send: Callable[[int, bytes], None]) -> None:
        self.number, self.incarnation, self.homes = region.number, region.incarnation, region.homes
        self._region, self._recovery_store, self._send = region, recovery_store, send
        self.is_walking = False  # in its last step
        self.is_live = False  # whether any of those walkers were a home's
        self._is_replaced = False
        self._incarnations: dict[int, int] = {}  # the latest that is known, of each other region
        self._stored_homes: dict[str, Setup] | None = None  # the homes that the shelf lists, once it has been read

    @property
    def is_idle(self) -> bool:
        return self._region.is_idle

    def step(self, deliveries: Iterable[bytes], now: float) -> None:
        """Handle all that has come, and a tick."""
        outbox = self._restored(now)
        if self._is_replaced:
            return
        envelopes = filter(self._is_current, map(decode, deliveries))
        inbox = [(envelope.sender, message) for envelope in envelopes for message in envelope.messages]
        jobs = [job for _, message in inbox if isinstance(message, Walk) for job in message.jobs]
        self.is_walking = bool(jobs)
        self.is_live = any(client_of(*job) is None for job in jobs)
        outbox += self._region.handle_all(inbox, now)
        self._post(outbox, now)  # first, so that nobody waits for the work that the tick begins
        while not self._is_replaced and (self._post(self._region.tick(now), now) or self._region.is_paused):
            while self._region.is_paused:
                self._post(self._region.go_on(now), now)

    def _restored(self, now: float) -> Outbox:
        load = None if self._region.load_state else self._recovery_store.get(load_key(self.number))
        if self._stored_homes is None:
            _, self._stored_homes = self._read_home_list()
            self.homes.resume(self._stored_homes, now)
            if self._stored_homes or load:
                self._write_home_list()  # under this incarnation's number, so that an old copy can tell
        return self._region.load(decode(load), now) if load else []

    def _read_home_list(self) -> tuple[int, dict[str, Setup]]:
        """The incarnation that last listed this region's homes on the shelf, and that list."""
        listed = self._recovery_store.get(homes_key(self.number))
        incarnation, homes = decode(listed) if listed else (0, {})
        return incarnation, homes

    def _write_home_list(self) -> None:
        """List the homes on the shelf, unless a later incarnation has.

        Then this is an old copy, and it falls silent. Were it to store fixes in a home that the new one does not know
        of, they would wait there for the next gateway.
        """
        self._stored_homes = self.homes.detached
        last_incarnation, _ = self._read_home_list()
        if last_incarnation <= self.incarnation:
            self._recovery_store.put(homes_key(self.number), encode([self.incarnation, self._stored_homes]))
        else:
            self._is_replaced = True
            self.homes.close()

    def _is_current(self, envelope: Envelope) -> bool:
        if envelope.sender < 0:
            return True
        self._incarnations[envelope.sender] = max(envelope.incarnation, self._incarnations.get(envelope.sender, 0))
        return envelope.incarnation == self._incarnations[envelope.sender]

    def _post(self, outbox: Outbox, now: float) -> bool:
        """Handle the region's messages to itself, commit, and send the rest. Says whether a wave may have ended."""
        bound: dict[int, list[Message]] = defaultdict(list)
        has_handled_own = False
        while outbox:
            for receiver, message in outbox:
                bound[receiver].append(message)
            own = bound.pop(self.number, [])
            has_handled_own |= bool(own)
            outbox = self._region.handle_all([(self.number, message) for message in own], now)
        if self.homes.detached is not self._stored_homes:
            self._write_home_list()
        if self._is_replaced:
            return False
        for receiver, message in self.homes.commit(now):
            bound[receiver].append(message)
        for receiver, messages in bound.items():
            self._send(receiver, encode(Envelope(self.number, self.incarnation, messages)))
        return has_handled_own
