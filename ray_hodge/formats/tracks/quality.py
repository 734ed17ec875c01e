"""What a table says of its own fixes: which are invalid, and how accurate they are."""

import polars as pl

from ray_hodge.formats.tables.table import Table, without_missing
from ray_hodge.formats.tracks.columns import ColumnMatcher
from ray_hodge.formats.tracks.rows import ACCURACY, INVALID
from ray_hodge.trips.tracks import ReadContext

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
