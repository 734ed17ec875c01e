"""Finds the gates that a route passes on its way, which its label names after "via"."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
import shapely

from ray_hodge.base.notes import join_with_and
from ray_hodge.domain.kinds import Domain
from ray_hodge.domain.plans.plan import Plan
from ray_hodge.trips.describing.labels import ANY_WAY
from ray_hodge.trips.records import RouteClass, Trip

_MAX_SAMPLE = 25  # trips of a class
_MIN_PASSING_SHARE = 0.8  # of the sample, that must pass a gate
_MAX_NAMED_GATES = 2


class ViaFinder:
    """Adds "via" and the gates that they pass to the labels of main routes, on a plan of one floor.

    Only a gate with a `min_stop` can be passed, as any other ends the trip.
    """

    def __init__(self, domain: Domain, trips: Sequence[Trip]) -> None:
        self._plan = domain if isinstance(domain, Plan) and not domain.floors else None
        gates = self._plan.gates if self._plan else []
        self._passable_gates = [gate for gate in gates if gate.min_stop and not gate.is_zone]
        self._tree = shapely.STRtree([gate.geometry for gate in self._passable_gates])

        self._trips_by_class = defaultdict(list)
        if self._passable_gates:
            for trip in trips:
                self._trips_by_class[trip.class_id].append(trip)

    def add_to_labels(self, labels: list[str], classes: Sequence[RouteClass]) -> list[str]:
        """Add "via" and the gates that it passes to each main route's label, unless its rivals all pass them too."""
        if not self._passable_gates:
            return labels
        gates_by_class = [[] if route.rare else self._gates_passed_by(route) for route in classes]
        of_main_routes = [set(gates) for gates, route in zip(gates_by_class, classes, strict=True) if not route.rare]
        passed_by_all = set.intersection(*of_main_routes) if len(of_main_routes) > 1 else set()

        new_labels = []
        for label, gates in zip(labels, gates_by_class, strict=True):
            telling_gates = [name for name in gates if name not in passed_by_all]
            new_labels.append(_with_via(label, telling_gates))
        return new_labels

    def _gates_passed_by(self, route: RouteClass) -> list[str]:
        """Name the gates, other than its ends, that nearly all of a route's trips pass, in the domain's order."""
        assert self._plan
        trips = self._trips_by_class[route.class_id]
        stride = 1 + (len(trips) - 1) // _MAX_SAMPLE
        sample = trips[::stride]

        lines = np.array([shapely.LineString(self._plan.frame.to_plane(trip.line)) for trip in sample])
        _, touched_gates = self._tree.query(lines, "intersects")
        counts = Counter(touched_gates.tolist())

        min_count = _MIN_PASSING_SHARE * len(sample)
        names = [self._passable_gates[gate].name for gate in sorted(counts) if counts[gate] >= min_count]
        return [name for name in names if name not in (route.source, route.target)]


def _with_via(label: str, gates: list[str]) -> str:
    if not gates:
        return label
    via = f"via {join_with_and(gates[:_MAX_NAMED_GATES])}"
    return via if label == ANY_WAY else f"{via}; {label}"
