"""What the program tells the user while it works: progress at INFO, notes on the input at WARNING."""

import logging
import threading
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from ray_hodge.base.spelling import respelt

_LONGEST_NAME = 80  # the names of merged obstacles run to thousands of letters
_filtering = threading.RLock()
_kept: ContextVar[list[str] | None] = ContextVar("notes", default=None)
_held: ContextVar[list["Note"] | None] = ContextVar("held", default=None)


class Note(NamedTuple):
    level: int
    text: str


class _Log(logging.LoggerAdapter[logging.Logger]):
    """Keeps notes before the logger's level is asked, so that a program which logs nothing still gets them."""

    def log(self, level: int, msg: object, *args: object, **kwargs: Any) -> None:
        text = str(msg) % args if args else str(msg)
        held = _held.get()
        if held is not None:
            held.append(Note(level, text))
            return
        text = respelt(text)
        if level == logging.WARNING and (notes := _kept.get()) is not None:
            notes.append(text)
        self.logger.log(level, text, stacklevel=2, **kwargs)


log = _Log(logging.getLogger("ray_hodge"))


@contextmanager
def keeping_notes() -> Iterator[list[str]]:
    """Collect this thread's notes until the block ends, but for those that an inner block collects."""
    notes: list[str] = []
    token = _kept.set(notes)
    try:
        yield notes
    finally:
        _kept.reset(token)


@contextmanager
def holding_notes() -> Iterator[list[Note]]:
    """Log nothing on this thread until the block ends, but collect what would have been logged."""
    notes: list[Note] = []
    token = _held.set(notes)
    try:
        yield notes
    finally:
        _held.reset(token)


@contextmanager
def muted() -> Iterator[None]:
    """Log nothing on this thread until the block ends."""
    with holding_notes():
        yield


@contextmanager
def ignoring_warnings() -> Iterator[None]:
    """Hide the warnings of libraries until the block ends. Python's filters are global, so threads take turns."""
    with _filtering, warnings.catch_warnings(action="ignore"):
        yield


def counted(count: int, noun: str) -> str:
    """A count with its noun: "1 fix", or "1,200 fixes"."""
    ending = "" if count == 1 else "es" if noun.endswith(("s", "x")) else "s"
    return f"{count:,} {noun}{ending}"


def listed(names: Sequence[str], most: int = 5) -> str:
    """Names as prose: "a, b and c", or "a, b and 7 more"."""
    shown = [clipped(name, _LONGEST_NAME) for name in names[:most]]
    shown += [f"{len(names) - most:,} more"] if len(names) > most else []
    return " and ".join([", ".join(shown[:-1]), shown[-1]]) if len(shown) > 1 else "".join(shown)


def clipped(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def composed(text: str) -> str:
    """Text in one Unicode form, so that an accent typed with its letter and one stored apart are the same."""
    return unicodedata.normalize("NFC", text)


def printable(text: str) -> str:
    """Control characters spelt out, so that a name from a file cannot command the terminal."""
    return "".join(ascii(each)[1:-1] if unicodedata.category(each) == "Cc" else each for each in text)
