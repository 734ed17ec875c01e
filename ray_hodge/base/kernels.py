"""Decorators that compile, with numba, the few loops that cannot be array operations."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Compile a function with numba when it is first called, and cache the machine code on disk."""
    return _compile(function)


def compiled_step(function: F) -> F:
    """Compile a function that allocates no array, with numba's reference counting switched off.

    Counting references to the arguments of a small function would take most of its time.
    """
    return _compile(function, _nrt=False)


def _compile(function: F, **options: bool) -> F:
    kernel = numba.njit(**options)(function)
    with suppress(RuntimeError):  # there is nowhere to write the cache
        kernel._cache = _ForgivingCache(function)
    return kernel


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A disk cache of numba's compiled code, in which a file that is damaged or cannot be written is only a miss."""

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
