"""The failure detector: when a region's silence is worth looking into. Ray and the simulation both run it.

A watcher pings a region once a pulse. The region answers beside its work, so one that waits for its disk or its
database still answers. Only a process that does not run at all is silent, and even that may only be starved of a core.
So silence only leads to an examination, and each is twice as long in coming as the one before.
"""

_LONGEST_PATIENCE = 32


def watched_by(region: int, count: int) -> int | None:
    """The region that one watches. They form a ring, so that it heals from any that is left."""
    return (region + 1) % count if count > 1 else None


class Detector:
    """Counts one region's silence in pulses and not in seconds, so a watcher that was itself stopped suspects none."""

    def __init__(self, patience: int) -> None:
        self._least_patience = patience
        self._patience = patience
        self._silent_pulses = 0  # since the last answer or examination

    def is_examination_due(self, has_answered: bool) -> bool:
        """Count a pulse, at which the last ping has been answered or not."""
        if has_answered:
            self._patience = self._least_patience
            self._silent_pulses = 0
            return False
        self._silent_pulses += 1
        if self._silent_pulses < self._patience:
            return False
        self._patience = min(2 * self._patience, _LONGEST_PATIENCE)
        self._silent_pulses = 0
        return True
