"""Applies --max-speed and --max-gap to live fixes, and remembers each mover's last fix.

The rule itself is in `trips/fixes/cleaning`. It drops fixes that are too fast, and breaks a track into stretches at
long gaps and at jumps. It judges a fix only by those before it, so this part keeps just enough to resume it.
"""

from dataclasses import dataclass

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, offsets_of
from ray_hodge.region.homes.state.columns import Part, require, stored
from ray_hodge.region.homes.state.fixes import MoverFixes
from ray_hodge.trips.classifying.classifier import Classifier
from ray_hodge.trips.fixes.cleaning import FilterVerdicts, SpeedFilterState
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.watching.positions import tracks_of


@dataclass(frozen=True)
class CleanLines:
    """A batch of movers' next fixes, without those that are too fast, and broken into stretches at gaps and jumps.

    Each mover has one stretch or more.
    """

    stretches: Tracks  # the fixes that are kept. Their `owner` counts the movers from 0
    continues: Bools  # whether each stretch goes on from its mover's last kept fix
    is_last: Bools  # whether each stretch is its mover's last
    lines: Lines  # for each mover: its last kept fix, its last dropped one if that is later, and its new ones
    times: Floats  # of the points of `lines`
    verdicts: FilterVerdicts  # on the points of `lines`
    dropped: Ints  # how many of each mover's fixes were too fast


class Cleaning(Part):
    """Each mover's last fix and last kept fix, with the state from which the speed filter resumes.

    Always kept_time ≤ time. While `dropped_run` is not 0, the last fix was dropped, and follows one that was kept.
    """

    time: Floats = stored(-np.inf)  # of the last fix that was summed or dropped
    last_position: Floats = stored(np.nan)  # of that fix
    kept_time: Floats = stored(-np.inf)  # of the last fix that was kept
    kept_position: Floats = stored(np.nan)  # NaN if there is none
    dropped_run: Ints = stored(0)  # how many fixes in a row were dropped, but agree with each other
    is_trusted: Bools = stored(False)  # whether the last kept fix agrees with any other

    def __init__(self, classifier: Classifier, width: int) -> None:
        super().__init__(last_position=(width,), kept_position=(width,))
        self._classifier = classifier

    def begin(self, rows: Ints, times: Floats, positions: Floats | float) -> None:
        """Set the time, and the position unless it is NaN, from which new or restarted movers' fixes are filtered."""
        self.time[rows] = times
        self.kept_time[rows] = times
        self.kept_position[rows] = positions

    def has_position(self, rows: Ints) -> Bools:
        return ~np.isnan(self.kept_position[rows, 0])

    def clean(self, rows: Ints, fixes: MoverFixes) -> CleanLines:
        """Run the speed filter over some movers' next fixes and break them into stretches, changing no state.

        Both `rows` and `fixes` are sorted. A mover without fixes must have a position.
        """
        # Each mover's line begins with the earlier fixes that the filter needs.
        has_kept = self.has_position(rows)
        has_dropped = self.dropped_run[rows] > 0
        last_kept = MoverFixes(rows, self.kept_time[rows], self.kept_position[rows]).where(has_kept)
        last_dropped = MoverFixes(rows, self.time[rows], self.last_position[rows]).where(has_dropped)
        joined = MoverFixes.stacked([last_kept, last_dropped, fixes])
        joined = joined.take(np.argsort(joined.row, kind="stable"))
        offsets = np.append(np.searchsorted(joined.row, rows), len(joined))
        lines = Lines(joined.position, offsets)

        before = SpeedFilterState(self.dropped_run[rows], self.is_trusted[rows])
        limits = self._classifier.rules.limits
        stretches, verdicts = self._classifier.segmenter.stretches(tracks_of(lines, joined.time), limits, before)

        owner = stretches.owner
        assert owner is not None
        is_first = np.diff(owner, prepend=-1) != 0
        is_last = np.diff(owner, append=-1) != 0
        continues = is_first & verdicts.kept[offsets[owner]]

        # The dropped fix that was put before a line has been counted already.
        dropped_counts = np.diff(offsets_of(~verdicts.kept)[offsets])
        already_counted = np.where(has_dropped, 1, 0)
        newly_dropped = np.maximum(dropped_counts - already_counted, 0)
        return CleanLines(stretches, continues, is_last, lines, joined.time, verdicts, newly_dropped)

    def commit(self, rows: Ints, clean: CleanLines, is_done: Bools) -> None:
        """Record the last fix and the speed filter's new state for each mover whose batch of fixes `is_done`."""
        rows = rows[is_done]
        stops = clean.lines.offsets[1:][is_done]
        last = stops - 1
        kept = np.flatnonzero(clean.verdicts.kept)
        last_kept = kept[np.searchsorted(kept, stops) - 1]

        self.time[rows] = clean.times[last]
        self.last_position[rows] = clean.lines.points[last]
        self.kept_time[rows] = clean.times[last_kept]
        self.kept_position[rows] = clean.lines.points[last_kept]
        self.dropped_run[rows] = clean.verdicts.state.run[is_done]
        self.is_trusted[rows] = clean.verdicts.state.trusted[is_done]

    def check(self) -> None:
        has_dropped = self.dropped_run > 0
        require(self.kept_time <= self.time, "the last kept fix is not beyond the last fix")
        require(self.kept_time[has_dropped] < self.time[has_dropped], "a dropped fix follows a kept one")
        require(self.has_position(np.flatnonzero(has_dropped)), "a fix is dropped only against a kept one")
