"""What `routes` and `classify` return."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import shapely

from ray_hodge.api.public import public
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.domain.plans.features import Layer
from ray_hodge.formats.geojson import write_geojson
from ray_hodge.formats.results.frames import frame_of, with_id_type
from ray_hodge.formats.results.trip_files import write_trips
from ray_hodge.formats.sources import PathLike
from ray_hodge.report.findings import Findings
from ray_hodge.report.layers import LayerName, layer_of, matrix_of, write_classes, write_tracks
from ray_hodge.report.page import write_report
from ray_hodge.report.pictures.choice import Kind, Picture
from ray_hodge.report.places import gates_of
from ray_hodge.report.table import class_table
from ray_hodge.trips.records import RouteClass, Trip

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Library: TypeAlias = Literal["polars", "pandas", "geopandas"]


class Result:
    """The trips that some tracks made, and their classes. Every track has a trip, or a reason for having none.

    Printed, it is the table of classes. In a notebook, it shows that table and a map. Given to `classify` as the
    domain, it sorts other tracks into the same classes.

    Attributes:
        trips: Each `Trip`, by track and then by time.
        classes: Each `RouteClass`: the busiest pair of gates first, and within it the largest class.
        unusual: The trips that stand out, the strangest first. Each has its reason in `unusual_because`.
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
        self._findings = findings
        self._domain = findings.solved.layout.domain
        self._found = found
        self.trips: list[Trip] = findings.trips
        self.classes: list[RouteClass] = findings.classes
        self.unusual: list[Trip] = findings.unusual
        self.no_trip = dict(findings.no_trip)
        self.gates: dict[str, shapely.Geometry] = {name: place.shape for name, place in gates_of(findings).items()}
        self.notes = list(findings.notes)
        self.fixes_read = findings.audit.read
        self.fixes_used = findings.audit.used
        self.dropped = dict(findings.audit.dropped)
        self.bridged = findings.bridged
        self.mu = findings.classifier.rules.mu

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
        """The table of classes, as wide as the terminal. The `full` one adds durations, places and sides."""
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
        """Write a row for each class as .csv or .jsonl; or the routes, gates, landmarks and flows as .gpkg.

        Raises:
            InputError: The name has another ending, or the file cannot be written.
        """
        write_classes(Path(path), self._findings)

    @public
    def save_tracks(self, path: PathLike) -> None:
        """Write the totals of each track as .csv or .jsonl, those with the most unusual trips first.

        Raises:
            InputError: The name has another ending, or the file cannot be written.
        """
        write_tracks(Path(path), self._findings)

    @public
    def to_frame(self, library: Library = "polars", layer: LayerName = "trips") -> Any:
        """One layer as a data frame. Lists and objects are JSON text, and ids have the type that they came in.

        Args:
            library: Whose frame. That of GeoPandas has the shapes too.
            layer: "trips", "routes", "gates", "landmarks" or "flows"; or with no shapes, "tracks" or "durations".

        Raises:
            InputError: That library is not installed, or there is no such layer.
        """
        found = layer_of(self._findings, layer)
        return frame_of(replace(found, table=with_id_type(found.table, self._findings.id_type)), library)

    @public
    def matrix(self, library: Literal["polars", "pandas"] = "polars") -> Any:
        """The number of trips from each source, a row, to each target, a column. In pandas, the sources are the index.

        Raises:
            InputError: That library is not installed.
        """
        frame = frame_of(matrix_of(self._findings), library)
        return frame if library == "polars" else frame.set_index(frame.columns[0]).rename_axis(columns="target")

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
    def plot(
        self, kind: Kind = "classes", landmark: str | None = None, pair: tuple[str, str] | None = None
    ) -> "Figure":
        """Draw a picture as a matplotlib figure, which a notebook shows.

        Args:
            kind: "classes", "traffic", "regions" or "form".
            landmark: Whose form to draw. Default: the largest.
            pair: A source and a target, whose routes are then drawn alone.

        Raises:
            InputError: There is no such picture.
        """
        return self._draw(Picture(None, kind, landmark, _pair_text(pair)))

    @public
    def save_picture(
        self, path: PathLike, kind: Kind = "classes", landmark: str | None = None, pair: tuple[str, str] | None = None
    ) -> None:
        """Write what `plot` draws as .png or .svg.

        Raises:
            InputError: There is no such picture, or the file cannot be written.
        """
        self._draw(Picture(Path(path), kind, landmark, _pair_text(pair)))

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

    def _draw(self, picture: Picture) -> "Figure":
        from ray_hodge.report.pictures.drawing import draw  # matplotlib is slow to import

        return draw(picture, self._findings)

    def _as_domain(self) -> Layer | SolvedNetwork:
        """What `routes` found, or else the network that was classified on, with its gates."""
        return self._found or self._findings.solved


def _pair_text(pair: tuple[str, str] | str | None) -> str | None:
    return pair if pair is None or isinstance(pair, str) else ",".join(map(str, pair))
