"""What a table says of its own fixes: which are invalid, and how accurate they are."""

from dataclasses import replace

import numpy as np
import polars as pl

from ray_hodge.base.arrays import Floats, rows_of
from ray_hodge.base.errors import InputError
from ray_hodge.formats.feeds.reasons import INACCURATE
from ray_hodge.formats.tables.table import Table, without_missing
from ray_hodge.formats.tracks.columns import ColumnMatcher
from ray_hodge.formats.tracks.rows import ACCURACY, INVALID
from ray_hodge.trips.fixes.tracks import ReadContext, Tracks

_BAD_VALUES = {
    "validity": r"(?i)^(false|f|0|no|n|v|void|invalid|none|no[ _-]?fix)$",
    "outlier": r"(?i)^(true|t|1|yes|y|x)$",
    "status": r"(?i)^(v|void|invalid|no[ _-]?fix)$",
}


def quality_of(table: Table, columns: ColumnMatcher, reading: ReadContext) -> dict[str, pl.Series]:
    """The columns `invalid` and `accuracy`, as far as the table has them and they are needed."""
    found: dict[str, pl.Series] = {}
    for role, pattern in _BAD_VALUES.items():
        for column in columns.all(role):
            is_bad = table.texts(column).str.contains(pattern).fill_null(False)
            if role == "status" and not table.holds(column, rf"{pattern}|^(?i)(a|active|valid|ok|[23]d|fix)$"):
                continue
            if is_bad.all():
                table.guess(
                    "all invalid", f"{table.header[column]} marks every row as invalid, so took no notice of it"
                )
            else:
                found[INVALID] = is_bad | found.get(INVALID, False)
    if reading.needs_accuracy and (accuracies := columns.all("accuracy")):
        texts = without_missing(table.texts(column := accuracies[0]))
        found[ACCURACY] = texts.str.replace(r"\s*m$", "").str.replace(",", ".").cast(pl.Float64, strict=False)
        is_unread = found[ACCURACY].is_null() & texts.is_not_null() & ("max_error" in reading.hints)
        table.refuse(column, is_unread, "is no number", "--max-error needs metres.")
    return found


def accuracy_of(tracks: Tracks) -> Floats:
    """The metres of each fix's accuracy, or NaN, if the tracks were read with `keeps_accuracy`."""
    if ACCURACY not in tracks.columns:
        return np.full(len(tracks.times), np.nan)
    names = pl.Series(list(tracks.names)).gather(rows_of(tracks.lines.offsets))
    fixes = pl.DataFrame({"track": names, "time": tracks.times})
    reported = tracks.columns[ACCURACY].unique(["track", "time"], keep="first")
    return fixes.join(reported, ["track", "time"], "left", maintain_order="left")[ACCURACY].to_numpy()


def without_inaccurate(tracks: Tracks, max_error: float | None) -> Tracks:
    """Drop the fixes whose kept accuracy is worse than a limit, if there is one. The accuracy is then let go."""
    if ACCURACY not in tracks.columns:
        return tracks
    is_inaccurate = accuracy_of(tracks) > (max_error or np.inf)
    if is_inaccurate.all():
        raise InputError(f"{tracks.origin}: no fix is accurate to {max_error:g} m. Give a higher --max-error.")
    if is_inaccurate.any():
        tracks = tracks.without(is_inaccurate, INACCURATE)
    return replace(tracks, columns={name: each for name, each in tracks.columns.items() if name != ACCURACY})
