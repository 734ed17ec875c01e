"""Naming the columns of a table that has no header, by what they hold.

Written dates and times are found by their form. The position is the pair of neighbouring columns that looks most like
coordinates. The first column names the tracks if its values recur, and a column that rises within each track is the
time. A video tracker's rows, which begin with a frame and an id, are recognised as a whole.

Throughout, `roles` maps each name that the header will get, such as "time", to the number of its column.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, Self, TypeAlias

import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import join_with_and
from ray_hodge.formats.tables.numbers import read_number_columns
from ray_hodge.formats.tables.table import Table
from ray_hodge.formats.tables.times import DATE
from ray_hodge.trips.fixes.tracks import ReadContext

NO_HEADER = "no header"  # the name of the decision

_SAMPLE_ROWS = 10_000
_MAX_COLUMNS = 200  # among which the position is looked for
_TIME_OF_DAY = r"\d:\d\d"

_TRACKER_ROLES = {"time": 0, "track": 1}
_GEOLIFE_ROLES = {"date": 5, "time": 6}
_GEOLIFE_WIDTH = 7
_MOT_WIDTHS = 9, 10

_Pair: TypeAlias = tuple[int, int]  # the numbers of two columns


@dataclass(frozen=True)
class _Sample:
    """The first rows of a table with no header, as text and as numbers, from which to guess what each column holds."""

    texts: list[pl.Series]
    numbers: dict[int, pl.Series]  # by column, for those in which over 90% of the filled cells are numbers

    @classmethod
    def of(cls, table: Table) -> Self:
        texts = [table.texts(column).head(_SAMPLE_ROWS) for column in range(len(table.header))]
        numbers = {}
        for column, cells in enumerate(texts):
            values = cells.str.replace(",", ".").cast(pl.Float64, strict=False)
            if values.count() > 0.9 * cells.count():
                numbers[column] = values
        return cls(texts, numbers)

    def typical_size(self, column: int) -> float:
        """Compute the median absolute value of a column's numbers, to help guess what the column holds."""
        return self.numbers[column].abs().to_frame().median().item()

    def decimals(self, pair: _Pair) -> int:
        """Count the decimal places in the less precise of two columns, as many of them suggest coordinates."""
        fractions = [self.texts[column].str.extract(r"[.,](\d+)$") for column in pair]
        return min(digits.str.len_bytes().fill_null(0).to_numpy().max() for digits in fractions)

    def could_be_degrees(self, pair: _Pair) -> bool:
        """Tell whether two columns have decimals, and the sizes of a longitude and a latitude in either order."""
        smaller, larger = sorted(self.typical_size(column) for column in pair)
        return self.decimals(pair) > 0 and smaller <= 90 and larger <= 180


class _PositionScore(NamedTuple):
    """A score for how much two columns of a headerless table look like coordinates. Its fields compare in order."""

    could_be_degrees: bool
    decimals: int
    leaves_a_time: bool  # whether some other column can still be the time


def name_columns(table: Table, context: ReadContext) -> Table:
    """Give names to the columns of a headerless table that hold the position, time and track, where flags do not."""
    hints = context.hints
    if len(table.header) > _MAX_COLUMNS and not {"x_column", "y_column"} <= hints.keys():
        raise _unclear_position_error(table)
    sample = _Sample.of(table)
    flagged = _flagged_columns(hints, len(table.header))

    roles = {} if "time_column" in hints else _find_written_times(sample)
    taken = {*flagged.values(), *roles.values()}
    if not taken and "track_column" not in hints and _begins_with_frame_and_id(sample):
        return _name_tracker_columns(table, sample)

    if not {"x", "y"} <= flagged.keys():
        roles |= _find_position(table, sample, taken, roles)
    taken |= set(roles.values())

    if "track_column" not in hints and 0 not in taken and _first_column_names_tracks(sample):
        roles["track"] = 0

    if "time" not in roles and "time_column" not in hints:
        time = _find_numeric_time(sample, taken, track=flagged.get("track", roles.get("track")))
        if time is not None:
            roles["time"] = time
    return _apply_roles(table, roles)


def _flagged_columns(hints: Mapping[str, Any], width: int) -> dict[str, int]:
    """Find the columns of a headerless table that the user chose by number from 1, for the time, track and so on."""
    columns = {}
    for role in ("track", "time", "x", "y", "floor"):
        number = hints.get(f"{role}_column", "").strip()
        if number.isdecimal() and 0 < int(number) <= width:
            columns[role] = int(number) - 1
    return columns


def _apply_roles(table: Table, roles: dict[str, int]) -> Table:
    """Name a headerless table's columns by what they were guessed to hold, such as the time, and record the guess."""
    if roles:
        choices = join_with_and(
            [f"{roles[role] + 1} for {role}" for role in sorted(roles, key=lambda role: roles[role])], 6
        )
        advice = "Flags such as --x-column take a column's number"
        table.guess(NO_HEADER, f"with no header, took the columns {choices}. {advice}")
    role_by_column = {column: role for role, column in roles.items()}
    return replace(table, header=[role_by_column.get(column, name) for column, name in enumerate(table.header)])


def _begins_with_frame_and_id(sample: _Sample) -> bool:
    """Tell whether a table's rows begin with a frame's number and a mover's id, as those of a video tracker do."""
    numbers = sample.numbers
    if not numbers.keys() >= {0, 1, 2, 3}:
        return False
    frames = numbers[0]
    ids = numbers[1]
    are_ids = (ids == ids.round()).all() and 2 * ids.n_unique() <= len(ids)
    if not (are_ids and _rises(frames, ids)):
        return False

    is_one_mover = ids.n_unique() == 1 and frames.is_unique().all() and (ids != 0).all()
    if is_one_mover:
        return True

    # The rows may as well begin with an id and then a frame. The true id makes much smoother tracks.
    values = pl.DataFrame({str(column): numbers[column] for column in range(2, 6) if column in numbers})
    other_ids = frames if _has_recurring_values(sample.texts[0]) else None
    return 2 * _roughness(values, ids) < _roughness(values, other_ids)


def _roughness(values: pl.DataFrame, track: pl.Series | None) -> float:
    """Measure how jerkily some columns change within each track, to tell which hold a smoothly moving position.

    The measure is their change from row to row, relative to their spread.
    """
    columns = pl.exclude("track")
    relative_step = columns.diff().abs().over("track").mean() / columns.std()
    return values.with_columns(track=track).select(relative_step).fill_nan(0).sum_horizontal().item()


def _name_tracker_columns(table: Table, sample: _Sample) -> Table:
    """Name the frame, id and position in a video tracker's table.

    In MOT's format the position is a bounding box, and the mover stands at the middle of its foot.
    """
    numbers = sample.numbers
    is_mot = len(table.header) in _MOT_WIDTHS and all(
        column in numbers and (numbers[column] > 0).all() for column in (4, 5)
    )
    if is_mot:
        table.guess("boxes", "took the columns 3 to 6 for MOT's bounding boxes, and the middle of each foot for a fix")
        left, top, width, height = read_number_columns(table, [2, 3, 4, 5])
        table = table.with_column("x", (left + width / 2).cast(pl.String))
        table = table.with_column("y", (top + height).cast(pl.String))
        return _apply_roles(table, _TRACKER_ROLES)

    varying = [column for column in numbers if column > 1 and numbers[column].n_unique() > 1]  # a height may stay 0
    pair = (varying[0], varying[1]) if len(varying) > 1 else (2, 3)
    return _apply_roles(table, _TRACKER_ROLES | _name_axes(pair, sample, {}))


def _find_written_times(sample: _Sample) -> dict[str, int]:
    """Find the columns of a headerless table that hold the dates and the times of day as text."""

    def columns_like(pattern: str) -> list[int]:
        return [
            column
            for column, cells in enumerate(sample.texts)
            if column not in sample.numbers and cells.str.contains(pattern).sum() > len(cells) / 2
        ]

    dates = columns_like(DATE)
    times = columns_like(_TIME_OF_DAY)
    if dates and times and dates[0] not in times:
        return {"date": dates[0], "time": times[0]}
    if times:
        return {"time": times[0]}
    if dates:
        return {"time": dates[0]}
    return {}


def _find_numeric_time(sample: _Sample, taken: Collection[int], track: int | None) -> int | None:
    """Guess a headerless table's column of times, as an unassigned column of numbers that rises within each track.

    Of several, it takes that with the largest values.
    """
    ids = None if track is None else sample.texts[track]
    free = [column for column in sample.numbers if column not in taken and column != track]
    rising = [column for column in free if _rises(sample.numbers[column], ids)]

    def largest_value(column: int) -> Any:
        return sample.numbers[column].abs().max()

    return max(rising, key=largest_value, default=None)


def _find_position(table: Table, sample: _Sample, taken: Collection[int], roles: dict[str, int]) -> dict[str, int]:
    """Guess a headerless table's position, as the two unassigned adjacent columns that look most like coordinates."""
    free = [column for column in sample.numbers if column not in taken]
    rising = set() if "time" in roles else {column for column in free if _rises(sample.numbers[column], None)}

    def score(pair: _Pair) -> _PositionScore:
        leaves_a_time = "time" in roles or not rising.issubset(pair)
        return _PositionScore(sample.could_be_degrees(pair), sample.decimals(pair), leaves_a_time)

    scores = {(left, right): score((left, right)) for left, right in pairwise(free) if right == left + 1}
    highest = max(scores.values(), default=None)
    best = [pair for pair in scores if scores[pair] == highest]
    if len(best) != 1:
        raise _unclear_position_error(table)
    return _name_axes(best[0], sample, roles)


def _unclear_position_error(table: Table) -> InputError:
    return InputError(
        f"{table.name} has no header, and its {len(table.header):,} columns do not show which are the position. "
        "Add a header, or give their numbers from 1 with --x-column and --y-column."
    )


def _name_axes(pair: _Pair, sample: _Sample, roles: dict[str, int]) -> dict[str, int]:
    """Decide whether two columns of coordinates are x and y, longitude and latitude, or latitude and longitude."""
    first, second = pair
    is_coarse = sample.decimals(pair) < 4 and max(sample.typical_size(column) for column in pair) <= 90
    if is_coarse or not sample.could_be_degrees(pair):
        return {"x": first, "y": second}

    is_geolife = len(sample.texts) == _GEOLIFE_WIDTH and roles == _GEOLIFE_ROLES
    if sample.typical_size(second) > 90 or is_geolife:
        return {"lat": first, "lon": second}
    return {"lon": first, "lat": second}


def _first_column_names_tracks(sample: _Sample) -> bool:
    """Tell whether a table's first column holds names or whole numbers that recur, as the ids of tracks do."""
    cells = sample.texts[0]
    has_fractions = 0 in sample.numbers and cells.str.contains("[.,]").any()
    return not has_fractions and _has_recurring_values(cells)


def _has_recurring_values(cells: pl.Series) -> bool:
    return cells.n_unique() <= max(1, len(cells) / 2)


def _rises(numbers: pl.Series, track: pl.Series | None) -> bool:
    """Tell whether a column of numbers mostly rises within each track, and hardly ever falls, as times do."""
    rows = pl.DataFrame({"value": numbers, "track": track})
    steps = rows.select(pl.col("value").diff().over("track")).to_series()
    hardly_falls = (steps >= 0).sum() >= 0.95 * steps.count()
    mostly_rises = (steps > 0).sum() >= steps.count() / 2
    return bool(hardly_falls and mostly_rises)
