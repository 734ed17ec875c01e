"""Matching the columns of a table to their roles, such as the time, an axis or the id of a track.

A role is looked for in these ways, and the first that finds a column counts:

1. A flag such as --time-column names the column. That column's name is then barred from all other roles.
2. The column has exactly the role's own name, such as "time".
3. It has one of the role's usual names, such as "BaseDateTime" (see `column_names`).
4. Its name holds a telling word, such as "gps_time_local".

If one way finds several columns, the user must usually choose, as a wrong guess would give wrong trips unnoticed.

The id of a track is the hardest role, since a table may have ids for *trips*, for *movers*, or only a *label* such as
"id" or "name", which may as well count the rows. There, the cells are consulted as well as the names.

Columns go by their numbers from 0, since names may be repeated.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import join_with_and
from ray_hodge.formats.tables.header import column_key, column_words
from ray_hodge.formats.tables.table import Table
from ray_hodge.formats.tracks.column_names import MINOR_ROLES, MOVER_NAMES, NON_POSITION_WORDS, ROLE_WORDS, USUAL_NAMES
from ray_hodge.formats.tracks.rows import NODE_AXES, NoTracksError
from ray_hodge.trips.fixes.tracks import ReadContext

_NO_COLUMN = "none"  # as a flag's value: do without this column
_COLUMN_OPTIONS = "track_column", "time_column", "x_column", "y_column", "floor_column"

# The roles that are chosen by the flag of another role.
_FLAG_BY_ROLE = {"lon": "x", "lat": "y", "date": "time", "trip": "track", "mover": "track", "label": "track"}

# The roles whose names can stand for each key of a live fix, from the best to the worst.
_ROLES_BY_LIVE_KEY = {
    "track": ["trip", "mover", "label"],
    **{key: [key] for key in ("time", "lon", "lat", "x", "y", "z", "floor", "node", "sensor", "accuracy")},
}
_RANK_OF_WORD_MATCH = 99


def known_column_names(hints: Mapping[str, Any]) -> set[str]:
    """List the column names by which a row is recognised as a header: the usual ones, and any that flags give."""
    names = _flagged_names(hints)
    for role in USUAL_NAMES.keys() - MINOR_ROLES:
        names.update(*USUAL_NAMES[role])
    return names


@lru_cache(4096)
def live_role(name: str) -> tuple[str, int] | None:
    """Find which field of a live fix, such as its time or latitude, a sender's column name stands for.

    Also returns the name's rank for that field. Lower ranks win.
    """
    name_key = column_key(name)
    for live_key, roles in _ROLES_BY_LIVE_KEY.items():
        groups = [group for role in roles for group in USUAL_NAMES[role]]
        for rank, group in enumerate(groups, 1):
            if name_key in group:
                return live_key, 0 if name_key == live_key else rank

    words = column_words(name)
    for live_key, telling_words in ROLE_WORDS.items():
        if not telling_words.isdisjoint(words):
            return live_key, _RANK_OF_WORD_MATCH
    return None


def _flagged_names(hints: Mapping[str, Any]) -> set[str]:
    return {column_key(hints[option]) for option in _COLUMN_OPTIONS if option in hints}


class ColumnMatcher:
    """Finds which columns of one table hold the position, the time, the id of the track and the other roles."""

    def __init__(self, table: Table, context: ReadContext) -> None:
        self._table = table
        self._context = context
        self._hints = context.hints
        self._flagged_names = _flagged_names(context.hints)

    # Any role.

    def is_flagged(self, role: str) -> bool:
        """Tell whether a command-line flag says which column holds a role, such as the time, even if it says "none"."""
        return f"{role}_column" in self._hints

    def find(self, role: str) -> int | None:
        """Find the column that holds a role, such as the time, or None. Raises an error if several could hold it."""
        if self.is_flagged(role):
            return self._flagged_column(role)
        candidates = self.candidates(role)
        return self._require_one(role, candidates) if candidates else None

    def candidates(self, role: str) -> list[int]:
        """List the columns whose names suggest a role, such as the time. There are none if a flag has chosen one."""
        if self.is_flagged(role):
            return []
        return self._exact_or_usual(role)

    def find_all(self, role: str) -> list[int]:
        """List the columns whose names best suggest a role, such as the time, by its ranked groups of usual names."""
        return self._best_group(role, lambda _: True)

    def find_first(self, role: str) -> int | None:
        """Find the leftmost column whose name best suggests a role, such as the time, even if others do too."""
        columns = self.find_all(role)
        return columns[0] if columns else None

    def carried(self) -> dict[str, int]:
        """Find the extra columns that the user wants copied onto trips (--carry), by the names that the user gave."""
        columns_by_name = {name: self._columns_called(name) for name in self._hints.get("carry", ())}
        return {name: columns[0] for name, columns in columns_by_name.items() if columns}

    def _flagged_column(self, role: str) -> int | None:
        name = self._hints[f"{role}_column"]
        columns = self._columns_called(name)
        if columns:
            return self._require_one(role, columns)
        if name.lower() == _NO_COLUMN:
            return None
        raise self._table.missing_column_error(repr(name), f"Check --{role}-column.")

    def _columns_called(self, name: str) -> list[int]:
        """Find the columns that a user means by a name, matching it ever more loosely, or else by a number from 1."""
        header = self._table.header
        normalisers: list[Callable[[str], str]] = [str.strip, lambda text: text.strip().casefold(), column_key]
        for normalise in normalisers:
            wanted = normalise(name)
            columns = [column for column, title in enumerate(header) if normalise(title) == wanted]
            if wanted and columns:
                return columns
        return [column for column in range(len(header)) if name.strip() == str(column + 1)]

    def _exactly_named(self, role: str) -> list[int]:
        if role in self._flagged_names:
            return []
        return [column for column, name in enumerate(self._table.header) if name.lower() == role]

    def _exact_or_usual(self, role: str) -> list[int]:
        return self._exactly_named(role) or self.find_all(role)

    def _best_group(self, role: str, fits: Callable[[int], bool]) -> list[int]:
        return next((columns for columns in self._groups(role, fits) if columns), [])

    def _groups(self, role: str, fits: Callable[[int], bool]) -> Iterator[list[int]]:
        """Yield groups of columns that may hold a role, such as the time, with the likeliest names first.

        The fitting columns in each group of its usual names come first, and last those with a telling word.
        """
        header = self._table.header
        free = [column for column, name in enumerate(header) if column_key(name) not in self._flagged_names]
        for group in USUAL_NAMES[role]:
            yield [column for column in free if column_key(header[column]) in group and fits(column)]

        telling_words = ROLE_WORDS.get(role, frozenset())
        barred_words = NON_POSITION_WORDS if role in ("lon", "lat") else {"zone"}

        def has_telling_word(column: int) -> bool:
            words = column_words(header[column])
            return not telling_words.isdisjoint(words) and barred_words.isdisjoint(words)

        yield [column for column in free if has_telling_word(column)]

    def _require_one(self, role: str, columns: Sequence[int]) -> int:
        """Return the only column that could hold a role, such as the time, or raise an error that asks for a choice."""
        if len(columns) == 1:
            return columns[0]

        where = self._table.locate(-1)
        names = {self._table.header[column].lower() for column in columns}
        if len(names) == 1:
            raise InputError(f"{where}: two columns are named {names.pop()}. Rename one.")

        flag = _FLAG_BY_ROLE.get(role, role)
        has_flag = f"{flag}_column" in _COLUMN_OPTIONS
        advice = f"Choose with --{flag}-column" if has_flag else f"Name the right one {role}"
        shown_role = "track" if flag == "track" else role
        raise InputError(f"{where}: {self._quote(columns)} could each be the {shown_role}. {advice}.")

    def _quote(self, columns: Sequence[int]) -> str:
        return join_with_and([repr(self._table.header[column]) for column in columns], 12)

    # The position.

    def axes(self) -> dict[str, int]:
        """Find a table's columns of coordinates, such as lon and lat, or none if it has no whole set of them."""
        if self.is_flagged("x") or self.is_flagged("y"):
            return self._flagged_axes()
        for columns_for in (self._exactly_named, self.find_all):
            for axes in self._possible_axes():
                is_one_column = len(axes) > 1 and columns_for(axes[0]) == columns_for(axes[1])  # such as lat_lon
                if all(columns_for(axis) for axis in axes) and not is_one_column:
                    return {axis: self._require_one(axis, self._exact_or_usual(axis)) for axis in axes}
        return {}

    def paired_axes(self) -> dict[str, int]:
        """Find the first coordinate columns named alike but for their axis, such as `vehicle_x` and `vehicle_y`."""
        axes = ("x", "y", "z") if self._context.dimensions == 3 else ("x", "y")
        by_other_words: dict[tuple[str, ...], dict[str, int]] = defaultdict(dict)
        for column, name in enumerate(self._table.header):
            words = column_words(re.sub(r"^([XYZ])(?=[A-Z][a-z])", r"\1 ", name))  # as in "XPos"
            named_axes = [axis for axis in axes if axis in words]
            if len(named_axes) == 1 and NON_POSITION_WORDS.isdisjoint(words):
                other_words = tuple(word for word in words if word != named_axes[0])
                by_other_words[other_words].setdefault(named_axes[0], column)

        complete = [group for group in by_other_words.values() if len(group) == len(axes)]
        if not complete:
            return {}
        chosen = {axis: complete[0][axis] for axis in axes}
        if len(complete) > 1:
            taken = self._quote(list(chosen.values()))
            passed_over = self._quote([group["x"] for group in complete[1:]])
            advice = "--x-column and --y-column choose another position or body part"
            self._table.guess("position", f"took {taken} for the position, and not {passed_over}. {advice}")
        return chosen

    def no_axes_error(self) -> InputError:
        """Build the error for a table with no position. With no coordinate or time at all, it holds no tracks."""

        def missing_of(axes: tuple[str, ...]) -> list[str]:
            return [axis for axis in axes if not self.find_all(axis)]

        choices = self._possible_axes()
        nearest = min(choices, key=lambda axes: len(missing_of(axes)) / len(axes))
        missing = missing_of(nearest)
        positions = ", or ".join(" and ".join(axes) for axes in choices)
        advice = f"Name the columns track, time, and {positions}; or give --x-column and --y-column."
        error = self._table.missing_column_error(join_with_and(missing), advice)

        is_about_tracks = len(missing) < len(nearest) or self._exactly_named("time")
        return error if is_about_tracks else NoTracksError(str(error))

    def _possible_axes(self) -> list[tuple[str, ...]]:
        """List the sets of coordinate columns to look for, such as lon and lat, with the best for the map first."""
        ids: list[tuple[str, ...]] = [(name,) for name in NODE_AXES] if self._context.nodes else []
        if self._context.dimensions is None:
            return [("lon", "lat"), ("x", "y", "z"), ("x", "y"), *ids]
        if self._context.dimensions == 3:
            return [*ids, ("x", "y", "z")]
        return [*ids, ("lon", "lat"), ("x", "y")]

    def _flagged_axes(self) -> dict[str, int]:
        """Find the position's columns when --x-column or --y-column is given.

        The axes are called `first` and `second` if the columns' names do not say what they are.
        """
        x = self._flagged_axis("x", "lon")
        y = self._flagged_axis("y", "lat")
        if self._context.dimensions == 3:
            z = self.find("z")
            if z is None:
                raise self._table.missing_column_error("z", "A surface needs it: name it so.")
            return {"x": x, "y": y, "z": z}

        names = [self._table.header[x], self._table.header[y]]
        words = {word for name in names for word in (*column_words(name), column_key(name))}
        for first, second in (("lon", "lat"), ("x", "y")):
            if words & USUAL_NAMES[first][0] and words & USUAL_NAMES[second][0]:
                return {first: x, second: y}
        return {"first": x, "second": y}

    def _flagged_axis(self, axis: str, angle: str) -> int:
        """Find the column for x or y: by its flag, else as the longitude or latitude, else by its own names."""
        role = angle if not self.is_flagged(axis) and self.find_all(angle) else axis
        column = self.find(role)
        if column is None:
            raise self._table.missing_column_error(f"{angle} or {axis}", f"Give --{axis}-column too.")
        return column

    # The id of the track.

    def track_columns(self) -> list[int]:
        """Find the columns that name each row's track: none, one, or that of a vehicle and then that of its trips."""
        if self.is_flagged("track"):
            column = self.find("track")
            return [] if column is None else [column]

        movers = self._best_group("mover", self._may_name_movers)
        exact = self._exactly_named("track")
        if exact:
            column = self._require_one("track", exact)
            self._check_is_no_course(column, movers)
            return [column]

        trips = self._best_group("trip", self._is_filled)
        if trips:
            trip = self._first_if_equivalent("trip", trips)
            self._check_is_no_course(trip, movers)
            if not movers:
                return [trip]
            return [max(movers, key=lambda mover: self._count_distinct(mover, trip)), trip]

        if movers:
            return [self._prefer_id_to_name(self._first_if_equivalent("mover", movers))]
        labels = self._best_group("label", self._has_recurring_values)
        if labels:
            return [self._first_if_equivalent("mover", labels)]

        self._check_has_no_other_ids()
        return []

    def line_names(self) -> int | None:
        """Find the column of names in a table with a whole track in each row, where no name need recur."""
        if self.is_flagged("track") or self._exactly_named("track"):
            return self.find("track")
        columns = self.find_all("trip") + self.find_all("mover") + self.find_all("label")
        return columns[0] if columns else None

    def _first_if_equivalent(self, role: str, columns: list[int]) -> int:
        """Choose the first of several possible columns of track ids if all group the rows alike, or raise an error."""
        if len(columns) > 1:
            counts = {self._count_distinct(column) for column in columns}
            if counts == {self._count_distinct(*columns)}:
                return columns[0]
        return self._require_one(role, columns)

    def _prefer_id_to_name(self, mover: int) -> int:
        """Identify movers by a column "id" rather than by their names, if it tells apart movers that share a name.

        Each id must have only one name.
        """
        if column_key(self._table.header[mover]) not in MOVER_NAMES:
            return mover
        id_columns = next(self._groups("label", self._has_recurring_values))
        for column in id_columns:
            if self._count_distinct(mover) < self._count_distinct(column) == self._count_distinct(mover, column):
                return column
        return mover

    def _may_name_movers(self, column: int) -> bool:
        """Tell whether a column that is named like a mover's id can be one: it is filled, and not with point types.

        Some loggers have a `tag` for the kind of each point: T on a track, and other letters for waypoints.
        """
        is_tag = column_key(self._table.header[column]) == "tag" and "T" in self._table.sample(column)
        return self._is_filled(column) and not (is_tag and self._table.sample_matches(column, "^[TCVDG]$"))

    def _check_is_no_course(self, column: int, movers: Sequence[int]) -> None:
        """Refuse a column named "track" that may be the course over ground, as in aviation and in gpsd."""
        if not movers or column_key(self._table.header[column]) != "track":
            return
        values = self._table.texts(column).drop_nulls().cast(pl.Float64, strict=False)
        are_angles = len(values) > 0 and values.is_between(0, 360).fill_null(False).all()
        if not (are_angles and (values > 50).any()):  # small numbers more likely count tracks
            return

        # A course changes along a mover's way, and different movers have the same course at times.
        mover = movers[0]
        if self._count_distinct(column, mover) > max(self._count_distinct(column), self._count_distinct(mover)):
            raise InputError(
                f"{self._table.locate(-1)}: {self._quote([column])} may be a course in degrees, and "
                f"{self._quote([mover])} the track. Choose with --track-column."
            )

    def _check_has_no_other_ids(self) -> None:
        """Refuse to take all rows for one track if a column whose name ends in "id" may tell tracks apart."""
        ids = [column for column, name in enumerate(self._table.header) if column_words(name)[-1:] == ["id"]]
        explained = [column for role in ("node", "sensor", "floor", "sequence") for column in self.find_all(role)]
        suspects = [
            column
            for column in ids
            if column not in explained and self._has_recurring_values(column) and self._count_distinct(column) > 1
        ]
        if suspects:
            raise InputError(
                f"{self._table.locate(-1)}: {self._quote(suspects)} may tell tracks apart. "
                f"Choose with --track-column, or give --track-column {_NO_COLUMN} if all rows are one track."
            )

    def _count_distinct(self, *columns: int) -> int:
        """Count the different combinations of values in some columns, in the rows where all of them are filled."""
        return pl.DataFrame([self._table.texts(column) for column in columns]).drop_nulls().n_unique()

    def _is_filled(self, column: int) -> bool:
        return self._table.texts(column).count() > 0

    def _has_recurring_values(self, column: int) -> bool:
        """Tell whether a column could hold track ids: it is mostly filled and its values recur, unlike row numbers."""
        filled = self._table.texts(column).count()
        return 2 * filled > len(self._table) and (filled == 1 or self._count_distinct(column) < 0.9 * filled)
