"""The flags that several commands share, and their translation to the API's options."""

import csv
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

from ray_hodge.errors import InputError

_DOMAIN, _NETWORK = "Domain", "Network"

Gates = Annotated[
    Path | None,
    Option(metavar="FILE", help="GeoJSON gates, in place of the domain's.", rich_help_panel=_DOMAIN),
]
Gate = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=X,Y,RADIUS",
        help="A round gate, in place of the domain's; the radius is in metres. Repeat it for more.",
        rich_help_panel=_DOMAIN,
    ),
]
Area = Annotated[
    Path | None,
    Option(metavar="FILE", help="A GeoJSON polygon that tracks stay in.", rich_help_panel=_DOMAIN),
]
Crs = Annotated[
    str | None,
    Option(
        "--crs",
        metavar="CRS",
        help="The domain's coordinates: EPSG:32616, say, or local.",
        rich_help_panel=_DOMAIN,
    ),
]
Landmarks = Annotated[
    str | None,
    Option(metavar="NAME,...", help="Only these obstacles tell classes apart.", rich_help_panel=_DOMAIN),
]
Forms = Annotated[
    str | None,
    Option(
        metavar="N|all",
        help="How many landmarks get a value in h.",
        show_default="the 64 largest",
        rich_help_panel=_NETWORK,
    ),
]
Nodes = Annotated[
    int | None,
    Option(
        metavar="N",
        help="About how many nodes the mesh has. Classes do not depend on it.",
        rich_help_panel=_NETWORK,
    ),
]
Regions = Annotated[
    int | None,
    Option(
        metavar="N",
        help="How many regions.",
        show_default="one a core, from 2 to 8",
        rich_help_panel=_NETWORK,
    ),
]
Seed = Annotated[int, Option(metavar="N", help="For everything random.", rich_help_panel=_NETWORK)]
Engine = Annotated[
    Literal["ray", "local"],
    Option(help="Regions as Ray actors, or all in this process.", rich_help_panel=_NETWORK),
]
Address = Annotated[
    str | None,
    Option(metavar="HOST:PORT", help="A Ray cluster to run on; also RAY_ADDRESS.", rich_help_panel=_NETWORK),
]


def options_from(flags: dict[str, Any]) -> Any:
    """`flags` holds a command's arguments by name."""
    options = {name: flags.get(name) for name in ("area", "crs", "nodes", "regions", "seed", "engine", "address")}
    gates = [flags["gates"]] if flags.get("gates") else []
    gates += [_gate(text) for text in flags.get("gate") or []]
    options["gates"] = gates or None
    if (names := flags.get("landmarks")) is not None:
        options["landmarks"] = _names(names)
    if (forms := flags.get("forms")) is not None:
        options["forms"] = int(forms) if forms.isdecimal() and len(forms) < 20 else forms
    return options


def _names(text: str) -> list[str]:
    names = [name.strip() for name in next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])]
    if not any(names):
        raise InputError("--landmarks is empty. Name at least one obstacle, or leave it out for all.")
    return [name for name in names if name]


def _gate(text: str) -> dict[str, tuple[float, float, float]]:
    name, _, numbers = text.rpartition("=")
    try:
        x, y, radius = map(float, numbers.split(","))
    except ValueError:
        name = ""
    if not name.strip():
        raise InputError(f"--gate {text!r} cannot be read. Write NAME=X,Y,RADIUS, such as Pier=-74.01,40.70,250.")
    return {name.strip(): (x, y, radius)}
