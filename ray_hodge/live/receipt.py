"""The receipt that tells a sender what became of its fixes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self


@dataclass(frozen=True)
class Receipt:
    """What became of the fixes that were sent. All but the rejected are stored.

    Attributes:
        accepted: How many will be classified.
        repeated: How many had been sent before.
        late: How many came after the window for reordering had closed.
        rejected: How many were faulty, by reason.
        problem: What was wrong with the first that was rejected.
    """

    accepted: int
    repeated: int
    late: int
    rejected: dict[str, int]
    problem: str | None = field(default=None, compare=False)

    @classmethod
    def total(cls, parts: Sequence[Self]) -> Self:
        """Add up the receipts of several batches."""
        rejected = sum((Counter(part.rejected) for part in parts), Counter())
        first_problem = next((part.problem for part in parts if part.problem), None)
        return cls(
            accepted=sum(part.accepted for part in parts),
            repeated=sum(part.repeated for part in parts),
            late=sum(part.late for part in parts),
            rejected=dict(rejected),
            problem=first_problem,
        )
