"""Getting at the bytes: of files, folders, archives and standard input, however they are compressed."""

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
MAX_RATIO, _ANY_RATIO_BYTES = 300, 2**28  # real tracks pack to no less than about a fiftieth
MAX_NESTING = 4  # of archives and compressions
MAX_MEMBERS = 100_000
_open_zstd = partial(zstd.open, options={zstd.DecompressionParameter.window_log_max: 31})  # as of `zstd --long`
_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\x28\xb5\x2f\xfd": _open_zstd,
    **{bytes([0x50 + kind]) + b"\x2a\x4d\x18": _open_zstd for kind in range(16)},  # a skippable frame, as of pzstd
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_COMPRESSED_SUFFIXES = ".gz", ".gzip", ".bz2", ".xz", ".zst", ".zstd"
_UNSUPPORTED = {b"\x04\x22\x4d\x18": "LZ4", b"7z\xbc\xaf\x27\x1c": "7-Zip", b"Rar!\x1a\x07": "RAR"}
_DAMAGE = (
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
    """A file's content, uncompressed."""

    name: str  # for messages
    data: bytes
    nesting: int = 0

    @property
    def _file(self) -> PurePosixPath:
        file = PurePosixPath(self.name)
        return file.with_suffix("") if file.suffix.lower() in _COMPRESSED_SUFFIXES else file

    @property
    def stem(self) -> str:
        return self._file.stem.encode(errors="replace").decode()

    @property
    def suffix(self) -> str:
        return self._file.suffix.lower()

    @property
    def head(self) -> bytes:
        """The first letters, in any encoding."""
        return self.data[:16_384].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff")

    @property
    def is_zip(self) -> bool:
        return self.data.startswith((b"PK\3\4", b"PK\5\6"))

    @property
    def is_archive(self) -> bool:
        """A workbook is a zip file too, but is none."""
        if not self.is_zip:
            return self.data[257:262] == b"ustar"
        with _unpacking(self.name):
            return not {"[Content_Types].xml", "mimetype"} & set(zipfile.ZipFile(io.BytesIO(self.data)).namelist())


def read_source(path: Path) -> Source:
    try:
        if str(path) == STDIN:
            return _uncompressed(Source("standard input", _bounded(sys.stdin.buffer, "standard input")))
        if path.stat().st_size > MAX_BYTES:
            raise _too_large(str(path))
        with path.open("rb") as file:
            return _uncompressed(Source(str(path), _bounded(file, str(path))))
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Give a readable file.") from None


def is_compressed(head: bytes) -> bool:
    return _opener_for(head) is not None


def pieces_of(path: Path, size: int) -> Generator[tuple[bytes, float], None, None]:
    """Yield whole lines, uncompressed and at least so many bytes of them, with the share of the file that is read."""
    if (packed := path.stat().st_size) > MAX_BYTES:
        raise _too_large(str(path))
    left = _most_from(packed)
    with path.open("rb") as file, _unpacking(str(path)):
        opener = _opener_for(file.peek(16))
        stream = opener(file) if opener else file
        last = b""
        while piece := stream.read(size) + stream.readline(size):
            if (left := left - len(piece)) < 0 or len(piece) == 2 * size:
                raise _too_large(str(path))
            if last and len(piece) >= size:
                yield last, file.tell() / packed
            last = piece if len(piece) >= size else last + piece
        yield last, 1.0


def files_in(folder: Path) -> list[Path]:
    """The files in a folder at any depth, without hidden ones."""
    return sorted(path for path in folder.rglob("*") if path.is_file() and not _is_hidden(path.relative_to(folder)))


def members(archive: Source) -> list[Source]:
    """The files in a zip or tar archive, without hidden ones. Nothing is written to the disk."""
    found, left = [], _most_from(len(archive.data))
    with _unpacking(archive.name):
        for name, stream in _streams_in(archive):
            if not _is_hidden(PurePosixPath(name)):
                data = _bounded(stream, archive.name, left)
                found.append(_uncompressed(Source(f"{archive.name}/{name}", data, _deeper(archive)), left))
                left -= len(found[-1].data)
    return sorted(found, key=lambda member: member.name)


def check_unpacked_size(archive: Source) -> None:
    """Refuse a zip file that would be too large once a library has unpacked it."""
    with _unpacking(archive.name):
        listing = zipfile.ZipFile(io.BytesIO(archive.data)).infolist()
    if sum(member.file_size for member in listing) > _most_from(len(archive.data)) or len(listing) > MAX_MEMBERS:
        raise _too_large(archive.name)


def check_size(source: Source, unpacked: int) -> None:
    if unpacked > _most_from(len(source.data)):
        raise _too_large(source.name)


def _streams_in(archive: Source) -> Iterator[tuple[str, IO[bytes]]]:
    if archive.is_zip:
        check_unpacked_size(archive)
        with zipfile.ZipFile(io.BytesIO(archive.data)) as zipped:
            yield from ((each.filename, zipped.open(each)) for each in zipped.infolist() if not each.is_dir())
        return
    with tarfile.open(fileobj=io.BytesIO(archive.data), mode="r:") as tar:
        for count, member in enumerate(tar):
            if count >= MAX_MEMBERS:
                raise _too_large(archive.name)
            if member.isfile() and (stream := tar.extractfile(member)):
                yield member.name, stream


def _uncompressed(source: Source, most: int | None = None) -> Source:
    most = _most_from(len(source.data)) if most is None else most
    while opener := _opener_for(source.data):
        with _unpacking(source.name):
            source = Source(source.name, _bounded(opener(io.BytesIO(source.data)), source.name, most), _deeper(source))
    if kind := next((each for magic, each in _UNSUPPORTED.items() if source.data.startswith(magic)), None):
        raise InputError(f"{source.name} is packed with {kind}. Unpack it, or use gzip, bzip2, xz, Zstandard or zip.")
    return source


def _opener_for(data: bytes) -> Callable[[IO[bytes]], Any] | None:
    return next((each for magic, each in _COMPRESSIONS.items() if data.startswith(magic)), None)


def _bounded(stream: IO[bytes], name: str, most: int | None = None) -> bytes:
    chunks, left = [], MAX_BYTES if most is None else most
    while chunk := stream.read(2**26):
        chunks.append(chunk)
        if (left := left - len(chunk)) < 0:
            raise _too_large(name)
    return b"".join(chunks)


def _most_from(packed: int) -> int:
    return min(MAX_BYTES, max(_ANY_RATIO_BYTES, MAX_RATIO * packed))


def _deeper(source: Source) -> int:
    if source.nesting >= MAX_NESTING:
        raise InputError(f"{source.name} is packed over {MAX_NESTING} times. Unpack it first.")
    return source.nesting + 1


def _is_hidden(path: Path | PurePosixPath) -> bool:
    return any(part.startswith((".", "~$", "__MACOSX")) and part != ".." for part in path.parts)


def _too_large(name: str) -> InputError:
    return InputError(
        f"{name} holds more than {MAX_BYTES // 2**30} GiB, {MAX_RATIO} times its packed size, or {MAX_MEMBERS:,} "
        "files. Unpack it, or split it into several."
    )


@contextmanager
def _unpacking(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(f"{name} is packed, but damaged. Copy or download it again.") from None
    except (NotImplementedError, RuntimeError):
        raise InputError(f"{name} is encrypted, or packed in a rare way. Unpack it first.") from None
