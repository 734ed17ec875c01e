"""What a report or a picture is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ray_hodge.base.arrays import Floats
from ray_hodge.client.solved_network import SolvedNetwork
from ray_hodge.trips.audit import FixAudit
from ray_hodge.trips.records import RouteClass, Trip


@dataclass(frozen=True)
class Findings:
    solved: SolvedNetwork  # with the gates that were used
    trips: Sequence[Trip]
    lengths: Floats
    classes: Sequence[RouteClass]
    no_trip: Mapping[str, str]
    audit: FixAudit
    notes: Sequence[str]

    @property
    def largest_first(self) -> list[RouteClass]:
        """The order in which classes get their colours, as on the live map."""
        return sorted(self.classes, key=lambda each: -each.count)
