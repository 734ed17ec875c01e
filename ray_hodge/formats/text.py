"""Text, whatever its encoding."""

import codecs
import re
from pathlib import Path

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import log
from ray_hodge.formats.sources import Source, read_source

_MARKS = {codecs.BOM_UTF8: "utf-8-sig", codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_BINARY = re.compile(rb"[\x00-\x08\x0e-\x19]")
_WESTERN = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))


def read_utf8(path: Path) -> bytes:
    return utf8_of(read_source(path))


def utf8_of(source: Source, encoding: str | None = None) -> bytes:
    """The text of a source, as UTF-8. `encoding` is what the user or the file says."""
    data = source.data
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding or _wide(data))
    if encoding or not data.isascii():
        try:
            data = data.decode(encoding or "utf-8").encode()
        except LookupError:
            raise InputError(f"{source.name}: the encoding {encoding!r} is unknown. Give one such as cp1252.") from None
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            place = f"{source.name}, line {line}"
            if encoding or _BINARY.search(data):
                raise InputError(
                    f"{place}: this is not {(encoding or 'utf-8').upper()} text. Save the file as UTF-8."
                ) from None
            log.warning(f"{place} is not UTF-8, so took it as Windows-1252. If names look wrong, give --encoding")
            data = _from_western(data)
    if b"\0" in data:
        raise InputError(f"{source.name} is not UTF-8 text. Save the file as UTF-8.")
    if not data or data.isspace():
        raise InputError(f"{source.name} is empty. Check that it was saved or downloaded whole.")
    return data


def is_utf8(data: bytes) -> bool:
    return data.isascii() or data.decode(errors="ignore").encode() == data


def _wide(data: bytes) -> str | None:
    """UTF-16 with no mark shows in its digits and separators, of which every second byte is 0."""
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > min(len(data), 4096) / 8 + 8 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _from_western(data: bytes) -> bytes:
    """Lines that are UTF-8 stay so, as in a file that was put together from two."""

    def line(match: re.Match[bytes]) -> bytes:
        return match[0] if is_utf8(match[0]) else match[0].decode("latin-1").translate(_WESTERN).encode()

    return re.sub(rb"[\x80-\xff][^\r\n]*", line, data)
