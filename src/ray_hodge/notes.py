"""What the program tells the user while it works: progress at INFO, notes on the input at WARNING."""

import logging
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

log = logging.getLogger("ray_hodge")
_LONGEST_NAME = 80  # the names of merged obstacles run to thousands of letters


@contextmanager
def muted() -> Iterator[None]:
    before, log.disabled = log.disabled, True
    try:
        yield
    finally:
        log.disabled = before


def counted(count: int, noun: str) -> str:
    ending = "" if count == 1 else "es" if noun.endswith(("s", "x")) else "s"
    return f"{count:,} {noun}{ending}"


def listed(names: Sequence[str], most: int = 5) -> str:
    """Names as prose: "a, b and c", or "a, b and 7 more"."""
    shown = [name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…" for name in names[:most]]
    shown += [f"{len(names) - most:,} more"] if len(names) > most else []
    return " and ".join([", ".join(shown[:-1]), shown[-1]]) if len(shown) > 1 else "".join(shown)


def printable(text: str) -> str:
    """Control characters spelt out, so that a name from a file cannot command the terminal."""
    return "".join(ascii(each)[1:-1] if unicodedata.category(each) == "Cc" else each for each in text)
