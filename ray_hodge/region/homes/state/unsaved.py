"""Tracks which movers have changed since they were last saved, so that a compaction writes only those."""

import numpy as np

from ray_hodge.base.arrays import Bools, Ints
from ray_hodge.region.homes.state.columns import Part, require, transient


class Unsaved(Part):
    """Marks the movers that have changed since they were last saved, and lists them so that no scan is needed."""

    is_marked: Bools = transient(False)  # a marked row is in the list, or among those that were last popped

    def __init__(self) -> None:
        super().__init__()
        self._listed = [np.empty(0, np.int64)]

    def mark(self, rows: Ints) -> None:
        """Note that some movers have changed, and must be saved by the next compaction."""
        newly_marked = rows[~self.is_marked[rows]]
        if len(newly_marked):
            self.is_marked[newly_marked] = True
            self._listed.append(newly_marked)

    def pop_listed(self) -> Ints:
        """Return the movers that were marked as changed since the last call. The caller must save any still marked."""
        rows = np.unique(np.concatenate(self._listed))
        self._listed = [np.empty(0, np.int64)]
        return rows

    def check(self, is_present: Bools) -> None:
        require(is_present[self.is_marked], "an unsaved row has a mover")
