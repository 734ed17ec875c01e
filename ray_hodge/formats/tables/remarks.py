"""Rows that hold no data: blank ones, comments, repeated headers, units and footers."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.formats.tables.table import MISSING, ROW, Table

_COMMENT = r"^(#|//)\s*"
_TOTAL = r"(?i)^(grand |sub-?)?(totals?|totale|totaal|sum|summe|gesamt|count|average|mean|end)\b"
_PROSE = r"\p{L}{2}.*\s|\s.*\p{L}{2}|:$"
_NUMBER = r"^[-+]?[.,]?\d"
_MOST_LOWER_HEADERS = 4  # rows of other names or of units, under the header
_UNIT = r"(?i)^[(\[]?(utc|s|ms|sec(ond)?s?|m|met(er|re)s?|ft|°.?|deg\w*|decimal degrees)[)\]]?$"


def without_remarks(table: Table, needed: Sequence[int], numeric: Sequence[int]) -> tuple[Table, dict[str, int]]:
    """Drop remarks, and count them by reason. A row of data fills the `needed` columns, some of them `numeric`.

    Only what is plainly a remark goes: a faulty row of data stays, to be refused with its place.
    """
    if table.is_typed:
        return table, {}
    start = next((number for number, name in enumerate(table.header) if name), 0)
    odd = [~pl.nth(n).str.contains(r"^\s*[-+]?\d").fill_null(False) for n in numeric or needed if not table.is_plain(n)]
    remark = rf"^\s*(#|//)|{_TOTAL}"
    with_remarks = [n for n in {0, start} if table.distinct(n).str.contains(remark).any()]
    odd += [pl.nth(number).str.contains(remark).fill_null(False) for number in with_remarks]
    if not odd:
        return table, {}
    is_odd = pl.any_horizontal(odd)
    suspects = table.cells.filter(is_odd).with_columns(pl.exclude(ROW).str.strip_chars().replace("", None))
    if suspects.is_empty():
        return table, {}

    cells = [pl.nth(number) for number in range(len(table.header))]
    first, filled = pl.coalesce(cells), pl.sum_horizontal(cell.is_not_null() for cell in cells)
    numbers = [cells[number].str.contains(_NUMBER).fill_null(False) for number in numeric]
    has_number = pl.any_horizontal(*numbers, False)
    is_whole = pl.all_horizontal(
        *(cells[number].is_not_null() for number in needed),
        *(cells[number].str.contains(r"^[^#/]*\d[^#]*$").fill_null(False) for number in numeric if number > 0),
        *(cells[number].str.contains(r"^[^#/]*\d") & ~first.str.contains(_TOTAL) for number in numeric if number == 0),
    )
    bare = pl.col("0").str.replace(_COMMENT, "")
    is_struck_out = bare.is_in(table.texts(0).unique().implode()) | first.str.contains(r"^(#\s|//)")
    is_missing = first.str.to_lowercase().is_in(MISSING)
    first_plain, last_plain = table.cells.filter(~is_odd).select(first=pl.min(ROW), last=pl.max(ROW)).row(0)
    is_below = pl.col(ROW) > (-1 if last_plain is None else last_plain)
    is_units = pl.any_horizontal(*(cells[number].str.contains(_UNIT) for number in numeric), False)
    is_above = pl.col(ROW) < min(first_plain or 0, _MOST_LOWER_HEADERS)
    has_digit = pl.any_horizontal(cell.str.contains(r"^\s*[-+]?\d").fill_null(False) for cell in cells)
    has_names = pl.all_horizontal(*(cells[number].str.contains(r"\p{L}") for number in numeric), bool(numeric))
    reasons = {
        "": filled == 0,
        "repeated header": pl.all_horizontal(
            _letters(cells[number]) == _letters(pl.lit(table.header[number])) for number in needed
        ),
        "comment": pl.col("0").str.contains(_COMMENT) & ~is_missing & (~is_whole | is_struck_out),
        "title or footer": pl.any_horizontal(
            first.str.contains(_TOTAL) & ~is_whole,
            first.str.contains(_PROSE) & ((filled == 1) | is_below & ~has_number & bool(numeric)),
            pl.concat_str(cells, ignore_nulls=True).str.contains(r"^[-=+:_* ]{3,}$"),
            (pl.col(ROW) == 0) & is_units & ~has_number,
            is_above & has_names & ~has_digit & ~is_missing,
        ),
    }
    reason = pl.coalesce(pl.when(test).then(pl.lit(name)) for name, test in reasons.items())
    is_unsplit = (filled == 1) & first.str.contains(r"^[^#/].*[;\t|,]\s*-?[\d.]+\s*[;\t|,]\s*-?\d") & (len(cells) > 1)
    if len(unsplit := suspects.filter(is_unsplit)):
        raise InputError(
            f"{table.locate(unsplit[ROW][0])}: the whole row is in one cell. Part its cells as the header's are."
        )
    gone = suspects.select(ROW, reason=reason).drop_nulls()
    counts = dict(gone.filter(pl.col("reason") != "").group_by("reason", maintain_order=True).len().iter_rows())
    return replace(table, cells=table.cells.filter(~pl.col(ROW).is_in(gone[ROW].implode()))), counts


def _letters(text: pl.Expr) -> pl.Expr:
    return text.str.to_lowercase().str.replace_all(r"[\W_]", "")
