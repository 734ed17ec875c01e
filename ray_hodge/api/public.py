"""The decorator for public functions, which lists their options in `help()` and words their messages for Python."""

import inspect
import textwrap
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from ray_hodge.base.errors import EngineError, InputError
from ray_hodge.base.options import OPTIONS
from ray_hodge.base.spelling import naming_options, respell_options

P = ParamSpec("P")
T = TypeVar("T")
_HELP_WIDTH = 100


def public(function: Callable[P, T]) -> Callable[P, T]:
    """Wrap a function so that its messages name Python keywords, not command-line flags, and its help lists them."""

    @wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        with naming_options(as_keywords=True):
            try:
                return function(*arguments, **keywords)
            except (EngineError, InputError) as error:
                error.args = (respell_options(str(error)),)
                raise

    call.__doc__ = _docstring_with_options(function)
    return call


def _docstring_with_options(function: Callable[..., object]) -> str | None:
    """Return a function's docstring with a section that explains its keyword options, before Returns or Raises."""
    docstring = inspect.getdoc(function)
    parameters = inspect.signature(function).parameters.values()
    keywords = [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]
    options = [keyword for keyword in keywords if keyword in OPTIONS]
    if not docstring or not options:
        return docstring

    listing = "\n".join(map(_explain_option, options))
    next_heading = "Returns:\n" if "Returns:\n" in docstring else "Raises:\n"
    return docstring.replace(next_heading, f"Keyword Args:\n{listing}\n\n{next_heading}", 1)


def _explain_option(name: str) -> str:
    """Format the help of one option as an indented entry of a docstring."""
    option = OPTIONS[name]
    entry = f"{name}: {option.python_help or option.help}"
    return textwrap.fill(entry, _HELP_WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 8)
