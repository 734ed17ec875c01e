"""A home's memory of its latest fixes, by which it tells a fix that is sent again from one that is late."""

import numpy as np

from ray_hodge.base.arrays import Bools, Floats
from ray_hodge.region.homes.state.roster import Keys

# How many fixes are remembered. An older one that is sent again is taken for a late one, and is as harmless.
REMEMBERED = 500_000

# Multiplicative hashing: a key times this factor, of which the top bits are kept.
_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)
_HASH_BITS = 18

# The size of any real time but 0 lies between these. Random bits, read as a float, seldom do.
_MIN_TIME = 1e-6
_MAX_TIME = 1e12


class RecentFixes:
    """A ring buffer of the keys of a home's latest fixes, by which a fix that is sent again is recognised."""

    def __init__(self) -> None:
        self._ring = np.zeros(REMEMBERED, np.uint64)
        self._count = 0  # of all keys that were ever added

    def add(self, keys: Keys) -> None:
        keys = keys[-len(self._ring) :]
        slots = (self._count + np.arange(len(keys))) % len(self._ring)
        self._ring[slots] = keys
        self._count += len(keys)

    def holds(self, keys: Keys) -> Bools:
        """Say of each fix, given by its key, whether it was received lately and so is a repeat."""
        return is_among(keys, self._ring[: self._count])

    def oldest_first(self) -> Keys:
        """Return the keys of all the remembered fixes, in the order in which they were added."""
        return np.roll(self._ring[: self._count], -self._count)

    def forget(self, mover_key: np.uint64) -> None:
        """Drop one mover's fixes from the memory by which repeats are noticed.

        A few other movers' may go with them, and then count as late if sent again.
        """
        keys = self.oldest_first()

        # Undoing the mover's part of a key leaves a time, if the key is that mover's. Other keys leave noise.
        times = np.abs((keys ^ mover_key).view(float))
        looks_like_time = (times == 0) | ((times > _MIN_TIME) & (times < _MAX_TIME))

        self._ring[:] = 0
        self._count = 0
        self.add(keys[~looks_like_time])


def keys_of_fixes(mover_keys: Keys, times: Floats) -> Keys:
    """Make a 64-bit key for each fix, as the exclusive or of its mover's key and the bits of its time."""
    return mover_keys ^ np.ascontiguousarray(times).view(np.uint64)


def is_among(few: Keys, many: Keys) -> Bools:
    """Say of each of a few keys whether it is among many. A table of the few's hashes saves sorting the many."""
    is_wanted = np.zeros(2**_HASH_BITS, bool)
    is_wanted[_short_hashes(few)] = True
    candidates = many[is_wanted[_short_hashes(many)]]
    return np.isin(few, candidates)


def _short_hashes(keys: Keys) -> Keys:
    return (keys * _HASH_FACTOR) >> np.uint64(64 - _HASH_BITS)
