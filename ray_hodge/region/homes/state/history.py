"""History: what a home keeps so that it can sum a mover's track again, with late fixes in their places.

It keeps two things. A checkpoint is a copy of one mover's progress, which is taken now and then, just before the mover
goes on. A segment has the fixes that all movers have summed since the segment before it:

    segments      |---- 7 ----|---- 8 ----|---- 9 ----|-- recent, in memory --
    one mover       a  b  C  c   d  e  f     g  C  h     i
                          checkpoints, each with the number of the segment that was then being gathered

A late fix between d and e is replayed from the first checkpoint, with the fixes c to i from segments 7 onwards.

The invariant is that a mover's kept fixes are complete from each of its checkpoints on. So a replay deletes the later
checkpoints, which lack its late fixes, and pruning a segment deletes the checkpoints that need it. A late fix with no
checkpoint before it cannot count.
"""

from dataclasses import dataclass
from functools import partial
from itertools import compress

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints, groups_of
from ray_hodge.region.homes.journal import Checkpoint, Entry, Journal, NameTest
from ray_hodge.region.homes.settings import Spans
from ray_hodge.region.homes.state.columns import Part, require, stored, transient
from ray_hodge.region.homes.state.fixes import MoverFixes
from ray_hodge.region.homes.state.progress import Progress
from ray_hodge.region.homes.state.roster import Keys, Roster, keys_of

SEGMENT_PARTS = 32  # by a hash of the name, so that a replay reads few other movers' fixes. Stored state rests on it
CHECKPOINT_FIXES = 256  # a mover that has summed so many since its last checkpoint is due for the next
MOST_REPLAYED = 1_000_000  # fixes of one mover. A checkpoint from before more than these is not used


@dataclass(frozen=True)
class Rewound:
    """Some movers as they stood at their checkpoints, and the fixes that they have summed since."""

    progress: Progress  # whose rows count these movers from 0
    fixes: MoverFixes  # with those rows, in no order. One may occur twice


class History(Part):
    """Takes checkpoints, gathers segments, and rewinds movers. With a --backfill of 0, it keeps nothing."""

    summed_count: Ints = stored(0)  # of its fixes, ever
    checkpoint_count: Ints = transient(0)  # the same, at its last checkpoint
    checkpoint_taken: Floats = transient(-np.inf)  # by the home's clock
    checkpoint_segment: Ints = transient(-1)

    def __init__(self, roster: Roster, progress: Progress, journal: Journal, spans: Spans) -> None:
        super().__init__()
        self._roster = roster
        self._progress = progress
        self._journal = journal
        self._spans = spans
        self._recent = [MoverFixes.none(progress.width)]  # the fixes of the next segment
        self.recent_count = 0  # of those, with any that have been cleared since

    def take_checkpoints(self, rows: Ints, now: float) -> Ints:
        """Take a checkpoint of those of some movers that are due for one, and return those."""
        segments = self._journal.segments.numbers
        has_gone_far = self.summed_count[rows] - self.checkpoint_count[rows] >= CHECKPOINT_FIXES
        is_old = now - self.checkpoint_taken[rows] >= self._spans.checkpoint_interval
        is_pruned = self.checkpoint_segment[rows] < segments.start
        due = rows[has_gone_far | is_old | is_pruned]
        if not self._spans.backfill or not len(due):
            return due[:0]

        names = self._roster.names_of(due)
        times = self._progress.cleaning.time[due].tolist()
        counts = self.summed_count[due].tolist()
        checkpoints = [Checkpoint(*each, segments.stop) for each in zip(names, times, counts, strict=True)]
        self._journal.checkpoints.add(checkpoints, self._progress.snapshot(due))
        self.checkpoint_count[due] = self.summed_count[due]
        self.checkpoint_taken[due] = now
        self.checkpoint_segment[due] = segments.stop
        return due

    def add_summed(self, fixes: MoverFixes) -> None:
        """Keep fixes that have just been summed."""
        np.add.at(self.summed_count, fixes.row, 1)
        self.keep(fixes)

    def keep(self, fixes: MoverFixes) -> None:
        """Keep summed fixes for the next segment."""
        if len(fixes) and self._spans.backfill:
            self._recent.append(fixes)
            self.recent_count += len(fixes)

    def store_segment(self) -> None:
        fixes = self._recent_fixes()
        self.recent_count = 0
        if not len(fixes):
            return
        groups = groups_of(self.parts_of(fixes.row), SEGMENT_PARTS)
        parts = {part: self._roster.entry_of(fixes.take(own)) for part, own in enumerate(groups) if len(own)}
        self._journal.segments.add(parts)
        self._recent = [MoverFixes.none(self._progress.width)]

    def parts_of(self, rows: Ints) -> Ints:
        """The part of each segment that holds each mover's fixes."""
        return _parts_of(self._roster.key[rows])

    def checkpoint_for(self, row: int, late_times: Floats) -> Checkpoint | None:
        """The latest checkpoint from which as many as possible of a mover's late fixes count. Their times ascend."""
        (name,) = self._roster.names_of(np.array([row]))
        earliest = self.earliest_checkpoint(row)
        if not earliest or late_times[-1] <= earliest.time:
            return None
        first_to_count = late_times[np.searchsorted(late_times, earliest.time, "right")]
        return self._journal.checkpoints.latest_before(name, float(first_to_count))

    def earliest_checkpoint(self, row: int) -> Checkpoint | None:
        (name,) = self._roster.names_of(np.array([row]))
        least_count = int(self.summed_count[row]) - MOST_REPLAYED
        return self._journal.checkpoints.earliest(name, least_count, self._journal.segments.numbers.start)

    def rewind(self, rows: Ints, checkpoints: list[Checkpoint]) -> Rewound:
        """Rewind some movers, in ascending order, to a checkpoint each. This changes nothing in the home."""
        past = self._progress.blank_copy(len(rows))
        for own, snapshot in self._journal.checkpoints.snapshots(checkpoints):
            past.restore(own, snapshot)

        first_segments = np.array([checkpoint.segment for checkpoint in checkpoints], np.int64)
        parts = self.parts_of(rows)
        found = []
        for part in np.unique(parts).tolist():
            first_segment = int(first_segments[parts == part].min())
            for number, entry in self._journal.segments.read(part, first_segment):
                readers = rows[(parts == part) & (first_segments <= number)]
                fixes = self._roster.fixes_in(entry)
                found.append(fixes.where(np.isin(fixes.row, readers)))
        recent = self._recent_fixes()
        found.append(recent.where(np.isin(recent.row, rows)))

        fixes = MoverFixes.stacked(found)
        own_rows = np.searchsorted(rows, fixes.row)
        follows_checkpoint = fixes.time > past.cleaning.time[own_rows]
        is_summed = fixes.time <= self._progress.cleaning.time[fixes.row]
        return Rewound(past, fixes.with_rows(own_rows).where(follows_checkpoint & is_summed))

    def note_replay(self, rows: Ints, checkpoints: list[Checkpoint], late: MoverFixes) -> None:
        """Keep the late fixes with which some movers have been replayed, and delete the checkpoints that lack them."""
        self._journal.checkpoints.delete_after(checkpoints)
        self.checkpoint_taken[rows] = -np.inf
        self.add_summed(late)

    def clear(self, rows: Ints) -> None:
        """Forget some movers' past. What segments hold of it has no checkpoint then, and goes when they are pruned."""
        super().clear(rows)
        self._journal.checkpoints.delete(self._roster.names_of(rows))
        self._recent = [self._recent_fixes().without(rows)]

    def erase(self, name: str) -> None:
        """Take a mover's fixes out of every segment."""
        without_mover = partial(_without, lambda names: [each == name for each in names])
        self._journal.segments.rewrite(_parts_of(keys_of([name])).tolist(), without_mover)

    def shed(self, are_foreign: NameTest) -> None:
        """Take the fixes of many movers out of every segment."""
        self._journal.segments.rewrite(range(SEGMENT_PARTS), partial(_without, are_foreign))

    def check(self) -> None:
        recent = self._recent_fixes()
        require(self._roster.is_present[recent.row], "a kept fix has a mover")
        require(recent.time <= self._progress.cleaning.time[recent.row], "a kept fix has been summed")
        require(self.checkpoint_count <= self.summed_count, "a checkpoint lies in its mover's past")
        require(self.checkpoint_segment <= self._journal.segments.numbers.stop, "no checkpoint skips a segment")

    def _recent_fixes(self) -> MoverFixes:
        if len(self._recent) > 1:
            self._recent = [MoverFixes.stacked(self._recent)]
        return self._recent[0]


def _parts_of(keys: Keys) -> Ints:
    return (keys % SEGMENT_PARTS).astype(np.int64)


def _without(are_meant: NameTest, entry: Entry) -> Entry | None:
    """A part of a segment without the fixes of some movers, or None if it has none of theirs."""
    stays = ~np.array(are_meant(entry["tracks"]), bool)
    if stays.all():
        return None
    is_kept: Bools = stays[entry["track"]]
    new_numbers = (stays.cumsum() - 1).astype(entry["track"].dtype)
    return {
        "tracks": list(compress(entry["tracks"], stays)),
        "track": new_numbers[entry["track"][is_kept]],
        "times": entry["times"][is_kept],
        "places": entry["places"][is_kept],
    }
