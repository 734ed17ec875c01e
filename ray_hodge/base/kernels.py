"""Compiling the few loops that cannot be array operations."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    try:
        return numba.njit(cache=True)(function)
    except RuntimeError:  # nowhere to write the cache
        return numba.njit(function)
