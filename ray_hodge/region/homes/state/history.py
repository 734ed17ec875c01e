"""Keeps enough of each mover's past that a home can sum its track again, with late fixes in their places.

A mover's progress is its state after all the fixes that it has summed, and that cannot be undone. To go back, a home
keeps two things. A checkpoint is a copy of one mover's progress, which is taken now and then, just before the mover
advances. A segment has the fixes that all movers have summed since the segment before it:

    segments      |---- 7 ----|---- 8 ----|---- 9 ----|-- recent, in memory --
    one mover       a  b  *  c   d  e  f     g  *  h     i

Each * is a checkpoint, which notes the number of the segment that was then being gathered. A late fix between d and e
is replayed from the first checkpoint, with the fixes c to i from segments 7 onwards.

The invariant is that a mover's kept fixes are complete from each of its checkpoints on. So a replay deletes the later
checkpoints, which lack its late fixes, and pruning a segment deletes the checkpoints that need it. A late fix with no
checkpoint before it cannot count.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints, groups_of
from ray_hodge.region.homes.journal import Checkpoint, Entry, Journal, NameTest
from ray_hodge.region.homes.settings import TimeSpans
from ray_hodge.region.homes.state.columns import Part, require, stored, transient
from ray_hodge.region.homes.state.fixes import MoverFixes
from ray_hodge.region.homes.state.progress import Progress
from ray_hodge.region.homes.state.roster import Keys, Roster, keys_of_names

# A segment is stored in so many parts, by a hash of the mover's name, so that a replay reads few other movers' fixes.
# Stored state rests on this number.
SEGMENT_PARTS = 32

# A mover that has summed so many fixes since its last checkpoint is due for the next.
CHECKPOINT_FIXES = 256

# A checkpoint is not used once its mover has summed more than so many fixes since.
MAX_REPLAYED = 1_000_000


@dataclass(frozen=True)
class Rewound:
    """Copies of some movers as they stood at their checkpoints, and the fixes that they have summed since."""

    progress: Progress  # whose rows count these movers from 0
    fixes: MoverFixes  # with those rows, in no order. One may occur twice


class History(Part):
    """Keeps movers' checkpoints and past fixes, so that their tracks can be rewound and summed again with late fixes.

    With a --backfill of 0, it keeps nothing.
    """

    summed_count: Ints = stored(0)  # how many of its fixes have ever been summed
    checkpoint_count: Ints = transient(0)  # its `summed_count` at its last checkpoint
    checkpoint_taken: Floats = transient(-np.inf)  # when that checkpoint was taken, by the home's clock
    checkpoint_segment: Ints = transient(-1)  # the segment that was then being gathered

    def __init__(self, roster: Roster, progress: Progress, journal: Journal, spans: TimeSpans) -> None:
        super().__init__()
        self._roster = roster
        self._progress = progress
        self._journal = journal
        self._spans = spans
        self._recent = [MoverFixes.none(progress.width)]  # the fixes of the next segment, in batches
        self.recent_count = 0  # how many fixes were added to those, even if they have been cleared since

    def take_checkpoints(self, rows: Ints, now: float) -> Ints:
        """Store a checkpoint for each of the given movers that is due for one, and return the movers that got one."""
        segments = self._journal.segments.numbers
        has_gone_far = self.summed_count[rows] - self.checkpoint_count[rows] >= CHECKPOINT_FIXES
        is_old = now - self.checkpoint_taken[rows] >= self._spans.checkpoint_interval
        is_pruned = self.checkpoint_segment[rows] < segments.start
        due = rows[has_gone_far | is_old | is_pruned]
        if not self._spans.backfill or not len(due):
            return np.empty(0, np.int64)

        names = self._roster.names_of(due)
        times = self._progress.cleaning.time[due].tolist()
        counts = self.summed_count[due].tolist()
        checkpoints = [
            Checkpoint(name, time, count, segments.stop) for name, time, count in zip(names, times, counts, strict=True)
        ]
        self._journal.checkpoints.add(checkpoints, self._progress.snapshot(due))

        self.checkpoint_count[due] = self.summed_count[due]
        self.checkpoint_taken[due] = now
        self.checkpoint_segment[due] = segments.stop
        return due

    def add_summed(self, fixes: MoverFixes) -> None:
        """Count fixes that have just been summed, and keep them in case a late fix has their track summed again."""
        np.add.at(self.summed_count, fixes.row, 1)
        self.keep(fixes)

    def keep(self, fixes: MoverFixes) -> None:
        """Buffer processed fixes until they are written to their tracks' stored history, without counting them."""
        if len(fixes) and self._spans.backfill:
            self._recent.append(fixes)
            self.recent_count += len(fixes)

    def store_segment(self) -> None:
        """Write the buffered past fixes to disk as one batch (a segment), from which tracks can be summed again."""
        fixes = self._recent_fixes()
        self.recent_count = 0
        if not len(fixes):
            return

        parts = {}
        for part, indices in enumerate(groups_of(self.parts_of(fixes.row), SEGMENT_PARTS)):
            if len(indices):
                parts[part] = self._roster.entry_of(fixes.take(indices))
        self._journal.segments.add(parts)
        self._recent = [MoverFixes.none(self._progress.width)]

    def parts_of(self, rows: Ints) -> Ints:
        """Return the number of the hash bucket (part) in which each mover's past fixes are stored."""
        return _parts_of(self._roster.key[rows])

    def checkpoint_for(self, row: int, late_times: Floats) -> Checkpoint | None:
        """Find the latest checkpoint to rewind a mover to, so that as many as possible of its late fixes can count.

        `late_times` ascend. Returns None if no usable checkpoint comes before any of them.
        """
        (name,) = self._roster.names_of(np.array([row]))
        earliest = self.earliest_checkpoint(row)
        if not earliest or late_times[-1] <= earliest.time:
            return None

        first_to_count = late_times[np.searchsorted(late_times, earliest.time, "right")]
        return self._journal.checkpoints.latest_before(name, float(first_to_count))

    def earliest_checkpoint(self, row: int) -> Checkpoint | None:
        """Find a mover's earliest usable checkpoint: one whose later fixes are all kept, and are not too many."""
        (name,) = self._roster.names_of(np.array([row]))
        min_count = int(self.summed_count[row]) - MAX_REPLAYED
        return self._journal.checkpoints.earliest(name, min_count, self._journal.segments.numbers.start)

    def rewind(self, rows: Ints, checkpoints: list[Checkpoint]) -> Rewound:
        """Make copies of movers as they stood at a checkpoint each, and fetch the fixes that they have summed since.

        `rows` ascend. This changes nothing in the home.
        """
        copies = self._progress.blank_copy(len(rows))
        for indices, snapshot in self._journal.checkpoints.snapshots(checkpoints):
            copies.restore(indices, snapshot)

        fixes = self._read_kept_fixes(rows, checkpoints)
        copy_rows = np.searchsorted(rows, fixes.row)
        follows_checkpoint = fixes.time > copies.cleaning.time[copy_rows]
        is_summed = fixes.time <= self._progress.cleaning.time[fixes.row]
        return Rewound(copies, fixes.with_rows(copy_rows).where(follows_checkpoint & is_summed))

    def _read_kept_fixes(self, rows: Ints, checkpoints: list[Checkpoint]) -> MoverFixes:
        """Read the past fixes needed to sum movers' tracks again from their checkpoints, from disk and from memory."""
        first_segments = np.array([checkpoint.segment for checkpoint in checkpoints], np.int64)
        parts = self.parts_of(rows)

        batches = []
        for part in np.unique(parts).tolist():
            is_in_part = parts == part
            first_segment = int(first_segments[is_in_part].min())
            for number, entry in self._journal.segments.read(part, first_segment):
                wanted_rows = rows[is_in_part & (first_segments <= number)]
                fixes = self._roster.fixes_in(entry)
                batches.append(fixes.where(np.isin(fixes.row, wanted_rows)))

        recent = self._recent_fixes()
        batches.append(recent.where(np.isin(recent.row, rows)))
        return MoverFixes.stacked(batches)

    def note_replay(self, rows: Ints, checkpoints: list[Checkpoint], late: MoverFixes) -> None:
        """Add late fixes to movers' history once they have been summed, and delete the checkpoints that lack them."""
        self._journal.checkpoints.delete_after(checkpoints)
        self.checkpoint_taken[rows] = -np.inf  # so that each takes a new one when it next advances
        self.add_summed(late)

    def clear(self, rows: Ints) -> None:
        """Forget some movers' past, and delete their checkpoints.

        Their fixes in stored segments have no checkpoint then, and go when those segments are pruned.
        """
        super().clear(rows)
        self._journal.checkpoints.delete(self._roster.names_of(rows))
        self._recent = [self._recent_fixes().without(rows)]

    def erase(self, name: str) -> None:
        """Remove one mover's fixes from the stored history of past fixes, as when its track is erased."""

        def are_erased(names: Sequence[str]) -> list[bool]:
            return [other == name for other in names]

        parts = _parts_of(keys_of_names([name])).tolist()
        self._journal.segments.rewrite(parts, partial(_without_movers, are_erased))

    def shed(self, are_foreign: NameTest) -> None:
        """Remove from the stored past fixes those of movers that now belong to other homes, after a home was split."""
        self._journal.segments.rewrite(range(SEGMENT_PARTS), partial(_without_movers, are_foreign))

    def check(self) -> None:
        recent = self._recent_fixes()
        require(self._roster.is_present[recent.row], "a kept fix has a mover")
        require(recent.time <= self._progress.cleaning.time[recent.row], "a kept fix has been summed")
        require(self.checkpoint_count <= self.summed_count, "a checkpoint lies in its mover's past")
        require(self.checkpoint_segment <= self._journal.segments.numbers.stop, "no checkpoint skips a segment")

    def _recent_fixes(self) -> MoverFixes:
        """Return the past fixes that are buffered in memory and not yet in the stored history, as one batch."""
        if len(self._recent) > 1:
            self._recent = [MoverFixes.stacked(self._recent)]
        return self._recent[0]


def _parts_of(keys: Keys) -> Ints:
    return (keys % SEGMENT_PARTS).astype(np.int64)


def _without_movers(are_removed: NameTest, entry: Entry) -> Entry | None:
    """Return a stored batch of past fixes without those of the movers that a test selects, or None if it has none."""
    is_track_kept = ~np.array(are_removed(entry["tracks"]), bool)
    if is_track_kept.all():
        return None

    is_fix_kept: Bools = is_track_kept[entry["track"]]
    new_numbers = (is_track_kept.cumsum() - 1).astype(entry["track"].dtype)
    return {
        "tracks": list(compress(entry["tracks"], is_track_kept)),
        "track": new_numbers[entry["track"][is_fix_kept]],
        "times": entry["times"][is_fix_kept],
        "places": entry["places"][is_fix_kept],
    }
