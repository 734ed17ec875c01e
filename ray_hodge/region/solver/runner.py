"""One region's part in a job, and how it survives lost shares and restarts.

A program is a function of its shard and the shares that it is given. Every region keeps the shares that it has sent.
So one that starts again runs its program from the top, on shares that its neighbours send again, and they ignore what
it repeats. They keep their factorisations and their progress, and wait until it has caught up.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from ray_hodge.region.codec import decode, encode
from ray_hodge.region.messages import BasisPart, Call, HodgeParts, JobDone, Outbox, Refusal, Reply, ResendShares, Share
from ray_hodge.region.solver.rounds import PAUSE, Program

KEPT_BYTES = 256 * 2**20  # of sent shares. If older ones are missed, the client starts the job afresh
PATIENCE = 0.5  # seconds of waiting before a region asks for a share


class Runner:
    """Runs a program as far as the shares that have arrived allow."""

    def __init__(self, job: str, now: float) -> None:
        self.done: JobDone | None = None
        self.is_paused = False
        self.touched = self._waiting_since = now
        self._job, self._depth = job, 0
        self._caller: tuple[int, int] | None = None  # a client, and the number of its call
        self._program: Program[BasisPart] | Program[HodgeParts] | None = None
        self._expected: Sequence[int] = ()
        self._sent: Counter[int] = Counter()
        self._used: Counter[int] = Counter()
        self._inbox: dict[tuple[int, int], Share] = {}
        self._kept: dict[tuple[int, int], Share] = {}
        self._kept_bytes = 0
        self._first_kept: dict[int, int] = defaultdict(int)

    @property
    def rounds(self) -> int:
        return self._used.total()

    def start(self, client: int, call: Call, program: Program[BasisPart] | Program[HodgeParts], now: float) -> Outbox:
        """A repeated call only repeats the reply."""
        self.touched = now
        if self._caller:
            return self._reply(self.done) if self.done else []
        self._caller, self._program, self._waiting_since = (client, call.number), program, now
        return self._resume(None) + self._advance(now)

    def receive(self, sender: int, share: Share, now: float) -> Outbox:
        if share.number >= self._used[sender]:
            self._inbox[sender, share.number] = share
        return self._advance(now)

    def go_on(self, now: float) -> Outbox:
        self.is_paused = False
        return self._advance(now)

    def send_again(self, neighbour: int, first: int) -> Outbox:
        if first < self._first_kept[neighbour]:
            return self._reply(Refusal("a restarted region needs older shares than its neighbours keep"))
        return [(neighbour, self._kept[neighbour, number]) for number in range(first, self._sent[neighbour])]

    def ask(self, neighbours: Iterable[int]) -> Outbox:
        return [(who, ResendShares(self._job, self._used[who])) for who in neighbours]

    def tick(self, now: float) -> Outbox:
        if not self._program or now - self._waiting_since < PATIENCE:
            return []
        self._waiting_since = now
        return self.ask(who for who in self._expected if (who, self._used[who]) not in self._inbox)

    def _reply(self, body: JobDone | Refusal) -> Outbox:
        assert self._caller
        return [(self._caller[0], Reply(self._caller[1], body))]

    def _advance(self, now: float) -> Outbox:
        outbox: Outbox = []
        while (
            self._program
            and not self.is_paused
            and all((who, self._used[who]) in self._inbox for who in self._expected)
        ):
            shares = {who: self._inbox.pop((who, self._used[who])) for who in self._expected}
            self._used.update(self._expected)
            self._depth = max([self._depth, *(share.depth for share in shares.values())])
            self.touched = self._waiting_since = now
            outbox += self._resume({who: decode(share.values) for who, share in shares.items()})
        return outbox

    def _resume(self, received: dict[int, Any] | None) -> Outbox:
        assert self._program
        try:
            talk = next(self._program) if received is None else self._program.send(received)
        except StopIteration as end:
            self._program, self.done = None, JobDone(end.value, self._depth, self._sent.total())
            return self._reply(self.done)
        self._expected, self.is_paused = talk.expect, talk is PAUSE
        return [(to, self._share(to, values)) for to, values in talk.send.items()]

    def _share(self, to: int, values: Any) -> Share:
        share = self._kept[to, self._sent[to]] = Share(self._job, self._sent[to], self._depth + 1, encode(values))
        self._sent[to] += 1
        self._kept_bytes += len(share.values)
        while self._kept_bytes > KEPT_BYTES and self._first_kept[to] < share.number:
            self._kept_bytes -= len(self._kept.pop((to, self._first_kept[to])).values)
            self._first_kept[to] += 1
        return share
