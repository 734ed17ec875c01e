"""Checking the values of options, and turning them into the program's own types."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from numbers import Integral, Real
from typing import Any, TypeAlias

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import listed
from ray_hodge.base.options import OPTIONS, READING, flag
from ray_hodge.domain.coordinates.frame import crs_named
from ray_hodge.domain.networks.layout import MAX_NODES
from ray_hodge.engine.choice import EngineChoice
from ray_hodge.region.homes.settings import Spans
from ray_hodge.trips.classifying.classes import Rules
from ray_hodge.trips.fixes.cleaning import Limits
from ray_hodge.walking.shard import Method

Options: TypeAlias = dict[str, Any]  # by keyword, without those that were not given

# With the least of each.
_WHOLE = {"detail": 1, "forms": 0, "nodes": 1, "regions": 1, "seed": 0, "hole_sides": 3, "max_targets": 1}
_POSITIVE = "epsilon", "mu", "range", "expire", "min_size", "wall_width", "max_error"
_UNITS: dict[str, dict[str, float]] = {
    "max_speed": {"m/s": 1, "km/h": 1 / 3.6, "kn": 1852 / 3600, "mph": 0.44704},
    **{
        name: {"s": 1, "min": 60, "h": 3600, "d": 86_400}
        for name in ("max_gap", "backfill", "keep", "stop", "interval")
    },
}


def checked(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are given among some arguments, each checked as far as it can be alone."""
    given = {name: value for name, value in arguments.items() if name in OPTIONS and value is not None}
    for name, value in given.items():
        most = MAX_NODES if name in ("forms", "nodes") else math.inf
        if (choices := OPTIONS[name].choices) and value not in choices:
            cure = f"Use {' or '.join(map(repr, choices))}"
        elif name in _POSITIVE and not (isinstance(value, Real) and 0 < float(value) < math.inf):
            cure = "Give a number above 0"
        elif name == "reorder" and not (isinstance(value, Real) and 0 <= float(value) < math.inf):
            cure = "Give a number of seconds, from 0 up"
        elif name == "epsilon" and value < 1e-13:
            cure = "Give 1e-13 or more, as rounding alone changes values by less"
        elif name in _WHOLE and not (isinstance(value, Integral) and _WHOLE[name] <= int(value) <= most):
            if name in ("detail", "forms") and value == "all":
                continue
            cure = f"Give a whole number from {_WHOLE[name]} {'up' if most == math.inf else f'to {most:,}'}"
            cure += ", or all" * (name in ("detail", "forms"))
        else:
            continue
        raise InputError(f"{flag(name)} is {value!r}. {cure}.")
    return given


def refuse(options: Options, names: Sequence[str], what: str) -> None:
    """Raise InputError if any of these options is given, as `what` has no use for them."""
    if given := [flag(name) for name in names if name in options]:
        raise InputError(f"{what} has no use for {listed(given)}. Leave {'them' if given[1:] else 'it'} out.")


def engine_of(options: Options) -> EngineChoice:
    return EngineChoice(options.get("engine") or "ray", options.get("address"))


def method_of(options: Options, usual: Method) -> Method:
    kinds = {"basis": str, "solver": str, "epsilon": float, "seed": int}
    changes: Any = {name: kind(options[name]) for name, kind in kinds.items() if name in options}
    if (method := replace(usual, **changes)).solver != "gossip":
        refuse(options, ["epsilon"], "any solver but --solver gossip")
    return method


def hints_of(options: Options) -> dict[str, Any]:
    """The options for reading tracks, as the readers take them."""
    hints: dict[str, Any] = {name: str(options[name]) for name in READING if name in options}
    if "max_error" in options:
        hints["max_error"] = float(options["max_error"])
    if "interval" in options:
        hints["interval"] = seconds_of(options, "interval")
    if carry := options.get("carry"):
        hints["carry"] = list(dict.fromkeys([carry] if isinstance(carry, str) else map(str, carry)))
    return hints | ({"tracks_crs": crs_named(hints["tracks_crs"], "--tracks-crs")} if "tracks_crs" in hints else {})


def rules_of(options: Options) -> Rules:
    limits = Limits(_quantity(options, "max_speed"), _quantity(options, "max_gap"))
    return Rules(**{name: options[name] for name in ("by", "ends", "mu") if name in options}, limits=limits)


def spans_of(options: Options) -> Spans:
    spans = {name: float(options[name]) for name in ("reorder", "expire") if name in options}
    return Spans(**spans, **{name: _quantity(options, name) for name in ("backfill", "keep") if name in options})


def seconds_of(options: Options, name: str) -> float:
    """The seconds of an option that is a time."""
    return _quantity(options, name)


def _quantity(options: Options, name: str) -> float:
    if name not in options:
        return math.inf
    units, value = _UNITS[name], options[name]
    text = str(value.total_seconds() if isinstance(value, timedelta) else value).replace(" ", "").lower()
    unit = max((each for each in units if text.endswith(each)), key=len, default="")
    with suppress(ValueError):
        number = float(text.removesuffix(unit)) * units.get(unit, 1)
        if 0 < number < math.inf or (name, number) == ("backfill", 0):
            return number
    first, *others = units
    raise InputError(
        f"{flag(name)} is {value!r}. Give a number above 0, in {first} or followed by {' or '.join(others)}."
    )
