"""The output files of `routes` and `classify`: their flags, the checks made before the work, and the writing."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import count_with_noun, log

if TYPE_CHECKING:
    from ray_hodge.api import Result
    from ray_hodge.domain.networks.layout import Layout
    from ray_hodge.report.pictures.request import Picture

PANEL = "Outputs"  # the heading of these flags in the help

# The options that may name input files, which no output may overwrite.
_INPUT_OPTIONS = ("map", "area", "edges", "gates", "zones", "landmark", "names")


def _flag(placeholder: str | None, text: str, *names: str) -> Any:
    """Declare a Typer option that the help lists among the outputs."""
    return Option(*names, metavar=placeholder, help=text, rich_help_panel=PANEL)


@dataclass
class Outputs:
    """The output files that the user asked a command to write. Every field but `domain` is a flag."""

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
    domain: Path | None = None  # from --save-domain, which only `routes` has

    @property
    def needs_forms(self) -> bool:
        """Whether trip files or pictures are asked for, which are the outputs that may show the harmonic forms."""
        return bool(self.output or self.picture)

    def check(self, inputs: Sequence[Path], options: Mapping[str, Any]) -> None:
        """Refuse any output path that cannot be written, that is also an input, or that is named for two outputs."""
        from ray_hodge.formats.geojson import GEOJSON_SUFFIXES
        from ray_hodge.formats.results.trip_files import CLASS_SUFFIXES, RECORD_SUFFIXES, TRIP_SUFFIXES
        from ray_hodge.report.page import REPORT_SUFFIXES
        from ray_hodge.report.pictures.request import PICTURE_SUFFIXES

        if self.tiles and not self.report:
            raise InputError("--tiles is for the report. Give --report FILE.html too.")

        paths_and_suffixes: list[tuple[Path | None, tuple[str, ...]]] = [
            (self.report, REPORT_SUFFIXES),
            (self.save_classes, CLASS_SUFFIXES),
            (self.save_tracks, RECORD_SUFFIXES),
            (self.save_gates, GEOJSON_SUFFIXES),
            (self.domain, GEOJSON_SUFFIXES),
            *((path, TRIP_SUFFIXES) for path in self.output or []),
            *((picture.path, PICTURE_SUFFIXES) for picture in self._pictures),
        ]
        outputs = [(path, suffixes) for path, suffixes in paths_and_suffixes if path]
        all_inputs = [*inputs, *_input_option_values(options)]

        for path, suffixes in outputs:
            check_output(path, suffixes, *all_inputs)
            times_named = sum(path.resolve() == other.resolve() for other, _ in outputs)
            if times_named > 1:
                raise InputError(f"{path} is named for two outputs. Give each its own name.")

    def check_layout(self, layout: "Layout") -> None:
        """Refuse, before the work, any requested picture or background map that cannot be drawn for this domain."""
        from ray_hodge.report.tiles import tiles_for

        for picture in self._pictures:
            picture.check(layout)
        if self.tiles:
            tiles_for(self.tiles, layout.domain.frame, layout.facts.box)

    def write(self, result: "Result", title: str) -> None:
        """Write a result to every file that was asked for, and print its table of classes."""
        if self.domain:
            result.save_domain(self.domain)
            log.info(f"Wrote the domain to {self.domain}")
        if self.save_gates:
            result.save_gates(self.save_gates)
            log.info(f"Wrote {count_with_noun(len(result.gates), 'gate')} to {self.save_gates}")
        for path in self.output or []:
            result.save(path)
            log.info(f"Wrote {count_with_noun(len(result.trips), 'trip')} to {path}")
        if self.save_classes:
            result.save_classes(self.save_classes)
            log.info(f"Wrote {count_with_noun(len(result.classes), 'class')} to {self.save_classes}")
        if self.save_tracks:
            result.save_tracks(self.save_tracks)
            log.info(f"Wrote the totals of each track to {self.save_tracks}")
        if self.report:
            result.save_report(self.report, title, self.tiles)
            log.info(f"Wrote the report to {self.report}")

        # The table goes before the pictures, as the picture of a pair of places may yet be refused.
        print(result.table(self.full_table))
        for picture in self._pictures:
            result._draw(picture)
            log.info(f"Drew the {picture.kind} in {picture.path}")

    @property
    def _pictures(self) -> list["Picture"]:
        from ray_hodge.report.pictures.request import Picture

        return [Picture.parse(text) for text in self.picture or []]


def with_outputs(command: Callable[..., None]) -> Callable[..., None]:
    """Decorate a command so that it has the flags for output files, and gets their values as its `outputs` argument."""
    fields = inspect.signature(Outputs).parameters.values()
    flags = [field for field in fields if field.name != "domain"]

    @wraps(command)
    def run(**arguments: Any) -> None:
        values = {flag.name: arguments.pop(flag.name) for flag in flags}
        command(outputs=Outputs(**values), **arguments)

    declared = inspect.signature(command).parameters.values()
    parameters = [parameter for parameter in declared if parameter.name != "outputs"]
    run.__signature__ = inspect.Signature(parameters + flags)  # type: ignore[attr-defined]
    return run


def check_output(path: Path | None, suffixes: tuple[str, ...], *inputs: Any) -> None:
    """Refuse an output path that cannot be written, has the wrong suffix, or would overwrite an input.

    A path of None passes, and inputs that are not paths are ignored.
    """
    from ray_hodge.formats.writing import check_file_writable

    if not path:
        return

    check_file_writable(path, *suffixes)
    input_paths = {value.resolve() for value in inputs if isinstance(value, Path)}
    if path.resolve() in input_paths:
        raise InputError(f"{path} is an input, and would be overwritten. Choose another name.")


def _input_option_values(options: Mapping[str, Any]) -> list[Any]:
    """Collect the values of all options that may name input files, in one flat list. Not all of them are paths."""
    values = []
    for name in _INPUT_OPTIONS:
        value = options.get(name)
        if isinstance(value, list):
            values.extend(value)
        else:
            values.append(value)
    return values
