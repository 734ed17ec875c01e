"""The failure detector, which decides when a region's silence is worth looking into, on Ray and in the simulation.

A watcher pings a region once a pulse. The region answers beside its work, so one that waits for its disk or its
database still answers. Only a process that does not run at all is silent, and even that may only be starved of a core.
So silence only leads to an examination, and each is twice as long in coming as the one before, up to a limit.
"""

_MAX_TIMEOUT_PULSES = 32


def watched_by(region: int, count: int) -> int | None:
    """Return the number of the region that a given region watches for failure, or None if there is no other.

    The regions form a ring, so that the network heals from any region that is left.
    """
    return (region + 1) % count if count > 1 else None


class Detector:
    """Counts one region's unanswered pings, and says when its process should be examined.

    Silence is counted in pulses and not in seconds, so that a watcher that was itself stopped suspects nobody.
    """

    def __init__(self, timeout_pulses: int) -> None:
        self._first_timeout_pulses = timeout_pulses
        self._timeout_pulses = timeout_pulses  # doubles with each examination, until the region answers
        self._silent_pulses = 0  # since the last answer or examination

    def is_examination_due(self, has_answered: bool) -> bool:
        """Count one round of pinging, and say whether a region has been silent long enough to check if it is frozen."""
        if has_answered:
            self._timeout_pulses = self._first_timeout_pulses
            self._silent_pulses = 0
            return False

        self._silent_pulses += 1
        if self._silent_pulses < self._timeout_pulses:
            return False

        self._timeout_pulses = min(2 * self._timeout_pulses, _MAX_TIMEOUT_PULSES)
        self._silent_pulses = 0
        return True
