"""Correcting times that disagree with the order of a file's rows.

Fixes are normally sorted by time. But the order of the rows is evidence too, and where the two disagree, the times may
be at fault. Rows that have both ids and dates say all about themselves, so their order never counts, but for a tie in
time. A recording without ids, or with a mere count for a clock, is also told by its order. It is repaired if sorting it
would make it impossible. Whatever else looks wrong gets a warning.

Each track is judged by how often its time goes forward, goes back, or ties from one row to the next. A *break* is a
step against the track's main direction, which is backward in a file that lists the newest fix first.

| The times | Likely cause | Remedy |
|---|---|---|
| Some are decades early | The GPS week wrapped, or the clock was never set | Move them, or unset them |
| Many tie, on whole minutes, hours or days | The seconds were cut | Spread them out |
| All tie | Each row has the track's start | Keep the file's order |
| A few breaks | The clock jumped, or another mover begins | See `time_breaks` |
| Many breaks | The rows are shuffled, or the column holds no times | Keep the file's order, if it is smoother |
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from ray_hodge.base.notes import count_with_noun, log
from ray_hodge.formats.sense.motion import Motion
from ray_hodge.formats.sense.time_breaks import repair_breaks
from ray_hodge.formats.tables.dates import DAY

_UNIT_SECONDS = {"days": DAY, "hours": 3600, "minutes": 60}
_SHUFFLED_SAMPLE_FIXES = 100_000
_GPS_ERA = 1024 * 7 * DAY  # after which a receiver's count of weeks wraps
_UNSET_CLOCK_SECONDS = 30 * DAY  # a clock that was never set counts from 1970, and shows up to this

_TRACK = pl.col("track")
_TIME = pl.col("time")
_NO_TIME = pl.lit(None, pl.Float64)


def find_corrections(fixes: pl.DataFrame, axes: Sequence[str], origin: str, hints: Mapping[str, Any]) -> pl.DataFrame:
    """Find the fixes of a file whose time or track id seems wrong, work out corrections for them, and warn of them.

    `fixes` is in the order of the files, and has the columns `row`, `track`, `time`, `file`, `has_id` and the `axes`.
    On a graph there are no `axes`, but a `node`. The result has the `row`, and its new `track` and `time`.
    """
    wrong_years = _correct_wrong_years(fixes, origin, hints)
    corrections = [wrong_years]

    step_counts = _count_steps(fixes)
    if step_counts is not None:
        other_fixes = fixes.filter(~pl.col("row").is_in(wrong_years["row"].implode()))
        corrections += _correct_by_row_order(other_fixes, step_counts, axes, origin, hints)
    return pl.concat([table.select("row", _TRACK.cast(pl.String), "time") for table in corrections])


def _correct_wrong_years(fixes: pl.DataFrame, origin: str, hints: Mapping[str, Any]) -> pl.DataFrame:
    """Move the dates of a receiver whose count of weeks has wrapped, and unset those of a clock that was never set.

    Returns only the fixes that were changed.
    """
    if "time_column" in hints:
        return fixes.head(0)
    seconds_covered = fixes.select(_TIME.max() - _TIME.min()).item()
    if seconds_covered < _GPS_ERA - 30 * DAY:
        return fixes.head(0)

    # The count has wrapped if a track's early times, moved on by one era, come within a day of its other times.
    is_early = _TIME.max() - _GPS_ERA / 2 > _TIME
    moved = _TIME.filter(is_early) + _GPS_ERA
    others = _TIME.filter(~is_early)
    is_wrapped = is_early & (moved.min() < others.max() + DAY) & (moved.max() > others.min() - DAY)
    is_unset = _TIME.is_between(0, _UNSET_CLOCK_SECONDS) & (_TIME.median() > _GPS_ERA)

    judged = fixes.filter("has_id").with_columns(is_wrapped=is_wrapped.over("track"), is_unset=is_unset.over("track"))
    wrong = judged.filter(pl.col("is_wrapped") | pl.col("is_unset"))
    if wrong.is_empty():
        return fixes.head(0)

    log.warning(
        f"{origin}: the clock is decades early in {count_with_noun(len(wrong), 'fix')}, "
        f"first in track {wrong['track'][0]!r}. "
        "Moved those of an earlier GPS era to fit, and took those of 1970 to have no time; --time-column overrides that"
    )
    return wrong.with_columns(time=pl.when("is_wrapped").then(_TIME + _GPS_ERA))


def _count_steps(fixes: pl.DataFrame) -> pl.DataFrame | None:
    """Count how often each track's time goes forward, goes back or ties from row to row, to find faulty timestamps.

    Returns None if all is plainly in order.

    The result has a row for each track, which also gives its `size`, its `breaks`, whether it `is_reversed`, and
    whether it `has_ids_and_dates`.
    """
    if _is_plainly_in_order(fixes):
        return None

    step = _TIME.diff()
    has_dates = _TIME.abs().median() > 365 * DAY  # and no mere count
    counts = fixes.group_by("track", maintain_order=True).agg(
        forward=(step > 0).sum(),
        back=(step < 0).sum(),
        ties=(step == 0).sum(),
        size=pl.len(),
        has_ids_and_dates=pl.col("has_id").all() & has_dates,
    )

    # A track with no main direction of its own takes that of all tracks together.
    forward = pl.col("forward")
    back = pl.col("back")
    is_reversed = (back > forward) | ((back == forward) & (back.sum() > forward.sum()))
    return counts.with_columns(is_reversed=is_reversed, breaks=pl.min_horizontal(forward, back))


def _is_plainly_in_order(fixes: pl.DataFrame) -> bool:
    """Tell cheaply whether a file's fixes are already in time order, so that the repair of times can be skipped."""
    track = fixes["track"].to_physical().to_numpy()
    seconds = np.diff(fixes["time"].to_numpy())
    is_step = track[1:] == track[:-1]

    run_count = len(track) - is_step.sum()
    track_count = np.count_nonzero(np.bincount(track))
    if run_count == track_count:  # one track after the other
        return not (is_step & (seconds <= 0)).any()
    return not (seconds < 0).any() and not _rounding_unit(fixes["time"])


def _correct_by_row_order(
    fixes: pl.DataFrame, step_counts: pl.DataFrame, axes: Sequence[str], origin: str, hints: Mapping[str, Any]
) -> list[pl.DataFrame]:
    """Repair the tracks whose timestamps repeat or go back from row to row, and return tables of the corrected fixes.

    Each track gets the remedy that fits its counts of such steps.
    """
    breaks = pl.col("breaks")
    size = pl.col("size")
    has_ids_and_dates = pl.col("has_ids_and_dates")

    def fixes_of(is_chosen: pl.Expr) -> pl.DataFrame:
        return _fixes_of_tracks(fixes, step_counts.filter(is_chosen))

    corrections = []
    unit = _rounding_unit(fixes["time"])
    if unit:
        has_only_ties = (breaks == 0) & (pl.col("ties") > 0)
        corrections += _spread_ties(fixes_of(has_only_ties), axes, unit, origin)
    if not axes:
        return corrections
    if not unit:
        has_one_time = (pl.col("forward") + pl.col("back") == 0) & (size > 2)
        corrections += _unset_constant_times(fixes_of(has_one_time), axes, origin)

    has_few_breaks = (breaks > 0) & (3 * breaks <= size)
    corrections += repair_breaks(
        fixes_of(has_few_breaks & ~has_ids_and_dates),
        axes,
        origin,
        may_split="track_column" not in hints,
        may_retime="time_column" not in hints,
    )
    # Tracks with ids and dates only get the warnings.
    repair_breaks(fixes_of(has_few_breaks & has_ids_and_dates), axes, origin, may_split=False, may_retime=False)

    if _are_times_meaningless(fixes, step_counts, axes):
        fault = f"{origin}: its times tear apart tracks that run smoothly in the file's order, so they seem to be none"
        if "time_column" not in hints and not step_counts["has_ids_and_dates"].any():
            log.warning(f"{fault}. Kept the file's order; give --time-column for the true times")
            return [fixes.with_columns(time=_NO_TIME)]
        log.warning(f"{fault}. Check --time-column; with none, the file's order counts")
    return corrections


def _fixes_of_tracks(fixes: pl.DataFrame, tracks: pl.DataFrame) -> pl.DataFrame:
    """Select the fixes of some tracks in the file's order, reversing any track that is written newest first."""
    chosen = fixes.join(tracks.select("track", "is_reversed"), "track")
    row = pl.col("row").cast(pl.Int64)
    return chosen.sort(_TRACK.to_physical(), pl.when("is_reversed").then(-row).otherwise(row))


def _rounding_unit(times: pl.Series) -> str | None:
    """Name the largest of days, hours and minutes to which all of a column's times are rounded, if any."""
    for name, seconds in _UNIT_SECONDS.items():
        # The first rows nearly always decide, at less cost.
        if (times.head(100) % seconds == 0).all() and (times % seconds == 0).all():
            return name
    return None


def _has_moved(axes: Sequence[str]) -> pl.Expr:
    """Build the Polars test of whether a mover has moved: its fix is not at the position in the row before."""
    position = pl.col(axes) if axes else pl.col("node")
    return pl.any_horizontal(position != position.shift()).fill_null(True)


def _spread_ties(fixes: pl.DataFrame, axes: Sequence[str], unit: str, origin: str) -> list[pl.DataFrame]:
    """Spread fixes that share a rounded time evenly over its minute, hour or day, so they are not dropped as repeats.

    If only a few would be dropped, this merely warns.
    """
    # Of the fixes with one time, a track keeps only the first.
    starts_tie = ((_TRACK.shift() != _TRACK) | (_TIME.shift() != _TIME)).fill_null(True)
    fixes = fixes.with_columns(tie=starts_tie.cum_sum(), is_lost=_has_moved(axes) & ~starts_tie)
    lost = int(fixes["is_lost"].sum())
    if not lost:
        return []

    fault = (
        f"{origin}: its times are whole {unit}, as if the seconds were cut, "
        f"and {count_with_noun(lost, 'fix')} share theirs"
    )
    if 4 * lost < len(fixes):
        log.warning(f"{fault}. To keep those, export it with the seconds")
        return []

    log.warning(f"{fault}. Spread them out in the file's order")
    rank = pl.col("is_lost").cum_sum()
    added_seconds = _UNIT_SECONDS[unit] * rank / (rank.max() + 1)
    return [fixes.with_columns(_TIME + added_seconds.over("tie"))]


def _unset_constant_times(fixes: pl.DataFrame, axes: Sequence[str], origin: str) -> list[pl.DataFrame]:
    """Remove the times of tracks that move while every fix has the same time, such as that of the track's start."""
    moving = fixes.filter(pl.struct(axes).n_unique().over("track") > 2)
    if moving.is_empty():
        return []
    tracks = count_with_noun(moving["track"].n_unique(), "track")
    log.warning(f"{origin}: in {tracks}, all fixes have one time, so kept the file's order. Check --time-column")
    return [moving.with_columns(time=_NO_TIME)]


def _are_times_meaningless(fixes: pl.DataFrame, step_counts: pl.DataFrame, axes: Sequence[str]) -> bool:
    """Tell whether to ignore a file's times, as most are shuffled and sorting by them would tangle smooth tracks."""
    size = pl.col("size")
    is_shuffled = 3 * pl.col("breaks") > size
    shuffled = step_counts.filter(is_shuffled)
    if 2 * shuffled["size"].sum() <= len(fixes):
        return False

    fixes_before = size.cum_sum() - size
    sampled = shuffled.filter(fixes_before < _SHUFFLED_SAMPLE_FIXES)
    as_written = Motion.from_table(_fixes_of_tracks(fixes, sampled).head(_SHUFFLED_SAMPLE_FIXES), axes)
    by_time = as_written.sorted_by_time()
    is_longer = by_time.step_lengths.sum() > 1.5 * as_written.step_lengths.sum()
    if not is_longer:
        return False
    return bool(by_time.turns_back.sum() >= 3 + 3 * as_written.turns_back.sum())
