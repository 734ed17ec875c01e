"""Times that disagree with the order of the rows.

Rows that have ids and dates say all about themselves, so their order never counts, but for a tie in time. A recording
without ids, or with a mere count for a clock, is also told by its order. It is repaired if sorting it would make it
impossible. Whatever else looks wrong gets a warning.
"""

from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from ray_hodge.base.arrays import Bools, Floats, Ints, offsets_of
from ray_hodge.base.notes import counted, log
from ray_hodge.formats.sense.motion import Motion, dots, norms
from ray_hodge.formats.tables.dates import DAY
from ray_hodge.trips.records import iso, moment

_UNITS = {"days": DAY, "hours": 3600, "minutes": 60}
_SHUFFLED_SAMPLE = 100_000  # fixes
_YEARS = 5 * 365 * DAY  # no recording pauses for so long, but an unset clock or a new GPS week is further off
_GPS_ERA = 1024 * 7 * DAY  # after which a receiver's count of weeks wraps
_TRACK, _TIME = pl.col("track"), pl.col("time")


def corrections(fixes: pl.DataFrame, axes: Sequence[str], origin: str, hints: Mapping[str, Any]) -> pl.DataFrame:
    """The `row`, `track` and `time` of the fixes that make more sense with another track or time, or with no time.

    `fixes` has those columns, the `file`, `has_id` and the `axes`, in the order of the files. A graph has no `axes`.
    """
    found = [fixes.head(0), *_of_wrong_years(fixes, origin, hints)]
    steps = _steps_by_track(fixes)
    if steps is not None:
        found += _by_order(fixes.filter(~pl.col("row").is_in(found[-1]["row"].implode())), steps, axes, origin, hints)
    return pl.concat([each.select("row", _TRACK.cast(pl.String), "time") for each in found])


def _of_wrong_years(fixes: pl.DataFrame, origin: str, hints: Mapping[str, Any]) -> list[pl.DataFrame]:
    """Mend the dates of a receiver whose count of weeks has wrapped, and unset those of a clock that was never set."""
    if "time_column" in hints or fixes.select(_TIME.max() - _TIME.min()).item() < _GPS_ERA - 30 * DAY:
        return []
    is_early = _TIME.max() - _GPS_ERA / 2 > _TIME
    moved = _TIME.filter(is_early) + _GPS_ERA
    others = _TIME.filter(~is_early)
    is_wrapped = is_early & (moved.min() < others.max() + DAY) & (moved.max() > others.min() - DAY)
    is_unset = _TIME.is_between(0, 30 * DAY) & (_TIME.median() > _GPS_ERA)
    own = fixes.filter("has_id").with_columns(is_wrapped=is_wrapped.over("track"), is_unset=is_unset.over("track"))
    wrong = own.filter(pl.col("is_wrapped") | pl.col("is_unset"))
    if wrong.is_empty():
        return []
    log.warning(
        f"{origin}: the clock is decades early in {counted(len(wrong), 'fix')}, first in track {wrong['track'][0]!r}. "
        "Moved those of an earlier GPS era to fit, and took those of 1970 to have no time; --time-column overrides that"
    )
    return [wrong.with_columns(time=pl.when("is_wrapped").then(_TIME + _GPS_ERA))]


def _by_order(
    fixes: pl.DataFrame, steps: pl.DataFrame, axes: Sequence[str], origin: str, hints: Mapping[str, Any]
) -> list[pl.DataFrame]:
    """The fixes that the order of the rows corrects. `steps` has each track's counts of steps in time."""
    forth, back = pl.col("forth"), pl.col("back")
    is_reversed = (back > forth) | ((back == forth) & (back.sum() > forth.sum()))
    steps = steps.with_columns(is_reversed=is_reversed, breaks=pl.min_horizontal(forth, back))

    def fixes_of(is_chosen: pl.Expr) -> pl.DataFrame:
        """Some tracks, one after the other, each from its oldest end."""
        chosen = fixes.join(steps.filter(is_chosen).select("track", "is_reversed"), "track")
        return chosen.sort(_TRACK.to_physical(), pl.col("row").cast(pl.Int64) * (1 - 2 * pl.col("is_reversed")))

    breaks, size, ties = pl.col("breaks"), pl.col("size"), pl.col("ties")
    is_settled = pl.col("is_settled")
    found = []
    unit = _unit_of(fixes["time"])
    if unit:
        found += _with_seconds(fixes_of((breaks == 0) & (ties > 0)), axes, unit, origin)
    if not axes:
        return found
    if not unit:
        found += _without_stamps(fixes_of((forth + back == 0) & (size > 2)), axes, origin)

    is_orderly = (breaks > 0) & (3 * breaks <= size)
    found += _in_runs(fixes_of(is_orderly & ~is_settled), axes, origin, hints)
    _in_runs(fixes_of(is_orderly & is_settled), axes, origin, given=("track_column", "time_column"))  # only warns

    is_shuffled = 3 * breaks > size
    is_sampled = is_shuffled & ((size * is_shuffled).cum_sum() - size < _SHUFFLED_SAMPLE)
    is_most = 2 * steps.filter(is_shuffled)["size"].sum() > len(fixes)
    if is_most and _is_scrambled(Motion.of_table(fixes_of(is_sampled).head(_SHUFFLED_SAMPLE), axes)):
        fault = f"{origin}: its times tear apart tracks that run smoothly in the file's order, so they seem to be none"
        if "time_column" not in hints and not steps["is_settled"].any():
            log.warning(f"{fault}. Kept the file's order; give --time-column for the true times")
            return [fixes.with_columns(time=pl.lit(None, pl.Float64))]
        log.warning(f"{fault}. Check --time-column; with none, the file's order counts")
    return found


def _steps_by_track(fixes: pl.DataFrame) -> pl.DataFrame | None:
    """Count each track's steps `forth` and `back` in time, and its `ties`. None if a glance shows nothing amiss."""
    track, seconds = fixes["track"].to_physical().to_numpy(), np.diff(fixes["time"].to_numpy())
    is_step = track[1:] == track[:-1]
    if len(track) - is_step.sum() == np.count_nonzero(np.bincount(track)):  # one track after the other
        if not (is_step & (seconds <= 0)).any():
            return None
    elif not (seconds < 0).any() and not _unit_of(fixes["time"]):
        return None
    step = _TIME.diff()
    counts = {"forth": (step > 0).sum(), "back": (step < 0).sum(), "ties": (step == 0).sum(), "size": pl.len()}
    is_settled = pl.col("has_id").all() & (_TIME.abs().median() > 365 * DAY)  # its times are dates, and no count
    return fixes.group_by("track", maintain_order=True).agg(**counts, is_settled=is_settled)


def _unit_of(times: pl.Series) -> str | None:
    """The unit above a second to which all times are rounded."""
    for name, size in _UNITS.items():
        if all((each % size == 0).all() for each in (times.head(100), times)):
            return name
    return None


def _moves(axes: Sequence[str]) -> pl.Expr:
    """Whether a fix is elsewhere than the one before it."""
    places = pl.col(axes) if axes else pl.col("node")
    return pl.any_horizontal(places != places.shift()).fill_null(True)


def _with_seconds(fixes: pl.DataFrame, axes: Sequence[str], unit: str, origin: str) -> list[pl.DataFrame]:
    """Spread the fixes that share a rounded time over its unit, if many do."""
    is_first = ((_TRACK.shift() != _TRACK) | (_TIME.shift() != _TIME)).fill_null(True)
    fixes = fixes.with_columns(tie=is_first.cum_sum(), is_lost=_moves(axes) & ~is_first)
    if not (lost := int(fixes["is_lost"].sum())):
        return []
    fault = f"{origin}: its times are whole {unit}, as if the seconds were cut, and {counted(lost, 'fix')} share theirs"
    if 4 * lost < len(fixes):
        log.warning(f"{fault}. To keep those, export it with the seconds")
        return []
    log.warning(f"{fault}. Spread them out in the file's order")
    rank = pl.col("is_lost").cum_sum()
    return [fixes.with_columns(_TIME + (_UNITS[unit] * rank / (rank.max() + 1)).over("tie"))]


def _without_stamps(fixes: pl.DataFrame, axes: Sequence[str], origin: str) -> list[pl.DataFrame]:
    """Take the time from tracks that move on while it stays the same, such as that of their start."""
    if (moving := fixes.filter(pl.struct(axes).n_unique().over("track") > 2)).is_empty():
        return []
    tracks = counted(moving["track"].n_unique(), "track")
    log.warning(f"{origin}: in {tracks}, all fixes have one time, so kept the file's order. Check --time-column")
    return [moving.with_columns(time=pl.lit(None, pl.Float64))]


def _is_scrambled(motion: Motion) -> bool:
    """Whether sorting by time makes a tangle of smooth tracks."""
    timed = motion.by_time()
    is_longer = timed.lengths.sum() > 1.5 * motion.lengths.sum()
    return bool(is_longer and timed.turns_back.sum() >= 3 + 3 * motion.turns_back.sum())


def _in_runs(fixes: pl.DataFrame, axes: Sequence[str], origin: str, given: Collection[str]) -> list[pl.DataFrame]:
    """Where time goes back, either a clock jumped or another mover begins, if sorting does the track harm.

    What the options in `given` settle is left as it is.
    """
    if fixes.is_empty():
        return []
    motion = Motion.of_table(fixes, axes)
    file = fixes["file"].to_numpy()
    is_break, is_forth = motion.seconds < 0, motion.seconds > 0
    pace, stride = motion.quantile(motion.seconds, is_forth, 0.5), motion.quantile(motion.lengths, is_forth, 0.9)
    timed = motion.by_time()
    is_jump = is_break & _goes_on(motion, stride) & (file == file[motion.ahead(1)])
    is_harmed = _zigzags(motion, timed, stride) | _is_torn(motion, timed, is_jump, pace, stride)
    is_jump, is_parting = (each & is_harmed[motion.track] for each in (is_jump, is_break & ~is_jump))

    def first_of(is_found: Bools) -> str:
        fix, more = int(is_found.argmax()), len(np.unique(motion.track[is_found])) - 1
        others = f" (and in {counted(more, 'more track')})" * bool(more)
        before, after = (iso(moment(time)) for time in motion.times[fix : fix + 2])
        return f"{origin}: in track {fixes['track'][fix]!r}{others}, the time goes back from {before} to {after}"

    if is_parting.any():
        fault = f"{first_of(is_parting)}, and the parts overlap, as those of several movers would"
        is_parting &= "track_column" not in given
        cure = "Took each for a track; --track-column overrides that" if is_parting.any() else "Check --track-column"
        log.warning(f"{fault}. {cure}")
    if is_jump.any():
        fault = f"{first_of(is_jump)} while the track runs on, as if its clock jumped"
        is_jump &= "time_column" not in given
        kept = "Kept the file's order, and moved the times to fit; --time-column overrides that"
        log.warning(f"{fault}. {kept if is_jump.any() else 'Check --time-column; with none, the order of rows counts'}")

    times, offsets = motion.times.copy(), np.union1d(offsets_of(motion.sizes), np.flatnonzero(is_parting) + 1)
    for start, stop in pairwise(offsets.tolist()) if is_jump.any() else ():
        if is_jump[start:stop].any():
            times[start:stop] = _continued(times[start:stop], pace[motion.track[start]])
    part = pl.col("is_parting").shift(fill_value=False).cum_sum().over("track") + 1
    name = _TRACK.cast(pl.String) + pl.when(part > 1).then(pl.format(" ({})", part)).otherwise(pl.lit(""))
    mended = fixes.with_columns(time=times, is_parting=is_parting).with_columns(track=name)
    return [mended.filter(is_harmed[motion.track])]


def _goes_on(motion: Motion, stride: Floats) -> Bools:
    """Whether each step is like those about it, and no return to its track's start. Or if it spans years."""
    about = np.maximum(motion.lengths[motion.ahead(-1)], motion.lengths[motion.ahead(1)])
    from_start = norms(motion.shift(-len(motion.track)))[motion.ahead(1)]
    longest = np.minimum(2 * np.maximum(about, stride[motion.track]), from_start) + motion.noise
    return (motion.lengths <= longest) | (motion.seconds < -_YEARS)


def _leaps(reading: Motion, as_written: Motion, stride: Floats) -> Bools:
    """Whether each step of one reading is far faster than its track usually moves in the order of its rows."""
    is_forth = as_written.seconds > 0
    speed = as_written.quantile(as_written.lengths / np.where(is_forth, as_written.seconds, 1), is_forth, 0.9)
    reach = stride[reading.track] + 2 * speed[reading.track] * reading.seconds
    return reading.lengths > np.maximum(reach, reading.noise)


def _zigzags(motion: Motion, timed: Motion, stride: Floats) -> Bools:
    """Whether each track, once sorted, leaps to and fro faster than it ever moved."""
    leaps = _leaps(timed, motion, stride)
    sharp = timed.total(leaps & timed.turns_back)
    as_written = motion.total(_leaps(motion, motion, stride) & (motion.seconds > 0))
    return (sharp >= 2 + 2 * as_written) & (2 * sharp > timed.total(leaps))


def _is_torn(motion: Motion, timed: Motion, is_jump: Bools, pace: Floats, stride: Floats) -> Bools:
    """Whether each track runs on at its few breaks, and sorting makes it leap or the breaks look like a clock's."""
    jumps = motion.total(is_jump)
    added = timed.total(timed.lengths) - motion.total(motion.lengths)
    leaps_as_written = motion.total(_leaps(motion, motion, stride) & (motion.seconds > 0))
    is_impossible = timed.total(_leaps(timed, motion, stride)) > leaps_as_written
    is_few = (jumps == motion.total(motion.seconds < 0)) & (jumps <= np.maximum(2, motion.sizes / 8))
    keeps_pace = pace <= 3 * timed.quantile(timed.seconds, timed.seconds > 0, 0.5)  # a file sorted by place does not
    before, after, own_pace = motion.shift(-10), motion.shift(10), pace[motion.track]
    is_under_way = (dots(before, after) < 0) & (np.minimum(norms(before), norms(after)) > motion.noise)
    is_hours = is_under_way & (own_pace < 300) & (motion.seconds < -1800) & (motion.seconds % 3600 <= 3 * own_pace)
    is_years = (motion.seconds < -_YEARS) & (added > -motion.noise)[motion.track]
    is_clock = 2 * motion.total(is_jump & (is_hours | is_years)) > jumps
    return is_few & keeps_pace & (is_clock | (is_impossible & (added > jumps * np.maximum(stride, motion.noise))))


def _continued(times: Floats, pace: float) -> Floats:
    """Take the jumps out of a track's times. Its longest stretch keeps its own."""
    seconds = np.diff(times)
    far = -seconds[seconds < -DAY]
    is_undone = (seconds > 0.99 * far.min(initial=np.inf)) & (seconds < 1.01 * far.max(initial=0))
    is_jump = (seconds < 0) | is_undone
    shifts: Floats = np.concatenate([[0], np.cumsum(np.where(is_jump, pace - seconds, 0))])
    stretch: Ints = offsets_of(is_jump)
    shifts -= shifts[np.searchsorted(stretch, np.bincount(stretch).argmax())]
    righted = times + np.where(np.abs(shifts) < -0.1 * seconds.min(), 0, shifts)  # where the clock had come right
    return righted if (np.diff(righted) >= 0).all() else times + shifts
