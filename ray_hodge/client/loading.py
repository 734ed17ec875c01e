"""How a region gets its shard. Every shard is cut here, and `Region.load` takes it in.

A shard travels by one of two routes, which depends on who must outlive whom:

- Regions that end with their client get it from that client, as a message, whenever their status shows that they lack
  it. This is the quick route, as the shard is copied once and never passes through Ray's head.
- Regions that must restart with no client read it from the engine's recovery store.
"""

from dataclasses import dataclass
from functools import cached_property

from ray_hodge.domain.networks.layout import Layout
from ray_hodge.domain.networks.shards import Sharding
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.engine.recovery_store import RecoveryStore, load_key
from ray_hodge.region.codec import encode
from ray_hodge.region.messages import LoadShard
from ray_hodge.walking.shard import Weights


@dataclass
class ShardSource:
    """Cuts each region's shard from a partitioned mesh, with its part of the weights once those are known."""

    layout: Layout
    weights: Weights | None

    @cached_property
    def sharding(self) -> Sharding:
        return Sharding(self.layout)

    def message_for(self, region: int) -> LoadShard:
        """Make the message that gives a region its shard, and its weights if they are known."""
        shard, own_weights = self.sharding.shard(region, self.weights)
        return LoadShard(shard, self.layout.method, own_weights)


def store_shards(solved: SolvedNetwork, recovery_store: RecoveryStore) -> None:
    """Put each region's shard in the recovery store, so that it needs no client to start."""
    source = ShardSource(solved.layout, solved.weights)
    for region in range(source.sharding.count):
        recovery_store.put(load_key(region), encode(source.message_for(region)))
