"""Running one region's part of a solve as messages arrive, in a way that survives lost messages and restarts.

A program (see `rounds`) is a function of its shard and of the shares that it is given. Every region keeps the shares
that it has sent, and a region that has waited too long for one asks for it again.

The same rule covers a restart. The new region runs its program from the top, on shares that its neighbours send again,
and they ignore what it repeats. They keep their factorisations and their progress, and wait until it has caught up.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from ray_hodge.region.codec import decode, encode
from ray_hodge.region.messages import BasisPart, Call, HodgeParts, JobDone, Outbox, Refusal, Reply, ResendShares, Share
from ray_hodge.region.solver.rounds import PAUSE, Program

KEPT_BYTES = 256 * 2**20  # of sent shares. If older ones are missed, the client starts the job afresh
_RESEND_SECONDS = 0.5  # of waiting, before a region asks for a share again

JobProgram = Program[BasisPart] | Program[HodgeParts]


class Runner:
    """Runs one region's part of a joint solve, as far as the messages that have come from its neighbours allow.

    Neighbours' shares may arrive before the client's call does, so a runner can exist without a program.
    """

    def __init__(self, job: str, now: float) -> None:
        self.done: JobDone | None = None  # the reply, once the program has ended
        self.is_paused = False  # whether the program has yielded PAUSE, and waits for `resume`
        self.last_active = now  # when the client last called, or the program last advanced

        self._job = job
        self._caller: tuple[int, int] | None = None  # a client, and the number of its call
        self._program: JobProgram | None = None  # only while it is running
        self._depth = 0  # the longest chain of messages that has led to the program's present state

        # Shares from neighbours. Each link numbers them from 0, so the count of those used is the next one's number.
        self._expected: Sequence[int] = ()  # the neighbours that the present round waits for
        self._waiting_since = now
        self._used: Counter[int] = Counter()
        self._inbox: dict[tuple[int, int], Share] = {}  # by neighbour and number

        # Shares to neighbours. For each, those numbered from `_first_kept` up to `_sent` are in `_kept`.
        self._sent: Counter[int] = Counter()
        self._first_kept: dict[int, int] = defaultdict(int)
        self._kept: dict[tuple[int, int], Share] = {}  # by neighbour and number
        self._kept_bytes = 0

    @property
    def rounds(self) -> int:
        """How many messages from neighbours this region's solver has used, which shows that the solve is advancing."""
        return self._used.total()

    def start(self, client: int, call: Call, program: JobProgram, now: float) -> Outbox:
        """Start this region's part of a solve for a client. A repeated call only gets the reply again, if any."""
        self.last_active = now
        if self._caller:
            return self._reply(self.done) if self.done else []

        self._caller = (client, call.number)
        self._program = program
        self._waiting_since = now
        return self._run_to_next_round(None) + self._advance(now)

    def receive(self, sender: int, share: Share, now: float) -> Outbox:
        """Take in a neighbour's solver values, unless they were used already, and carry the solve on if it can."""
        if share.number >= self._used[sender]:
            self._inbox[sender, share.number] = share
        return self._advance(now)

    def resume(self, now: float) -> Outbox:
        """Go on with a solve that has paused before long work, so that its messages could be sent first."""
        self.is_paused = False
        return self._advance(now)

    def resend(self, neighbour: int, first: int) -> Outbox:
        """Resend a neighbour the solver values it missed, from number `first` on, or tell the client they are gone."""
        if first < self._first_kept[neighbour]:
            return self._reply(Refusal("a restarted region needs older shares than its neighbours keep"))
        return [(neighbour, self._kept[neighbour, number]) for number in range(first, self._sent[neighbour])]

    def ask_to_resend(self, neighbours: Iterable[int]) -> Outbox:
        """Ask some neighbours to send again all their solver values (shares) that this region has not used yet."""
        return [(neighbour, ResendShares(self._job, self._used[neighbour])) for neighbour in neighbours]

    def tick(self, now: float) -> Outbox:
        """Ask the neighbours again for the values that the solve is waiting for, if it has waited too long."""
        if not self._program or now - self._waiting_since < _RESEND_SECONDS:
            return []
        self._waiting_since = now
        return self.ask_to_resend(self._awaited_neighbours())

    def _awaited_neighbours(self) -> list[int]:
        """List the neighbouring regions whose values for the present round of the solve have not arrived."""
        return [neighbour for neighbour in self._expected if (neighbour, self._used[neighbour]) not in self._inbox]

    def _reply(self, body: JobDone | Refusal) -> Outbox:
        assert self._caller
        client, call = self._caller
        return [(client, Reply(call, body))]

    def _advance(self, now: float) -> Outbox:
        """Run this region's solve round after round, until it ends, pauses, or must wait for a neighbour."""
        outbox: Outbox = []
        while self._program and not self.is_paused and not self._awaited_neighbours():
            received = {}
            for neighbour in self._expected:
                share = self._inbox.pop((neighbour, self._used[neighbour]))
                self._used[neighbour] += 1
                self._depth = max(self._depth, share.depth)
                received[neighbour] = decode(share.values)

            self.last_active = now
            self._waiting_since = now
            outbox += self._run_to_next_round(received)
        return outbox

    def _run_to_next_round(self, received: dict[int, Any] | None) -> Outbox:
        """Run one round of a solve on the neighbours' values, or start it with None, and return what it sends."""
        assert self._program
        try:
            next_round = next(self._program) if received is None else self._program.send(received)
        except StopIteration as end:
            self._program = None
            self.done = JobDone(end.value, self._depth, self._sent.total())
            return self._reply(self.done)

        self._expected = next_round.expect
        self.is_paused = next_round is PAUSE
        return [(neighbour, self._new_share(neighbour, values)) for neighbour, values in next_round.send.items()]

    def _new_share(self, neighbour: int, values: Any) -> Share:
        """Make the next numbered message of solver values for a neighbour, and keep it in case it must be resent."""
        share = Share(self._job, self._sent[neighbour], self._depth + 1, encode(values))
        self._sent[neighbour] += 1
        self._kept[neighbour, share.number] = share
        self._kept_bytes += len(share.values)

        # Over the limit, drop the oldest shares for this neighbour, but never the new one.
        while self._kept_bytes > KEPT_BYTES and self._first_kept[neighbour] < share.number:
            oldest = self._kept.pop((neighbour, self._first_kept[neighbour]))
            self._kept_bytes -= len(oldest.values)
            self._first_kept[neighbour] += 1
        return share
