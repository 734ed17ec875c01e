"""How far long work has come. The command line shows it as a bar; elsewhere nothing is shown."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import TypeAlias

Reach: TypeAlias = Callable[[float], None]  # is told how much is done so far
Display: TypeAlias = Callable[[str, float | None], AbstractContextManager[Reach]]
_display: ContextVar[Display | None] = ContextVar("display", default=None)


def progress(work: str, total: float | None = None) -> AbstractContextManager[Reach]:
    """Show some work until the block ends. Without a `total`, it only shows that the work goes on."""
    return display(work, total) if (display := _display.get()) else nullcontext(lambda _: None)


@contextmanager
def displaying(display: Display | None) -> Iterator[None]:
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)
