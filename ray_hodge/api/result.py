"""Defines `Result`, the trips and classes that `routes` and `classify` return, with the ways to show and save them."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import shapely

from ray_hodge.api.public import public
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import count_with_noun
from ray_hodge.domain.networks.solved_network import SolvedNetwork
from ray_hodge.domain.plans.features import Layer
from ray_hodge.formats.geojson import write_geojson
from ray_hodge.formats.results.frames import to_data_frame, with_id_type
from ray_hodge.formats.results.trip_files import write_trips
from ray_hodge.formats.sources import PathLike
from ray_hodge.report.findings import Findings
from ray_hodge.report.layers import LayerName, layer_of, matrix_of, write_classes, write_tracks
from ray_hodge.report.page import write_report
from ray_hodge.report.pictures.request import Kind, Picture
from ray_hodge.report.places import gates_of
from ray_hodge.report.table import class_table
from ray_hodge.trips.records import RouteClass, Trip

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Library: TypeAlias = Literal["polars", "pandas", "geopandas"]


class Result:
    """The outcome of classifying tracks: the trips that they made, and the classes of those trips.

    Every track has a trip, or a reason for having none. Printing a result shows the table of classes, and a
    notebook shows that table and a map. Give a result to `classify` as the domain to sort other tracks into
    the same classes.

    Attributes:
        trips: Every `Trip`, sorted by track and then by time.
        classes: Every `RouteClass`. The busiest pair of gates comes first, and within a pair, the largest class.
        unusual: The trips that stand out, the strangest first. Each has its reason in `unusual_because`.
        no_trip: Why each track that made no trip made none, by the track's name.
        gates: Each gate's shape by its name, whether it was given or found.
        notes: What was assumed, repaired or left out on the way.
        fixes_read: How many rows were read.
        fixes_used: How many of those rows became fixes.
        dropped: How many rows did not become fixes, by reason.
        bridged: On a surface or among sensors, how many gaps were bridged by shortest edge paths.
        mu: The threshold between classes, if the forms are real-valued.

    Example:
        >>> result = network.classify({"ferry": [(0, 0), (10, 8), (20, 0)], "idle": [(5, 9)]})
        >>> result.to_frame()["label"].to_list(), result.no_trip
        (['north of Isle'], {'idle': 'a single fix'})
        >>> result.save_report("routes.html")
    """

    def __init__(self, findings: Findings, found_domain: Layer | None = None) -> None:
        self._findings = findings
        self._domain = findings.solved.layout.domain
        self._found_domain = found_domain  # the gates and landmarks, if `routes` found them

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
        tracks_with_trips = len({trip.track for trip in self.trips})
        all_tracks = tracks_with_trips + len(self.no_trip)
        totals = f"{count_with_noun(len(self.trips), 'trip')} in {count_with_noun(len(self.classes), 'class')}"
        return f"<Result: {totals}, from {tracks_with_trips:,} of {count_with_noun(all_tracks, 'track')}>"

    @public
    def _repr_html_(self) -> str:
        from ray_hodge.report.notebook import notebook_html  # matplotlib is slow to import

        return notebook_html(self._findings)

    @public
    def table(self, full: bool = False) -> str:
        """Return the table of classes as text, as wide as the terminal. `full` adds durations, places and sides."""
        return class_table(self._findings, full)

    @public
    def save(self, path: PathLike) -> None:
        """Write the trips to a .jsonl or .csv file, or with their lines to a .geojson, .gpkg or .parquet file.

        Raises:
            InputError: The name has another ending, or the file cannot be written.
        """
        write_trips(Path(path), self.trips, self._domain.frame)

    @public
    def save_classes(self, path: PathLike) -> None:
        """Write the classes to a file.

        A .csv or .jsonl file gets a row for each class. A .gpkg file gets the routes, gates, landmarks and flows.

        Raises:
            InputError: The name has another ending, or the file cannot be written.
        """
        write_classes(Path(path), self._findings)

    @public
    def save_tracks(self, path: PathLike) -> None:
        """Write each track's totals to a .csv or .jsonl file. The tracks with the most unusual trips come first.

        Raises:
            InputError: The name has another ending, or the file cannot be written.
        """
        write_tracks(Path(path), self._findings)

    @public
    def to_frame(self, library: Library = "polars", layer: LayerName = "trips") -> Any:
        """Return one layer of the result, such as its trips, as a data frame.

        Lists and objects become JSON text, and ids have the type that they had in the input.

        Args:
            library: The library whose kind of frame to return. A GeoPandas frame has the shapes too.
            layer: "trips", "routes", "gates", "landmarks" or "flows"; or "tracks" or "durations", which have no shapes.

        Raises:
            InputError: That library is not installed, or there is no such layer.
        """
        contents = layer_of(self._findings, layer)
        table = with_id_type(contents.table, self._findings.id_type)
        return to_data_frame(replace(contents, table=table), library)

    @public
    def matrix(self, library: Literal["polars", "pandas"] = "polars") -> Any:
        """Return a data frame of the number of trips between each pair of gates.

        It has a row for each source and a column for each target. In pandas, the sources are the index.

        Raises:
            InputError: That library is not installed.
        """
        frame = to_data_frame(matrix_of(self._findings), library)
        if library == "polars":
            return frame
        source_column = frame.columns[0]
        return frame.set_index(source_column).rename_axis(columns="target")

    @public
    def save_report(self, path: PathLike, title: str = "Trips by route", tiles: str | None = None) -> None:
        """Write one .html page with a map and the table, which needs no other file and no internet connection.

        Args:
            path: The file to write.
            title: The page's heading.
            tiles: A background map, as "osm" or a URL with {z}, {x} and {y}. The page then fetches tiles from there.

        Raises:
            InputError: The name has another ending, or the file cannot be written.
        """
        write_report(Path(path), self._findings, title, tiles)

    @public
    def plot(
        self, kind: Kind = "classes", landmark: str | None = None, pair: tuple[str, str] | None = None
    ) -> "Figure":
        """Draw a picture of the result as a matplotlib figure, which a notebook shows.

        Args:
            kind: What to draw: "classes", "traffic", "regions" or "form".
            landmark: The landmark whose form is drawn. By default, it is the largest.
            pair: A source and a target, whose routes are then drawn alone.

        Raises:
            InputError: There is no such picture.
        """
        return self._draw(Picture(None, kind, landmark, _pair_text(pair)))

    @public
    def save_picture(
        self, path: PathLike, kind: Kind = "classes", landmark: str | None = None, pair: tuple[str, str] | None = None
    ) -> None:
        """Write the picture that `plot` draws to a .png or .svg file.

        Raises:
            InputError: There is no such picture, or the file cannot be written.
        """
        self._draw(Picture(Path(path), kind, landmark, _pair_text(pair)))

    @public
    def save_gates(self, path: PathLike) -> None:
        """Write the gates to a .geojson file, which you can edit and pass as `gates`.

        Raises:
            InputError: The name has another ending, or the file cannot be written.
        """
        write_geojson(Path(path), self._findings.classifier.segmenter.gates, self._domain.frame.crs)

    @public
    def save_domain(self, path: PathLike) -> None:
        """Write the gates and landmarks that `routes` found to a .geojson file.

        With that file as its domain, `classify` gives the same classes.

        Raises:
            InputError: This result is not from `routes`, or the file cannot be written.
        """
        if self._found_domain is None:
            raise InputError("only routes finds a domain. To keep the gates of this result, use --save-gates.")
        write_geojson(Path(path), self._found_domain.features, self._domain.frame.crs)

    def _draw(self, picture: Picture) -> "Figure":
        from ray_hodge.report.pictures.drawing import draw  # matplotlib is slow to import

        return draw(picture, self._findings)

    def _as_domain(self) -> Layer | SolvedNetwork:
        """Return the gates and obstacles behind a result, so that the result can be given as the map for other tracks.

        That is what `routes` found, or else the network that was classified on, with its gates.
        """
        return self._found_domain or self._findings.solved


def _pair_text(pair: tuple[str, str] | str | None) -> str | None:
    """Write a source and a target gate as "SOURCE,TARGET", as the command line has them."""
    if pair is None or isinstance(pair, str):
        return pair
    return ",".join(map(str, pair))
