"""The account of what became of the rows that were read: each is a fix that is used, or is counted under a reason."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self


@dataclass(frozen=True)
class FixAudit:
    """A tally of the rows of tracks that were read, of those that were left out and why, and of other faults."""

    read: int = 0
    dropped: Mapping[str, int] = field(default_factory=dict)  # how many rows were left out, by reason
    emptied: Sequence[str] = ()  # the tracks of which no row was usable
    untimed: Sequence[str] = ()  # the tracks that have no times at all
    breaks: int = 0  # how often --max-gap and --max-speed broke a track
    suspicion: str | None = None  # a warning, if some fix looks wild

    @classmethod
    def of_parts(cls, parts: Sequence[Self]) -> Self:
        """Add up the tallies of rows read and left out, from several parts of the input.

        Their counts of breaks are not carried over.
        """
        dropped = Counter[str]()
        for part in parts:
            dropped += Counter(part.dropped)

        suspicions = (part.suspicion for part in parts if part.suspicion)
        return cls(
            read=sum(part.read for part in parts),
            dropped=dict(dropped),
            emptied=[name for part in parts for name in part.emptied],
            untimed=[name for part in parts for name in part.untimed],
            suspicion=next(suspicions, None),
        )

    @property
    def used(self) -> int:
        """The number of rows that became fixes of tracks."""
        return self.read - sum(self.dropped.values())

    def with_dropped(self, reason: str, count: int) -> Self:
        """Make a copy of the audit in which `count` more rows were left out for the given reason."""
        if not count:
            return self
        total = self.dropped.get(reason, 0) + count
        return replace(self, dropped={**self.dropped, reason: total})
