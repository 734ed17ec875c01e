"""A library's failure on a damaged file, as a message."""

from collections.abc import Iterator
from contextlib import contextmanager

from ray_hodge.base.errors import InputError
from ray_hodge.formats.sources import Source


@contextmanager
def unreadable_as(source: Source, kind: str, cure: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        detail = str(error).partition("\n")[0][:100]
        raise InputError(f"{source.name} cannot be read as {kind} ({detail}). {cure}") from None
