"""Large values that are fetched only if something needs them."""

from collections.abc import Callable
from functools import cached_property
from typing import Generic, Self, TypeVar

T = TypeVar("T")


class Lazy(Generic[T]):
    """A value that is fetched when it is first read, and then kept."""

    def __init__(self, fetch: Callable[[], T]) -> None:
        self._fetch = fetch

    @classmethod
    def of(cls, value: T) -> Self:
        """Wrap a value that is already at hand, so that it can stand in for one that is fetched."""
        return cls(lambda: value)

    @cached_property
    def value(self) -> T:
        return self._fetch()
