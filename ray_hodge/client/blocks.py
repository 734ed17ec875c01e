"""Dealing blocks of tracks out to the regions to be classified, and waiting for the reply to each."""

from collections import deque
from collections.abc import Iterator
from typing import Any

from ray_hodge.base.arrays import BLOCK
from ray_hodge.client.client import Client
from ray_hodge.region.classifier_specs import ClassifierSpec
from ray_hodge.region.messages import Call, ClassifyBlock, NotFound
from ray_hodge.trips.classifying.blocks import BlockResult
from ray_hodge.trips.fixes.tracks import Tracks

# Each block sends walkers to nearly every region. So blocks do not shrink as regions are added, or the number of
# messages would grow as the square of the number of regions.
SMALLEST_BLOCK = 10_000  # fixes
_MIN_BLOCKS = 4  # if there are fixes enough

# The limits on the blocks that one client has out, which bound every queue. The more are out, the more walkers merge.
_BLOCKS_OUT_PER_REGION = 2
_MAX_BLOCKS_OUT = 32

_TURN_STRIDE = 7  # regions, from one client's first to the next one's. A part of a large batch has about so many blocks
_RETRY_SECONDS = 4.0


def classify_in_blocks(client: Client, spec: ClassifierSpec, tracks: Tracks, turn: int) -> Iterator[BlockResult]:
    """Split tracks into blocks, have the regions classify those, and yield the result of each block in order.

    Clients that work side by side differ in their `turn`, so that they begin with different regions.
    """
    region_count = len(client.caller.health)
    max_out = min(_BLOCKS_OUT_PER_REGION * region_count, _MAX_BLOCKS_OUT)
    block_size = _block_size(spec, len(tracks.times))

    client.caller.until_started()
    sent: deque[_SentBlock] = deque()
    for number, block in enumerate(tracks.in_blocks(block_size), start=turn * _TURN_STRIDE):
        if len(sent) == max_out:
            yield sent.popleft().wait()
        sent.append(_SentBlock(client, number % region_count, spec, block))

    while sent:
        yield sent.popleft().wait()


def _block_size(spec: ClassifierSpec, fix_count: int) -> int:
    """Choose how many fixes go into each block of tracks that is sent to a region."""
    if spec.rules.mu is not None:  # a threshold compares each trip with all before it, so they need one block
        return fix_count + 1
    even_size = fix_count // _MIN_BLOCKS + 1
    return min(max(even_size, SMALLEST_BLOCK), BLOCK)


class _SentBlock:
    """A block of tracks that has been sent to a region to be classified, and whose reply the client waits for.

    After a silence, the client only asks about it, which costs nothing. The block is sent again only if the region does
    not know it, and its pieces only after a death or a stall.
    """

    def __init__(self, client: Client, region: int, spec: ClassifierSpec, block: Tracks) -> None:
        self._client = client
        self._region = region
        self._spec = spec
        self._block = block
        self._is_sent = False  # whether the region is thought to have the tracks
        self._losses_when_sent = client.caller.losses
        self._result: BlockResult | None = None

        self._call = client.caller.open(self._send, self._on_reply, _RETRY_SECONDS)
        client.port.flush()

    def wait(self) -> BlockResult:
        """Wait until the region has classified the block, and return the result."""
        self._client.caller.until(lambda: self._result is not None)
        assert self._result
        return self._result

    def _send(self, call: int) -> None:
        """Send the block to its region, or only ask about it if the region is thought to have it."""
        client = self._client
        key = self._spec.key
        self._leave_dead_region(call)

        if self._is_sent:
            may_have_lost_walkers = self._losses_when_sent < client.caller.losses
            request = ClassifyBlock(key, None, walks_again=may_have_lost_walkers)
        else:
            region_has_spec = client.sent_specs.get(self._region) == key
            request = ClassifyBlock(key if region_has_spec else self._spec, self._block)
        client.port.send(self._region, Call(call, request))

        client.sent_specs[self._region] = key
        self._is_sent = True
        self._losses_when_sent = client.caller.losses

    def _leave_dead_region(self, call: int) -> None:
        """Assign the block to another region, if its own has died and is not back, and any other is there."""
        regions = self._client.caller.health
        present = [region for region, health in enumerate(regions) if health.away_since is None]
        if present and self._region not in present and regions[self._region].deaths:
            self._region = present[call % len(present)]
            self._is_sent = False

    def _on_reply(self, _: int, body: Any) -> None:
        """Keep the trips that a region has found; or if it lacks the tracks or the gates and rules, send both again."""
        if isinstance(body, NotFound):
            self._is_sent = False
            self._client.sent_specs[self._region] = ""
            self._client.caller.repeat(self._call)
        else:
            self._result = body
            self._client.forget(self._call, [self._region])
