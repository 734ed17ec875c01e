"""--max-speed and --max-gap. A fix is judged only by those before it, so batch and live tracks come out the same."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ray_hodge.base.arrays import BLOCK, Bools, Floats, Ints, Lines
from ray_hodge.base.errors import InputError
from ray_hodge.base.kernels import compiled
from ray_hodge.trips.fixes.tracks import Tracks

TOO_FAST = "too fast"
JUMP_FIXES = 5  # in a row, that agree with each other but not with the track. It then goes on from the last
_LEAP = 8  # times the length and the speed that 95% of steps stay under


@dataclass(frozen=True)
class Limits:
    speed: float = math.inf  # metres a second
    gap: float = math.inf  # seconds


@dataclass(frozen=True)
class SpeedFilterState:
    """How the latest fixes of each track stand with the speed limit."""

    run: Ints  # how many in a row were dropped, but agree with each other
    trusted: Bools  # whether the last one that was kept agrees with any other


@dataclass(frozen=True)
class Cleaned:
    kept: Bools  # of each fix
    begins: Bools  # whether it begins a stretch: no line leads to it
    state: SpeedFilterState  # of each track, after its last fix

    def stretches(self, lines: Lines) -> tuple[Lines, Ints]:
        """The kept points, and the line that each stretch of them is part of. An empty line is one empty stretch."""
        bounds = lines.offsets - np.searchsorted(np.flatnonzero(~self.kept), lines.offsets)
        breaks = np.setdiff1d(np.flatnonzero(self.begins[self.kept]), bounds)
        offsets = np.concatenate([bounds, breaks])
        owner = np.concatenate([np.arange(len(bounds)), np.searchsorted(bounds, breaks, "right") - 1])
        order = np.argsort(offsets, kind="stable")
        return Lines(lines.points.compress(self.kept, axis=0), offsets[order]), owner[order][:-1]


def clean_fixes(metres: Lines, times: Floats, limits: Limits, before: SpeedFilterState | None = None) -> Cleaned:
    """Find the fixes to keep. With `before`, a line starts with the last kept fix, then the last doubted one if any."""
    kept, begins = np.ones(len(times), bool), np.zeros(len(times), bool)
    before = before or SpeedFilterState(np.zeros(len(metres), np.int64), np.zeros(len(metres), bool))
    if limits == Limits():
        trusted = before.trusted | (metres.sizes > 1)
        return Cleaned(kept, begins, SpeedFilterState(np.zeros_like(before.run), trusted))
    after = SpeedFilterState(before.run.copy(), before.trusted.copy())
    points = np.ascontiguousarray(metres.points, float)
    _clean(points, times, metres.offsets, limits.speed, limits.gap, after.run, after.trusted, kept, begins)
    return Cleaned(kept, begins, after)


def checked(tracks: Tracks, metres: Floats, limits: Limits) -> Tracks:
    """Refuse limits that the tracks cannot be held to, and note fixes that seem to need one."""
    if tracks.audit.untimed and limits != Limits():
        raise InputError(
            f"{tracks.origin}: track {tracks.audit.untimed[0]!r} has no times, which --max-speed and --max-gap need. "
            "Leave those out, or name the --time-column."
        )
    suspicion = _suspicion(tracks, Lines(metres, tracks.lines.offsets)) if math.isinf(limits.speed) else None
    return replace(tracks, audit=replace(tracks.audit, suspicion=suspicion))


def cleaned(tracks: Tracks, metres: Floats, limits: Limits, before: SpeedFilterState | None) -> tuple[Tracks, Cleaned]:
    """Drop the fixes that are too fast, and break tracks at gaps. `metres` is where each fix lies."""
    found = clean_fixes(Lines(metres, tracks.lines.offsets), tracks.times, limits, before)
    if limits == Limits():
        return replace(tracks, owner=np.arange(len(tracks.lines))), found
    lines, owner = found.stretches(tracks.lines)
    floors = None if tracks.floors is None else tracks.floors[found.kept]
    return replace(tracks, lines=lines, times=tracks.times[found.kept], floors=floors, owner=owner), found


@compiled
def _clean(
    points: Floats,
    times: Floats,
    offsets: Ints,
    speed: float,
    gap: float,
    run: Ints,
    trusted: Bools,
    kept: Bools,
    begins: Bools,
) -> None:
    def follows(earlier: int, later: int) -> bool:
        square, seconds = 0.0, times[later] - times[earlier]
        for axis in range(points.shape[1]):
            square += (points[later, axis] - points[earlier, axis]) ** 2
        return bool(seconds <= gap and math.sqrt(square) / seconds <= speed)

    for track in range(len(run)):
        last = offsets[track]  # that was kept
        for fix in range(last + 1, offsets[track + 1]):
            if follows(last, fix):
                trusted[track] = True
            elif times[fix] - times[last] > gap:
                begins[fix], trusted[track] = True, False
            elif fix == offsets[track] + 1 and run[track]:  # doubted before
                kept[fix] = False
                continue
            elif not (run[track] and follows(fix - 1, fix)):
                kept[fix], run[track] = False, 1
                continue
            elif not trusted[track]:  # two agree, against one that stood alone
                kept[last], kept[fix - 1], begins[fix - 1], trusted[track] = False, True, True, True
            elif run[track] + 1 < JUMP_FIXES:
                kept[fix], run[track] = False, run[track] + 1
                continue
            else:
                begins[fix] = True
            last, run[track] = fix, 0


def _suspicion(tracks: Tracks, metres: Lines) -> str | None:
    """A warning about fixes that lie far off their track, and are reached far faster than nearly all others."""
    points, times, lasts = metres.points, tracks.times, metres.offsets[1:] - 1

    def measured(firsts: Ints) -> tuple[Ints, Floats, Floats]:
        """Keep the fixes that begin a step, and give each step's length and speed."""
        firsts = firsts[~np.isin(firsts, lasts)]
        runs = points.take(firsts + 1, axis=0) - points.take(firsts, axis=0)
        lengths = np.sqrt(np.einsum("ij,ij->i", runs, runs))
        return firsts, lengths, lengths / (times[firsts + 1] - times[firsts])

    sample, *values = measured(np.arange(0, len(times), 1 + len(times) // BLOCK))
    if len(sample) < 4:
        return None
    rank = max(1, min(int(0.95 * len(sample)), len(sample) - 5))
    usual_length, usual_speed = (np.partition(each, rank)[rank] for each in values)
    if not usual_length:
        return None
    blocks = (np.square(np.diff(points[at : at + BLOCK + 1], axis=0)) for at in range(0, len(times), BLOCK))
    is_long = np.concatenate([np.einsum("ij->i", squares) > (_LEAP * usual_length) ** 2 for squares in blocks])
    leaps, _, speeds = measured(np.flatnonzero(is_long))
    leaps, speeds = leaps[speeds > _LEAP * usual_speed], speeds[speeds > _LEAP * usual_speed]

    fixes, fix, counts = np.unique(np.concatenate([leaps, leaps + 1]), return_inverse=True, return_counts=True)
    if not len(wild := np.flatnonzero(counts + np.isin(fixes, metres.offsets) + np.isin(fixes, lasts) == 2)):
        return None
    fastest = np.zeros(len(fixes))
    np.maximum.at(fastest, fix, np.tile(speeds, 2))
    worst = wild[np.lexsort([fastest[wild], counts[wild]])[-1]]
    more = f", and {len(wild) - 1:,} more look wild" if len(wild) > 1 else ""
    return (
        f"{tracks.origin}: track {tracks.name_at(fixes[worst])!r} leaps to its fix at "
        f"{tracks.time_of(fixes[worst])} at {fastest[worst]:,.0f} m/s, while most steps are under {usual_speed:.3g} m/s"
        f"{more}. One wild fix can change a class: set --max-speed to drop such fixes"
    )
