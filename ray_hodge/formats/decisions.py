"""What a reader chose where its input left room for doubt. Readers return these, and their callers tell the user."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from ray_hodge.base.notes import counted, log


@dataclass(frozen=True)
class Decision:
    """One choice of a reader. Two pieces of a file were read alike if their decisions are equal."""

    choice: str  # in a few words, such as "day first"
    where: str  # the file, and perhaps the line
    note: str = ""  # for the user; empty if the choice is not worth telling
    is_guess: bool = False  # the input does not prove it, so the user should check


def tell(decisions: Iterable[Decision]) -> None:
    """Log each note once, for however many files: a guess as a warning, the others as progress."""
    files: dict[tuple[str, bool], list[str]] = defaultdict(list)
    for decision in dict.fromkeys(decisions):
        files[decision.note, decision.is_guess].append(decision.where)
    for (note, is_guess), (first, *others) in files.items():
        if note:
            more = f" and {counted(len(others), 'more file')}" if others else ""
            (log.warning if is_guess else log.info)(f"{first}{more}: {note}")
