"""What `classify` returns."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import shapely

from ray_hodge.api.inputs.shapes import PathLike
from ray_hodge.client.solved_network import SolvedNetwork
from ray_hodge.domain.plan import Plan
from ray_hodge.formats.geojson import write_geojson
from ray_hodge.formats.results.trip_files import write_trips
from ray_hodge.formats.results.trip_frames import frame_of
from ray_hodge.report.findings import Findings
from ray_hodge.report.page import write_report
from ray_hodge.report.pictures.choice import Kind, Picture
from ray_hodge.report.table import class_table
from ray_hodge.trips.audit import FixAudit
from ray_hodge.trips.legs import Segmenter
from ray_hodge.trips.lengths import lengths_of
from ray_hodge.trips.records import RouteClass, Trip, classes_of


class Result:
    """Every track has a trip in `trips`, or a reason in `no_trip`. Printed, it is the table of classes."""

    def __init__(
        self,
        trips: list[Trip],
        no_trip: dict[str, str],
        audit: FixAudit,
        solved: SolvedNetwork,
        segmenter: Segmenter,
        mu: float | None,
        notes: Sequence[str],
    ) -> None:
        domain = solved.layout.domain
        self._solved = solved
        self.notes = list(dict.fromkeys(notes))
        self.trips = trips
        self.classes: list[RouteClass] = classes_of(trips, lengths_of(trips, domain), set(audit.untimed))
        self.no_trip = no_trip
        self.fixes_read, self.fixes_used, self.dropped = audit.read, audit.used, dict(audit.dropped)
        self._audit = audit
        self.bridged, self.mu = segmenter.bridged, mu
        self.gates: dict[str, shapely.Geometry] = {str(gate.name): gate.geometry for gate in segmenter.gates}
        if isinstance(domain, Plan):
            self.gates = {gate.name: shapely.transform(gate.geometry, domain.frame.from_plane) for gate in domain.gates}
        self._domain, self._gate_features = domain, segmenter.gates

    def __str__(self) -> str:
        return class_table(self.classes, self.trips, self.no_trip, self.bridged, self._audit)

    def __repr__(self) -> str:
        return f"<Result: {len(self.trips)} trips in {len(self.classes)} classes>"

    def save(self, path: PathLike) -> None:
        """Write the trips as .jsonl or .csv; or with their lines as .geojson, .gpkg or .parquet."""
        write_trips(Path(path), self.trips, self._domain.frame)

    def to_frame(self, library: Literal["polars", "pandas", "geopandas"] = "polars") -> Any:
        """The trips as a data frame. With GeoPandas, it has their lines."""
        return frame_of(self.trips, self._domain.frame, library)

    def save_report(self, path: PathLike, title: str = "Trips by route") -> None:
        """Write one .html page, which needs no other file and no network."""
        write_report(Path(path), self._findings, title)

    def save_picture(self, path: PathLike, kind: Kind = "classes", landmark: str | None = None) -> None:
        """Draw a .png or .svg. A "form" is that of the `landmark`, or else of the largest."""
        from ray_hodge.report.pictures.drawing import draw  # matplotlib is slow to import

        draw(Picture(Path(path), kind, landmark), self._findings)

    def save_gates(self, path: PathLike) -> None:
        """Write the gates as GeoJSON, to edit and to pass as `gates`."""
        write_geojson(Path(path), self._gate_features, self._domain.frame.crs)

    @property
    def _findings(self) -> Findings:
        lengths = lengths_of(self.trips, self._domain)
        return Findings(self._solved, self.trips, lengths, self.classes, self.no_trip, self._audit, self.notes)
