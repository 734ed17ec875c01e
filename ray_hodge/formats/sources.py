"""Reads the bytes of files, folders, archives and standard input, and undoes any compression.

Compressions and archives are recognised by their content. All unpacking is done in memory, within limits on size and
nesting, so that a small file cannot expand without bound.
"""

import bz2
import gzip
import io
import lzma
import os
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, TypeAlias

from ray_hodge.base.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

STDIN = "-"
MAX_BYTES = 4 * 2**30  # of one file or archive, after unpacking
MAX_RATIO = 300  # of unpacked to packed size. Real tracks pack to no less than about a fiftieth
_ANY_RATIO_BYTES = 2**28  # any file may unpack to this size, whatever the ratio
MAX_NESTING = 4  # of archives and compressions
MAX_MEMBERS = 100_000  # of one archive

_CHUNK_BYTES = 2**26
_HEAD_BYTES = 16_384
_MAGIC_BYTES = 16  # enough to recognise any compression
_TAR_MAGIC_AT = slice(257, 262)
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "mimetype"}  # of Office Open XML and of OpenDocument

_open_zstd = partial(zstd.open, options={zstd.DecompressionParameter.window_log_max: 31})  # as of `zstd --long`

# From the first bytes of a compressed stream to the function that opens it.
_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\x28\xb5\x2f\xfd": _open_zstd,
    **{bytes([0x50 + kind]) + b"\x2a\x4d\x18": _open_zstd for kind in range(16)},  # a skippable frame, as of pzstd
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_COMPRESSED_SUFFIXES = ".gz", ".gzip", ".bz2", ".xz", ".zst", ".zstd"
_UNSUPPORTED = {b"\x04\x22\x4d\x18": "LZ4", b"7z\xbc\xaf\x27\x1c": "7-Zip", b"Rar!\x1a\x07": "RAR"}
_DAMAGE_ERRORS = (
    EOFError,
    OSError,
    ValueError,
    lzma.LZMAError,
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
    zstd.ZstdError,
)


@dataclass(frozen=True)
class Source:
    """The uncompressed content of one input file or archive member, with its name."""

    name: str  # for messages
    data: bytes
    nesting: int = 0  # how many archives and compressions it was taken out of

    @property
    def _plain_path(self) -> PurePosixPath:
        """The file's name without the suffix of a compression, so tracks.csv for tracks.csv.gz."""
        file = PurePosixPath(self.name)
        return file.with_suffix("") if file.suffix.lower() in _COMPRESSED_SUFFIXES else file

    @property
    def stem(self) -> str:
        return self._plain_path.stem.encode(errors="replace").decode()

    @property
    def suffix(self) -> str:
        return self._plain_path.suffix.lower()

    @property
    def head(self) -> bytes:
        """The start of the file without zero bytes or a byte order mark, so that ASCII reads alike in any encoding."""
        return self.data[:_HEAD_BYTES].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff")

    @property
    def is_zip(self) -> bool:
        return self.data.startswith((b"PK\3\4", b"PK\5\6"))

    @property
    def is_archive(self) -> bool:
        """Whether the file is a zip or tar archive. A workbook is a zip file too, but does not count."""
        if not self.is_zip:
            return self.data[_TAR_MAGIC_AT] == b"ustar"
        with _unpacking(self.name):
            names = zipfile.ZipFile(io.BytesIO(self.data)).namelist()
            return _WORKBOOK_MEMBERS.isdisjoint(names)


def read_source(path: Path) -> Source:
    """Read a whole file into memory and decompress it. The path "-" stands for standard input."""
    try:
        if str(path) == STDIN:
            return _read_stream(sys.stdin.buffer, "standard input")
        if path.stat().st_size > MAX_BYTES:
            raise _too_large(str(path))
        with path.open("rb") as file:
            return _read_stream(file, str(path))
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Give a readable file.") from None


def is_compressed(head: bytes) -> bool:
    return _opener_for(head) is not None


def read_in_pieces(path: Path, size: int) -> Generator[tuple[bytes, float], None, None]:
    """Read a text file in decompressed pieces of whole lines, and yield each with the fraction of the file read so far.

    A piece has at least `size` bytes, unless the whole file has fewer.
    """
    packed_size = path.stat().st_size
    if packed_size > MAX_BYTES:
        raise _too_large(str(path))
    bytes_left = _unpacked_limit(packed_size)

    with path.open("rb") as file, _unpacking(str(path)):
        opener = _opener_for(file.peek(_MAGIC_BYTES))
        stream = opener(file) if opener else file
        pending = b""  # one piece is held back, so that a short end can be added to it
        while True:
            piece = stream.read(size) + stream.readline(size)
            if not piece:
                break
            bytes_left -= len(piece)
            is_line_too_long = len(piece) == 2 * size
            if bytes_left < 0 or is_line_too_long:
                raise _too_large(str(path))

            if len(piece) < size:
                pending += piece
                continue
            if pending:
                yield pending, file.tell() / packed_size
            pending = piece
        yield pending, 1.0


def files_in(folder: Path) -> list[Path]:
    """List the files in a folder at any depth, in sorted order and without hidden ones."""
    return sorted(path for path in folder.rglob("*") if path.is_file() and not _is_hidden(path.relative_to(folder)))


def unpack_members(archive: Source) -> list[Source]:
    """Unpack the files of a zip or tar archive into memory, sorted by name and without hidden ones."""
    unpacked = []
    bytes_left = _unpacked_limit(len(archive.data))
    with _unpacking(archive.name):
        for name, stream in _open_members(archive):
            if _is_hidden(PurePosixPath(name)):
                continue
            data = _read_limited(stream, archive.name, bytes_left)
            member = Source(f"{archive.name}/{name}", data, _next_nesting(archive))
            member = _decompress(member, bytes_left)
            unpacked.append(member)
            bytes_left -= len(member.data)
    return sorted(unpacked, key=lambda member: member.name)


def check_unpacked_size(archive: Source) -> None:
    """Refuse a zip file that would be too large once a library has unpacked it."""
    with _unpacking(archive.name):
        listing = zipfile.ZipFile(io.BytesIO(archive.data)).infolist()
    unpacked_size = sum(member.file_size for member in listing)
    if unpacked_size > _unpacked_limit(len(archive.data)) or len(listing) > MAX_MEMBERS:
        raise _too_large(archive.name)


def check_size(source: Source, unpacked: int) -> None:
    """Refuse a likely decompression bomb: a file that would expand to far more bytes than its own size, once parsed."""
    if unpacked > _unpacked_limit(len(source.data)):
        raise _too_large(source.name)


def _open_members(archive: Source) -> Iterator[tuple[str, IO[bytes]]]:
    """Yield the name and an open stream for each file in a zip or tar archive."""
    if archive.is_zip:
        check_unpacked_size(archive)
        with zipfile.ZipFile(io.BytesIO(archive.data)) as zipped:
            for entry in zipped.infolist():
                if not entry.is_dir():
                    yield entry.filename, zipped.open(entry)
        return

    with tarfile.open(fileobj=io.BytesIO(archive.data), mode="r:") as tar:
        for count, member in enumerate(tar):
            if count >= MAX_MEMBERS:
                raise _too_large(archive.name)
            stream = tar.extractfile(member) if member.isfile() else None
            if stream:
                yield member.name, stream


def _read_stream(stream: IO[bytes], name: str) -> Source:
    return _decompress(Source(name, _read_limited(stream, name, MAX_BYTES)))


def _decompress(source: Source, max_bytes: int | None = None) -> Source:
    """Undo every layer of compression on a file's content, and refuse a compression that is not supported."""
    if max_bytes is None:
        max_bytes = _unpacked_limit(len(source.data))

    opener = _opener_for(source.data)
    while opener:
        with _unpacking(source.name):
            data = _read_limited(opener(io.BytesIO(source.data)), source.name, max_bytes)
            source = Source(source.name, data, _next_nesting(source))
        opener = _opener_for(source.data)

    for magic, kind in _UNSUPPORTED.items():
        if source.data.startswith(magic):
            raise InputError(
                f"{source.name} is packed with {kind}. Unpack it, or use gzip, bzip2, xz, Zstandard or zip."
            )
    return source


def _opener_for(data: bytes) -> Callable[[IO[bytes]], Any] | None:
    """Return the function that decompresses a stream which starts with some bytes, or None if it is not compressed."""
    for magic, opener in _COMPRESSIONS.items():
        if data.startswith(magic):
            return opener
    return None


def _read_limited(stream: IO[bytes], name: str, max_bytes: int) -> bytes:
    """Read a stream to its end, and raise an error as soon as it has given more than `max_bytes`."""
    chunks: list[bytes] = []
    size = 0
    while True:
        chunk = stream.read(_CHUNK_BYTES)
        if not chunk:
            return b"".join(chunks)
        chunks.append(chunk)
        size += len(chunk)
        if size > max_bytes:
            raise _too_large(name)


def _unpacked_limit(packed_size: int) -> int:
    """Return the most bytes to which a compressed file of a given size may unpack."""
    return min(MAX_BYTES, max(_ANY_RATIO_BYTES, MAX_RATIO * packed_size))


def _next_nesting(source: Source) -> int:
    """Count one more level of archive or compression inside a file, and raise an error if they nest too deeply."""
    if source.nesting >= MAX_NESTING:
        raise InputError(f"{source.name} is packed over {MAX_NESTING} times. Unpack it first.")
    return source.nesting + 1


def _is_hidden(path: Path | PurePosixPath) -> bool:
    """Tell whether any part of a path is a dot file, a lock file of Office or the metadata folder of macOS."""
    return any(part.startswith((".", "~$", "__MACOSX")) and part != ".." for part in path.parts)


def _too_large(name: str) -> InputError:
    return InputError(
        f"{name} holds more than {MAX_BYTES // 2**30} GiB, {MAX_RATIO} times its packed size, or {MAX_MEMBERS:,} "
        "files. Unpack it, or split it into several."
    )


@contextmanager
def _unpacking(name: str) -> Iterator[None]:
    """Turn the errors that libraries raise while they unpack a file into errors that advise the user."""
    try:
        yield
    except InputError:
        raise
    except _DAMAGE_ERRORS:
        raise InputError(f"{name} is packed, but damaged. Copy or download it again.") from None
    except (NotImplementedError, RuntimeError):
        raise InputError(f"{name} is encrypted, or packed in a rare way. Unpack it first.") from None
