"""The keyword options of `classify`, `build` and `load`. docs/commands.md explains each."""

from collections.abc import Sequence
from numbers import Integral
from typing import Literal, TypedDict

from ray_hodge.api.inputs import Given
from ray_hodge.domain.layout import MAX_NODES, FormCount
from ray_hodge.engine.choice import EngineChoice
from ray_hodge.errors import InputError


class Options(TypedDict, total=False):
    gates: Given | None
    area: Given | None
    crs: str | None
    landmarks: Sequence[str] | None
    forms: FormCount | None
    nodes: int | None
    regions: int | None
    seed: int | None
    engine: Literal["ray", "local"]
    address: str | None


_RANGES = {"forms": (0, MAX_NODES), "nodes": (1, MAX_NODES), "regions": (1, 10**18), "seed": (0, 2**64)}


def checked_engine(options: Options) -> EngineChoice:
    """Checks every option that can be checked alone."""
    if unknown := options.keys() - Options.__annotations__.keys():
        raise TypeError(f"there is no option {min(unknown)!r}. The options are {', '.join(Options.__annotations__)}.")
    for name, (least, most) in _RANGES.items():
        value = options.get(name)
        if value is None or (name, value) == ("forms", "all"):
            continue
        if not isinstance(value, Integral) or not least <= int(value) <= most:
            limit = f"from {least} to {most:,}" if most == MAX_NODES else f"from {least} up"
            raise InputError(f"--{name} is {value!r}. Give a whole number {limit}{', or all' * (name == 'forms')}.")
    return EngineChoice(options.get("engine", "ray"), options.get("address"))
