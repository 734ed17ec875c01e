"""Checks the values of a caller's options, and converts them to the program's own types."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from numbers import Integral, Real
from typing import Any, TypeAlias

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import join_with_and
from ray_hodge.base.options import OPTIONS, READING, flag
from ray_hodge.domain.coordinates.frame import parse_crs
from ray_hodge.domain.networks.layout import MAX_NODES
from ray_hodge.engine.choice import EngineChoice
from ray_hodge.region.homes.settings import TimeSpans
from ray_hodge.trips.classifying.classes import Rules
from ray_hodge.trips.fixes.cleaning import Limits
from ray_hodge.walking.shard import Method

# The value of each option by its keyword. An option that was not given has no entry.
Options: TypeAlias = dict[str, Any]

# The options that take a whole number, with the least that each allows.
_MIN_WHOLE_NUMBER = {"detail": 1, "forms": 0, "nodes": 1, "regions": 1, "seed": 0, "hole_sides": 3, "max_targets": 1}
_POSITIVE_OPTIONS = "epsilon", "mu", "range", "expire", "min_size", "wall_width", "max_error"
_MIN_EPSILON = 1e-13

# The size of each unit in metres a second, or in seconds. The first is the unit of a bare number.
_SPEED_UNITS: dict[str, float] = {"m/s": 1, "km/h": 1 / 3.6, "kn": 1852 / 3600, "mph": 0.44704}
_TIME_UNITS: dict[str, float] = {"s": 1, "min": 60, "h": 3600, "d": 86_400}
_UNITS_BY_OPTION = {
    "max_speed": _SPEED_UNITS,
    "max_gap": _TIME_UNITS,
    "backfill": _TIME_UNITS,
    "keep": _TIME_UNITS,
    "stop": _TIME_UNITS,
    "interval": _TIME_UNITS,
}


def check_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Pick the options that were given out of a call's arguments, and check each as far as it can be checked alone."""
    options = {name: value for name, value in arguments.items() if name in OPTIONS and value is not None}
    for name, value in options.items():
        cure = _cure_for_bad_value(name, value)
        if cure:
            raise InputError(f"{flag(name)} is {value!r}. {cure}.")
    return options


def _cure_for_bad_value(name: str, value: Any) -> str | None:
    """Say what the user should give in place of an option's value, or return None if the value is allowed."""
    choices = OPTIONS[name].choices
    if choices and value not in choices:
        return f"Use {' or '.join(map(repr, choices))}"
    if name in _POSITIVE_OPTIONS and not (isinstance(value, Real) and 0 < float(value) < math.inf):
        return "Give a number above 0"
    if name == "reorder" and not (isinstance(value, Real) and 0 <= float(value) < math.inf):
        return "Give a number of seconds, from 0 up"
    if name == "epsilon" and value < _MIN_EPSILON:
        return "Give 1e-13 or more, as rounding alone changes values by less"
    if name in _MIN_WHOLE_NUMBER:
        return _cure_for_bad_whole_number(name, value)
    return None


def _cure_for_bad_whole_number(name: str, value: Any) -> str | None:
    """Say which whole numbers an option takes, or return None if its value is allowed."""
    minimum = _MIN_WHOLE_NUMBER[name]
    maximum = MAX_NODES if name in ("forms", "nodes") else math.inf
    if isinstance(value, Integral) and minimum <= int(value) <= maximum:
        return None

    allows_all = name in ("detail", "forms")
    if allows_all and value == "all":
        return None

    upper_end = "up" if maximum == math.inf else f"to {maximum:,}"
    cure = f"Give a whole number from {minimum} {upper_end}"
    return f"{cure}, or all" if allows_all else cure


def refuse_options(options: Options, names: Sequence[str], what: str) -> None:
    """Raise InputError if any of the named options was given. `what` is the input or mode that has no use for them."""
    flags = [flag(name) for name in names if name in options]
    if flags:
        pronoun = "them" if len(flags) > 1 else "it"
        raise InputError(f"{what} has no use for {join_with_and(flags)}. Leave {pronoun} out.")


def engine_of(options: Options) -> EngineChoice:
    """Return the engine that the options ask for, which is Ray by default."""
    return EngineChoice(options.get("engine") or "ray", options.get("address"))


def method_of(options: Options, default: Method) -> Method:
    """Return how the mesh's edge weights (forms) are to be solved: the default method, as the options change it."""
    types = {"basis": str, "solver": str, "epsilon": float, "seed": int}
    changes: Any = {name: to_type(options[name]) for name, to_type in types.items() if name in options}
    method = replace(default, **changes)
    if method.solver != "gossip":
        refuse_options(options, ["epsilon"], "any solver but --solver gossip")
    return method


def reading_hints_of(options: Options) -> dict[str, Any]:
    """Return the options for reading tracks, converted to the types that the readers take."""
    hints: dict[str, Any] = {name: str(options[name]) for name in READING if name in options}
    if "max_error" in options:
        hints["max_error"] = float(options["max_error"])
    if "interval" in options:
        hints["interval"] = seconds_of(options, "interval")

    carry = options.get("carry")
    if carry:
        columns = [carry] if isinstance(carry, str) else map(str, carry)
        hints["carry"] = list(dict.fromkeys(columns))  # each once, in the order given

    if "tracks_crs" in hints:
        hints["tracks_crs"] = parse_crs(hints["tracks_crs"], "--tracks-crs")
    return hints


def rules_of(options: Options) -> Rules:
    """Return the rules for cleaning tracks and classifying trips that the options ask for."""
    limits = Limits(_parse_quantity(options, "max_speed"), _parse_quantity(options, "max_gap"))
    choices = {name: options[name] for name in ("by", "ends", "mu") if name in options}
    return Rules(**choices, limits=limits)


def spans_of(options: Options) -> TimeSpans:
    """Return how long live fixes and tracks are awaited and kept, from --reorder, --expire, --backfill and --keep."""
    plain_seconds = {name: float(options[name]) for name in ("reorder", "expire") if name in options}
    with_units = {name: _parse_quantity(options, name) for name in ("backfill", "keep") if name in options}
    return TimeSpans(**plain_seconds, **with_units)


def seconds_of(options: Options, name: str) -> float:
    """Return the seconds of an option that is a length of time, or infinity if the option was not given."""
    return _parse_quantity(options, name)


def _parse_quantity(options: Options, name: str) -> float:
    """Convert an option such as "5 min" or "30 kn" to seconds or metres a second. One that is not given is infinite."""
    if name not in options:
        return math.inf
    value = options[name]
    units = _UNITS_BY_OPTION[name]

    number_or_text = value.total_seconds() if isinstance(value, timedelta) else value
    text = str(number_or_text).replace(" ", "").lower()
    unit = max((suffix for suffix in units if text.endswith(suffix)), key=len, default="")
    with suppress(ValueError):
        number = float(text.removesuffix(unit)) * units.get(unit, 1)
        if 0 < number < math.inf or (name == "backfill" and number == 0):
            return number

    base_unit, *other_units = units
    raise InputError(
        f"{flag(name)} is {value!r}. Give a number above 0, in {base_unit} or followed by {' or '.join(other_units)}."
    )
