"""Deciding which input files are so large that parallel tasks should read them, a part each.

This is known before any library is loaded, as it decides how Ray is started.
"""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

LARGE_BYTES = 64 * 2**20  # of text, from which input is large on a cluster
_ONE_MACHINE_FACTOR = 4  # On one machine, parts only save memory and they cost time, so the limit is higher
_COMPRESSED_SUFFIXES = ".gz", ".bz2", ".xz", ".zst", ".parquet", ".pq"
_USUAL_COMPRESSION_RATIO = 5


def text_bytes(file: Path) -> int:
    """Estimate how many bytes the table in a file would take as plain, uncompressed text."""
    size = file.stat().st_size
    is_compressed = file.suffix.lower() in _COMPRESSED_SUFFIXES
    return size * _USUAL_COMPRESSION_RATIO if is_compressed else size


def are_large(paths: Iterable[str | os.PathLike[str]], is_on_cluster: bool = False) -> bool:
    """Tell whether the given files and folders hold so much data that parallel tasks should read it, a part each."""
    min_bytes = LARGE_BYTES if is_on_cluster else _ONE_MACHINE_FACTOR * LARGE_BYTES
    with suppress(OSError):
        files: list[Path] = []
        for path in map(Path, paths):
            files += path.rglob("*") if path.is_dir() else [path]
        return sum(text_bytes(file) for file in files if file.is_file()) >= min_bytes
    return False
