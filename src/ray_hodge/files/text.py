"""Reading a text file whole, whatever its compression and byte-order mark, and writing files atomically."""

import codecs
import gzip
import os
import secrets
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ray_hodge.errors import InputError

MAX_BYTES = 4 * 2**30  # after unpacking
_MARKS = {codecs.BOM_UTF8: "utf-8-sig", codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


def read_utf8(path: Path) -> bytes:
    data = read_bytes(path)
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding != "utf-8" or not data.isascii():
        try:
            data = data.decode(encoding).encode()
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}, line {line}: this is not UTF-8 text. Save the file as UTF-8.") from None
    if b"\0" in data:
        raise InputError(f"{path} is not UTF-8 text. Save the file as UTF-8.")
    if not data or data.isspace():
        raise InputError(f"{path} is empty. Check that it was saved or downloaded whole.")
    return data


def read_bytes(path: Path) -> bytes:
    too_large = InputError(f"{path} holds more than {MAX_BYTES // 2**30} GiB. Split it into several files.")
    try:
        if path.stat().st_size > MAX_BYTES:
            raise too_large
        with path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
            chunks, size = [], 0
            while chunk := stream.read(2**26):
                chunks.append(chunk)
                if (size := size + len(chunk)) > MAX_BYTES:
                    raise too_large
            return b"".join(chunks)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path} is a damaged gzip file. Copy or download it again.") from None
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Give a readable file.") from None


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be made a folder ({error.strerror}). Choose another with --out.") from None


def check_writable(path: Path) -> None:
    """Called before the work, so that none is lost to a mistyped folder."""
    folder = path.resolve().parent
    if not folder.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}. Make it, or choose another.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"{path}: the folder {path.parent} is not writable. Choose another.")


def check_file_writable(path: Path, *suffixes: str) -> None:
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name says what format to write. End it in {' or '.join(suffixes)}.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is there already, and is no plain file. Choose another name.")
    check_writable(path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary file that takes the place of `path` only once it is whole."""
    target = path.resolve()
    temporary = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        yield temporary
        with temporary.open("rb") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}). Choose another place.") from None
    finally:
        temporary.unlink(missing_ok=True)
