"""ray-hodge finds routes in tracks, by the side on which trips passed each obstacle. docs/python.md is the guide.

The names below are the whole public interface. They load on first use, so that a region's process and
`ray-hodge --help` import only what they need.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ray_hodge.base.errors import EngineError, InputError

if TYPE_CHECKING:
    from ray_hodge.api import (
        Decomposition,
        DoubleCover,
        Network,
        Receipt,
        Result,
        RouteClass,
        Stream,
        Trip,
        TTuple,
        build,
        class_numbers,
        classify,
        decompose,
        double_cover,
        load,
        routes,
        running,
        start,
        stop,
    )

__version__ = "0.3.0"
__all__ = [
    "Decomposition",
    "DoubleCover",
    "EngineError",
    "InputError",
    "Network",
    "Receipt",
    "Result",
    "RouteClass",
    "Stream",
    "TTuple",
    "Trip",
    "build",
    "class_numbers",
    "classify",
    "decompose",
    "double_cover",
    "load",
    "routes",
    "running",
    "start",
    "stop",
]


def __getattr__(name: str) -> Any:
    """Import a public name from `ray_hodge.api` when it is first used."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("ray_hodge.api"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
