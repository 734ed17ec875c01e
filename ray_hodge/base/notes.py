"""The log through which the program talks to the user, and helpers for wording its messages.

Progress is logged at INFO. Remarks on the input, which are called notes, are logged at WARNING.
"""

import logging
import threading
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from ray_hodge.base.spelling import respell_options

_MAX_NAME_LENGTH = 80  # the names of merged obstacles run to thousands of letters

_warning_filters_lock = threading.RLock()

# While this list is set, notes are added to it as well as logged.
_kept: ContextVar[list[str] | None] = ContextVar("notes", default=None)

# While this list is set, all messages go to it, and none is logged.
_held: ContextVar[list["Note"] | None] = ContextVar("held", default=None)


class Note(NamedTuple):
    """A log message that was held back, with its logging level."""

    level: int
    text: str


class _Log(logging.LoggerAdapter[logging.Logger]):
    """A logger that writes options as flags or as Python keywords to suit the caller, and can collect or hold messages.

    Notes are collected before the logger's level is checked, so that a program which logs nothing still gets them.
    """

    def log(self, level: int, msg: object, *args: object, **kwargs: Any) -> None:
        """Log a message, or hold it back if this thread is within `holding_notes`."""
        text = str(msg) % args if args else str(msg)
        held = _held.get()
        if held is not None:
            held.append(Note(level, text))
            return

        text = respell_options(text)
        kept = _kept.get()
        if level == logging.WARNING and kept is not None:
            kept.append(text)
        self.logger.log(level, text, stacklevel=2, **kwargs)


log = _Log(logging.getLogger("ray_hodge"))


@contextmanager
def keeping_notes() -> Iterator[list[str]]:
    """Collect the warnings that this thread logs until the block ends, except those that an inner block collects."""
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
    with _warning_filters_lock, warnings.catch_warnings(action="ignore"):
        yield


def count_with_noun(count: int, noun: str) -> str:
    """Write a count with its noun in the singular or the plural: "1 fix", or "1,200 fixes"."""
    if count == 1:
        ending = ""
    elif noun.endswith(("s", "x")):
        ending = "es"
    else:
        ending = "s"
    return f"{count:,} {noun}{ending}"


def join_with_and(names: Sequence[str], max_names: int = 5) -> str:
    """Join names into a list in prose: "a, b and c", or "a, b and 7 more" if there are too many to show."""
    items = [clip_text(name, _MAX_NAME_LENGTH) for name in names[:max_names]]
    if len(names) > max_names:
        items.append(f"{len(names) - max_names:,} more")

    if len(items) <= 1:
        return "".join(items)
    return f"{', '.join(items[:-1])} and {items[-1]}"


def clip_text(text: str, max_length: int) -> str:
    """Shorten a text that is too long, and end it with an ellipsis."""
    if len(text) <= max_length:
        return text
    return f"{text[: max_length - 1]}…"


def normalise_unicode(text: str) -> str:
    """Normalise Unicode text, so that an accent typed with its letter equals one that is stored apart."""
    return unicodedata.normalize("NFC", text)


def escape_controls(text: str) -> str:
    """Escape the control characters in a text, so that a name from a file cannot command the terminal."""
    return "".join(map(_escape_if_control, text))


def _escape_if_control(character: str) -> str:
    if unicodedata.category(character) != "Cc":
        return character
    return ascii(character)[1:-1]  # without the quotes
