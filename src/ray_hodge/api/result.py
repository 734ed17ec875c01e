"""What `classify` returns."""

from pathlib import Path

import shapely

from ray_hodge.api.inputs import PathLike
from ray_hodge.domain.graph import Graph
from ray_hodge.domain.plan import Plan
from ray_hodge.files.geojson import write_geojson
from ray_hodge.files.trip_files import write_trips
from ray_hodge.report.table import class_table
from ray_hodge.trips.ledger import Ledger
from ray_hodge.trips.legs import Ways
from ray_hodge.trips.records import RouteClass, Trip, classes_of


class Result:
    """Every track has a trip in `trips`, or a reason in `no_trip`. Printed, it is the table of classes."""

    def __init__(
        self,
        trips: list[Trip],
        no_trip: dict[str, str],
        ledger: Ledger,
        domain: Plan | Graph,
        ways: Ways,
        mu: float | None,
    ) -> None:
        self.trips = trips
        self.classes: list[RouteClass] = classes_of(trips)
        self.no_trip = no_trip
        self.fixes_read, self.fixes_used, self.dropped = ledger.read, ledger.used, dict(ledger.dropped)
        self._ledger = ledger
        self.bridged, self.mu = ways.bridged, mu
        self.gates: dict[str, shapely.Geometry] = {str(gate.name): gate.geometry for gate in ways.gates}
        if isinstance(domain, Plan):
            self.gates = {gate.name: shapely.transform(gate.geometry, domain.frame.from_plane) for gate in domain.gates}
        self._domain, self._gate_features = domain, ways.gates

    def __str__(self) -> str:
        return class_table(self.classes, self.trips, self.no_trip, self.bridged, self._ledger)

    def __repr__(self) -> str:
        return f"<Result: {len(self.trips)} trips in {len(self.classes)} classes>"

    def save(self, path: PathLike) -> None:
        """Write the trips as .jsonl or .csv."""
        write_trips(Path(path), self.trips)

    def save_gates(self, path: PathLike) -> None:
        """Write the gates as GeoJSON, to edit and to pass as `gates`."""
        write_geojson(Path(path), self._gate_features, self._domain.frame.crs)
