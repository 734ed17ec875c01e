"""Cursors, which mark how far a reader has read the logs of live events, so that it can resume there.

Each home numbers its own events, so a cursor holds one number for each home: that of the last event that was read
there. As text, it is the state's identity and then those numbers, joined by dashes. So "3fa9-12-0-7" is after event 12
of home 0, at the beginning of home 1, and after event 7 of home 2. The cursor "0" is the beginning of every log.
"""

from collections.abc import Sequence

from ray_hodge.base.errors import InputError
from ray_hodge.journal.manifest import HeldState

START = "0"
_MAX_DIGITS = 17  # so that a number fits in 64 bits


def format_cursor(state: HeldState, numbers: Sequence[int]) -> str:
    """Write a reader's position in the event logs as the text of a cursor, with one number for each home's log."""
    return "-".join([state.identity, *map(str, numbers)])


def parse_cursor(state: HeldState, text: str) -> list[int]:
    """Parse a cursor, a reader's position in the event logs, into one event number for each home's log.

    Raises InputError if it is no cursor of this state.
    """
    if text in ("", START):
        return [0] * state.homes

    identity, *numbers = text.split("-")
    fits_homes = len(numbers) > 0 and state.homes % len(numbers) == 0
    if identity != state.identity or not fits_homes or not all(map(_is_event_number, numbers)):
        raise InputError(f"{text[:60]!r} is no place in this log. Give one that this state handed out, or 0 to begin.")

    # A cursor from before the state was spread over more homes has fewer numbers. Each new home's log began as a copy
    # of an old one's, so the old numbers repeat.
    copies = state.homes // len(numbers)
    return list(map(int, numbers)) * copies


def _is_event_number(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) <= _MAX_DIGITS
