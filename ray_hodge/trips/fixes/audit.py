"""What became of the rows that were read: each is a fix that is used, or is counted under a reason."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self


@dataclass(frozen=True)
class FixAudit:
    read: int = 0
    dropped: Mapping[str, int] = field(default_factory=dict)
    emptied: Sequence[str] = ()  # the tracks of which no row was usable
    untimed: Sequence[str] = ()  # the tracks that have no times at all
    breaks: int = 0  # in tracks, by --max-gap and --max-speed
    suspicion: str | None = None  # of a wild fix

    @classmethod
    def added(cls, parts: Sequence[Self]) -> Self:
        """The audit of all the rows of some parts."""
        return cls(
            read=sum(part.read for part in parts),
            dropped=dict(sum((Counter(part.dropped) for part in parts), Counter[str]())),
            emptied=[name for part in parts for name in part.emptied],
            untimed=[name for part in parts for name in part.untimed],
            suspicion=next((part.suspicion for part in parts if part.suspicion), None),
        )

    @property
    def used(self) -> int:
        return self.read - sum(self.dropped.values())

    def less(self, reason: str, count: int) -> Self:
        return replace(self, dropped={**self.dropped, reason: self.dropped.get(reason, 0) + count}) if count else self
