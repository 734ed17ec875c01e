"""Turning recordings into rows of fixes. A recording is a named sequence of points from GPX, TCX, KML or GeoJSON."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import polars as pl
import shapely

from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import count_with_noun, log
from ray_hodge.formats.iso_times import parse_iso_or_epoch
from ray_hodge.formats.sources import Source
from ray_hodge.formats.tracks.rows import ACCURACY, CARRIED_PREFIX, INVALID, LINE_START, Rows

_NEAR_SHARE = 0.05  # of a recording's extent
_SAME_TIME_SECONDS = 1e-3


@dataclass(frozen=True)
class Recording:
    """One track, route or line of a file, with the values of its points as they were written and not yet parsed."""

    name: str | None

    # One value for each point, with None where it has none. The last two may also be empty.
    x: Sequence[Any]
    y: Sequence[Any]
    times: Sequence[Any]
    invalid: Sequence[bool] = ()
    accuracies: Sequence[Any] = ()

    is_planned: bool = False  # a route to follow, and no record of what was done
    floor: str | None = None
    start: float | None = None  # in seconds since 1970, if only the line as a whole has a time
    carried: Mapping[str, str | None] = field(default_factory=dict)

    @cached_property
    def points(self) -> Floats | None:
        """The recorded track's coordinates as an array, or None if any of them is not a finite number."""
        try:
            points = np.array([self.x, self.y], float).T
        except (TypeError, ValueError):
            return None
        return points if np.isfinite(points).all() else None


def rows_of_recordings(source: Source, recordings: Sequence[Recording]) -> Rows:
    """Parse the recordings of one file into a table of fixes, with a track for each and the axes `lon` and `lat`."""
    recordings = _drop_outlines(recordings, source.name)
    names = distinct_names(source.stem, [recording.name for recording in recordings])
    sizes = pl.Series([len(recording.x) for recording in recordings], dtype=pl.Int64)
    track = _repeat_for_fixes(names, sizes)

    def parse(values_of: Callable[[Recording], Sequence[Any]], kind: Literal["time", "number"]) -> pl.Series:
        return _parse_values(_values_of_fixes(recordings, values_of), kind, track, source.name)

    columns = {
        "track": track,
        "time": parse(lambda recording: recording.times, "time"),
        "lon": parse(lambda recording: recording.x, "number"),
        "lat": parse(lambda recording: recording.y, "number"),
    }
    if any(any(recording.accuracies) for recording in recordings):
        columns[ACCURACY] = parse(lambda recording: recording.accuracies, "number")

    invalid = [bool(value) for value in _values_of_fixes(recordings, lambda recording: recording.invalid)]
    if any(invalid) and not all(invalid):
        columns[INVALID] = pl.Series(invalid)

    columns |= _columns_of_whole_recordings(recordings, sizes)
    table = _unset_constant_times(pl.DataFrame(columns))
    return Rows(source.name, table, ("lon", "lat"), has_ids=False)


def distinct_names(stem: str, written_names: Sequence[str | None]) -> list[str]:
    """Give each track in a file a name of its own: number the names that repeat, and name the nameless by the file."""
    names: dict[str, None] = {}  # as an ordered set
    repeats = Counter[str]()
    for number, written in enumerate(written_names, 1):
        wanted = " ".join((written or "").split())
        if not wanted:
            wanted = f"{stem} {number}" if len(written_names) > 1 else stem

        name = wanted
        while name in names:
            repeats[wanted] += 1
            name = f"{wanted} ({repeats[wanted] + 1})"
        names[name] = None
    return [name.encode(errors="replace").decode() for name in names]


def _values_of_fixes(recordings: Sequence[Recording], values_of: Callable[[Recording], Sequence[Any]]) -> list[Any]:
    """Gather one field, such as the time, from every point of a file's tracks, with None for a track that lacks it."""
    values: list[Any] = []
    for recording in recordings:
        values += values_of(recording) or [None] * len(recording.x)
    return values


def _parse_values(values: list[Any], kind: Literal["time", "number"], track: pl.Series, origin: str) -> pl.Series:
    """Parse a value of each fix as a time or a number, giving null for one that is empty or not finite.

    A value that cannot be read raises an error that names its track and its point.
    """
    texts = pl.Series([None if value is None else str(value) for value in values], dtype=pl.String)
    texts = texts.str.strip_chars().replace("", None)
    parsed = parse_iso_or_epoch(texts) if kind == "time" else texts.str.replace(",", ".").cast(pl.Float64, strict=False)

    is_unread = parsed.is_null() & texts.is_not_null()
    if is_unread.any():
        fix = int(is_unread.arg_true()[0])
        track_start = int((track == track[fix]).arg_true()[0])
        where = f"{origin}, track {track[fix]!r}, point {fix - track_start + 1}"
        advice = "Write it as ISO 8601 (2020-12-01T11:31:39Z)." if kind == "time" else "Correct it."
        raise InputError(f"{where}: {texts[fix][:40]!r} is no {kind}. {advice}")
    return parsed.set(~parsed.is_finite().fill_null(False), None)


def _columns_of_whole_recordings(recordings: Sequence[Recording], sizes: pl.Series) -> dict[str, pl.Series]:
    """Make columns that repeat each track's floor, start time and --carry properties for all of its fixes."""
    columns = {}
    if any(recording.floor for recording in recordings):
        columns["floor"] = _repeat_for_fixes([recording.floor for recording in recordings], sizes)
    if any(recording.start is not None for recording in recordings):
        starts = np.array([recording.start for recording in recordings], float)
        columns[LINE_START] = pl.Series(np.repeat(starts, sizes), nan_to_null=True)
    for name in dict.fromkeys(name for recording in recordings for name in recording.carried):
        values = [recording.carried.get(name) for recording in recordings]
        columns[CARRIED_PREFIX + name] = _repeat_for_fixes(values, sizes)
    return columns


def _repeat_for_fixes(values: Sequence[str | None], sizes: pl.Series) -> pl.Series:
    """Make a column that repeats a text which belongs to a whole track, such as its floor, for each of its fixes."""
    repeated = pl.Series(values, dtype=pl.String).repeat_by(sizes)
    return pl.select(repeated.filter(sizes > 0).explode()).to_series()


def _unset_constant_times(table: pl.DataFrame) -> pl.DataFrame:
    """Remove the times of a track whose points all have the same one, as some programs write when they have none."""
    time = pl.col("time")
    is_constant = ((time.max() - time.min() < _SAME_TIME_SECONDS) & (time.count() > 2)).over("track")
    return table.with_columns(time=pl.when(is_constant).then(None).otherwise(time))


def _drop_outlines(recordings: Sequence[Recording], origin: str) -> Sequence[Recording]:
    """Leave out the planned routes and untimed lines that only duplicate a better track in the same file."""
    # A record of what was done is better than a plan, and then one with times is better than one without.
    ranks = [(not recording.is_planned, any(recording.times)) for recording in recordings]
    if len(set(ranks)) < 2:
        return recordings
    best_rank = max(ranks)

    lines = {
        number: shapely.LineString(recording.points)
        for number, recording in enumerate(recordings)
        if recording.points is not None and len(recording.points) > 1
    }
    tracks = [number for number in lines if ranks[number] == best_rank]
    tree = shapely.STRtree([lines[track] for track in tracks])

    def is_outline(number: int) -> bool:
        for hit in tree.query(lines[number]):
            track = tracks[hit]
            has_same_name = recordings[number].name == recordings[track].name
            if _repeats_track(lines[number], lines[track], has_same_name):
                return True
        return False

    outlines = {number for number in lines if ranks[number] != best_rank and is_outline(number)}
    if outlines:
        kind = "route" if recordings[min(outlines)].is_planned else "line"
        log.warning(
            f"{origin}: passed over {count_with_noun(len(outlines), kind)}, as a track there is the same journey"
        )
    return [recording for number, recording in enumerate(recordings) if number not in outlines]


def _repeats_track(line: shapely.LineString, track: shapely.LineString, has_same_name: bool) -> bool:
    """Tell whether a drawn line only duplicates a recorded track, as the same journey or one straight step along it."""
    line_points = shapely.get_coordinates(line)
    track_points = shapely.get_coordinates(track)
    tolerance = _NEAR_SHARE * np.linalg.norm(np.ptp(track_points, axis=0))
    end_distances = np.linalg.norm(line_points[[0, -1]] - track_points[[0, -1]], axis=1)
    has_same_ends = end_distances.max() <= tolerance

    if has_same_ends and has_same_name:
        return True
    if len(line_points) == 2 and shapely.covers(track, line):
        return True
    return bool(has_same_ends and shapely.dwithin(track, shapely.points(line_points), tolerance).all())
