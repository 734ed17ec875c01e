"""A reader's place in the log. Each home numbers its own events, so a place is one number for each home."""

from collections.abc import Sequence

from ray_hodge.base.errors import InputError
from ray_hodge.journal.folder import StateFolder


def cursor_text(folder: StateFolder, numbers: Sequence[int]) -> str:
    return "-".join([folder.identity, *map(str, numbers)])


def cursor_numbers(folder: StateFolder, text: str) -> list[int]:
    """0 is the beginning."""
    if text in ("", "0"):
        return [0] * folder.homes
    identity, *numbers = text.split("-")
    is_whole = len(numbers) == folder.homes and all(n.isascii() and n.isdigit() and len(n) < 18 for n in numbers)
    if identity != folder.identity or not is_whole:
        raise InputError(f"{text[:60]!r} is no place in this log. Give one that this state handed out, or 0 to begin.")
    return list(map(int, numbers))
