"""Rewriting command-line flags in messages as Python keywords, when the caller uses the Python API.

Messages are written for the command line, and so name options as flags. For a caller in Python, they are respelt on
their way out: "--engine local" becomes `engine="local"`, and "--report" becomes `Result.save_report`.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ray_hodge.base.options import OPTIONS, flag

# Whoever is outermost decides, so the API leaves the flags alone when the command line calls it.
_in_python: ContextVar[bool | None] = ContextVar("in Python", default=None)

_KEYWORDS = {flag(name): name for name in OPTIONS} | {"--gate": "gates", "--zone": "zones", "--state": "state"}
_METHODS = {
    "-o FILE": "Result.save",
    "--save-gates": "Result.save_gates",
    "--report": "Result.save_report",
    "--full-table": "Result.table(full=True)",
    "--save-domain": "Result.save_domain",
    "--tiles": "tiles",
}

# The words that count as a flag's value when they follow it. Any other word is part of the sentence.
_VALUES = {"local", "none", "all", *(choice for option in OPTIONS.values() for choice in option.choices)}
_ANY_VALUE = "|".join(sorted(_VALUES))

_FLAG = re.compile(
    r"(?<![^\s(])"  # Users' own text is quoted, or part of a path, and so does not follow a space or a bracket.
    r"(-o FILE|--[a-z-]+)"
    rf"(?: (EPSG:\d+|{_ANY_VALUE})\b)?"
    r"(?![\w/=-]|\.\w)"  # It is not the start of a longer word or of a path.
)
_GATE_FLAG = re.compile(r"--gate '(.+)=(.+)'$")
_NUMBER = re.compile(r"-?[\d.]+(e[-+]\d+)?")


@contextmanager
def naming_options(as_keywords: bool) -> Iterator[None]:
    """Choose whether messages in a `with` block name options as Python keywords or as command-line flags.

    An outer block's choice stands.
    """
    outer_choice = _in_python.get()
    token = _in_python.set(as_keywords if outer_choice is None else outer_choice)
    try:
        yield
    finally:
        _in_python.reset(token)


def respell_options(message: str) -> str:
    """Rewrite the flags in a message as keywords if the caller is in Python: "--engine local" is `engine="local"`."""
    if not _in_python.get() or "-" not in message:
        return message
    message = _GATE_FLAG.sub(_gate_as_dict_item, message)
    return _FLAG.sub(_flag_in_python, message)


def _flag_in_python(match: re.Match[str]) -> str:
    """Rewrite a command-line flag found in a message as its Python keyword or method. One that has neither stays."""
    name, value = match.groups()
    if name in _KEYWORDS:
        keyword = _KEYWORDS[name]
        return f'`{keyword}="{value}"`' if value else f"`{keyword}`"
    if name in _METHODS:
        return match[0].replace(name, f"`{_METHODS[name]}`")
    return match[0]


def _gate_as_dict_item(match: re.Match[str]) -> str:
    """Rewrite a message's flag such as --gate 'Pier=1,2,30' for Python users, as a dict item: 'Pier': (1, 2, 30)."""
    name, definition = match.groups()
    values = [value if _NUMBER.fullmatch(value) else repr(value) for value in definition.split(",")]
    return f"{name!r}: ({', '.join(values)}),"
