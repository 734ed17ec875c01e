"""How a region gets its shard, which is its part of the mesh. Each is cut here, and `Region.load` takes it in.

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
    """Cuts out each region's part of the mesh (its shard), with its edge weights once those are known."""

    layout: Layout
    weights: Weights | None

    @cached_property
    def sharding(self) -> Sharding:
        return Sharding(self.layout)

    def message_for(self, region: int) -> LoadShard:
        """Make the message that gives a region its shard of the mesh, and its edge weights if they are known."""
        shard, own_weights = self.sharding.shard(region, self.weights)
        return LoadShard(shard, self.layout.method, own_weights)


def store_shards(solved: SolvedNetwork, recovery_store: RecoveryStore) -> None:
    """Store each region's shard of the mesh where it outlives the region, which can then start with no client."""
    source = ShardSource(solved.layout, solved.weights)
    for region in range(source.sharding.count):
        recovery_store.put(load_key(region), encode(source.message_for(region)))
