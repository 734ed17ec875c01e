"""The gates that a route passes on its way, which its label names after "via"."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
import shapely

from ray_hodge.base.notes import listed
from ray_hodge.domain.kinds import Domain
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.trips.describing.labels import ANY_WAY
from ray_hodge.trips.records import RouteClass, Trip

_SAMPLE = 25  # trips of a class
_NEARLY_ALL = 0.8  # of those, that must pass a gate
_MOST_NAMED = 2


class ViaFinder:
    """Adds to the labels of main routes. Only a gate with a `min_stop` can be passed, as any other ends the trip."""

    def __init__(self, domain: Domain, trips: Sequence[Trip]) -> None:
        self._plan = domain if isinstance(domain, Plan) and not domain.floors else None
        gates = self._plan.gates if self._plan else []
        self._gates = [gate for gate in gates if gate.min_stop and not gate.is_zone]
        self._tree = shapely.STRtree([gate.geometry for gate in self._gates])
        self._trips = defaultdict(list)
        for trip in trips if self._gates else ():
            self._trips[trip.class_id].append(trip)

    def added_to(self, labels: list[str], classes: Sequence[RouteClass]) -> list[str]:
        """The labels of one pair's classes, each with the gates that it passes and its fellow main routes do not."""
        if not self._gates:
            return labels
        passed = [[] if each.rare else self._passed_by(each) for each in classes]
        mains = [set(own) for own, each in zip(passed, classes, strict=True) if not each.rare]
        by_all = set.intersection(*mains) if len(mains) > 1 else set()
        return [
            _with_via(label, [name for name in own if name not in by_all])
            for label, own in zip(labels, passed, strict=True)
        ]

    def _passed_by(self, route: RouteClass) -> list[str]:
        """The other gates that nearly all of a route's trips pass, in the domain's order."""
        assert self._plan
        trips = self._trips[route.class_id]
        sample = trips[:: 1 + (len(trips) - 1) // _SAMPLE]
        lines = np.array([shapely.LineString(self._plan.frame.to_plane(trip.line)) for trip in sample])
        counts = Counter(self._tree.query(lines, "intersects")[1].tolist())
        names = [self._gates[gate].name for gate in sorted(counts) if counts[gate] >= _NEARLY_ALL * len(sample)]
        return [name for name in names if name not in (route.source, route.target)]


def _with_via(label: str, gates: list[str]) -> str:
    if not gates:
        return label
    via = f"via {listed(gates[:_MOST_NAMED])}"
    return via if label == ANY_WAY else f"{via}; {label}"
