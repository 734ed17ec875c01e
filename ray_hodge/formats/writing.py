"""Helpers for writing files safely: a path is checked before the work begins, and a file is replaced in one step."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ray_hodge.base.errors import InputError


def make_folder(folder: Path) -> None:
    """Make an output folder and its parents if they are missing, or raise an error that advises the user."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be made a folder ({error.strerror}). Choose another with --out.") from None


def check_writable(path: Path) -> None:
    """Raise an error unless the folder of an output path exists and is writable.

    Call this before the work, so that none is lost to a mistyped folder.
    """
    folder = path.resolve().parent
    if not folder.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}. Make it, or choose another.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"{path}: the folder {path.parent} is not writable. Choose another.")


def check_file_writable(path: Path, *suffixes: str) -> None:
    """Raise an error unless an output path has one of the allowed suffixes and can be written as a plain file."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name says what format to write. End it in {' or '.join(suffixes)}.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is there already, and is no plain file. Choose another name.")
    check_writable(path)


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Provide a temporary file to write to, which replaces the file at `path` in one step once it is complete."""
    destination = path.resolve()
    temporary = destination.with_name(f".{secrets.token_hex(6)}{destination.suffix}")
    try:
        yield temporary
        with temporary.open("rb") as file:
            os.fsync(file.fileno())
        temporary.replace(destination)
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}). Choose another place.") from None
    finally:
        temporary.unlink(missing_ok=True)
