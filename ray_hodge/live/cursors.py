"""A reader's place in the log. Each home numbers its own events, so a place is one number for each home."""

from collections.abc import Sequence

from ray_hodge.base.errors import InputError
from ray_hodge.journal.manifest import HeldState


def cursor_text(state: HeldState, numbers: Sequence[int]) -> str:
    return "-".join([state.identity, *map(str, numbers)])


def cursor_numbers(state: HeldState, text: str) -> list[int]:
    """The numbers of a cursor, of which 0 is the beginning. One from before the state was spread has fewer."""
    if text in ("", "0"):
        return [0] * state.homes
    identity, *numbers = text.split("-")
    is_whole = (
        numbers
        and state.homes % len(numbers) == 0
        and all(n.isascii() and n.isdigit() and len(n) < 18 for n in numbers)
    )
    if identity != state.identity or not is_whole:
        raise InputError(f"{text[:60]!r} is no place in this log. Give one that this state handed out, or 0 to begin.")
    return list(map(int, numbers)) * (state.homes // len(numbers))
