"""Naming the columns of a table that has no header, by what they hold."""

from dataclasses import replace
from itertools import pairwise

import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import listed
from ray_hodge.formats.tables.numbers import numbers_in
from ray_hodge.formats.tables.table import Table
from ray_hodge.formats.tables.times import DATE
from ray_hodge.trips.fixes.tracks import ReadContext

NO_HEADER = "no header"
_SAMPLE = 10_000  # rows
_MOST_COLUMNS = 200  # among which the position is looked for
_CLOCK = r"\d:\d\d"


def with_names(table: Table, reading: ReadContext) -> Table:
    """Name the columns that flags do not: the position, the time, and a first column that tells tracks apart."""
    if len(table.header) > _MOST_COLUMNS and not {"x_column", "y_column"} <= reading.hints.keys():
        raise _unclear(table)
    cells = [table.texts(at).head(_SAMPLE) for at in range(len(table.header))]
    flagged = {
        role: int(number) - 1
        for role in ("track", "time", "x", "y", "floor")
        if (number := reading.hints.get(f"{role}_column", "").strip()).isdecimal() and 0 < int(number) <= len(cells)
    }
    read = {at: each.str.replace(",", ".").cast(pl.Float64, strict=False) for at, each in enumerate(cells)}
    numbers = {at: each for at, each in read.items() if each.count() > 0.9 * cells[at].count()}
    roles = {} if "time_column" in reading.hints else _written_times(cells, numbers)
    taken = {*flagged.values(), *roles.values()}
    if not taken and "track_column" not in reading.hints and _has_frame_and_id(cells, numbers):
        return _with_frames_named(table, cells, numbers)
    if not {"x", "y"} <= flagged.keys():
        roles |= _position(table, cells, {at: each for at, each in numbers.items() if at not in taken}, roles)
    taken |= set(roles.values())
    if "track_column" not in reading.hints and 0 not in taken and _names_tracks(cells[0], numbers.get(0)):
        roles["track"] = 0
    track = (roles | flagged).get("track")
    if "time" not in roles and "time_column" not in reading.hints:
        free = [at for at in numbers if at not in taken and at != track]
        rising = [at for at in free if _rises(numbers[at], None if track is None else cells[track])]
        roles |= {"time": max(rising, key=lambda at: numbers[at].abs().max())} if rising else {}  # type: ignore[arg-type,return-value]
    return _named(table, roles)


def _named(table: Table, roles: dict[str, int]) -> Table:
    if roles:
        said = listed([f"{at + 1} for {role}" for role, at in sorted(roles.items(), key=lambda each: each[1])], 6)
        cure = "Flags such as --x-column take a column's number"
        table.guess(NO_HEADER, f"with no header, took the columns {said}. {cure}")
    name = {at: role for role, at in roles.items()}
    return replace(table, header=[name.get(at, own) for at, own in enumerate(table.header)])


def _has_frame_and_id(cells: list[pl.Series], numbers: dict[int, pl.Series]) -> bool:
    """Whether rows begin with a frame and an id, as a tracker's do. The second column then makes smoother tracks."""
    if not numbers.keys() >= {0, 1, 2, 3} or not (numbers[1] == numbers[1].round()).all():
        return False
    if not (2 * numbers[1].n_unique() <= len(cells[1]) and _rises(numbers[0], numbers[1])):
        return False
    values = pl.DataFrame({str(at): numbers[at] for at in range(2, 6) if at in numbers})

    def roughness(track: pl.Series | None) -> float:
        step = pl.exclude("track").diff().abs().over("track").mean() / pl.exclude("track").std()
        return values.with_columns(track=track).select(step).fill_nan(0).sum_horizontal().item()

    is_one_mover = numbers[1].n_unique() == 1 and numbers[0].is_unique().all() and (numbers[1] != 0).all()
    by_first = numbers[0] if _names_tracks(cells[0], None) else None
    return is_one_mover or 2 * roughness(numbers[1]) < roughness(by_first)


def _with_frames_named(table: Table, cells: list[pl.Series], numbers: dict[int, pl.Series]) -> Table:
    """Name a frame, an id and a position. In MOT's format that is a box, whose mover stands at its foot."""
    is_box = len(table.header) in (9, 10) and all(at in numbers and (numbers[at] > 0).all() for at in (4, 5))
    if is_box:
        table.guess("boxes", "took the columns 3 to 6 for MOT's bounding boxes, and the middle of each foot for a fix")
        left, top, width, height = numbers_in(table, [2, 3, 4, 5])
        table = table.adding("x", (left + width / 2).cast(pl.String)).adding("y", (top + height).cast(pl.String))
        return _named(table, {"time": 0, "track": 1})
    varying = [at for at in numbers if at > 1 and numbers[at].n_unique() > 1]  # a height may always be 0
    pair = (varying[0], varying[1]) if varying[1:] else (2, 3)
    return _named(table, {"time": 0, "track": 1} | _axes_of(pair, cells, numbers, {}))


def _written_times(cells: list[pl.Series], numbers: dict[int, pl.Series]) -> dict[str, int]:
    dates, clocks = (
        [at for at, each in enumerate(cells) if at not in numbers and each.str.contains(form).sum() > len(each) / 2]
        for form in (DATE, _CLOCK)
    )
    if dates and clocks and dates[0] not in clocks:
        return {"date": dates[0], "time": clocks[0]}
    return {"time": (clocks or dates)[0]} if clocks or dates else {}


def _position(
    table: Table, cells: list[pl.Series], numbers: dict[int, pl.Series], roles: dict[str, int]
) -> dict[str, int]:
    """The two neighbouring columns that look most like coordinates: degrees, or else written with most decimals."""
    rising = set() if "time" in roles else {at for at, each in numbers.items() if _rises(each, None)}

    def likeness(pair: tuple[int, int]) -> tuple[bool, int, bool]:
        has_time = "time" in roles or len(rising) > len(rising.intersection(pair))
        return _could_be_degrees(pair, cells, numbers), _decimals(pair, cells), has_time

    scores = {pair: likeness(pair) for pair in pairwise(numbers) if pair[1] == pair[0] + 1}
    highest = max(scores.values(), default=None)
    best = [pair for pair, score in scores.items() if score == highest]
    if len(best) != 1:
        raise _unclear(table)
    return _axes_of(best[0], cells, numbers, roles)


def _unclear(table: Table) -> InputError:
    return InputError(
        f"{table.name} has no header, and its {len(table.header):,} columns do not show which are the position. "
        "Add a header, or give their numbers from 1 with --x-column and --y-column."
    )


def _axes_of(
    pair: tuple[int, int], cells: list[pl.Series], numbers: dict[int, pl.Series], roles: dict[str, int]
) -> dict[str, int]:
    first, second = pair
    is_coarse = _decimals(pair, cells) < 4 and max(_size(numbers[at]) for at in pair) <= 90
    if is_coarse or not _could_be_degrees(pair, cells, numbers):
        return {"x": first, "y": second}
    is_geolife = len(cells) == 7 and roles == {"date": 5, "time": 6}
    is_latitude_first = _size(numbers[second]) > 90 or is_geolife
    return {"lat": first, "lon": second} if is_latitude_first else {"lon": first, "lat": second}


def _could_be_degrees(pair: tuple[int, int], cells: list[pl.Series], numbers: dict[int, pl.Series]) -> bool:
    small, large = sorted(_size(numbers[at]) for at in pair)
    return _decimals(pair, cells) > 0 and small <= 90 and large <= 180


def _decimals(pair: tuple[int, int], cells: list[pl.Series]) -> int:
    """The most decimals of the coarser of two columns."""
    return min(cells[at].str.extract(r"[.,](\d+)$").str.len_bytes().fill_null(0).to_numpy().max() for at in pair)


def _size(numbers: pl.Series) -> float:
    return numbers.abs().to_frame().median().item()


def _names_tracks(cells: pl.Series, numbers: pl.Series | None) -> bool:
    """Whether a column holds names or whole numbers that recur."""
    is_name = numbers is None or not cells.str.contains("[.,]").any()
    return is_name and cells.n_unique() <= max(1, len(cells) / 2)


def _rises(numbers: pl.Series, track: pl.Series | None) -> bool:
    steps = pl.DataFrame({"value": numbers, "track": track}).select(pl.col("value").diff().over("track")).to_series()
    return bool((steps >= 0).sum() >= 0.95 * steps.count() and (steps > 0).sum() >= steps.count() / 2)
