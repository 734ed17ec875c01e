"""Reads a sheet of an xlsx, xls or OpenDocument workbook as a table.

Formulas are not run: their saved values are read.
"""

import io
import re
import zipfile
from collections.abc import Collection
from datetime import timedelta
from typing import Any

import polars as pl
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ray_hodge.base.errors import InputError
from ray_hodge.base.notes import join_with_and, log
from ray_hodge.formats.sources import Source, check_unpacked_size
from ray_hodge.formats.tables.faults import unreadable_as
from ray_hodge.formats.tables.header import TITLE_ROWS, HeaderGuess, find_header, qualify_repeated_names
from ray_hodge.formats.tables.table import Table

MAX_CELLS = 50_000_000  # from A1 to a sheet's last row and column, all of which are held in memory
_XLS_MAGIC = b"\xd0\xcf\x11\xe0"
_ROUNDED_FROM = 1e15  # a spreadsheet keeps only 15 digits

# The opening tag of a cell with content in xlsx. It captures the column's letters and the row's number.
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s(?:[^<>]*?\s)?r=["']([A-Za-z]{1,7})(\d{1,10})["'][^<>]*(?<!/)>""")


def is_workbook(source: Source) -> bool:
    """Tell whether a file starts like a spreadsheet workbook. Any zip file does."""
    return source.is_zip or source.data.startswith(_XLS_MAGIC)


def read_workbook(source: Source, known: Collection[str], sheet: str | None) -> Table:
    """Read one sheet of a workbook as a table: the one that the user names, or that with the most `known` columns."""
    sheets = _read_sheets(source, sheet)
    if not sheets:
        on_sheet = f" on sheet {sheet!r}" if sheet else ""
        raise InputError(f"{source.name} is empty{on_sheet}. Check that it was saved.")

    headers = {name: find_header(_rows_as_text(rows[:TITLE_ROWS]), known) for name, rows in sheets.items()}
    name = _choose_sheet(source, headers)
    rows = sheets[name]
    header_row = headers[name].row

    def locate(row: int) -> str:
        return f"{source.name}, sheet {name!r}, row {header_row + row + 2}"

    cells_by_column = zip(*rows[header_row:], strict=True)
    columns = [pl.Series(list(map(_cell_text, cells)), dtype=pl.String) for cells in cells_by_column]
    names = [column[0] or "" for column in columns]
    header = qualify_repeated_names(names, _rows_as_text(rows[:header_row]))
    return Table.of(source.name, header, [column.slice(1) for column in columns], locate)


def _read_sheets(source: Source, sheet: str | None) -> dict[str, list[list[Any]]]:
    """Read the rows of the sheet that the user names, or else of all visible sheets. Empty sheets are left out."""
    with unreadable_as(source, "a workbook", "Save it again as xlsx or CSV, with no password."):
        if source.is_zip:
            check_unpacked_size(source)
            _check_extent(source)

        book = CalamineWorkbook.from_filelike(io.BytesIO(source.data))
        worksheets = [entry for entry in book.sheets_metadata if entry.typ == SheetTypeEnum.WorkSheet]
        if sheet is None:
            names = [entry.name for entry in worksheets if entry.visible == SheetVisibleEnum.Visible]
        else:
            names = [_find_sheet(source, [entry.name for entry in worksheets], sheet)]
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    return {name: rows for name, rows in sheets.items() if rows}


def _find_sheet(source: Source, names: list[str], sheet: str) -> str:
    """Return the exact name of the sheet that the user gave, by its name in any case or by its number from 1."""
    for name in names:
        if name.strip().casefold() == sheet.strip().casefold():
            return name
    for number, name in enumerate(names, 1):
        if str(number) == sheet:
            return name
    raise InputError(
        f"{source.name} has no sheet {sheet!r}, only {join_with_and(list(map(repr, names)), 12)}. Check --sheet."
    )


def _choose_sheet(source: Source, headers: dict[str, HeaderGuess]) -> str:
    """Choose the sheet whose header has the most known column names, or raise an error if several could be meant."""
    best = max(headers, key=lambda name: headers[name].score)

    # Three known names always make a sheet a candidate, and two do if no sheet has more.
    candidate_score = 3 if headers[best].score >= 3 else 2
    candidates = [repr(name) for name, header in headers.items() if header.score >= candidate_score]
    if len(candidates) > 1:
        raise InputError(
            f"{source.name}: the sheets {join_with_and(candidates, 12)} could each be meant. Choose with --sheet."
        )

    if len(headers) > 1:
        log.info(f"{source.name}: read the sheet {best!r}")
    return best


def _check_extent(source: Source) -> None:
    """Refuse an xlsx workbook in which a sheet's filled cells span too large a rectangle to hold in memory."""
    with zipfile.ZipFile(io.BytesIO(source.data)) as zipped:
        for member in zipped.namelist():
            cells = _FILLED_CELL.findall(zipped.read(member))
            column_letters = {letters.upper() for letters, _ in cells}
            width = max(map(_column_number, column_letters), default=0)
            height = max((int(row) for _, row in cells), default=0)
            if width * height > MAX_CELLS:
                raise InputError(
                    f"{source.name}: a sheet spans over {MAX_CELLS:,} cells. Delete stray cells, or save it as CSV."
                )


def _column_number(letters: bytes) -> int:
    """Convert a spreadsheet column's letters to its number, so A to 1 and AA to 27."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _rows_as_text(rows: list[list[Any]]) -> list[list[str | None]]:
    return [list(map(_cell_text, row)) for row in rows]


def _cell_text(value: Any) -> str | None:
    """Convert the value of a spreadsheet's cell to text, or to None if the cell is empty.

    A number of over 15 digits keeps its exponent, which shows that it was rounded.
    """
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float):
        return f"{value:.16e}" if abs(value) >= _ROUNDED_FROM else repr(value).removesuffix(".0")
    return str(value) or None
