"""What a home is set up with, and the intervals that follow from the user's limits."""

import math
from dataclasses import dataclass
from typing import Any

from ray_hodge.region.classifier_specs import ClassifierSpec
from ray_hodge.trips.watching.alerts import Route
from ray_hodge.trips.watching.known import KnownTrips

HOUSEKEEPING_SECONDS = 60.0  # the longest time between two compactions of a busy journal, and between two sweeps
_INTERVALS = 4  # at least so many compactions or checkpoints fit into a limit, so that little is lost to rounding


@dataclass(frozen=True)
class Spans:
    """The user's limits in seconds, with their defaults."""

    reorder: float = 3.0
    backfill: float = 86_400.0
    expire: float = 86_400.0
    keep: float = math.inf

    @property
    def compaction_interval(self) -> float:
        return min(HOUSEKEEPING_SECONDS, self.keep / _INTERVALS)

    @property
    def sweep_interval(self) -> float:
        return min(self.compaction_interval, self.expire / 2)

    @property
    def checkpoint_interval(self) -> float:
        return min(self.backfill, self.keep) / _INTERVALS

    @property
    def history_age(self) -> float:
        """The age at which a segment is pruned.

        A mover may be silent until it expires, and then send a fix that is a whole backfill old, which needs the
        checkpoint before it. But --keep comes first, and a segment's fixes are up to one compaction older than it is.
        """
        needed = self.expire + self.backfill + self.checkpoint_interval if self.backfill else 0
        return min(needed, self.keep - self.compaction_interval)


@dataclass(frozen=True)
class Setup:
    """All that a region needs to run a home by itself."""

    name: str  # of its journal, with no secret
    state: str  # the path of a folder, or the URL of a database
    number: int  # among the state's homes
    claim_id: str  # of the gateways that hold the state together
    spec: ClassifierSpec
    routes: list[Route]  # those that are allowed
    known: KnownTrips | None
    spans: Spans
    maps: list[dict[str, Any]]  # that the state has had, as `map_of` describes them. The last is the charter's
    potential_offset: list[float]  # the mean of each form's potential, which differs between two builds of one network
    is_detached: bool  # whether it outlives its gateways, and its region's deaths
    homes: int = 1  # that the state has
