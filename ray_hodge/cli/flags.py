"""The flags that several commands share, and their translation to the API's options."""

import csv
import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

from ray_hodge.base.errors import InputError

_DOMAIN, _SENSORS, _CLASSES, _NETWORK = "Domain", "Sensor networks", "Classes", "Network"
_TRACKS, _LIVE = "Tracks", "Live"
# The panel of the help, the type, the placeholder and the help.
_FLAGS: dict[str, tuple[str, Any, str, str]] = {
    "gates": (_DOMAIN, Path, "FILE", "A file of gates, in place of the domain's."),
    "gate": (
        _DOMAIN,
        list[str],
        "NAME=X,Y,RADIUS",
        "A round gate, in place of the domain's; the radius is in metres. Also NAME=X,Y,Z,RADIUS with a height or a "
        "floor, and NAME=@ID,... for nodes. Repeat it for more.",
    ),
    "area": (_DOMAIN, Path, "FILE", "A file with the polygon that tracks stay in."),
    "crs": (_DOMAIN, str, "CODE", "The domain's coordinates: EPSG:32616, say, or local."),
    "bbox": (_DOMAIN, str, "WEST,SOUTH,EAST,NORTH", "Use only this part of the domain's file."),
    "min_size": (_DOMAIN, float, "METRES", "Ignore obstacles that are less across."),
    "wall_width": (_DOMAIN, float, "METRES", "The thickness of walls that are drawn as lines."),
    "layer": (_DOMAIN, str, "NAME", "The layer to use, of a file with several."),
    "name_field": (_DOMAIN, str, "NAME", "The property that names the features."),
    "role_field": (_DOMAIN, str, "NAME", "The property that gives their roles, or none."),
    "track_column": (_TRACKS, str, "NAME", "The column that says which track a row is part of."),
    "time_column": (_TRACKS, str, "NAME", "The column of times."),
    "x_column": (_TRACKS, str, "NAME", "The column of longitudes, or of x."),
    "y_column": (_TRACKS, str, "NAME", "The column of latitudes, or of y."),
    "floor_column": (_TRACKS, str, "NAME", "The column of floors."),
    "tracks_crs": (_TRACKS, str, "CODE", "The tracks' coordinates, if they are neither degrees nor the domain's."),
    "dates": (_TRACKS, Literal["day-first", "month-first"], "", "For dates such as 03/04/2020."),
    "timezone": (_TRACKS, str, "NAME", "Of times with no offset, such as Europe/Oslo. Default: UTC."),
    "sheet": (_TRACKS, str, "NAME", "The sheet of a workbook."),
    "encoding": (_TRACKS, str, "NAME", "Of text that is not Unicode, such as cp1251."),
    "range": (_SENSORS, float, "METRES", "Sensors this close are linked."),
    "edges": (_SENSORS, Path, "FILE", "The links, as CSV with source and target."),
    "hole_sides": (_SENSORS, int, "N", "A face with this many sides is a hole. Default: 8."),
    "mark": (_SENSORS, list[str], "NAME=X,Y", "The face at this point is a hole. Repeat it for more."),
    "fill": (_SENSORS, list[str], "NAME|X,Y", "This face is no hole. Repeat it for more."),
    "landmarks": (_CLASSES, str, "NAME,...", "Only these obstacles tell classes apart."),
    "by": (_CLASSES, Literal["homology", "homotopy"], "", "Homotopy minds the order of turns too. Default: homology."),
    "ends": (_CLASSES, Literal["gates", "nodes"], "", "With nodes, a whole track is one trip. Default: gates."),
    "mu": (_CLASSES, float, "X", "The threshold for real-valued forms. Default: from the measured error."),
    "max_speed": (_TRACKS, str, "SPEED", "Drop a fix that is reached faster: m/s, or such as 40kn or 120km/h."),
    "max_gap": (_TRACKS, str, "TIME", "No trip goes on across a longer silence: seconds, or such as 30min or 2h."),
    "reorder": (_LIVE, float, "SECONDS", "How far behind its track's newest a fix may come. Default: 3."),
    "expire": (_LIVE, float, "SECONDS", "A target that is silent for this long loses its open trip. Default: a day."),
    "max_targets": (_LIVE, int, "N", "How many targets at one time. Default: 200,000."),
    "expect": (_LIVE, Path, "FILE", "The allowed routes, as example tracks or class ids. Others raise an alert."),
    "forms": (_NETWORK, str, "N|all", "How many landmarks get a value in h. Default: the 64 largest."),
    "nodes": (_NETWORK, int, "N", "About how many nodes the mesh has."),
    "regions": (_NETWORK, int, "N", "How many regions. Default: one a core, from 2 to 8."),
    "basis": (_NETWORK, Literal["cuts", "random"], "", "With random, the regions discover the holes. Default: cuts."),
    "solver": (_NETWORK, Literal["condensed", "gossip"], "", "Gossip is the paper's, and slow. Default: condensed."),
    "epsilon": (_NETWORK, float, "X", "Gossip stops when no value changes by this much. Default: 1e-8."),
    "seed": (_NETWORK, int, "N", "For everything random. Default: 0."),
    "engine": (_NETWORK, Literal["ray", "local"], "", "Regions as Ray actors, or in this process. Default: ray."),
    "address": (_NETWORK, str, "HOST:PORT", "A Ray cluster to run on; also RAY_ADDRESS."),
}
RUNNING = "regions", "solver", "epsilon", "seed", "engine", "address"
SHAPING = "area", "crs", "bbox", "min_size", "wall_width", "layer", "name_field", "role_field"
READING = tuple(name for name, (panel, *_) in _FLAGS.items() if panel == _TRACKS and not name.startswith("max_"))
MESHING = *SHAPING, "range", "edges", "hole_sides", "mark", "fill", "nodes", *RUNNING
BUILDING = "gates", "gate", "landmarks", "forms", "basis", *MESHING
CLEANING = "max_speed", "max_gap"
STREAMING = "by", *CLEANING, "reorder", "expire", "max_targets", "expect"
CLASSIFYING = "by", "ends", "mu", *READING, *CLEANING, *BUILDING


def with_flags(*names: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Gives a command these flags in place of its `options` argument, which gets their values as the API takes them."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def run(**arguments: Any) -> None:
            flags = {name: value for name in names if (value := arguments.pop(name)) is not None}
            command(options=_options(flags), **arguments)

        parameters = [each for each in inspect.signature(command).parameters.values() if each.name != "options"]
        for name, (panel, kind, placeholder, text) in _FLAGS.items():
            option = Option(metavar=placeholder or None, help=text, rich_help_panel=panel)
            annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
            parameter = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            parameters += [parameter] if name in names else []
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return decorate


def _options(flags: dict[str, Any]) -> dict[str, Any]:
    if gates := [flags[name] for name in ("gates",) if name in flags] + list(map(_gate, flags.pop("gate", []))):
        flags["gates"] = gates
    if "landmarks" in flags:
        flags["landmarks"] = _names(flags["landmarks"], "--landmarks")
    if (forms := flags.get("forms", "")).isdecimal() and len(forms) < 20:
        flags["forms"] = int(forms)
    if "bbox" in flags:
        flags["bbox"] = _numbers(flags["bbox"]) or flags["bbox"]
    if "mark" in flags:
        marks = list(map(_mark, flags["mark"]))
        names = [name for name, _ in marks]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"--mark: two faces are named {twice[0]!r}. Give each its own name.")
        flags["mark"] = dict(marks)
    if "fill" in flags:
        flags["fill"] = [_numbers(text) if len(_numbers(text)) == 2 else text for text in flags["fill"]]
    return flags


def _names(text: str, flag: str) -> list[str]:
    cells = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])
    if not (names := [name.strip() for name in cells if name.strip()]):
        raise InputError(f"{flag} names nothing. Give at least one name, or leave it out.")
    return names


def _numbers(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        return ()


def _gate(text: str) -> dict[str, Any]:
    name, _, ids = text.partition("=@")
    if ids and name.strip():
        return {name.strip(): _names(ids, "--gate")}
    name, _, place = text.rpartition("=")
    cells = place.split(",")
    level = [cells.pop(2).strip()] if len(cells) == 4 else []
    if not name.strip() or len(numbers := _numbers(",".join(cells))) != 3:
        raise InputError(f"--gate {text!r} cannot be read. Write NAME=X,Y,RADIUS, such as Pier=-74.01,40.70,250.")
    return {name.strip(): (*numbers[:2], *level, numbers[2])}


def _mark(text: str) -> tuple[str, tuple[float, ...]]:
    name, _, place = text.rpartition("=")
    if len(point := _numbers(place)) != 2:
        raise InputError(f"--mark {text!r} cannot be read. Write NAME=X,Y, such as Pond=12,40.")
    return name.strip() or f"face at {place}", point
