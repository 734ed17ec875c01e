"""Detects the encoding of a text file, and converts the text to UTF-8."""

import codecs
import re
from pathlib import Path

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import log
from ray_hodge.formats.sources import Source, read_source

# UTF-32 comes before UTF-16, as its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL_BYTE = re.compile(rb"[\x00-\x08\x0e-\x19]")
_UTF16_SAMPLE_BYTES = 4096

# The character for each byte in Windows-1252. A byte that it leaves undefined has its meaning in Latin-1.
_WINDOWS_1252 = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))


def read_utf8(path: Path) -> bytes:
    """Read a text file, in any supported encoding and compression, as UTF-8 bytes."""
    return to_utf8(read_source(path))


def to_utf8(source: Source, encoding: str | None = None) -> bytes:
    """Convert the text of a file to UTF-8, and refuse a file that is binary or empty.

    `encoding` is what the user or the file says. A byte order mark overrides it.
    """
    data = source.data
    encoding = _encoding_from_mark(data) or encoding or _detect_utf16(data)
    if encoding or not data.isascii():
        data = _convert_to_utf8(source, encoding)

    if b"\0" in data:
        raise InputError(f"{source.name} is not UTF-8 text. Save the file as UTF-8.")
    if not data or data.isspace():
        raise InputError(f"{source.name} is empty. Check that it was saved or downloaded whole.")
    return data


def is_utf8(data: bytes) -> bool:
    return data.isascii() or data.decode(errors="ignore").encode() == data


def _convert_to_utf8(source: Source, encoding: str | None) -> bytes:
    """Convert a file's text from an encoding to UTF-8. With no encoding, try UTF-8 and fall back on Windows-1252."""
    data = source.data
    try:
        return data.decode(encoding or "utf-8").encode()
    except LookupError:
        raise InputError(f"{source.name}: the encoding {encoding!r} is unknown. Give one such as cp1252.") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        where = f"{source.name}, line {line}"
        if encoding or _CONTROL_BYTE.search(data):
            expected = (encoding or "utf-8").upper()
            raise InputError(f"{where}: this is not {expected} text. Save the file as UTF-8.") from None
        log.warning(f"{where} is not UTF-8, so took it as Windows-1252. If names look wrong, give --encoding")
        return _convert_windows_1252(data)


def _encoding_from_mark(data: bytes) -> str | None:
    """Return the encoding that a text's byte order mark names, or None if it has no such mark."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    return None


def _detect_utf16(data: bytes) -> str | None:
    """Recognise UTF-16 text that has no byte order mark, and return its encoding, or None for any other text.

    It shows in the digits and separators, of which every second byte is 0.
    """
    sample = data[:_UTF16_SAMPLE_BYTES]
    even_zeros = sample[::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(sample) / 8 + 8 * min(even_zeros, odd_zeros):
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None


def _convert_windows_1252(data: bytes) -> bytes:
    """Convert Windows-1252 text to UTF-8. Lines that are UTF-8 already stay so, as in a file joined from two."""

    def convert_rest_of_line(match: re.Match[bytes]) -> bytes:
        if is_utf8(match[0]):
            return match[0]
        return match[0].decode("latin-1").translate(_WINDOWS_1252).encode()

    return re.sub(rb"[\x80-\xff][^\r\n]*", convert_rest_of_line, data)
