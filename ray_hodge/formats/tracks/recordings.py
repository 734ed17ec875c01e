"""What GPX, KML and GeoJSON lines have in common: named sequences of points, perhaps with times."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.formats.iso_times import seconds_of
from ray_hodge.formats.sources import Source
from ray_hodge.formats.tracks.rows import CARRIED, Rows


@dataclass(frozen=True)
class Recording:
    name: str | None
    x: Sequence[Any]
    y: Sequence[Any]
    times: Sequence[Any]  # None where there is none
    floor: str | None = None
    carried: Mapping[str, str | None] = field(default_factory=dict)


def rows_of_recordings(source: Source, recordings: Sequence[Recording]) -> Rows:
    """The axes are `lon` and `lat`."""
    names, sizes = _names(source.stem, recordings), pl.Series([len(each.x) for each in recordings], dtype=pl.Int64)

    def each_fix(values: list[str | None]) -> pl.Series:
        return pl.select(pl.Series(values, dtype=pl.String).repeat_by(sizes).filter(sizes > 0).explode()).to_series()

    def column(part: str, kind: str) -> pl.Series:
        values = [None if value is None else str(value) for each in recordings for value in getattr(each, part)]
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
    if any(each.floor for each in recordings):
        table = table.with_columns(floor=each_fix([each.floor for each in recordings]))
    for name in dict.fromkeys(name for each in recordings for name in each.carried):
        table = table.with_columns(each_fix([each.carried.get(name) for each in recordings]).alias(CARRIED + name))
    # Some programs stamp every point with one time, when they have none.
    time = pl.col("time")
    is_stamp = ((time.max() - time.min() < 1e-3) & (time.count() > 2)).over("track")
    table = table.with_columns(time=pl.when(is_stamp).then(None).otherwise(time))
    return Rows(source.name, table, ("lon", "lat"), has_ids=False)


def _names(stem: str, recordings: Sequence[Recording]) -> list[str]:
    names, used = dict[str, None](), Counter[str]()
    for number, each in enumerate(recordings, 1):
        name = wanted = " ".join((each.name or "").split()) or (f"{stem} {number}" if recordings[1:] else stem)
        while name in names:
            used[wanted] += 1
            name = f"{wanted} ({used[wanted] + 1})"
        names[name] = None
    return [name.encode(errors="replace").decode() for name in names]
