"""Dealing blocks of tracks out to the regions, and seeing each through to its reply."""

from collections import deque
from collections.abc import Iterator
from typing import Any

from ray_hodge.base.arrays import BLOCK
from ray_hodge.client.client import Client
from ray_hodge.region.classifier_specs import ClassifierSpec
from ray_hodge.region.messages import Call, ClassifyBlock, NotFound
from ray_hodge.trips.classifying.blocks import Classified
from ray_hodge.trips.fixes.tracks import Tracks

# Each block sends walkers to nearly every region. So blocks do not get smaller as regions get more, or the messages
# would grow as the square.
SMALLEST_BLOCK = 10_000  # fixes
_LEAST_BLOCKS = 4  # if there are fixes enough
_MOST_BLOCKS_OUT = 32  # of one client, which bounds every queue. The more are out, the more of their walkers merge
_TURN_STRIDE = 7  # regions, from one client's first to the next one's. A part has about so many blocks
_ASKING_SECONDS = 4.0


def classified_blocks(client: Client, spec: ClassifierSpec, tracks: Tracks, turn: int) -> Iterator[Classified]:
    """What became of each block, in order. Clients that work side by side differ in their `turn`."""
    region_count = len(client.caller.health)
    size = min(max(len(tracks.times) // _LEAST_BLOCKS + 1, SMALLEST_BLOCK), BLOCK)
    if spec.rules.mu is not None:  # a threshold compares each trip with all before it
        size = len(tracks.times) + 1

    client.caller.until_started()
    out: deque[_SentBlock] = deque()
    for number, block in enumerate(tracks.in_blocks(size), turn * _TURN_STRIDE):
        if len(out) == min(2 * region_count, _MOST_BLOCKS_OUT):
            yield out.popleft().wait()
        out.append(_SentBlock(client, number % region_count, spec, block))
    while out:
        yield out.popleft().wait()


class _SentBlock:
    """A block that is with a region.

    After a silence, the client asks after it, which costs nothing. The block is sent again only if the region does not
    know it, and its pieces only after a death or a stall.
    """

    def __init__(self, client: Client, region: int, spec: ClassifierSpec, block: Tracks) -> None:
        self._client = client
        self._region = region
        self._spec = spec
        self._block = block
        self._is_sent = False
        self._losses = client.caller.losses  # when its pieces were last sent
        self._found: Classified | None = None
        self._call = client.caller.open(self._send, self._hear, _ASKING_SECONDS)
        client.port.flush()

    def wait(self) -> Classified:
        self._client.caller.until(lambda: self._found is not None)
        assert self._found
        return self._found

    def _send(self, call: int) -> None:
        client = self._client
        caller = client.caller
        key = self._spec.key
        present = [region for region, health in enumerate(caller.health) if health.away_since is None]
        if present and self._region not in present and caller.health[self._region].deaths:
            self._region = present[call % len(present)]
            self._is_sent = False

        if self._is_sent:
            request = ClassifyBlock(key, None, walks_again=self._losses < caller.losses)
        else:
            request = ClassifyBlock(key if client.sent_specs.get(self._region) == key else self._spec, self._block)
        client.port.send(self._region, Call(call, request))
        client.sent_specs[self._region] = key
        self._is_sent = True
        self._losses = caller.losses

    def _hear(self, _: int, body: Any) -> None:
        if isinstance(body, NotFound):
            self._is_sent = False
            self._client.sent_specs[self._region] = ""
            self._client.caller.repeat(self._call)
        else:
            self._found = body
            self._client.forget(self._call, [self._region])
