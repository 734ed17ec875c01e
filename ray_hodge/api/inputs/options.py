"""The keyword options of `classify`, `build` and `load`. docs/commands.md explains each."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from numbers import Integral, Real
from typing import Any, Literal, TypedDict

from ray_hodge.api.inputs.shapes import Given
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import listed
from ray_hodge.domain.frame import crs_named
from ray_hodge.domain.layout import MAX_NODES, FormCount
from ray_hodge.engine.choice import EngineChoice
from ray_hodge.region.shard import Method
from ray_hodge.trips.classes import Rules
from ray_hodge.trips.cleaning import Limits


class CleaningOptions(TypedDict, total=False):
    max_speed: float | str | None
    max_gap: float | str | None


class TrackOptions(TypedDict, total=False):
    track_column: str | None
    time_column: str | None
    x_column: str | None
    y_column: str | None
    floor_column: str | None
    tracks_crs: str | None
    dates: Literal["day-first", "month-first"] | None
    timezone: str | None
    sheet: str | None
    encoding: str | None


class RuleOptions(CleaningOptions, TrackOptions, total=False):
    by: Literal["homology", "homotopy"] | None
    ends: Literal["gates", "nodes"] | None
    mu: float | None


class Options(TypedDict, total=False):
    gates: Given | None
    area: Given | None
    crs: str | None
    bbox: Sequence[float] | None
    min_size: float | None
    wall_width: float | None
    layer: str | None
    name_field: str | None
    role_field: str | None
    landmarks: Sequence[str] | None
    forms: FormCount | None
    nodes: int | None
    regions: int | None
    seed: int | None
    basis: Literal["cuts", "random"] | None
    solver: Literal["condensed", "gossip"] | None
    epsilon: float | None
    engine: Literal["ray", "local"] | None
    address: str | None
    range: float | None
    edges: Given | None
    hole_sides: int | None
    mark: Mapping[str, Sequence[float]] | None
    fill: Sequence[str | Sequence[float]] | None


class StreamOptions(CleaningOptions, total=False):
    by: Literal["homology", "homotopy"] | None
    reorder: float | None
    expire: float | None
    max_targets: int | None
    expect: Any


class FlowOptions(Options, TrackOptions, total=False):
    pass


class ClassifyOptions(Options, RuleOptions, total=False):
    pass


_WHOLE = {"forms": 0, "nodes": 1, "regions": 1, "seed": 0, "hole_sides": 3, "max_targets": 1}  # with the least of each
_POSITIVE = "epsilon", "mu", "range", "expire", "min_size", "wall_width"
_UNITS: dict[str, dict[str, float]] = {
    "max_speed": {"m/s": 1, "km/h": 1 / 3.6, "kn": 1852 / 3600, "mph": 0.44704},
    "max_gap": {"s": 1, "min": 60, "h": 3600, "d": 86_400},
}
_CHOICES = {
    "basis": ("cuts", "random"),
    "solver": ("condensed", "gossip"),
    "engine": ("ray", "local"),
    "by": ("homology", "homotopy"),
    "dates": ("day-first", "month-first"),
    "ends": ("gates", "nodes"),
}


def checked(options: Mapping[str, Any], kind: type) -> Any:
    """The options that are given. Checks each that can be checked alone."""
    known = kind.__annotations__
    if unknown := options.keys() - known.keys():
        raise TypeError(f"there is no option {min(unknown)!r}. The options are {', '.join(known)}.")
    given = {name: value for name, value in options.items() if value is not None}
    for name, value in given.items():
        most = MAX_NODES if name in ("forms", "nodes") else math.inf
        if name in _CHOICES and value not in _CHOICES[name]:
            cure = f"Use {' or '.join(map(repr, _CHOICES[name]))}"
        elif name in _POSITIVE and not (isinstance(value, Real) and 0 < float(value) < math.inf):
            cure = "Give a number above 0"
        elif name == "reorder" and not (isinstance(value, Real) and 0 <= float(value) < math.inf):
            cure = "Give a number of seconds, from 0 up"
        elif name == "epsilon" and value < 1e-13:
            cure = "Give 1e-13 or more, as rounding alone changes values by less"
        elif name in _WHOLE and not (isinstance(value, Integral) and _WHOLE[name] <= int(value) <= most):
            if (name, value) == ("forms", "all"):
                continue
            cure = f"Give a whole number from {_WHOLE[name]} {'up' if most == math.inf else f'to {most:,}'}"
            cure += ", or all" * (name == "forms")
        else:
            continue
        raise InputError(f"{flag(name)} is {value!r}. {cure}.")
    return given


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def refuse(options: Mapping[str, Any], names: Sequence[str], what: str) -> None:
    if given := [flag(name) for name in names if name in options]:
        raise InputError(f"{what} has no use for {listed(given)}. Leave {'them' if given[1:] else 'it'} out.")


def engine_of(options: Options) -> EngineChoice:
    return EngineChoice(options.get("engine") or "ray", options.get("address"))


def method_of(options: Mapping[str, Any], usual: Method) -> Method:
    kinds = {"basis": str, "solver": str, "epsilon": float, "seed": int}
    changes: Any = {name: kind(options[name]) for name, kind in kinds.items() if name in options}
    if (method := replace(usual, **changes)).solver != "gossip":
        refuse(options, ["epsilon"], "any solver but --solver gossip")
    return method


def hints_of(options: Mapping[str, Any]) -> dict[str, Any]:
    hints = {name: str(options[name]) for name in TrackOptions.__annotations__ if name in options}
    return hints | ({"tracks_crs": crs_named(hints["tracks_crs"], "--tracks-crs")} if "tracks_crs" in hints else {})


def rules_of(options: Mapping[str, Any]) -> Rules:
    limits = Limits(_quantity(options, "max_speed"), _quantity(options, "max_gap"))
    return Rules(**{name: options[name] for name in ("by", "ends", "mu") if name in options}, limits=limits)


def _quantity(options: Mapping[str, Any], name: str) -> float:
    if name not in options:
        return math.inf
    units, value = _UNITS[name], options[name]
    text = str(value.total_seconds() if isinstance(value, timedelta) else value).replace(" ", "").lower()
    unit = max((each for each in units if text.endswith(each)), key=len, default="")
    with suppress(ValueError):
        if 0 < (number := float(text.removesuffix(unit)) * units.get(unit, 1)) < math.inf:
            return number
    first, *others = units
    raise InputError(
        f"{flag(name)} is {value!r}. Give a number above 0, in {first} or followed by {' or '.join(others)}."
    )
