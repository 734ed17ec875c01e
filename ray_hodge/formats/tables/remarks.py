"""Drops the rows of a table that hold no data: blank rows, comments, repeated headers, units and footers.

All such rows are called remarks. A quick test first picks the *suspects*: rows that lack a number where one is due, or
that start like a comment or a total. Only those go through the full tests, so a large clean table costs little.
"""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from ray_hodge.base.errors import InputError
from ray_hodge.formats.tables.table import MISSING, ROW, Table

_COMMENT = r"^(#|//)\s*"
_TOTAL = r"(?i)^(grand |sub-?)?(totals?|totale|totaal|sum|summe|gesamt|count|average|mean|end)\b"
_COMMENT_OR_TOTAL = rf"^\s*(#|//)|{_TOTAL}"
_PROSE = r"\p{L}{2}.*\s|\s.*\p{L}{2}|:$"
_STARTS_WITH_NUMBER = r"^[-+]?[.,]?\d"
_STARTS_WITH_DIGIT = r"^\s*[-+]?\d"
_UNIT = r"(?i)^[(\[]?(utc|s|ms|sec(ond)?s?|m|met(er|re)s?|ft|°.?|deg\w*|decimal degrees)[)\]]?$"
_HORIZONTAL_RULE = r"^[-=+:_* ]{3,}$"
_UNSPLIT_ROW = r"^[^#/].*[;\t|,]\s*-?[\d.]+\s*[;\t|,]\s*-?\d"  # two numbers, each after a separator

_MAX_LOWER_HEADERS = 4  # rows of other names or of units, under the header
_BLANK = ""  # the reason for a blank row, which is dropped without being counted


def drop_non_data_rows(table: Table, needed: Sequence[int], numeric: Sequence[int]) -> tuple[Table, dict[str, int]]:
    """Drop the rows of a table that hold no data, such as comments and footers, and count them by reason.

    A row of data fills the `needed` columns, some of them `numeric`. Only what is plainly a remark goes: a faulty row
    of data stays, to be refused with its line.
    """
    if table.is_typed:
        return table, {}
    is_suspect = _suspect_test(table, needed, numeric)
    if is_suspect is None:
        return table, {}
    suspects = table.cells.filter(is_suspect).with_columns(pl.exclude(ROW).str.strip_chars().replace("", None))
    if suspects.is_empty():
        return table, {}

    tests = _RowTests(table, needed, numeric)
    reasons = {
        _BLANK: tests.filled_count == 0,
        "repeated header": tests.is_repeated_header(),
        "comment": tests.is_comment(),
        "title or footer": tests.is_title_or_footer(is_suspect),
    }
    first_reason = pl.coalesce(pl.when(test).then(pl.lit(reason)) for reason, test in reasons.items())

    unsplit = suspects.filter(tests.is_unsplit())
    if len(unsplit):
        raise InputError(
            f"{table.locate(unsplit[ROW][0])}: the whole row is in one cell. Part its cells as the header's are."
        )

    remarks = suspects.select(ROW, reason=first_reason).drop_nulls()
    counts = remarks.filter(pl.col("reason") != _BLANK).group_by("reason", maintain_order=True).len()
    data_rows = table.cells.filter(~pl.col(ROW).is_in(remarks[ROW].implode()))
    return replace(table, cells=data_rows), dict(counts.iter_rows())


def _suspect_test(table: Table, needed: Sequence[int], numeric: Sequence[int]) -> pl.Expr | None:
    """Build a quick test for the rows of a table that may hold no data. Return None if no row can be one."""
    signs = []
    for column in numeric or needed:
        if not table.is_all_numbers(column):
            signs.append(~_matches(pl.nth(column), _STARTS_WITH_DIGIT))

    first_named_column = next((column for column, name in enumerate(table.header) if name), 0)
    for column in {0, first_named_column}:
        if table.distinct(column).str.contains(_COMMENT_OR_TOTAL).any():
            signs.append(_matches(pl.nth(column), _COMMENT_OR_TOTAL))
    return pl.any_horizontal(signs) if signs else None


class _RowTests:
    """Builds the Polars expressions that recognise each kind of row with no data in one table.

    They apply to cells that are stripped, and null where they are empty.
    """

    def __init__(self, table: Table, needed: Sequence[int], numeric: Sequence[int]) -> None:
        self._table = table
        self._needed = needed
        self._numeric = numeric

        self._cells = [pl.nth(column) for column in range(len(table.header))]
        self._numeric_cells = [self._cells[column] for column in numeric]
        self._first_filled = pl.coalesce(self._cells)
        self._starts_with_missing = self._first_filled.str.to_lowercase().is_in(MISSING)
        self._starts_with_total = self._first_filled.str.contains(_TOTAL)
        self.filled_count = pl.sum_horizontal(cell.is_not_null() for cell in self._cells)

    def is_repeated_header(self) -> pl.Expr:
        """Build the test for a row that repeats the table's header in the needed columns, as in joined files."""
        header = self._table.header
        return pl.all_horizontal(
            _alphanumerics(self._cells[column]) == _alphanumerics(pl.lit(header[column])) for column in self._needed
        )

    def is_comment(self) -> pl.Expr:
        """Build the test for a row that is a comment, or a row of data that was commented out.

        A complete row stays if its # or // may be part of an id, such as "#12".
        """
        first_cell = self._cells[0]
        first_column_values = self._table.texts(0).unique().implode()
        is_known_without_mark = first_cell.str.replace(_COMMENT, "").is_in(first_column_values)
        is_commented_out = is_known_without_mark | self._first_filled.str.contains(r"^(#\s|//)")
        has_comment_mark = first_cell.str.contains(_COMMENT) & ~self._starts_with_missing  # "#N/A" is no comment
        return has_comment_mark & (~self._is_complete() | is_commented_out)

    def is_title_or_footer(self, is_suspect: pl.Expr) -> pl.Expr:
        """Build the test for a row of totals, of prose, of dashes, or of units or further names under the header."""
        data_rows = self._table.cells.filter(~is_suspect)
        first_data_row, last_data_row = data_rows.select(first=pl.min(ROW), last=pl.max(ROW)).row(0)
        is_above_data = pl.col(ROW) < min(first_data_row or 0, _MAX_LOWER_HEADERS)
        is_below_data = pl.col(ROW) > (-1 if last_data_row is None else last_data_row)

        # The plain booleans give each test its value for a table with no numeric columns.
        expects_numbers = bool(self._numeric)
        has_number = pl.any_horizontal(*(_matches(cell, _STARTS_WITH_NUMBER) for cell in self._numeric_cells), False)
        has_unit = pl.any_horizontal(*(cell.str.contains(_UNIT) for cell in self._numeric_cells), False)
        has_names = pl.all_horizontal(*(cell.str.contains(r"\p{L}") for cell in self._numeric_cells), expects_numbers)
        has_digit = pl.any_horizontal(_matches(cell, _STARTS_WITH_DIGIT) for cell in self._cells)

        is_total = self._starts_with_total & ~self._is_complete()
        is_footnote = is_below_data & ~has_number & expects_numbers
        is_prose = self._first_filled.str.contains(_PROSE) & ((self.filled_count == 1) | is_footnote)
        is_rule = pl.concat_str(self._cells, ignore_nulls=True).str.contains(_HORIZONTAL_RULE)
        is_units = (pl.col(ROW) == 0) & has_unit & ~has_number
        is_lower_header = is_above_data & has_names & ~has_digit & ~self._starts_with_missing
        return pl.any_horizontal(is_total, is_prose, is_rule, is_units, is_lower_header)

    def is_unsplit(self) -> pl.Expr:
        """Build the test for a row of data that sits whole in one cell, as it has another separator than the header."""
        return (self.filled_count == 1) & self._first_filled.str.contains(_UNSPLIT_ROW) & (len(self._cells) > 1)

    def _is_complete(self) -> pl.Expr:
        """Build the test for a row that looks like data, with its needed cells filled and digits in numeric ones."""
        conditions = [self._cells[column].is_not_null() for column in self._needed]
        for column in self._numeric:
            cell = self._cells[column]
            if column == 0:
                conditions.append(cell.str.contains(r"^[^#/]*\d") & ~self._starts_with_total)
            else:
                conditions.append(_matches(cell, r"^[^#/]*\d[^#]*$"))
        return pl.all_horizontal(conditions)


def _matches(text: pl.Expr, pattern: str) -> pl.Expr:
    """Build the test of whether a cell matches a pattern, which is false and not null for an empty cell."""
    return text.str.contains(pattern).fill_null(False)


def _alphanumerics(text: pl.Expr) -> pl.Expr:
    return text.str.to_lowercase().str.replace_all(r"[\W_]", "")
