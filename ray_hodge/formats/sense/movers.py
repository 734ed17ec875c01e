"""Detecting several movers that share one id.

If two movers report at the same time under one id, their track hops between them: A1, B1, A2, B2. Each step is long,
and the track soon *returns* to where that step began. A column that tells the movers apart is one that, as a further
id, makes the returns vanish.

Movers can also share an id one after the other, if each file numbers its tracks from 0 or 1. Then track 1 of the second
file starts far from where track 1 of the first file ended.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.base.notes import count_with_noun, log
from ray_hodge.formats.sense.motion import LOOK_AHEAD, Motion, noise_length, norms, to_cartesian
from ray_hodge.trips.fixes.tracks import Tracks

SAMPLE_ROWS = 4000  # of a table, in which other columns are tried as its ids

# The evidence that it takes to look for another column of ids. Shares are of the sampled fixes.
_MIN_TURN_SHARE = 0.2
_MIN_RETURN_SHARE = 0.1
_MIN_RETURNS = 3

# The evidence that it takes to warn of one track. Shares are of its sampled fixes.
_WARNING_SAMPLE_FIXES = 50_000  # of all tracks
_MIN_IN_TURN_SHARE = 0.6
_MIN_EXACT_SHARE = 0.3
_MIN_WARNING_RETURNS = 6

_MAX_POLL_FIXES = 3  # a file with no more fixes of a track is one poll of a feed


class _Separation(NamedTuple):
    """A score for how well a further column tells apart movers that share an id.

    Fewer resulting tracks are better, and then shorter ones.
    """

    track_count: int
    total_length: float


def find_separating_column(
    fixes: pl.DataFrame, axes: Sequence[str], candidates: Iterable[tuple[int, pl.Series]]
) -> int | None:
    """Find the column that, used as a further id, stops the tracks in a table's first rows from jumping to and fro.

    Each candidate is a column's number and its labels. Returns None if the tracks do not jump, or if no column helps.
    """
    fixes = fixes.head(SAMPLE_ROWS).select("track", "time", *axes)
    if not fixes["time"].count():
        fixes = fixes.with_columns(pl.col("time").fill_null(pl.int_range(pl.len())))
    is_complete = fixes.select(pl.all_horizontal(pl.all().is_not_null())).to_series()
    fixes = fixes.filter(is_complete)
    if fixes.is_empty():
        return None

    times = fixes["time"].to_numpy()
    coordinates = fixes[list(axes)].to_numpy()
    points = to_cartesian(coordinates, axes)
    noise = noise_length(coordinates, axes)

    def motion_by(*id_columns: pl.Series) -> Motion:
        ids = pl.DataFrame([column.alias(str(number)) for number, column in enumerate(id_columns)])
        return Motion.from_labels(ids.hash_rows().to_numpy(), times, points, noise)

    as_read = motion_by(fixes["track"])
    if as_read.turns_back.sum() < _MIN_TURN_SHARE * len(fixes):
        return None
    return_count = as_read.count_returns()
    if return_count < max(_MIN_RETURNS, _MIN_RETURN_SHARE * len(fixes)):
        return None

    separations = {}
    for column, labels in candidates:
        separated = motion_by(fixes["track"], labels.head(SAMPLE_ROWS).filter(is_complete))
        track_count = len(separated.sizes)
        # The names of stops would end the jumping too, but the fixes at one stop do not move.
        is_moving = 2 * (separated.step_lengths > 0).sum() > len(fixes)
        has_long_tracks = 3 * track_count <= len(fixes)
        if is_moving and has_long_tracks and 4 * separated.count_returns() < return_count:
            separations[column] = _Separation(track_count, separated.step_lengths.sum())
    if not separations:
        return None

    best = min(separations, key=lambda column: separations[column])
    return best if separations[best].total_length < as_read.step_lengths.sum() else None


def warn_of_jumping(tracks: Tracks, axes: Sequence[str]) -> None:
    """Warn of tracks that keep leaving a position and coming back to it, as several movers under one id would."""
    jumping = _find_jumping_tracks(tracks, axes)
    if len(jumping):
        more = f" (and {count_with_noun(len(jumping) - 1, 'more track')})" if len(jumping) > 1 else ""
        log.warning(
            f"{tracks.origin}: track {tracks.names[jumping[0]]!r}{more} jumps to and fro, as several movers under one "
            "name would. Give --track-column a column that tells them apart, or --max-speed to keep to one of them"
        )


def _find_jumping_tracks(tracks: Tracks, axes: Sequence[str]) -> Ints:
    """Find the tracks that seem to mix several movers, as in a sample they often leave a position and come back."""
    points = tracks.lines.points
    offsets = tracks.lines.offsets
    fixes = np.arange(0, len(points), 1 + len(points) // _WARNING_SAMPLE_FIXES)
    track = np.searchsorted(offsets, fixes, "right") - 1

    has_three_more = fixes + 3 < offsets[track + 1]
    fixes = fixes[has_three_more]
    track = track[has_three_more]
    if not len(fixes):
        return np.empty(0, np.int64)
    positions = to_cartesian(points[fixes], axes)
    noise = noise_length(points, axes)
    last_fix = offsets[track + 1] - 1

    def distances_ahead(count: int, chosen: slice | Ints) -> Floats:
        """Measure how far each sampled fix is from the fix `count` later, to see whether its track comes back to it.

        Gives NaN if the track ends sooner.
        """
        wanted = fixes[chosen] + count
        later = np.minimum(wanted, last_fix[chosen])
        distances = norms(to_cartesian(points[later], axes) - positions[chosen])
        return np.where(later == wanted, distances, np.nan)

    step_lengths = distances_ahead(1, slice(None))
    leaving = np.flatnonzero(step_lengths > noise)
    later_distances = np.array([distances_ahead(count, leaving) for count in range(2, LOOK_AHEAD)])
    sample_sizes = np.bincount(track)

    def count_returns(distances: Floats, nearness: float) -> NDArray[Any]:
        """Count each track's jumps away and back, which suggest several movers under one id.

        A step is one if it is over `nearness` times as long as the distance to a later fix.
        """
        is_return = nearness * distances < step_lengths[leaving]
        return np.bincount(track[leaving], is_return, len(sample_sizes))

    # Points drawn at random also come back, but neither after a steady number of fixes nor to the very spot.
    returns_in_turn = np.max([count_returns(distances, 1.5) for distances in later_distances], axis=0)
    exact_returns = count_returns(np.fmin.reduce(later_distances), 8)

    is_in_turn = returns_in_turn >= np.maximum(_MIN_IN_TURN_SHARE * sample_sizes, _MIN_WARNING_RETURNS)
    is_exact = exact_returns >= np.maximum(_MIN_EXACT_SHARE * sample_sizes, _MIN_WARNING_RETURNS)
    return np.flatnonzero(is_in_turn | is_exact)


def are_numbered_from_the_start(ids: pl.Series) -> bool:
    """Tell whether track ids look like a counter that restarts in each file: all end in a number, one in 0 or 1."""
    numbers = ids.unique().drop_nulls().cast(pl.String).str.extract(r"^\D*(\d{1,9})$").cast(pl.Int64)
    return not numbers.null_count() and bool((numbers <= 1).any())


def ids_restart_in_each_file(files: Sequence[pl.DataFrame], axes: Sequence[str]) -> bool:
    """Tell whether several files each number their tracks anew, so that equal ids mean different movers.

    They do if all count from 0 or 1, and most tracks start far from where the earlier track with their id ended.
    """
    if len(files) < 2 or not all(are_numbered_from_the_start(table["track"]) for table in files):
        return False

    summaries = pl.concat([_summarise_tracks(table, axes) for table in files])
    summaries = summaries.sort(pl.col("track").to_physical(), "start", maintain_order=True)
    first, last, low, high = (
        to_cartesian(summaries[name].to_numpy(), axes) for name in ("first", "last", "low", "high")
    )
    track, start, stop, size = (summaries[name].to_physical().to_numpy() for name in ("track", "start", "stop", "size"))

    # Files that overlap in time are judged fix by fix, elsewhere.
    is_same_id = track[1:] == track[:-1]
    overlaps = start[1:] <= stop[:-1]
    is_poll = np.minimum(size[1:], size[:-1]) <= _MAX_POLL_FIXES
    earlier = np.flatnonzero(is_same_id & ~overlaps & ~is_poll)
    later = earlier + 1

    extent = norms(high - low)
    gap = norms(first[later] - last[earlier])
    larger_extent = np.maximum(extent[earlier], extent[later])
    is_far = gap > np.maximum(larger_extent / 2, noise_length(first, axes))
    return bool(2 * is_far.sum() > len(earlier))


def _summarise_tracks(table: pl.DataFrame, axes: Sequence[str]) -> pl.DataFrame:
    """Summarise each track of a file, to judge whether its id means the same mover in another file.

    Each row has a track's first and last time and position, its size and its bounds.
    """
    position = pl.concat_arr(axes)
    time = pl.col("time")
    by_track = table.drop_nulls(["track", *axes]).group_by("track")
    return by_track.agg(
        start=time.min(),
        first=position.sort_by(time).first(),
        last=position.sort_by(time).last(),
        stop=time.max(),
        size=pl.len(),
        low=pl.concat_arr(pl.col(axes).min()),
        high=pl.concat_arr(pl.col(axes).max()),
    )
