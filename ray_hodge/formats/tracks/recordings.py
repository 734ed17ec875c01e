"""What GPX, KML and GeoJSON lines have in common: named sequences of points, perhaps with times."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
import shapely

from ray_hodge.base.arrays import Floats
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted, log
from ray_hodge.formats.iso_times import seconds_of
from ray_hodge.formats.sources import Source
from ray_hodge.formats.tracks.rows import ACCURACY, CARRIED, INVALID, LINE_START, Rows

_NEAR = 0.05  # of a recording's extent


@dataclass(frozen=True)
class Recording:
    name: str | None
    x: Sequence[Any]
    y: Sequence[Any]
    times: Sequence[Any]  # None where there is none
    invalid: Sequence[bool] = ()
    accuracies: Sequence[Any] = ()
    is_plan: bool = False  # a route to follow, and no record of what was done
    floor: str | None = None
    start: float | None = None  # in seconds since 1970, if only the line as a whole has a time
    carried: Mapping[str, str | None] = field(default_factory=dict)

    @cached_property
    def points(self) -> Floats | None:
        """None if some are no numbers."""
        with suppress(TypeError, ValueError):
            if np.isfinite(points := np.array([self.x, self.y], float).T).all():
                return points
        return None


def rows_of_recordings(source: Source, recordings: Sequence[Recording]) -> Rows:
    """The axes are `lon` and `lat`."""
    recordings = _without_outlines(recordings, source.name)
    names = distinct_names(source.stem, [each.name for each in recordings])
    sizes = pl.Series([len(each.x) for each in recordings], dtype=pl.Int64)

    def each_fix(values: list[str | None]) -> pl.Series:
        return pl.select(pl.Series(values, dtype=pl.String).repeat_by(sizes).filter(sizes > 0).explode()).to_series()

    def column(part: str, kind: str) -> pl.Series:
        values = [None if value is None else str(value) for each in recordings for value in _all(each, part)]
        texts = pl.Series(values, dtype=pl.String).str.strip_chars().replace("", None)
        read = seconds_of(texts) if kind == "time" else texts.str.replace(",", ".").cast(pl.Float64, strict=False)
        if (unread := read.is_null() & texts.is_not_null()).any():
            fix = int(unread.arg_true()[0])
            number = fix - int((track == track[fix]).arg_true()[0]) + 1
            cure = "Write it as ISO 8601 (2020-12-01T11:31:39Z)." if kind == "time" else "Correct it."
            raise InputError(
                f"{source.name}, track {track[fix]!r}, point {number}: {texts[fix][:40]!r} is no {kind}. {cure}"
            )
        return read.set(~read.is_finite().fill_null(False), None)

    track = each_fix(list(names))
    table = pl.DataFrame(
        {"track": track, "time": column("times", "time"), "lon": column("x", "number"), "lat": column("y", "number")}
    )
    if any(any(each.accuracies) for each in recordings):
        table = table.with_columns(column("accuracies", "number").alias(ACCURACY))
    invalid = [bool(value) for each in recordings for value in _all(each, "invalid")]
    if any(invalid) and not all(invalid):
        table = table.with_columns(pl.Series(INVALID, invalid))
    if any(each.floor for each in recordings):
        table = table.with_columns(floor=each_fix([each.floor for each in recordings]))
    if any(each.start is not None for each in recordings):
        starts = np.repeat(np.array([each.start for each in recordings], float), sizes)
        table = table.with_columns(pl.Series(LINE_START, starts, nan_to_null=True))
    for name in dict.fromkeys(name for each in recordings for name in each.carried):
        table = table.with_columns(each_fix([each.carried.get(name) for each in recordings]).alias(CARRIED + name))
    # Some programs stamp every point with one time, when they have none.
    time = pl.col("time")
    is_stamp = ((time.max() - time.min() < 1e-3) & (time.count() > 2)).over("track")
    table = table.with_columns(time=pl.when(is_stamp).then(None).otherwise(time))
    return Rows(source.name, table, ("lon", "lat"), has_ids=False)


def distinct_names(stem: str, given: Sequence[str | None]) -> list[str]:
    """Number the names that repeat, and name the nameless after their file."""
    names, used = dict[str, None](), Counter[str]()
    for number, each in enumerate(given, 1):
        name = wanted = " ".join((each or "").split()) or (f"{stem} {number}" if len(given) > 1 else stem)
        while name in names:
            used[wanted] += 1
            name = f"{wanted} ({used[wanted] + 1})"
        names[name] = None
    return [name.encode(errors="replace").decode() for name in names]


def _all(recording: Recording, part: str) -> Sequence[Any]:
    return getattr(recording, part) or [None] * len(recording.x)


def _without_outlines(recordings: Sequence[Recording], origin: str) -> Sequence[Recording]:
    """Leave out the routes and bare lines that only repeat a better recording in the same file."""
    ranks = [(not each.is_plan, any(each.times)) for each in recordings]
    best = max(ranks, default=None)
    if len(set(ranks)) < 2:
        return recordings
    lines = {
        at: shapely.LineString(p) for at, each in enumerate(recordings) if (p := each.points) is not None and p[1:].size
    }
    tracks = [at for at in lines if ranks[at] == best]
    tree = shapely.STRtree([lines[at] for at in tracks])

    def repeats(outline: int, track: int) -> bool:
        own, whole = (shapely.get_coordinates(lines[at]) for at in (outline, track))
        near = _NEAR * np.linalg.norm(np.ptp(whole, axis=0))
        has_its_ends = np.linalg.norm(own[[0, -1]] - whole[[0, -1]], axis=1).max() <= near
        if has_its_ends and recordings[outline].name == recordings[track].name:
            return True
        is_piece = len(own) == 2 and shapely.covers(lines[track], lines[outline])
        return bool(is_piece or (has_its_ends and shapely.dwithin(lines[track], shapely.points(own), near).all()))

    gone = {at for at in lines if ranks[at] != best and any(repeats(at, tracks[n]) for n in tree.query(lines[at]))}
    if gone:
        what = "route" if recordings[min(gone)].is_plan else "line"
        log.warning(f"{origin}: passed over {counted(len(gone), what)}, as a track there is the same journey")
    return [each for at, each in enumerate(recordings) if at not in gone]
