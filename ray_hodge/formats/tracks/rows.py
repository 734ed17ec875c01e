"""What every reader of tracks returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.formats.decisions import Decision

ID_COLUMNS = "node", "sensor"
ACCURACY, INVALID = "accuracy", "invalid"  # in metres, as the receiver reports it; and as the file marks it
LINE_START = "line start"  # the time of a line's first point, if its points have no times
FILE = "file number"  # a column of a table that is put together from several files
DOMAIN_ROLES = "gate", "obstacle", "area"
NO_BUILDING = "If the domain's property floor means something else, such as a height, give --role-field none."
CARRIED = "carried "  # before the name of a column of --carry


class NoTracksError(InputError):
    """The file is sound, but about something else. In a folder, it is passed over."""


@dataclass(frozen=True)
class Rows:
    """The fixes of one file or frame, in its order.

    The columns are `track`, `time` in seconds since 1970, the `axes`, and perhaps `floor`, `mover`, `accuracy`,
    `invalid`, `line start` and carried ones. Ids and carried values are text, and an empty cell is null.
    """

    origin: str
    table: pl.DataFrame
    axes: tuple[str, ...]  # lon, lat; x, y; x, y, z; node; or sensor
    crs: str | None = None  # of x and y, if the file names it
    has_ids: bool = True  # if not, the same name in another file is another track
    has_mere_names: bool = False  # for ids, which another mover may have in another year
    dropped: Mapping[str, int] = field(default_factory=dict)  # rows that are not in the table, by reason
    decisions: tuple[Decision, ...] = ()
    id_type: str = ""  # polars' name for the type of the ids, if they came as numbers

    def deciding(self, decision: Decision) -> Self:
        return replace(self, decisions=(*self.decisions, decision))

    def compact(self) -> Self:
        """The same rows, with each id stored once."""
        ids = [name for name in self.table.columns if name in ("track", "mover") or name.startswith(CARRIED)]
        return replace(self, table=self.table.with_columns(pl.col(ids).cast(pl.Categorical)))
