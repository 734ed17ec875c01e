"""Compiling the few loops that cannot be array operations."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    return _compile(function)


def compiled_step(function: F) -> F:
    """Compile a function that makes no array. Counting references to its arguments would take most of its time."""
    return _compile(function, _nrt=False)


def _compile(function: F, **options: bool) -> F:
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # nowhere to write the cache
        return numba.njit(**options)(function)
