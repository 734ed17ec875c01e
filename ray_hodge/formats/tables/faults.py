"""Turns a parsing library's failure on a damaged file into an error that advises the user."""

from collections.abc import Iterator
from contextlib import contextmanager

from ray_hodge.base.errors import InputError
from ray_hodge.formats.sources import Source


@contextmanager
def unreadable_as(source: Source, format_name: str, advice: str) -> Iterator[None]:
    """Report any failure inside the block as an input error, which says that a file cannot be read in some format."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        detail = str(error).partition("\n")[0][:100]
        raise InputError(f"{source.name} cannot be read as {format_name} ({detail}). {advice}") from None
