"""Messages name options as flags. For a caller in Python, they are respelt as keywords on their way out."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ray_hodge.base.options import OPTIONS, flag

# Whoever is outermost decides, so the API leaves the flags alone when the command line calls it.
_in_python: ContextVar[bool | None] = ContextVar("in Python", default=None)

_KEYWORDS = {flag(name): name for name in OPTIONS} | {"--gate": "gates", "--zone": "zones", "--state": "state"}
_METHODS = {"-o FILE": "Result.save", "--save-gates": "Result.save_gates", "--report": "Result.save_report"}
_METHODS |= {"--full-table": "Result.table(full=True)", "--save-domain": "Result.save_domain", "--tiles": "tiles"}
_VALUES = {"local", "none", "all", *(choice for option in OPTIONS.values() for choice in option.choices)}
_GATE = re.compile(r"--gate '(.+)=(.+)'$")
# Users' own text is quoted, or part of a path, and so does not follow a space or a bracket.
_FLAG = re.compile(rf"(?<![^\s(])(-o FILE|--[a-z-]+)(?: (EPSG:\d+|{'|'.join(sorted(_VALUES))})\b)?(?![\w/=-]|\.\w)")


@contextmanager
def naming_options(as_keywords: bool) -> Iterator[None]:
    """Choose how the notes of this block name options, unless an outer block has."""
    token = _in_python.set(as_keywords if _in_python.get() is None else _in_python.get())
    try:
        yield
    finally:
        _in_python.reset(token)


def respelt(message: str) -> str:
    """A message as the present caller should read it: in Python, "--engine local" is `engine="local"`."""
    if not _in_python.get() or "-" not in message:
        return message
    return _FLAG.sub(_keyword, _GATE.sub(_gate_item, message))


def _keyword(found: re.Match[str]) -> str:
    name, value = found.groups()
    if name in _KEYWORDS:
        return f'`{_KEYWORDS[name]}="{value}"`' if value else f"`{_KEYWORDS[name]}`"
    return found[0].replace(name, f"`{_METHODS[name]}`") if name in _METHODS else found[0]


def _gate_item(found: re.Match[str]) -> str:
    cells = [cell if re.fullmatch(r"-?[\d.]+(e[-+]\d+)?", cell) else repr(cell) for cell in found[2].split(",")]
    return f"{found[1]!r}: ({', '.join(cells)}),"
