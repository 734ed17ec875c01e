"""Reading and using what a table says about its own fixes: which are invalid, and how accurate they are."""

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

# The cells that mark a fix as bad, by the role of their column.
_BAD_VALUES = {
    "validity": r"(?i)^(false|f|0|no|n|v|void|invalid|none|no[ _-]?fix)$",
    "outlier": r"(?i)^(true|t|1|yes|y|x)$",
    "status": r"(?i)^(v|void|invalid|no[ _-]?fix)$",
}

# A column named "status" may be about anything, so it counts only if it holds nothing but a receiver's words.
_RECEIVER_STATUS = _BAD_VALUES["status"] + r"|^(?i)(a|active|valid|ok|[23]d|fix)$"


def read_quality(table: Table, matcher: ColumnMatcher, context: ReadContext) -> dict[str, pl.Series]:
    """Read the columns `invalid` and `accuracy` for a table's fixes, as far as it has them and they are needed."""
    columns = {}
    is_invalid = _read_invalid_marks(table, matcher)
    if is_invalid is not None:
        columns[INVALID] = is_invalid

    accuracy_column = matcher.find_first("accuracy") if context.needs_accuracy else None
    if accuracy_column is not None:
        columns[ACCURACY] = _read_accuracy(table, accuracy_column, context)
    return columns


def _read_invalid_marks(table: Table, matcher: ColumnMatcher) -> pl.Series | None:
    """Tell for each row whether any column marks it as bad, or return None if the table has no such column."""
    is_invalid = None
    for role, pattern in _BAD_VALUES.items():
        for column in matcher.find_all(role):
            is_bad = table.texts(column).str.contains(pattern).fill_null(False)
            if role == "status" and not table.sample_matches(column, _RECEIVER_STATUS):
                continue
            if is_bad.all():
                note = f"{table.header[column]} marks every row as invalid, so took no notice of it"
                table.guess("all invalid", note)
            else:
                is_invalid = is_bad if is_invalid is None else is_bad | is_invalid
    return is_invalid


def _read_accuracy(table: Table, column: int, context: ReadContext) -> pl.Series:
    """Read a column of accuracies in metres. A cell that is no number becomes null, or with --max-error is refused."""
    texts = without_missing(table.texts(column))
    metres = texts.str.replace(r"\s*m$", "").str.replace(",", ".").cast(pl.Float64, strict=False)
    if "max_error" in context.hints:
        table.refuse_bad_cells(
            column, metres.is_null() & texts.is_not_null(), "is no number", "--max-error needs metres."
        )
    return metres


def accuracy_of(tracks: Tracks) -> Floats:
    """Look up the reported accuracy of each fix in metres.

    It is NaN where none was reported, and everywhere unless the tracks were read with `keeps_accuracy`.
    """
    if ACCURACY not in tracks.columns:
        return np.full(len(tracks.times), np.nan)
    names = pl.Series(list(tracks.names)).gather(rows_of(tracks.lines.offsets))
    fixes = pl.DataFrame({"track": names, "time": tracks.times})
    reported = tracks.columns[ACCURACY].unique(["track", "time"], keep="first")
    return fixes.join(reported, ["track", "time"], "left", maintain_order="left")[ACCURACY].to_numpy()


def without_inaccurate(tracks: Tracks, max_error: float | None) -> Tracks:
    """Drop the fixes whose reported accuracy is worse than a limit, if there is one, and discard the accuracies."""
    if ACCURACY not in tracks.columns:
        return tracks
    is_inaccurate = accuracy_of(tracks) > (max_error or np.inf)
    if is_inaccurate.all():
        raise InputError(f"{tracks.origin}: no fix is accurate to {max_error:g} m. Give a higher --max-error.")
    if is_inaccurate.any():
        tracks = tracks.without(is_inaccurate, INACCURATE)
    return replace(tracks, columns={name: values for name, values in tracks.columns.items() if name != ACCURACY})
