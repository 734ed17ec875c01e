"""A record of the choices that a file reader made where its input was ambiguous.

Readers return their decisions, and their callers tell the user.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from ray_hodge.base.notes import count_with_noun, log


@dataclass(frozen=True)
class Decision:
    """One choice that a reader made about ambiguous input, such as the order of day and month in dates.

    Two pieces of a file were read alike if their decisions are equal.
    """

    choice: str  # in a few words, such as "day first"
    where: str  # the file, and perhaps the line
    note: str = ""  # for the user; empty if the choice is not worth telling
    is_guess: bool = False  # the input does not prove it, so the user should check


def log_decisions(decisions: Iterable[Decision]) -> None:
    """Log the notes of the readers' decisions, each once however many files it applies to.

    A guess is logged as a warning, and any other decision as progress.
    """
    files_by_note: dict[tuple[str, bool], list[str]] = defaultdict(list)
    for decision in dict.fromkeys(decisions):
        files_by_note[decision.note, decision.is_guess].append(decision.where)

    for (note, is_guess), (first, *others) in files_by_note.items():
        if not note:
            continue
        more = f" and {count_with_noun(len(others), 'more file')}" if others else ""
        report = log.warning if is_guess else log.info
        report(f"{first}{more}: {note}")
