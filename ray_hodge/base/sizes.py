"""Which inputs are large. This is known before any library is loaded, as it decides how Ray is started."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

LARGE_BYTES = 64 * 2**20  # of text, on a cluster
_TIMES_LARGER_ALONE = 4  # On one machine, parts only save memory, and they cost time
_PACKED_SUFFIXES = ".gz", ".bz2", ".xz", ".zst", ".parquet", ".pq"
_USUAL_PACKING = 5


def text_bytes(file: Path) -> int:
    """About how many bytes a table has as plain text."""
    return file.stat().st_size * (_USUAL_PACKING if file.suffix.lower() in _PACKED_SUFFIXES else 1)


def are_large(paths: Iterable[str | os.PathLike[str]], is_on_cluster: bool = False) -> bool:
    """Whether some files, with those in any folders among them, are to be read in parts."""
    least = LARGE_BYTES if is_on_cluster else _TIMES_LARGER_ALONE * LARGE_BYTES
    with suppress(OSError):
        files = [file for path in map(Path, paths) for file in (path.rglob("*") if path.is_dir() else [path])]
        return sum(text_bytes(file) for file in files if file.is_file()) >= least
    return False
