"""What every public function shares: options that `help()` explains, and messages that name keywords."""

import inspect
import textwrap
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from ray_hodge.base.errors import EngineError, InputError
from ray_hodge.base.options import OPTIONS
from ray_hodge.base.spelling import naming_options, respelt

P = ParamSpec("P")
T = TypeVar("T")
_WIDTH = 100


def public(function: Callable[P, T]) -> Callable[P, T]:
    """Make a function's errors and notes name keywords, not flags, and add its options to its docstring."""

    @wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        with naming_options(as_keywords=True):
            try:
                return function(*arguments, **keywords)
            except (EngineError, InputError) as error:
                error.args = (respelt(str(error)),)
                raise

    call.__doc__ = _with_options(function)
    return call


def _with_options(function: Callable[..., object]) -> str | None:
    text, parameters = inspect.getdoc(function), inspect.signature(function).parameters.values()
    names = [each.name for each in parameters if each.kind is each.KEYWORD_ONLY and each.name in OPTIONS]
    if not (text and names):
        return text
    lines = (f"{name}: {OPTIONS[name].python_help or OPTIONS[name].help}" for name in names)
    listing = "\n".join(
        textwrap.fill(line, _WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 8) for line in lines
    )
    section = "Returns:\n" if "Returns:\n" in text else "Raises:\n"
    return text.replace(section, f"Keyword Args:\n{listing}\n\n{section}", 1)
