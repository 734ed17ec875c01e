"""The speed filter, which applies --max-speed and --max-gap: it drops wild fixes, and breaks tracks at long gaps.

A fix follows an earlier one if it comes within the gap limit, and can be reached within the speed limit. The filter
reads a track in order, and compares each fix with the last one that it kept:

- If the fix follows that one, it is kept.
- If it comes after too long a gap, it is kept, and begins a new stretch. No line joins two stretches.
- Otherwise it is too fast, and is dropped.

That alone would lose the rest of a track whenever the kept fix is the wrong one. So the filter also counts the run of
dropped fixes that follow each other, and such a run can win in two ways:

- The kept fix stands alone, as a track's first fix does. Two fixes that agree outvote it, and it is dropped instead.
- The run reaches JUMP_FIXES fixes. The mover has truly jumped, so a new stretch begins at the last of them.

With a limit of 2 m/s, one fix a second, and positions along a line in metres:

    0 1 90 3 4               90 is dropped
    90 1 2 3                 90 is dropped, once 1 and 2 agree
    0 1 90 91 92 93 94 95    90 to 93 are dropped, and a new stretch begins at 94

The filter never looks ahead, so batch and live tracks come out the same.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ray_hodge.base.arrays import Bools, Floats, Ints, Lines, rows_at
from ray_hodge.base.errors import InputError
from ray_hodge.base.kernels import compiled
from ray_hodge.trips.fixes.tracks import Tracks
from ray_hodge.trips.fixes.wild_fixes import wild_fix_warning

TOO_FAST = "too fast"
JUMP_FIXES = 5  # in a row, that agree with each other but not with the track. It then goes on from the last


@dataclass(frozen=True)
class Limits:
    """The highest speed and the longest gap that are allowed between two fixes of a track. By default there is none."""

    speed: float = math.inf  # metres a second
    gap: float = math.inf  # seconds


@dataclass(frozen=True)
class SpeedFilterState:
    """What the speed filter remembers of each track's latest fixes, so that it can go on when more arrive."""

    run: Ints  # how many of the latest fixes in a row were dropped, but agree with each other
    trusted: Bools  # whether the last fix that was kept agrees with any other


@dataclass(frozen=True)
class FilterVerdicts:
    """The speed filter's verdicts: which fixes are kept, and at which of them a track breaks."""

    kept: Bools  # of each fix
    begins: Bools  # whether each fix begins a new stretch, so that no line leads to it
    state: SpeedFilterState  # of each track, after its last fix

    def stretches(self, lines: Lines) -> tuple[Lines, Ints]:
        """Apply the speed filter's verdicts: remove the dropped fixes, and split the tracks at each long gap or jump.

        Returns the stretches, and the line that each is part of. An empty line is one empty stretch.
        """
        dropped_before = np.searchsorted(np.flatnonzero(~self.kept), lines.offsets)
        line_offsets = lines.offsets - dropped_before
        breaks = np.setdiff1d(np.flatnonzero(self.begins[self.kept]), line_offsets)

        offsets = np.concatenate([line_offsets, breaks])
        owner = np.concatenate([np.arange(len(line_offsets)), rows_at(line_offsets, breaks)])
        order = np.argsort(offsets, kind="stable")
        kept_points = lines.points.compress(self.kept, axis=0)
        return Lines(kept_points, offsets[order]), owner[order][:-1]  # the last offset begins no stretch


def check_limits(tracks: Tracks, metres: Floats, limits: Limits) -> Tracks:
    """Refuse limits on speed or gaps for tracks that have no times. `metres` has the position of each fix.

    If there is no speed limit but some fixes look wild, the tracks that are returned have a warning in their audit.
    """
    if tracks.audit.untimed and limits != Limits():
        raise InputError(
            f"{tracks.origin}: track {tracks.audit.untimed[0]!r} has no times, which --max-speed and --max-gap need. "
            "Leave those out, or name the --time-column."
        )
    suspicion = wild_fix_warning(tracks, metres) if math.isinf(limits.speed) else None
    return replace(tracks, audit=replace(tracks.audit, suspicion=suspicion))


def clean_tracks(
    tracks: Tracks, metres: Floats, limits: Limits, before: SpeedFilterState | None
) -> tuple[Tracks, FilterVerdicts]:
    """Drop the fixes that are too fast, and break tracks into stretches. `metres` has the position of each fix."""
    verdicts = judge_fixes(Lines(metres, tracks.lines.offsets), tracks.times, limits, before)
    if limits == Limits():
        return replace(tracks, owner=np.arange(len(tracks.lines))), verdicts

    lines, owner = verdicts.stretches(tracks.lines)
    times = tracks.times[verdicts.kept]
    floors = None if tracks.floors is None else tracks.floors[verdicts.kept]
    return replace(tracks, lines=lines, times=times, floors=floors, owner=owner), verdicts


def judge_fixes(metres: Lines, times: Floats, limits: Limits, before: SpeedFilterState | None = None) -> FilterVerdicts:
    """Run the speed filter along tracks, to decide which fixes to keep and where the tracks break.

    With `before`, each line continues a live track. It must then start with that track's last kept fix, followed by
    its last dropped fix if that is later.
    """
    kept = np.ones(len(times), bool)
    begins = np.zeros(len(times), bool)
    if before is None:
        before = SpeedFilterState(run=np.zeros(len(metres), np.int64), trusted=np.zeros(len(metres), bool))

    if limits == Limits():
        trusted = before.trusted | (metres.sizes > 1)
        return FilterVerdicts(kept, begins, SpeedFilterState(np.zeros_like(before.run), trusted))

    after = SpeedFilterState(before.run.copy(), before.trusted.copy())
    points = np.ascontiguousarray(metres.points, float)
    _run_filter(points, times, metres.offsets, limits.speed, limits.gap, after.run, after.trusted, kept, begins)
    return FilterVerdicts(kept, begins, after)


@compiled
def _run_filter(
    points: Floats,
    times: Floats,
    offsets: Ints,
    max_speed: float,
    max_gap: float,
    run: Ints,
    trusted: Bools,
    kept: Bools,
    begins: Bools,
) -> None:
    """Mark, in one compiled loop, which fixes are slow enough to keep and where tracks break at a gap or a jump.

    It writes to `kept` and `begins`, and updates the filter's state in `run` and `trusted`.
    """

    def follows(earlier: int, later: int) -> bool:
        squared_distance = 0.0
        for axis in range(points.shape[1]):
            squared_distance += (points[later, axis] - points[earlier, axis]) ** 2
        seconds = times[later] - times[earlier]
        return bool(seconds <= max_gap and math.sqrt(squared_distance) / seconds <= max_speed)

    for track in range(len(run)):
        last_kept = offsets[track]
        for fix in range(last_kept + 1, offsets[track + 1]):
            if follows(last_kept, fix):
                trusted[track] = True
            elif times[fix] - times[last_kept] > max_gap:
                begins[fix] = True
                trusted[track] = False
            elif fix == offsets[track] + 1 and run[track]:
                # An earlier call dropped this fix, and has counted it in the run.
                kept[fix] = False
            elif not (run[track] and follows(fix - 1, fix)):
                # It agrees with nothing, and so starts a run.
                kept[fix] = False
                run[track] = 1
            elif not trusted[track]:
                # Two fixes agree, against one that stood alone.
                kept[last_kept] = False
                kept[fix - 1] = True
                begins[fix - 1] = True
                trusted[track] = True
            elif run[track] + 1 < JUMP_FIXES:
                kept[fix] = False
                run[track] += 1
            else:
                # The run is so long that the mover has truly jumped.
                begins[fix] = True

            if kept[fix]:
                last_kept = fix
                run[track] = 0
