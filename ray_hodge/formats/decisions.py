"""What a reader chose where its input left room for doubt. Readers return these, and their callers tell the user."""

from collections.abc import Iterable
from dataclasses import dataclass

from ray_hodge.base.notes import log


@dataclass(frozen=True)
class Decision:
    """One choice of a reader. Two pieces of a file were read alike if their decisions are equal."""

    choice: str  # in a few words, such as "day first"
    note: str = ""  # for the user; empty if the choice is not worth telling
    is_guess: bool = False  # the input does not prove it, so the user should check


def tell(decisions: Iterable[Decision]) -> None:
    """Log each decision's note once: a guess as a warning, the others as progress."""
    for decision in dict.fromkeys(decisions):
        if decision.note:
            (log.warning if decision.is_guess else log.info)(decision.note)
