"""Naming the columns of a table that has no header, by what they hold."""

from dataclasses import replace
from itertools import pairwise

import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import listed
from ray_hodge.formats.tables.table import Table
from ray_hodge.formats.tables.times import DATE
from ray_hodge.trips.tracks import ReadContext

NO_HEADER = "no header"
_SAMPLE = 10_000  # rows
_CLOCK = r"\d:\d\d"


def with_names(table: Table, reading: ReadContext) -> Table:
    """Name the columns that flags do not: the position, the time, and a first column that tells tracks apart."""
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
    if roles:
        said = listed([f"{at + 1} for {role}" for role, at in sorted(roles.items(), key=lambda each: each[1])], 6)
        cure = "Flags such as --x-column take a column's number"
        table.guess(NO_HEADER, f"with no header, took the columns {said}. {cure}")
    name = {at: role for role, at in roles.items()}
    return replace(table, header=[name.get(at, own) for at, own in enumerate(table.header)])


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
    decimals = {
        at: cells[at].str.extract(r"[.,](\d+)$").str.len_bytes().fill_null(0).to_numpy().max() for at in numbers
    }
    sizes = {at: each.abs().to_frame().median().item() for at, each in numbers.items()}

    def likeness(pair: tuple[int, int]) -> tuple[bool, int, bool]:
        fewest, (small, large) = min(decimals[at] for at in pair), sorted(sizes[at] for at in pair)
        others_rise = any(_rises(each, None) for at, each in numbers.items() if at not in pair)
        return fewest > 0 and small <= 90 and large <= 180, fewest, others_rise or "time" in roles

    scores = {pair: likeness(pair) for pair in pairwise(numbers) if pair[1] == pair[0] + 1}
    best = [pair for pair, score in scores.items() if score == max(scores.values())]
    if len(best) != 1:
        raise InputError(
            f"{table.name} has no header, and its {len(cells)} columns do not show which are the position. "
            "Add a header, or give their numbers from 1 with --x-column and --y-column."
        )
    (first, second), (could_be_degrees, fewest, _) = best[0], scores[best[0]]
    if not could_be_degrees or (fewest < 4 and max(sizes[first], sizes[second]) <= 90):
        return {"x": first, "y": second}
    is_geolife = len(cells) == 7 and roles == {"date": 5, "time": 6}
    return {"lat": first, "lon": second} if sizes[second] > 90 or is_geolife else {"lon": first, "lat": second}


def _names_tracks(cells: pl.Series, numbers: pl.Series | None) -> bool:
    """Whether a column holds names or whole numbers that recur."""
    is_name = numbers is None or not cells.str.contains("[.,]").any()
    return is_name and cells.n_unique() <= max(1, len(cells) / 2)


def _rises(numbers: pl.Series, track: pl.Series | None) -> bool:
    steps = pl.DataFrame({"value": numbers, "track": track}).select(pl.col("value").diff().over("track")).to_series()
    return bool((steps >= 0).sum() >= 0.95 * steps.count() and (steps > 0).sum() >= steps.count() / 2)
