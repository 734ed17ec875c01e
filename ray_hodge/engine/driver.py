"""Does the I/O for a running region in any engine: it decodes messages, commits live state, and sends the replies.

An *incarnation* is one start of a region. A region that dies is started again, and each start takes a higher number.
The earlier copy is not always dead: it may only have been frozen or cut off, and it can wake and carry on, unaware that
it was replaced. Three guards make such a copy harmless:

- Every envelope carries its sender's incarnation. A region that has heard incarnation 2 of a peer drops whatever comes
  from its incarnations 0 and 1.
- The region's list of homes in the recovery store carries its writer's incarnation. A copy that finds a later number
  there falls silent.
- A home's journal lets only its latest opener write. See `journal/tables.py`.

A home's replies are sent only after its commit, so that nobody hears of a fix or a trip that a crash could take back.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable

from ray_hodge.engine.recovery_store import RecoveryStore, homes_key, load_key
from ray_hodge.region.codec import decode, encode
from ray_hodge.region.homes.settings import HomeSetup
from ray_hodge.region.messages import Envelope, Message, Outbox, Walk, client_of
from ray_hodge.region.region import Region


class RegionDriver:
    """Does the I/O of one run of a region: its messages, its live movers' commits, and its data for a restart."""

    def __init__(self, region: Region, recovery_store: RecoveryStore, send: Callable[[int, bytes], None]) -> None:
        self.number = region.number
        self.incarnation = region.incarnation
        self.homes = region.homes
        self._region = region
        self._recovery_store = recovery_store
        self._send = send

        # Whether the last step was given any walkers, and whether any of them were a home's.
        self.had_walkers = False
        self.had_live_walkers = False

        # Set for good once the recovery store shows a later incarnation. From then on, nothing is committed or sent.
        self._is_replaced = False

        # The latest incarnation that has been heard of each other region.
        self._peer_incarnations: dict[int, int] = {}

        # The detached homes as the recovery store lists them, or None until it has been read. `homes.detached` is
        # replaced whenever it changes, so it needs storing exactly when it is another object than this.
        self._stored_homes: dict[str, HomeSetup] | None = None

    @property
    def is_idle(self) -> bool:
        return self._region.is_idle

    def step(self, deliveries: Iterable[bytes], now: float) -> None:
        """Have the region handle some encoded messages and then its timed work, and send the messages that result."""
        outbox = self._restore(now)
        if self._is_replaced:
            return

        envelopes = filter(self._is_current, map(decode, deliveries))
        inbox = [(envelope.sender, message) for envelope in envelopes for message in envelope.messages]
        self._note_walkers(inbox)
        outbox += self._region.handle_all(inbox, now)
        self._commit_and_send(outbox, now)  # first, so that nobody waits for the work that the tick begins
        self._tick(now)

    def _note_walkers(self, inbox: list[tuple[int, Message]]) -> None:
        jobs = [job for _, message in inbox if isinstance(message, Walk) for job in message.jobs]
        self.had_walkers = bool(jobs)
        self.had_live_walkers = any(client_of(*job) is None for job in jobs)

    def _tick(self, now: float) -> None:
        """Let the region do the work that is due, again and again while that may have made more work due."""
        while not self._is_replaced:
            may_have_ended_wave = self._commit_and_send(self._region.tick(now), now)
            if not may_have_ended_wave and not self._region.is_paused:
                return
            while self._region.is_paused:
                self._commit_and_send(self._region.resume(now), now)

    def _restore(self, now: float) -> Outbox:
        """Restore what a newly started region lacks: its shard of the mesh, and its homes (stores of live movers)."""
        load_message = None if self._region.load_state else self._recovery_store.get(load_key(self.number))

        if self._stored_homes is None:
            _, self._stored_homes = self._read_home_list()
            self.homes.resume(self._stored_homes, now)
            if self._stored_homes or load_message:
                self._write_home_list()  # under this incarnation's number, so that an old copy can tell

        if not load_message:
            return []
        return self._region.load(decode(load_message), now)

    def _read_home_list(self) -> tuple[int, dict[str, HomeSetup]]:
        """Read the saved list of this region's homes (stores of live movers), and which run of the region wrote it."""
        stored = self._recovery_store.get(homes_key(self.number))
        if not stored:
            return 0, {}
        incarnation, homes = decode(stored)
        return incarnation, homes

    def _write_home_list(self) -> None:
        """Save the list of the region's lasting stores of live movers (detached homes), for a restart to reopen.

        Nothing is saved if a later incarnation of the region has saved its own list. In that case this is an old copy,
        and it falls silent. Were it to store fixes in a home that the new copy does not know of, they would wait there
        for the next gateway.
        """
        self._stored_homes = self.homes.detached
        last_incarnation, _ = self._read_home_list()
        if last_incarnation <= self.incarnation:
            self._recovery_store.put(homes_key(self.number), encode([self.incarnation, self._stored_homes]))
        else:
            self._is_replaced = True
            self.homes.close()

    def _is_current(self, envelope: Envelope) -> bool:
        """Say whether to accept some messages: they must be from a client, or from a region's latest known run.

        This also notes that run's number, its incarnation, so that a copy which has been replaced is ignored.
        """
        if envelope.sender < 0:
            return True
        latest = max(envelope.incarnation, self._peer_incarnations.get(envelope.sender, 0))
        self._peer_incarnations[envelope.sender] = latest
        return envelope.incarnation == latest

    def _commit_and_send(self, outbox: Outbox, now: float) -> bool:
        """Handle the region's messages to itself, commit its live movers' state, and only then send the others.

        Returns whether the region handled any message from itself, in which case a wave may have ended.
        """
        by_receiver: dict[int, list[Message]] = defaultdict(list)
        has_messaged_itself = False
        while outbox:
            for receiver, message in outbox:
                by_receiver[receiver].append(message)
            to_itself = by_receiver.pop(self.number, [])
            if to_itself:
                has_messaged_itself = True
            outbox = self._region.handle_all([(self.number, message) for message in to_itself], now)

        if self.homes.detached is not self._stored_homes:
            self._write_home_list()
        if self._is_replaced:
            return False

        for receiver, message in self.homes.commit(now):
            by_receiver[receiver].append(message)
        for receiver, messages in by_receiver.items():
            self._send(receiver, encode(Envelope(self.number, self.incarnation, messages)))
        return has_messaged_itself
