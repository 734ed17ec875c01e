"""What the program tells the user while it works: progress at INFO, notes on the input at WARNING."""

import logging
import threading
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any

_LONGEST_NAME = 80  # the names of merged obstacles run to thousands of letters
_filtering = threading.RLock()
_kept: ContextVar[list[str] | None] = ContextVar("notes", default=None)
_held: ContextVar[list[tuple[int, str]] | None] = ContextVar("held", default=None)


class _Log(logging.LoggerAdapter[logging.Logger]):
    """Keeps notes before the logger's level is asked, so that a program which logs nothing still gets them."""

    def log(self, level: int, msg: object, *args: object, **kwargs: Any) -> None:
        text = str(msg) % args if args else str(msg)
        if (held := _held.get()) is not None:
            held.append((level, text))
            return
        if level == logging.WARNING and (notes := _kept.get()) is not None:
            notes.append(text)
        self.logger.log(level, msg, *args, stacklevel=2, **kwargs)


log = _Log(logging.getLogger("ray_hodge"))


def keeping_notes() -> AbstractContextManager[list[str]]:
    """The notes of this thread until the block ends, but for those that an inner block keeps."""
    return _collecting(_kept)


def holding_back() -> AbstractContextManager[list[tuple[int, str]]]:
    """All that this thread would tell until the block ends, with its level."""
    return _collecting(_held)


@contextmanager
def _collecting(variable: ContextVar[list[Any] | None]) -> Iterator[list[Any]]:
    found: list[Any] = []
    token = variable.set(found)
    try:
        yield found
    finally:
        variable.reset(token)


@contextmanager
def muted() -> Iterator[None]:
    before, log.logger.disabled = log.logger.disabled, True
    try:
        yield
    finally:
        log.logger.disabled = before


@contextmanager
def ignoring_warnings() -> Iterator[None]:
    """Python's own, from libraries. Its filters are global, so threads take turns."""
    with _filtering, warnings.catch_warnings(action="ignore"):
        yield


def counted(count: int, noun: str) -> str:
    ending = "" if count == 1 else "es" if noun.endswith(("s", "x")) else "s"
    return f"{count:,} {noun}{ending}"


def listed(names: Sequence[str], most: int = 5) -> str:
    """Names as prose: "a, b and c", or "a, b and 7 more"."""
    shown = [clipped(name, _LONGEST_NAME) for name in names[:most]]
    shown += [f"{len(names) - most:,} more"] if len(names) > most else []
    return " and ".join([", ".join(shown[:-1]), shown[-1]]) if len(shown) > 1 else "".join(shown)


def clipped(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def printable(text: str) -> str:
    """Control characters spelt out, so that a name from a file cannot command the terminal."""
    return "".join(ascii(each)[1:-1] if unicodedata.category(each) == "Cc" else each for each in text)
