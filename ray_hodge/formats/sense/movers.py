"""Several movers under one name: found by how they jump to and fro, or by ids that start anew in each file."""

from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from ray_hodge.base.arrays import Floats, Ints
from ray_hodge.base.notes import counted, log
from ray_hodge.formats.sense.motion import LOOK_AHEAD, Motion, in_space, noise_of, norms
from ray_hodge.trips.fixes.tracks import Tracks

SAMPLE_ROWS = 4000  # of a table, in which other columns are tried as its ids
_SAMPLE = 50_000  # fixes of all tracks
_SHARE, _LEAST = 0.2, 3  # of a track's steps that must jump


def best_parting(fixes: pl.DataFrame, axes: Sequence[str], labels: Iterable[tuple[int, pl.Series]]) -> int | None:
    """The key of the labels that stop the first rows' tracks from jumping to and fro, if they do and any can."""
    fixes = fixes.head(SAMPLE_ROWS).select("track", "time", *axes)
    fixes = fixes.with_columns(pl.col("time").fill_null(pl.int_range(pl.len()))) if not fixes["time"].count() else fixes
    is_whole = fixes.select(pl.all_horizontal(pl.all().is_not_null())).to_series()
    if (fixes := fixes.filter(is_whole)).is_empty():
        return None
    points, times = fixes[list(axes)].to_numpy(), fixes["time"].to_numpy()
    space, noise = in_space(points, axes), noise_of(points, axes)

    def motion_by(*columns: pl.Series) -> Motion:
        keys = pl.DataFrame([each.alias(str(n)) for n, each in enumerate(columns)]).hash_rows().to_numpy()
        return Motion.of(keys, times, space, noise)

    given = motion_by(fixes["track"])
    if given.turns_back.sum() < _SHARE * len(times) or (returns := given.returns()) < max(
        _LEAST, _SHARE * len(times) / 2
    ):
        return None
    lengths = {}
    for key, each in labels:
        parted = motion_by(fixes["track"], each.head(SAMPLE_ROWS).filter(is_whole))
        length = parted.lengths.sum()
        is_moving = 2 * (parted.lengths > 0).sum() > len(times)  # unlike the fixes at one stop, by its name
        if is_moving and 3 * len(parted.sizes) <= len(times) and 4 * parted.returns() < returns:
            lengths[key] = length, len(parted.sizes)
    best = min(lengths, key=lambda key: lengths[key][::-1], default=None)
    return best if best is not None and lengths[best][0] < given.lengths.sum() else None


def note_jumping(tracks: Tracks, axes: Sequence[str]) -> None:
    """Warn of tracks that keep leaving a place and coming back to it, in turn or to the very spot."""
    points, offsets = tracks.lines.points, tracks.lines.offsets
    fixes = np.arange(0, len(points), 1 + len(points) // _SAMPLE)
    track = np.searchsorted(offsets, fixes, "right") - 1
    is_early = fixes + 3 < offsets[track + 1]
    if not len(fixes := fixes[is_early]):
        return
    track, here, noise = track[is_early], in_space(points[fixes], axes), noise_of(points, axes)
    last = offsets[track + 1] - 1

    def distances(count: int, rows: slice | Ints) -> Floats:
        later = np.minimum(fixes[rows] + count, last[rows])
        return np.where(later == fixes[rows] + count, norms(in_space(points[later], axes) - here[rows]), np.nan)

    step = distances(1, slice(None))
    long = np.flatnonzero(step > noise)
    later, own, sizes = np.array([distances(n, long) for n in range(2, LOOK_AHEAD)]), track[long], np.bincount(track)
    # Points drawn at random also come back, but neither in turn nor so near.
    in_turn = np.max([np.bincount(own, 1.5 * each < step[long], len(sizes)) for each in later], axis=0)
    to_the_spot = np.bincount(own, 8 * np.fmin.reduce(later) < step[long], len(sizes))
    is_jumping = (in_turn >= np.maximum(0.6 * sizes, 2 * _LEAST)) | (to_the_spot >= np.maximum(0.3 * sizes, 2 * _LEAST))
    if len(found := np.flatnonzero(is_jumping)):
        others = f" (and {counted(len(found) - 1, 'more track')})" * bool(len(found) - 1)
        log.warning(
            f"{tracks.origin}: track {tracks.names[found[0]]!r}{others} jumps to and fro, as several movers under one "
            "name would. Give --track-column a column that tells them apart, or --max-speed to keep to one of them"
        )


def are_numbered_from_the_start(ids: pl.Series) -> bool:
    """Whether every id ends in a number, and one of those is 0 or 1."""
    numbers = ids.unique().drop_nulls().cast(pl.String).str.extract(r"^\D*(\d{1,9})$").cast(pl.Int64)
    return not numbers.null_count() and bool((numbers <= 1).any())


def restart_in_each_file(files: Sequence[pl.DataFrame], axes: Sequence[str]) -> bool:
    """Whether files number their tracks from 0 or 1, and most do not go on where their namesakes ended."""
    if len(files) < 2 or not all(are_numbered_from_the_start(table["track"]) for table in files):
        return False
    place, time = pl.concat_arr(axes), pl.col("time")
    summary = {"start": time.min(), "first": place.sort_by(time).first(), "last": place.sort_by(time).last()}
    summary |= {"stop": time.max(), "size": pl.len()}
    summary |= {"low": pl.concat_arr(pl.col(axes).min()), "high": pl.concat_arr(pl.col(axes).max())}
    spans = pl.concat([table.drop_nulls(["track", *axes]).group_by("track").agg(**summary) for table in files])
    spans = spans.sort(pl.col("track").to_physical(), "start", maintain_order=True)
    first, last, low, high = (in_space(spans[name].to_numpy(), axes) for name in ("first", "last", "low", "high"))
    track, start, stop, size = (spans[name].to_physical().to_numpy() for name in ("track", "start", "stop", "size"))
    # Files that overlap in time are judged fix by fix, and a file with a few fixes is a poll of a feed.
    before = np.flatnonzero(
        (track[1:] == track[:-1]) & ~(start[1:] <= stop[:-1]) & (np.minimum(size[1:], size[:-1]) > 3)
    )
    extent, gap = norms(high - low), norms(first[before + 1] - last[before])
    is_far = gap > np.maximum(np.maximum(extent[before], extent[before + 1]) / 2, noise_of(first, axes))
    return bool(2 * is_far.sum() > len(before))
