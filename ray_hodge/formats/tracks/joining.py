"""From rows as they were read, to tracks. Every row becomes a fix, or is counted under a reason."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ray_hodge.base.arrays import Floats, Ints, offsets_of
from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import counted, listed, log
from ray_hodge.domain.coordinates.frame import DEGREES, LOCAL, MAX_COORDINATE, convert, could_be_degrees, is_geographic
from ray_hodge.formats.decisions import Decision, tell
from ray_hodge.formats.feeds.reasons import INACCURATE, MARKED_INVALID, NO_ID, NO_POSITION
from ray_hodge.formats.sense.journeys import with_parts_joined, without_copies
from ray_hodge.formats.sense.movers import note_jumping, restart_in_each_file
from ray_hodge.formats.sense.names import lookalikes, parted_by_season
from ray_hodge.formats.sense.order import corrections
from ray_hodge.formats.tracks.rows import ACCURACY, CARRIED, FILE, ID_COLUMNS, INVALID, LINE_START, NO_BUILDING, Rows
from ray_hodge.trips.fixes.audit import FixAudit
from ray_hodge.trips.fixes.tracks import TIME_RANGE, ReadContext, Tracks

T = TypeVar("T")
NO_TIME = "no time"
_TRACK, _TIME = pl.col("track"), pl.col("time")


def tracks_of(given: Iterable[Rows], reading: ReadContext) -> Tracks:
    """Join the rows of all files into tracks, and tell how they were read and what was left out."""
    parts = [in_known_axes(part.compact(), reading) for part in given]
    tell(decision for part in parts for decision in part.decisions)
    id_types = {part.id_type for part in parts}
    parts = _with_movers(parts)
    origin = origin_of(parts)
    parts = _with_lookalikes_joined(parts, origin)
    axes = list(parts[0].axes)
    if other := next((part for part in parts if part.axes != parts[0].axes), None):
        raise InputError(
            f"{other.origin} has {', '.join(other.axes)}, but {parts[0].origin} has {', '.join(axes)}. "
            "Classify them apart, or give --tracks-crs."
        )
    has_floors = bool(reading.floors) and all("floor" in part.table.columns for part in parts)
    if reading.floors > 1 and not has_floors:
        raise InputError(
            f"{origin} names no floors, which a building needs. Give a table with a floor column. {NO_BUILDING}"
        )
    space = [] if axes[0] in ID_COLUMNS else axes
    parts = _named_apart(_numbered_apart(parts, space, origin))
    file_of = {name: part.origin for part in parts if not part.has_ids for name in part.table["track"].unique()}
    faults = {NO_ID: _TRACK.is_null(), NO_POSITION: _has_no_position(axes, reading), **_marks(parts, origin, reading)}
    faults |= {"no floor": pl.col("floor").is_null()} if reading.floors > 1 else {}
    marks = [name for name in (INVALID, ACCURACY, LINE_START) if any(name in part.table.columns for part in parts)]
    parts = _in_sensible_order(_all_with(marks, parts), ~pl.any_horizontal(faults.values()), origin, reading)
    columns = {name: _changes_of(name, parts, origin) for name in reading.hints.get("carry", ())}
    if reading.keeps_accuracy and ACCURACY in marks:
        columns[ACCURACY] = pl.concat(part.table.select(_TRACK.cast(pl.String), "time", ACCURACY) for part in parts)
    dropped = sum((Counter(part.dropped) for part in parts), Counter())
    tables = [part.table.select("track", "time", *axes, *["floor"] * has_floors, *marks) for part in _used_up(parts)]
    audit, names = FixAudit(sum(map(len, tables)) + dropped.total(), dict(dropped)), _names_in(tables)

    for reason, fault in faults.items():
        count, tables = sum(map(len, tables)), [table.filter(~fault) for table in _used_up(tables)]
        audit = audit.less(reason, count - sum(map(len, tables)))
    if any(table["time"].null_count() for table in tables):
        whole, untimed = _with_steady_times(pl.concat(tables), reading.hints.get("interval"), origin)
        tables = [_with_times(whole, origin)]
        audit = replace(audit, untimed=untimed).less(NO_TIME, len(whole) - len(tables[0]))
    elif "interval" in reading.hints:
        log.warning(f"{origin}: every fix has a time, so --interval is not used")
    if audit.dropped:
        reasons = listed([f"{count:,} ({reason})" for reason, count in audit.dropped.items()], 12)
        if not any(map(len, tables)):
            raise InputError(f"{origin} has no usable fix. Of its rows, left out {reasons}. Check the file.")
        log.warning(f"{origin}: of {counted(audit.read, 'row')}, left out {reasons}")

    used = _names_in(tables)
    audit = replace(audit, emptied=names.filter(~names.is_in(used.implode())).to_list())
    floors = pl.concat([t["floor"] for t in tables]).fill_null("").to_numpy().astype(str) if has_floors else None
    track, times, points = _arrays_of(tables, used, axes)
    tracks = Tracks.in_order(origin, used.to_list(), track, times, points, ", ".join(axes), floors, audit)
    if space:
        tracks = with_parts_joined(without_copies(tracks, file_of), space, file_of)
        note_jumping(tracks, space)
    return replace(tracks, columns=columns, id_type=id_types.pop() if len(id_types) == 1 else "")


def origin_of(parts: Sequence[Rows]) -> str:
    """The name of some parts' files, for messages."""
    more = len({part.origin for part in parts}) - 1
    return parts[0].origin + (f" and {counted(more, 'more file')}" if more else "")


def _marks(parts: list[Rows], origin: str, reading: ReadContext) -> dict[str, pl.Expr]:
    """The tests for rows that their files mark as bad, by reason."""
    is_marked = any(INVALID in part.table.columns for part in parts)
    faults = {MARKED_INVALID: pl.col(INVALID).fill_null(False)} if is_marked else {}
    if "max_error" not in reading.hints:
        return faults
    lacking = [part.origin for part in parts if ACCURACY not in part.table.columns]
    if len(lacking) == len(parts):
        raise InputError(f"{origin} reports no accuracy. Name a column of metres accuracy, or leave --max-error out.")
    if lacking:
        log.warning(f"{listed(list(dict.fromkeys(lacking)))}: no accuracy is reported, so --max-error drops nothing")
    return faults | {INACCURATE: (pl.col(ACCURACY) > reading.hints["max_error"]).fill_null(False)}


def _all_with(marks: list[str], parts: list[Rows]) -> list[Rows]:
    empty = {
        INVALID: pl.lit(None, pl.Boolean),
        ACCURACY: pl.lit(None, pl.Float64),
        LINE_START: pl.lit(None, pl.Float64),
    }
    return [
        replace(part, table=part.table.with_columns(**{name: empty[name] for name in marks if name not in part.table}))
        for part in parts
    ]


def _in_sensible_order(parts: list[Rows], is_usable: pl.Expr, origin: str, reading: ReadContext) -> list[Rows]:
    """Give rows other times or tracks, where sorting by their own would make no sense."""
    axes, offsets = parts[0].axes, offsets_of([len(part.table) for part in parts]).tolist()
    number = _file_numbers(parts)
    place = pl.col(axes[0]).alias("node") if axes[0] in ID_COLUMNS else pl.col(axes)
    files = [pl.col(FILE) if FILE in part.table.columns else pl.lit(number[part.origin]) for part in parts]
    rows = pl.concat(
        part.table.select("track", "time", place, file=file, has_id=pl.lit(part.has_ids), is_usable=is_usable)
        for part, file in zip(parts, files, strict=True)
    ).with_row_index("row")
    fixes = rows.filter(pl.col("is_usable") & _TIME.is_not_null())
    if fixes.is_empty():
        return parts
    space = [] if axes[0] in ID_COLUMNS else axes
    changed = corrections(fixes, space, origin, reading.hints)
    if space and changed.is_empty() and all(part.has_mere_names for part in parts):
        changed = next(iter(parted_by_season(fixes, space, origin)), changed)
    if changed.is_empty():
        return parts
    names = pl.repeat(None, len(rows), dtype=pl.String, eager=True).scatter(changed["row"], changed["track"])
    name = pl.coalesce(pl.col("name").forward_fill().over("track"), _TRACK.cast(pl.String)).cast(pl.Categorical)
    times = rows["time"].clone().scatter(changed["row"], changed["time"])
    mended = rows.with_columns(name=names).select(track=name, time=times)
    return [
        replace(part, table=part.table.with_columns(mended[start:stop]))
        for part, start, stop in zip(parts, offsets, offsets[1:], strict=False)
    ]


def _changes_of(name: str, parts: list[Rows], origin: str) -> pl.DataFrame:
    """Each time that a track's value in a carried column changes. An empty cell changes nothing."""
    value = pl.col("value")
    tables = [p.table.select("track", "time", value=CARRIED + name) for p in parts if CARRIED + name in p.table.columns]
    if not tables:
        raise InputError(f"{origin} has no column {name!r}. Check --carry.")
    if len(tables) < len(parts):
        lacking = [part.origin for part in parts if CARRIED + name not in part.table.columns]
        log.warning(f"{listed(list(dict.fromkeys(lacking)))}: there is no column {name!r} to carry")
    rows = pl.concat(tables).drop_nulls(["track", "value"]).with_columns(_TIME.fill_null(TIME_RANGE[0]))
    rows = rows.sort(_TRACK.to_physical(), "time", maintain_order=True)
    changes = rows.filter(_TRACK.ne_missing(_TRACK.shift()) | value.ne_missing(value.shift()))
    return changes.with_columns(pl.col("track", "value").cast(pl.String))


def _file_numbers(parts: list[Rows]) -> dict[str, int]:
    """A large file comes in several parts."""
    return {name: number for number, name in enumerate(dict.fromkeys(part.origin for part in parts))}


def _used_up(items: list[T]) -> Iterator[T]:
    """Take the items out of a list one by one, so that a large input is never held twice."""
    items.reverse()
    while items:
        yield items.pop()


def _names_in(tables: list[pl.DataFrame]) -> pl.Series:
    each = [table["track"].unique(maintain_order=True) for table in tables]
    return pl.concat(each).unique(maintain_order=True).drop_nulls()


def _arrays_of(tables: list[pl.DataFrame], names: pl.Series, axes: list[str]) -> tuple[Ints, Floats, NDArray[Any]]:
    """Each fix's track, time and position."""
    codes, offsets = names.to_physical().to_numpy(), offsets_of([len(table) for table in tables])
    number = np.zeros(codes.max(initial=0) + 1, np.int64)
    number[codes] = np.arange(len(names))
    track, times, points = np.empty(offsets[-1], np.int64), np.empty(offsets[-1]), np.empty((offsets[-1], len(axes)))
    ids = pl.concat([table[axes[0]] for table in tables]).to_numpy().astype(str) if axes[0] in ID_COLUMNS else None
    for table, rows in zip(_used_up(tables), map(slice, offsets, offsets[1:]), strict=True):
        track[rows], times[rows] = number[table["track"].to_physical().to_numpy()], table["time"].to_numpy()
        for axis, name in enumerate(axes if ids is None else ()):
            points[rows, axis] = table[name].to_numpy()
    return track, times, points if ids is None else ids


def in_known_axes(part: Rows, reading: ReadContext) -> Rows:
    """Coordinates in a named system become longitudes and latitudes, which every domain with a CRS takes."""
    crs = reading.hints.get("tracks_crs") or part.crs
    if not crs or len(part.axes) != 2:
        return part
    axes, table = ("x", "y") if crs == LOCAL else ("lon", "lat"), part.table
    given = table[list(part.axes)].to_numpy()
    is_given = np.isfinite(given).all(axis=1)
    if part.axes == axes == ("lon", "lat") and not is_geographic(crs) and could_be_degrees(_middle(given[is_given])):
        note = f"it has longitudes and latitudes, so took them for WGS 84, and not for {crs[:40]}"
        return part.deciding(Decision("degrees", part.origin, note, is_guess=True))
    points = convert(given, crs, DEGREES)
    if (wild := is_given & ~np.isfinite(points).all(axis=1)).sum() > is_given.sum() / 2:
        x, y = given[wild.argmax()]
        raise InputError(f"{part.origin}: the fix at ({x:.7g}, {y:.7g}) lies outside {crs}. Check --tracks-crs.")
    points[wild] = MAX_COORDINATE  # to be counted as a bad position
    columns = [
        pl.Series(axis, values).set(pl.Series(~np.isfinite(values)), None)
        for axis, values in zip(axes, points.T, strict=True)
    ]
    return replace(part, table=table.drop(part.axes).with_columns(columns), axes=axes)


def _middle(points: Floats) -> Floats:
    return np.median(points, axis=0) if len(points) else points


def _with_movers(parts: list[Rows]) -> list[Rows]:
    """Put the vehicle in each track's name, if trips are numbered within each vehicle."""
    pairs = [part.table.select("mover", "track").unique() for part in parts if "mover" in part.table.columns]
    if not pairs or pl.concat(pairs).drop_nulls().unique()["track"].is_unique().all():
        return parts
    name = pl.concat_str(pl.col("mover", "track").cast(pl.String), separator="/").cast(pl.Categorical)
    return [replace(p, table=p.table.with_columns(track=name)) if "mover" in p.table.columns else p for p in parts]


def _with_lookalikes_joined(parts: list[Rows], origin: str) -> list[Rows]:
    merged = lookalikes(_names_in([part.table for part in parts]).to_list(), origin)
    if not merged:
        return parts
    name = _TRACK.cast(pl.String).replace(merged).cast(pl.Categorical)
    return [replace(part, table=part.table.with_columns(track=name)) for part in parts]


def _numbered_apart(parts: list[Rows], axes: list[str], origin: str) -> list[Rows]:
    """Take the ids for mere names, if they start anew in each file."""
    files = defaultdict(list)
    for part in parts:
        files[part.origin].append(part.table.select("track", "time", *axes))
    if not axes or not all(part.has_ids for part in parts):
        return parts
    if not restart_in_each_file([pl.concat(tables) for tables in files.values()], axes):
        return parts
    log.warning(
        f"{origin}: the ids restart in each file, and tracks do not go on where their namesakes ended, so kept the "
        "files apart. If they are the same movers, put them in one file"
    )
    return [replace(part, has_ids=False) for part in parts]


def _named_apart(parts: list[Rows]) -> list[Rows]:
    """Keep apart the recordings of different files that share a name, such as "Morning ride"."""
    if len(number := _file_numbers(parts)) == 1 or all(part.has_ids for part in parts):
        return parts
    each = [part.table.select(_TRACK.unique(), file=pl.lit(number[part.origin])) for part in parts]
    seen = pl.concat(each).unique()["track"]
    shared, text = _TRACK.is_in(seen.filter(seen.is_duplicated()).implode()), _TRACK.cast(pl.String)

    def apart(part: Rows) -> Rows:
        name = pl.when(shared).then(pl.lit(f"{part.origin}: ".encode(errors="replace").decode()) + text)
        return part if part.has_ids else replace(part, table=part.table.with_columns(track=name.otherwise(text)))

    return [apart(part).compact() for part in parts]


def _has_no_position(axes: list[str], reading: ReadContext) -> pl.Expr:
    missing = pl.any_horizontal(pl.col(axes).is_null())
    if axes != ["lon", "lat"]:
        return missing
    lon, lat = pl.col("lon"), pl.col("lat")
    unset = (lon == 0) & (lat == 0) & (not reading.holds_origin)  # what receivers write before their first fix
    return missing | (lon == 181) | (lat == 91) | unset


def _with_steady_times(table: pl.DataFrame, interval: float | None, origin: str) -> tuple[pl.DataFrame, list[str]]:
    """Time the tracks that have no times, from their lines' starts. Also returns those whose times are made up."""
    is_untimed = table.select(_TIME.count().over("track") == 0).to_series()
    untimed = table.filter(is_untimed)
    has_starts = LINE_START in table.columns and untimed[LINE_START].count() > 0
    names = untimed["track"].unique().cast(pl.String).sort().to_list()
    if not (interval or has_starts):
        return table, names

    start = pl.col(LINE_START).fill_null(0) if has_starts else pl.lit(0.0)
    steady = start + (interval or 1.0) * pl.int_range(pl.len()).over("track")
    table = table.with_columns(time=pl.when(is_untimed).then(steady).otherwise(_TIME))
    if not interval:
        log.warning(
            f"{origin}: its lines have only start times, so durations are unknown. --interval times their points"
        )
    elif not names:
        log.warning(f"{origin}: every track has times, so --interval is not used")
    return table, [] if interval else names


def _with_times(table: pl.DataFrame, origin: str) -> pl.DataFrame:
    """Rows with no time take their place in the file, if their track's other rows are in order there."""
    if not table["time"].null_count():
        return table
    row, steps = pl.int_range(pl.len()).cast(pl.Float64), _TIME.drop_nulls().diff()
    known_row, sign = pl.when(_TIME.is_not_null()).then(row), pl.when((steps < 0).any()).then(-1).otherwise(1)
    after, before = (
        getattr(_TIME, fill)() + sign * (row - getattr(known_row, fill)()) for fill in ("forward_fill", "backward_fill")
    )
    guessed = pl.coalesce(_TIME.interpolate(), after, before, row)
    timed = table.with_columns(
        time=pl.when((steps < 0).any() & (steps > 0).any()).then(_TIME).otherwise(guessed).over("track")
    )
    if count := table["time"].null_count() - timed["time"].null_count():
        log.warning(f"{origin}: took {counted(count, 'fix')} with no time in file order, with made-up times")
    return timed.drop_nulls("time")
