"""What `routes` and `classify` return."""

from pathlib import Path
from typing import Any, Literal

import shapely

from ray_hodge.api.inputs.shapes import PathLike
from ray_hodge.api.public import public
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted
from ray_hodge.domain.features import Layer
from ray_hodge.domain.plan import Plan
from ray_hodge.formats.geojson import write_geojson
from ray_hodge.formats.results.trip_files import write_classes, write_trips
from ray_hodge.formats.results.trip_frames import frame_of
from ray_hodge.report.findings import Findings
from ray_hodge.report.page import write_report
from ray_hodge.report.pictures.choice import Kind, Picture
from ray_hodge.report.table import class_table
from ray_hodge.trips.records import RouteClass, Trip


class Result:
    """The trips that some tracks made, and their classes. Every track has a trip, or a reason for having none.

    Printed, it is the table of classes. In a notebook, it shows that table and a map.

    Attributes:
        trips: Each `Trip`, by track and then by time.
        classes: Each `RouteClass`: the busiest pair of gates first, and within it the largest class.
        no_trip: The reason, by the name of each track that made no trip.
        gates: Each gate's shape by its name, whether it was given or found.
        notes: What was assumed, repaired or left out on the way.
        fixes_read: How many rows were read.
        fixes_used: How many of them became fixes.
        dropped: How many did not, by reason.
        bridged: On a surface or among sensors, how many gaps were bridged by shortest edge paths.
        mu: The threshold between classes, if the forms are real-valued.

    Example:
        >>> result = network.classify({"ferry": [(0, 0), (10, 8), (20, 0)], "idle": [(5, 9)]})
        >>> result.to_frame()["label"].to_list(), result.no_trip
        (['north of Isle'], {'idle': 'a single fix'})
        >>> result.save_report("routes.html")
    """

    def __init__(self, findings: Findings, found: Layer | None = None) -> None:
        audit, segmenter = findings.audit, findings.classifier.segmenter
        self._findings, self._domain, self._found = findings, findings.solved.layout.domain, found
        self.trips: list[Trip] = findings.trips
        self.classes: list[RouteClass] = findings.classes
        self.no_trip, self.notes = dict(findings.no_trip), list(findings.notes)
        self.fixes_read, self.fixes_used, self.dropped = audit.read, audit.used, dict(audit.dropped)
        self.bridged, self.mu = findings.bridged, findings.classifier.rules.mu
        self.gates: dict[str, shapely.Geometry] = {str(gate.name): gate.geometry for gate in segmenter.gates}
        if isinstance(plan := self._domain, Plan):
            self.gates = {gate.name: shapely.transform(gate.geometry, plan.frame.from_plane) for gate in plan.gates}

    def __str__(self) -> str:
        return self.table()

    def __repr__(self) -> str:
        tracks = len({trip.track for trip in self.trips})
        found = f"{counted(len(self.trips), 'trip')} in {counted(len(self.classes), 'class')}"
        return f"<Result: {found}, from {tracks:,} of {counted(tracks + len(self.no_trip), 'track')}>"

    @public
    def _repr_html_(self) -> str:
        from ray_hodge.report.notebook import notebook_html  # matplotlib is slow to import

        return notebook_html(self._findings)

    @public
    def table(self, full: bool = False) -> str:
        """The table of classes, as wide as the terminal. It fills one screen, unless it is `full`."""
        return class_table(self._findings, full)

    @public
    def save(self, path: PathLike) -> None:
        """Write the trips as .jsonl or .csv; or with their lines as .geojson, .gpkg or .parquet.

        Raises:
            InputError: The name has another ending, or the file cannot be written.
        """
        write_trips(Path(path), self.trips, self._domain.frame)

    @public
    def save_classes(self, path: PathLike) -> None:
        """Write the table of classes as .csv or .jsonl, with a row for each.

        Raises:
            InputError: The name has another ending, or the file cannot be written.
        """
        write_classes(Path(path), self.classes)

    @public
    def to_frame(self, library: Literal["polars", "pandas", "geopandas"] = "polars") -> Any:
        """The trips as a data frame, with a row for each. Lists and objects are JSON text.

        Args:
            library: Whose frame. That of GeoPandas has the trips' lines too.

        Raises:
            InputError: That library is not installed.
        """
        return frame_of(self.trips, self._domain.frame, library)

    @public
    def save_report(self, path: PathLike, title: str = "Trips by route", tiles: str | None = None) -> None:
        """Write one .html page with a map and the table, which needs no other file and no network.

        Args:
            path: The file.
            title: Its heading.
            tiles: For a background map, "osm" or an address with {z}, {x} and {y}. The page then asks that server.

        Raises:
            InputError: The name has another ending, or the file cannot be written.
        """
        write_report(Path(path), self._findings, title, tiles)

    @public
    def save_picture(self, path: PathLike, kind: Kind = "classes", landmark: str | None = None) -> None:
        """Draw a .png or .svg picture.

        Args:
            path: The file.
            kind: "classes", "traffic", "regions" or "form".
            landmark: Whose form to draw. Default: the largest.

        Raises:
            InputError: There is no such picture, or the file cannot be written.
        """
        from ray_hodge.report.pictures.drawing import draw  # matplotlib is slow to import

        draw(Picture(Path(path), kind, landmark), self._findings)

    @public
    def save_gates(self, path: PathLike) -> None:
        """Write the gates as .geojson, to edit and to pass as `gates`.

        Raises:
            InputError: The name has another ending, or the file cannot be written.
        """
        write_geojson(Path(path), self._findings.classifier.segmenter.gates, self._domain.frame.crs)

    @public
    def save_domain(self, path: PathLike) -> None:
        """Write the gates and landmarks that `routes` found as .geojson. `classify` gives the same classes with it.

        Raises:
            InputError: This result is not from `routes`, or the file cannot be written.
        """
        if self._found is None:
            raise InputError("only routes finds a domain. To keep the gates of this result, use --save-gates.")
        write_geojson(Path(path), self._found.features, self._domain.frame.crs)
