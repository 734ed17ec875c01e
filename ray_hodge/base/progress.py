"""Reporting the progress of long work. The command line shows it as a bar; elsewhere nothing is shown."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import TypeAlias

# A callback that is told how much of the work is done so far.
ProgressCallback: TypeAlias = Callable[[float], None]

# Something that shows progress. It is called with a description of the work, and its total amount if that is known.
Display: TypeAlias = Callable[[str, float | None], AbstractContextManager[ProgressCallback]]

_display: ContextVar[Display | None] = ContextVar("display", default=None)


def progress(work: str, total: float | None = None) -> AbstractContextManager[ProgressCallback]:
    """Show a progress bar until the block ends, and give the block a callback to report how much it has done.

    Without a `total`, the bar only shows that the work goes on.
    """
    display = _display.get()
    if not display:
        return nullcontext(lambda _: None)
    return display(work, total)


@contextmanager
def use_display(display: Display | None) -> Iterator[None]:
    """Choose how progress is shown until the block ends. With None, it is not shown."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)
