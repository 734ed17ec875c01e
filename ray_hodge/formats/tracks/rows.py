"""The table of fixes that every reader of tracks returns, and the names of its columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.formats.decisions import Decision

# The axes that give a position on a graph by an id, and not by coordinates.
NODE_AXES = "node", "sensor"

# Columns that only some tables have.
ACCURACY = "accuracy"  # in metres, as the receiver reports it
INVALID = "invalid"  # whether the file marks the fix as bad
LINE_START = "line start"  # the time of a line's first point, if its points have no times
FILE = "file number"  # in a table that is put together from several files
CARRIED_PREFIX = "carried "  # before the name of a column of --carry

# A feature with one of these roles belongs to a domain, so its file holds no tracks.
DOMAIN_ROLES = "gate", "obstacle", "area"

NO_BUILDING_ADVICE = "If the domain's property floor means something else, such as a height, give --role-field none."


class NoTracksError(InputError):
    """A file is well formed, but holds something other than tracks. In a folder, such a file is passed over."""


@dataclass(frozen=True)
class Rows:
    """The fixes that were read from one file or data frame, in their original order and not yet joined into tracks.

    The table's columns are `track`, `time` in seconds since 1970, the `axes`, and perhaps `floor`, `mover`, `accuracy`,
    `invalid`, `line start` and carried ones. Ids and carried values are text, and an empty cell is null.
    """

    origin: str  # the name of the file or frame, for messages
    table: pl.DataFrame
    axes: tuple[str, ...]  # lon, lat; x, y; x, y, z; node; or sensor
    crs: str | None = None  # of x and y, if the file names it
    has_ids: bool = True  # if not, the same name in another file is another track
    ids_are_names: bool = False  # if so, another mover may have the same one in another year
    dropped: Mapping[str, int] = field(default_factory=dict)  # rows that are not in the table, by reason
    decisions: tuple[Decision, ...] = ()
    id_type: str = ""  # polars' name for the type of the ids, if they came as numbers

    def with_decision(self, decision: Decision) -> Self:
        return replace(self, decisions=(*self.decisions, decision))

    def with_columns(self, *columns: pl.Expr | pl.DataFrame, **named_columns: pl.Expr | pl.Series) -> Self:
        """Copy the fixes that were read from a file, with some columns of their table added or replaced."""
        return replace(self, table=self.table.with_columns(*columns, **named_columns))

    def compact(self) -> Self:
        """Copy a file's fixes in a form that saves memory, with their ids and --carry values as categories."""
        names = [name for name in self.table.columns if name in ("track", "mover") or name.startswith(CARRIED_PREFIX)]
        return self.with_columns(pl.col(names).cast(pl.Categorical))
