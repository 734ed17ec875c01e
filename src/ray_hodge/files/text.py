"""Text, whatever its encoding."""

import codecs
from pathlib import Path

from ray_hodge.errors import InputError
from ray_hodge.files.sources import Source, read_source

_MARKS = {codecs.BOM_UTF8: "utf-8-sig", codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


def read_utf8(path: Path) -> bytes:
    return utf8_of(read_source(path))


def utf8_of(source: Source, encoding: str | None = None) -> bytes:
    """`encoding` is what the user or the file says."""
    data = source.data
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding or "utf-8")
    if encoding != "utf-8" or not data.isascii():
        try:
            data = data.decode(encoding).encode()
        except (LookupError, UnicodeError) as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"{source.name}, line {line}: this is not UTF-8 text. Save the file as UTF-8.") from None
    if b"\0" in data:
        raise InputError(f"{source.name} is not UTF-8 text. Save the file as UTF-8.")
    if not data or data.isspace():
        raise InputError(f"{source.name} is empty. Check that it was saved or downloaded whole.")
    return data
