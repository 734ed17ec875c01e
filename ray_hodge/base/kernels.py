"""Compiling the few loops that cannot be array operations."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    return _compile(function)


def compiled_step(function: F) -> F:
    """Compile a function that makes no array. Counting references to its arguments would take most of its time."""
    return _compile(function, _nrt=False)


def _compile(function: F, **options: bool) -> F:
    kernel = numba.njit(**options)(function)
    with suppress(RuntimeError):  # there is nowhere to write the cache
        kernel._cache = _ForgivingCache(function)
    return kernel


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """numba's cache, in which a file that is damaged or cannot be written is only a miss."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle may raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, kernel: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, kernel)
