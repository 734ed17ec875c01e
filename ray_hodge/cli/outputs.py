"""What `routes` and `classify` write: the flags, their checks before the work, and the writing."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted, log

if TYPE_CHECKING:
    from ray_hodge.api import Result
    from ray_hodge.domain.networks.layout import Layout
    from ray_hodge.report.pictures.choice import Picture

PANEL = "Outputs"
_INPUTS = "map", "area", "edges", "gates", "zones", "landmark", "names"  # the options that may name files


def _flag(placeholder: str | None, text: str, *names: str) -> Any:
    return Option(*names, metavar=placeholder, help=text, rich_help_panel=PANEL)


@dataclass
class Outputs:
    """The files that are asked for. All fields but `domain` are flags."""

    output: Annotated[
        list[Path] | None,
        _flag("FILE", "The trips, as .jsonl, .csv, .geojson, .gpkg or .parquet. Repeat it for more.", "--output", "-o"),
    ] = None
    report: Annotated[Path | None, _flag("FILE.html", "One page with a map, to explore and to show to others.")] = None
    tiles: Annotated[
        str | None,
        _flag("osm|URL", "A background map for the report, which then asks that server for {z}/{x}/{y} tiles."),
    ] = None
    picture: Annotated[
        list[str] | None,
        _flag(
            "[KIND=]FILE",
            "A .png or .svg of classes (the default), pair:SOURCE,TARGET, traffic, regions or form:LANDMARK.",
        ),
    ] = None
    save_classes: Annotated[
        Path | None, _flag("FILE", "The classes, as .csv or .jsonl; or routes, gates, landmarks and flows as .gpkg.")
    ] = None
    save_tracks: Annotated[Path | None, _flag("FILE", "The totals of each track, as .csv or .jsonl.")] = None
    save_gates: Annotated[Path | None, _flag("FILE", "The gates used or found, as .geojson.")] = None
    full_table: Annotated[
        bool, _flag(None, "Print every class, and the durations, places, sides and unusual trips.", "--full-table")
    ] = False
    domain: Path | None = None

    @property
    def needs_forms(self) -> bool:
        return bool(self.output or self.picture)

    def check(self, inputs: Sequence[Path], options: Mapping[str, Any]) -> None:
        """Refuse names that cannot be written, or that are inputs, or that are given twice."""
        from ray_hodge.formats.geojson import GEOJSON_SUFFIXES
        from ray_hodge.formats.results.trip_files import CLASS_SUFFIXES, RECORD_SUFFIXES, TRIP_SUFFIXES
        from ray_hodge.report.page import REPORT_SUFFIXES
        from ray_hodge.report.pictures.choice import PICTURE_SUFFIXES

        if self.tiles and not self.report:
            raise InputError("--tiles is for the report. Give --report FILE.html too.")
        wanted: list[tuple[Path | None, tuple[str, ...]]] = [
            (self.report, REPORT_SUFFIXES),
            (self.save_classes, CLASS_SUFFIXES),
            (self.save_tracks, RECORD_SUFFIXES),
            *((path, GEOJSON_SUFFIXES) for path in (self.save_gates, self.domain)),
            *((path, TRIP_SUFFIXES) for path in self.output or []),
            *((picture.path, PICTURE_SUFFIXES) for picture in self._pictures),
        ]
        given = [options.get(name) for name in _INPUTS]
        files = [*inputs, *(each for value in given for each in (value if isinstance(value, list) else [value]))]
        for path, suffixes in wanted:
            check_output(path, suffixes, *files)
            if path and sum(path.resolve() == other.resolve() for other, _ in wanted if other) > 1:
                raise InputError(f"{path} is named for two outputs. Give each its own name.")

    def check_layout(self, layout: "Layout") -> None:
        """Refuse what cannot be drawn of this layout."""
        from ray_hodge.report.tiles import tiles_for

        for picture in self._pictures:
            picture.check(layout)
        if self.tiles:
            tiles_for(self.tiles, layout.domain.frame, layout.facts.box)

    def write(self, result: "Result", title: str) -> None:
        """Write the files, and print the table."""
        if self.domain:
            result.save_domain(self.domain)
            log.info(f"Wrote the domain to {self.domain}")
        if self.save_gates:
            result.save_gates(self.save_gates)
            log.info(f"Wrote {counted(len(result.gates), 'gate')} to {self.save_gates}")
        for path in self.output or []:
            result.save(path)
            log.info(f"Wrote {counted(len(result.trips), 'trip')} to {path}")
        if self.save_classes:
            result.save_classes(self.save_classes)
            log.info(f"Wrote {counted(len(result.classes), 'class')} to {self.save_classes}")
        if self.save_tracks:
            result.save_tracks(self.save_tracks)
            log.info(f"Wrote the totals of each track to {self.save_tracks}")
        if self.report:
            result.save_report(self.report, title, self.tiles)
            log.info(f"Wrote the report to {self.report}")
        print(result.table(self.full_table))  # before the pictures, as one of a pair may yet be refused
        for picture in self._pictures:
            result._draw(picture)
            log.info(f"Drew the {picture.kind} in {picture.path}")

    @property
    def _pictures(self) -> list["Picture"]:
        from ray_hodge.report.pictures.choice import Picture

        return [Picture.parsed(text) for text in self.picture or []]


def with_outputs(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags of `Outputs` in place of its `outputs` argument."""
    flags = [each for each in inspect.signature(Outputs).parameters.values() if each.name != "domain"]

    @wraps(command)
    def run(**arguments: Any) -> None:
        command(outputs=Outputs(**{each.name: arguments.pop(each.name) for each in flags}), **arguments)

    own = [each for each in inspect.signature(command).parameters.values() if each.name != "outputs"]
    run.__signature__ = inspect.Signature(own + flags)  # type: ignore[attr-defined]
    return run


def check_output(path: Path | None, suffixes: tuple[str, ...], *inputs: Any) -> None:
    from ray_hodge.formats.writing import check_file_writable

    if path:
        check_file_writable(path, *suffixes)
        if path.resolve() in {each.resolve() for each in inputs if isinstance(each, Path)}:
            raise InputError(f"{path} is an input, and would be overwritten. Choose another name.")
