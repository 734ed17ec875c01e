"""The settings for storing and processing live tracks, and the housekeeping intervals that follow from them."""

import math
from dataclasses import dataclass
from typing import Any

from ray_hodge.region.classifier_specs import ClassifierSpec
from ray_hodge.trips.watching.alerts import Route
from ray_hodge.trips.watching.known_trips import KnownTrips

# The longest time between two compactions of a busy journal, and between two sweeps for what has expired.
HOUSEKEEPING_SECONDS = 60.0

# At least so many compactions or checkpoints fit into a time limit, so that little is lost to rounding.
_INTERVALS = 4


@dataclass(frozen=True)
class TimeSpans:
    """The user's time limits for live tracks, in seconds, with their defaults."""

    reorder: float = 3.0  # how long a fix is held, in case an earlier one follows
    backfill: float = 86_400.0  # how far behind its mover's newest fix a late fix may be, and still count
    expire: float = 86_400.0  # the silence after which a mover is removed
    keep: float = math.inf  # the age at which stored records are deleted

    @property
    def compaction_interval(self) -> float:
        """The seconds after which the write-ahead log of fixes is compacted, however few new entries it has."""
        return min(HOUSEKEEPING_SECONDS, self.keep / _INTERVALS)

    @property
    def sweep_interval(self) -> float:
        """The seconds between a home's sweeps for expired movers and old records."""
        return min(self.compaction_interval, self.expire / 2)

    @property
    def checkpoint_interval(self) -> float:
        """The seconds after which a mover that has new fixes gets another checkpoint, however few they are."""
        return min(self.backfill, self.keep) / _INTERVALS

    @property
    def history_age(self) -> float:
        """The age in seconds at which past fixes, kept so that late ones can be fitted in among them, are deleted.

        A mover may be silent until it expires, and then send a fix that is a whole backfill old, which needs the
        checkpoint before it. But --keep comes first, and a segment's fixes are up to one compaction older than it is.
        """
        needed = self.expire + self.backfill + self.checkpoint_interval if self.backfill else 0
        return min(needed, self.keep - self.compaction_interval)


@dataclass(frozen=True)
class HomeSetup:
    """All the settings that a region needs to open a store of live tracks (a home), and run it without a gateway."""

    name: str  # of its journal, with no secret
    state: str  # the path of a folder, or the URL of a database
    number: int  # among the state's homes
    claim_id: str  # of the gateways that hold the state together
    spec: ClassifierSpec
    routes: list[Route]  # those that are allowed
    known: KnownTrips | None  # the trips against which straying is judged, if it is watched
    spans: TimeSpans
    maps: list[dict[str, Any]]  # that the state has had, as `describe_map` describes them. The last is that of `spec`
    potential_offset: list[float]  # the mean of each form's potential, which differs between two builds of one network
    is_detached: bool  # whether it outlives its gateways, and its region's deaths
    homes: int = 1  # how many homes the state has
